"""Random number streams and random variates, for use inside kernels.

A kernel makes one stream and restarts it for each run, so that a run's numbers depend on the seed
and on the run's number alone:

    stream = new_stream()
    for run in range(runs):
        start_run(stream, seed, run)
        times[run] = gamma(stream, mean, cv) + exponential(stream) / rate

The generator is Blackman and Vigna's xoshiro256++, keyed through SplitMix64. Exponential and normal
draws use Marsaglia and Tsang's ziggurat, and gamma draws their squeeze method.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.compiling import inline_no_alloc_kernel, kernel, no_alloc_kernel

Stream: TypeAlias = NDArray[np.uint64]

_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_LAYERS = 256


def _ziggurat(
    density: Callable[[float], float], inverse: Callable[[float], float], edge: float, tail: float
) -> tuple[Floats, Floats]:
    """Widths of equal-area layers under a decreasing density, and the density at each width."""
    area = edge * density(edge) + tail
    widths = [area / density(edge), edge]
    while len(widths) < _LAYERS:
        widths.append(inverse(density(widths[-1]) + area / widths[-1]))
    widths.append(0.0)
    return np.array(widths), np.array([density(width) for width in widths])


_EXPONENTIAL_EDGE = 7.69711747013105
_EXPONENTIAL_WIDTHS, _EXPONENTIAL_HEIGHTS = _ziggurat(
    lambda x: math.exp(-x), lambda y: -math.log(y), _EXPONENTIAL_EDGE, math.exp(-_EXPONENTIAL_EDGE)
)
_NORMAL_EDGE = 3.654152885361009
_NORMAL_WIDTHS, _NORMAL_HEIGHTS = _ziggurat(
    lambda x: math.exp(-x * x / 2),
    lambda y: math.sqrt(-2 * math.log(y)),
    _NORMAL_EDGE,
    math.sqrt(math.pi / 2) * math.erfc(_NORMAL_EDGE / math.sqrt(2)),
)


@kernel
def new_stream() -> Stream:
    """An unseeded generator. Call `start_run` before the first draw."""
    return np.empty(4, np.uint64)


@inline_no_alloc_kernel
def _splitmix(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@no_alloc_kernel
def start_run(stream: Stream, seed: int, run: int) -> None:
    """Put the stream at the start of this run's numbers."""
    key = _splitmix(_splitmix(np.uint64(seed) + _GOLDEN_GAMMA) + np.uint64(run))
    for word in range(4):
        key += _GOLDEN_GAMMA
        stream[word] = _splitmix(key)


@inline_no_alloc_kernel
def _next_bits(stream: Stream) -> np.uint64:
    a, b, c, d = stream[0], stream[1], stream[2], stream[3]
    total = a + d
    c ^= a
    d ^= b
    stream[0] = a ^ d
    stream[1] = b ^ c
    stream[2] = c ^ (b << np.uint64(17))
    stream[3] = (d << np.uint64(45)) | (d >> np.uint64(19))
    return ((total << np.uint64(23)) | (total >> np.uint64(41))) + a


@inline_no_alloc_kernel
def _to_unit_interval(bits: np.uint64) -> float:
    """The top 52 bits as a number strictly between 0 and 1."""
    return float(np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@inline_no_alloc_kernel
def uniform(stream: Stream) -> float:
    """A uniform draw, never 0 or 1."""
    return _to_unit_interval(_next_bits(stream))


@inline_no_alloc_kernel
def exponential(stream: Stream) -> float:
    """An exponential draw of mean 1, never 0."""
    offset = 0.0
    while True:
        bits = _next_bits(stream)
        layer = np.int64(bits & np.uint64(_LAYERS - 1))
        x = _to_unit_interval(bits) * _EXPONENTIAL_WIDTHS[layer]
        if x < _EXPONENTIAL_WIDTHS[layer + 1]:
            return offset + x
        low, high = _EXPONENTIAL_HEIGHTS[layer], _EXPONENTIAL_HEIGHTS[layer + 1]
        if layer == 0:
            offset += _EXPONENTIAL_EDGE
        elif low + uniform(stream) * (high - low) < math.exp(-x):
            return offset + x


@no_alloc_kernel
def _normal_tail(stream: Stream) -> float:
    while True:
        excess = -math.log(uniform(stream)) / _NORMAL_EDGE
        if excess * excess < -2 * math.log(uniform(stream)):
            return _NORMAL_EDGE + excess


@inline_no_alloc_kernel
def normal(stream: Stream) -> float:
    """A standard normal draw."""
    while True:
        bits = _next_bits(stream)
        layer = np.int64(bits & np.uint64(_LAYERS - 1))
        sign = 1.0 if bits & np.uint64(_LAYERS) else -1.0
        x = _to_unit_interval(bits) * _NORMAL_WIDTHS[layer]
        if x < _NORMAL_WIDTHS[layer + 1]:
            return sign * x
        if layer == 0:
            return sign * _normal_tail(stream)
        low, high = _NORMAL_HEIGHTS[layer], _NORMAL_HEIGHTS[layer + 1]
        if low + uniform(stream) * (high - low) < math.exp(-x * x / 2):
            return sign * x


@no_alloc_kernel
def _standard_gamma(stream: Stream, shape: float) -> float:
    # A shape below 1 is drawn as shape + 1, times U^(1 / shape).
    boost = math.exp(math.log(uniform(stream)) / shape) if shape < 1 else 1.0
    middle = shape + (2 / 3 if shape < 1 else -1 / 3)
    spread = 1 / math.sqrt(9 * middle)
    while True:
        z = normal(stream)
        root = 1 + spread * z
        if root > 0:
            cube, u = root * root * root, uniform(stream)
            if u < 1 - 0.0331 * z**4 or math.log(u) < z * z / 2 + middle * (1 - cube + math.log(cube)):
                return boost * middle * cube


@inline_no_alloc_kernel
def gamma(stream: Stream, mean: float, cv: float) -> float:
    """A duration by its mean and coefficient of variation: 0 is fixed (no draw), 1 exponential."""
    if cv < 1e-16:
        return mean
    if cv == 1:
        return mean * exponential(stream)
    return mean * cv * cv * _standard_gamma(stream, 1 / (cv * cv))
