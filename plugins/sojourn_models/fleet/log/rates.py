"""Rates and coefficients of variation from a window of outages, with 95% confidence intervals.

Outages come in bursts, so they are not an independent sample, and the textbook intervals are several
times too narrow. Long blocks of time are nearly independent, though. Each estimate is a smooth function
of sums over such blocks, so the delete-one-block jackknife gives the standard error of its logarithm.
"""

from dataclasses import dataclass

import numpy as np

from sojourn_models.fleet.log.window import JACKKNIFE_BLOCKS, ObservationWindow
from sojourn_models.numerics.compiling import kernel

MIN_OUTAGES = 5
# The 97.5% quantile of Student's t, with JACKKNIFE_BLOCKS - 1 degrees of freedom.
_T_QUANTILE = 2.3646242515927844
# A log that happens to lack the rare large burst or long repair gives a low variance and a low error at
# once. On simulated logs, an upper half-width this much greater brings the coverage to about 95%.
_UPPER_WIDENING = 1.5
# A start within this many seconds of the one before is at the same moment. The rest is for rounding.
_SAME_MOMENT = 60 + 1e-3


@dataclass(frozen=True)
class Estimate:
    """`error` is the standard error of the logarithm: infinite where one block holds all the data."""

    value: float
    error: float
    upper_widening: float = 1.0

    @property
    def interval(self) -> tuple[float, float]:
        half_width = _T_QUANTILE * self.error
        with np.errstate(over="ignore"):
            high = (
                self.value * np.exp(self.upper_widening * half_width) if np.isfinite(half_width) else np.inf
            )
        return float(self.value * np.exp(-half_width)), float(high)


def why_not_estimable(window: ObservationWindow) -> str | None:
    """Why the rates cannot be estimated from this window, or None if they can."""
    uncensored = window.start_observed & window.end_observed
    complete = np.count_nonzero(uncensored)
    if complete < MIN_OUTAGES:
        return f"too few outages to estimate from: {MIN_OUTAGES} are needed, and {complete} start and end"
    if not ((window.end > window.start) & uncensored).any():
        return "the log has no true end times: every outage ends as it starts,"
    if np.count_nonzero(window.distribution) < 2:
        return "the number of machines down never changes"
    return None


def outages_per_moment(window: ObservationWindow) -> float:
    """The outages that start in the window, over the moments at which they do."""
    starts = window.start[window.start_observed]
    moments = 1 + np.count_nonzero(np.diff(starts) > _SAME_MOMENT)
    return max(len(starts) / int(moments), 1.0)


def estimate(window: ObservationWindow) -> dict[str, Estimate]:
    """Estimates of `failure_rate`, `mttr`, `repair_cv` and `dispersion`.

    The last is the variance of the number down, over the binomial variance of independent failures.
    """
    sums = _block_sums(window)
    total = sums.sum(axis=1, keepdims=True)
    estimates = {}
    with np.errstate(all="ignore"):
        leave_one_out = _estimators(total - sums, window.machines)
        for name, [value] in _estimators(total, window.machines).items():
            error = np.sqrt((JACKKNIFE_BLOCKS - 1) * np.log(leave_one_out[name]).var())
            if not np.isfinite(error):
                error = np.inf if value else 0.0
            widening = _UPPER_WIDENING if name in ("repair_cv", "dispersion") else 1.0
            estimates[name] = Estimate(float(value), float(error), widening)
    return estimates


def _estimators(sums: np.ndarray, machines: int) -> dict[str, np.ndarray]:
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


def _block_sums(window: ObservationWindow) -> np.ndarray:
    """The terms of `_estimators`, with a column for each block. An outage counts where it begins."""
    block_edges, counts = window.block_edges, np.arange(window.time_by_count.shape[1], dtype=float)
    is_open = window.start_observed & ~window.end_observed
    open_lengths = np.sort(window.until - window.start[is_open])
    outage_sums = _outage_sums(window.start, window.end, block_edges, open_lengths)
    count_integrals = [(window.time_by_count * counts**power).sum(axis=1) for power in (1, 2)]
    return np.array([*outage_sums, np.diff(block_edges), *count_integrals])


@kernel
def _outage_sums(
    start: np.ndarray, end: np.ndarray, block_edges: np.ndarray, open_lengths: np.ndarray
) -> np.ndarray:
    """By the block of their start: failures, repairs, downtime, and weighted lengths to the power 0, 1, 2.

    The weights are the Kaplan-Meier estimator's, by redistribution to the right: a right-censored outage
    passes its weight to all the longer ones. The longest has none to pass it to, and counts as if it had
    ended. `open_lengths` are the censored lengths, ascending.
    """
    since, until = block_edges[0], block_edges[-1]
    # An outage's rank is the number of open ones that are shorter.
    rank = np.zeros(len(start), np.int32)
    count_by_rank = np.zeros(len(open_lengths) + 1)
    for outage in range(len(start) if len(open_lengths) else 0):
        length = min(end[outage], until) - start[outage]
        low, high = 0, len(open_lengths)
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if open_lengths[middle] < length else (low, middle)
        rank[outage] = low
        count_by_rank[low] += start[outage] >= since

    weights = np.ones(len(count_by_rank))
    longer, tied = count_by_rank.sum(), 0
    longest_is_open = len(open_lengths) > 0 and count_by_rank[-1] == 0
    for below in range(len(open_lengths)):
        # Open outages of one length leave the ranks between them empty, and pass their weights together.
        longer -= count_by_rank[below]
        tied = 0 if count_by_rank[below] else tied + 1
        weights[below + 1] = weights[below] * (1 + 1 / (longer + tied)) if longer else 0

    sums = np.zeros((len(block_edges) - 1, 6))
    outage = 0
    for block in range(len(block_edges) - 1):
        failures = repairs = downtime = total_weight = lengths = squared_lengths = 0.0
        while outage < len(start) and (
            start[outage] < block_edges[block + 1] or block == len(block_edges) - 2
        ):
            start_observed, end_observed = start[outage] >= since, end[outage] <= until
            length = min(end[outage], until) - max(start[outage], since)
            failures += start_observed
            repairs += end_observed
            downtime += length
            if start_observed and (end_observed or (longest_is_open and length == open_lengths[-1])):
                weight = weights[rank[outage]]
                total_weight += weight
                lengths += weight * length
                squared_lengths += weight * length**2
            outage += 1
        sums[block] = failures, repairs, downtime, total_weight, lengths, squared_lengths
    return sums.T
