"""Rates and spreads from a window of outages, with 95% intervals.

Outages come in bursts, so they are no independent sample, and the textbook intervals are several
times too narrow. Long stretches of time are nearly independent, though. Each estimate is a smooth
function of sums over such stretches, and the jackknife over stretches gives the error of its logarithm.
"""

from dataclasses import dataclass

import numpy as np

from sojourn_models.failure_log.outages import Window

STRETCHES = 8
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
    edges = np.linspace(window.since, window.until, STRETCHES + 1)
    start = np.maximum(window.start, window.since)
    length = np.minimum(window.end, window.until) - start
    weight = np.zeros(len(start))
    weight[window.began] = _kaplan_meier_weights(length[window.began], window.ended[window.began])
    terms = [window.began, window.ended, length, weight, weight * length, weight * length**2]
    cuts = np.searchsorted(start, edges[1:-1])
    of_outages = [[part.sum() for part in np.split(term, cuts)] for term in terms]

    times, down = window.steps
    spans = np.diff(times)
    integrals = (np.append(0, np.cumsum(spans * power)) for power in (down, down**2))
    of_time = [np.diff(np.interp(edges, times, integral)) for integral in integrals]
    return np.array([*of_outages, np.diff(edges), *of_time])


def _kaplan_meier_weights(length: np.ndarray, ended: np.ndarray) -> np.ndarray:
    """Each outage's share of the law of lengths. One that is still open passes its share to the longer ones.

    The longest has none to pass it to, and counts as if it had ended.
    """
    cut = np.sort(length[~ended & (length < length.max(initial=0))])
    longer = len(length) - np.searchsorted(np.sort(length), cut, side="right")
    # The open outages of one length all pass their shares to the same longer ones.
    rank_among_equals = np.arange(len(cut)) - np.searchsorted(cut, cut)
    growth = np.append(1, np.cumprod(1 + 1 / (longer + rank_among_equals)))
    counted = ended | (length == length.max(initial=0))
    return counted * growth[np.searchsorted(cut, length)]
