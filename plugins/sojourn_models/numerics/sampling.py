"""What the simulators share: random streams for kernels, and the summary of a sample of times.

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
from collections.abc import Callable, Collection
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sojourn import Batch
from sojourn_models.numerics.compiling import kernel, kernel_with

Stream: TypeAlias = NDArray[np.uint64]
Floats: TypeAlias = NDArray[np.float64]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_LAYERS = 256
# Kernels that allocate nothing need no reference counts, which would cost more than a draw.
_draw = kernel_with(_nrt=False, forceinline=True)
_rare_draw = kernel_with(_nrt=False)


def _ziggurat(
    density: Callable[[float], float], inverse: Callable[[float], float], edge: float, tail: float
) -> tuple[Floats, Floats]:
    """Widths of equal-area layers under a falling density, and the density at each width."""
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
    """Room for a generator's state. Call `start_run` before the first draw."""
    return np.empty(4, np.uint64)


@_draw
def _scramble(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@_rare_draw
def start_run(stream: Stream, seed: int, run: int) -> None:
    """Put the stream at the start of this run's numbers."""
    key = _scramble(_scramble(np.uint64(seed) + _GOLDEN) + np.uint64(run))
    for word in range(4):
        key += _GOLDEN
        stream[word] = _scramble(key)


@_draw
def _bits(stream: Stream) -> np.uint64:
    a, b, c, d = stream[0], stream[1], stream[2], stream[3]
    total = a + d
    c ^= a
    d ^= b
    stream[0] = a ^ d
    stream[1] = b ^ c
    stream[2] = c ^ (b << np.uint64(17))
    stream[3] = (d << np.uint64(45)) | (d >> np.uint64(19))
    return ((total << np.uint64(23)) | (total >> np.uint64(41))) + a


@_draw
def _fraction(bits: np.uint64) -> float:
    """The top 52 bits as a number strictly between 0 and 1."""
    return float(np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@_draw
def uniform(stream: Stream) -> float:
    """A uniform draw, never 0 or 1."""
    return _fraction(_bits(stream))


@_draw
def exponential(stream: Stream) -> float:
    """An exponential draw of mean 1, never 0."""
    offset = 0.0
    while True:
        bits = _bits(stream)
        layer = np.int64(bits & np.uint64(_LAYERS - 1))
        x = _fraction(bits) * _EXPONENTIAL_WIDTHS[layer]
        if x < _EXPONENTIAL_WIDTHS[layer + 1]:
            return offset + x
        low, high = _EXPONENTIAL_HEIGHTS[layer], _EXPONENTIAL_HEIGHTS[layer + 1]
        if layer == 0:
            offset += _EXPONENTIAL_EDGE
        elif low + uniform(stream) * (high - low) < math.exp(-x):
            return offset + x


@_rare_draw
def _normal_tail(stream: Stream) -> float:
    while True:
        excess = -math.log(uniform(stream)) / _NORMAL_EDGE
        if excess * excess < -2 * math.log(uniform(stream)):
            return _NORMAL_EDGE + excess


@_draw
def normal(stream: Stream) -> float:
    """A standard normal draw."""
    while True:
        bits = _bits(stream)
        layer = np.int64(bits & np.uint64(_LAYERS - 1))
        sign = 1.0 if bits & np.uint64(_LAYERS) else -1.0
        x = _fraction(bits) * _NORMAL_WIDTHS[layer]
        if x < _NORMAL_WIDTHS[layer + 1]:
            return sign * x
        if layer == 0:
            return sign * _normal_tail(stream)
        low, high = _NORMAL_HEIGHTS[layer], _NORMAL_HEIGHTS[layer + 1]
        if low + uniform(stream) * (high - low) < math.exp(-x * x / 2):
            return sign * x


@_rare_draw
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


@_draw
def gamma(stream: Stream, mean: float, cv: float) -> float:
    """A duration by its mean and coefficient of variation: 0 is fixed (no draw), 1 exponential."""
    if cv < 1e-16:
        return mean
    if cv == 1:
        return mean * exponential(stream)
    return mean * cv * cv * _standard_gamma(stream, 1 / (cv * cv))


def mean_of(sample: Floats) -> tuple[float, float]:
    """The mean and its standard error."""
    shifted = sample - sample[0]  # A constant sample then has no rounding noise.
    return float(sample[0] + shifted.mean()), float(shifted.std(ddof=1)) / math.sqrt(len(sample))


def deviation_of(sample: Floats) -> tuple[float, float]:
    """The standard deviation, and its standard error from the fourth moment."""
    runs = len(sample)
    shifted = sample - sample[0]
    deviation = float(shifted.std(ddof=1))
    if deviation == 0:
        return 0.0, 0.0
    squares = np.square((shifted - shifted.mean()) / deviation)
    kurtosis = float(np.square(squares).mean())
    return deviation, deviation / 2 * math.sqrt(max(kurtosis - (runs - 3) / (runs - 1), 0) / runs)


def misses_of(ordered: Floats, deadlines: Floats) -> tuple[Floats, Floats]:
    """The share of a sorted sample past each deadline, and its standard error.

    Where no run or every run misses, the error is 3 / runs, the bound at 95% confidence.
    """
    runs = len(ordered)
    # A sum of fixed durations that meets a deadline but for rounding is on time.
    share = (runs - np.searchsorted(ordered, deadlines * (1 + 1e-12), side="right")) / runs
    error = np.sqrt(share * (1 - share) / runs)
    return share, np.where(error > 0, error, min(3 / runs, 1.0))


def quantiles_of(ordered: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
    """Quantiles of a sorted sample, and their standard errors.

    The rank of a true quantile is binomial. The error is a quarter of the span of the values
    within two deviations of that rank, which needs no density and so allows atoms.
    """
    runs = len(ordered)
    rank = runs * probabilities * (1 - 1e-15)
    reach = 2 * np.sqrt(rank * (1 - probabilities))
    low, middle, high = (
        ordered[np.clip(np.ceil(rank + step).astype(np.int64) - 1, 0, runs - 1)]
        for step in (-np.maximum(reach, 1), 0, np.maximum(reach, 1))
    )
    return middle, (high - low) / 4


def summarize_times(
    times: Floats, outputs: Collection[str], batch: Batch, row: int
) -> dict[str, float | Floats]:
    """Those of `mean_time`, `std_time`, `miss_probability` and `time_quantile` that are in `outputs`.

    Each comes with its `_error`. The questions are the `deadline` and `probability` of the batch's
    `row`, and the batch gets a note where the sample is too small to answer one. Sorts `times`.
    """
    runs = len(times)
    found: dict[str, float | Floats] = {}
    if "mean_time" in outputs:
        found["mean_time"], found["mean_time_error"] = mean_of(times)
    if "std_time" in outputs:
        found["std_time"], found["std_time_error"] = deviation_of(times)
    if "miss_probability" in outputs or "time_quantile" in outputs:
        times.sort()
    if "miss_probability" in outputs:
        share, error = misses_of(times, batch["deadline"][row])
        found["miss_probability"], found["miss_probability_error"] = share, error
        if (share == 0).any():
            batch.note(
                f"Where none of {runs:,} runs missed the deadline, miss_probability is 0 but not certain: "
                f"it is below {min(3 / runs, 1):.2g} with 95% confidence, and that bound is its error."
            )
    if "time_quantile" in outputs:
        probabilities = batch["probability"][row]
        found["time_quantile"], found["time_quantile_error"] = quantiles_of(times, probabilities)
        if (runs * np.minimum(probabilities, 1 - probabilities) < 4).any():
            batch.note(
                f"A quantile lies at the very end of the {runs:,} runs, so it and its error are "
                "unreliable: raise runs."
            )
    return found
