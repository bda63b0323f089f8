import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sojourn_models.numerics.markov import fronts
from sojourn_models.numerics.markov.birth_death import solve
from sojourn_models.numerics.markov.chain import Chain
from sojourn_models.numerics.markov.measures import Distribution
from tests.models.fleet.dense import Dense, Fleet, log_uniform


@pytest.fixture
def leaps(monkeypatch):
    made, leap = [], fronts.leap
    monkeypatch.setattr(fronts, "leap", lambda *given: made.append(given) or leap(*given))
    return made


@pytest.mark.parametrize("seed", range(10))
def test_a_leap_from_any_distribution_matches_a_dense_solve(seed):
    rng, all_busy = np.random.default_rng(seed), seed % 2
    machines, span = 160, log_uniform(rng, 0.1, 4)
    devices = 2 if all_busy else int(rng.choice([machines, 2 * machines]))
    fleet = Fleet(machines, devices, log_uniform(rng, 1e-3, 1), 1.0)
    low, weights = 110, rng.dirichlet(np.ones(rng.integers(1, 12)))
    dense, pmf, integral = Dense(fleet), 0, 0
    for dense.start, weight in enumerate(weights, low):
        at_time, over_time = dense.at(span)
        pmf, integral = pmf + weight * at_time, integral + weight * over_time

    chain = Chain(float(machines), 0.0, fleet.failure_rate, float(devices), 1.0, 0.0)
    after, totals = fronts.leap(chain, Distribution(float(low), weights, 0.0), span)
    found = np.zeros(machines + 1)
    found[int(after.low) : int(after.low) + len(after.weights)] = after.weights
    assert_allclose(found, pmf, rtol=0, atol=1e-13)
    means = np.array([dense.failed, dense.working, dense.busy, devices - dense.busy])
    assert_allclose(totals, means @ integral, rtol=1e-11, atol=1e-20)


@pytest.mark.parametrize(
    ("chain", "times"),
    [
        ({"size": 6e4, "servers": 3e4, "source_rate": 1e-3, "start": 6e4}, [0.3, 0.99, 3, 40]),
        ({"size": 6e4, "servers": 2e4, "source_rate": 2}, [0.1, 0.26, 2, 1e9]),
        ({"size": 5e4, "servers": 1, "source_rate": 1e-6, "start": 5e4}, [2e4, 5.1e4, 6e4]),
        ({"size": math.inf, "servers": 3e4, "arrival_rate": 5e4}, [0.5, 1, 4]),
        ({"size": math.inf, "servers": 3, "arrival_rate": 1, "start": 5e4}, [1e4, 2.5e4, 1e5]),
    ],
    ids=["falling", "rising", "draining", "open rising", "open draining"],
)
def test_leaps_agree_with_time_steps_on_both_sides(chain, times, leaps, monkeypatch):
    given = {"times": np.array([times], float), "service_rate": 1, "orders": [[4]], **chain}
    leaping = solve(**given, probabilities=[[1e-6, 0.5, 0.999]])
    assert leaps
    monkeypatch.setattr(fronts, "plan", lambda *_: None)
    stepping = solve(**given, probabilities=[[1e-6, 0.5, 0.999]])
    assert np.isfinite(stepping.rows).all()
    assert_allclose(leaping.rows, stepping.rows, rtol=1e-9, atol=1e-11)
    assert_allclose(leaping.totals, stepping.totals, rtol=1e-9, atol=1e-9)


def binomial_tails(size, p, levels):
    """P(X > level), from the ratios of neighbouring terms. An older SciPy's own has only nine digits here."""
    reach = 10 * math.sqrt(size * p * (1 - p))
    counts = np.arange(int(size * p - reach), int(size * p + reach))
    terms = np.cumprod((size - counts + 1) / counts * (p / (1 - p)))
    return [terms[counts > level].sum() / terms.sum() for level in levels]


def test_ten_million_machines_are_binomial_at_each_time(leaps):
    machines, times = 10**7, np.array([0.2, 1, 2.5])
    binomial = stats.binom(machines, np.exp(-times[:, None]))
    levels = binomial.ppf([1e-5, 0.5, 0.99]).ravel()
    found = solve(
        times[None], size=machines, servers=machines, service_rate=1, start=machines, levels=[levels]
    )
    assert len(leaps) == len(times)
    assert_allclose(found.mean[0], binomial.mean().ravel(), rtol=1e-12)
    assert_allclose(found.variance[0], binomial.var().ravel(), rtol=1e-10)
    exceeded = [binomial_tails(machines, math.exp(-time), levels) for time in times]
    assert_allclose(found.prob_exceed[0], exceeded, rtol=0, atol=1e-11)
    assert_allclose(found.totals[0, :, 0], -machines * np.expm1(-times), rtol=1e-12)


def test_a_leap_stops_short_of_the_count_at_which_servers_fall_idle():
    chain, start = Chain(1e7, 0.0, 0.0, 10.0, 1.0, 0.0), 10**7
    leap = fronts.plan(chain, Distribution(float(start), np.ones(1), 0.0), 1e12)
    assert leap.span > 0.99e6
    assert stats.poisson.sf(start - 11, 10 * leap.span) < 1e-20
