"""Estimates from a sample of independent runs, each with its standard error."""

import math

import numpy as np

from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.rare_events import (
    ENOUGH_EXPECTED,
    ENOUGH_SEEN,
    events_seen,
    expected_events,
    is_constant,
)

# With fewer runs than this on one side of a deadline or a quantile, the estimate is markedly skewed.
_FEW_RUNS = 50
_MIN_RUNS = 30


def sample_mean(sample: Floats) -> tuple[float, float]:
    """The mean and its standard error."""
    shifted = sample - sample[0]  # A constant sample then has no rounding noise.
    return float(sample[0] + shifted.mean()), float(shifted.std(ddof=1)) / math.sqrt(len(sample))


def sample_std(sample: Floats) -> tuple[float, float]:
    """The standard deviation, and its standard error from the fourth moment."""
    runs = len(sample)
    shifted = sample - sample[0]
    std = float(shifted.std(ddof=1))
    if std == 0:
        return 0.0, 0.0
    squares = np.square((shifted - shifted.mean()) / std)
    kurtosis = float(np.square(squares).mean())
    return std, std / 2 * math.sqrt(max(kurtosis - (runs - 3) / (runs - 1), 0) / runs)


def sample_miss_probabilities(ordered: Floats, deadlines: Floats, terms: float = 1) -> tuple[Floats, Floats]:
    """The fraction of a sorted sample past each deadline, and its standard error.

    Where no run or every run misses, the error is 3 / runs: the rule of three, a bound at 95% confidence.
    Where few do, or all but a few, it is half the way to the far end of Wilson's interval. Each time is a
    sum of about `terms` durations.
    """
    runs = len(ordered)
    # A sum of fixed durations that meets a deadline but for rounding is on time.
    on_time = np.searchsorted(ordered, deadlines * (1 + max(1e-12, 1e-16 * terms)), side="right")
    fraction = (runs - on_time) / runs
    error = np.sqrt(fraction * (1 - fraction) / runs)
    few = np.minimum(on_time, runs - on_time)
    wilson = (1 - 2 * few / runs + np.sqrt(1 + few * (1 - few / runs))) / (runs + 4)
    return fraction, np.where(few == 0, min(3 / runs, 1.0), np.where(few < _FEW_RUNS, wilson, error))


def sample_quantiles(ordered: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
    """Quantiles of a sorted sample, and their standard errors.

    The rank of a true quantile is binomial. The error is a quarter of the distance between the order
    statistics two standard deviations either side of that rank. It needs no density. Where that interval is
    lopsided, as among atoms or few runs, the error is half its longer side.
    """
    runs = len(ordered)

    def order_statistic(rank: Floats) -> Floats:
        return ordered[np.clip(np.ceil(rank).astype(np.int64) - 1, 0, runs - 1)]

    rank = runs * probabilities * (1 - 1e-15)
    margin = np.maximum(2 * np.sqrt(rank * (1 - probabilities)), 1)
    quantile = order_statistic(rank)
    below, above = quantile - order_statistic(rank - margin), order_statistic(rank + margin) - quantile
    longer = np.maximum(below, above)
    gaps = np.minimum(order_statistic(rank + 1) - quantile, quantile - order_statistic(rank - 1))
    lopsided = (longer > 3 * np.minimum(below, above)) | (gaps <= 1e-12 * quantile)
    return quantile, np.where(
        lopsided | (np.minimum(rank, runs - rank) < _FEW_RUNS), longer / 2, (below + above) / 4
    )


class TimeSample:
    """The estimates from simulated times. No error is 0 unless the time is `deterministic`.

    Parameters
    ----------
    times
        One for each run.
    cumulants
        Those that the model expects, as `rare_events` has them, in multiples of `unit`. If None, the
        sample is taken at its word, so that a constant one has no error in its mean.
    terms
        About how many durations add up to one time.
    """

    def __init__(
        self,
        times: Floats,
        cumulants: Floats | None = None,
        unit: float = 1.0,
        *,
        deterministic: bool = False,
        terms: float = 1,
    ) -> None:
        self.runs, self.deterministic = len(times), deterministic
        self._times, self._cumulants, self._unit, self._terms = times, cumulants, unit, terms
        self._is_sorted = False
        self._mean, self._std = sample_mean(times), sample_std(times)
        self.trusts_mean = self.trusts_std = True
        if cumulants is not None and not deterministic:
            expected = expected_events(cumulants, (self._std[0] / unit) ** 2, self.runs)
            self.trusts_mean = (
                self.runs >= _MIN_RUNS
                and expected.mean >= ENOUGH_EXPECTED.mean
                and bool(events_seen(times) >= ENOUGH_SEEN)
            )
            self.trusts_std = self.trusts_mean and expected.variance >= ENOUGH_EXPECTED.variance

    def mean(self) -> tuple[float, float]:
        mean, error = self._mean
        return mean, error if self.trusts_mean else max(error, self._expected_errors[0])

    def std(self) -> tuple[float, float]:
        std, error = self._std
        return std, error if self.trusts_std else max(error, self._expected_errors[1])

    def miss_probabilities(self, deadlines: Floats) -> tuple[Floats, Floats]:
        missed, error = sample_miss_probabilities(self._ordered, deadlines, self._terms)
        return missed, error * (not self.deterministic)

    def quantiles(self, probabilities: Floats) -> tuple[Floats, Floats]:
        quantile, error = sample_quantiles(self._ordered, probabilities)
        # Even on an atom another sample could differ: take the rule of three for how often.
        spread = self.mean()[1] * math.sqrt(self.runs)
        return quantile, np.where(error > 1e-12 * quantile, error, 3 * spread / self.runs)

    @property
    def _ordered(self) -> Floats:
        if not self._is_sorted:
            self._times, self._is_sorted = np.sort(self._times), True
        return self._times

    @property
    def _expected_errors(self) -> tuple[float, float]:
        """The errors of the mean and the deviation, were the cumulants right."""
        assert self._cumulants is not None
        second, _, fourth, _ = self._cumulants
        if not 1e-24 < second < math.inf:
            # They tell nothing, so allow for three unseen runs that are a whole unit off.
            second = fourth = 3 / self.runs * is_constant(self._times)
        std = max(math.sqrt(second), self._std[0] / self._unit)
        std_error = np.fmin(math.sqrt((fourth + 2 * second * second) / self.runs) / (2 * std), std)
        return self._unit * math.sqrt(second / self.runs), self._unit * float(std_error)


def jackknife_error(replicates: Floats) -> Floats:
    """The standard error of an estimate, from its values with each group of runs left out in turn."""
    return np.sqrt(len(replicates) - 1) * (replicates - replicates[0]).std(axis=0)
