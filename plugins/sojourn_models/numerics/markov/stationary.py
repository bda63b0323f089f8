"""The stationary law, and the mean time of a descent: both are products of rate ratios.

Every term is positive, so the relative error is at most a few roundings for each count visited.
The widest law of ten million machines has 300,000 counts, which bounds it by 1e-10.
"""

import math

import numpy as np

from sojourn_models.numerics.compiling import kernel
from sojourn_models.numerics.markov.chain import UNBOUNDED, Chain, Floats, down, lift, make_chain, peak, up
from sojourn_models.numerics.markov.finite_source import shortcut_means
from sojourn_models.numerics.markov.measures import Law, Questions, answer, find_means

# The farthest that a walk goes from the peak.
LONGEST_WALK = 10**7
# Weights span the range of floats, so that a probability of 1e-300 has all its digits.
_AT_PEAK, _LEAST = 1e200, 1e-300
_NEGLIGIBLE = 1e-18


@kernel
def walk(chain: Chain, cutoff: float, scratch: Floats) -> Law:
    """Walk outward from the peak, until a weight is `cutoff` times the sum on its side.

    That costs the width of the law, and not the size of the chain. The weights are left in
    `scratch`; there are none if the law does not fit there, or does not exist.
    """
    start, middle = peak(chain), len(scratch) // 2
    endless = chain.size == UNBOUNDED
    spare_rate = chain.servers * chain.service_rate - chain.arrival_rate
    if endless and spare_rate <= 0:
        return Law(0.0, scratch[:0], 0.0)
    if chain.spill > 0:
        # Bursts lengthen the tail, and the weights may rise again where servers fall idle.
        cutoff *= (1 - chain.spill) / min(chain.servers, chain.size)
    scratch[middle] = _AT_PEAK

    first, count, weight, side = middle, start, _AT_PEAK, 0.0
    while count > 0 and weight > cutoff * side + _LEAST:
        if first == 0:
            return Law(0.0, scratch[:0], 0.0)
        weight *= down(chain, count) / lift(chain, count - 1)
        first, count, side = first - 1, count - 1, side + weight
        scratch[first] = weight
    low = count

    # Once all servers of an endless queue are busy, the ratio is constant.
    top = chain.servers if endless else chain.size
    last, count, weight, side = middle, start, _AT_PEAK, 0.0
    while count < top and weight > cutoff * side + _LEAST:
        if last == len(scratch) - 1:
            return Law(0.0, scratch[:0], 0.0)
        weight *= lift(chain, count) / down(chain, count + 1)
        last, count, side = last + 1, count + 1, side + weight
        scratch[last] = weight
    if weight == 0:
        last -= 1
    tail = chain.arrival_rate / spare_rate if endless and count == top else 0.0
    return Law(low, scratch[first : last + 1], tail)


@kernel
def stationary_means(chains: Floats, scratch: Floats, rows: Floats) -> None:
    """The means of each chain. A row stays NaN where `walk` finds no law."""
    for point in range(len(chains)):
        chain = make_chain(chains[point])
        if chain.size == UNBOUNDED or not shortcut_means(chain, rows, point):
            law = walk(chain, _NEGLIGIBLE, scratch)
            if len(law.weights):
                find_means(chain, law, rows[point])


@kernel
def stationary_answers(
    chains: Floats, levels: Floats, probabilities: Floats, orders: Floats, scratch: Floats, rows: Floats
) -> None:
    """The same with questions, for which the walk goes as far into the tails as they need."""
    for point in range(len(chains)):
        chain = make_chain(chains[point])
        asked = Questions(levels[point], probabilities[point], orders[point])
        cutoff = 0.0 if len(asked.levels) or len(asked.orders) else _NEGLIGIBLE
        for probability in asked.probabilities:
            cutoff = min(cutoff, 1e-14 * min(probability, 1 - probability))
        law = walk(chain, cutoff, scratch)
        if len(law.weights):
            answer(chain, law, asked, rows[point])


@kernel
def ceiling(chain: Chain, start: float, cutoff: float) -> float:
    """A count above `start` and the peak, which the chain reaches with odds below `cutoff`."""
    count, odds = max(start, peak(chain)), 1.0
    while count < chain.size and odds > cutoff * (1 - chain.spill):
        odds *= lift(chain, count) / down(chain, count + 1)
        count += 1
    return count


@kernel
def descent_time(chain: Chain, start: float) -> float:
    """Mean time from `start` until the count is at most `servers`.

    Stepping down from k takes (1 + up(k) * back(k)) / down(k), where back(k) is the time to come
    back to k after a rise. A time too long for a float is infinity.
    """
    if start <= chain.servers:
        return 0.0
    count, back, total = ceiling(chain, start, _NEGLIGIBLE), 0.0, 0.0
    while count > chain.servers:
        step = (1 + up(chain, count) * back) / down(chain, count)
        if step == math.inf:
            return math.inf
        back = step + chain.spill * back
        if count <= start:
            total += step
        count -= 1
    return total


def make_scratch(chains: Floats) -> Floats:
    """Room for the law of any of these chains. Only the part that a walk touches takes memory."""
    return np.empty(2 * int(min(chains[:, 0].max(), LONGEST_WALK)) + 1)
