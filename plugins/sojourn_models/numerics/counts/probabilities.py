"""Kernels for probabilities and quantiles of a sum of two counts.

A distribution is held as its least count and the probabilities from there on. Only positive numbers are
ever added, and only terms below 1e-300 are dropped, so every probability above 1e-280 keeps its relative
accuracy. The two distributions are never convolved whole: a probability costs one dot product.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sojourn_models.numerics.arrays import Floats, Mask
from sojourn_models.numerics.compiling import kernel, kernel_with
from sojourn_models.numerics.counts.sums import GROUPS, LOG_CUTOFF, SIZE, P, Q, Statistic
from sojourn_models.numerics.ties import allowed_miss, least_cover

_NEGLIGIBLE = math.exp(-LOG_CUTOFF)
# Panjer's recursion keeps its largest term between these, so that no term that matters underflows.
_LOW_SCALE, _HIGH_SCALE = 1e100, 1e250


@kernel_with(fastmath={"reassoc", "contract"})
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def _scale(values: Floats, factor: float) -> None:
    for i in range(len(values)):
        values[i] *= factor


@kernel
def _cdf_and_sf(pmf: Floats) -> tuple[Floats, Floats]:
    """P(X ≤ k) and P(X > k), each summed from its own small end."""
    cdf, sf = np.empty(len(pmf)), np.empty(len(pmf))
    left = right = 0.0
    for k in range(len(pmf)):
        left += pmf[k]
        cdf[k] = left
        sf[-1 - k] = right
        right += pmf[-1 - k]
    return cdf, sf


@kernel
def _upper_deviation(variance: float, jump: float) -> int:
    """How far above its mean a sum of independent jumps can lie, by Bernstein's inequality."""
    return int(math.sqrt(2 * LOG_CUTOFF * variance) + 2 / 3 * LOG_CUTOFF * jump) + 2


@kernel
def _binomial_or_poisson(mean: float, p: float, q: float, size: float) -> tuple[int, Floats]:
    """Bin(size, p), or Poisson(mean) for p = 0 and q = 1, by ratios outward from the mode."""
    if mean * q == 0:
        return round(mean), np.ones(1)
    mode = int(min(mean + p, size))
    half_width = _upper_deviation(mean * q, 1.0)
    pmf = np.empty(2 * half_width + 1)
    pmf[half_width] = total = 1.0
    low = high = half_width
    while high < 2 * half_width and pmf[high] > _NEGLIGIBLE:
        k = mode + high - half_width
        pmf[high + 1] = pmf[high] * (((size - k) * p if p else mean) / ((k + 1) * q))
        high += 1
        total += pmf[high]
    while low > 0 and pmf[low] > _NEGLIGIBLE:
        k = mode + low - half_width
        pmf[low - 1] = pmf[low] * (k * q / ((size - k + 1) * p if p else mean))
        low -= 1
        total += pmf[low]
    low += pmf[low] == 0
    high -= pmf[high] == 0
    _scale(pmf[low : high + 1], 1 / total)
    return mode + low - half_width, pmf[low : high + 1]


@kernel
def _jump_weights(size: int, p: float, q: float, groups: float) -> tuple[float, int, Floats]:
    """The weights jΛ(j) = groups·P(Bin(size, p) < j)/q, from j = size down.

    They are constant at first, and then decrease to 0. Returns the constant, how many weights have it,
    and the decreasing ones.
    """
    if q * size < 1e-200:
        return groups * size, 1, np.empty(0)
    least, pmf = _binomial_or_poisson(size * p, p, q, float(size))
    cdf, _ = _cdf_and_sf(pmf)
    top = min(len(cdf) - 1, size - 1 - least)
    while top > 0 and cdf[top - 1] == cdf[top]:
        top -= 1
    decreasing = np.empty(top)
    for i in range(top):
        decreasing[i] = groups * (cdf[top - 1 - i] / q)
    return groups * (cdf[top] / q), size - least - top, decreasing


@kernel
def _panjer(size: int, p: float, q: float, groups: float) -> tuple[int, Floats]:
    """A compound Poisson distribution by Panjer's recursion k·P(k) = Σ jΛ(j)·P(k − j).

    It starts from an arbitrary scale, and is normalised at the end. The constant weights need only the sum
    of a sliding window. To avoid subtraction, that is the rest of an earlier window (`suffix_sums`) plus
    what has entered since (`recent`).
    """
    constant, width, decreasing = _jump_weights(size, p, q, groups)
    mean = size * groups
    variance = mean * (1 + (size - 1) / 2 * (1 + p))
    lowest = max(0, int(mean - math.sqrt(2 * LOG_CUTOFF * variance)))
    # `pmf[size]` is the count `least`. It slides up to `lowest`, so memory follows the spread.
    pmf = np.zeros(int(mean) + _upper_deviation(variance, float(size)) - lowest + 3 * size)
    suffix_sums = np.zeros(width)
    least, at, last_significant = 0, size, 0
    pmf[at] = peak = _LOW_SCALE
    recent, age = 0.0, width
    for k in range(1, len(pmf) + lowest - 2 * size):
        at += 1
        if at == 2 * size and least + size <= lowest:
            for i in range(size):
                pmf[i] = pmf[size + i]
            least, at = least + size, size
        oldest = at - size
        if age == width:
            total = 0.0
            for i in range(width - 1, -1, -1):
                total += pmf[oldest + i]
                suffix_sums[i] = total
            recent, age = 0.0, 0
        else:
            recent += pmf[oldest + width - 1]
        mass = constant * (suffix_sums[age] + recent)
        age += 1
        if len(decreasing):
            mass += _dot(decreasing, pmf[oldest + width : at])
        mass /= k
        pmf[at] = mass if mass > _NEGLIGIBLE else 0.0
        peak = max(peak, mass)
        if mass > peak * _NEGLIGIBLE:
            last_significant = k
        elif k > max(mean, last_significant + size):
            break
        if peak > _HIGH_SCALE:
            shrink = _LOW_SCALE / peak
            _scale(pmf[: at + 1], shrink)
            _scale(suffix_sums, shrink)
            recent, peak = recent * shrink, _LOW_SCALE
    pmf = pmf[size : size + last_significant - least + 1]
    _scale(pmf, 1 / _cdf_and_sf(pmf)[0][-1])
    return least, pmf


@kernel
def _distribution(count: Floats) -> tuple[int, Floats]:
    size, p, q, groups = count[SIZE], count[P], count[Q], count[GROUPS]
    if groups < 0:
        return _binomial_or_poisson(size * p, p, q, size)
    if size == 1 or groups == 0:
        return _binomial_or_poisson(groups, 0.0, 1.0, math.inf)
    return _panjer(int(size), p, q, groups)


@kernel
def _convolution_at(a_reversed: Floats, values: Floats, k: int) -> float:
    """Σ a[i]·values[k − i]."""
    shift = len(a_reversed) - 1 - k
    start, stop = max(0, -shift), min(len(values), k + 1)
    return _dot(values[start:stop], a_reversed[start + shift : stop + shift]) if start < stop else 0.0


@kernel
def _tails(
    a_reversed: Floats, cumulative: tuple[Floats, Floats, Floats, Floats], k: int
) -> tuple[float, float]:
    """P(A + B ≤ k) and P(A + B > k), with both counts measured from their least values."""
    a_cdf, a_sf, b_cdf, b_sf = cumulative
    if k < 0:
        return 0.0, 1.0
    if k >= len(a_cdf) + len(b_cdf) - 2:
        return 1.0, 0.0
    cdf, sf = _convolution_at(a_reversed, b_cdf, k), _convolution_at(a_reversed, b_sf, k)
    if k >= len(b_cdf):
        cdf += a_cdf[k - len(b_cdf)]
    if k < len(a_sf):
        sf += a_sf[k]
    return (cdf, 1 - cdf) if cdf < sf else (1 - sf, sf)


@kernel
def _quantile(
    a_reversed: Floats,
    cumulative: tuple[Floats, Floats, Floats, Floats],
    probability: float,
    from_below: bool,
) -> int:
    """QUANTILE if `from_below`, or else SURVIVAL_QUANTILE, by bisection. It compares in the smaller tail."""
    low, high = -1, len(cumulative[0]) + len(cumulative[2]) - 2
    while high - low > 1:
        middle = (low + high) // 2
        cdf, sf = _tails(a_reversed, cumulative, middle)
        covered, missed = (cdf, sf) if from_below else (sf, cdf)
        enough = (
            missed <= allowed_miss(probability) if probability > 0.5 else covered >= least_cover(probability)
        )
        if enough == from_below:
            high = middle
        else:
            low = middle
    return high


@kernel
def statistics_of_sums(
    counts: Floats, where: Mask, statistics: NDArray[np.int64], arguments: Floats
) -> Floats:
    """At each point and time in `where`, `statistics[i]` at the level or probability in `arguments`."""
    points, times = where.shape
    results = np.full((points, times, len(statistics)), np.nan)
    for point in range(points):
        for time in range(times):
            if not where[point, time]:
                continue
            a_least, a = _distribution(counts[point, time, 0])
            b_least, b = _distribution(counts[point, time, 1])
            least, a_reversed = a_least + b_least, np.empty(len(a))
            for i in range(len(a)):
                a_reversed[i] = a[-1 - i]
            cumulative = _cdf_and_sf(a) + _cdf_and_sf(b)
            for i, statistic in enumerate(statistics):
                argument = arguments[point, i]
                k = int(min(argument - least, len(a) + len(b)))
                if statistic == Statistic.PROB_EQUAL.value:
                    result = _convolution_at(a_reversed, b, k)
                elif statistic == Statistic.PROB_BELOW.value:
                    result = _tails(a_reversed, cumulative, k - 1)[0]
                elif statistic == Statistic.PROB_ABOVE.value:
                    result = _tails(a_reversed, cumulative, k)[1]
                else:
                    from_below = statistic == Statistic.QUANTILE.value
                    result = least + _quantile(a_reversed, cumulative, argument, from_below)
                results[point, time, i] = result
    return results
