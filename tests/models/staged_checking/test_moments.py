"""Means, deviations and optima, against the paper's transforms in high precision."""

import mpmath as mp
import numpy as np
import pytest
from scipy.special import lambertw

import sojourn
from tests.conftest import ROOT
from tests.models.staged_checking.oracles import (
    FAILING,
    PAPER,
    SCHEMES,
    mean_and_std,
    solve,
    transform_of,
)

MOMENTS = ["mean_time", "std_time"]
pytestmark = pytest.mark.filterwarnings("ignore:reload_time counts")


def spread(random, low, high):
    """0, or a number spread evenly in its logarithm."""
    return float(np.exp(random.uniform(np.log(low), np.log(high)))) if random.random() < 0.75 else 0.0


@pytest.mark.parametrize("law", ["gamma", "inverse_gaussian"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_moments_hold_from_no_faults_to_many(scheme, law):
    random = np.random.default_rng(0)
    for _ in range(30):
        point = {
            "scheme": scheme,
            "work_law": law,
            "work": random.uniform(1, 60),
            "stages": int(random.integers(1, 20)),
            **{
                name: spread(random, random.choice([1e-16, 1e-3]), 0.1)
                for name in ("fault_rate", "failure_rate")
            },
            **{name: spread(random, 0.01, 10) for name in ("check_time", "repair_time", "reload_time")},
            **{
                name: spread(random, random.choice([1e-8, 0.1]), 5)
                for name in ("work_cv", "check_cv", "repair_cv")
            },
        }
        with mp.workdps(300):
            expected = mean_and_std(transform_of(**point))
        np.testing.assert_allclose(
            solve(MOMENTS, **point), expected, rtol=1e-11, atol=1e-50, err_msg=str(point)
        )


@pytest.mark.parametrize("scheme", ["vote", "duplex"])
def test_a_trillion_stages_tend_to_one_unbroken_run(scheme):
    # With free checks and no silent faults, the job is a single stage that restarts.
    length, beta = {"vote": 120, "duplex": 80}[scheme], 0.01
    mean, deviation = solve(MOMENTS, scheme=scheme, work=40, stages=10**12, check_time=0, failure_rate=beta)
    growth = np.exp(beta * length)
    assert mean == pytest.approx((growth - 1) / beta, rel=1e-10)
    assert deviation == pytest.approx(np.sqrt(growth**2 - 1 - 2 * beta * length * growth) / beta, rel=1e-10)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_overflow_is_infinity_and_never_nan(scheme):
    extremes = [0, 1e-300, 1e-9, 1, 1e9, 1e150]
    found = sojourn.evaluate(
        "staged_checking",
        scheme=scheme,
        work=extremes[1:],
        stages=[1, 2, 10**12],
        fault_rate=extremes,
        failure_rate=extremes,
        check_time=[0, 1],
        reload_time=[0, 1e3],
        repair_time=1,
        work_cv=[0, 30],
        outputs=[*MOMENTS, "efficiency"],
    )
    assert not found.to_dataarray().isnull().any()
    overflowed = np.isinf(found.mean_time.values)
    assert 0 < overflowed.mean() < 1
    assert np.isinf(found.std_time.values[overflowed]).all()
    assert (found.efficiency.values[overflowed] == 0).all()
    assert np.isfinite(found.std_time.values[found.mean_time.values < 1e290]).all()


def best_stages(parameters, most, method, objective="mean_time"):
    optimize = {"minimize": objective, "over": {"stages": {"from": 1, "to": most}}, "method": method}
    study = {"model": "staged_checking", "parameters": parameters, "optimize": optimize | {"trials": 30}}
    return sojourn.run(study).best


def test_the_papers_example_is_least_at_23_stages():
    searched, enumerated = (
        sojourn.run(ROOT / "studies/paper_stages.yaml").best,
        best_stages(PAPER, 200, "grid"),
    )
    for best in (searched, enumerated):
        assert best.stages == 23
        assert best.mean_time == pytest.approx(127.098, abs=5e-4)
    assert enumerated.proven


@pytest.mark.parametrize("method", ["grid", "optuna"])
def test_a_search_steps_past_overflowing_means(method):
    point = PAPER | {"fault_rate": 2000}
    (means,) = solve(["mean_time"], stages=range(1, 1001), **point)
    assert np.isinf(means[:200]).all()
    assert best_stages(point, 200_000, method).stages == pytest.approx(40 * 2000 / 0.73, rel=0.1)


@pytest.mark.parametrize("machines", [1, 128, 2048, 16384])
def test_the_best_checkpoint_count_is_next_to_the_lambert_optimum(machines):
    rate, check = 6.5e-3 / 24, 1 / 12
    point = {"scheme": "checkpoint", "work": 720, "check_time": check, "reload_time": 0.1, "repair_time": 0.5}
    best = best_stages(point | {"failure_rate": rate, "machines": machines}, 10_000, "grid")
    beta = rate * machines
    optimum = 720 * beta / (1 + lambertw(-np.exp(-beta * check - 1)).real)
    assert best.stages in (np.floor(optimum), np.ceil(optimum))


def test_young_and_daly_follow_their_formulas():
    point = {"scheme": "checkpoint", "work": 720, "check_time": 0.5, "reload_time": 0.2}
    mtbf, intervals = 25, {"young": 5, "daly": 5 * (1 + 0.1 / 3 + 0.01 / 9) - 0.5}
    for rule, interval in intervals.items():
        names = [f"{rule}_{what}" for what in ("interval", "stages", "efficiency")]
        (efficiency,) = solve(["efficiency"], stages=round(720 / interval), mtbf=mtbf, **point)
        np.testing.assert_allclose(solve(names, mtbf=mtbf, **point), [interval, 720 / interval, efficiency])
    assert solve(["daly_interval"], mtbf=0.2, **point) == [0.2]
    assert solve(["young_interval", "daly_stages"], **point) == [np.inf, 1]


def test_voting_pays_only_at_high_fault_rates():
    best = sojourn.run(ROOT / "studies/when_voting_pays.yaml").best
    assert list(best.scheme.values) == [
        "duplex" if rate < 0.85 else "vote" for rate in best.fault_rate.values
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"stages": 0}, "stages.*at least 1"),
        ({"check_time": -1}, "check_time.*at least 0"),
        ({"work": "-3 h"}, "work.*above 0"),
        ({"stages": None}, "mean_time needs a value for stages"),
        ({"outputs": ["young_stages"]}, "set scheme to checkpoint"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    parameters = {name: value for name, value in (FAILING | change).items() if value is not None}
    with pytest.raises(sojourn.InputError, match=message):
        sojourn.evaluate("staged_checking", **parameters)
