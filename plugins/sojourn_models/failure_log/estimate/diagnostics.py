"""Diagnostics of a fit. Each returns the warnings that apply, as sentences."""

import math
from typing import Any

from sojourn_models.fleet.log.fitted_model import FittedModel

# The 99.75% quantile of Student's t for two halves of 8 blocks. It is high as four estimates are compared.
_T_QUANTILE = 3.3257
# In a long log every drift is significant. One this small changes no decision.
_MIN_CHANGE_RATIO = 1.1
# The observed exceedance of the spares, over the intended one.
_MAX_EXCEEDANCE_RATIO = 2.5


def check_backtest(backtest: list[dict[str, Any]]) -> list[str]:
    worst = max(backtest, key=lambda row: row["burst"]["exceeded"] / (1 - row["probability"]))
    spares, exceeded = worst["burst"]["spares"], worst["burst"]["exceeded"]
    if exceeded <= _MAX_EXCEEDANCE_RATIO * (1 - worst["probability"]):
        return []
    return [
        f"the burst model falls short on this log: its {spares} spares at {worst['probability']:.0%} were "
        f"exceeded {exceeded:.1%} of the time, and {worst['observed']['spares']} were needed"
    ]


def compare_halves(first: FittedModel, second: FittedModel, time_unit: str, unit_seconds: float) -> list[str]:
    """A warning if some estimate differs between the halves by more than chance explains."""
    wording = {
        "failure_rate": ("failure_rate", unit_seconds, f" / {time_unit}"),
        "mttr": ("mttr", 1 / unit_seconds, f" {time_unit}"),
        "repair_cv": ("repair_cv", 1, ""),
        "dispersion": ("burst", 1, ""),
    }
    changes = []
    for name, (label, scale, suffix) in wording.items():
        before, after = first.estimates[name], second.estimates[name]
        low, high = sorted((before.value, after.value))
        critical_difference = _T_QUANTILE * math.hypot(before.error, after.error)
        if low > 0 and math.log(high / low) > max(critical_difference, math.log(_MIN_CHANGE_RATIO)):
            changes.append(
                f"{label} goes from {before.value * scale:.3g} to {after.value * scale:.3g}{suffix}"
            )
    if not changes:
        return []
    return [
        f"the two halves of the log disagree: {'; '.join(changes)}. The fleet has changed, or its rare "
        "events are too few to average out; use --since to fit the period that is most like the one ahead"
    ]
