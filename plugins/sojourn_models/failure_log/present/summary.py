"""A fit as plain text."""

import math
from collections.abc import Sequence
from typing import Any

from sojourn_models.failure_log.estimate.record import FitRecord
from sojourn_models.writing import printable

METHODS = {"independent": "independent model", "burst": "burst model", "observed": "observed"}
_OFFER = (
    "To choose spares and a checkpoint interval for a job on this fleet, "
    "--job-study job.yaml writes a training_job study."
)
_COUNTS = {
    "filtered": "rows filtered out",
    "incomplete": "incomplete rows left out",
    "merged": "overlapping faults merged",
    "outside_window": "outages outside the window",
    "open_at_start": "open at the start",
    "open_at_end": "open at the end",
}


def percent(share: float) -> str:
    return f"{share * 100:.10g}%"


def summary(fit: FitRecord) -> str:
    counts, window = fit.counts, fit.window
    adjustments = ", ".join(f"{counts[key]} {words}" for key, words in _COUNTS.items() if counts[key])
    width = len(str(max(fit.dropped.values(), default=0)))
    lines = [
        f"{printable(fit.log)}: {counts['rows']} rows, {counts['machines_seen']} of {fit.machines} machines",
        *([] if fit.format == "table" else [f"Format:  {printable(fit.format)}"]),
        f"Columns: {', '.join(f'{role} = {name}' for role, name in fit.columns.items())}",
        f"Window:  {window['since']} to {window['until']} ({window['length']:.6g} {fit.time_unit})",
        f"Counts:  {adjustments or 'nothing merged, censored or left out'}",
        *(f"Dropped: {count:>{width}}  {printable(reason)}" for reason, count in fit.dropped.items()),
        "",
        *_aligned(estimate_rows(fit)),
        "",
        decision(fit),
        "",
        "Backtest: spares, and the share of the time that more machines were down",
        *_aligned(backtest_rows(fit.backtest)),
    ]
    if fit.second_half:
        lines += [
            "",
            "Fitted on the first half, scored on the second",
            *_aligned(backtest_rows(fit.second_half)),
        ]
    return "\n".join([*lines, "", *fit.notes, "", _OFFER])


def decision(fit: FitRecord) -> str:
    """Which of the model and the record set the spares."""
    row = next(row for row in fit.backtest if row["probability"] == fit.probability)
    modelled, needed = row["burst"]["spares"], row["observed"]["spares"]
    if fit.spares_decided_by == "record":
        return f"The record decided the spares: the log needed {needed}, the burst model only {modelled}."
    return f"The model decided the spares: the burst model asks for {modelled}, and the log needed {needed}."


def estimate_rows(fit: FitRecord) -> list[list[str]]:
    def row(name: str, value: str, meaning: str, spec: str) -> list[str]:
        low, high = fit.intervals[name]
        interval = f"{low:{spec}} to {high:{spec}}" if math.isfinite(high) else "unbounded"
        return [name, value, interval, meaning]

    unit = fit.time_unit
    return [
        ["", "estimate", "95% interval", ""],
        ["outages", str(fit.outages), "", ""],
        row(
            "failure_rate", f"{fit.failure_rate:.3e} / {unit}", f"mtbf {fit.mtbf:.5g} {unit} a machine", ".2e"
        ),
        row("mttr", f"{fit.mttr:.5g} {unit}", "mean length of an outage", ".4g"),
        row("repair_cv", f"{fit.repair_cv:.3g}", "spread of lengths; 1 is exponential", ".3g"),
        row("burst", f"{fit.burst:.3g}", "machines an incident; 1 is independent", ".3g"),
        ["incident_size", f"{fit.incident_size:.3g}", "", "outages that begin at one moment"],
        ["spares", str(fit.spares), "", f"enough {percent(fit.probability)} of the time"],
    ]


def backtest_rows(backtest: list[dict[str, Any]]) -> list[list[str]]:
    rows = [["probability", *METHODS.values()]]
    for row in backtest:
        cells = [f"{row[method]['spares']} ({row[method]['exceeded']:.2%})" for method in METHODS]
        rows.append([percent(row["probability"]), *cells])
    return rows


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
