import math

import mpmath
import numpy as np
import pytest
from scipy import linalg, stats

import sojourn


def fleet(outputs, **parameters):
    return sojourn.evaluate("group_repair", outputs=outputs, **parameters)


def chain_pmf(machines, failure_rate, group_size, delivery_rate, time, states):
    generator = np.diag(failure_rate * np.arange(1.0, states), -1)
    generator += delivery_rate * np.eye(states, k=group_size)
    generator -= np.diag(generator.sum(axis=1))
    return linalg.expm(generator * time)[machines]


def random_fleet(rng):
    failure_rate = 10 ** rng.uniform(-5, 2)
    return {
        "machines": int(10 ** rng.uniform(0, 4)) - 1,
        "failure_rate": failure_rate,
        "group_size": int(10 ** rng.uniform(0, 2.2)),
        "delivery_rate": failure_rate * 10 ** rng.uniform(-2, 2),
        "time": math.inf if rng.random() < 0.25 else 10 ** rng.uniform(-4, 1) / failure_rate,
    }


@pytest.mark.parametrize(
    "case",
    [(30, 0.05, 5, 0.4, 12), (0, 1, 1, 9, 0.7), (3, 0, 7, 0.5, 4), (40, 1e-4, 9, 1, 3), (9, 2, 25, 1, 9)],
)
def test_distribution_matches_the_chain(case):
    names = ("machines", "failure_rate", "group_size", "delivery_rate", "time")
    pmf = chain_pmf(*case, states=300)
    confidences = np.array([0.001, 0.3, 0.9, 0.999999])
    found = fleet(
        ["prob_level", "prob_below", "assured"],
        level=range(300),
        probability=confidences,
        **dict(zip(names, case, strict=True)),
    )
    below = np.cumsum(pmf) - pmf
    np.testing.assert_allclose(found.prob_level, pmf, atol=1e-12)
    np.testing.assert_allclose(found.prob_below, below, atol=1e-12)
    assert list(found.assured) == [np.flatnonzero(1 - below >= c)[-1] for c in confidences]


@pytest.mark.parametrize("seed", range(25))
def test_probabilities_sum_to_one_and_have_the_moments(seed):
    case = random_fleet(np.random.default_rng(seed))
    moments = fleet(["mean_working", "var_working", "central_moment", "raw_moment"], order=range(7), **case)
    mean, deviation = float(moments.mean_working), float(moments.var_working) ** 0.5
    reach = 15 * deviation + 25 * case["group_size"]
    levels = np.arange(max(0, int(mean - reach)), int(mean + reach))
    pmf = fleet(["prob_level"], level=levels, **case).prob_level.values
    assert (pmf >= 0).all()
    assert pmf.sum() == pytest.approx(1, rel=1e-12)
    assert pmf @ levels == pytest.approx(mean, rel=1e-11)
    assert pmf @ (levels - mean) ** 2 == pytest.approx(deviation**2, rel=1e-9)
    for order in range(7):
        powers = (levels - mean) ** order
        assert abs(pmf @ powers - moments.central_moment[order]) <= 1e-9 * (pmf @ abs(powers))
        assert pmf @ levels.astype(float) ** order == pytest.approx(
            float(moments.raw_moment[order]), rel=1e-10
        )


@pytest.mark.parametrize("seed", range(10))
def test_transient_distribution_tends_to_the_stationary_one(seed):
    case = random_fleet(np.random.default_rng(seed))
    case["time"] = [45 / case["failure_rate"], math.inf]
    found = fleet(["prob_below"], level=range(0, 20_000, 7), **case).prob_below
    np.testing.assert_allclose(found.isel(time=0), found.isel(time=1), rtol=1e-9, atol=1e-280)


def test_far_tails_keep_their_relative_accuracy():
    """In pairs, the stationary count is Poisson(a) + 2·Poisson(a/2), and P(0) = e^−1200 underflows."""
    levels = [250, 700, 1600, 2500, 3400]
    found = fleet(["prob_level"], group_size=2, failure_rate=1, delivery_rate=800, level=levels)

    def poisson(k, mean):
        return mpmath.exp(-mean) * mpmath.mpf(mean) ** k / mpmath.factorial(k)

    expected = [
        float(sum(poisson(j, 400) * poisson(k - 2 * j, 800) for j in range(k // 2 + 1))) for k in levels
    ]
    assert 0 < min(expected) < 1e-200
    np.testing.assert_allclose(found.prob_level, expected, rtol=1e-11)


@pytest.mark.parametrize("machines", [1, 12, 200])
@pytest.mark.parametrize("time", [1e-9, 0.5, 3, 30])
def test_high_moments_do_not_cancel(machines, time):
    orders = [3, 20, 61]
    found = fleet(
        ["central_moment"],
        machines=machines,
        group_size=3,
        failure_rate=1,
        delivery_rate=0,
        time=time,
        order=orders,
    )
    with mpmath.workdps(60):
        p = mpmath.exp(-time)
        pmf = [mpmath.binomial(machines, k) * p**k * (1 - p) ** (machines - k) for k in range(machines + 1)]
        expected = [float(sum(mass * (k - machines * p) ** n for k, mass in enumerate(pmf))) for n in orders]
    np.testing.assert_allclose(found.central_moment, expected, rtol=1e-11)


@pytest.mark.parametrize("time", [1, 700, math.inf])
def test_a_million_machines_in_groups_of_a_thousand(time):
    case = {"machines": 10**6, "group_size": 1000, "failure_rate": 1e-3, "delivery_rate": 1, "time": time}
    levels = np.arange(700_000, 1_300_000, 1 if time == 1 else 200)
    found = fleet(["prob_level", "var_working", "central_moment"], level=levels, order=3, **case)
    pmf = found.prob_level.values * (levels[1] - levels[0])
    assert pmf.sum() == pytest.approx(1, rel=1e-10)
    assert pmf @ (levels - 1e6) ** 2 == pytest.approx(float(found.var_working), rel=1e-9)
    assert pmf @ (levels - 1e6) ** 3 == pytest.approx(float(found.central_moment), rel=1e-7)


def test_single_deliveries_converge_to_poisson():
    found = fleet(["prob_below", "assured"], group_size=1, failure_rate=1e-3, delivery_rate=5, level=4000)
    assert float(found.prob_below) == pytest.approx(stats.poisson.cdf(3999, 5000), rel=1e-10, abs=0)
    assert found.assured == stats.poisson.ppf(0.01, 5000)


@pytest.mark.parametrize(
    ("output", "changes", "message"),
    [
        ("mean_working", {"failure_rate": 0}, "no stationary state"),
        ("assured", {"group_size": 10**6}, "too large to compute"),
        ("assured", {"delivery_rate": 1e12}, "too large to compute"),
        ("raw_moment", {"order": 900}, "lower `order`"),
    ],
)
def test_questions_without_an_answer_are_explained(output, changes, message):
    case = {"machines": 10, "group_size": 5, "failure_rate": 0.01, "delivery_rate": 1} | changes
    with pytest.raises(sojourn.InputError, match=message):
        fleet([output], **case)


def test_a_finite_time_needs_the_starting_fleet():
    with pytest.raises(sojourn.InputError, match="machines"):
        fleet(["mean_working"], group_size=5, failure_rate=0.01, delivery_rate=1, time=3)
