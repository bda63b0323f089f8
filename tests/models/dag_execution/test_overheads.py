"""Overheads and lags: the kernel against a plain scheduler, and every output with them."""

import math
import random

import numpy as np
import pytest

import sojourn
from sojourn import InputError, SojournWarning
from sojourn_models.dag_execution import simulation
from sojourn_models.dag_execution.dispatching import Simulator
from sojourn_models.dag_execution.overheads import Overheads
from sojourn_models.dag_execution.readers import load_graph
from tests.models.dag_execution.plain import (
    DISCIPLINES,
    evaluate,
    graph_of,
    random_graph,
    series,
    time_with_overheads,
    with_files,
)

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")

# Powers of two, so that the plain scheduler's ties are exact.
ALL = {"start_overhead": 3, "task_overhead": 0.5, "launch_time": 0.25, "bandwidth": 8}


@pytest.mark.parametrize("discipline", [name for name in DISCIPLINES if name != "random"])
def test_fixed_durations_give_a_plain_schedulers_time_at_every_speed(discipline):
    for seed in range(8):
        graph, counts, speeds = (
            with_files(random_graph(seed, 18, density=0.15), seed),
            [1, 2, 5, 99],
            [0.5, 1, 4],
        )
        overheads = dict(random.Random(seed).sample(sorted(ALL.items()), 1 + seed % 4))
        found = evaluate(
            graph,
            "mean_time solved_exactly",
            processors=counts,
            speed=speeds,
            discipline=discipline,
            task_cv=0,
            **overheads,
        )
        plain = [
            [time_with_overheads(graph, k, discipline, speed, **overheads) for speed in speeds]
            for k in counts
        ]
        assert found.mean_time.values == pytest.approx(np.array(plain), rel=1e-12)
        assert found.solved_exactly.all()


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize("cv", [0.4, 1])
def test_without_overheads_both_simulators_make_the_same_runs(discipline, cv):
    graph = load_graph(random_graph(1, 40, density=0.1), "h")
    cvs = graph.cvs_with_default(cv)
    ours = Simulator(graph, cvs, discipline, 7).completion_times(3, Overheads(), 50)
    assert ours == pytest.approx(simulation.completion_times(graph, cvs, 3, discipline, 50, 7), rel=1e-12)


def test_a_task_overhead_holds_the_processor_but_not_the_successors():
    found = evaluate(series([5, 5, 5]), "mean_time", processors=[1, 2], task_cv=0, task_overhead=2)
    assert found.mean_time.values.tolist() == [21, 17]


def test_random_durations_agree_with_a_plain_simulation():
    graph, draw = with_files(random_graph(3, 10)), random.Random(0)
    drawn = ([task["duration"] * draw.expovariate(1) for task in graph["tasks"]] for _ in range(1500))
    plain = np.array([time_with_overheads(graph, 2, "listed", 2, durations, **ALL) for durations in drawn])
    deadline, error = np.median(plain), plain.std() / math.sqrt(len(plain))
    found = evaluate(
        graph,
        "mean_time std_time miss_probability time_quantile",
        processors=2,
        speed=2,
        deadline=deadline,
        probability=0.5,
        **ALL,
    )
    assert abs(found.mean_time - plain.mean()) < 4 * error
    assert abs(found.std_time - plain.std()) < 5 * error
    assert abs(found.time_quantile - deadline) < 5 * error
    assert abs(found.miss_probability - 0.5) < 4 * 0.5 / math.sqrt(len(plain))
    assert found.mean_time_error > 0


def test_a_start_overhead_alone_is_solved_exactly():
    outputs = "mean_time std_time miss_probability miss_floor time_quantile speed_needed speedup utilization"
    found = evaluate(
        series([6]),
        outputs,
        processors=1,
        start_overhead=2,
        speed=3,
        deadline=[1, 2, 8],
        probability=0.9,
        solver="exact",
    )
    assert [found.mean_time, found.std_time, found.speedup, found.utilization] == pytest.approx(
        [4, 2, 1, 0.75]
    )
    assert found.miss_probability.values == pytest.approx([1, 1, math.exp(-3)])
    assert found.miss_floor.values == pytest.approx([1, 1, math.exp(-3)])
    assert found.time_quantile == pytest.approx(2 + 2 * math.log(10))
    assert found.speed_needed.values == pytest.approx([math.inf, math.inf, math.log(10)])


def test_a_deadline_that_is_just_met_is_not_missed():
    found = evaluate(
        series([0.3]), "miss_probability", processors=1, task_cv=0, start_overhead=1e6, deadline=1e6 + 0.3
    )
    assert found.miss_probability == 0


def test_the_speed_needed_leaves_the_overheads_as_they_are():
    settings = {
        "processors": 1,
        "start_overhead": 1,
        "task_overhead": 2,
        "deadline": [2.5, 4, 15],
        "probability": 0.9,
    }
    fixed = evaluate(series([6]), "speed_needed", task_cv=0, **settings)
    assert fixed.speed_needed.values == pytest.approx([math.inf, 6, 0.5], rel=1e-9)
    drawn = evaluate(series([6]), "speed_needed", **settings).isel(deadline=[1, 2])
    assert (abs(drawn.speed_needed - np.array([6, 0.5]) * math.log(10)) < 4 * drawn.speed_needed_error).all()
    assert (drawn.speed_needed_error < 0.03 * drawn.speed_needed).all()


def test_the_speed_needed_meets_the_deadline():
    for seed in range(5):
        graph, settings = (
            with_files(random_graph(seed, 15)),
            {"processors": 2, "task_cv": 0, "deadline": 27, **ALL},
        )
        needed = evaluate(graph, "speed_needed", **settings).speed_needed.item()
        found = evaluate(graph, "miss_probability", speed=[0.999 * needed, needed], **settings)
        assert found.miss_probability.values.tolist() == [1, 0]


def test_the_speedup_is_against_one_processor_with_the_same_overheads():
    graph = with_files(random_graph(2, 15))
    found = evaluate(graph, "mean_time speedup utilization total_work", processors=[1, 3], task_cv=0, **ALL)
    times = found.mean_time.values
    assert found.speedup.values == pytest.approx(times[0] / times)
    assert found.utilization.values == pytest.approx(found.total_work.item() / times / [1, 3])


def test_overheads_may_be_swept_from_none():
    found = evaluate(
        graph_of([1, 1]), "mean_time solved_exactly", processors=2, task_overhead=[0, 2], speed=[1, 2]
    )
    assert found.solved_exactly.values.tolist() == [1, 0]
    assert found.mean_time.transpose("task_overhead", "speed").values == pytest.approx(
        np.array([[1.5, 0.75], [3.5, 2.75]]), rel=0.01
    )
    assert "mean_time_error" in found


@pytest.mark.parametrize(
    ("outputs", "settings", "said"),
    [
        ("mean_time", {"task_overhead": 1, "solver": "exact"}, "exact needs fixed durations"),
        ("miss_floor", {"launch_time": 1, "deadline": 9}, "miss_floor is no bound"),
        ("speedup_bound", {"task_overhead": 1}, "speedup_bound is no bound"),
        ("mean_time", {"bandwidth": 0}, "bandwidth"),
        ("mean_time", {"calibrated_on": {"processors": [4, 2]}}, "but processors is"),
    ],
)
def test_what_overheads_break_is_refused(outputs, settings, said):
    with pytest.raises(InputError, match=said):
        evaluate(series([1, 2]), outputs, processors=2, **settings)


def test_the_default_outputs_leave_out_what_is_refused():
    found = sojourn.evaluate("dag_execution", graph=series([1, 2]), processors=2, launch_time=1, deadline=9)
    assert "speedup" in found
    assert not {"speedup_bound", "amdahl_speedup", "speed_needed"} & set(found)


def test_a_bandwidth_without_files_is_noted():
    with pytest.warns(SojournWarning, match="bandwidth has no effect"):
        evaluate(series([1]), "mean_time", processors=1, bandwidth="1e6 / s")


def test_files_without_a_bandwidth_are_noted():
    with pytest.warns(SojournWarning, match="transfers are ignored"):
        evaluate(with_files(series([1] * 5)), "mean_time", processors=1)


@pytest.mark.parametrize(
    ("limit", "said"), [(4, "raise the speed from 1 to 6"), (2, "Faster processors cannot help")]
)
def test_advice_leaves_the_overheads_as_they_are(limit, said):
    parameters = {"graph": series([6]), "task_cv": 0, "start_overhead": 1, "task_overhead": 2}
    optimize = {"minimize": "cost", "over": {"processors": [1, 2]}, "subject_to": [f"mean_time <= {limit}"]}
    answer = " ".join(
        sojourn.run({"model": "dag_execution", "parameters": parameters, "optimize": optimize}).answer.split()
    )
    assert said in answer
    assert "on unlimited processors the mean time is 9 h" in answer


def test_a_lag_holds_no_processor_and_no_speed_shortens_it(tmp_path):
    (plan := tmp_path / "plan.csv").write_text("ID,Duration,Predecessors\n1,2 h,\n2,4 h,1FS+10 h\n3,8 h,\n")
    found = evaluate(
        plan, "mean_time total_work critical_path speedup", processors=1, speed=[1, 2], task_cv=0
    )
    assert found.mean_time.values.tolist() == [16, 13]
    assert [found.total_work, found.critical_path, found.speedup] == [14, 16, 1]


@pytest.mark.parametrize(
    ("start", "gives", "warned"), [(0, "3 h, 70% less", True), (6, "9 h, 10% less", False)]
)
def test_the_answer_holds_the_model_against_the_recorded_run(start, gives, warned):
    graph = graph_of([3, 3]) | {"recorded_time": 10, "recorded_processors": 2}
    parameters = {"graph": graph, "processors": [1, 4], "speed": 2, "task_cv": 0, "start_overhead": start}
    result = sojourn.run({"model": "dag_execution", "parameters": parameters})
    assert f"took 10 h on 2 processors. For that run the model gives {gives}." in " ".join(
        result.answer.split()
    )
    assert any("sojourn calibrate" in note for note in result.notes) == warned
