"""Taking out the nodes that are no tasks."""

import random

import networkx
import pytest

from sojourn import InputError
from sojourn_models.dag_execution.graph import TaskRecord, build_graph
from sojourn_models.dag_execution.readers import bridging

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")


@pytest.mark.parametrize("free_edges", [10**9, -(10**9)])
@pytest.mark.parametrize("seed", range(10))
def test_the_order_of_the_tasks_is_kept(monkeypatch, seed, free_edges):
    monkeypatch.setattr(bridging, "_FREE_EDGES", free_edges)
    monkeypatch.setattr(bridging, "_CROWDED", 3)
    draw = random.Random(seed)
    after = {str(node): [str(other) for other in range(node) if draw.random() < 0.15] for node in range(60)}
    names = set(draw.sample(sorted(after), 30))
    tasks = [TaskRecord(name, 1.0, after[name]) for name in sorted(names)]
    bridged = bridging.bridge(tasks, {node: after[node] for node in after.keys() - names})
    given, found = networkx.DiGraph(after), networkx.DiGraph({task.name: task.after for task in bridged})
    for name in names:
        assert networkx.descendants(found, name) & names == networkx.descendants(given, name) & names
    assert build_graph(bridged).total_work == 30
    assert (len(bridged) == 30) == (free_edges > 0)


def test_a_barrier_and_a_long_chain_stay_linear():
    size = 3000
    early = [TaskRecord(f"a{n}", 1.0) for n in range(size)]
    late = [TaskRecord(f"b{n}", 1.0, [f"link{size - 1}"]) for n in range(size)]
    chain = {f"link{n}": [f"a{n}", *([f"link{n - 1}"] if n else [])] for n in range(size)}
    graph = build_graph(bridging.bridge(early + late, chain))
    assert (graph.total_work, graph.critical_path) == (2 * size, 2)
    assert len(graph.edges) < 10 * size


def test_a_cycle_of_other_nodes_is_named():
    with pytest.raises(InputError, match="cycle: z -> y -> x -> z"):
        bridging.bridge([TaskRecord("a", 1.0, ["x"])], {"x": ["y"], "y": ["z"], "z": ["x"]})
