"""The arithmetic of timed events, up to their second moment.

`a * b` is one event and then the other; `a + b` is one or the other. These are the product and
the sum of Laplace transforms, so a scheme's formulas read the same for both. Only positive terms
are added, and deviations are never squared, so a small deviation is accurate and a huge one finite.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sojourn_models.numerics.special import Array, share


@dataclass(frozen=True)
class Moments:
    """An event's probability, and the mean and deviation of its length given that it happens."""

    weight: Array
    mean: Array
    deviation: Array

    def __mul__(self, other: Self) -> "Moments":
        return Moments(
            self.weight * other.weight, self.mean + other.mean, np.hypot(self.deviation, other.deviation)
        )

    def __add__(self, other: Self) -> "Moments":
        weight = self.weight + other.weight
        first, second = share(self.weight, weight), share(other.weight, weight)
        gap = other.mean - self.mean
        mean = np.where(first > second, self.mean + second * gap, other.mean - first * gap)
        within = np.hypot(np.sqrt(first) * self.deviation, np.sqrt(second) * other.deviation)
        return Moments(weight, mean, np.hypot(within, np.sqrt(first * second) * gap))

    def weighted(self, weight: Array) -> "Moments":
        """The same lengths with another probability."""
        return Moments(weight, self.mean, self.deviation)

    def repeats(self, odds: Array) -> "Moments":
        """The total length of a geometric number of these events, `odds` of them on average."""
        spread = np.hypot(self.deviation, np.sqrt(1 + odds) * self.mean)
        return Moments(np.ones_like(odds), odds * self.mean, np.sqrt(odds) * spread)

    def any_row(self) -> "Moments":
        """The sum along the first axis, which keeps the length 1."""
        weight = self.weight.sum(axis=0, keepdims=True)
        shares = share(self.weight, weight)
        mean = (shares * self.mean).sum(axis=0, keepdims=True)
        spreads = np.sqrt(shares) * np.hypot(self.deviation, self.mean - mean)
        return Moments(weight, mean, np.hypot.reduce(spreads, axis=0, keepdims=True))
