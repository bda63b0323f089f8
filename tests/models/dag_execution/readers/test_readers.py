"""Every form of a graph, good and bad."""

import csv
import gzip
import json
import math
import pickle
import re

import networkx
import openpyxl
import pytest
from numpy.testing import assert_allclose

from sojourn import InputError, InputFile, SojournWarning
from sojourn_models.dag_execution.readers import fields, load_graph
from tests.models.dag_execution.plain import evaluate

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")

DURATIONS, EDGES = [2, 3, 4, 1], [[0, 1], [0, 2], [1, 3], [2, 3]]
AFTER = {"a": [], "b": ["a"], "c": ["a"], "d": ["b", "c"]}
RECORDS = [{"id": t, "duration": d, "after": AFTER[t]} for t, d in zip(AFTER, DURATIONS, strict=True)]


def workflow(tasks, version="1.3"):
    return json.dumps({"schemaVersion": version, "workflow": tasks}, indent=1)


def dax(body):
    return f'<?xml version="1.0"?>\n<adag xmlns="http://pegasus.isi.edu/schema/DAX">\n{body}\n</adag>'


PSPLIB = """\
************
jobs (incl. supersource/sink ):  4
************
PRECEDENCE RELATIONS:
jobnr. #modes #successors successors
 1 1 2 2 3
 2 1 1 4
 3 1 1 4
 4 1 0
************
REQUESTS/DURATIONS:
jobnr. mode duration R 1
------------
 1 1 2 0
 2 1 3 5
 3 1 4 5
 4 1 1 0
************
"""
DIAMONDS = {
    "csv": "id,duration,after\na,2,\nb,3,a\nc,4,a\nd,1,b c\n",
    "tsv_before": "id\tduration\tbefore\na\t2\tb, c\nb\t3\td\nc\t4\td\nd\t1\t-\n",
    "spreadsheet": "Plan\nTask;Duration (ms);Depends on\n"
    "get it;2000;\nb;3000,0;get it\nc;4 s;get it\nd;1000;b|c\n",
    "pandas": "id,duration,after\n1,2,\n2,3,1.0\n3,4,1.0\n4,1,\"['2', '3']\"\n",
    "floats": "id,duration,after\n1.0,2,\n2.0,3,1\n3.0,4,1.0\n4.0,1,2 3\n",
    "json": json.dumps({"tasks": RECORDS}),
    "json_list": json.dumps(RECORDS),
    "json_lines": "\n".join(map(json.dumps, RECORDS)),
    "yaml": "name: x\ntasks:\n- {id: 1, duration: 2 s}\n- {id: 2, duration: 3, after: 1}\n"
    "- {id: 3, duration: 4, after: [1], before: [4]}\n- {id: 4, duration: 1, after: 2 3}\n",
    "yaml_by_id": "tasks:\n a: 2\n b: {duration: 3, after: a}\n c: {duration: 4, after: a}\n"
    " d: {duration: 1, after: [b, c]}\n",
    "wfformat_1.0": workflow(
        {"jobs": [{"name": r["id"], "runtime": r["duration"], "parents": r["after"]} for r in RECORDS]}, "1.0"
    ),
    "wfformat_1.4_files": workflow(
        {
            "tasks": [
                {
                    "name": "same",
                    "id": r["id"],
                    "runtimeInSeconds": r["duration"],
                    "parents": [],
                    "files": [{"link": "output", "name": r["id"]}]
                    + [{"link": "input", "name": name} for name in r["after"]],
                }
                for r in RECORDS
            ]
        },
        "1.4",
    ),
    "wfformat_1.5": workflow(
        {
            "specification": {
                "tasks": [{"name": "same", "id": r["id"], "parents": r["after"]} for r in RECORDS]
            },
            "execution": {
                "tasks": [{"id": r["id"], "runtimeInSeconds": r["duration"]} for r in RECORDS[::-1]]
            },
        },
        "1.5",
    ),
    "dax": dax(
        '<job id="a" runtime="2"/><job id="b" runtime="3"><uses file="f"/></job><job id="c" runtime="4"/>'
        '<job id="d"><profile namespace="pegasus" key="runtime">1</profile></job>'
        '<child ref="d"><parent ref="b"/><parent ref="c"/></child>'
        '<child ref="b"><parent ref="a"/></child><child ref="c"><parent ref="a"/></child>'
    ),
    "stg": "2\n0 2 0\n1 3 1 0\n2 4 1 0\n3 1 2 1 2\n# CP Length : 7\n",
    "psplib": PSPLIB,
    "dot": '/* a\n plan */ strict digraph "x y" { rankdir=LR; a [duration=2, label=<<b>a</b>>]\n'
    'node [duration=3] a:p -> {b "c"} -> d // both\n'
    'subgraph s { c [duration="4" + " s"] } d [duration=1]; a->b }',
    "daggen": 'digraph G {\n1 [size="2"]\n2 [size="3"]\n3 [size=4]\n4 [size=1]\n'
    '1 -> 2 [size ="9"]\n1->3->4\n2->4\n}',
}


@pytest.fixture
def read(tmp_path):
    def read(text, time_unit="s"):
        (tmp_path / "graph").write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_graph(InputFile(tmp_path / "graph"), time_unit).with_default_duration(None)

    return read


def assert_diamond(graph):
    graph = pickle.loads(pickle.dumps(graph))
    assert_allclose(graph.durations, DURATIONS)
    assert graph.edges.tolist() == EDGES


@pytest.mark.parametrize("form", DIAMONDS)
def test_a_format_is_told_by_its_content(read, form):
    assert_diamond(read(DIAMONDS[form]))
    assert_diamond(read(gzip.compress(("\n" + DIAMONDS[form]).replace("\n", "\r\n").encode("utf-16"))))


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [("ID", "Duration", "After"), (1, 2, None), (2, 3, 1), (3, 4, 1), (4, 1, "2, 3")]:
        book.active.append(row)
    book.save(tmp_path / "plan.xlsx")
    assert_diamond(load_graph(InputFile(tmp_path / "plan.xlsx"), "h"))


def test_a_networkx_graph():
    graph = networkx.DiGraph()
    graph.add_nodes_from((task, {"duration": duration}) for task, duration in enumerate(DURATIONS))
    graph.add_edges_from(EDGES)
    assert evaluate(graph, "critical_path").critical_path == 7
    with pytest.raises(InputError, match="undirected"):
        evaluate(graph.to_undirected(), "critical_path")


@pytest.mark.parametrize(
    ("form", "work"), [("dax", 1 / 6), ("wfformat_1.5", 1 / 6), ("stg", 10), ("csv", 10)]
)
def test_only_seconds_are_converted(read, form, work):
    assert read(DIAMONDS[form], "min").total_work == pytest.approx(work)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (DIAMONDS["dax"], "data transfers are ignored"),
        (DIAMONDS["daggen"], "size, an amount of work"),
        (DIAMONDS["wfformat_1.4_files"], "writers of its input files"),
        (PSPLIB, "resources are ignored"),
        (workflow({"tasks": [{"name": "a", "runtime": 1, "cores": 4}]}), "several cores"),
        (dax('<job id="a" runtime="-1.5"/>'), "negative runtimes"),
        ("id,duration\na,1\n", "tasks are independent"),
        ("id,duration,after,memory\na,1,,8\n", "ignored: 'memory'"),
    ],
)
def test_a_reader_says_what_it_ignores(read, text, said):
    with pytest.warns(SojournWarning, match=said):
        assert read(text).durations.min() >= 0


HEAD = "id,duration,after\na,1,\n"
FAULTS = [
    (HEAD + "z,1,d\nb,1,a d\nc,1,b\nd,1,c\n", 4, "cycle: b -> c -> d -> b"),
    (HEAD + "b,1,b\n", 3, "cycle: b -> b"),
    (HEAD + "b,1,A\n", 3, "did you mean 'a'?"),
    (HEAD + "".join(f"{n},1,{(n - 1) % 50}\n" for n in range(50)), 3, "10 -> (38 more) -> 49 -> 0"),
    (HEAD + "build,1,\nc,1,a biuld\n", 4, "'c' has the unknown predecessor 'biuld'; did you mean 'build'?"),
    (HEAD + "a,2,\n", 3, "'a' is listed twice, first on line 2"),
    (HEAD + "b,,a\n", 3, "'b' has no duration; give one, or set default_duration"),
    (HEAD + "b,-1,a\n", 3, "'b' has a negative duration"),
    (HEAD + "b,inf,a\n", 3, "'b' has a duration of inf"),
    (HEAD + "b,soon,a\n", 3, "task 'b': expected a time"),
    (HEAD + ",1,a\n", 3, "has no id"),
    ("id,duration,cv\na,1,-1\n", 2, "'a' has a cv of -1"),
    ("id,duration,needs\na,1,\nb,1,a\n", None, "no column gives the predecessors"),
    ("x,y\n1,2\n", None, "expected the columns id"),
    ("id,duration,after\n", None, "no "),
    ("", None, "no tasks"),
    ("tasks: []", None, "no tasks"),
    ("tasks:\n- {id: a, duration: 1}\n- {id: b, duration: 1, afer: [a]}", 3, "did you mean 'after'?"),
    ("tasks:\n- {id: a, duration: 1}\nedges: [[a, a]]", 3, "as each task's after"),
    ("tasks:\n- {id: a, duration: 1}\n- {duration: 1}", 3, "number 2 needs an id"),
    ("tasks:\n- {id: a, duration: 1, after: {b: 1}}", 2, "needs a list of ids"),
    ("tasks:\n- a", 2, "expected a task"),
    ('{"tasks": [\n{"id": "a", "duration": 1},\n{"id": "b", "duration": true}]}', 3, "duration of task 'b'"),
    (workflow({"tasks": [{"name": "a", "runtime": 1, "parents": ["x"]}]}), 5, "unknown predecessor 'x'"),
    (workflow({"specification": {"tasks": [{"id": "a"}]}}, "1.5"), 6, "'a' has no duration"),
    (workflow({"tasks": 3}), 4, "list of tasks under workflow.tasks"),
    (dax('<job id="a" runtime="-500"/>'), 3, "'a' has a negative duration"),
    (
        dax('<job id="a" runtime="1"/>\n<child ref="a">\n<parent ref="x"/></child>'),
        5,
        "unknown predecessor 'x'",
    ),
    (dax('<job id="a" runtime="1">'), 4, "not valid XML"),
    ('<!DOCTYPE adag [\n<!ENTITY t "5">]><adag><job id="a" runtime="&t;"/></adag>', 2, "not expanded"),
    ("<graphml/>", 1, "expected a Pegasus DAX"),
    ("5\n0 0 0\n1 3 1 0\n", 1, "cut short"),
    ("1\n0 0 0\n1 3 2 0\n2 0 1 1\n", 3, "number of its predecessors"),
    (PSPLIB.replace(" 2 1 1 4", " 2 3 1 4"), 7, "single-mode"),
    (PSPLIB.replace(" 4 1 1 0\n", ""), 9, "'4' has no duration"),
    ("graph { a -- b }", 1, "undirected"),
    ("digraph {\na [duration=1]\na -> b }", 3, "'b' has no duration"),
    ("digraph {\na -> b", 2, "found the end of the file"),
    ('digraph {\na [label="x] }', 2, "quote is never closed"),
    ("digraph " + "{" * 1000, 1, "nested deeper"),
]


@pytest.mark.parametrize(("text", "line", "said"), FAULTS, ids=[said for *_, said in FAULTS])
def test_a_fault_is_named_with_its_line(read, text, line, said):
    with pytest.raises(InputError, match=re.escape(said)) as caught:
        read(text)
    assert (caught.value.file.name, caught.value.line) == ("graph", line)


def test_a_few_words_cannot_make_too_many_edges(read, monkeypatch):
    monkeypatch.setattr(fields, "MAX_EDGES", 8)
    with pytest.raises(InputError, match="limit of 8 edges"):
        read("digraph { {a b c} -> {d e f} }")


def test_published_files(public_data):
    with (public_data / "graph_facts.csv").open() as file:
        facts = list(csv.DictReader(file))
    assert facts
    for fact in facts:
        path = public_data / fact["file"]
        graph = load_graph(InputFile(path), "s")
        assert (len(graph), len(graph.edges)) == (int(fact["tasks"]), int(fact["edges"])), path
        design = {"processors": [1, math.inf], "task_cv": 0, "time_unit": "s"}
        if fact["total_work"]:
            expected = [float(fact["total_work"]), float(fact["critical_path"])]
        else:
            design["default_duration"] = 1
            expected = [len(graph), int(re.search(r"longest chain (\d+)", fact["notes"])[1])]
        found = evaluate(path, "total_work critical_path mean_time", **design)
        assert_allclose([found.total_work, found.critical_path], expected, rtol=1e-12, err_msg=str(path))
        assert_allclose(found.mean_time, expected, rtol=1e-12, err_msg=str(path))
