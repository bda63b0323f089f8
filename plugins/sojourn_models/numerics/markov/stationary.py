"""The stationary distribution and the mean first-passage time, both products of ratios of rates.

Every term is positive, so the relative error is at most a few roundings for each count visited.
The widest distribution of ten million machines has 300,000 counts, which bounds it by 1e-10.
"""

import math

import numpy as np

from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.compiling import kernel
from sojourn_models.numerics.markov.chain import (
    UNBOUNDED,
    Chain,
    birth_rate,
    death_rate,
    make_chain,
    peak,
    upcrossing_rate,
)
from sojourn_models.numerics.markov.measures import Distribution, fill_means, fill_moments, fill_tails

# The most counts that a distribution may have on either side of its peak.
MAX_HALF_WIDTH = 10**7
# Weights span the range of floats, so that a probability of 1e-300 has all its digits.
_PEAK_WEIGHT, _MIN_WEIGHT = 1e200, 1e-300
_NEGLIGIBLE = 1e-18


@kernel
def stationary_distribution(chain: Chain, cutoff: float, scratch: Floats) -> Distribution:
    """Solve the balance equations outward from the peak, until a weight is `cutoff` of its side's sum.

    That costs the width of the distribution, and not the size of the chain. The weights are left in
    `scratch`; there are none if the distribution does not fit there, or does not exist.
    """
    start, middle = peak(chain), len(scratch) // 2
    unbounded = chain.size == UNBOUNDED
    spare_capacity = chain.servers * chain.service_rate - chain.arrival_rate
    if unbounded and spare_capacity <= 0:
        return Distribution(0.0, scratch[:0], 0.0)
    if chain.continuation > 0:
        # Bursts lengthen the tail, and the weights may rise again where servers fall idle.
        cutoff *= (1 - chain.continuation) / min(chain.servers, chain.size)
    scratch[middle] = _PEAK_WEIGHT

    first, count, weight, side_total = middle, start, _PEAK_WEIGHT, 0.0
    while count > 0 and weight > cutoff * side_total + _MIN_WEIGHT:
        if first == 0:
            return Distribution(0.0, scratch[:0], 0.0)
        weight *= death_rate(chain, count) / upcrossing_rate(chain, count - 1)
        first, count, side_total = first - 1, count - 1, side_total + weight
        scratch[first] = weight
    low = count

    # Once all servers of an unbounded queue are busy, the ratio is constant.
    top = chain.servers if unbounded else chain.size
    last, count, weight, side_total = middle, start, _PEAK_WEIGHT, 0.0
    while count < top and weight > cutoff * side_total + _MIN_WEIGHT:
        if last == len(scratch) - 1:
            return Distribution(0.0, scratch[:0], 0.0)
        weight *= upcrossing_rate(chain, count) / death_rate(chain, count + 1)
        last, count, side_total = last + 1, count + 1, side_total + weight
        scratch[last] = weight
    if weight == 0:
        last -= 1
    tail = chain.arrival_rate / spare_capacity if unbounded and count == top else 0.0
    return Distribution(low, scratch[first : last + 1], tail)


@kernel
def stationary_measures(
    chains: Floats,
    levels: Floats,
    probabilities: Floats,
    orders: Floats | None,
    scratch: Floats,
    rows: Floats,
) -> None:
    """All measures of each chain, with tails as far out as the questions need. A row may stay NaN.

    Where `orders` is None, numba does not compile the code for moments, which few studies ask for.
    """
    for point in range(len(chains)):
        chain = make_chain(chains[point])
        cutoff = 0.0 if levels.shape[1] or orders is not None else _NEGLIGIBLE
        for j in range(probabilities.shape[1]):
            probability = probabilities[point, j]
            cutoff = min(cutoff, 1e-14 * min(probability, 1 - probability))
        distribution = stationary_distribution(chain, cutoff, scratch)
        if not len(distribution.weights):
            continue
        row = rows[point]
        total, centre, remainder = fill_means(chain, distribution, row)
        if levels.shape[1] or probabilities.shape[1]:
            fill_tails(distribution, total, levels[point], probabilities[point], row)
        if orders is not None:
            fill_moments(distribution, total, centre, remainder, orders[point], row)


@kernel
def truncation_point(chain: Chain, start: float, cutoff: float) -> float:
    """A count above `start` and the peak, which the chain reaches with a probability below `cutoff`."""
    count, ratio = max(start, peak(chain)), 1.0
    while count < chain.size and ratio > cutoff * (1 - chain.continuation):
        ratio *= upcrossing_rate(chain, count) / death_rate(chain, count + 1)
        count += 1
    return count


@kernel
def first_passage_time(chain: Chain, start: float) -> float:
    """Mean time from `start` until the count is at most `servers`.

    Stepping down from k takes (1 + birth_rate(k) * back(k)) / death_rate(k), where back(k) is the time
    to come back to k after a birth. A time too long for a float is infinity.
    """
    if start <= chain.servers:
        return 0.0
    count, back, total = truncation_point(chain, start, _NEGLIGIBLE), 0.0, 0.0
    while count > chain.servers:
        step = (1 + birth_rate(chain, count) * back) / death_rate(chain, count)
        if step == math.inf:
            return math.inf
        back = step + chain.continuation * back
        if count <= start:
            total += step
        count -= 1
    return total


def make_scratch(chains: Floats) -> Floats:
    """A work array for the distribution of any of these chains. Only the part that is used takes memory."""
    return np.empty(2 * int(min(chains[:, 0].max(), MAX_HALF_WIDTH)) + 1)
