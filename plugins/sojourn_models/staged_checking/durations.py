"""The length W of a run, a check or a repair, and what Poisson faults do to it.

Gamma and inverse Gaussian distributions are held by their mean and their dispersion, variance / mean.
The n-th convolution root then keeps the dispersion, and a fixed length is dispersion 0. Conditioning on
no fault is exponential tilting, which stays within the family.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sojourn_models.numerics.arrays import Array
from sojourn_models.numerics.rare_events import gamma_cumulants
from sojourn_models.numerics.special import log1p, safe_divide
from sojourn_models.staged_checking.moments import EventMoments

# Below this many faults in a typical length, `interrupted` sums a series whose terms fall 16-fold or more.
_SERIES_THRESHOLD = 0.03
_SERIES_TERMS = 16


class Duration(Protocol):
    """Arrays broadcast, with a row for each stage type and a column for each point."""

    @property
    def mean(self) -> Array: ...

    @property
    def infinite_variance(self) -> bool: ...

    @property
    def fixed(self) -> Array:
        """Where the length has only one value."""

    def cumulants(self, unit: float) -> Array:
        """Those of `rare_events.ORDERS`, along a new first axis, in multiples of `unit`."""

    def effective_length(self, rate: Array) -> Array:
        """−log E[e^(−rate·W)] / rate: the fixed length with the same chance of no fault. At 0, the mean."""

    def transform(self, s: Array, rate: Array) -> Array:
        """E[e^(−(s + rate)·W)]. A complex `s` rises in even imaginary steps."""

    def envelope(self, s: Array, rate: Array) -> Array:
        """The modulus of the transform near `s`, with no dips between peaks that samples might miss."""

    def fault_free(self, rate: Array) -> EventMoments:
        """The event that no fault at this rate occurs."""

    def faulty(self, absent_rate: Array, rate: Array) -> EventMoments:
        """The event that a fault at `rate` occurs, none at `absent_rate` does, and the run goes on."""

    def interrupted(self, rate: Array) -> EventMoments:
        """The event that a fault at this rate occurs, and ends the run at once."""


@dataclass(frozen=True)
class ParametricDuration:
    """A fixed, gamma or inverse Gaussian length."""

    mean: Array
    dispersion: Array
    inverse_gaussian: bool = False
    infinite_variance = False

    @property
    def fixed(self) -> Array:
        return self.dispersion == 0

    def cumulants(self, unit: float) -> Array:
        cumulants = gamma_cumulants(self.mean / unit, self.dispersion / unit)
        # The inverse Gaussian has (2r − 3)!! where the gamma has (r − 1)!.
        ratios = np.array([1, 3 / 2, 15 / 6, 945 / 120])[:, None, None]
        return cumulants * ratios if self.inverse_gaussian else cumulants

    def effective_length(self, rate: Array) -> Array:
        if not self.dispersion.any():
            return self.mean
        z = self.dispersion * rate
        if self.inverse_gaussian:
            return self.mean * (2 / (1 + np.sqrt(1 + 2 * z)))
        return self.mean * np.where(np.abs(z) < 1e-17, 1, log1p(z) / z)

    def transform(self, s: Array, rate: Array) -> Array:
        if not self.mean.any():
            return np.ones((1, 1))
        return np.exp(-(s + rate) * self.effective_length(s + rate))

    def envelope(self, s: Array, rate: Array) -> Array:
        return np.abs(self.transform(s, rate))

    def fault_free(self, rate: Array) -> EventMoments:
        tilted = self._tilted(rate)
        probability = np.exp(-rate * self.effective_length(rate))
        return EventMoments(probability, tilted.mean, np.sqrt(tilted.mean) * np.sqrt(tilted.dispersion))

    def faulty(self, absent_rate: Array, rate: Array) -> EventMoments:
        # All runs are a mixture of the faulty and the fault-free. Solve for the first, with expm1
        # for each difference.
        runs = self._tilted(absent_rate)
        exponent, log_mean_ratio = rate * runs.effective_length(rate), runs._log_mean_ratio(rate)
        p_no_fault, p_fault = np.exp(-exponent), -np.expm1(-exponent)
        mean_term = safe_divide(-np.expm1(-log_mean_ratio), p_fault)
        log_variance_ratio = (3 if self.inverse_gaussian else 2) * log_mean_ratio
        variance_term = safe_divide(-np.expm1(-exponent - log_variance_ratio), p_fault)
        scaled_variance = np.maximum(
            runs.dispersion * variance_term - runs.mean * p_no_fault * mean_term * mean_term, 0
        )
        probability = np.exp(-absent_rate * self.effective_length(absent_rate)) * p_fault
        mean = runs.mean * (1 + p_no_fault * mean_term)
        return EventMoments(probability, mean, np.sqrt(runs.mean) * np.sqrt(scaled_variance))

    def interrupted(self, rate: Array) -> EventMoments:
        # With N faults in a whole run, the first has the partial moments k!·P(N > k) / rate^k.
        exponent, tilted = rate * self.effective_length(rate), self._tilted(rate)
        p_fault = -np.expm1(-exponent)
        p_one_fault = rate * (tilted.mean * np.exp(-exponent))
        p_two_faults = p_one_fault * rate * (tilted.mean + tilted.dispersion) / 2
        length = self.mean + self.dispersion
        use_series = rate * length < _SERIES_THRESHOLD
        series = self._tails_by_series(rate, length)
        scale = np.where(use_series, length, 1 / rate)
        first = np.where(use_series, series[0], safe_divide(p_fault - p_one_fault, p_fault))
        second = np.where(use_series, series[1], safe_divide(p_fault - p_one_fault - p_two_faults, p_fault))
        std = scale * np.sqrt(np.maximum(2 * second - first * first, 0))
        return EventMoments(p_fault, scale * first, std)

    def fault_hazard(self, absent_rate: Array, rate: Array) -> Array:
        """−log P(no fault at `rate` | none at `absent_rate`). With a complex `absent_rate`, of transforms."""
        return rate * self._tilted(absent_rate).effective_length(rate)

    def _tails_by_series(self, rate: Array, length: Array) -> tuple[Array, Array]:
        """P(N > k) / (P(N > 0)·z^k) for k = 1 and 2, where z = rate·length is small."""
        z = rate * length
        mean, dispersion = safe_divide(self.mean, length), safe_divide(self.dispersion, length)
        terms = [np.ones_like(z)]  # P(N = j) / (P(N = 1)·z^(j − 1)), from j = 1
        if self.inverse_gaussian:
            tilt = 1 + 2 * z * dispersion
            terms.append((dispersion + mean * np.sqrt(tilt)) / (2 * tilt))
            for j in range(3, _SERIES_TERMS):
                total = dispersion * (j - 1) * (2 * j - 3) * terms[-1] + mean * mean * terms[-2]
                terms.append(total / (tilt * j * (j - 1)))
        else:
            for j in range(2, _SERIES_TERMS):
                terms.append(terms[-1] * (mean + (j - 1) * dispersion) / ((1 + z * dispersion) * j))
        past_two = terms.pop()
        for term in reversed(terms[2:]):
            past_two = term + z * past_two
        past_one = terms[1] + z * past_two
        return past_one / (1 + z * past_one), past_two / (1 + z * past_one)

    def _log_mean_ratio(self, rate: Array) -> Array:
        """log(E[W] / E[W | no fault])."""
        z = self.dispersion * rate
        return np.log1p(2 * z) / 2 if self.inverse_gaussian else np.log1p(z)

    def _tilted(self, rate: Array) -> "ParametricDuration":
        """The distribution of W, given that no fault at this rate occurs."""
        factor = np.exp(-self._log_mean_ratio(rate))
        dispersion = self.dispersion * (factor * factor if self.inverse_gaussian else factor)
        return ParametricDuration(self.mean * factor, dispersion, self.inverse_gaussian)
