"""Estimates from a sample of independent runs, each with its standard error."""

import math

import numpy as np

from sojourn_models.numerics.arrays import Floats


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


def sample_miss_probabilities(ordered: Floats, deadlines: Floats) -> tuple[Floats, Floats]:
    """The fraction of a sorted sample past each deadline, and its standard error.

    Where no run or every run misses, the error is 3 / runs: the rule of three, a bound at 95% confidence.
    """
    runs = len(ordered)
    # A sum of fixed durations that meets a deadline but for rounding is on time.
    on_time = np.searchsorted(ordered, deadlines * (1 + 1e-12), side="right")
    fraction = (runs - on_time) / runs
    error = np.sqrt(fraction * (1 - fraction) / runs)
    return fraction, np.where(error > 0, error, min(3 / runs, 1.0))


def sample_quantiles(ordered: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
    """Quantiles of a sorted sample, and their standard errors.

    The rank of a true quantile is binomial. The error is a quarter of the distance between the order
    statistics two standard deviations either side of that rank. It needs no density, and so allows atoms.
    """
    runs = len(ordered)

    def order_statistic(rank: Floats) -> Floats:
        return ordered[np.clip(np.ceil(rank).astype(np.int64) - 1, 0, runs - 1)]

    rank = runs * probabilities * (1 - 1e-15)
    margin = np.maximum(2 * np.sqrt(rank * (1 - probabilities)), 1)
    return order_statistic(rank), (order_statistic(rank + margin) - order_statistic(rank - margin)) / 4


def jackknife_error(replicates: Floats) -> Floats:
    """The standard error of an estimate, from its values with each group of runs left out in turn."""
    return np.sqrt(len(replicates) - 1) * (replicates - replicates[0]).std(axis=0)
