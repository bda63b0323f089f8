import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import sojourn
from sojourn_models.numerics.markov.birth_death import solve
from tests.models.fleet.dense import Dense, Fleet, random_fleet

MEANS = ["mean_failed", "mean_working", "mean_switching", "mean_busy"]


@pytest.mark.parametrize("seed", range(45))
def test_distribution_matches_state_reduction(seed):
    switches = seed % 5 == 4
    fleet = random_fleet(seed, 12 if switches else 120, bursts=seed % 5 < 2, switches=switches)
    dense, counts = Dense(fleet), np.arange(fleet.machines + 1.0)
    joint = dense.stationary()
    pmf = dense.of_failed(joint)
    above = np.append(pmf[:0:-1].cumsum()[::-1], 0)
    mode, probabilities, orders = pmf.argmax(), [1e-30, 0.3, 0.99, 1 - 1e-12], [0, 2, 3, 25]
    deviations = counts - mode - pmf @ (counts - mode)

    means = fleet.evaluate(*MEANS, "var_failed", "mean_downtime")
    for name, expected in dense.means(joint).items():
        assert_allclose(means[name], expected, rtol=1e-10, err_msg=name)
    assert_allclose(means.var_failed, pmf @ deviations**2, rtol=1e-10)
    down = joint @ (dense.failed + dense.switching)
    assert_allclose(means.mean_downtime, down / (fleet.repair_rate * joint @ dense.busy), rtol=1e-10)

    outputs = ("prob_level", "prob_exceed", "spares", "raw_moment", "central_moment")
    found = fleet.evaluate(*outputs, level=counts, probability=probabilities, order=orders)
    assert_allclose(found.prob_level, pmf, rtol=1e-10, atol=1e-300)
    assert_allclose(found.prob_exceed, above, rtol=1e-10, atol=1e-300)
    for probability in probabilities:
        enough = pmf.cumsum() >= probability if probability < 0.5 else above <= 1 - probability
        assert found.spares.sel(probability=probability) == enough.argmax()
    for order in orders:
        assert_allclose(found.raw_moment.sel(order=order), pmf @ counts**order, rtol=1e-10)
        size = pmf @ abs(deviations) ** order
        assert_allclose(found.central_moment.sel(order=order), pmf @ deviations**order, atol=1e-10 * size)


@pytest.mark.parametrize("machines", [1500, 6000])
def test_means_hold_from_overload_to_ample_devices(machines):
    """This crosses the edges of both formulas, and the loads at which the mode jumps."""
    devices, rates = np.r_[1:12, 12:200:3], np.geomspace(1e-4, 2e-2, 25)
    outputs = ["mean_failed", "var_failed", "mean_busy"]
    found = sojourn.evaluate(
        "repair_modes",
        machines=machines,
        devices=devices,
        failure_rate=rates,
        repair_rate=0.7,
        outputs=outputs,
    )
    counts = np.arange(machines + 1.0)
    busy = np.minimum(counts, devices[:, None])
    for rate in rates:
        logs = np.zeros(busy.shape)
        logs[:, 1:] = np.log((machines - counts[:-1]) * rate / (0.7 * busy[:, 1:])).cumsum(axis=1)
        pmfs = np.exp(logs - logsumexp(logs, axis=1, keepdims=True))
        pmfs /= pmfs.sum(axis=1, keepdims=True)
        mean, row = (pmfs * counts).sum(axis=1), found.sel(failure_rate=rate, method="nearest")
        assert_allclose(row.mean_failed, mean, rtol=1e-10)
        assert_allclose(row.var_failed, (pmfs * (counts - mean[:, None]) ** 2).sum(axis=1), rtol=1e-9)
        assert_allclose(row.mean_busy, (pmfs * busy).sum(axis=1), rtol=1e-10)


def test_finite_source_means_agree_with_the_whole_distribution():
    """A quantile forces the whole distribution. Loads lie near saturation and far from it."""
    rng, points = np.random.default_rng(0), 20_000
    machines = np.ceil(10 ** rng.uniform(0, 7, points))
    devices = np.ceil(machines ** rng.random(points))
    devices[::3] = np.maximum(machines - devices + 1, 1)[::3]
    load = np.exp(rng.normal(size=points) * 10 ** rng.uniform(-3, 1.3, points))
    rates = {"source_rate": load * devices / np.maximum(machines - devices, 1), "service_rate": 1}
    quick, whole = (
        solve(np.full((points, 1), np.inf), size=machines, servers=devices, probabilities=asked, **rates)
        for asked in (None, np.full((points, 1), 0.5))
    )
    for name in ("mean", "sources", "busy", "variance"):
        assert_allclose(getattr(quick, name), getattr(whole, name), rtol=1e-10, equal_nan=False, err_msg=name)


def test_a_stationary_mean_has_the_same_bits_whichever_points_share_its_lanes(interpret_kernels):
    rng, points = np.random.default_rng(1), 300
    machines = np.ceil(10 ** rng.uniform(1, 4, points))
    devices = np.ceil(machines ** rng.uniform(0, 0.8, points))
    rates = np.exp(rng.normal(0, 0.5, points)) * devices / machines

    def rows(chosen):
        fleets = {"size": machines[chosen], "servers": devices[chosen], "source_rate": rates[chosen]}
        return solve(np.full((len(chosen), 1), np.inf), service_rate=1, **fleets).rows

    together = rows(np.arange(points))
    np.testing.assert_array_equal(np.concatenate([rows([point]) for point in range(points)]), together)
    interpret_kernels()
    assert_allclose(rows(np.arange(points)), together, rtol=1e-13, equal_nan=False)


def test_far_tails_of_ten_million_machines():
    binomial = stats.binom(10**7, 0.25)
    levels = np.round(binomial.mean() + binomial.std() * np.array([-36, 0, 10, 36])).astype(int)
    found = Fleet(10**7, 10**7, 1, 3).evaluate("prob_level", "prob_exceed", level=levels)
    assert_allclose(found.prob_level, binomial.pmf(levels), rtol=1e-9)
    assert_allclose(found.prob_exceed, binomial.sf(levels), rtol=1e-9)
    assert 0 < found.prob_exceed[-1] < 1e-280


def test_without_failures_nothing_is_down():
    found = Fleet(50, 2, 0, 0.5, switch_rate=4).evaluate(
        "availability", "spares", "mean_downtime", "occupancy"
    )
    assert (found.availability, found.spares, found.occupancy, found.mean_downtime) == (1, 0, 0, 2.25)


def test_moment_too_large_for_a_float_is_infinite():
    assert Fleet(1000, 1000, 1, 1).evaluate("raw_moment", order=200).raw_moment == math.inf


def test_moment_that_depends_on_underflow_is_refused():
    with pytest.raises(sojourn.InputError, match="lower order"):
        Fleet(1000, 1000, 1e-153, 1).evaluate("raw_moment", order=1300)


@pytest.mark.parametrize("seed", range(18))
def test_recovery_time_matches_a_linear_solve(seed):
    rng = np.random.default_rng(seed)
    machines, devices = int(rng.integers(8, 25)), int(rng.integers(1, 6))
    start = int(rng.integers(devices + 1, machines - 1))
    more = ({}, {"burst": 3.5}, {"switch_rate": 10 ** rng.uniform(-1, 2), "switching_at_start": 2})[seed % 3]
    fleet = Fleet(machines, devices, rng.uniform(0, 2) * devices / machines, 1, failed_at_start=start, **more)
    assert_allclose(fleet.evaluate("recovery_time").recovery_time, Dense(fleet).recovery_time(), rtol=1e-9)


def test_recovery_time_at_its_extremes():
    found = Fleet(10**5, 1, 1e-3, 1).evaluate("recovery_time", failed_at_start=[1, 2])
    assert found.recovery_time.values.tolist() == [0, math.inf]
