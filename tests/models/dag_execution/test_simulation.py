"""The simulator against the exact engine, a plain scheduler and closed forms."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sojourn import InputError, SojournWarning
from sojourn_models.dag_execution import simulation
from sojourn_models.dag_execution.readers import load_graph
from tests.models.dag_execution.plain import DISCIPLINES, Scheduler, evaluate, graph_of, random_graph, series

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")

ESTIMATES = "mean_time std_time miss_probability time_quantile miss_floor speed_needed speedup utilization"


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_estimates_lie_within_their_errors_of_the_exact_values(discipline):
    design = {"processors": [2, 3], "discipline": discipline, "deadline": 12, "speed": 2, "probability": 0.9}
    graph = random_graph(3, 16, density=0.15)
    exact = evaluate(graph, ESTIMATES, solver="exact", **design)
    sampled = evaluate(graph, ESTIMATES, solver="simulate", runs=100_000, **design)
    for name in ESTIMATES.split():
        error = sampled[f"{name}_error"]
        assert (abs(sampled[name] - exact[name]) < 4 * error).all(), name
        assert (error < 0.02 * exact[name]).all(), name


@pytest.mark.parametrize("discipline", sorted(set(DISCIPLINES) - {"random"}))
def test_fixed_durations_match_a_plain_scheduler_ties_included(discipline):
    for seed in range(6):
        graph, counts = random_graph(seed, 80, density=0.03), [1, 2, 3, 7, 79, 80]
        expected = [Scheduler(graph, count, discipline).fixed_time() / 10 for count in counts]
        # Tenths have no exact sums, so rounding would break the ties.
        tenths = {"tasks": [task | {"duration": task["duration"] / 10} for task in graph["tasks"]]}
        found = evaluate(
            tenths, "mean_time solved_exactly", processors=counts, discipline=discipline, task_cv=0
        )
        assert_allclose(found.mean_time, expected, rtol=1e-12)
        assert found.solved_exactly.all()


def test_priorities_hold_among_thousands_of_ready_tasks():
    durations = np.random.default_rng(0).integers(1, 1000, 9000).tolist()
    loads = [0] * 5
    for duration in sorted(durations):
        loads[loads.index(min(loads))] += duration
    found = evaluate(graph_of(durations), "mean_time", processors=5, discipline="shortest", task_cv=0)
    assert found.mean_time == max(loads)


def test_fixed_durations_meet_or_miss_for_certain():
    found = evaluate(
        series([0.1, 0.2]), "miss_probability std_time", processors=1, task_cv=0, deadline=[0.29, 0.3]
    )
    assert found.miss_probability.values.tolist() == [1, 0]
    assert found.std_time == 0


def test_a_task_keeps_its_own_cv():
    graph = series([3, 4, 5])
    graph["tasks"][0]["cv"], graph["tasks"][1]["cv"] = 0, 2
    found = evaluate(graph, "mean_time std_time solved_exactly", processors=2, task_cv=0.4, runs=100_000)
    assert abs(found.mean_time - 12) < 4 * found.mean_time_error
    assert abs(found.std_time - math.hypot(8, 2)) < 4 * found.std_time_error
    assert not found.solved_exactly
    with pytest.raises(InputError, match="exponential"):
        evaluate(graph, "mean_time", processors=2, solver="exact")


def test_all_designs_see_the_same_durations():
    graph = random_graph(0, 30)
    alone = [evaluate(graph, "mean_time", processors=1, discipline=each, task_cv=0.5) for each in DISCIPLINES]
    assert_allclose([found.mean_time for found in alone], alone[0].mean_time, rtol=1e-12)
    ample = evaluate(graph, "mean_time", processors=[25, math.inf], task_cv=0.5).mean_time
    assert_allclose(ample[0], ample[1], rtol=1e-12)


def test_numbers_depend_on_the_seed_alone(monkeypatch):
    graph, design = random_graph(0, 30), {"solver": "simulate", "discipline": "random", "runs": 500}
    together = evaluate(graph, "mean_time", processors=[2, 3], seed=[0, 1], **design).mean_time
    monkeypatch.setattr(simulation, "_WORK_PER_CALL", 5000)
    alone = evaluate(graph, "mean_time", processors=3, seed=1, **design).mean_time
    assert together.sel(processors=3, seed=1) == alone != together.sel(processors=3, seed=0)


def test_no_miss_gives_a_bound():
    with pytest.warns(SojournWarning, match="0 but not certain"):
        found = evaluate(
            series([1]), "miss_probability", processors=1, deadline=99, solver="simulate", runs=1000
        )
    assert (found.miss_probability, found.miss_probability_error) == (0, 0.003)


def test_how_often_tasks_are_critical():
    race = load_graph(graph_of([1, 3, 2], lambda task: [0, 1] if task == 2 else []), "h")
    assert_allclose(simulation.criticality_indices(race, np.ones(3), 40_000, 0), [0.25, 0.75, 1], atol=0.01)
    tie = load_graph(graph_of([0.3, 0.2, 0.1, 0.25], lambda task: [2] if task == 1 else []), "h")
    assert_array_equal(simulation.criticality_indices(tie, np.zeros(4), 2, 0), [1, 1, 1, 0])
