"""YAML 1.2 as plain data, with the line of every value.

libyaml finds the structure. Scalars are typed here, by the core schema of YAML 1.2, since PyYAML's
own rules are those of 1.1, where `1e-3` is text and `4:6` is 246. The values are those of `as_typed`.
"""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import yaml

from sojourn.errors import InputError
from sojourn.files import commas, limits
from sojourn.files.as_typed import is_name_key, typed_name, typed_number

_KEYWORDS = {
    spelling: value
    for word, value in {"null": None, "true": True, "false": False}.items()
    for spelling in (word, word.title(), word.upper())
} | {"": None, "~": None}
_NUMBER = re.compile(
    r"""(?P<whole> [-+]?[0-9]+ )
      | (?P<based> 0o[0-7]+ | 0x[0-9a-fA-F]+ )
      | (?P<real> [-+]? (?: \.[0-9]+ | [0-9]+(?:\.[0-9]*)? ) (?:[eE][-+]?[0-9]+)? )
      | (?P<special> [-+]?\.(?:inf|Inf|INF) | \.(?:nan|NaN|NAN) )""",
    re.VERBOSE,
)
_MAX_NUMBER_LENGTH = 400
_TAG_PREFIX = "tag:yaml.org,2002:"
_TEXT_TAGS = {"!", _TAG_PREFIX + "str"}
_TAGS = {None, *_TEXT_TAGS, *(_TAG_PREFIX + name for name in ("int", "float", "bool", "null", "seq", "map"))}
# The characters that section 5.1 of the YAML specification excludes.
_NON_PRINTABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f\ud800-\udfff\ufffe\uffff]")
# Indentation and the space after an indicator, which text pasted from a page has as no-break spaces.
_SYNTACTIC_SPACES = re.compile(r"(?:^|(?<=[:,-]))[ \xa0]+", re.MULTILINE)


class Node(NamedTuple):
    """A value, the line that it starts on, and the nodes of its items.

    A scalar without quotes also has its `text`. It is `joined` if it starts with a digit, and only a
    comma parts it from the one before.
    """

    value: Any
    line: int
    items: "dict[Any, Node] | list[Node] | None" = None
    text: str | None = None
    joined: bool = False


def read_yaml(text: str, place: Callable[[int], str] | None = None) -> Node:
    """With `place`, which names a line in a warning, lists are checked for commas meant inside numbers."""
    if len(text) > limits.MAX_YAML_CHARACTERS:
        most = limits.MAX_YAML_CHARACTERS / limits.MEGABYTE
        raise InputError(f"the file is larger than the limit of {most:g} MB for YAML; use JSON or a table")
    if "\xa0" in text:
        text = _SYNTACTIC_SPACES.sub(lambda spaces: " " * len(spaces[0]), text)
    try:
        # PyYAML has the C loader only if it was built with libyaml.
        events = yaml.parse(text, Loader=getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        composer = _Composer(events, len(text))
        root = composer.document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text) from None
    except (yaml.YAMLError, UnicodeError):
        control = _NON_PRINTABLE.search(text)
        line = text.count("\n", 0, control.start()) + 1 if control else None
        raise InputError("not valid YAML: remove the control character", line=line) from None
    if place is not None:
        composer.check_commas(place)
    return root


def _syntax_error(error: yaml.MarkedYAMLError, text: str) -> InputError:
    lines = text.rstrip().split("\n")
    line = min(error.problem_mark.line + 1 if error.problem_mark else 1, len(lines))
    if re.match(r" *\t", lines[line - 1]):
        return InputError("this line is indented with a tab; YAML takes only spaces", line=line)
    begun = f" ({error.context} from line {error.context_mark.line + 1})" if error.context_mark else ""
    return InputError(f"not valid YAML: {error.problem}{begun}", line=line)


def _resolve_scalar(text: str) -> Any:
    """The value of a scalar that has no quotes."""
    if text in _KEYWORDS:
        return _KEYWORDS[text]
    match = _NUMBER.fullmatch(text) if len(text) <= _MAX_NUMBER_LENGTH else None
    if match is None:
        return text
    if match["whole"] or match["based"]:
        return typed_number(int(text, 10 if match["whole"] else 0), text)
    return typed_number(float(text if match["real"] else text.replace(".", "")), text)


class _Composer:
    """Builds nodes from the parser's events, counting nesting and size as if aliases were written out."""

    def __init__(self, events: Iterator[Any], length: int) -> None:
        self._events = events
        self._anchors: dict[str, tuple[Node, int, int]] = {}  # the node, its size and its height
        self._size = 0
        self._deepest = 0
        self._alias_budget = max(limits.MAX_ALIASED_CHARACTERS, limits.MAX_ALIASED_FACTOR * length)
        self._end_of_plain_scalar = (-1, -1)
        self._names: set[str] = set()
        self._tight_lists: list[list[Node]] = []

    def check_commas(self, place: Callable[[int], str]) -> None:
        for items in self._tight_lists:
            runs: list[list[str]] = []
            for item in items:
                if not (item.joined and runs):
                    runs.append([])
                runs[-1].append(str(item.value) if item.items is None else "")
            # A list of ids, such as `[1,007]`, has no numbers to split.
            if self._names.issuperset(text for run in runs for text in run):
                continue
            line = next(item.line for item in items if item.joined)
            try:
                commas.check_list(runs, place(line))
            except InputError as error:
                error.line = line
                raise

    def document(self) -> Node:
        root = Node(None, 1)
        for event in self._events:
            if isinstance(event, yaml.NodeEvent) and (node := self._node(event, 0)).value is not None:
                if root.value is not None:
                    raise InputError("a second document starts here; keep one to a file", line=node.line)
                root = node
        return root

    def _node(self, event: Any, depth: int) -> Node:
        line = event.start_mark.line + 1
        if type(event) is yaml.AliasEvent:
            return self._alias(str(event.anchor), line, depth)
        if event.tag not in _TAGS:
            raise InputError(
                f"the tag {event.tag!r} is not read; put text that starts with ! in quotes", line=line
            )
        size_before, deepest_before = self._size, self._deepest
        self._deepest = depth
        if type(event) is yaml.ScalarEvent:
            is_text = event.tag in _TEXT_TAGS or (event.style and event.tag is None)
            node = Node(event.value, line) if is_text else self._plain_scalar(event, line)
            self._size += len(event.value)
        else:
            self._check_depth(depth + 1, line)
            build = self._mapping if type(event) is yaml.MappingStartEvent else self._sequence
            node = build(line, depth + 1)
        self._size += 1
        if event.anchor:
            self._anchors[event.anchor] = node, self._size - size_before, self._deepest - depth
        self._deepest = max(self._deepest, deepest_before)
        return node

    def _plain_scalar(self, event: Any, line: int) -> Node:
        joined = (
            self._end_of_plain_scalar == (line, event.start_mark.column - 1) and event.value[:1].isdigit()
        )
        if event.value:
            self._end_of_plain_scalar = event.end_mark.line + 1, event.end_mark.column
        return Node(_resolve_scalar(event.value), line, None, event.value, joined)

    def _check_depth(self, depth: int, line: int) -> None:
        if depth > limits.MAX_NESTING:
            raise limits.too_deep(line)
        self._deepest = max(self._deepest, depth)

    def _alias(self, name: str, line: int, depth: int) -> Node:
        if name not in self._anchors:
            raise InputError(f"the alias *{name} has no finished anchor &{name} before it", line=line)
        node, size, height = self._anchors[name]
        self._check_depth(depth + height, line)
        self._size += size
        self._alias_budget -= size
        if self._alias_budget < 0:
            raise InputError("aliases make the document larger than the limit; use fewer of them", line=line)
        return node._replace(line=line, joined=False)

    def _children(self, depth: int) -> Iterator[Node]:
        for event in self._events:
            if isinstance(event, yaml.CollectionEndEvent):
                return
            yield self._node(event, depth)

    def _sequence(self, line: int, depth: int) -> Node:
        items = list(self._children(depth))
        if any(item.joined for item in items):
            self._tight_lists.append(items)
        return Node([item.value for item in items], line, items)

    def _mapping(self, line: int, depth: int) -> Node:
        items: dict[Any, Node] = {}
        children = self._children(depth)
        previous = ""
        # Keys and values alternate.
        for key, item in zip(children, children, strict=True):
            if key.items is not None:
                raise InputError("a key must be a name or a number, not a list or a mapping", line=key.line)
            if key.joined and item.text == "" and previous[-1:].isdigit():
                raise commas.SplitNumberError.of(f"{previous},{key.text}", key.line)
            name, previous = _as_key(key, items), item.text or ""
            self._names.add(str(name))
            value = item.value
            if item.items is None and is_name_key(name):
                value = typed_name(value, previous) if isinstance(value, bool) else value
                self._names.add(str(value))
            items[name] = Node(value, key.line, item.items)
        if "<<" in items:
            items = _merged(items.pop("<<")) | items
        return Node({key: item.value for key, item in items.items()}, line, items)


def _as_key(key: Node, items: dict[Any, Node]) -> Any:
    """A key's value, or its text where only that tells it from an earlier key, as for `1.1` and `1.10`."""
    name = key.value
    if key.text and (name is None or isinstance(name, bool)):
        name = typed_name(name, key.text)
    if name in items and key.text and str(next(each for each in items if each == name)) != key.text:
        name = typed_name(key.value, key.text)
    if name in items:
        first = items[name].line
        raise InputError(f"the key {key.value!r} is given twice, first on line {first}", line=key.line)
    return name


def _merged(node: Node) -> dict[Any, Node]:
    """The items that a merge key brings in. An earlier mapping wins over a later one."""
    items: dict[Any, Node] = {}
    for source in reversed(node.items) if isinstance(node.items, list) else [node]:
        if not isinstance(source.items, dict):
            raise InputError("the merge key << takes a mapping, or a list of mappings", line=node.line)
        items |= source.items
    return items
