"""Changes one key of a study's text, and leaves its comments and layout as they are."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

import yaml

from sojourn.errors import InputError
from sojourn.files.document import parse_as_typed, read_document
from sojourn.serve.documents.writing import as_texts, entry, flow
from sojourn.study.reading.location import Location
from sojourn.study.reading.optimize import over_entries

# The comment after a value that the user has yet to replace with their own.
EXAMPLE_MARK = "  # example value"
_REMOVED = object()
_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def study_data(text: str, name: str = "study") -> dict[str, Any]:
    """A study's keys, as `sojourn run` reads them."""
    file = Path(f"{name}.yaml")
    try:
        data = read_document(text, False, file).as_typed
    except InputError as error:
        error.file = error.file or file
        raise
    if not isinstance(data, Mapping):
        raise InputError("a study is a mapping with the key model; `sojourn new MODEL` prints one", file=file)
    return dict(data)


def example_keys(text: str) -> list[str]:
    """The keys whose values are marked as examples."""
    return re.findall(rf"^ +(\w+):.*{EXAMPLE_MARK}$", text, re.MULTILINE)


def edited(text: str, path: Sequence[str], written: str | None) -> str:
    """The text with the YAML value `written` at a path of keys, or without that key if it is None."""
    before = study_data(text)
    after = _changed(before, tuple(path), _REMOVED if written is None else _parsed(written))
    with suppress(yaml.YAMLError, InputError):
        candidate = _in_place(text, yaml.compose(text, _Loader), (), before, after, tuple(path))
        # Anchors, merge keys and unusual layouts can defeat an edit in place.
        if candidate is not None and as_texts(study_data(candidate)) == as_texts(after):
            return candidate
    opening = takewhile(lambda line: line.startswith("#"), text.lstrip().splitlines(keepends=True))
    return "".join([*opening, *(entry((str(key),), value) for key, value in after.items())])


def _parsed(written: str) -> Any:
    """What is not YAML stays text, which the study's reader then refuses at its own key."""
    try:
        return parse_as_typed(written, "the page")
    except InputError:
        return written


def _changed(section: Any, path: tuple[str, ...], value: Any) -> dict[str, Any]:
    """A copy of a section with one value changed. A section that this empties goes too."""
    key, *inner = path
    changed = dict(section) if isinstance(section, Mapping) else {}
    if inner:
        child = changed.get(key)
        if key == "over" and isinstance(child, list | str):
            child = over_entries(child, Location())
        value = _changed(child, tuple(inner), value) or _REMOVED
    if value is _REMOVED:
        changed.pop(key, None)
    else:
        changed[key] = value
    return changed


def _in_place(
    text: str, node: Any, at: tuple[str, ...], before: Any, after: Any, path: tuple[str, ...]
) -> str | None:
    """Rewrite the innermost entry of a block mapping that holds the change. None if `node` is no block."""
    if not (isinstance(node, yaml.MappingNode) and not node.flow_style and isinstance(before, Mapping)):
        return None
    text = text if text.endswith("\n") else text + "\n"
    key, inner = path[0], path[1:]
    indent = " " * node.value[0][0].start_mark.column
    found = next((pair for pair in node.value if pair[0].value == key), None)
    if found is None:
        end = _next_line(text, _end_of(node))
        return text[:end] + entry((*at, key), after[key], indent) + text[end:] if key in after else text
    key_node, value_node = found
    start, end = key_node.start_mark.index, _end_of(value_node)
    if key not in after:
        return text[: start - len(indent)] + text[_next_line(text, end) :]
    if inner and (deeper := _in_place(text, value_node, (*at, key), before.get(key), after[key], inner)):
        return deeper
    return f"{text[:start]}{flow(key)}: {flow(after[key])}{text[end:].removeprefix(EXAMPLE_MARK)}"


def _end_of(node: Any) -> int:
    """Where a value's own text ends. A block's mark lies past the comments that follow it."""
    while isinstance(node, yaml.CollectionNode) and not node.flow_style:
        node = node.value[-1][1] if isinstance(node, yaml.MappingNode) else node.value[-1]
    return int(node.end_mark.index)


def _next_line(text: str, index: int) -> int:
    return text.index("\n", index - 1) + 1
