"""Graphviz DOT: nodes are tasks, and an edge a -> b makes b wait for a."""

import re

from sojourn import InputError, InputFile
from sojourn_models.dag_execution.graph import TaskRecord
from sojourn_models.dag_execution.readers import fields
from sojourn_models.dag_execution.readers.bridging import bridge
from sojourn_models.dag_execution.readers.dot_parser import Attributes, DotParser
from sojourn_models.dag_execution.readers.sources import COMMENTS, DOCUMENT_KEY, after_comments
from sojourn_models.dag_execution.readers.workflow import Workflow

# daggen writes the amount of work as `size`.
_DURATIONS = (*fields.NODE_DURATIONS, "size")
_READ_ATTRIBUTES = {*_DURATIONS, "cv", "label", "shape", "style", "dir", "lhead", "ltail"}
_OPENING = re.compile(r"(?:strict\s+)?(?:digraph\b|graph\b[^{,;:\n]*+\s*\{)", re.IGNORECASE)
# Snakemake and Airflow print their messages, and whatever the workflow prints, around the graph.
_OPENING_AFTER_MESSAGES = re.compile(r"^(?:strict )?digraph\b[^{\n]*+\s*\{", re.MULTILINE)
_NOTHING_MORE = re.compile(rf"{COMMENTS.pattern};?{COMMENTS.pattern}")
_MORE_DOT = re.compile(r"->|[{}]")
_INVISIBLE = re.compile(r"\binvis(?:ible)?\b")
_AIRFLOW_JOINS = ("upstream_join_id", "downstream_join_id")


def recognizes(file: InputFile) -> bool:
    return _start(file.text()) is not None


def read(file: InputFile) -> Workflow:
    text = file.text()
    start = _start(text) or 0
    parser = DotParser(text, start, _READ_ATTRIBUTES)
    _check_surroundings(text, start, parser.position)
    after, has_invisible_edges = _predecessors(parser)
    invisible = [name for name, node in parser.nodes.items() if _is_invisible(node)]
    joins = [name for name in parser.nodes if name.rpartition(".")[2] in _AIRFLOW_JOINS]
    non_tasks = {name: after[name] for name in (*invisible, *joins)}
    nodes = {name: node for name, node in parser.nodes.items() if name not in non_tasks}

    key = fields.first_present(_DURATIONS, {name for node in nodes.values() for name in node})
    tasks = []
    for name, node in nodes.items():
        label = " ".join(re.sub(r"\\[nlrN]", " ", node.get("label", "")).split())
        task = TaskRecord(
            name, after=after[name], place=parser.lines[name], label="" if label == name else label
        )
        task.written_duration = node.get(key or "")
        task.cv = fields.read_number(node.get("cv"), task, "cv")
        tasks.append(task)

    if key == "size":
        fields.warn("A node's size, an amount of work, is taken as its duration: set speed to match.")
    if invisible:
        fields.warn(f"Invisible nodes, such as {invisible[0]!r}, are there for the layout, and are no tasks.")
    if parser.has_subgraph_attributes:
        fields.warn(
            "As in Graphviz, attributes after a subgraph's braces reach no node: put node [...] inside."
        )
    if any(node.get("shape") == "point" for node in nodes.values()):
        fields.warn(
            "Every node of the graph is taken as a task, even those drawn as points, such as channels."
        )
    rescoped = parser.reuses_subgraph_name or parser.has_subgraph_attributes
    return Workflow(bridge(tasks, non_tasks), corrected=rescoped or has_invisible_edges or bool(non_tasks))


def _start(text: str) -> int | None:
    if _OPENING.match(text, start := after_comments(text)):
        return start
    opening = _OPENING_AFTER_MESSAGES.search(text) if "digraph" in text else None
    return opening.start() if opening and not DOCUMENT_KEY.search(text, 0, opening.start()) else None


def _check_surroundings(text: str, start: int, end: int) -> None:
    has_more = not _NOTHING_MORE.fullmatch(text, end)
    if has_more and _MORE_DOT.search(text, end):
        message = "the graph closes here, but more DOT follows; keep one graph to a file"
        raise InputError(message, line=text.count("\n", 0, end) + 1)
    if has_more or start > after_comments(text):
        fields.warn("The text around the digraph is ignored.")


def _is_invisible(attributes: Attributes) -> bool:
    return "style" in attributes and bool(_INVISIBLE.search(attributes["style"]))


def _predecessors(parser: DotParser) -> tuple[dict[str, list[str]], bool]:
    """What each node waits for, and whether invisible edges were left out. Warns of edges drawn otherwise."""
    after: dict[str, list[str]] = {name: [] for name in parser.nodes}
    examples: dict[str, str] = {}
    for tails, heads, attributes in parser.edges():
        for oddity in _oddities(attributes) if attributes and tails and heads else ():
            examples.setdefault(oddity, f"{tails[0]:.60} -> {heads[0]:.60}")
        if not _is_invisible(attributes):
            for head in heads:
                after[head] += tails
    warnings = {
        "invisible": "Invisible edges, such as {}, are there for the layout, and are no dependencies.",
        "back": "The edge {} is drawn against the way that it is written (dir=back). It is read as written.",
        "undirected": "The edge {} is drawn with no one direction (dir). It is read as written.",
        "cluster": "The edge {} is drawn to or from a whole cluster. It is read as joining those two nodes.",
    }
    for oddity, example in examples.items():
        if oddity == "weighted":
            fields.warn_of_transfers()
        else:
            fields.warn(warnings[oddity].format(example))
    return after, "invisible" in examples


def _oddities(edge: Attributes) -> list[str]:
    """The ways in which an edge says something other than that its head waits for its tail."""
    if _is_invisible(edge):
        return ["invisible"]
    found = {
        "weighted": not edge.keys().isdisjoint(_DURATIONS),
        "back": edge.get("dir") == "back",
        "undirected": edge.get("dir") in ("none", "both"),
        "cluster": edge.get("lhead") or edge.get("ltail"),
    }
    return [oddity for oddity, holds in found.items() if holds]
