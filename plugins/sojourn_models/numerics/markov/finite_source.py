"""Fast stationary means of the finite-source queue (M/M/c//N), without its whole distribution.

Sweeps of millions of points mostly need no more than these. Where customers hardly ever wait, the sources
are independent and the count is binomial. Where servers are hardly ever idle, the number of sources outside
the queue is Poisson, with the mean `sustained` = servers * service_rate / source_rate. In between, the states
with a queue are summed by a continued fraction or a series. Each way is accurate to 1e-11 relative, and is
not used on a chain for which it cannot be.

Those sums are taken for several points at once, one in each lane of the processor's vectors. A lane that has
converged stands still, so a point's value does not depend on the points beside it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.compiling import kernel, no_alloc_kernel
from sojourn_models.numerics.markov.chain import UNBOUNDED
from sojourn_models.numerics.markov.measures import BUSY, COUNT, IDLE, SOURCES, VARIANCE

_CONVERGED, _MAX_TERMS = 1e-14, 100
# Below this, an overloaded chain's variance is so small that sums centred below its queue would cancel.
_MIN_SUSTAINED = 10
# Chernoff's exponent for a probability of 2e-15.
_NEGLIGIBLE_EXPONENT = 34

# Where each quantity's lanes start in one work array. At fixed distances, the compiler can vectorise.
_LANES, _QUANTITIES = 32, 14
_SIZE, _SERVERS, _RATIO, _CENTRE, _UNIT, _WEIGHT, _TOTAL, _FIRST, _SECOND, _IDLE, _P, _Q, _OLD_P, _OLD_Q = (
    range(0, _QUANTITIES * _LANES, _LANES)
)


@kernel
def fill_finite_source_means(chains: Floats, means: Floats) -> None:
    """Fill in the basic measures, with a column for each chain. The count is NaN if no method applies."""
    waiting, pending = np.empty(chains.shape[1], np.int64), 0
    for point in range(chains.shape[1]):
        size, source_rate, service_rate = chains[0, point], chains[2, point], chains[4, point]
        servers = min(chains[3, point], UNBOUNDED)
        means[COUNT, point] = math.nan
        if size >= UNBOUNDED or chains[1, point] > 0 or chains[5, point] > 1:
            continue
        inverse_rate = 1 / (source_rate + service_rate)
        count, source_fraction = size * source_rate * inverse_rate, service_rate * inverse_rate
        if servers >= size or _is_negligible(servers, count):
            sources, busy, variance = size * source_fraction, count, count * source_fraction
            idle = servers - size + sources if servers >= size else servers - count
        else:
            sustained = servers * service_rate / source_rate
            if not _is_negligible(size - servers, sustained):
                waiting[pending] = point
                pending += 1
                continue
            count, sources, variance, busy, idle = size - sustained, sustained, sustained, servers, 0.0
        means[COUNT, point], means[SOURCES, point], means[VARIANCE, point] = count, sources, variance
        means[BUSY, point], means[IDLE, point] = busy, idle

    work = np.empty(_QUANTITIES * _LANES)
    for by_series in range(2):
        unsolved = 0
        for first in range(0, pending, _LANES):
            points = waiting[first : min(first + _LANES, pending)]
            _fill_general_means(chains, points, by_series == 1, work, means)
            for point in points:
                if math.isnan(means[COUNT, point]):
                    waiting[unsolved] = point
                    unsolved += 1
        pending = unsolved


@kernel
def _is_negligible(count: float, mean: float) -> bool:
    """Whether P(X ≥ count) < 2e-15 for a Poisson or binomial X of this mean, by Chernoff's bound."""
    excess = count - mean
    # Two quadratics enclose the exponent, and mostly spare its logarithm.
    if excess <= 0 or excess * excess < 2 * _NEGLIGIBLE_EXPONENT * mean:
        return False
    if excess * excess > _NEGLIGIBLE_EXPONENT * (2 * mean + excess):
        return True
    return count * math.log(count / mean) - excess > _NEGLIGIBLE_EXPONENT


@no_alloc_kernel
def _fill_general_means(
    chains: Floats, points: NDArray[np.int64], by_series: bool, work: Floats, means: Floats
) -> None:
    """Sum the states with a queue at once, then those with idle servers one by one. NaN if that fails."""
    lanes = len(points)
    for lane in range(lanes):
        point = points[lane]
        work[_SIZE + lane], work[_SERVERS + lane] = chains[0, point], chains[3, point]
        work[_RATIO + lane] = chains[4, point] / chains[2, point]
    if by_series:
        _sum_queue_by_series(work, lanes)
    else:
        _sum_queue_by_continued_fraction(work, lanes)
    _add_idle_states(work, lanes)
    for lane in range(lanes):
        point, share = points[lane], 1 / work[_TOTAL + lane]
        remainder = work[_FIRST + lane] * share
        sources = work[_SIZE + lane] - work[_CENTRE + lane] - remainder
        means[COUNT, point], means[SOURCES, point] = work[_CENTRE + lane] + remainder, sources
        means[VARIANCE, point] = work[_SECOND + lane] * share - remainder * remainder
        # Services balance arrivals.
        means[BUSY, point], means[IDLE, point] = sources / work[_RATIO + lane], work[_IDLE + lane] * share


@no_alloc_kernel
def _add_idle_states(work: Floats, lanes: int) -> None:
    """From the queue's sums to all states' moments about `centre`, near the mean so that little cancels."""
    for lane in range(lanes):
        centre = np.floor(work[_SIZE + lane] / (1 + work[_RATIO + lane]))
        total, sum1, offset = work[_TOTAL + lane], work[_FIRST + lane], work[_SERVERS + lane] - 1 - centre
        work[_FIRST + lane] = offset * total + sum1
        work[_SECOND + lane] += offset * offset * total + (2 * offset - 1) * sum1
        work[_CENTRE + lane], work[_WEIGHT + lane], work[_IDLE + lane] = centre, 1.0, 0.0
    idle, going = 1.0, lanes
    while going:
        going = 0
        for lane in range(lanes):
            count, weight, total = work[_SERVERS + lane] - idle, work[_WEIGHT + lane], work[_TOTAL + lane]
            ratio = (count + 1) * work[_RATIO + lane] / (work[_SIZE + lane] - count)
            weight = weight * ratio if weight > 1e-16 * total else 0.0
            deviation = count - work[_CENTRE + lane]
            # NaN rather than overflow.
            work[_WEIGHT + lane], work[_TOTAL + lane] = weight, total + weight if weight < 1e100 else math.nan
            work[_FIRST + lane] += weight * deviation
            work[_SECOND + lane] += weight * deviation * deviation
            work[_IDLE + lane] += weight * idle
            going += weight > 0
        idle += 1


@no_alloc_kernel
def _sum_queue_by_continued_fraction(work: Floats, lanes: int) -> None:
    """I(0), I(1) and I(2), where I(r) sums (j + 1)...(j + r) w(j) over the lengths j of the queue.

    With n = size - servers, the weights are w(0) = 1 and w(j + 1) = w(j) (n - j) / sustained. With the
    slack s = sustained - n, I(r) / I(r - 1) = r sustained / (s - r - 1 + I(r + 1) / I(r)). While the terms
    of this continued fraction are positive, each two convergents enclose it; if it has not converged by
    then, NaN. The convergents of I(2) / I(1) are s p / q, with partial numerators a and denominators b.
    """
    for lane in range(lanes):
        sustained = work[_SERVERS + lane] * work[_RATIO + lane]
        slack = sustained - (work[_SIZE + lane] - work[_SERVERS + lane])
        applies = (slack >= 2 * math.sqrt(sustained) + 8) & (slack <= 1e100)
        work[_UNIT + lane], work[_WEIGHT + lane] = 1 / slack, sustained / slack / slack
        work[_OLD_P + lane], work[_P + lane] = 1.0, 0.0 if applies else math.nan
        work[_OLD_Q + lane], work[_Q + lane] = 0.0, 1.0
    r, going = 2.0, lanes
    while going:
        going = 0
        for lane in range(lanes):
            old_p, p, old_q, q = work[_OLD_P + lane], work[_P + lane], work[_OLD_Q + lane], work[_Q + lane]
            goes_on = abs(p * old_q - old_p * q) > _CONVERGED * p * old_q
            a, b = r * work[_WEIGHT + lane], 1 - (r + 1) * work[_UNIT + lane]
            b = b if (b > 0) & (r <= _MAX_TERMS) else math.nan
            work[_OLD_P + lane], work[_P + lane] = (
                p if goes_on else old_p,
                b * p + a * old_p if goes_on else p,
            )
            work[_OLD_Q + lane], work[_Q + lane] = (
                q if goes_on else old_q,
                b * q + a * old_q if goes_on else q,
            )
            going += goes_on
        r += 1
    for lane in range(lanes):
        sustained = work[_SERVERS + lane] * work[_RATIO + lane]
        slack = sustained - (work[_SIZE + lane] - work[_SERVERS + lane])
        second_ratio = slack * work[_P + lane] / work[_Q + lane]
        first_ratio = sustained / (slack - 2 + second_ratio)
        total = sustained / (slack - 1 + first_ratio)
        work[_TOTAL + lane], work[_FIRST + lane] = total, total * first_ratio
        work[_SECOND + lane] = total * first_ratio * second_ratio


@no_alloc_kernel
def _sum_queue_by_series(work: Floats, lanes: int) -> None:
    """The same sums term by term, for a chain near saturation. No term needs a division."""
    for lane in range(lanes):
        sustained = work[_SERVERS + lane] * work[_RATIO + lane]
        work[_UNIT + lane], work[_WEIGHT + lane] = 1 / sustained, 1.0
        work[_TOTAL + lane] = 0.0 if sustained >= _MIN_SUSTAINED else math.nan
        work[_FIRST + lane], work[_SECOND + lane] = 0.0, 0.0
    place, going = 1.0, lanes
    while going:
        going = 0
        for lane in range(lanes):
            weight = work[_WEIGHT + lane] if work[_WEIGHT + lane] > 1e-17 * work[_TOTAL + lane] else 0.0
            work[_TOTAL + lane] += weight
            work[_FIRST + lane] += weight * place
            work[_SECOND + lane] += weight * (place * (place + 1))
            sources = work[_SIZE + lane] - work[_SERVERS + lane]
            work[_WEIGHT + lane] = weight * ((sources + 1 - place) * work[_UNIT + lane])
            going += weight > 0
        place += 1
