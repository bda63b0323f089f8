"""`sojourn calibrate`, on runs that a plain scheduler made and on published ones."""

import json
import random
import statistics
import subprocess
import sys

import pytest

import sojourn
from sojourn import InputError, SojournWarning
from sojourn_models.dag_execution.calibration import command
from sojourn_models.dag_execution.calibration.fitting import estimate_task_cv, fit_runs
from sojourn_models.dag_execution.calibration.runs import read_runs
from sojourn_models.dag_execution.calibration.validation import calibrate
from tests.models.dag_execution.plain import evaluate, graph_of, random_graph, time_with_overheads

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")

TRUE = {"start_overhead": 40, "task_overhead": 6, "launch_time": 2}
SHAPES = [(6, 1), (10, 8), (20, 2), (30, 16), (45, 3), (60, 32), (25, 1), (80, 24)]


def record(path, graph, processors, time):
    path.write_text(json.dumps(graph | {"recorded_time": time, "recorded_processors": processors}))
    return path


def made_up_runs(folder, shapes=SHAPES, factors=None):
    paths = []
    for seed, (size, processors) in enumerate(shapes):
        graph = random_graph(seed, size, lambda draw: draw.uniform(1, 9), density=0.5 / size)
        time = time_with_overheads(graph, processors, "listed", **TRUE) * (factors or {}).get(seed, 1)
        paths.append(record(folder / f"run{seed}.json", graph, processors, time))
    return paths


def test_the_overheads_are_recovered_and_predict_as_they_are_printed(tmp_path):
    made_up_runs(tmp_path)
    done = subprocess.run(
        [sys.executable, "-m", "sojourn", "calibrate", tmp_path, "--json"], capture_output=True, check=True
    )
    found = json.loads(done.stdout)
    assert found["parameters"] == pytest.approx({**TRUE, "task_cv": 0}, rel=0.05)
    assert found["error"] < 0.02 < 0.5 < found["uncalibrated_error"]
    assert not found["warnings"]
    for run in found["runs"]:
        model = evaluate(
            run["file"], "mean_time", processors=run["processors"], time_unit="s", **found["parameters"]
        )
        assert model.mean_time == pytest.approx(run["fitted"], rel=1e-12)


def test_an_odd_run_neither_takes_over_nor_hides_its_own_error(tmp_path):
    runs = read_runs(made_up_runs(tmp_path, factors={3: 4}))
    calibration, odd = calibrate(runs), runs[3]
    assert calibration.error < 0.1
    left_out = calibration.left_out[calibration.runs.index(odd)]
    assert left_out == pytest.approx(fit_runs([run for run in calibration.runs if run != odd]).predict(odd))
    assert left_out == pytest.approx(odd.time / 4, rel=0.03)


@pytest.mark.parametrize(
    ("shapes", "said"),
    [
        (SHAPES[:1], "Too few runs"),
        (SHAPES[:3], "Too few runs"),
        ([(20, 2)] * 5, "too alike"),
        ([(9, 2), (30, 2)], "other than 2 processors"),
    ],
)
def test_it_says_what_the_runs_cannot_show(tmp_path, shapes, said):
    calibration = calibrate(read_runs(made_up_runs(tmp_path, shapes)))
    assert said in " ".join(calibration.warnings())
    assert (calibration.error is None) == (len(shapes) == 1)


def test_runs_that_outran_their_processors_get_a_speed(tmp_path):
    for size in (4, 9, 30):
        record(tmp_path / f"{size}.json", graph_of([6] * size), 1, 2 * size)
    calibration = calibrate(read_runs([tmp_path]))
    assert calibration.error < 0.05
    assert calibration.fit.speed == pytest.approx(3, rel=0.1)
    assert "speed is fitted" in " ".join(calibration.warnings())


def run_with_files(path, shape, task_bytes, **overheads):
    size, processors = shape
    graph = graph_of([1 + task % 7 for task in range(size)])
    for task in graph["tasks"]:
        task["bytes_read"] = task_bytes
    return record(path, graph, processors, time_with_overheads(graph, processors, "listed", **overheads))


def test_runs_with_tiny_files_do_not_get_an_absurdly_slow_link(tmp_path):
    sizes = [(SHAPES[3], 100), (SHAPES[5], 100), (SHAPES[7], 1e7)]
    *small, large = read_runs(
        [run_with_files(tmp_path / f"{n}.json", *size, bandwidth=1e9, **TRUE) for n, size in enumerate(sizes)]
    )
    assert fit_runs(small).predict(large) == pytest.approx(large.time, rel=0.2)


def test_a_slow_link_is_found_where_the_runs_show_it(tmp_path):
    for n, shape in enumerate(SHAPES):
        run_with_files(tmp_path / f"{n}.json", shape, 1e5 * 3 ** (n % 4), bandwidth=1e5, **TRUE)
    assert fit_runs(read_runs([tmp_path])).overheads.bandwidth == pytest.approx(1e5, rel=0.05)


def test_task_cv_comes_from_repeats_alone(tmp_path):
    draw = random.Random(0)
    for repeat, scale in enumerate([1, 1, 1, 1, 10]):
        graph = graph_of([scale * (1 + task % 5) * draw.gammavariate(16, 1 / 16) for task in range(200)])
        draw.shuffle(graph["tasks"])
        record(tmp_path / f"{repeat}.json", graph, 4, 300 * scale)
    runs = read_runs([tmp_path])
    assert estimate_task_cv(runs) == pytest.approx(0.25, rel=0.1)
    assert estimate_task_cv(runs[3:]) is None


def test_the_study_runs_and_warns_far_from_the_runs(tmp_path, capsys):
    (folder := tmp_path / 'a <b> "c" #1').mkdir()
    runs = made_up_runs(folder, SHAPES[1:4])
    runs[0] = runs[0].rename(folder / "<script>.json")
    command.calibrate(runs, study=(study := tmp_path / "study.yaml"), plot=(plot := tmp_path / "runs.html"))
    assert "<script>.json" in capsys.readouterr().out
    assert "<script>.json" not in plot.read_text()
    assert "&lt;script&gt;.json" in plot.read_text()
    result = sojourn.run(study)
    assert result.grid.mean_time.sel(processors=16) == pytest.approx(read_runs(runs)[2].time, rel=0.1)
    assert not any("far outside" in note for note in result.notes)
    study.write_text(study.read_text().replace("processors: [1, ", "processors: [65, ", 1))
    assert any("over 64 processors are far outside" in note for note in sojourn.run(study).notes)
    with pytest.raises(InputError, match="--force"):
        command.calibrate(runs, study=study)
    with pytest.raises(InputError, match="different files"):
        command.calibrate(runs, study=runs[1], force=True)


def test_the_study_names_the_fewest_processors_that_pay(tmp_path):
    record(tmp_path / "run.json", graph_of([10_000] * 8), 4, 20_000)
    command.calibrate([tmp_path / "run.json"], study=tmp_path / "study.yaml")
    result = sojourn.run(tmp_path / "study.yaml")
    assert result.best.processors == 8
    assert "Keep 8 processors" in result.answer
    assert "e+0" not in result.answer
    assert result.grid.mean_time.sel(processors=[1, 16]).values == pytest.approx([80_000, 10_000], rel=0.03)


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("tasks.csv", "id,duration\na,1\n", "records no run"),
        ("build.ninja", "rule r\n  command = x\nbuild a: r\n", "records no run, as there is no .ninja_log"),
        ("run.yaml", "recorded_time: 3\ntasks: {a: 1}", "not its cores"),
        ("run.yaml", "recorded_time: 3\nrecorded_processors: 1\ntasks: [{id: a}]", "duration of task 'a'"),
        ("notes.txt", "Nothing here.", "holds no WfFormat file"),
    ],
)
def test_what_records_no_run_is_refused_with_the_cause(tmp_path, name, text, said):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=said):
        read_runs([tmp_path])


def test_a_run_given_twice_counts_once(tmp_path):
    [path] = made_up_runs(tmp_path, SHAPES[:1])
    with pytest.warns(SojournWarning, match="counts once"):
        assert len(read_runs([tmp_path, path])) == 1


def test_published_runs_are_predicted_from_every_other_one(public_data):
    runs = read_runs([public_data / "runs/wfformat/soykb"])
    settings = {"time_unit": "s", **fit_runs(runs[::2]).parameters()}
    found = [
        evaluate(run.path, "mean_time", processors=run.processors, **settings).mean_time / run.time
        for run in runs[1::2]
    ]
    assert statistics.median(abs(ratio.item() - 1) for ratio in found) < 0.15
