"""Kernels for the law of a sum of two counts.

A law is its least count and the masses from there on. Only positive numbers are ever added, and
only terms below 1e-300 are dropped, so every probability above 1e-280 keeps its relative accuracy.
The two laws are never convolved whole: a question costs one dot product.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sojourn_models.numerics.compiling import kernel, kernel_with
from sojourn_models.numerics.counts.questions import DEPTH, Ask

Floats: TypeAlias = NDArray[np.float64]

_NEGLIGIBLE = math.exp(-DEPTH)
# Panjer's recursion keeps its largest term between these, so that no term that matters underflows.
_LOW_SCALE, _HIGH_SCALE = 1e100, 1e250
_AT, _BELOW, _ABOVE, _CEILING = (int(ask) for ask in (Ask.AT, Ask.BELOW, Ask.ABOVE, Ask.CEILING))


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
def _running_sums(masses: Floats) -> tuple[Floats, Floats]:
    """P(X ≤ k) and P(X > k), each summed from its own small end."""
    up_to, beyond = np.empty(len(masses)), np.empty(len(masses))
    left = right = 0.0
    for k in range(len(masses)):
        left += masses[k]
        up_to[k] = left
        beyond[-1 - k] = right
        right += masses[-1 - k]
    return up_to, beyond


@kernel
def _reach(variance: float, jump: float) -> int:
    """How far above its mean a sum of independent jumps can lie, by Bernstein's inequality."""
    return int(math.sqrt(2 * DEPTH * variance) + 2 / 3 * DEPTH * jump) + 2


@kernel
def _walk(mean: float, p: float, q: float, size: float) -> tuple[int, Floats]:
    """Bin(size, p), or Poisson(mean) for p = 0 and q = 1, by ratios outward from the mode."""
    if mean * q == 0:
        return round(mean), np.ones(1)
    mode = int(min(mean + p, size))
    reach = _reach(mean * q, 1.0)
    masses = np.empty(2 * reach + 1)
    masses[reach] = total = 1.0
    low = high = reach
    while high < 2 * reach and masses[high] > _NEGLIGIBLE:
        k = mode + high - reach
        masses[high + 1] = masses[high] * (((size - k) * p if p else mean) / ((k + 1) * q))
        high += 1
        total += masses[high]
    while low > 0 and masses[low] > _NEGLIGIBLE:
        k = mode + low - reach
        masses[low - 1] = masses[low] * (k * q / ((size - k + 1) * p if p else mean))
        low -= 1
        total += masses[low]
    low += masses[low] == 0
    high -= masses[high] == 0
    _scale(masses[low : high + 1], 1 / total)
    return mode + low - reach, masses[low : high + 1]


@kernel
def _jump_weights(size: int, p: float, q: float, groups: float) -> tuple[float, int, Floats]:
    """The weights jΛ(j) = groups·P(Bin(size, p) < j)/q, from j = size down.

    They are level, then fall to nothing. Returns the level, how many have it, and those that fall.
    """
    if q * size < 1e-200:
        return groups * size, 1, np.empty(0)
    least, masses = _walk(size * p, p, q, float(size))
    up_to, _ = _running_sums(masses)
    top = min(len(up_to) - 1, size - 1 - least)
    while top > 0 and up_to[top - 1] == up_to[top]:
        top -= 1
    ramp = np.empty(top)
    for i in range(top):
        ramp[i] = groups * (up_to[top - 1 - i] / q)
    return groups * (up_to[top] / q), size - least - top, ramp


@kernel
def _panjer(size: int, p: float, q: float, groups: float) -> tuple[int, Floats]:
    """A compound Poisson law by k·P(k) = Σ jΛ(j)·P(k − j), from any scale, normalised at the end.

    The level weights need only the sum of a sliding window. To spare it subtraction, it is the
    rest of an earlier window (`stale`) plus what has entered since (`fresh`).
    """
    level, width, ramp = _jump_weights(size, p, q, groups)
    mean = size * groups
    variance = mean * (1 + (size - 1) / 2 * (1 + p))
    lowest = max(0, int(mean - math.sqrt(2 * DEPTH * variance)))
    # `masses[size]` is the count `least`. It slides up to `lowest`, so memory follows the spread.
    masses = np.zeros(int(mean) + _reach(variance, float(size)) - lowest + 3 * size)
    stale = np.zeros(width)
    least, at, last_seen = 0, size, 0
    masses[at] = peak = _LOW_SCALE
    fresh, age = 0.0, width
    for k in range(1, len(masses) + lowest - 2 * size):
        at += 1
        if at == 2 * size and least + size <= lowest:
            for i in range(size):
                masses[i] = masses[size + i]
            least, at = least + size, size
        oldest = at - size
        if age == width:
            total = 0.0
            for i in range(width - 1, -1, -1):
                total += masses[oldest + i]
                stale[i] = total
            fresh, age = 0.0, 0
        else:
            fresh += masses[oldest + width - 1]
        mass = level * (stale[age] + fresh)
        age += 1
        if len(ramp):
            mass += _dot(ramp, masses[oldest + width : at])
        mass /= k
        masses[at] = mass if mass > _NEGLIGIBLE else 0.0
        peak = max(peak, mass)
        if mass > peak * _NEGLIGIBLE:
            last_seen = k
        elif k > max(mean, last_seen + size):
            break
        if peak > _HIGH_SCALE:
            shrink = _LOW_SCALE / peak
            _scale(masses[: at + 1], shrink)
            _scale(stale, shrink)
            fresh, peak = fresh * shrink, _LOW_SCALE
    masses = masses[size : size + last_seen - least + 1]
    _scale(masses, 1 / _running_sums(masses)[0][-1])
    return least, masses


@kernel
def _law(part: Floats) -> tuple[int, Floats]:
    size, p, q, groups = part[0], part[1], part[2], part[3]
    if groups < 0:
        return _walk(size * p, p, q, size)
    if size == 1 or groups == 0:
        return _walk(groups, 0.0, 1.0, math.inf)
    return _panjer(int(size), p, q, groups)


@kernel
def _convolved(backward: Floats, values: Floats, k: int) -> float:
    """Σ a[i]·values[k − i], where `backward` is a, reversed."""
    shift = len(backward) - 1 - k
    start, stop = max(0, -shift), min(len(values), k + 1)
    return _dot(values[start:stop], backward[start + shift : stop + shift]) if start < stop else 0.0


@kernel
def _tails(backward: Floats, sums: tuple[Floats, Floats, Floats, Floats], k: int) -> tuple[float, float]:
    """P(A + B ≤ k) and P(A + B > k), with both counts measured from their least values."""
    a_up_to, a_beyond, b_up_to, b_beyond = sums
    if k < 0:
        return 0.0, 1.0
    if k >= len(a_up_to) + len(b_up_to) - 2:
        return 1.0, 0.0
    up_to, beyond = _convolved(backward, b_up_to, k), _convolved(backward, b_beyond, k)
    if k >= len(b_up_to):
        up_to += a_up_to[k - len(b_up_to)]
    if k < len(a_beyond):
        beyond += a_beyond[k]
    return (up_to, 1 - up_to) if up_to < beyond else (1 - beyond, beyond)


@kernel
def _quantile(
    backward: Floats, sums: tuple[Floats, Floats, Floats, Floats], probability: float, ceiling: bool
) -> int:
    """`Ask.CEILING` or `Ask.FLOOR`, by bisection. The comparison is made in the smaller tail."""
    low, high = -1, len(sums[0]) + len(sums[2]) - 2
    while high - low > 1:
        middle = (low + high) // 2
        up_to, beyond = _tails(backward, sums, middle)
        held, missed = (up_to, beyond) if ceiling else (beyond, up_to)
        enough = missed <= 1 - probability if probability > 0.5 else held >= probability
        if enough == ceiling:
            high = middle
        else:
            low = middle
    return high


@kernel
def ask_sums(parts: Floats, where: NDArray[np.bool_], asks: NDArray[np.int64], questions: Floats) -> Floats:
    """For each point and time in `where`, the answer to `asks[i]` about `questions[point, i]`."""
    points, times = where.shape
    answers = np.full((points, times, len(asks)), np.nan)
    for point in range(points):
        for time in range(times):
            if not where[point, time]:
                continue
            a_least, a = _law(parts[point, time, 0])
            b_least, b = _law(parts[point, time, 1])
            least, backward = a_least + b_least, np.empty(len(a))
            for i in range(len(a)):
                backward[i] = a[-1 - i]
            sums = _running_sums(a) + _running_sums(b)
            for i, ask in enumerate(asks):
                question = questions[point, i]
                k = int(min(question - least, len(a) + len(b)))
                if ask == _AT:
                    answer = _convolved(backward, b, k)
                elif ask == _BELOW:
                    answer = _tails(backward, sums, k - 1)[0]
                elif ask == _ABOVE:
                    answer = _tails(backward, sums, k)[1]
                else:
                    answer = least + _quantile(backward, sums, question, ask == _CEILING)
                answers[point, time, i] = answer
    return answers
