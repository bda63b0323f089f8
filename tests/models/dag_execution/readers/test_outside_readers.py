"""A plugin's own format, and the plain data that its reader returns."""

import subprocess
import sys

import pytest

import sojourn
from sojourn import InputError
from sojourn_models.dag_execution.readers import load_graph

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")

PLUGIN = """
import sojourn

@sojourn.hookimpl
def sojourn_readers():
    return [sojourn.Reader("graph", "steps", lambda file: file.text().startswith("steps"), lambda file: {})]
"""
RUN = {
    "name": "nightly",
    "time_unit": "min",
    "recorded_time": 120,
    "recorded_processors": 2,
    "tasks": [
        {"id": "a", "duration": 30, "bytes_written": 5},
        {"id": "b", "duration": "1 h", "after": ["a"]},
    ],
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plan").write_text("steps\nid,duration,after\na,1,\nb,2,a\n")

    def run(returned, graph="plan"):
        (tmp_path / "steps.py").write_text(PLUGIN.format(returned))
        parameters = {"graph": graph, "processors": 1, "task_cv": 0}
        return sojourn.run({"plugins": ["steps.py"], "model": "dag_execution", "parameters": parameters}).grid

    return run


def test_plain_data_has_a_unit_and_a_run(run):
    grid = run(RUN)
    assert [grid.mean_time, grid.recorded_time, grid.recorded_processors] == pytest.approx([1.5, 2, 2])
    graph = load_graph(RUN, "h")
    assert (graph.name, graph.bytes_written.tolist()) == ("nightly", [5, 0])


def test_a_table_may_be_returned(run):
    assert run("file.table(['id'])").mean_time == 3


def test_a_reader_of_text_does_not_stand_in_the_way_of_a_folder(run, tmp_path):
    (tmp_path / "build.ninja").write_text("build a: cc\n")
    (tmp_path / ".ninja_log").write_text("# ninja log v5\n0\t3600000\t0\ta\t1\n")
    assert run(RUN, graph=".").mean_time == pytest.approx(1)


@pytest.mark.parametrize(
    ("returned", "said"),
    [
        ("1 / 0", "the reader 'steps' failed: ZeroDivisionError"),
        ("None", "the reader 'steps' must return"),
        (RUN | {"time_unit": "ticks"}, "the graph's time_unit"),
        (RUN | {"recorded_time": -1}, "recorded_time must be above 0"),
        (RUN | {"recorded_processors": 1.5}, "whole number above 0"),
        ({"tasks": [{"id": "a", "duration": 1, "bytes_read": -1}]}, "bytes that is negative"),
    ],
)
def test_a_faulty_reader_is_named(run, returned, said):
    with pytest.raises(InputError, match=said):
        run(returned)


def test_listing_the_readers_imports_none():
    code = "import sojourn, sys; assert sojourn.readers('graph'); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "dag_execution.readers" not in modules
