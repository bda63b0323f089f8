"""From a log's rows to the outages in a window, with an account of every row."""

import numbers
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sojourn import InputError, InputFile, Table
from sojourn_models.fleet.log.faults import Faults
from sojourn_models.fleet.log.reading.columns import COLUMN_ALIASES, filter_rows, find_columns
from sojourn_models.fleet.log.reading.events import OTHER, UP, classify_events, pair_events
from sojourn_models.fleet.log.reading.times import TimeFormat, read_times
from sojourn_models.fleet.log.window import ObservationWindow

MAX_MACHINES = 10**8


@dataclass(frozen=True)
class ReadOptions:
    """How to read a log. `columns` has the names given for node, start, end, time and event."""

    columns: Mapping[str, str]
    where: Mapping[str, Any]
    down: Collection[str]
    up: Collection[str]
    log_unit: str | None
    date_order: str | None


@dataclass(frozen=True)
class FailureLog:
    """A log as read: its outages, the columns that were used, and the counts of what became of its rows."""

    window: ObservationWindow  # in seconds, with its machines numbered below `machines`
    time_format: TimeFormat
    columns: dict[str, str]
    counts: dict[str, int]


def read_log(
    file: InputFile,
    machines: int,
    *,
    node: str | None = None,
    start: str | None = None,
    end: str | None = None,
    time: str | None = None,
    event: str | None = None,
    down: str | Collection[str] = (),
    up: str | Collection[str] = (),
    where: Mapping[str, Any] | None = None,
    log_unit: str | None = None,
    date_order: str | None = None,
    since: Any = None,
    until: Any = None,
) -> FailureLog:
    """Read a log. The keywords are those of `fit`, which documents them."""
    _check_machines(machines)
    named = {"node": node, "start": start, "end": end, "time": time, "event": event}
    options = ReadOptions(
        columns={role: name for role, name in named.items() if name is not None},
        where=where or {},
        down=[down] if isinstance(down, str) else down,
        up=[up] if isinstance(up, str) else up,
        log_unit=log_unit,
        date_order=date_order,
    )
    try:
        return _read(file, options, int(machines), since, until)
    except InputError as error:
        error.file = error.file or file.path
        raise


def _check_machines(machines: Any) -> None:
    if not (isinstance(machines, numbers.Real) and 1 <= machines <= MAX_MACHINES and machines % 1 == 0):  # type: ignore[operator]
        raise InputError(
            f"expected a whole number from 1 to {MAX_MACHINES:,}, but got {machines!r}", key="--machines"
        )


def _read(file: InputFile, options: ReadOptions, machines: int, since: Any, until: Any) -> FailureLog:
    aliases = [name for names in COLUMN_ALIASES.values() for name in names]
    unfiltered = file.table([*aliases, *options.columns.values()])
    columns = find_columns(unfiltered, options.columns)
    if not len(unfiltered):
        raise InputError("the log has a header and no rows")
    table = filter_rows(unfiltered, options.where)
    counts = {"rows": len(unfiltered), "filtered": len(unfiltered) - len(table), "incomplete": 0}
    del unfiltered
    read = _read_events if "event" in columns else _read_outages
    time_format, faults = read(table, columns, options, counts)

    earliest, latest = faults.span()
    first = earliest if since is None else time_format.parse(since, "--since")
    last = latest if until is None else time_format.parse(until, "--until")
    if not first < last:
        raise InputError(
            f"the window from {time_format.format(first)} to {time_format.format(last)} is empty; the log "
            f"runs from {time_format.format(earliest)} to {time_format.format(latest)}. "
            "Check --since and --until"
        )
    outages = faults.merged()
    window = ObservationWindow.from_outages(outages, machines, float(first), float(last))
    in_window = (outages.start <= last) & (outages.end >= first)
    machines_seen = np.count_nonzero(np.bincount(outages[in_window].node))
    if machines_seen > machines:
        raise InputError(
            f"the column {columns['node']!r} names {machines_seen} machines, more than --machines "
            f"{machines}. Give the size of the whole fleet; if replacements get new names, name a column of "
            "slots with --node"
        )
    if window.node.max(initial=0) >= machines:
        window = replace(window, node=np.unique(window.node, return_inverse=True)[1])
    counts |= {
        "merged": len(faults) - len(outages),
        "outside_window": len(outages) - len(window.start),
        "open_at_start": int((~window.start_observed).sum()),
        "open_at_end": int((~window.end_observed).sum()),
        "machines_seen": int(machines_seen),
    }
    return FailureLog(window, time_format, columns, counts)


def _machine_numbers(table: Table, column: str) -> np.ndarray:
    """A number for each row's machine, and -1 where it has none."""
    codes, names = table.labels(column)
    if not any(names):
        raise InputError(f"the column {column!r} is empty; name the machines' column with --node")
    return np.where(codes == names.index(""), -1, codes) if "" in names else codes


def _read_outages(
    table: Table, columns: dict[str, str], options: ReadOptions, counts: dict[str, int]
) -> tuple[TimeFormat, Faults]:
    time_format, (start, end) = read_times(
        table, [columns["start"], columns["end"]], options.log_unit, options.date_order
    )
    for role, times in (("start", start), ("end", end)):
        if np.isnan(times).all():
            raise InputError(f"the log has no {role} times: the column {columns[role]!r} is empty")
    if (backwards := end < start).any():
        row = backwards.argmax()
        raise InputError(
            f"this outage ends at {time_format.format(end[row])}, before its start at "
            f"{time_format.format(start[row])}; correct or remove it "
            f"({backwards.sum()} of {len(table)} rows are like this)",
            line=int(table.lines[row]),
        )
    node = _machine_numbers(table, columns["node"])
    no_start, no_end = np.isnan(start), np.isnan(end)
    start[no_start], end[no_end] = -np.inf, np.inf
    faults = Faults(node, start, end)[(node >= 0) & ~(no_start & no_end)]
    faults = faults[~faults.stale()]
    if not len(faults):
        raise InputError("no row has both a machine and a time")
    counts["incomplete"] += len(table) - len(faults)
    return time_format, faults


def _read_events(
    table: Table, columns: dict[str, str], options: ReadOptions, counts: dict[str, int]
) -> tuple[TimeFormat, Faults]:
    kind = classify_events(table, columns["event"], options.down, options.up)
    if (others := kind == OTHER).any():
        counts["filtered"] += int(others.sum())
        table, kind = table.rows(~others), kind[~others]
    time_format, [time] = read_times(table, [columns["time"]], options.log_unit, options.date_order)
    node = _machine_numbers(table, columns["node"])
    usable = (node >= 0) & ~np.isnan(time)
    if not (usable & (kind == UP)).any():
        raise InputError("the log has no end times: no event returns a machine to service")
    if not usable.all():
        node, time, kind = node[usable], time[usable], kind[usable]
    faults, unmatched_ends = pair_events(node, time, kind)
    counts["incomplete"] += int((~usable).sum()) + unmatched_ends
    return time_format, faults
