"""What only an unbounded chain reaches, and the constants. The repair models test the rest."""

import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sojourn_models.numerics.markov import steps
from sojourn_models.numerics.markov.birth_death import solve

STATIONARY = np.array([[math.inf]])


@pytest.mark.parametrize("load", [1e-3, 0.5, 1 - 2**-30])
def test_one_server_is_geometric_however_long_the_tail(load):
    distribution = stats.geom(1 - load, loc=-1)
    levels, probabilities = np.floor(np.log([0.9, 1e-3, 1e-100]) / math.log(load)), [0.1, 0.99]
    found = solve(
        STATIONARY,
        size=math.inf,
        servers=1,
        service_rate=1,
        arrival_rate=load,
        levels=[levels],
        probabilities=[probabilities],
        orders=[[3]],
    )
    assert_allclose([found.mean.item(), found.variance.item()], distribution.stats(), rtol=1e-10)
    assert_allclose(found.prob_exceed.ravel(), distribution.sf(levels), rtol=1e-10)
    assert_allclose(found.quantile.ravel(), distribution.ppf(probabilities))
    assert_allclose(found.central_moment.item(), load * (1 + load) / (1 - load) ** 3, rtol=1e-10)


def test_an_overloaded_queue_has_only_finite_times():
    found = solve(
        np.array([[math.inf, 1e4]]), size=math.inf, servers=1, service_rate=1, arrival_rate=2, start=500
    )
    assert_allclose(found.mean, [[np.nan, 10_500]], rtol=1e-9)
    assert_allclose(found.variance, [[np.nan, 30_000]], rtol=1e-9)
    assert [mask.tolist() for mask, _ in found.failures if mask.any()] == [[[True, False]]]


@pytest.mark.parametrize(
    ("poles", "weights"), [(steps.LOW_POLES, steps.LOW_WEIGHTS), (steps.HIGH_POLES, steps.HIGH_WEIGHTS)]
)
def test_poles_and_weights_are_those_of_pade(poles, weights):
    degree = 2 * len(poles)
    with mpmath.workdps(40):
        above, below = mpmath.pade([1 / mpmath.factorial(n) for n in range(2 * degree)], degree - 1, degree)
        for x in (-0.1, -3, -20, -1e4):
            top, bottom = (sum(c * x**n for n, c in enumerate(part)) for part in (above, below))
            assert_allclose(
                1 + x * (weights / (poles - x)).sum().real, float(top / bottom), rtol=0, atol=1e-12
            )
