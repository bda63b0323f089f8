"""What the page of `sojourn serve` shows of a log, and the keywords with which a user corrects it."""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn import InputError, InputFile, Parameter, Preview, SojournWarning
from sojourn_models.fleet.log.loading import fleet_of, reading_options, without_flags
from sojourn_models.fleet.log.logged_fleet import LoggedFleet
from sojourn_models.fleet.log.reading.layout import find_columns
from sojourn_models.fleet.log.reading.log import MAX_MACHINES, FailureLog, read_log
from sojourn_models.fleet.log.reading.source import read_source

_ROWS_SHOWN = 5
_COLUMN_LABELS = {
    "node": "machine",
    "start": "start of an outage",
    "end": "end of an outage",
    "duration": "length of an outage",
    "time": "time of an event",
    "event": "kind of an event",
}
_FLEET_SIZE = Parameter(
    "machines",
    "Count those that never failed too: a log lacks them, and the failure rate depends on it.",
    label="machines in the fleet",
    type=int,
    at_least=1,
)
_OTHER_KEYWORDS = (
    Parameter("since", "The window starts here", label="observed from", type=str, default=None),
    Parameter("until", "The window ends here", label="observed until", type=str, default=None),
    Parameter("where", "Such as {cause: gpu}", label="keep only rows with", type=str, default=None),
    Parameter("down", "Such as [DOWN, DRAIN]", label="events that mean down", type=str, default=None),
    Parameter("up", "Such as [IDLE]", label="events that mean up", type=str, default=None),
    Parameter("log_unit", "", label="unit of bare times", choices=("ms", "s", "min", "h", "d"), default=None),
    Parameter("date_order", "", label="order of dates", choices=("ymd", "dmy", "mdy"), default=None),
)


def preview_log(file: InputFile, time_unit: str, keywords: Mapping[str, Any]) -> Preview:
    options = reading_options(keywords)
    named = {role: options[role] for role in _COLUMN_LABELS if role in options}
    source = read_source(file, named.values())
    table = source.table
    head = table.rows(np.arange(len(table)) < _ROWS_SHOWN)
    cells = zip(*map(head.texts, table.columns), strict=True)
    rows = [dict(zip(table.columns, row, strict=True)) for row in cells]
    found: Mapping[str, str] = {}
    with suppress(InputError):  # Reading the log says why.
        found = find_columns(table, named, source.roles, (), ())
    preview = Preview(rows=rows, keywords=_keywords(table.columns, found))
    try:
        # All but the rates can be shown before the fleet's size is known.
        unsized = {key: value for key, value in options.items() if key != "machines"}
        log = read_log(file, options.get("machines", MAX_MACHINES), **unsized)
        preview = replace(
            preview, keywords=_keywords(table.columns, log.columns), facts=_facts(log), dropped=_dropped(log)
        )
        if "machines" not in options:
            return preview
        fleet = fleet_of(log, time_unit)
    except InputError as error:
        return replace(preview, problem=without_flags(str(error)))
    for warning in log.warnings:
        warnings.warn(without_flags(warning), SojournWarning, stacklevel=2)
    return replace(preview, facts={**preview.facts, **_rates(fleet, time_unit)}, examples=_examples(fleet))


def _keywords(columns: list[str], found: Mapping[str, str]) -> list[Parameter]:
    roles = [
        Parameter(role, "", label=f"column: {label}", choices=tuple(columns), default=found.get(role))
        for role, label in _COLUMN_LABELS.items()
    ]
    return [_FLEET_SIZE, *roles, *_OTHER_KEYWORDS]


def _facts(log: FailureLog) -> dict[str, str]:
    since, until = map(log.time_format.format, (log.window.since, log.window.until))
    facts = {
        "Rows": f"{log.counts['rows']:,}",
        "Outages": f"{len(log.window.start):,}",
        "Machines that failed": f"{log.counts['machines_seen']:,}",
        "Observed": f"{since} to {until}",
    }
    return facts if log.format == "table" else facts | {"Format": log.format}


def _dropped(log: FailureLog) -> dict[str, int]:
    counts = {without_flags(reason): count for reason, count in log.dropped.items()}
    counts["merged with an overlapping fault of the same machine"] = log.counts["merged"]
    counts["outside the window"] = log.counts["outside_window"]
    return {reason: count for reason, count in counts.items() if count}


def _rates(fleet: LoggedFleet, time_unit: str) -> dict[str, str]:
    mtbf = 1 / fleet.failure_rate if fleet.failure_rate else math.inf
    times = {"MTBF of a machine": mtbf, "Mean outage": 1 / fleet.repair_rate}
    return {name: f"{float(f'{time:.4g}'):,.10g} {time_unit}" for name, time in times.items()}


def _examples(fleet: LoggedFleet) -> dict[str, Any]:
    """Ranges that reach well past what the log needed, and an availability a little below its own."""
    ample = max(2 * fleet.ample_devices, 20)
    spares = min(ample, fleet.machines // 2)
    share_down = fleet.failure_rate / (fleet.failure_rate + fleet.repair_rate)
    return {
        "devices": {"from": 1, "to": min(ample, fleet.machines)},
        "availability": round(1 - min(float(f"{1.1 * share_down:.2g}"), 1), 12),
        "job_machines": fleet.machines - spares,
        "spares": {"from": 0, "to": spares},
        "checkpoint_interval": ["15 min", "30 min", "1 h", "2 h", "4 h", "8 h"],
    }
