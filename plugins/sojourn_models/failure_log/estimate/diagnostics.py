"""Diagnostics of a fit. Each returns the warnings that apply, as sentences."""

import math
from typing import Any

from sojourn_models.fleet.log.fitted_model import FittedModel
from sojourn_models.fleet.log.window import ObservationWindow

# The 99.75% quantile of Student's t for two halves of 8 blocks. It is high as four estimates are compared.
_T_QUANTILE = 3.3257
# In a long log every drift is significant. One this small changes no decision.
_MIN_CHANGE_RATIO = 1.1
# The observed exceedance of the spares, over the intended one.
_MAX_EXCEEDANCE_RATIO = 2.5
# Out of sample, chance alone gives more. Half a log says little of a higher probability than this one.
_LATER_PROBABILITY, _MAX_LATER_EXCEEDANCE = 0.99, 0.05
# A fleet is down as a whole when this share of it is, and independent failures would hardly ever do that.
_WHOLE_FLEET_SHARE = 0.9
_MAX_CHANCE_OF_WHOLE_FLEET = 1e-6


def check_backtest(backtest: list[dict[str, Any]]) -> list[str]:
    worst = max(backtest, key=lambda row: row["burst"]["exceeded"] / (1 - row["probability"]))
    spares, exceeded = worst["burst"]["spares"], worst["burst"]["exceeded"]
    if exceeded <= _MAX_EXCEEDANCE_RATIO * (1 - worst["probability"]):
        return []
    return [
        f"the burst model falls short on this log: its {spares} spares at {worst['probability']:.0%} were "
        f"exceeded {exceeded:.1%} of the time, and {worst['observed']['spares']} were needed"
    ]


def check_fleet_wide_outages(window: ObservationWindow) -> list[str]:
    machines, most_down = window.machines, len(window.distribution) - 1
    nearly_all = math.ceil(_WHOLE_FLEET_SHARE * machines)
    if most_down < nearly_all:
        return []
    from scipy.special import bdtrc

    if bdtrc(nearly_all - 1, machines, window.mean_down / machines) > _MAX_CHANCE_OF_WHOLE_FLEET:
        return []
    return [
        f"this fleet goes down as a whole: up to {most_down} of its {machines} machines were down at once, "
        f"and more than half for {100 * window.exceedance(machines // 2):.2g}% of the time. "
        "Spares do not cure that, since they go down with the rest, and no burst describes it; look for the "
        "shared cause, such as power or planned work, and fit the other outages apart with --where"
    ]


def check_second_half(
    backtest: list[dict[str, Any]], first: ObservationWindow, second: ObservationWindow
) -> list[str]:
    """A warning if the spares that a fit of the first half recommends fail badly on the second."""
    row = next(row for row in backtest if row["probability"] == _LATER_PROBABILITY)
    spares = max(row["burst"]["spares"], first.spares_needed(_LATER_PROBABILITY))
    exceeded = second.exceedance(spares)
    if exceeded <= _MAX_LATER_EXCEEDANCE:
        return []
    return [
        f"this fleet's rates shift, or the log is too short to show its bad spells: {first.mean_down:.3g} "
        f"machines were down on average in the first half, and {second.mean_down:.3g} in the second. The "
        f"{spares} spares that the first half called for at {_LATER_PROBABILITY:.0%} fell short for "
        f"{exceeded:.1%} of the second, which needed {row['observed']['spares']}; leave a margin, and fit "
        "again as the log grows"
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
