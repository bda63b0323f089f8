"""DOT, against Graphviz itself."""

import json
import random
import shutil
import subprocess

import pytest

from sojourn import InputError
from sojourn_models.dag_execution.readers.dot_parser import DotParser

NAMES = [
    "a",
    "b",
    '"b"',
    "c1",
    "_d",
    "7",
    "-2.5",
    '"e f"',
    '"q\\"r"',
    '"no" + "de"',
    "é",
    '"lo\\\nng"',
    "<h>",
]


def random_dot(draw):
    def attributes(*choices):
        return "".join(f" [{draw.choice(choices)}]" for _ in range(draw.randint(1, 2)))

    def of_node():
        return attributes(
            f"duration={draw.randint(1, 99)}", f'color=red; "duration"="{draw.randint(1, 99)}",'
        )

    def of_edge():
        return attributes("style=invis", "style=solid", "color=red")

    def nodes():
        return ", ".join(
            draw.choice(NAMES) + draw.choice(["", "", ":n"]) for _ in range(draw.choice([1, 1, 2]))
        )

    def subgraph(depth):
        return draw.choice(["", "subgraph ", "subgraph s ", "SubGraph t "]) + block(depth + 1)

    def statement(depth):
        kind = draw.choice(
            ["node", "edge", "nodes", "chain", "chain", "other"] + ["subgraph"] * 2 * (depth < 3)
        )
        if kind == "chain":
            ends = (subgraph(depth) if depth < 3 and draw.random() < 0.3 else nodes() for _ in range(3))
            return " -> ".join(list(ends)[: draw.randint(2, 3)]) + draw.choice(["", of_edge()])
        if kind == "subgraph":
            return subgraph(depth) + draw.choice(["", "", of_node()])
        return {
            "node": "node" + of_node(),
            "edge": "edge" + of_edge(),
            "nodes": nodes() + draw.choice(["", of_node()]),
            "other": draw.choice(["rankdir=LR", "graph [duration=5]"]),
        }[kind]

    def block(depth):
        separators = [";", "\n", " /* a -> z */ ", " // z\n", "\n# z\n"]
        count = draw.randint(0, 3) if depth else 8
        return "{" + "".join(statement(depth) + draw.choice(separators) for _ in range(count)) + "}"

    return draw.choice(["", "strict "]) + "digraph " + block(0)


def by_graphviz(texts):
    """Each graph's nodes with their durations, and its edges with their styles."""
    command = ["dot", "-Kosage", "-Tdot_json"]
    printed = subprocess.run(command, input="\n".join(texts).encode(), capture_output=True, check=True).stdout
    rest = printed.decode()
    while rest := rest.lstrip():
        graph, end = json.JSONDecoder().raw_decode(rest)
        rest = rest[end:]
        nodes = {node["_gvid"]: node for node in graph.get("objects", [])[graph["_subgraph_cnt"] :]}
        edges = [
            (nodes[edge["tail"]]["name"], nodes[edge["head"]]["name"], edge.get("style", ""))
            for edge in graph.get("edges", [])
        ]
        yield [(node["name"], node.get("duration", "")) for node in nodes.values()], set(edges)


@pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz's dot is not on the PATH")
def test_random_graphs_are_read_as_graphviz_reads_them():
    texts = [random_dot(random.Random(seed)) for seed in range(300)]
    for text, expected in zip(texts, by_graphviz(texts), strict=True):
        parser = DotParser(text, 0, {"duration", "style"})
        nodes = [(name, node.get("duration", "")) for name, node in parser.nodes.items()]
        edges = [
            (tail, head, attributes.get("style", ""))
            for tails, heads, attributes in parser.edges()
            for tail in tails
            for head in heads
        ]
        assert (nodes, set(edges)) == expected, text


@pytest.mark.parametrize(
    ("body", "edges", "said"),
    [
        ('a -> b; edge [style="dashed, invis"]; b -> c', "ab", "there for the layout"),
        ("{edge [style=invis] a -> b} b -> c", "bc", "there for the layout"),
        ("a -> b; a -> b [style=invis]; c", "ab", "there for the layout"),
        ("a -> b [key=k]; a -> b [key=k, style=invis]; b -> c", "bc", "there for the layout"),
        ("x [style=invis]; {a b} -> x -> c", "ac bc", "Invisible nodes, such as 'x'"),
        ("edge [dir=back]; a -> b -> c", "ab bc", "drawn against the way"),
        ("a -> b [dir=none]; c", "ab", "no one direction"),
        ("subgraph cluster_x {b c} a -> b [lhead=cluster_x]", "ab", "whole cluster"),
        ("{a b c} [duration=9]", "", "reach no node"),
    ],
)
def test_what_is_drawn_otherwise_is_said(read_text, body, edges, said):
    read = read_text(f"digraph {{ node [duration=1]; {body} }}")
    assert read.durations == {"a": 1, "b": 1, "c": 1}
    assert read.edges == {tuple(edge) for edge in edges.split()}
    assert said in read.said


def test_messages_may_surround_the_graph_but_not_more_dot(read_text):
    read = read_text(
        "[2025-01-01] {dagbag.py:5} INFO - it's\ndigraph x {\na [duration=2]\n}\nDone (100%), it's\n"
    )
    assert read.durations == {"a": 2}
    for text in ("digraph { a }\ndigraph { b }", "digraph { a } a -> b }"):
        with pytest.raises(InputError, match="more DOT follows"):
            read_text(text)
    with pytest.raises(InputError, match="quote is never closed") as caught:
        read_text('Building DAG of jobs...\ndigraph {\na [label="x] }')
    assert caught.value.line == 3
