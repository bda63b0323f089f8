import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sojourn
from sojourn_models.numerics.markov import birth_death, transient
from tests.models.fleet.dense import Dense, Fleet, assert_matches_dense, log_uniform, random_fleet


@pytest.mark.parametrize("seed", range(48))
def test_distribution_matches_a_dense_solve(seed):
    fleet, rng = random_fleet(seed, 120, bursts=seed % 4 == 0), np.random.default_rng([seed, 1])
    times = [
        log_uniform(rng, 1e-6, 1e7) / fleet.repair_rate,
        0.0,
        log_uniform(rng, 0.1, 1000) / fleet.repair_rate,
        log_uniform(rng, 0.1, 30) / (fleet.repair_rate + fleet.failure_rate),
    ]
    assert_matches_dense(fleet, times, order=12 if seed % 5 == 0 else 3)


def test_times_within_implicit_steps_at_the_saturation_point():
    assert_matches_dense(
        Fleet(300, 1, 1 / 300, 1, failed_at_start=250), [350, 351, 352, 700, 705, 1500, 1501, 4000]
    )


@pytest.mark.parametrize(
    ("fleet", "time", "binomial"),
    [
        (Fleet(10**5, 10**5, 1, 1), 2, stats.binom(10**5, -math.expm1(-4) / 2)),
        (Fleet(10**5, 10**5, 0, 1, failed_at_start=10**5), 5, stats.binom(10**5, math.exp(-5))),
        (Fleet(10**7, 10**7, 1e-4, 1), 3, stats.binom(10**7, -math.expm1(-3.0003) / 10_001)),
        (Fleet(300, 300, 0, 1, failed_at_start=300), 200, stats.binom(300, math.exp(-200))),
    ],
    ids=["rising front", "falling front", "ten million", "decayed mean"],
)
def test_independent_machines_are_binomial(fleet, time, binomial):
    levels = np.unique(binomial.ppf([1e-8, 0.1, 0.5, 0.9, 1 - 1e-8]))
    found = fleet.evaluate("mean_failed", "var_failed", "prob_exceed", time=time, level=list(levels))
    assert_allclose([found.mean_failed, found.var_failed], binomial.stats(), rtol=1e-9)
    assert_allclose(found.prob_exceed, binomial.sf(levels), atol=1e-11)


def test_mean_of_a_front_that_has_almost_reached_zero():
    times, repairs = np.array([3300, 3800, 4500, 5200, 1e6]), np.arange(3000)
    found = Fleet(3000, 1, 0, 1, failed_at_start=3000).evaluate("mean_failed", time=times)
    assert_allclose(
        found.mean_failed, stats.poisson.pmf(repairs, times[:, None]) @ (3000 - repairs), rtol=1e-9
    )


@pytest.mark.parametrize("seed", range(12))
def test_distribution_tends_to_the_stationary_one(seed):
    fleet = random_fleet(seed, 3000, bursts=seed % 2)
    found = fleet.evaluate(
        "prob_level", "mean_failed", time=[math.inf, 1e200], level=range(fleet.machines + 1)
    )
    late, stationary = found.isel(time=1), found.isel(time=0)
    assert late.prob_level.min() >= 0
    assert_allclose(late.prob_level.sum(), 1, rtol=1e-12)
    assert_allclose(late.prob_level, stationary.prob_level, atol=1e-11)
    assert_allclose(late.mean_failed, stationary.mean_failed, rtol=1e-9)


def test_only_the_times_past_the_limit_fail(monkeypatch):
    monkeypatch.setattr(transient, "MAX_WORK", 1e6)
    fleet = Fleet(10**5, 10**5, 1, 1)
    with pytest.warns(sojourn.SojournWarning, match="try a shorter time"):
        found = fleet.evaluate("mean_failed", time=[1, 1e-4, math.inf])
    assert_allclose(found.mean_failed, [np.nan, -5e4 * math.expm1(-2e-4), 5e4], rtol=1e-9)


def test_prices_do_not_repeat_a_solve(monkeypatch):
    solves, solve = [], birth_death.solve
    monkeypatch.setattr(
        birth_death, "solve", lambda times, **more: solves.extend(times) or solve(times, **more)
    )
    fleet, prices = Fleet(60, 2, 0.024, 0.7), np.arange(1.0, 201)
    found = fleet.evaluate("loss_rate", model="cost_income", time=3, machine_price=prices, device_cost=0)
    dense = Dense(fleet)
    assert_allclose(found.loss_rate, prices * (dense.at(3)[0] @ dense.failed), rtol=1e-9)
    assert 0 < len(solves) < 10
