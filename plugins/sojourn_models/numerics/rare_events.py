"""Whether a sample has seen enough of the events that matter for its standard errors to hold.

±2 standard errors cover the truth only if the estimate is nearly normal, which it is not if it is skewed.
A count of n rare events has the skewness 1/√n, so 1/skewness² is the *effective number of events* behind
any estimate. A sample's own skewness gives that number, but cannot tell of events that it never saw. For
those a model says what to expect: rough cumulants of one run, which add over independent sources of spread.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sojourn_models.numerics.arrays import Floats

# The orders of the cumulants, along the first axis of an array of them.
ORDERS = (2, 3, 4, 6)


class Events(NamedTuple):
    """Effective numbers of events behind a sample's mean, and behind its variance."""

    mean: float
    variance: float


# With these, ±2 standard errors cover about 93% of the time. Fewer need be seen than expected, so that
# chance alone seldom casts doubt on a sample that is large enough.
ENOUGH_EXPECTED, ENOUGH_SEEN = Events(25, 8), 15


def expected_events(cumulants: Floats, variance: float, runs: float) -> Events:
    """From the expected `cumulants` of a run. Its `variance` may be greater than they account for."""
    second = max(cumulants[0], variance)
    if second == 0:
        return Events(0, 0)
    with np.errstate(all="ignore"):
        third, fourth, sixth = cumulants[1:] / second / second**0.5 / second ** np.array([0, 0.5, 1.5])
        skew_of_squares = (sixth + 12 * fourth + 4 * third**2 + 8) / (fourth + 2) ** 1.5
        return Events(*np.nan_to_num([runs / third**2, runs / skew_of_squares**2]))


def events_seen(sample: Floats) -> Floats:
    """The effective number of events behind the mean along the first axis. 0 where nothing varies."""
    with np.errstate(all="ignore"):
        deviations = sample - sample.mean(axis=0)
        largest = np.abs(deviations).max(axis=0)
        deviations /= largest
        squares = deviations * deviations
        events = squares.sum(axis=0) ** 3 / np.square((squares * deviations).sum(axis=0))
    return np.where(is_constant(sample), 0, events)


def is_constant(sample: Floats) -> Any:
    """Where the values along the first axis differ by no more than rounding."""
    low, high = sample.min(axis=0), sample.max(axis=0)
    return high - low <= 1e-12 * np.abs(high)


def gamma_cumulants(mean: Any, dispersion: Any) -> Floats:
    """Of a gamma distribution. Its dispersion is variance / mean."""
    return np.array([math.factorial(order - 1) * mean * dispersion ** (order - 1) for order in ORDERS])


def jump_cumulants(mean: Any, dispersion: Any) -> Floats:
    """Of a Poisson stream of gamma jumps, for each one that is expected. They are a jump's raw moments."""
    return np.array([math.prod(mean + j * dispersion for j in range(order)) for order in ORDERS])


def geometric_cumulants(mean_count: Any, length: Any) -> Floats:
    """Of a geometric number of one length."""
    variance = mean_count * (1 + mean_count)
    factors = (1, 1 + 2 * mean_count, 1 + 6 * variance, 1 + 30 * variance + 120 * variance * variance)
    return np.array(
        [variance * factor * length**order for order, factor in zip(ORDERS, factors, strict=True)]
    )
