"""Reasons not to trust a fit, each as a sentence for its reader."""

import math
from typing import Any

import numpy as np

from sojourn_models.failure_log.estimate.backtest import Fitted
from sojourn_models.failure_log.read.log import Log

_ENOUGH_OUTAGES = 50
# A silence is suspect when it is this many mean gaps long, though always between these shares of the window.
_QUIET_GAPS = 30
_QUIET_SHARES = (0.2, 0.9)
# The 99.75% point of Student's law for two halves of 8 stretches. Four estimates are compared.
_STUDENT = 3.3257
# A long log shows every drift to be real. One this small changes no decision.
_LEAST_RATIO = 1.1
_WORST_EXCESS = 2.5


def of_log(log: Log) -> list[str]:
    window, found = log.window, []
    if count := log.counts["incomplete"]:
        found.append(
            f"left out {count} of {log.counts['rows']} rows: they name no machine or no time, end a fault "
            "that never started, or stay open while their machine goes on to fail again"
        )
    if len(window.start) < _ENOUGH_OUTAGES:
        found.append(f"with only {len(window.start)} outages, the estimates and their intervals are rough")
    times = np.concatenate(
        [[window.since], window.start[np.searchsorted(window.start, window.since) :], [window.until]]
    )
    gaps = np.diff(times)
    if (share := gaps.max() / window.length) > np.clip(_QUIET_GAPS / len(gaps), *_QUIET_SHARES):
        first, last = map(log.clock.show, times[gaps.argmax() :][:2])
        found.append(
            f"no outage starts from {first} to {last}, which is {share:.0%} of the window; "
            "if the log does not cover that time, set --since and --until"
        )
    return found


def of_backtest(backtest: list[dict[str, Any]]) -> list[str]:
    worst = max(backtest, key=lambda row: row["burst"]["exceeded"] / (1 - row["probability"]))
    spares, exceeded = worst["burst"]["spares"], worst["burst"]["exceeded"]
    if exceeded <= _WORST_EXCESS * (1 - worst["probability"]):
        return []
    return [
        f"the burst model falls short on this log: its {spares} spares at {worst['probability']:.0%} were "
        f"exceeded {exceeded:.1%} of the time, and {worst['observed']['spares']} were needed"
    ]


def of_halves(first: Fitted, second: Fitted, time_unit: str, unit: float) -> list[str]:
    """A warning if some estimate differs between the halves by more than chance explains."""
    wording = {
        "failure_rate": ("failure_rate", unit, f" / {time_unit}"),
        "mttr": ("mttr", 1 / unit, f" {time_unit}"),
        "repair_cv": ("repair_cv", 1, ""),
        "dispersion": ("burst", 1, ""),
    }
    changes = []
    for name, (label, scale, suffix) in wording.items():
        before, after = first.estimates[name], second.estimates[name]
        low, high = sorted((before.value, after.value))
        chance = _STUDENT * math.hypot(before.error, after.error)
        if low > 0 and math.log(high / low) > max(chance, math.log(_LEAST_RATIO)):
            changes.append(
                f"{label} goes from {before.value * scale:.3g} to {after.value * scale:.3g}{suffix}"
            )
    if not changes:
        return []
    return [
        f"the two halves of the log disagree: {'; '.join(changes)}. The fleet has changed, or its rare "
        "events are too few to average out; use --since to fit the period that is most like the one ahead"
    ]
