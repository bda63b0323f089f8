"""Exact leaps for a distribution that travels far, on one side of the count at which all servers are busy.

On either side the rates are linear in the count, so customers move independently. While a server is idle,
each customer stays and each source joins the queue by a coin of its own, and arrivals add a Poisson count.
While none is, nobody's turn matters, and departures subtract a Poisson count. The distribution after any
time is thus a convolution of binomial and Poisson ones, which costs its width and not the way travelled.

A leap ends while the chance of having changed sides is below 1e-20, by Bernstein's inequality. Long
convolutions use the FFT, whose error is about 1e-16 of the largest probability. Bursts have no leaps.
"""

import math
from typing import NamedTuple

import numpy as np

from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.markov.chain import UNBOUNDED, Chain
from sojourn_models.numerics.markov.measures import Distribution

_LOG_CUTOFF = math.log(1e20)
_CUTOFF, _FFT_NOISE = 1e-20, 2e-15
_MAX_DIRECT_PRODUCTS = 10**6
# In updates of one count by uniformization, as in `transient`: a leap, and time steps over one deviation.
_LEAP_COST, _LEAP_COST_PER_COUNT, _STEPS_COST_PER_COUNT = 2e6, 500, 100
_DEVIATIONS_PER_WINDOW = 20


class Side(NamedTuple):
    """The linear rates on one side: of each source and each customer, and of the two Poisson streams."""

    chain: Chain
    all_busy: bool
    service_rate: float
    departure_rate: float

    @classmethod
    def of(cls, chain: Chain, count: float) -> "Side":
        if count > chain.servers:
            return cls(chain, True, 0.0, chain.servers * chain.service_rate)
        return cls(chain, False, chain.service_rate, 0.0)

    @property
    def decay_rate(self) -> float:
        return self.chain.source_rate + self.service_rate

    def effective_time(self, span: float) -> float:
        """The integral of the decay over `span`: times a rate, how much of its effect is left."""
        exponent = self.decay_rate * span
        return -math.expm1(-exponent) / self.decay_rate if exponent > 1e-100 else span

    def drift(self, count: float) -> float:
        births = self.chain.arrival_rate + self.chain.source_rate * (self.chain.size - count)
        return births - self.service_rate * count - self.departure_rate

    def mean(self, count: float, span: float) -> float:
        return count + self.drift(count) * self.effective_time(span)

    def max_variance(self, count: float, span: float) -> float:
        """A bound on the variance at all times up to `span`, from the start `count`."""
        chain, time = self.chain, self.effective_time(span)
        customers = count * min(self.service_rate * time, 1 / 4)
        sources = (chain.size - count) * min(chain.source_rate * time, 1 / 4) if chain.source_rate else 0.0
        return customers + sources + (chain.arrival_rate + self.departure_rate) * time


class Leap(NamedTuple):
    """How long a leap takes, and the work of making it."""

    span: float
    work: float


def plan(chain: Chain, distribution: Distribution, span: float) -> Leap | None:
    """The longest safe leap of at most `span`, or None if time steps would cost less."""
    if chain.continuation > 0 or (chain.arrival_rate > 0 and chain.size < UNBOUNDED):
        return None
    width = len(distribution.weights)
    side, middle = Side.of(chain, distribution.low), distribution.low + width // 2

    def work_if_worthwhile(span: float) -> float | None:
        deviation = math.sqrt(side.max_variance(middle, span)) + width / _DEVIATIONS_PER_WINDOW
        travel = abs(side.mean(middle, span) - middle)
        work = _LEAP_COST + _LEAP_COST_PER_COUNT * _DEVIATIONS_PER_WINDOW * deviation
        return work if work < _STEPS_COST_PER_COUNT * _DEVIATIONS_PER_WINDOW * travel else None

    if not work_if_worthwhile(span):
        return None
    if not _is_safe(side, distribution, span):
        safe, unsafe = 1e-300, span
        for _ in range(24):
            trial = math.sqrt(safe) * math.sqrt(unsafe)
            safe, unsafe = (trial, unsafe) if _is_safe(side, distribution, trial) else (safe, trial)
        span = safe
    work = work_if_worthwhile(span)
    return Leap(span, work) if work and _is_safe(side, distribution, span) else None


def _is_safe(side: Side, distribution: Distribution, span: float) -> bool:
    """Whether the count stays on its side, and no mean decays so far that absolute errors matter."""
    chain, low = side.chain, distribution.low
    high = low + len(distribution.weights) - 1
    middle = (low + high) / 2
    if not min(middle, 1) <= side.mean(middle, span) <= max(middle, chain.size - 1):
        return False
    if chain.servers >= chain.size:
        return True
    # The chain is monotone in its start, and its mean in time. Each jump is one more chance to cross.
    nearest = low if side.all_busy else high
    gaps = [count - chain.servers for count in (nearest, side.mean(nearest, span))]
    gap = min(gaps) if side.all_busy else -max(gaps)
    rate = chain.arrival_rate + chain.source_rate * chain.size + chain.servers * chain.service_rate
    exponent = _LOG_CUTOFF + math.log1p(rate * span)
    return gap > _deviation_bound(side.max_variance(nearest, span), exponent)


def _deviation_bound(variance: float, exponent: float = _LOG_CUTOFF) -> float:
    """A distance from the mean that a sum of coins exceeds with a probability below exp(-exponent)."""
    return math.sqrt(2 * exponent * variance) + exponent


def leap(chain: Chain, distribution: Distribution, span: float) -> tuple[Distribution, Floats]:
    """The distribution after a planned leap, and the integrals of the four means over it."""
    side, low = Side.of(chain, distribution.low), distribution.low
    weights = distribution.weights / distribution.weights.sum()
    time, decayed = side.effective_time(span), math.exp(-side.decay_rate * span)
    joins, leaves = chain.source_rate * time, side.service_rate * time
    customer, source = _Coin(joins + decayed, leaves), _Coin(joins, leaves + decayed)

    # Those that are customers at every count of the window, or sources at every one, are plain binomials.
    after = _mixture(weights, customer, source)
    after = _convolve(after, customer.heads_in(low))
    if joins > 0:
        after = _convolve(after, source.heads_in(chain.size - low - len(weights) + 1))
    after = _convolve(after, _poisson(chain.arrival_rate * time))
    departures = _poisson(side.departure_rate * time)
    most = departures.low + len(departures.weights) - 1
    after = _convolve(after, Distribution(-most, departures.weights[::-1], 0.0))
    # Rounding in the FFT may leave a trace outside the chain.
    first = int(max(-after.low, 0))
    after = Distribution(after.low + first, after.weights[first : int(chain.size - after.low) + 1], 0.0)
    return after, _integrals(side, low, float(weights @ np.arange(len(weights))), span)


def _integrals(side: Side, low: float, offset: float, span: float) -> Floats:
    """From the mean `low + offset`. Each mean is a mix of its start and its steady inflow."""
    chain, time, exponent = side.chain, side.effective_time(span), side.decay_rate * span
    if exponent < 0.1:
        inflow_time = span * span * sum((-exponent) ** n / math.factorial(n + 2) for n in range(10))
    else:
        inflow_time = (span - time) / side.decay_rate
    count = (low + offset) * time + side.drift(0) * inflow_time
    sources = (chain.size - low - offset) * time - side.drift(chain.size) * inflow_time
    if side.all_busy:
        return np.array([count, sources, chain.servers * span, 0.0])
    spare_servers = chain.servers - chain.size
    idle = spare_servers * span + sources if spare_servers >= 0 else chain.servers * span - count
    return np.array([count, sources, count, idle])


class _Coin(NamedTuple):
    """The probabilities of being in the queue after a leap and of not, each to relative accuracy."""

    heads: float
    tails: float

    def heads_in(self, tosses: float) -> Distribution:
        if self.heads == 0 or self.tails == 0:
            return Distribution(tosses if self.heads else 0.0, np.ones(1), 0.0)
        counts = _counts_around(tosses * self.heads, tosses * self.heads * self.tails, tosses)
        return _from_ratios(counts[0], (tosses - counts[:-1]) * self.heads, counts[1:] * self.tails)


def _poisson(mean: float) -> Distribution:
    if mean == 0:
        return Distribution(0.0, np.ones(1), 0.0)
    counts = _counts_around(mean, mean, math.inf)
    return _from_ratios(counts[0], np.full(len(counts) - 1, mean), counts[1:])


def _counts_around(mean: float, variance: float, most: float) -> Floats:
    reach = _deviation_bound(variance)
    return np.arange(max(math.floor(mean - reach), 0), min(math.ceil(mean + reach), most) + 1, dtype=float)


def _from_ratios(low: float, ups: Floats, downs: Floats) -> Distribution:
    """Each probability is `ups / downs` of the one before, outward from its mode."""
    mode = np.count_nonzero(ups > downs)
    below = np.cumprod((downs[:mode] / ups[:mode])[::-1])[::-1]
    weights = np.concatenate([below, [1.0], np.cumprod(ups[mode:] / downs[mode:])])
    return _trimmed(low, weights / weights.sum(), _CUTOFF)


def _mixture(weights: Floats, customer: _Coin, source: _Coin) -> Distribution:
    """How many of n are in the queue, if i of them were with the probability `weights[i]`, for i up to n.

    Neighbouring ranges of i are merged in pairs. The two differ in who was surely a customer or a source.
    """
    if len(weights) == 1:
        return Distribution(0.0, weights, 0.0)
    # A row for each range of equal length, and one last range that may be shorter.
    rows, last = weights[:-1, None], weights[None, -1:]
    while len(rows):
        if len(rows) % 2:
            last = _merged(rows[-1:], last, customer, source)
            rows = rows[:-1]
        rows = _merged(rows[::2], rows[1::2], customer, source)
    return _trimmed(0.0, last[0], _FFT_NOISE * last.max())


def _merged(lower: Floats, upper: Floats, customer: _Coin, source: _Coin) -> Floats:
    length = lower.shape[1] + upper.shape[1]
    size = 1 << (length - 1).bit_length()
    spectrum = np.zeros((len(lower), size // 2 + 1), complex)
    for part, heads in ((lower, source.heads_in(upper.shape[1])), (upper, customer.heads_in(lower.shape[1]))):
        padded = np.concatenate([np.zeros(int(heads.low)), heads.weights])
        spectrum += np.fft.rfft(part, size) * np.fft.rfft(padded, size)
    return np.fft.irfft(spectrum, size)[:, :length]


def _convolve(first: Distribution, second: Distribution) -> Distribution:
    low, lengths = first.low + second.low, (len(first.weights), len(second.weights))
    if math.prod(lengths) <= _MAX_DIRECT_PRODUCTS:
        return _trimmed(low, np.convolve(first.weights, second.weights), _CUTOFF)
    size = 1 << sum(lengths).bit_length()
    spectrum = np.fft.rfft(first.weights, size) * np.fft.rfft(second.weights, size)
    weights = np.fft.irfft(spectrum, size)[: sum(lengths) - 1]
    return _trimmed(low, weights, _FFT_NOISE * weights.max())


def _trimmed(low: float, weights: Floats, cutoff: float) -> Distribution:
    kept = np.flatnonzero(weights > cutoff)
    return Distribution(float(low + kept[0]), np.maximum(weights[kept[0] : kept[-1] + 1], 0), 0.0)
