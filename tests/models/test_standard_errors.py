"""Over 200 seeds, ±2 standard errors cover the exact value 90% of the time, or a note says they may not."""

import math
import warnings

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import sojourn
from tests.models.dag_execution.plain import graph_of, random_graph, series

TIMES = ["mean_time", "std_time", "miss_probability", "time_quantile"]
COUNTS = ["mean_failed", "var_failed", "mean_busy", "spares", "prob_exceed"]
JOB = {"work": 40, "stages": 20, "check_time": 0.2}
RARE_JOB = JOB | {"fault_rate": 1e-4, "failure_rate": 5e-7, "repair_time": 500}
FLEET = {"machines": 30, "devices": 2, "repair_rate": 0.8, "level": [1, 5, 12, 20]}


def simulate(model, outputs, **point):
    """The result, and the outputs whose errors its notes doubt."""
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        found = sojourn.evaluate(model, outputs=outputs, solver="simulate", **point)
    doubts = " ".join(str(note.message) for note in notes if "cannot be trusted" in str(note.message))
    return found, {name for name in outputs if f"{name}_error" in doubts or "beyond a quantile" in doubts}


def assert_honest(model, outputs, exact=None, runs=1000, seeds=200, **point):
    """Returns the share of seeds with a doubt."""
    if exact is None:
        exact = sojourn.evaluate(model, outputs=outputs, **point)
    honest, doubted = {name: [] for name in outputs}, 0
    for seed in range(seeds):
        found, doubts = simulate(model, outputs, runs=runs, seed=seed, **point)
        doubted += bool(doubts)
        for name in outputs:
            value, error = found[name].values, found[f"{name}_error"].values
            assert (error > 0).all(), (name, seed)
            honest[name].append((abs(value - np.asarray(exact[name])) <= 2 * error) | (name in doubts))
    for name in outputs:
        assert np.mean(honest[name], axis=0).min() >= 0.9, name
    return doubted / seeds


def test_a_job_with_rare_failures_says_that_it_saw_too_few():
    exact = sojourn.evaluate("staged_checking", outputs=TIMES, deadline=130, **RARE_JOB)
    assert (exact.mean_time, exact.std_time) == pytest.approx((124.034, 4.386), abs=5e-4)
    assert assert_honest("staged_checking", TIMES, exact, runs=10_000, deadline=130, **RARE_JOB) == 1


@pytest.mark.parametrize(
    "point",
    [
        {
            "scheme": "checkpoint",
            "fault_rate": 0.05,
            "failure_rate": 2e-5,
            "repair_time": 100,
            "repair_cv": 1,
        },
        {"scheme": "checkpoint", "failure_rate": 8e-4},
        {"scheme": "duplex", "work_cv": 5},
    ],
    ids=["rare_among_common", "thirty_events", "heavy_tail"],
)
def test_staged_jobs_with_rare_events(point):
    assert_honest("staged_checking", TIMES, deadline=100, **JOB, **point)


@pytest.mark.parametrize("cv", [2, 10, 100])
def test_tasks_with_heavy_tails(cv):
    law = stats.gamma(3 / cv**2, scale=cv**2)
    exact = dict(zip(TIMES, (3, law.std(), law.sf(9), law.ppf(0.99)), strict=True))
    assert_honest(
        "dag_execution", TIMES, exact, graph=series([1, 1, 1]), task_cv=cv, processors=2, deadline=9
    )


def test_a_task_that_is_seldom_critical():
    graph, late = graph_of([10, 1.2]), math.exp(-10 / 1.2)
    graph["tasks"][0]["cv"] = 0.001
    exact = {"mean_time": 10 + 1.2 * late, "std_time": math.sqrt(1e-4 + 2 * 1.44 * late)}
    assert_honest("dag_execution", TIMES[:2], exact, runs=10_000, graph=graph, processors=2)


@pytest.mark.parametrize(
    "point",
    [
        {"failure_rate": 0.03, "runs": 64},
        {"failure_rate": 0.11},
        {"failure_rate": 1e-6},
        {"failure_rate": 1e-7, "time": 10},
        {"failure_rate": 6e-4, "time": 10},
        {"failure_rate": 1e-4, "machines": 1000, "burst": 500, "failed_at_start": 4, "time": 2},
    ],
    ids=["short", "saturated", "no_waiting", "no_failure", "few_failures", "rare_bursts"],
)
def test_fleets_with_rare_events(point):
    assert_honest("repair_modes", COUNTS + ["mean_downtime"] * ("time" not in point), **FLEET | point)


@pytest.mark.parametrize(("rate", "burst"), [(8e-4, 1), (1.5e-3, 1), (1e-4, 200)])
def test_recovery_times(rate, burst):
    fleet = FLEET | {"machines": 1000, "failure_rate": rate, "burst": burst, "failed_at_start": 3}
    assert_honest("repair_modes", ["recovery_time"], **fleet)


def takacs_mean_failed(machines, rate, cv):
    """With one device, and gamma repairs of mean 1."""
    with mp.workdps(60):
        odds = [(1 + mp.mpf(rate) * n * cv**2) ** (mp.mpf(1) / cv**2) - 1 for n in range(1, machines)]
        total = sum(math.comb(machines - 1, n) * mp.fprod(odds[:n]) for n in range(machines))
        return float(machines - (1 - 1 / (1 + machines * rate * total)) / rate)


def test_a_stationary_run_waits_for_the_long_repairs():
    fleet = {"machines": 50, "devices": 1, "repair_rate": 1}
    found, _ = simulate("repair_modes", ["mean_failed"], failure_rate=1e-6, repair_cv=100, seed=66, **fleet)
    exact = takacs_mean_failed(50, 1e-6, 100)
    assert exact == pytest.approx(6.2e-5, rel=0.01)
    assert abs(found.mean_failed - exact) < 2 * found.mean_failed_error < 0.5 * exact
    exact = {"mean_failed": takacs_mean_failed(50, 5e-3, 4)}
    assert (
        assert_honest("repair_modes", ["mean_failed"], exact, failure_rate=5e-3, repair_cv=4, **fleet) < 0.2
    )


@pytest.mark.filterwarnings("error::sojourn.SojournWarning")
@pytest.mark.parametrize(
    ("model", "point"),
    [
        ("staged_checking", JOB | {"fault_rate": 0.05, "deadline": 135, "probability": 0.9}),
        ("staged_checking", JOB | {"scheme": "duplex", "failure_rate": 0.005, "repair_time": 3}),
        ("dag_execution", {"graph": random_graph(3, 12), "processors": 3}),
        ("repair_modes", FLEET | {"failure_rate": [0.001, 0.03, 0.5], "time": [5, math.inf]}),
        ("repair_modes", FLEET | {"failure_rate": 0.02, "repair_cv": 2, "burst": 2, "switch_rate": 2}),
    ],
)
def test_a_well_sampled_point_gets_no_note(model, point):
    outputs = [*COUNTS, "mean_switching", "mean_downtime"] if model == "repair_modes" else TIMES[:2]
    found = sojourn.evaluate(model, outputs=outputs, solver="simulate", seed=range(10), **point)
    assert np.isfinite(found[outputs[0]]).all()


@pytest.mark.filterwarnings("error::sojourn.SojournWarning")
@pytest.mark.parametrize(
    ("model", "outputs", "point"),
    [
        ("staged_checking", TIMES, JOB | {"deadline": [100, 124]}),
        ("dag_execution", TIMES, {"graph": series([1, 2]), "processors": 1, "task_cv": 0, "deadline": 3}),
        (
            "dag_execution",
            TIMES,
            {
                "graph": graph_of([2] * 5),
                "processors": 2,
                "task_cv": 0,
                "discipline": "random",
                "deadline": 6,
            },
        ),
        ("repair_modes", COUNTS, FLEET | {"failure_rate": 0}),
        (
            "repair_modes",
            COUNTS,
            FLEET | {"failure_rate": 1, "repair_cv": 100, "failed_at_start": 5, "time": 0},
        ),
    ],
)
def test_what_is_not_random_has_no_error(model, outputs, point):
    found = sojourn.evaluate(model, outputs=outputs, solver="simulate", runs=100, **point)
    for name in outputs:
        assert not found[f"{name}_error"].any(), name
