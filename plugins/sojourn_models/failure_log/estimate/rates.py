"""Rates and spreads from a window of outages, with 95% intervals.

Outages come in bursts, so they are no independent sample, and the textbook intervals are several
times too narrow. Long stretches of time are nearly independent, though. Each estimate is a smooth
function of sums over such stretches, and the jackknife over stretches gives the error of its logarithm.
"""

from dataclasses import dataclass

import numpy as np

from sojourn_models.failure_log import kernels
from sojourn_models.failure_log.read.window import STRETCHES, Window

_STUDENT = 2.3646242515927844  # the 97.5% point, with STRETCHES - 1 degrees of freedom
# A log that happens to lack the rare large burst or long repair gives a low spread and a low error at
# once. On simulated logs, an upper arm this much longer brings the intervals of spreads to about 95%.
_SPREAD_ARM = 1.5


@dataclass(frozen=True)
class Estimate:
    """`error` is the standard error of the logarithm: infinite where one stretch holds all the evidence."""

    value: float
    error: float
    upper_arm: float = 1.0

    @property
    def interval(self) -> tuple[float, float]:
        arm = _STUDENT * self.error
        with np.errstate(over="ignore"):
            high = self.value * np.exp(self.upper_arm * arm) if np.isfinite(arm) else np.inf
        return float(self.value * np.exp(-arm)), float(high)


def estimate(window: Window) -> dict[str, Estimate]:
    """`failure_rate`, `mttr`, `repair_cv`, and `dispersion`: the variance of the number down, over what
    independent failures would give."""
    sums = _sums(window)
    total = sums.sum(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        whole, partial = _formulas(total, window.machines), _formulas(total - sums, window.machines)
        errors = {name: np.sqrt((STRETCHES - 1) * np.log(each).var()) for name, each in partial.items()}
    return {
        name: Estimate(
            float(value[0]),
            float(errors[name]) if np.isfinite(errors[name]) else np.inf if value[0] else 0.0,
            _SPREAD_ARM if name in ("repair_cv", "dispersion") else 1.0,
        )
        for name, value in whole.items()
    }


def _formulas(sums: np.ndarray, machines: int) -> dict[str, np.ndarray]:
    failures, repairs, downtime, weight, lengths, squared_lengths, time, down, squared_down = sums
    mean_down = down / time
    squared_cv = squared_lengths * weight / lengths**2 - 1
    return {
        "failure_rate": failures / (machines * time - down),
        "mttr": downtime / repairs,
        # Equal lengths leave only rounding here.
        "repair_cv": np.sqrt(np.where(squared_cv < 1e-12, 0, squared_cv)),
        "dispersion": (squared_down / time - mean_down**2) / (mean_down * (1 - mean_down / machines)),
    }


def _sums(window: Window) -> np.ndarray:
    """The terms of `_formulas`, with a column for each stretch. An outage counts where it begins."""
    edges, counts = window.edges, np.arange(window.time_down.shape[1], dtype=float)
    is_open = window.began & ~window.ended
    open_lengths = np.sort(window.until - window.start[is_open])
    of_outages = kernels.outage_sums(window.start, window.end, edges, open_lengths)
    of_time = [(window.time_down * counts**power).sum(axis=1) for power in (1, 2)]
    return np.array([*of_outages, np.diff(edges), *of_time])
