"""Small miss probabilities against high precision. A stated error must cover the true one."""

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import sojourn
from tests.models.staged_checking.oracles import (
    FAILING,
    PAPER,
    SCHEMES,
    checkpoint_miss,
    miss_and_error,
    solve,
    transform_of,
)

pytestmark = pytest.mark.filterwarnings("error::sojourn.SojournWarning")
DEADLINE = PAPER | {"scheme": "checkpoint", "deadline": 80}


def assert_relative(point, deadlines, expected, tolerance):
    found, error = miss_and_error(deadline=deadlines, **point)
    np.testing.assert_array_less(np.abs(found - expected), error)
    np.testing.assert_array_less(error, tolerance * np.array(expected))


def best_stages(**optimize):
    optimize["over"] = {"stages": {"from": 1, "to": 200}}
    best = sojourn.run({"model": "staged_checking", "parameters": DEADLINE, "optimize": optimize}).best
    assert best.proven
    return best


def test_the_safest_number_of_stages_is_found_far_below_the_noise_floor():
    stages = np.arange(1, 201)
    repeats = np.floor(80 / (40 / stages + 0.2) + 1e-9) - stages
    expected = stats.nbinom(stages, np.exp(-2 / stages)).sf(repeats)
    found, error = miss_and_error(stages=stages, **DEADLINE)
    np.testing.assert_array_less(np.abs(found - expected), error)
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    best = best_stages(minimize="miss_probability")
    assert (best.stages, best.objective) == (92, pytest.approx(1.0817e-28, rel=1e-4, abs=0))
    assert best_stages(minimize="stages", subject_to=["miss_probability <= 1e-12"]).stages == 28


@pytest.mark.parametrize("stages", [5000, 10**6])
def test_many_stages(stages):
    point = {"scheme": "duplex", "work": 40, "stages": stages, "check_time": 0.2, "fault_rate": stages / 400}
    law = stats.nbinom(stages, np.exp(-0.2))
    repeats = np.floor(law.mean() + law.std() * np.array([6, 10, 30]))
    assert_relative(point, (stages + repeats) * (80 / stages + 0.2), law.sf(repeats), 1e-4)


@pytest.mark.parametrize(("rate", "deadlines"), [(0.02, [70, 90, 150, 400]), (1e-7, [52, 60, 90])])
def test_failures_at_any_moment(rate, deadlines):
    point = {"work": 40, "stages": 10, "check_time": 0.5, "failure_rate": rate}
    with mp.workdps(200):
        expected = [checkpoint_miss(deadline, **point) for deadline in deadlines]
    assert_relative(point | {"scheme": "checkpoint"}, deadlines, expected, 1e-3)


@pytest.mark.parametrize("law", ["gamma", "inverse_gaussian"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_random_durations_agree_with_talbots_inversion(scheme, law):
    point = FAILING | {"scheme": scheme, "work_law": law, "work_cv": 0.5, "check_cv": 1, "repair_cv": 2}
    deadlines, transform = [500, 1000] if scheme == "checkpoint" else [2000, 6000], transform_of(**point)
    with mp.workdps(60):
        expected = [float(mp.invertlaplace(lambda s: (1 - transform(s)) / s, t)) for t in deadlines]
    assert_relative(point, deadlines, expected, 1e-3)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_plan_of_equal_stages_has_the_same_tail(scheme):
    rest = {"scheme": scheme, "check_time": 0.2, "repair_time": 3, "repair_cv": 1, "deadline": 4000}
    rest |= {"reload_time": 1, "deadline": 400} if scheme == "checkpoint" else {}
    planned, error = miss_and_error(
        plan={"work": [4] * 10, "fault_rate": 0.05, "failure_rate": 0.005}, **rest
    )
    equal, _ = miss_and_error(**FAILING | rest)
    assert abs(planned - equal) < error < 1e-3 * equal < 1e-15


def test_reloads_that_fail():
    point = {"scheme": "checkpoint", "work": 2, "stages": 1, "check_time": 0, "failure_rate": 0.05}
    point |= {"reload_time": 1, "repair_time": 1, "repair_cv": 1, "work_cv": 0.5}
    transform = transform_of(**point)
    with mp.workdps(60):
        expected = float(mp.invertlaplace(lambda s: (1 - transform(s)) / s, 80, method="dehoog"))
    assert miss_and_error(deadline=80, **point)[0] == pytest.approx(expected, rel=1e-6, abs=0)


def test_a_quantile_far_in_the_tail():
    point = {"scheme": "checkpoint", "work": 40, "stages": 7, "check_time": 0, "work_cv": 0.3}
    (found,) = solve(["time_quantile"], probability=1 - 2.0**-45, **point)
    assert found == pytest.approx(stats.gamma(0.3**-2, scale=40 * 0.09).isf(2.0**-45), rel=1e-7)


def test_what_cannot_be_tilted_never_reads_0():
    plan = {"work": [stats.expon(scale=1)], "fault_rate": 0, "failure_rate": 0}
    with pytest.warns(sojourn.SojournWarning, match="too small to resolve"):
        found, error = miss_and_error(scheme="checkpoint", plan=plan, check_time=0, deadline=50)
    assert found > 0
    assert abs(found - np.exp(-50)) <= error < 1e-8
