"""Kernels for the moments of a sum of two counts, at a cost of order² whatever its size.

The usual way, through the binomial's cumulants, cancels badly at high orders. Each recurrence
here adds terms of one sign, so a count's moments are good to about order² rounding errors.
"""

import numpy as np
from numpy.typing import NDArray

from sojourn_models.numerics.arrays import Floats, Mask
from sojourn_models.numerics.compiling import kernel
from sojourn_models.numerics.counts.sums import GROUPS, SIZE, P, Q


@kernel
def _moment_of_sum(a: Floats, b: Floats, order: int, choose: Floats) -> float:
    total = 0.0
    for j in range(order + 1):
        total += a[j] * b[order - j] * choose[order, j]
    return total


@kernel
def _binomial(count: Floats, central: bool, choose: Floats, work: Floats, moments: Floats) -> None:
    """The moments of a sum of `size` trials, from those of one trial."""
    size, p, q = count[SIZE], count[P], count[Q]
    max_order, trial = len(moments) - 1, work[0]
    trial[0] = moments[0] = success = failure = 1.0
    for k in range(1, max_order + 1):
        trial[k] = p * q * (success - failure) if central else p
        success, failure = success * q, failure * -p
        moments[k] = 0.0
    if size < max_order:
        for _ in range(int(size)):
            for k in range(max_order, 0, -1):
                moments[k] = _moment_of_sum(moments, trial, k, choose)
        return
    # Miller's recurrence for the power of a series. Its factors are positive while k ≤ size.
    for k in range(1, max_order + 1):
        for j in range(1, k + 1):
            moments[k] += trial[j] * moments[k - j] * (size - (k - j) / j) * choose[k - 1, j - 1]


@kernel
def _compound_poisson(count: Floats, central: bool, choose: Floats, work: Floats, moments: Floats) -> None:
    """The moments of a `CompoundPoisson` count, from their cumulants.

    The l-th factorial cumulant is groups·size(size−1)…(size−l+1)·(1 + p + … + p^(l−1))/l, and
    Stirling's numbers turn those into cumulants. `falling[l]` is S(k, l) times that falling product.
    """
    size, p, groups = count[SIZE], count[P], count[GROUPS]
    max_order, cumulants, falling = len(moments) - 1, work[0], work[1]
    moments[0], falling[0] = 1.0, groups
    for k in range(1, max_order + 1):
        falling[k] = cumulants[k] = moments[k] = powers = 0.0
        longest = int(min(k, size))
        for length in range(longest, 0, -1):
            falling[length] = length * falling[length] + (size - length + 1) * falling[length - 1]
        falling[0] = 0.0
        for length in range(1, longest + 1):
            powers = 1 + p * powers
            cumulants[k] += falling[length] * powers / length
        for j in range(2 if central else 1, k + 1):
            moments[k] += cumulants[j] * moments[k - j] * choose[k - 1, j - 1]


@kernel
def moments_of_sums(counts: Floats, where: Mask, orders: NDArray[np.int64], central: bool) -> Floats:
    """For each point and time in `where`, the moments of `orders[point]`."""
    points, times = where.shape
    results = np.full((points, times, orders.shape[1]), np.nan)
    terms = orders.max() + 1
    choose = np.zeros((terms, terms))
    for k in range(terms):
        choose[k, 0] = 1.0
        for j in range(1, k + 1):
            choose[k, j] = choose[k - 1, j - 1] + choose[k - 1, j]
    work, a, b = np.empty((2, terms)), np.empty(terms), np.empty(terms)
    for point in range(points):
        max_order = orders[point].max()
        for time in range(times):
            if not where[point, time]:
                continue
            _binomial(counts[point, time, 0], central, choose, work, a[: max_order + 1])
            if counts[point, time, 1, GROUPS] < 0:
                _binomial(counts[point, time, 1], central, choose, work, b[: max_order + 1])
            else:
                _compound_poisson(counts[point, time, 1], central, choose, work, b[: max_order + 1])
            for i in range(orders.shape[1]):
                results[point, time, i] = _moment_of_sum(a, b, orders[point, i], choose)
    return results
