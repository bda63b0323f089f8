"""The length W of a run, a check or a repair, and what Poisson faults do to it.

Gamma and inverse Gaussian laws are held by their mean and their dispersion, variance / mean. The
n-th convolution root then keeps the dispersion, a fixed length is dispersion 0, and the law of
the runs that no fault strikes is of the same family.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sojourn_models.numerics.special import Array, log1p, share
from sojourn_models.staged_checking.moments import Moments

# Below this many faults in a typical length, `cut` sums a series whose terms fall 16-fold or more.
_FEW_FAULTS = 0.03
_SERIES_TERMS = 16


class Duration(Protocol):
    """Arrays broadcast, with a row for each kind of stage and a column for each point."""

    @property
    def mean(self) -> Array: ...

    @property
    def infinite_variance(self) -> bool: ...

    @property
    def fixed(self) -> Array:
        """Where the length has only one value."""

    def slope(self, rate: Array) -> Array:
        """−log E[e^(−rate·W)] / rate, which is the mean at rate 0."""

    def transform(self, s: Array, rate: Array) -> Array:
        """E[e^(−(s + rate)·W)]. A complex `s` rises in even imaginary steps."""

    def envelope(self, s: Array, rate: Array) -> Array:
        """The size of the transform near `s`, with no dips between peaks that a few samples might miss."""

    def survives(self, rate: Array) -> Moments:
        """No fault at this rate strikes."""

    def struck(self, spared: Array, rate: Array) -> Moments:
        """A fault at `rate` strikes, none at the rate `spared` does, and the run goes on to its end."""

    def cut(self, rate: Array) -> Moments:
        """A fault at this rate strikes, and ends the run at once."""


@dataclass(frozen=True)
class Parametric:
    """A fixed, gamma or inverse Gaussian length."""

    mean: Array
    dispersion: Array
    inverse_gaussian: bool = False
    infinite_variance = False

    @property
    def fixed(self) -> Array:
        return self.dispersion == 0

    def slope(self, rate: Array) -> Array:
        if not self.dispersion.any():
            return self.mean
        z = self.dispersion * rate
        if self.inverse_gaussian:
            return self.mean * (2 / (1 + np.sqrt(1 + 2 * z)))
        return self.mean * np.where(np.abs(z) < 1e-17, 1, log1p(z) / z)

    def transform(self, s: Array, rate: Array) -> Array:
        if not self.mean.any():
            return np.ones((1, 1))
        return np.exp(-(s + rate) * self.slope(s + rate))

    def envelope(self, s: Array, rate: Array) -> Array:
        return np.abs(self.transform(s, rate))

    def survives(self, rate: Array) -> Moments:
        left = self._given_no_fault(rate)
        return Moments(
            np.exp(-rate * self.slope(rate)), left.mean, np.sqrt(left.mean) * np.sqrt(left.dispersion)
        )

    def struck(self, spared: Array, rate: Array) -> Moments:
        # All runs are a mixture of the struck and the missed. Solve it, with each difference by expm1.
        runs = self._given_no_fault(spared)
        exponent, shrink = rate * runs.slope(rate), runs._shrink(rate)
        missed, hit = np.exp(-exponent), -np.expm1(-exponent)
        lift = share(-np.expm1(-shrink), hit)
        variance_shrink = (3 if self.inverse_gaussian else 2) * shrink
        kept = share(-np.expm1(-exponent - variance_shrink), hit)
        square = np.maximum(runs.dispersion * kept - runs.mean * missed * lift * lift, 0)
        weight = np.exp(-spared * self.slope(spared)) * hit
        return Moments(weight, runs.mean * (1 + missed * lift), np.sqrt(runs.mean) * np.sqrt(square))

    def cut(self, rate: Array) -> Moments:
        # With N faults in a whole run, the first has the partial moments k!·P(N > k) / rate^k.
        exponent, left = rate * self.slope(rate), self._given_no_fault(rate)
        hit = -np.expm1(-exponent)
        one = rate * (left.mean * np.exp(-exponent))
        two = one * rate * (left.mean + left.dispersion) / 2
        length = self.mean + self.dispersion
        few = rate * length < _FEW_FAULTS
        series = self._tails_by_series(rate, length)
        unit = np.where(few, length, 1 / rate)
        first = np.where(few, series[0], share(hit - one, hit))
        second = np.where(few, series[1], share(hit - one - two, hit))
        return Moments(hit, unit * first, unit * np.sqrt(np.maximum(2 * second - first * first, 0)))

    def _tails_by_series(self, rate: Array, length: Array) -> tuple[Array, Array]:
        """P(N > k) / (P(N > 0)·z^k) for k = 1 and 2, where z = rate·length is small."""
        z, mean, dispersion = rate * length, share(self.mean, length), share(self.dispersion, length)
        terms = [np.ones_like(z)]  # P(N = j) / (P(N = 1)·z^(j − 1)), from j = 1
        if self.inverse_gaussian:
            damping = 1 + 2 * z * dispersion
            terms.append((dispersion + mean * np.sqrt(damping)) / (2 * damping))
            for j in range(3, _SERIES_TERMS):
                total = dispersion * (j - 1) * (2 * j - 3) * terms[-1] + mean * mean * terms[-2]
                terms.append(total / (damping * j * (j - 1)))
        else:
            for j in range(2, _SERIES_TERMS):
                terms.append(terms[-1] * (mean + (j - 1) * dispersion) / ((1 + z * dispersion) * j))
        past_two = terms.pop()
        for term in reversed(terms[2:]):
            past_two = term + z * past_two
        past_one = terms[1] + z * past_two
        return past_one / (1 + z * past_one), past_two / (1 + z * past_one)

    def _shrink(self, rate: Array) -> Array:
        """The log of the factor by which runs that no fault strikes are shorter on average."""
        z = self.dispersion * rate
        return np.log1p(2 * z) / 2 if self.inverse_gaussian else np.log1p(z)

    def _given_no_fault(self, rate: Array) -> "Parametric":
        factor = np.exp(-self._shrink(rate))
        dispersion = self.dispersion * (factor * factor if self.inverse_gaussian else factor)
        return Parametric(self.mean * factor, dispersion, self.inverse_gaussian)
