"""A sum of independent binomial counts, by the ratios of its neighbouring probabilities.

Class i has Nᵢ members, each of which counts with odds rᵢ. The total is k with a probability in proportion
to eₖ, the coefficient of zᵏ in Π(1 + rᵢz)^Nᵢ. These span far more than a float's range, but the ratios
eₖ₊₁/eₖ do not, and exponential tilting gives them to full accuracy however deep in a tail they lie:

1. Multiply all odds by the factor that moves the mean to the counts wanted. That multiplies every ratio
   by the same factor, and makes the probabilities within two standard deviations σ all of one size.
2. Invert the tilted characteristic function by the midpoint rule. With 24σ + 48 nodes on the circle, what
   aliases is below 1e-17. The function falls like a Gaussian, so only some 40 nodes need be evaluated.

So a segment of 4σ counts costs time in proportion to its length and the number of classes, whatever the Nᵢ.
Rounding leaves a relative error of about 1e-13 in a ratio. Segments are aligned powers of two that depend on
the classes alone, so a ratio is the same whichever others were asked for.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sojourn_models.numerics.arrays import Array

_SEGMENT_DEVIATIONS = 4
# Nodes at which the characteristic function is below e^-46, about 1e-20, are left out.
_NEGLIGIBLE_EXPONENT = 46
_CACHED_SEGMENTS = 512


@dataclass(frozen=True)
class Segment:
    """The steps from k to k + 1, for k from `start` up to `stop`.

    Attributes
    ----------
    ratios : ndarray
        eₖ₊₁/eₖ.
    shares : ndarray
        With a column for each class: its mean share of the total, given that the total is k + 1.
    """

    start: int
    stop: int
    ratios: Array
    shares: Array


class PoissonBinomial:
    """The sum of Bin(`sizes`, p) over classes whose `odds` are p/(1 − p). All must be above 0."""

    def __init__(self, sizes: Array, odds: Array) -> None:
        self.sizes, self.odds = np.asarray(sizes, dtype=float), np.asarray(odds, dtype=float)
        self.size = int(self.sizes.sum())
        self._tilt = lru_cache(8 * _CACHED_SEGMENTS)(self._tilt_for)
        self._segment = lru_cache(_CACHED_SEGMENTS)(self._invert)

    def segment(self, count: int) -> Segment:
        """The segment with the step from `count`, which must be below the size."""
        length = 1 << (self.size - 1).bit_length()
        while True:
            start = count - count % length
            stop = min(start + length, self.size)
            # The variance is at most the mean, which spares most tilts.
            possible = stop - start <= _SEGMENT_DEVIATIONS * math.sqrt((start + stop) / 2)
            if length == 1 or (possible and stop - start <= _SEGMENT_DEVIATIONS * self._tilt(start, stop)[1]):
                return self._segment(start, stop)
            length //= 2

    def segments(self, start: int, stop: int) -> Iterator[tuple[Segment, slice]]:
        """The segments with the steps from `start` up to `stop`, each with its part of those."""
        while start < stop:
            segment = self.segment(start)
            yield segment, slice(start - segment.start, min(stop, segment.stop) - segment.start)
            start = segment.stop

    def ratios(self, start: int, stop: int) -> Array:
        """eₖ₊₁/eₖ for k from `start` up to `stop`."""
        return np.concatenate([[], *(segment.ratios[part] for segment, part in self.segments(start, stop))])

    def _tilt_for(self, start: int, stop: int) -> tuple[float, float]:
        """The factor on the odds that centres the mean between two counts, and the deviation then."""
        mean = (start + stop) / 2
        common_odds = mean / (self.size - mean)
        low, high = common_odds / self.odds.max(), common_odds / self.odds.min()
        factor = min(max(mean / (self.sizes @ self.odds), low), high)
        while True:
            q = 1 / (1 + factor * self.odds)
            p = factor * self.odds * q
            excess, variance = self.sizes @ p - mean, self.sizes @ (p * q)
            if abs(excess) <= 0.01 * max(math.sqrt(variance), 1):
                return factor, math.sqrt(variance)
            low, high = (low, factor) if excess > 0 else (factor, high)
            # Newton's method on the logarithm, and bisection where that would leave the bracket.
            newton = factor * math.exp(-excess / variance) if abs(excess) < variance else 0.0
            factor = newton if low < newton < high else math.sqrt(low) * math.sqrt(high)

    def _invert(self, start: int, stop: int) -> Segment:
        factor, deviation = self._tilt(start, stop)
        q = 1 / (1 + factor * self.odds)
        p = factor * self.odds * q
        half = math.ceil(12 * deviation) + 24
        angles = (np.arange(half) + 0.5) * (math.pi / half)
        angles = angles[deviation**2 * (1 - np.cos(angles)) < _NEGLIGIBLE_EXPONENT, np.newaxis]

        # A class that mostly counts is taken as its size less the members that do not, so phases stay small.
        mostly = p > q
        rare, common = np.minimum(p, q), np.maximum(p, q)
        phases = np.arctan2(rare * np.sin(angles), common + rare * np.cos(angles)) * np.where(mostly, -1, 1)
        log_members = np.log1p(-4 * p * q * np.sin(angles / 2) ** 2) / 2 + 1j * phases
        log_total = log_members @ self.sizes
        counts = np.arange(start, stop + 1) - self.sizes @ mostly
        waves = np.exp(-1j * np.outer(counts, angles))

        # Both lack the midpoint rule's weight, which cancels.
        probabilities = (waves @ np.exp(log_total)).real
        log_one_removed = log_total[:, np.newaxis] - log_members - 1j * angles * mostly
        others_count = (waves[:-1] @ np.exp(log_one_removed)).real
        class_counts = self.sizes * p * others_count
        shares = class_counts / class_counts.sum(axis=1, keepdims=True)
        return Segment(start, stop, probabilities[1:] / probabilities[:-1] / factor, shares)
