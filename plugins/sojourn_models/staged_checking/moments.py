"""The arithmetic of timed events, up to their second moment.

`a * b` is one event and then the other; `a + b` is one or the other. These are the product and
the sum of Laplace transforms, so a scheme's formulas read the same for both. Only positive terms
are added, and standard deviations are combined by `hypot` and never squared, so a small one is
accurate and a huge one finite.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sojourn_models.numerics.arrays import Array
from sojourn_models.numerics.special import safe_divide


@dataclass(frozen=True)
class EventMoments:
    """An event's probability, and the mean and standard deviation of its length given that it happens."""

    probability: Array
    mean: Array
    std: Array

    def __mul__(self, other: Self) -> "EventMoments":
        return EventMoments(
            self.probability * other.probability, self.mean + other.mean, np.hypot(self.std, other.std)
        )

    def __add__(self, other: Self) -> "EventMoments":
        probability = self.probability + other.probability
        first = safe_divide(self.probability, probability)
        second = safe_divide(other.probability, probability)
        gap = other.mean - self.mean
        mean = np.where(first > second, self.mean + second * gap, other.mean - first * gap)
        within = np.hypot(np.sqrt(first) * self.std, np.sqrt(second) * other.std)
        return EventMoments(probability, mean, np.hypot(within, np.sqrt(first * second) * gap))

    def with_probability(self, probability: Array) -> "EventMoments":
        """The same lengths with another probability."""
        return EventMoments(probability, self.mean, self.std)

    def geometric_sum(self, mean_count: Array) -> "EventMoments":
        """The total length of a geometric number of these events, `mean_count` of them on average."""
        scale = np.hypot(self.std, np.sqrt(1 + mean_count) * self.mean)
        return EventMoments(np.ones_like(mean_count), mean_count * self.mean, np.sqrt(mean_count) * scale)

    def sum_rows(self) -> "EventMoments":
        """The event that any one row happens. The first axis is kept, with length 1."""
        probability = self.probability.sum(axis=0, keepdims=True)
        shares = safe_divide(self.probability, probability)
        mean = (shares * self.mean).sum(axis=0, keepdims=True)
        scales = np.sqrt(shares) * np.hypot(self.std, self.mean - mean)
        return EventMoments(probability, mean, np.hypot.reduce(scales, axis=0, keepdims=True))
