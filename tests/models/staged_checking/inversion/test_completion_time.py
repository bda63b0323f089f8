"""Miss probabilities and quantiles against exact sums. A stated error must cover the true one."""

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
    vote_miss,
)

QUANTILE = ["time_quantile", "time_quantile_error"]
pytestmark = pytest.mark.filterwarnings("error::sojourn.SojournWarning")


def assert_good(point, deadlines, expected, tolerance=1e-6):
    found, error = miss_and_error(deadline=deadlines, **point)
    np.testing.assert_array_less(np.abs(found - expected), error + 1e-13)
    np.testing.assert_array_less(error, tolerance)


@pytest.mark.parametrize(
    "change", [{}, {"failure_rate": 0}, {"stages": 23}, {"stages": 1}, {"repair_time": 0}], ids=str
)
def test_fixed_durations_are_exact_on_and_between_atoms(change):
    point = FAILING | change
    stages, length = point["stages"], 120 / point["stages"] + 0.2
    atoms = np.array([stages * length, (stages + 1) * length, (stages + 2) * length + 3.0])
    deadlines = [0, *atoms, *(atoms - 1e-8), 150, 300, 700]
    assert_good(point, deadlines, [vote_miss(deadline, **point) for deadline in deadlines], 1e-9)


@pytest.mark.parametrize(
    "change",
    [
        {"repair_time": np.pi},
        {"repair_cv": 1},
        {"repair_cv": 2},
        {"repair_cv": 1e-6},
        {"check_cv": 1},
        {"check_cv": 1e-2},
        {"check_cv": 1e-6},
    ],
    ids=str,
)
def test_mixed_nearly_fixed_and_unrelated_durations(change):
    point, deadlines = FAILING | change, [123, 150, 201, 300, 700]
    assert_good(point, deadlines, [vote_miss(deadline, **point) for deadline in deadlines])


def test_a_nearly_fixed_distribution_is_resolved_inside_its_first_peak():
    point, deadlines = FAILING | {"check_cv": 1e-4}, 122 + np.array([-1e-4, 0, 5e-5])
    assert_good(point, deadlines, [vote_miss(deadline, **point) for deadline in deadlines])


def test_what_cannot_be_resolved_carries_its_error():
    # The deadline lies within a peak 1e-8 wide.
    point, deadline = FAILING | {"check_cv": 1e-8}, 134.2 + 1e-8
    with pytest.warns(sojourn.SojournWarning, match="could not be resolved"):
        found, error = miss_and_error(deadline=deadline, **point)
    assert 1e-3 < abs(found - vote_miss(deadline, **point)) < error < 0.5


@pytest.mark.parametrize(
    ("point", "deadlines"),
    [
        ({"work": 40, "stages": 10, "check_time": 0.5, "failure_rate": 0.02}, [45, 45.01, 47, 49.5, 60, 90]),
        ({"work": 720, "stages": 337, "check_time": 1 / 12, "failure_rate": 0.0347}, [765, 780, 800, 825]),
        ({"work": 720, "stages": 1457, "check_time": 1 / 12, "failure_rate": 0.5547}, [990]),
    ],
)
def test_checkpoints_from_ten_stages_to_a_training_job(point, deadlines):
    with mp.workdps(500):
        expected = [checkpoint_miss(deadline, **point) for deadline in deadlines]
    assert_good(point | {"scheme": "checkpoint"}, deadlines, expected)


def test_duplex_with_free_checks_is_one_long_stage():
    point, deadlines = {"work": 40, "stages": 7, "check_time": 0, "failure_rate": 0.01}, [80, 100, 170, 500]
    with mp.workdps(50):
        expected = [checkpoint_miss(deadline, 80, 1, 0, 0.01) for deadline in deadlines]
    assert_good(point | {"scheme": "duplex"}, deadlines, expected)


@pytest.mark.parametrize("law", ["gamma", "inverse_gaussian"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_random_durations_agree_with_talbots_inversion(scheme, law):
    point = FAILING | {"scheme": scheme, "work_law": law, "work_cv": 0.5, "check_cv": 1, "repair_cv": 2}
    deadlines, transform = [60, 200, 600], transform_of(**point)
    with mp.workdps(30):
        expected = [float(mp.invertlaplace(lambda s: (1 - transform(s)) / s, t)) for t in deadlines]
    assert_good(point, deadlines, expected, 1e-9)


@pytest.mark.parametrize("stages", [10, 5000, 10**6])
def test_silent_faults_alone_give_a_negative_binomial(stages):
    point = {"scheme": "duplex", "work": 40, "stages": stages, "check_time": 0.2, "fault_rate": stages / 400}
    length, repeats = 80 / stages + 0.2, stats.nbinom(stages, np.exp(-0.2))
    probabilities = [0.001, 0.5, 0.99, 0.99999]
    times = (stages + repeats.ppf(probabilities)) * length
    assert_good(point, times, repeats.sf(repeats.ppf(probabilities)))
    np.testing.assert_allclose(solve(QUANTILE, probability=probabilities, **point)[0], times, rtol=1e-14)


@pytest.mark.parametrize("cv", [1e-4, 0.3, 3])
def test_quantiles_of_a_fault_free_job_are_those_of_its_work(cv):
    probabilities = [0.1, 0.5, 0.999999]
    point = {"scheme": "checkpoint", "work": 40, "stages": 7, "check_time": 0, "work_cv": cv}
    found, error = solve(QUANTILE, probability=probabilities, **point)
    expected = stats.gamma(cv**-2, scale=40 * cv**2).ppf(probabilities)
    np.testing.assert_array_less(np.abs(found - expected), error + 1e-11 * expected)
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_quantile_is_the_least_deadline_that_is_met(scheme):
    point, probabilities = FAILING | {"scheme": scheme}, np.array([0.05, 0.5, 0.9, 0.999])
    times, _ = solve(QUANTILE, probability=probabilities, **point)
    for time, probability in zip(times, probabilities, strict=True):
        (before, at), _ = miss_and_error(deadline=[time * (1 - 1e-4), time], **point)
        assert at - 1e-6 < 1 - probability < before


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_job_that_seldom_passes_takes_an_exponential_time(scheme):
    point = PAPER | {"scheme": scheme, "stages": 1, "failure_rate": 1.5}
    point |= {"reload_time": 20} if scheme == "checkpoint" else {}
    mean, median = solve(["mean_time", "time_quantile"], probability=0.5, **point)
    assert mean > 1e30
    assert median == pytest.approx(mean * np.log(2), rel=1e-6)
    assert_good(point, [1000, float(mean)], [1, np.exp(-1)])
    point["failure_rate"] = 100
    assert solve(["miss_probability", "time_quantile"], deadline=1e6, **point) == [1, np.inf]


def test_a_deterministic_job_has_one_time():
    point = {"work": 40, "stages": 23, "check_time": 0.2}
    assert_good(point, [124.5999, 124.6, 1e300], [1, 0, 0])
    assert solve(QUANTILE, **point) == pytest.approx([124.6, 0], abs=1e-12)


def test_a_deadline_does_not_depend_on_its_neighbours():
    point, deadlines = FAILING | {"scheme": "duplex"}, np.linspace(85, 900, 40)
    together, _ = miss_and_error(deadline=deadlines, **point)
    assert [miss_and_error(deadline=deadlines[i], **point)[0] for i in (0, 7, 39)] == list(
        together[[0, 7, 39]]
    )


@pytest.mark.parametrize(
    ("output", "question"), [("miss_probability", "deadline"), ("time_quantile", "probability")]
)
def test_bounds_rule_out_no_optimum(output, question):
    point = PAPER | {"work_cv": 0.02, question: {"deadline": 135, "probability": 0.9}[question]}
    optimize = {"minimize": output, "over": {"stages": {"from": 1, "to": 80}}, "method": "grid"}
    best = sojourn.run({"model": "staged_checking", "parameters": point, "optimize": optimize}).best
    (values,) = solve([output], stages=range(1, 81), **point)
    assert best.stages == values.argmin() + 1
    assert best.proven
