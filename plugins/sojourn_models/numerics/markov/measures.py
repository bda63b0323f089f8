"""What can be asked of the law of a count. The answers for one law fill one row of numbers."""

import math
from typing import NamedTuple

import numpy as np

from sojourn_models.numerics.compiling import kernel, kernel_with
from sojourn_models.numerics.markov.chain import Chain, Floats

# A row opens with these means, and goes on with the answers to `Questions`.
COUNT, ROOM, BUSY, IDLE, VARIANCE, MEANS = range(6)

# A law that is cut off where its weights are this far below their sum ends in underflow.
_UNDERFLOW = 1e-250
# A probability that is met but for rounding counts as met.
_TIE = 1e-13


class Law(NamedTuple):
    """Weights of the counts from `low` on, which need not sum to 1.

    Past the last, a geometric tail may follow, whose whole weight is `tail` times the last.
    """

    low: float
    weights: Floats
    tail: float


class Questions(NamedTuple):
    """A row answers: P(= level), P(> level), quantiles, raw moments, central moments."""

    levels: Floats
    probabilities: Floats
    orders: Floats


@kernel_with(fastmath={"reassoc", "contract"})
def find_means(chain: Chain, law: Law, row: Floats) -> tuple[float, float, float]:
    """Fill in the means. Returns the total weight, and the mean as a whole number and a rest.

    Sums run about the count nearest the mean, so that nothing cancels: a mean of 1e-30, or one
    that falls short of `size` by 1e-30, keeps its relative accuracy.
    """
    weights, last = law.weights, len(law.weights) - 1
    beyond = weights[last] * law.tail
    total, moment = beyond, beyond * (last + 1 + law.tail)
    for i in range(len(weights)):
        total += weights[i]
        moment += weights[i] * i
    centre = law.low + np.floor(moment / total + 0.5)

    gap = law.low + last + 1 + law.tail - centre
    first, second = beyond * gap, beyond * (gap * gap + law.tail * (1 + law.tail))
    busy, idle = beyond * chain.servers, 0.0
    for i in range(len(weights)):
        count = law.low + i
        first += weights[i] * (count - centre)
        second += weights[i] * (count - centre) ** 2
        serving = min(count, chain.servers)
        busy += weights[i] * serving
        idle += weights[i] * (chain.servers - serving)

    rest = first / total
    row[COUNT] = centre + rest
    row[ROOM] = _room(chain.size - centre, rest)
    row[BUSY] = busy / total
    row[IDLE] = idle / total
    row[VARIANCE] = second / total - rest * rest
    return total, centre, rest


@kernel
def _room(whole: float, rest: float) -> float:
    """Apart from `find_means`, where the compiler may regroup a difference and lose `rest`."""
    return whole - rest


@kernel
def answer(chain: Chain, law: Law, asked: Questions, row: Floats) -> None:
    """Fill in a whole row. Tails are summed from their far end, never taken as 1 minus the rest."""
    total, centre, rest = find_means(chain, law, row)
    levels, probabilities, orders = len(asked.levels), len(asked.probabilities), len(asked.orders)
    if levels or probabilities:
        above = np.empty(len(law.weights))
        running = law.weights[-1] * law.tail
        for i in range(len(above) - 1, -1, -1):
            above[i] = running
            running += law.weights[i]
        for j in range(levels):
            at, over = _weights_at(law, above, running, asked.levels[j])
            row[MEANS + j] = at / running
            row[MEANS + levels + j] = over / running
        for j in range(probabilities):
            row[MEANS + 2 * levels + j] = _quantile(law, above, total, asked.probabilities[j])
    moments = MEANS + 2 * levels + probabilities
    for j in range(orders):
        order = int(asked.orders[j])
        row[moments + j] = _moment(law, total, law.low, order)
        row[moments + orders + j] = _moment(law, total, law.low - centre - rest, order) if order != 1 else 0


@kernel
def _weights_at(law: Law, above: Floats, total: float, level: float) -> tuple[float, float]:
    """The weight of `level`, and that of all counts above it."""
    if level < law.low:
        return 0.0, total
    past = level - law.low - (len(above) - 1)
    if past <= 0:
        return law.weights[int(level - law.low)], above[int(level - law.low)]
    at = math.exp(math.log(law.weights[-1]) - past * math.log1p(1 / law.tail))
    return at, at * law.tail


@kernel
def _quantile(law: Law, above: Floats, total: float, probability: float) -> float:
    if probability < 0.5:
        missing = probability * total * (1 - _TIE)
        for i in range(len(above)):
            missing -= law.weights[i]
            if missing <= 0:
                return law.low + i
    allowed = (1 - probability) * total * (1 + _TIE)
    for i in range(len(above)):
        if above[i] <= allowed:
            return law.low + i
    return law.low + len(above) - 1 + np.ceil(math.log(above[-1] / allowed) / math.log1p(1 / law.tail))


@kernel
def _moment(law: Law, total: float, offset: float, order: int) -> float:
    """E (offset + count - low)^order, or NaN if counts that were cut off would add to it.

    Terms are formed from logarithms, since a power can overflow where its term does not.
    """
    if order == 0:
        return 1.0
    weights, last = law.weights, len(law.weights) - 1
    logs = np.empty(len(weights))
    largest = -1e300
    for i in range(len(weights)):
        logs[i] = order * math.log(abs(offset + i)) + math.log(weights[i])
        largest = max(largest, logs[i])
    scaled = 0.0
    for i in range(len(weights)):
        term = math.exp(logs[i] - largest)
        if (i == 0 or i == last) and term > 1e-12 and weights[i] < _UNDERFLOW * total:
            return math.nan
        scaled += -term if order % 2 and offset + i < 0 else term
    moment = math.copysign(math.exp(math.log(abs(scaled)) + largest - math.log(total)), scaled)
    if law.tail > 0:
        moment += weights[last] / total * law.tail * _geometric_moment(offset + last, law.tail, order)
    return moment


@kernel
def _geometric_moment(offset: float, tail: float, order: int) -> float:
    """E (offset + G)^order, where G is 1, or with odds `tail` it is 1 more than a copy of itself."""
    moments = np.empty(order + 1)
    for n in range(order + 1):
        lower, binomial = 0.0, 1.0
        for j in range(n):
            lower += binomial * moments[j]
            binomial *= (n - j) / (j + 1)
        moments[n] = (offset + 1) ** n + tail * lower
        if not math.isfinite(moments[n]):
            return math.inf
    return moments[order]
