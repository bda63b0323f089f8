import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sojourn_models.numerics.markov import contour, transient
from sojourn_models.numerics.markov.birth_death import solve
from tests.models.fleet.dense import Dense, Fleet, log_uniform, random_fleet

PROBABILITIES = [0.01, 0.5, 0.9, 0.9999]


def solve_fleet(fleet, times, **questions):
    return solve(
        np.array([times], float),
        size=fleet.machines,
        servers=fleet.devices,
        service_rate=fleet.repair_rate,
        source_rate=fleet.failure_rate,
        start=fleet.failed_at_start,
        **questions,
    )


@pytest.fixture
def without_steps(monkeypatch):
    """What the contour does not answer stays NaN."""
    monkeypatch.setattr(
        transient, "integrate", lambda _, __, times, *___: np.full(len(times), transient.TOO_LONG)
    )


@pytest.mark.parametrize("fraction", [1, 0.37, 1 / 16, contour.MIN_FRACTION])
def test_the_rule_is_within_its_stated_error(fraction):
    with mpmath.workdps(35):
        spacing, b, c = map(mpmath.mpf, ("0.075", "14.2", "11.4"))
        along = [(k + 0.5) * spacing for k in range(len(contour.NODES))]
        nodes = np.array([4 + b - b * mpmath.cosh(u) + 1j * c * mpmath.sinh(u) for u in along])
        weights = np.array(
            [(c * mpmath.cosh(u) + 1j * b * mpmath.sinh(u)) * spacing / mpmath.pi for u in along]
        )
        assert_allclose(contour.NODES, nodes.astype(complex), rtol=2e-15)
        assert_allclose(contour.WEIGHTS, weights.astype(complex), rtol=2e-15)
        used = contour.NODES.real * fraction > contour.NEGLIGIBLE_EXPONENT
        factors = np.array([mpmath.exp(node * fraction) for node in nodes[used]]) * weights[used]
        for x in map(mpmath.mpf, -np.geomspace(1e-4, 1e6, 41)):
            terms, exponent = factors / (nodes[used] - x), x * fraction
            assert abs(terms.sum().real - mpmath.exp(exponent)) < contour.RULE_ERROR / fraction
            average = (terms / nodes[used]).sum().real / fraction
            assert abs(average - mpmath.expm1(exponent) / exponent) < contour.RULE_ERROR / fraction


def test_whatever_it_answers_matches_a_dense_solve(without_steps):
    answered = 0
    for seed in range(90):
        fleet, rng = random_fleet(seed, 100), np.random.default_rng([seed, 2])
        last = log_uniform(rng, 1e-3, 1e5) / (fleet.repair_rate + fleet.failure_rate)
        times = [last * log_uniform(rng, 1e-3, 1), 0.0, last, last / 3]
        counts, dense = np.arange(fleet.machines + 1.0), Dense(fleet)
        found = solve_fleet(fleet, times, levels=[counts], probabilities=[PROBABILITIES])
        means = np.array([counts, dense.working, dense.busy, fleet.devices - dense.busy])
        for column in np.flatnonzero(np.isfinite(found.mean[0])):
            pmf, integral = dense.at(times[column])
            # Devices that are idle outside the window alone count as never idle.
            idle = 1e-19 * fleet.devices
            assert_allclose(found.rows[0, column, :4], means @ pmf, rtol=1e-10, atol=idle)
            assert_allclose(found.totals[0, column], means @ integral, rtol=1e-10, atol=idle * times[column])
            assert_allclose(found.variance[0, column], pmf @ (counts - pmf @ counts) ** 2, rtol=1e-9)
            assert_allclose(found.prob_level[0, column], pmf, rtol=0, atol=1e-11)
            assert_allclose(found.prob_exceed[0, column], 1 - pmf.cumsum(), rtol=0, atol=1e-11)
            assert found.quantile[0, column].tolist() == np.searchsorted(pmf.cumsum(), PROBABILITIES).tolist()
            answered += times[column] > 0
    assert answered > 100


@pytest.mark.parametrize("time", [3, 1e3, 1e5])
def test_a_wide_window_matches_the_single_server_queue_at_full_load(time, without_steps):
    """By reflection, the count is X or -1 - X for a symmetric random walk X."""
    found = solve(np.array([[time]], float), size=math.inf, servers=1, service_rate=1, arrival_rate=1)
    counts = np.arange(20 * math.sqrt(time) + 30)
    pmf = stats.skellam.pmf(counts, time, time) + stats.skellam.pmf(counts + 1, time, time)
    assert_allclose([found.mean.item(), found.idle.item()], [pmf @ counts, pmf[0]], rtol=1e-11)


def test_a_start_far_out_in_a_tail_is_left_to_time_steps(without_steps):
    assert np.isnan(solve_fleet(Fleet(300, 1, 1e-4, 1, failed_at_start=300), [100]).mean).all()


def test_a_quantile_on_a_step_is_left_to_time_steps(without_steps):
    fleet = Fleet(1, 1, 1, 9)
    assert solve_fleet(fleet, [1e3], probabilities=[[0.89, 0.91]]).quantile.ravel().tolist() == [0, 1]
    assert np.isnan(solve_fleet(fleet, [1e3], probabilities=[[0.9]]).mean).all()


def test_a_point_is_the_same_whichever_points_and_times_share_its_batch():
    fleet, rates = Fleet(200, 2, 0.01, 1, failed_at_start=4), [1e-9, 0.009, 0.01, 0.011, 5]
    times = np.linspace(0, 500, 41)
    together = fleet.evaluate("mean_failed", "spares", failure_rate=rates, time=times)
    for rate in rates:
        for time in times[[1, 17, 40]]:
            alone = fleet.evaluate("mean_failed", "spares", failure_rate=rate, time=time)
            there = together.sel(failure_rate=rate, time=time)
            assert_allclose(there.mean_failed, alone.mean_failed, rtol=1e-10)
            assert there.spares == alone.spares
