"""A file from each of several programs, with the quirks of its format."""

import json
import math
from pathlib import Path

import pytest

import sojourn
from sojourn import InputError, InputFile, SojournWarning
from sojourn_models.dag_execution.model import DagExecution
from sojourn_models.dag_execution.readers import dot, load_graph
from tests.models.dag_execution.plain import evaluate

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")

FILES = Path(__file__).with_name("files")
# The time and the work in hours, what is said, and whether the first version read another graph.
SAMPLES = {
    "data_flow.dax": (2, 2, "readers wait for its writer", True),
    "pegasus5.yml": (3, 3, "transfers are ignored", False),
    "wfformat_1.6.json": (2, 2, "", False),
    "invisible_edge.dot": (11, 21, "b -> c, are there for the layout", True),
    "reopened_subgraph.dot": (18, 18, "", True),
    "airflow_groups.dot": (3, 4, "", True),
    "snakemake_preamble.dot": (2, 3, "text around the digraph", False),
    "dir_back.dot": (6, 11, "c -> b is drawn against the way that it is written", False),
    "project_summary.csv": (240, 240, "summary rows", True),
    "project_lag.csv": (384, 336, "", True),
}
UNLIMITED = {"processors": math.inf, "task_cv": 0, "default_duration": 1}


@pytest.mark.parametrize("name", SAMPLES)
def test_a_sample_gives_its_value(read_path, name):
    time, work, said, corrected = SAMPLES[name]
    found = evaluate(FILES / name, "mean_time total_work", **UNLIMITED)
    assert [found.mean_time, found.total_work] == pytest.approx([time, work], rel=1e-12)
    read = read_path(FILES / name)
    assert said in read.said if said else not read.said
    assert read.graph.corrected == corrected


@pytest.mark.parametrize("name", [name for name in SAMPLES if not name.endswith(".csv")])
def test_a_built_in_reader_returns_the_plain_data_that_a_study_may_hold(name):
    file = InputFile(FILES / name)
    reader = next(reader for reader in sojourn.readers("graph") if reader.recognizes(file))
    plain = json.loads(json.dumps(dict(reader.read(file))))
    ours, theirs = (load_graph(source, "h").with_default_duration(1) for source in (file, plain))
    assert theirs.durations.tolist() == ours.durations.tolist()
    assert theirs.edges.tolist() == ours.edges.tolist()
    assert repr(theirs.recorded) == repr(ours.recorded)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ((FILES / "nextflow_trace.txt").read_text(), "a Nextflow trace"),
        ("JobID|JobName|Elapsed\n7|align|00:03:44\n", "Slurm's accounting"),
        ("s\th:m:s\tmax_rss\n3.1\t0:00:03\t12\n", "a Snakemake benchmark"),
        ("dag_id,task_id,duration\nnightly,load,3\n", "a list of Airflow tasks"),
    ],
)
def test_a_trace_is_refused_by_name(read_text, text, named):
    with pytest.raises(InputError, match=f"this is {named}, which has no dependencies"):
        read_text(text)


def test_an_empty_column_of_predecessors_is_noted(read_text):
    assert "after of the graph's table is empty" in read_text("id,duration,after\na,1,\nb,1,-\n").said
    assert not read_text("id,duration,after\na,1,\nb,1,a\n").said


def test_only_a_graph_that_is_read_otherwise_is_recomputed(tmp_path, monkeypatch):
    graphs = [str(FILES / "invisible_edge.dot"), str(FILES / "dir_back.dot")]
    study = {"model": "dag_execution", "parameters": {"graph": graphs, **UNLIMITED}, "outputs": ["mean_time"]}
    with monkeypatch.context() as first_version:
        first_version.setattr(DagExecution, "version", "1")
        first_version.setattr(dot, "_is_invisible", lambda attributes: False)
        assert sojourn.run(study, out=tmp_path).grid.mean_time.values.tolist() == [21, 6]
    evaluated, evaluate_batch = [], DagExecution.evaluate

    def watched(model, batch, outputs):
        evaluated.append(batch.setting("graph").file.name)
        return evaluate_batch(model, batch, outputs)

    monkeypatch.setattr(DagExecution, "evaluate", watched)
    with pytest.warns(SojournWarning, match="version"):
        assert sojourn.run(study, out=tmp_path).grid.mean_time.values.tolist() == [11, 6]
    assert set(evaluated) == {"invisible_edge.dot"}
