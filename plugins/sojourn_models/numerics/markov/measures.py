"""Performance measures of a queue, computed from the distribution of its count.

The measures of one distribution fill one row of numbers: five basic ones, and then those that depend on
`Questions`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.compiling import kernel, kernel_with
from sojourn_models.numerics.markov.chain import Chain
from sojourn_models.numerics.ties import allowed_miss, least_cover

# The basic measures: the means of the count, of the sources outside the queue (size - count), and of busy
# and idle servers; then the variance of the count.
COUNT, SOURCES, BUSY, IDLE, VARIANCE = range(5)
NUM_MEANS, NUM_BASIC = 4, 5

# An end weight this far below the total shows that underflow truncated the distribution.
_UNDERFLOW = 1e-250


class Distribution(NamedTuple):
    """Weights of the counts from `low` on, which need not sum to 1.

    Past the last, a geometric tail may follow, whose whole weight is `tail` times the last.
    """

    low: float
    weights: Floats
    tail: float


class Questions(NamedTuple):
    """Where to evaluate P(count = level) and P(count > level), quantiles, and raw and central moments."""

    levels: Floats
    probabilities: Floats
    orders: Floats

    @classmethod
    def for_points(cls, points: int, *fields: ArrayLike | None) -> "Questions":
        """From levels, probabilities and orders with a row for each point. None stands for no values."""
        return cls(*(np.empty((points, 0)) if rows is None else np.array(rows, float) for rows in fields))

    def at(self, point: int) -> "Questions":
        return Questions(self.levels[point], self.probabilities[point], self.orders[point])

    def widths(self) -> tuple[int, ...]:
        """How many columns of a row each of those five measures takes."""
        levels, probabilities, orders = (values.shape[-1] for values in self)
        return levels, levels, probabilities, orders, orders


@kernel_with(fastmath={"reassoc", "contract"})
def fill_means(chain: Chain, distribution: Distribution, row: Floats) -> tuple[float, float, float]:
    """Fill in the basic measures. Returns the total weight, and the mean as an integer and a remainder.

    Sums are centred on the count nearest the mean, so that nothing cancels: a mean of 1e-30, or one
    that falls short of `size` by 1e-30, keeps its relative accuracy.
    """
    low, weights, tail = distribution
    last = len(weights) - 1
    tail_weight = weights[last] * tail
    total, moment = tail_weight, tail_weight * (last + 1 + tail)
    for i in range(len(weights)):
        total += weights[i]
        moment += weights[i] * i
    centre = low + np.floor(moment / total + 0.5)

    offset = low + last + 1 + tail - centre
    first, second = tail_weight * offset, tail_weight * (offset * offset + tail * (1 + tail))
    busy, idle = tail_weight * chain.servers, 0.0
    for i in range(len(weights)):
        count = low + i
        first += weights[i] * (count - centre)
        second += weights[i] * (count - centre) ** 2
        serving = min(count, chain.servers)
        busy += weights[i] * serving
        idle += weights[i] * (chain.servers - serving)

    remainder = first / total
    row[COUNT] = centre + remainder
    row[SOURCES] = _difference(chain.size - centre, remainder)
    row[BUSY] = busy / total
    row[IDLE] = idle / total
    row[VARIANCE] = second / total - remainder * remainder
    return total, centre, remainder


@kernel
def _difference(whole: float, remainder: float) -> float:
    """Kept out of `fill_means`, where fastmath may reassociate the subtraction and lose `remainder`."""
    return whole - remainder


@kernel
def fill_measures(chain: Chain, distribution: Distribution, questions: Questions, row: Floats) -> None:
    """Fill in a whole row."""
    total, centre, remainder = fill_means(chain, distribution, row)
    if len(questions.levels) or len(questions.probabilities):
        fill_tails(distribution, total, questions.levels, questions.probabilities, row)
    fill_moments(distribution, total, centre, remainder, questions.orders, row)


@kernel
def fill_tails(
    distribution: Distribution, total: float, levels: Floats, probabilities: Floats, row: Floats
) -> None:
    """Fill in levels and quantiles. Tails are summed from their far end, never taken as 1 minus the rest."""
    above = np.empty(len(distribution.weights))
    running = distribution.weights[-1] * distribution.tail
    for i in range(len(above) - 1, -1, -1):
        above[i] = running
        running += distribution.weights[i]
    for j in range(len(levels)):
        at, over = _weights_at(distribution, above, running, levels[j])
        row[NUM_BASIC + j] = at / running
        row[NUM_BASIC + len(levels) + j] = over / running
    for j in range(len(probabilities)):
        row[NUM_BASIC + 2 * len(levels) + j] = _quantile(distribution, above, total, probabilities[j])


@kernel
def fill_moments(
    distribution: Distribution, total: float, centre: float, remainder: float, orders: Floats, row: Floats
) -> None:
    """Fill in the raw and central moments, which end the row, from what `fill_means` returned."""
    raw, central = len(row) - 2 * len(orders), len(row) - len(orders)
    from_mean = distribution.low - centre - remainder
    for j in range(len(orders)):
        order = int(orders[j])
        row[raw + j] = _moment(distribution, total, distribution.low, order)
        row[central + j] = _moment(distribution, total, from_mean, order) if order != 1 else 0


@kernel
def _weights_at(distribution: Distribution, above: Floats, total: float, level: float) -> tuple[float, float]:
    """The weight of `level`, and that of all counts above it."""
    if level < distribution.low:
        return 0.0, total
    past = level - distribution.low - (len(above) - 1)
    if past <= 0:
        return distribution.weights[int(level - distribution.low)], above[int(level - distribution.low)]
    at = math.exp(math.log(distribution.weights[-1]) - past * math.log1p(1 / distribution.tail))
    return at, at * distribution.tail


@kernel
def _quantile(distribution: Distribution, above: Floats, total: float, probability: float) -> float:
    """The least count at which the distribution function reaches `probability`, from the nearer end."""
    if probability < 0.5:
        missing = least_cover(probability) * total
        for i in range(len(above)):
            missing -= distribution.weights[i]
            if missing <= 0:
                return distribution.low + i
    allowed = allowed_miss(probability) * total
    for i in range(len(above)):
        if above[i] <= allowed:
            return distribution.low + i
    into_tail = np.ceil(math.log(above[-1] / allowed) / math.log1p(1 / distribution.tail))
    return distribution.low + len(above) - 1 + into_tail


@kernel
def _moment(distribution: Distribution, total: float, offset: float, order: int) -> float:
    """E (offset + count - low)^order, or NaN if counts that were truncated would add to it.

    Terms are formed from logarithms, since a power can overflow where its term does not.
    """
    if order == 0:
        return 1.0
    weights, last = distribution.weights, len(distribution.weights) - 1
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
    if distribution.tail > 0:
        tail_probability = weights[last] / total * distribution.tail
        moment += tail_probability * _geometric_moment(offset + last, distribution.tail, order)
    return moment


@kernel
def _geometric_moment(offset: float, tail: float, order: int) -> float:
    """E (offset + G)^order, where G is geometric on 1, 2, ... with the mean 1 + `tail`."""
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
