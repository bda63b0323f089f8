"""The fluid equations against a numerical integration and a high-precision matrix exponential."""

import math

import mpmath
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from sojourn import Batch
from sojourn_models.fleet.solvers.closed_form import solve

INPUTS = (
    "machines",
    "devices",
    "failure_rate",
    "repair_rate",
    "switch_rate",
    "failed_at_start",
    "switching_at_start",
)
ROWS = [f"{kind}_{part}" for kind in ("mean", "total") for part in ("working", "failed", "switching", "busy")]


def solved(case, times):
    """Rows W, K, L, B and their four integrals, for numbers or arrays in the order of `INPUTS`."""
    numbers = {name: np.array(values, float, ndmin=1) for name, values in zip(INPUTS, case, strict=True)}
    batch = Batch(len(numbers["machines"]), numbers, {}, "h")
    found = solve(batch, np.tile(np.array(times, float), (len(batch), 1)), ROWS)
    return np.array([found[name] for name in ROWS]).squeeze()


def integrated(case, times):
    """The same rows by Runge-Kutta, and how often K crosses m."""
    n, m, lam, mu, nu, failed, switching = case

    def slopes(_, state):
        working, failed, switching = state[:3]
        busy = min(failed, m)
        back = nu * switching if nu < math.inf else mu * busy
        return back - lam * working, lam * working - mu * busy, mu * busy - back, *state[:3], busy

    start = [n - failed - switching, failed, switching, 0, 0, 0, 0]
    path = solve_ivp(
        slopes, (0, times[-1]), start, "DOP853", times, rtol=1e-12, atol=1e-12, events=lambda _, y: y[1] - m
    )
    return np.insert(path.y, 3, np.minimum(path.y[1], m), axis=0), len(path.t_events[0])


def random_case(rng):
    n = int(rng.integers(2, 300))
    lam, mu, nu = 10 ** rng.uniform(-0.7, 0.7, 3)
    nu = math.inf if rng.random() < 0.3 else nu
    m = max(1, round(n * lam / (lam + mu + lam * mu / nu) * rng.uniform(0.7, 1.3)))
    failed = int(rng.choice([0, min(m, n), n, rng.integers(n + 1)]))
    switching = int(rng.choice([0, n - failed, rng.integers(n - failed + 1)])) if nu < math.inf else 0
    return n, m, lam, mu, nu, failed, switching


@pytest.mark.parametrize("seed", range(60))
def test_random_fleets_near_the_edge_of_capacity(seed):
    case = random_case(np.random.default_rng(seed))
    times = np.r_[0, np.geomspace(0.01, 12, 14)]
    np.testing.assert_allclose(solved(case, times), integrated(case, times)[0], rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize(
    ("case", "crossings"),
    [
        pytest.param((100, 10, 0.024, 0.7, math.inf, 5, 0), 0, id="high capacity"),
        pytest.param((100, 3, 0.05, 0.7, math.inf, 50, 0), 0, id="low capacity"),
        pytest.param((100, 3, 0.05, 0.7, math.inf, 0, 0), 1, id="a backlog forms"),
        pytest.param((100, 10, 0.024, 0.7, math.inf, 60, 0), 1, id="a backlog clears"),
        pytest.param((100, 2, 0, 0.7, math.inf, 20, 0), 1, id="no failures"),
        pytest.param((100, 2, 0, 0.7, 0.7, 20, 9), 1, id="no failures, ν = μ"),
        pytest.param((100, 36, 1, 1, 1, 0, 0), 2, id="an overshoot, ν = λ"),
        pytest.param((100, 30, 1, 1, 1, 35, 65), 2, id="an undershoot, ν = λ"),
        pytest.param((3002, 1001, 1, 1, 1, 1010, 1900), 3, id="three crossings"),
    ],
)
def test_capacity_cases(case, crossings):
    times = np.linspace(0, 30, 61)
    expected, crossed = integrated(case, times)
    assert crossed == crossings
    np.testing.assert_allclose(solved(case, times), expected, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("nudge", [0, 1e-15, -1e-8])
@pytest.mark.parametrize(
    "case",
    [
        pytest.param((100, 100, 1, 1, 4, 7, 20), id="equal roots"),
        pytest.param((100, 100, 1, 4, 9, 0, 0), id="equal roots, from all working"),
        pytest.param((100, 100, 1, 1.5, 2, 7, 20), id="complex roots"),
        pytest.param((100, 100, 0.3, 5, 0.3, 7, 20), id="ν = λ, high capacity"),
        pytest.param((100, 2, 0.3, 1, 0.3, 40, 20), id="ν = λ, low capacity"),
        pytest.param((10**9, 10**9, 1e-12, 1, 1e9, 10**6, 0), id="stiff"),
    ],
)
def test_awkward_roots_keep_full_precision(case, nudge):
    n, m, lam, mu, nu, failed, switching = case
    nu *= 1 + nudge
    times = [1e-9, 1e-3, 0.1, 0.3, 1, 7, 50, 1e4]
    with mpmath.workdps(50):
        # The state is W, K, L, their integrals, and a constant m.
        generator, busy = mpmath.zeros(7), 6 if failed > m else 1
        for source, target, rate, driver in ((0, 1, lam, 0), (1, 2, mu, busy), (2, 0, nu, 2)):
            generator[source, driver] -= rate
            generator[target, driver] += rate
            generator[3 + source, source] = 1
        start = mpmath.matrix([n - failed - switching, failed, switching, 0, 0, 0, m])
        expected = np.array([list(mpmath.expm(generator * t) * start)[:6] for t in times], float).T
    found = solved((n, m, lam, mu, nu, failed, switching), times)
    np.testing.assert_allclose(found[[0, 1, 2, 4, 5, 6]], expected, rtol=1e-11)


def test_any_fleet_converges_and_keeps_its_machines():
    rng = np.random.default_rng(0)
    size = 20_000
    n = np.round(10 ** rng.uniform(0, 7, size))
    lam, mu, nu = np.where(
        rng.random(size) < 0.5, 10 ** rng.uniform(-4, 3, (3, size)), rng.integers(1, 4, (3, size))
    )
    nu[::4] = math.inf
    # Half of the fleets lie as near to the edge of capacity as whole devices allow.
    m = np.ceil(n * lam / (lam + mu + lam * mu / nu) * rng.choice([1, 1, 0.5, 2], size))
    failed = np.minimum(n, rng.choice([0, 1, 3], size) * m)
    switching = np.floor((n - failed) * rng.choice([0, 0.5, 1], size))
    found = solved((n, m, lam, mu, nu, failed, switching), [1e-3, 1, 30, 1e3, 1e8, math.inf])[:4]
    assert (found >= 0).all()
    np.testing.assert_allclose(found[:3].sum(axis=0) / n[:, None], 1, rtol=1e-11)
    np.testing.assert_allclose(found[..., -2], found[..., -1], rtol=1e-7)
