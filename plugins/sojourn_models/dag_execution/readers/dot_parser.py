"""The DOT language, with the scopes and defaults that Graphviz gives it.

No library does this job. pydot gives the syntax alone, and leaves defaults and subgraphs to its caller.
pygraphviz needs Graphviz's C library. Neither gives a node's line, or takes a bare `5min`.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import pairwise, product

from sojourn import InputError
from sojourn_models.dag_execution.readers import fields

Attributes = dict[str, str]
Nodes = dict[str, None]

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


def _tokens(text: str, position: int) -> Iterator[tuple[str, str, int, int]]:
    """Each token's kind, text, line and end. The kind of punctuation or a keyword is itself."""
    line, counted = 1, 0
    while token := _TOKEN.match(text, position):
        group = token.lastgroup or ""
        value, position = token[group], token.end()
        line, counted = line + text.count("\n", counted, token.start(group)), token.start(group)
        if group == "punctuation":
            yield value or _END, value, line, position
        elif group == "quoted":
            yield _NAME, value.replace('\\"', '"').replace("\\\n", ""), line, position
        elif group == "word":
            yield value.lower() if value.lower() in _KEYWORDS else _NAME, value, line, position
        elif value == "<":
            start, position = position, _end_of_html(text, position, line)
            yield _NAME, text[start : position - 1], line, position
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


@dataclass
class _Subgraph:
    """A scope. Opened again under the same parent, it has its earlier nodes and its own defaults."""

    nodes: Nodes = field(default_factory=dict)
    defaults: dict[str, Attributes] = field(default_factory=lambda: {"node": {}, "edge": {}})
    subgraphs: dict[str, "_Subgraph"] = field(default_factory=dict)


class DotParser:
    """Recursive descent over the digraph at `start`, with one token of look-ahead.

    Attributes
    ----------
    nodes, lines
        Each node's attributes among `wanted`, in lower case, and the line of its first mention.
    position
        Where the graph ends in the text.
    reuses_subgraph_name
        Whether two subgraph statements have one name.
    has_subgraph_attributes
        Whether attributes follow a subgraph's closing brace. Graphviz gives them to no node.
    """

    def __init__(self, text: str, start: int, wanted: Collection[str]) -> None:
        self.nodes: dict[str, Attributes] = {}
        self.lines: dict[str, int] = {}
        self.reuses_subgraph_name = False
        self.has_subgraph_attributes = False
        self._wanted = {*wanted, "key"}
        self._subgraph_names: set[str] = set()
        self._edge_count = 0
        self._edge_groups: list[tuple[list[str], list[str], Attributes]] = []
        # A later statement can name these again: all edges of a strict graph, and those with a key.
        self._named_edges: dict[tuple[str, str, str], Attributes] = {}
        self._tokens = _tokens(text, start)
        self._kind, self._text, self._line, self.position = next(self._tokens)

        self._is_strict = self._accept("strict")
        if self._kind == "graph":
            raise InputError("the graph is undirected; write digraph, with edges a -> b", line=self._line)
        self._expect("digraph")
        if self._kind == _NAME:
            self._name()
        root = _Subgraph()
        self._block(root, root.defaults, depth=1)

    def edges(self) -> Iterator[tuple[list[str], list[str], Attributes]]:
        """Tails and heads, with the attributes of the edges from each of the one to each of the other."""
        yield from self._edge_groups
        for (tail, head, _), attributes in self._named_edges.items():
            yield [tail], [head], attributes

    def _block(self, scope: _Subgraph, inherited: dict[str, Attributes], depth: int) -> None:
        """Read statements from an opening brace up to the closing one."""
        if depth > _MAX_NESTING:
            raise InputError(f"subgraphs are nested deeper than the limit of {_MAX_NESTING}", line=self._line)
        self._expect("{")
        defaults = {kind: inherited[kind] | own for kind, own in scope.defaults.items()}
        while (kind := self._kind) != "}":
            if self._accept("node") or self._accept("edge"):
                attributes = self._attributes()
                scope.defaults[kind] |= attributes
                # A new mapping, since the nodes so far share the old one.
                defaults[kind] = defaults[kind] | attributes
            elif self._accept("graph"):
                self._attributes()
            elif not self._accept(";"):
                self._statement(scope, defaults, depth)

    def _statement(self, scope: _Subgraph, defaults: dict[str, Attributes], depth: int) -> None:
        """Nodes, a subgraph, a chain of edges between such, or an attribute of the graph."""
        is_subgraph = self._kind in ("subgraph", "{")
        groups = [self._group(scope, defaults, depth)]
        while self._accept("->"):
            groups.append(self._group(scope, defaults, depth))
        if self._kind == "--":
            raise InputError("an edge of a digraph is written a -> b", line=self._line)
        attributes = self._attributes()
        if len(groups) > 1:
            for tails, heads in pairwise(groups):
                self._add_edges(list(tails), list(heads), defaults["edge"], attributes)
        elif attributes and is_subgraph:
            self.has_subgraph_attributes = True
        elif attributes:
            for name in groups[0]:
                self.nodes[name] = self.nodes[name] | attributes

    def _add_edges(self, tails: list[str], heads: list[str], defaults: Attributes, own: Attributes) -> None:
        self._edge_count += len(tails) * len(heads)
        fields.check_edges(self._edge_count)
        if not self._is_strict and "key" not in own:
            self._edge_groups.append((tails, heads, defaults | own if own else defaults))
            return
        key = "" if self._is_strict else own["key"]
        for tail, head in product(tails, heads):
            earlier = self._named_edges.get((tail, head, key), defaults)
            self._named_edges[tail, head, key] = earlier | own if own else earlier

    def _group(self, scope: _Subgraph, defaults: dict[str, Attributes], depth: int) -> Nodes:
        """The nodes of a subgraph, or of a list with commas."""
        if self._kind in ("subgraph", "{"):
            subgraph = _Subgraph()
            if self._accept("subgraph") and self._kind == _NAME:
                name = self._name()
                subgraph = scope.subgraphs.setdefault(name, subgraph)
                self.reuses_subgraph_name |= name in self._subgraph_names
                self._subgraph_names.add(name)
            self._block(subgraph, defaults, depth + 1)
            self._expect("}")
            scope.nodes |= subgraph.nodes
            return subgraph.nodes
        nodes: Nodes = {}
        while not nodes or (self._accept(",") and self._kind == _NAME):
            line, name = self._line, self._name()
            if self._accept("="):
                self._name()
                break
            while self._accept(":"):
                self._name()
            if name not in self.nodes:
                self.nodes[name], self.lines[name] = defaults["node"], line
            nodes[name] = scope.nodes[name] = None
        return nodes

    def _attributes(self) -> Attributes:
        attributes = {}
        while self._accept("["):
            while not self._accept("]"):
                key = self._name().lower()
                value = self._name() if self._accept("=") else "true"
                if key in self._wanted:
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
        self._kind, self._text, self._line, self.position = next(self._tokens)
        return True

    def _expect(self, kind: str) -> str:
        text = self._text
        if not self._accept(kind):
            found = f"{text!r:.60}" if self._kind != _END else _END
            raise InputError(f"not valid DOT: expected {kind}, but found {found}", line=self._line)
        return text
