"""The transient distribution in one go, by inverting its Laplace transform along a hyperbola.

Without bursts, the transform of each probability is a product of continued fractions. The trapezoidal rule
needs them at 32 complex nodes, which run side by side in vector instructions. The cost is the width of the
window, whatever the time. With more nodes, one transform also serves times down to 1/256 of the last.

At the fraction f of the last time, the rule replaces exp(x f), and its average up to then, by rational
functions that are within ε = 1e-20 / f of them for all x ≤ 0. The chain is reversible, so its generator is
similar to a symmetric matrix, and the error in the probability of k is at most ε √(π(k) / π(start)), where π
is the stationary distribution. Each term also takes a rounding for each count from the start, and the window
is left with a probability below 1e-20. A result is kept only if those errors are small enough for every
measure, so a start far out in a tail of π is left to `transient`.
"""

import math

import numpy as np

from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.compiling import kernel, kernel_with
from sojourn_models.numerics.markov.chain import Chain, birth_rate, death_rate, make_chain
from sojourn_models.numerics.markov.measures import BUSY, COUNT, IDLE, NUM_BASIC, SOURCES, VARIANCE

# exp(x f) is Re(sum of weight * exp(node * f) / (node - x)), over the nodes at which that exponent is not
# negligible. The shape balances the rule's errors as Weideman and Trefethen (2007) do, but crosses the real
# axis at 4, so that the terms sum to only 15 times the result and little is lost to rounding.
_LANES, _SPACING = 104, 0.075
_ALONG = (np.arange(_LANES) + 0.5) * _SPACING
NODES = 4 - 28.4 * np.sinh(_ALONG / 2) ** 2 + 11.4j * np.sinh(_ALONG)
WEIGHTS = (11.4 * np.cosh(_ALONG) + 14.2j * np.sinh(_ALONG)) * _SPACING / np.pi
NEGLIGIBLE_EXPONENT, MIN_FRACTION, RULE_ERROR = -54.0, 1 / 256, 1e-20
_NODES_RE, _NODES_IM = NODES.real.copy(), NODES.imag.copy()
_WEIGHTS_RE, _WEIGHTS_IM = WEIGHTS.real.copy(), WEIGHTS.imag.copy()
_WEIGHT_SIZES, _NODE_SIZES = np.abs(WEIGHTS), np.abs(NODES)

# Absolute for a probability, and relative for the others.
_TOLERANCE, _MEAN_TOLERANCE, _VARIANCE_TOLERANCE = 2e-11, 2e-10, 1e-8
# The relative rounding error of a term: at the start, and for each count from there.
_FIRST_ROUNDING, _ROUNDING = 2.0**-48, 2.0**-52
_CUTOFF = 1e-20
# Past these, the bound on the error is too large, or a square overflows.
_MAX_HALF_WIDTH, _MAX_STATIONARY_RATIO, _MAX_JUMPS = 20_000, (_TOLERANCE / RULE_ERROR) ** 2, 1e100
# The argument of the transform in Chernoff's bound, times the time. Any would do; this keeps windows narrow.
_CHERNOFF = 12.0

# Sums over the window. The first four are the means, with the count and the sources taken from the window's
# ends. Then come the square of the distance from the start, and the total probability.
_SQUARE, _TOTAL, _NUM_SUMS = VARIANCE, NUM_BASIC, NUM_BASIC + 1

_vector_kernel = kernel_with(fastmath={"contract", "reassoc"})


@kernel
def invert(
    chains: Floats,
    starts: Floats,
    times: Floats,
    levels: Floats,
    probabilities: Floats,
    rows: Floats,
    totals: Floats,
) -> None:
    """Fill in the measures and the integrals of the means, at each point and time where that is safe.

    The other rows must be NaN, and stay so.
    """
    for point in range(len(chains)):
        chain, start, ceiling = make_chain(chains[point]), starts[point], math.inf
        while chain.continuation == 0:
            # The last time that is yet to be tried, and the earliest that can share its transform.
            last = -1.0
            for column in range(times.shape[1]):
                if last < times[point, column] < ceiling and math.isnan(rows[point, column, COUNT]):
                    last = times[point, column]
            if last < 0:
                break
            first, ceiling = last, last / 2
            for column in range(times.shape[1]):
                if last * MIN_FRACTION <= times[point, column] < first:
                    first = times[point, column]
            low, high = _window_end(chain, start, last, -1.0), _window_end(chain, start, last, 1.0)
            if low < 0 or high < 0:
                continue

            least = first / last if first < last else 1.0
            transforms = _transforms(chain, start, last, low, high, least)
            bounds = _error_bounds(chain, start, low, transforms, least)
            sums, errors = _sums(chain, start, low, transforms, bounds)
            tails = _tails(transforms, len(transforms) if levels.size + probabilities.size else 0)
            for column in range(times.shape[1]):
                time, row = times[point, column], rows[point, column]
                if not (first <= time <= last and math.isnan(row[COUNT])):
                    continue
                at_time, over_time = _rule(time / last if time < last else 1.0, transforms.shape[1] // 2)
                is_accurate = _fill_means(chain, start, low, high, over_time, sums, errors, row)
                for mean in range(totals.shape[2]):
                    totals[point, column, mean] = time * row[mean]
                is_accurate &= _fill_means(chain, start, low, high, at_time, sums, errors, row)
                total, error = _apply(at_time, sums, len(sums) - 1), errors[_TOTAL]
                is_accurate &= _fill_probabilities(
                    low, at_time, transforms, tails, total, error, levels[point], probabilities[point], row
                )
                if not is_accurate:
                    for i in range(len(row)):
                        row[i] = math.nan
                    for mean in range(totals.shape[2]):
                        totals[point, column, mean] = math.nan


@_vector_kernel
def _transforms(chain: Chain, start: float, time: float, low: float, high: float, least: float) -> Floats:
    """The transform of each count's probability, in units of `time`, for fractions of it down to `least`.

    A transform is a row of floats: the real part at each node in use, then the imaginary part at each.
    """
    lanes = 8
    while lanes < _LANES and _NODES_RE[lanes] * least > NEGLIGIBLE_EXPONENT:
        lanes += 8
    width, middle = int(high - low) + 1, int(start - low)
    scratch = _aligned(width + 2, 2 * lanes)
    table, losses = scratch[:width], scratch[width:]

    # From each end inward: the ratio of a count's transform to that of the next count towards the start.
    # A count's loss is the node plus the rate of going outward for good, so no pivot needs a subtraction.
    for side in range(2):
        step, end = (1, width - 1) if side else (-1, 0)
        loss_re, loss_im = losses[side, :lanes], losses[side, lanes:]
        for j in range(lanes):
            loss_re[j], loss_im[j] = _NODES_RE[j], _NODES_IM[j]
        for i in range(end, middle, -step):
            outward, inward = _rates(chain, low + i - step, float(step), time)
            for j in range(lanes):
                pivot_re, pivot_im = loss_re[j] + inward, loss_im[j]
                scale = outward / (pivot_re * pivot_re + pivot_im * pivot_im)
                re, im = scale * pivot_re, -scale * pivot_im
                table[i, j], table[i, np.uint64(lanes + j)] = re, im
                loss_im[j] = _NODES_IM[j] + (loss_re[j] * im + pivot_im * re)
                loss_re[j] = _NODES_RE[j] + (loss_re[j] * re - pivot_im * im)
    for j in range(lanes):
        re = losses[0, j] + losses[1, j] - _NODES_RE[j]
        im = losses[0, lanes + j] + losses[1, lanes + j] - _NODES_IM[j]
        table[middle, j], table[middle, lanes + j] = re / (re * re + im * im), -im / (re * re + im * im)

    # From the start outward: the products of those ratios.
    for side in range(2):
        step, end = (1, width) if side else (-1, -1)
        for i in range(middle + step, end, step):
            for j in range(lanes):
                # An unsigned index needs no test for being negative.
                k = np.uint64(lanes + j)
                re, im, inner_re, inner_im = table[i, j], table[i, k], table[i - step, j], table[i - step, k]
                table[i, j], table[i, k] = re * inner_re - im * inner_im, re * inner_im + im * inner_re
    return table


@_vector_kernel
def _error_bounds(chain: Chain, start: float, low: float, transforms: Floats, least: float) -> Floats:
    """For each count, a bound on the error of its probability at any fraction down to `least`."""
    width, lanes, middle = len(transforms), transforms.shape[1] // 2, int(start - low)
    # The most that the rule multiplies each part of a transform by, at a time or in an average.
    gains = np.empty(2 * lanes)
    for j in range(lanes):
        earliest = math.exp(_NODES_RE[j] * least) * max(1.0, 1 / (_NODE_SIZES[j] * least))
        gains[j] = gains[lanes + j] = _WEIGHT_SIZES[j] * max(math.exp(_NODES_RE[j]), earliest)
    bounds = np.empty(width)
    for side in range(2):
        step, end = (1, width) if side else (-1, -1)
        stationary_ratio = 1.0
        for i in range(middle, end, step):
            size = 0.0
            for j in range(len(gains)):
                size += gains[j] * abs(transforms[i, j])
            rounding = _FIRST_ROUNDING + _ROUNDING * abs(i - middle)
            bounds[i] = RULE_ERROR / least * math.sqrt(stationary_ratio) + rounding * size
            outward, inward = _rates(chain, low + i, float(step), 1.0)
            stationary_ratio *= outward / inward
    return bounds


@_vector_kernel
def _sums(
    chain: Chain, start: float, low: float, transforms: Floats, bounds: Floats
) -> tuple[Floats, Floats]:
    """The transform of each sum over the window, and a bound on its error."""
    width, columns = transforms.shape
    factors = np.empty((_NUM_SUMS, width))
    for i in range(width):
        busy = min(low + i, chain.servers)
        factors[COUNT, i], factors[SOURCES, i] = i, width - 1 - i
        factors[BUSY, i], factors[IDLE, i] = busy, chain.servers - busy
        factors[_SQUARE, i], factors[_TOTAL, i] = (low + i - start) * (low + i - start), 1.0
    sums, errors = _aligned(len(factors), columns), np.empty(_NUM_SUMS)
    for which in range(_NUM_SUMS):
        errors[which] = _apply(bounds, factors, which)
        for j in range(columns):
            sums[which, j] = 0.0
            for i in range(width - width % 4, width):
                sums[which, j] += factors[which, i] * transforms[i, j]
    # Four counts at a time, since storing a sum costs more than adding to it.
    for i in range(0, width - 3, 4):
        for which in range(_NUM_SUMS):
            a, b, c, d = (
                factors[which, i],
                factors[which, i + 1],
                factors[which, i + 2],
                factors[which, i + 3],
            )
            for j in range(columns if a + b + c + d else 0):
                first_two = a * transforms[i, j] + b * transforms[i + 1, j]
                sums[which, j] += first_two + c * transforms[i + 2, j] + d * transforms[i + 3, j]
    return sums, errors


@kernel
def _tails(transforms: Floats, width: int) -> Floats:
    """The transform of the probability of each count or more."""
    tails = _aligned(width, transforms.shape[1])
    for i in range(width - 1, -1, -1):
        for j in range(transforms.shape[1]):
            tails[i, j] = transforms[i, j] + (tails[i + 1, j] if i < width - 1 else 0.0)
    return tails


@kernel
def _rule(fraction: float, lanes: int) -> tuple[Floats, Floats]:
    """The rows whose products with a transform are its value at a `fraction` of the time, and its average."""
    at_time, over_time = np.empty(2 * lanes), np.empty(2 * lanes)
    for j in range(lanes):
        at_time[j] = at_time[lanes + j] = over_time[j] = over_time[lanes + j] = 0.0
        node_re, node_im = _NODES_RE[j] * fraction, _NODES_IM[j] * fraction
        if node_re > NEGLIGIBLE_EXPONENT:
            cos, sin, size = math.cos(node_im), math.sin(node_im), math.exp(node_re)
            re = size * (_WEIGHTS_RE[j] * cos - _WEIGHTS_IM[j] * sin)
            im = size * (_WEIGHTS_RE[j] * sin + _WEIGHTS_IM[j] * cos)
            at_time[j], at_time[lanes + j] = re, -im
            # Dividing a transform by its node integrates it.
            square = node_re * node_re + node_im * node_im
            over_time[j] = (re * node_re + im * node_im) / square
            over_time[lanes + j] = (re * node_im - im * node_re) / square
    return at_time, over_time


@_vector_kernel
def _apply(rule: Floats, transforms: Floats, which: int) -> float:
    value = 0.0
    for j in range(len(rule)):
        value += rule[j] * transforms[which, j]
    return value


@kernel
def _fill_means(
    chain: Chain,
    start: float,
    low: float,
    high: float,
    rule: Floats,
    sums: Floats,
    errors: Floats,
    row: Floats,
) -> bool:
    """Fill in the basic measures. Returns whether they are accurate."""
    total = _apply(rule, sums, len(sums) - 1)
    for which in range(NUM_BASIC):
        row[which] = _apply(rule, sums, which) / total
    drift = row[COUNT] - (start - low)
    row[VARIANCE] -= drift * drift
    row[COUNT] += low
    row[SOURCES] += chain.size - high
    on_variance = errors[_SQUARE] + 2 * abs(drift) * (errors[COUNT] + errors[_TOTAL] * (start - low))
    is_accurate = errors[_TOTAL] <= _TOLERANCE and on_variance <= _VARIANCE_TOLERANCE * row[VARIANCE]
    for mean in (COUNT, SOURCES, BUSY, IDLE):
        is_accurate &= errors[mean] <= _MEAN_TOLERANCE * row[mean]
    return is_accurate


@kernel
def _fill_probabilities(
    low: float,
    rule: Floats,
    transforms: Floats,
    tails: Floats,
    total: float,
    error: float,
    levels: Floats,
    probabilities: Floats,
    row: Floats,
) -> bool:
    """Fill in the measures at `levels` and the quantiles. False if the error could move a quantile."""
    width = len(tails)
    for j in range(len(levels)):
        i = levels[j] - low
        at = _apply(rule, transforms, int(i)) if 0 <= i < width else 0.0
        over = total if i < 0 else _apply(rule, tails, int(i) + 1) if i < width - 1 else 0.0
        row[NUM_BASIC + j] = min(max(at / total, 0.0), 1.0)
        row[NUM_BASIC + len(levels) + j] = min(max(over / total, 0.0), 1.0)
    for j in range(len(probabilities)):
        # Bisect for the last count whose tail is more than may be missed.
        allowed, below, above = 1 - probabilities[j], 0, width
        if min(allowed, probabilities[j]) <= 2 * error:
            return False
        while above - below > 1:
            middle = (below + above) // 2
            excess = _apply(rule, tails, middle) / total - allowed
            if abs(excess) <= 2 * error:
                return False
            below, above = (middle, above) if excess > 0 else (below, middle)
        row[NUM_BASIC + 2 * len(levels) + j] = low + below
    return True


@kernel
def _aligned(rows: int, columns: int) -> Floats:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    buffer = np.empty(rows * columns + 8)
    offset = -np.int64(buffer.ctypes.data) % 64 // 8
    return buffer[offset : offset + rows * columns].reshape((rows, columns))


@kernel
def _rates(chain: Chain, count: float, step: float, time: float) -> tuple[float, float]:
    """The rates from `count` to `count + step` and back, times `time`."""
    if step > 0:
        return birth_rate(chain, count) * time, death_rate(chain, count + 1) * time
    return death_rate(chain, count) * time, birth_rate(chain, count - 1) * time


@kernel
def _window_end(chain: Chain, start: float, time: float, step: float) -> float:
    """A count on one side of `start` that is hardly ever passed by `time`, or -1 if the rule would be unsafe.

    By Chernoff's bound on the time of first passage, whose transform is a product over the counts passed.
    Reflecting the chain at `start` only hastens that passage.
    """
    count, last = start, chain.size if step > 0 else 0.0
    reached, loss, stationary_ratio = math.exp(_CHERNOFF), _CHERNOFF, 1.0
    while count != last and reached > _CUTOFF and time > 0:
        outward, inward = _rates(chain, count, step, time)
        inverse = 1 / (outward + loss)
        reached *= outward * inverse
        loss = _CHERNOFF + inward * loss * inverse
        stationary_ratio *= outward / inward
        count += step
        in_range = abs(count - start) <= _MAX_HALF_WIDTH and outward + inward <= _MAX_JUMPS
        if not (in_range and stationary_ratio <= _MAX_STATIONARY_RATIO):
            return -1.0
    return count
