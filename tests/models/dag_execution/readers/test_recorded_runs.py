"""What a file records of a real run."""

import csv
import math
import pickle

import pytest
from numpy.testing import assert_allclose

import sojourn
from sojourn import InputFile, SojournWarning
from sojourn_models.dag_execution.readers import load_graph
from tests.models.dag_execution.plain import evaluate

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")

OLD_WFFORMAT = {
    "name": "mosaic",
    "schemaVersion": "1.2",
    "workflow": {
        "makespan": "600",
        "machines": [{"cpu": {"count": 4}}, {"cpu": {"count": 2}}],
        "jobs": [
            {
                "name": "a",
                "runtime": 60,
                "files": [
                    {"link": "input", "name": "x", "size": 5},
                    {"link": "output", "name": "y", "size": 7},
                ],
            }
        ],
    },
}
NEW_WFFORMAT = {
    "name": "mosaic",
    "schemaVersion": "1.5",
    "workflow": {
        "specification": {
            "tasks": [{"id": "a", "name": "a", "inputFiles": ["x"], "outputFiles": ["y"]}],
            "files": [{"id": "x", "sizeInBytes": 5}, {"id": "y", "sizeInBytes": 7}],
        },
        "execution": {
            "makespanInSeconds": 600,
            "machines": [{"cpu": {"coreCount": 4}}, {"cpu": {"coreCount": 2}}],
            "tasks": [{"id": "a", "runtimeInSeconds": 60}],
        },
    },
}
NO_RUN = {"tasks": [{"id": "a", "duration": 1}]}


@pytest.mark.parametrize("data", [OLD_WFFORMAT, NEW_WFFORMAT])
def test_wfformat_records_a_run(data):
    graph = pickle.loads(pickle.dumps(load_graph(data, "min")))
    assert (graph.name, graph.bytes_read.tolist(), graph.bytes_written.tolist()) == ("mosaic", [5], [7])
    found = sojourn.evaluate("dag_execution", graph=data, processors=1, time_unit="min")
    assert_allclose([found.recorded_time, found.recorded_processors], [10, 6])


def test_a_graph_without_a_run_has_the_outputs_only_if_they_are_named():
    assert "recorded_time" not in sojourn.evaluate("dag_execution", graph=NO_RUN, processors=1)
    with pytest.warns(SojournWarning, match="records no run"):
        found = evaluate(NO_RUN, "recorded_time recorded_processors total_work")
    assert math.isnan(found.recorded_time)
    assert math.isnan(found.recorded_processors)
    assert found.total_work == 1


def test_published_runs(public_data):
    with (public_data / "run_facts.csv").open() as file:
        facts = list(csv.DictReader(file))
    assert facts
    for fact in facts:
        path, *expected = fact.values()
        graph = load_graph(InputFile(public_data / path), "s")
        found = [len(graph), graph.total_work, graph.critical_path, graph.recorded.processors]
        # The facts are rounded to milliseconds.
        assert [*found, graph.recorded.time] == pytest.approx(list(map(float, expected)), abs=5e-4), path


@pytest.mark.parametrize(
    "text",
    ["id,duration,bytes_read,bytes_written\na,1,8,5 MB\n", "- {id: a, bytes_read: 8, bytes_written: 5 MB}"],
)
def test_sizes_of_files_are_plain_numbers_or_ignored(read_text, text):
    read = read_text(text)
    assert (read.graph.bytes_read[0], read.graph.bytes_written[0]) == (8, 0)
    assert "bytes_written are ignored" in read.said
