"""The simulator: against the exact solver and a plain simulator, and the honesty of its errors."""

import math
import random

import numpy as np
import pytest
from scipy import stats

import sojourn
from tests.models.training_job.oracles import MEASURES, SHARES, SMALL, plain_run, random_job

pytestmark = pytest.mark.filterwarnings("ignore:The simulation saw too few")
TIMES = ["mean_time", "time_quantile", "miss_probability"]


def solve(outputs, **parameters):
    return sojourn.evaluate("training_job", outputs=outputs, **parameters)


@pytest.mark.parametrize("seed", range(25))
def test_it_agrees_with_the_exact_solver(seed):
    job = random_job(seed)
    exact, found = solve(MEASURES, **job), solve(MEASURES, **job, solver="simulate", seed=seed)
    for name in MEASURES:
        assert abs(found[name] - exact[name]) <= 4 * found[f"{name}_error"], name
        assert (found[f"{name}_error"] > 0) == (exact[name] > 0), name
    assert found.goodput_error < 0.003


@pytest.mark.parametrize("seed", range(12))
def test_an_elastic_job_agrees_with_a_plain_simulator(seed):
    job, draw = random_job(seed, elastic=True), random.Random(seed)
    found = solve([*SHARES, "mean_time"], **job, work=7.3)
    assert sum(found[name].item() for name in SHARES) == pytest.approx(1, rel=1e-9)
    goodputs = [done / time for time, done in (plain_run(job, draw, horizon=1500) for _ in range(20))]
    assert abs(found.goodput - np.mean(goodputs)) < 4 * math.hypot(found.goodput_error, stats.sem(goodputs))
    times = [plain_run(job, draw, work=7.3)[0] for _ in range(1500)]
    assert abs(found.mean_time - np.mean(times)) < 4 * math.hypot(found.mean_time_error, stats.sem(times))


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"spares": 16},
        {"spares": 20, "devices": 1, "failure_rate": 0.0015},
        {"spares": 30, "burst": 4, "devices": 4},
        {"checkpoint_interval": 80},
        {"failure_rate": 1e-7},
        {"spares": 10, "devices": 1, "failure_rate": 0.0025},
    ],
    ids=["plain", "rare waits", "saturated", "bursts", "rare checkpoints", "rare failures", "seldom runs"],
)
def test_two_standard_errors_cover_the_exact_value(change):
    exact = solve(MEASURES, **SMALL | change)
    found = solve(MEASURES, **SMALL | change, solver="simulate", runs=1000, seed=range(200))
    for name in MEASURES:
        assert (abs(found[name] - exact[name]) <= 2 * found[f"{name}_error"]).mean() >= 0.91, name
    scores = (found.mean_failed - exact.mean_failed) / found.mean_failed_error
    assert scores.std() > 0.6, "the errors are far too wide"


@pytest.mark.parametrize("rate", [0.002, 1e-6])
def test_two_standard_errors_cover_the_mean_time(rate):
    job = SMALL | {"spares": 60, "devices": math.inf, "failure_rate": rate}
    found = solve(["mean_time"], **job, work=20, runs=500, seed=range(200))
    exact = 20 / solve(["goodput"], **job).goodput
    assert (abs(found.mean_time - exact) <= 2 * found.mean_time_error).mean() >= 0.91
    assert (found.mean_time_error > 0).all()


def test_it_says_when_it_saw_too_few_waits():
    study = {"model": "training_job", "parameters": SMALL | {"spares": 26, "solver": "simulate"}}
    assert any("share_waiting_error" in note for note in sojourn.run(study).notes)


@pytest.mark.parametrize(("rollback", "expected"), [(True, 5 + 5 * 0.1 + 0.3), (False, 5 + 5 * 0.1)])
def test_without_interruptions_the_time_is_the_work_its_saves_and_one_delay(rollback, expected):
    job = SMALL | {"failure_rate": 0, "slowdown": 0.1, "checkpoint_delay": 0.3, "rollback": rollback}
    found = solve(TIMES, **job, work=4.5, deadline=[expected - 0.01, expected])
    assert (found.mean_time.item(), found.mean_time_error) == (pytest.approx(expected, rel=1e-14), 0)
    assert found.miss_probability.values.tolist() == [1, 0]


@pytest.mark.filterwarnings("ignore:The job can almost never finish")
@pytest.mark.parametrize(
    "change",
    [
        {"checkpoint_interval": 1000},
        {"devices": 1, "repair_rate": 1e-4},
        {"replica_size": 20, "checkpoint_time": 900},
    ],
)
def test_a_job_that_can_almost_never_finish_takes_an_infinite_time(change):
    found = solve(["goodput", *TIMES], **SMALL | change, work=5000, deadline=[1e4, 1e12])
    assert found.goodput < 1e-9
    assert (found.mean_time, found.time_quantile) == (math.inf, math.inf)
    assert found.miss_probability.values.tolist() == [1, 1]


@pytest.mark.filterwarnings("ignore:The job can almost never finish")
def test_a_job_that_cannot_restart_may_still_finish_at_its_first_try():
    found = solve(TIMES, **SMALL | {"restart_time": 500}, work=2, deadline=3, probability=0.5)
    assert found.time_quantile.item() == pytest.approx(2.2)
    assert abs(found.miss_probability + math.expm1(-0.12 * 2.2)) < 4 * found.miss_probability_error < 0.02


def test_work_that_is_merely_long_is_refused_and_not_called_infinite():
    with pytest.raises(sojourn.InputError, match="work / goodput"):
        solve(["mean_time"], **SMALL, work=1e12)


@pytest.mark.parametrize("seed", range(4))
def test_the_unit_of_time_changes_no_answer(seed):
    job = random_job(seed, elastic=True) | {"work": 6, "deadline": 12}
    for name, value in job.items():
        if name.endswith(("_rate", "_time", "_interval", "_delay", "work", "deadline")):
            job[name] = f"{value!r} {'per h' if name.endswith('_rate') else 'h'}"
    hours, seconds = (solve([*SHARES, *TIMES], **job, time_unit=unit) for unit in ("h", "s"))
    for name in hours.data_vars:
        scale = 3600 if name.startswith(("mean_time", "time_")) else 1
        np.testing.assert_allclose(seconds[name], hours[name] * scale, rtol=1e-6, err_msg=name)


def test_the_answer_for_finite_work_says_when_it_ends():
    job = {"job_machines": 4, "failure_rate": 0, "mttr": 1, "checkpoint_time": 0.5, "restart_time": 1}
    study = {"model": "training_job", "parameters": job | {"checkpoint_interval": 2, "work": 10}}
    assert "a mean completion time of 12.5 h" in sojourn.run(study).answer
