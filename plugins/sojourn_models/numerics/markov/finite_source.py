"""Fast stationary means of the finite-source queue (M/M/c//N), without its whole distribution.

Sweeps of millions of points mostly need no more than these. Where customers hardly ever wait, the sources
are independent and the count is binomial. Where servers are hardly ever idle, the number of sources outside
the queue is Poisson, with the mean `sustained` = servers * service_rate / source_rate. In between, the states
with a queue are summed by a continued fraction or a series. Each way is accurate to 1e-11 relative, and is
not used on a chain for which it cannot be.
"""

import math

import numpy as np

from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.compiling import kernel
from sojourn_models.numerics.markov.chain import Chain, birth_rate, death_rate
from sojourn_models.numerics.markov.measures import BUSY, COUNT, IDLE, SOURCES, VARIANCE

_CONVERGED = 1e-14
# Below this, an overloaded chain's variance is so small that sums centred below its queue would cancel.
_MIN_SUSTAINED = 10
_NOT_APPLICABLE = (math.nan,) * 5


@kernel
def fill_finite_source_means(chain: Chain, rows: Floats, point: int) -> bool:
    """Fill in the basic measures of this point. False if none of these methods applies."""
    if chain.arrival_rate > 0 or chain.continuation > 0:
        return False
    inverse_rate = 1 / (chain.source_rate + chain.service_rate)
    count, source_fraction = chain.size * chain.source_rate * inverse_rate, chain.service_rate * inverse_rate
    if chain.servers >= chain.size or _is_negligible(chain.servers, count):
        sources, busy, variance = chain.size * source_fraction, count, count * source_fraction
        idle = chain.servers - chain.size + sources if chain.servers >= chain.size else chain.servers - count
    else:
        sustained = chain.servers * chain.service_rate / chain.source_rate
        if _is_negligible(chain.size - chain.servers, sustained):
            count, sources, variance = chain.size - sustained, sustained, sustained
            busy, idle = chain.servers, 0.0
        else:
            count, sources, variance, busy, idle = _general_means(chain, sustained, np.floor(count))
    rows[point, COUNT], rows[point, SOURCES], rows[point, VARIANCE] = count, sources, variance
    rows[point, BUSY], rows[point, IDLE] = busy, idle
    return not math.isnan(count)


@kernel
def _is_negligible(count: float, mean: float) -> bool:
    """Whether P(X ≥ count) < 2e-15 for a Poisson or binomial X of this mean, by Chernoff's bound."""
    return count > mean and count * math.log(count / mean) - count + mean > 34


@kernel
def _general_means(chain: Chain, sustained: float, centre: float) -> tuple[float, float, float, float, float]:
    """Sum the states with a queue at once, then those with idle servers one by one. NaN if that fails."""
    total, sum1, sum2 = _queue_sums_by_continued_fraction(chain.size - chain.servers, sustained)
    if math.isnan(total):
        if sustained < _MIN_SUSTAINED:
            return _NOT_APPLICABLE
        total, sum1, sum2 = _queue_sums_by_series(chain.size - chain.servers, sustained)
    # Moments are taken about `centre`, which is near the mean, so that little cancels.
    offset = chain.servers - 1 - centre
    first, second = offset * total + sum1, offset * offset * total + (2 * offset - 1) * sum1 + sum2
    count, weight, busy, idle = chain.servers, 1.0, chain.servers * total, 0.0
    while count > 0 and weight > 1e-16 * total:
        weight *= death_rate(chain, count) / birth_rate(chain, count - 1)
        count -= 1
        total += weight
        first += weight * (count - centre)
        second += weight * (count - centre) ** 2
        busy += weight * count
        idle += weight * (chain.servers - count)
        if weight > 1e100:  # Rather than overflow.
            return _NOT_APPLICABLE
    remainder = first / total
    variance = second / total - remainder * remainder
    return centre + remainder, chain.size - centre - remainder, variance, busy / total, idle / total


@kernel
def _queue_sums_by_continued_fraction(sources: float, sustained: float) -> tuple[float, float, float]:
    """I(0), I(1) and I(2), where I(r) sums (j + 1)...(j + r) w(j) over the lengths j of the queue.

    The weights are w(0) = 1 and w(j + 1) = w(j) (sources - j) / sustained. With s = sustained - sources,
    I(r) / I(r - 1) = r sustained / (s - r - 1 + I(r + 1) / I(r)). While the terms of this continued
    fraction are positive, each two convergents enclose it; if it has not converged by then, NaN.
    """
    slack = sustained - sources
    if slack < 2 * math.sqrt(sustained) + 8 or slack > 1e100:
        return math.nan, math.nan, math.nan
    # The convergents of I(2) / I(1) are slack * p / q, with partial numerators a and denominators b.
    unit, spread = 1 / slack, sustained / slack / slack
    p_before, p = 1.0, 0.0
    q_before, q = 0.0, 1.0
    r = 2
    while abs(p * q_before - p_before * q) > _CONVERGED * p * q_before:
        a, b = r * spread, 1 - (r + 1) * unit
        if b <= 0 or r > 100:
            return math.nan, math.nan, math.nan
        p_before, p = p, b * p + a * p_before
        q_before, q = q, b * q + a * q_before
        r += 1
    second_ratio = slack * p / q
    first_ratio = sustained / (slack - 2 + second_ratio)
    total = sustained / (slack - 1 + first_ratio)
    return total, total * first_ratio, total * first_ratio * second_ratio


@kernel
def _queue_sums_by_series(sources: float, sustained: float) -> tuple[float, float, float]:
    """The same sums term by term, for a chain near saturation. No term needs a division."""
    unit, weight, place = 1 / sustained, 1.0, 1.0
    total, sum1, sum2 = 0.0, 0.0, 0.0
    while weight > 1e-17 * total:
        total += weight
        sum1 += weight * place
        sum2 += weight * (place * (place + 1))
        weight *= (sources + 1 - place) * unit
        place += 1
    return total, sum1, sum2
