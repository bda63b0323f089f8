"""Graphviz DOT: nodes are tasks, and an edge a -> b makes b wait for a."""

import re
from collections.abc import Iterator

from sojourn import InputError
from sojourn_models.dag_execution.graph import TaskRecord
from sojourn_models.dag_execution.readers import fields

Attributes = dict[str, str]

# daggen writes the amount of work as `size`.
_DURATIONS = (*fields.NODE_DURATIONS, "size")
_READ_ATTRIBUTES = {*_DURATIONS, "cv", "label", "shape"}
_MAX_NESTING = 64
_TOKEN = re.compile(
    r"""(?: \s+ | //.* | \#.* | /\*[\s\S]*?\*/ )*+
        (?: (?P<punctuation> -> | -- | [{}\[\]=;,:+] | \Z )
          | "(?P<quoted> (?: [^"\\]+ | \\[\s\S] )*+ )"
          | (?P<word> -?[\d.]+[eE][-+]\d+ | -?[\w.\x80-\U0010ffff]+ )
          | (?P<other> . ) )""",
    re.VERBOSE,
)
_ANGLE = re.compile("[<>]")
_KEYWORDS = {"strict", "digraph", "graph", "subgraph", "node", "edge"}
_NAME, _END = "a name", "the end of the file"


def read(text: str, time_unit: str) -> list[TaskRecord]:
    parser = _DotParser(text)
    parser.read_graph()
    key = fields.first_present(_DURATIONS, {name for node in parser.nodes.values() for name in node})
    tasks = []
    for name, node in parser.nodes.items():
        label = " ".join(re.sub(r"\\[nlrN]", " ", node.get("label", "")).split())
        task = TaskRecord(
            name, after=parser.after[name], place=parser.lines[name], label="" if label == name else label
        )
        task.duration = fields.read_number(node.get(key or ""), task, "duration", time_unit)
        task.cv = fields.read_number(node.get("cv"), task, "cv")
        tasks.append(task)
    if key == "size":
        fields.warn("A node's size, an amount of work, is taken as its duration: set speed to match.")
    if parser.weighted_edges:
        fields.warn_of_transfers()
    if any(node.get("shape") == "point" for node in parser.nodes.values()):
        fields.warn(
            "Every node of the graph is taken as a task, even those drawn as points, such as channels."
        )
    return tasks


def _tokens(text: str) -> Iterator[tuple[str, str, int]]:
    """Each token's kind, text and line. The kind of punctuation or a keyword is itself."""
    position, line, counted = 0, 1, 0
    while token := _TOKEN.match(text, position):
        group = token.lastgroup or ""
        value, position = token[group], token.end()
        line, counted = line + text.count("\n", counted, token.start(group)), token.start(group)
        if group == "punctuation":
            yield value or _END, value, line
        elif group == "quoted":
            yield _NAME, value.replace('\\"', '"').replace("\\\n", ""), line
        elif group == "word":
            yield value.lower() if value.lower() in _KEYWORDS else _NAME, value, line
        elif value == "<":
            start, position = position, _end_of_html(text, position, line)
            yield _NAME, text[start : position - 1], line
        else:
            problems = {'"': "a quote is never closed", "/": "a comment is never closed"}
            problem = problems.get(value, f"{value!r} needs quotes")
            raise InputError(f"not valid DOT: {problem}", line=line)


def _end_of_html(text: str, position: int, line: int) -> int:
    depth = 1
    for angle in _ANGLE.finditer(text, position):
        depth += 1 if angle[0] == "<" else -1
        if depth == 0:
            return angle.end()
    raise InputError("not valid DOT: a '<' is never closed", line=line)


class _DotParser:
    """Recursive descent over DOT's grammar, with one token of look-ahead."""

    def __init__(self, text: str) -> None:
        self.nodes: dict[str, Attributes] = {}
        self.lines: dict[str, int] = {}
        self.after: dict[str, list[str]] = {}
        self.weighted_edges = False
        self._edges = 0
        self._subgraphs: dict[str, dict[str, None]] = {}
        self._tokens = _tokens(text)
        self._kind, self._text, self._line = next(self._tokens)

    def read_graph(self) -> None:
        self._accept("strict")
        if self._kind == "graph":
            raise InputError("the graph is undirected; write digraph, with edges a -> b", line=self._line)
        self._expect("digraph")
        if self._kind == _NAME:
            self._name()
        self._block({}, depth=1)
        self._accept(";")
        self._expect(_END)

    def _block(self, defaults: Attributes, depth: int) -> dict[str, None]:
        """Read statements in braces, and return the nodes that they mention."""
        if depth > _MAX_NESTING:
            raise InputError(f"subgraphs are nested deeper than the limit of {_MAX_NESTING}", line=self._line)
        self._expect("{")
        members: dict[str, None] = {}
        while not self._accept("}"):
            if self._accept("node"):
                defaults = defaults | self._attributes()
            elif self._accept("graph") or self._accept("edge"):
                self._attributes()
            elif not self._accept(";"):
                self._statement(members, defaults, depth)
        return members

    def _statement(self, members: dict[str, None], defaults: Attributes, depth: int) -> None:
        """A node, a subgraph, a chain of edges between such, or an attribute of the graph."""
        group = self._group(defaults, depth)
        members.update(group)
        if self._kind == "--":
            raise InputError("an edge of a digraph is written a -> b", line=self._line)
        if self._kind != "->":
            attributes = self._attributes()
            for name in group if attributes else ():
                self.nodes[name] = self.nodes[name] | attributes
            return
        while self._accept("->"):
            earlier, group = group, self._group(defaults, depth)
            members.update(group)
            self._edges += len(earlier) * len(group)
            fields.check_edges(self._edges)
            for name in group:
                self.after[name] += earlier
        self.weighted_edges |= not self._attributes().keys().isdisjoint(_DURATIONS)

    def _group(self, defaults: Attributes, depth: int) -> dict[str, None]:
        if self._accept("subgraph") and self._kind == _NAME:
            members = self._subgraphs.setdefault(self._name(), {})
            members.update(self._block(defaults, depth + 1))
            return members
        if self._kind == "{":
            return self._block(defaults, depth + 1)
        members = {}
        while not members or (self._accept(",") and self._kind == _NAME):
            line, name = self._line, self._name()
            if self._accept("="):
                self._name()
                break
            while self._accept(":"):
                self._name()
            if name not in self.nodes:
                self.nodes[name], self.lines[name], self.after[name] = defaults, line, []
            members[name] = None
        return members

    def _attributes(self) -> Attributes:
        attributes = {}
        while self._accept("["):
            while not self._accept("]"):
                key = self._name().lower()
                value = self._name() if self._accept("=") else "true"
                if key in _READ_ATTRIBUTES:
                    attributes[key] = value
                if not self._accept(","):
                    self._accept(";")
        return attributes

    def _name(self) -> str:
        parts = [self._expect(_NAME)]
        while self._accept("+"):
            parts.append(self._expect(_NAME))
        return "".join(parts)

    def _accept(self, kind: str) -> bool:
        if self._kind != kind:
            return False
        self._kind, self._text, self._line = next(self._tokens)
        return True

    def _expect(self, kind: str) -> str:
        text = self._text
        if not self._accept(kind):
            found = f"{text!r:.60}" if self._kind != _END else _END
            raise InputError(f"not valid DOT: expected {kind}, but found {found}", line=self._line)
        return text
