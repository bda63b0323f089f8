"""From a log's rows to its faults, for each layout: outages, events and samples."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sojourn import InputError
from sojourn_models.fleet.log.faults import Faults
from sojourn_models.fleet.log.reading.account import Account
from sojourn_models.fleet.log.reading.column_table import LogTable, line_of
from sojourn_models.fleet.log.reading.durations import read_durations
from sojourn_models.fleet.log.reading.events import DOWN, OTHER, UP, classify_events, pair_events
from sojourn_models.fleet.log.reading.hosts import read_machines
from sojourn_models.fleet.log.reading.samples import classify_samples, sampled_faults
from sojourn_models.fleet.log.reading.times import JOINED, TimeFormat, read_times

_DAY = 86_400.0


@dataclass(frozen=True)
class RowOptions:
    """How to read the rows. `columns` has the column of each role."""

    columns: Mapping[str, str]
    down: Collection[str]
    up: Collection[str]
    log_unit: str | None
    date_order: str | None


@dataclass(frozen=True)
class LoggedFaults:
    """The faults, and the time that the log covers. Only samples show how many machines were watched."""

    faults: Faults
    time_format: TimeFormat
    span: tuple[float, float]
    machines_sampled: int | None = None


def read_faults(table: LogTable, options: RowOptions, account: Account) -> LoggedFaults:
    if "sample" in options.columns:
        return _read_samples(table, options, account)
    read = _read_events if "event" in options.columns else _read_outages
    time_format, faults = read(table, options, account)
    return LoggedFaults(faults, time_format, faults.span())


def _usable(node: np.ndarray, has_time: np.ndarray, account: Account) -> np.ndarray:
    has_node = node >= 0
    account.incomplete["no machine"] += int(np.count_nonzero(~has_node))
    account.incomplete["no time"] += int(np.count_nonzero(has_node & ~has_time))
    usable: np.ndarray = has_node & has_time
    if not usable.any():
        raise InputError("no row has both a machine and a time")
    return usable


def _read_outages(table: LogTable, options: RowOptions, account: Account) -> tuple[TimeFormat, Faults]:
    if options.down or options.up:
        account.warnings.append("--down and --up were not used, since each row is a whole outage")
    read = _times_from_durations if "duration" in options.columns else _start_and_end_times
    time_format, start, end = read(table, options, account)
    machines = read_machines(table, options.columns["node"], account)
    start, end = machines.repeat(start), machines.repeat(end)
    no_start, no_end = np.isnan(start), np.isnan(end)
    start[no_start], end[no_end] = -np.inf, np.inf
    faults = Faults(machines.node, start, end)[_usable(machines.node, ~(no_start & no_end), account)]
    stale = faults.stale()
    reason = "no end though its machine fails again, or no start though it failed before"
    account.incomplete[reason] += int(np.count_nonzero(stale))
    return time_format, faults[~stale]


def _start_and_end_times(
    table: LogTable, options: RowOptions, account: Account
) -> tuple[TimeFormat, np.ndarray, np.ndarray]:
    columns = [options.columns["start"], options.columns["end"]]
    time_format, (start, end) = read_times(table, columns, options.log_unit, options.date_order)
    for role, times in (("start", start), ("end", end)):
        if np.isnan(times).all():
            raise InputError(f"the log has no {role} times: the column {options.columns[role]!r} is empty")
    if len({column.split(JOINED)[0] for column in columns}) == 1:
        account.notes.append("A row has one date, so an end before its start was taken as on the next day.")
        end[end < start] += _DAY
    if (backwards := end < start).any():
        row = backwards.argmax()
        raise InputError(
            f"this outage ends at {time_format.format(end[row])}, before its start at "
            f"{time_format.format(start[row])}; correct or remove it "
            f"({backwards.sum()} of {len(table)} rows are like this)",
            line=line_of(table, row),
        )
    return time_format, start, end


def _times_from_durations(
    table: LogTable, options: RowOptions, account: Account
) -> tuple[TimeFormat, np.ndarray, np.ndarray]:
    columns = options.columns
    column = columns.get("start") or columns["end"]
    # Beside epoch seconds, the log's unit is that of the durations alone.
    try:
        time_format, [time] = read_times(table, [column], None, options.date_order)
    except InputError:
        if options.log_unit is None:
            raise
        time_format, [time] = read_times(table, [column], options.log_unit, options.date_order)
    duration = read_durations(table, columns["duration"], options.log_unit)
    if np.isnan(duration).all():
        raise InputError(f"the log has no durations: the column {columns['duration']!r} is empty")
    return (
        (time_format, time, time + duration) if "start" in columns else (time_format, time - duration, time)
    )


def _read_events(table: LogTable, options: RowOptions, account: Account) -> tuple[TimeFormat, Faults]:
    columns = options.columns
    kind = classify_events(table, columns["event"], options.down, options.up)
    if (others := kind == OTHER).any():
        account.filtered["an event that neither --down nor --up names"] += int(others.sum())
        table, kind = table.rows(~others), kind[~others]
    time_format, [time] = read_times(table, [columns["time"]], options.log_unit, options.date_order)
    machines = read_machines(table, columns["node"], account)
    node, time, kind = machines.node, machines.repeat(time), machines.repeat(kind)
    usable = _usable(node, ~np.isnan(time), account)
    if not (usable & (kind == UP)).any():
        raise InputError("the log has no end times: no event returns a machine to service")
    if not usable.all():
        node, time, kind = node[usable], time[usable], kind[usable]
    faults, unmatched_ends = pair_events(node, time, kind)
    account.incomplete["the end of a fault that never started"] += unmatched_ends
    return time_format, faults


def _read_samples(table: LogTable, options: RowOptions, account: Account) -> LoggedFaults:
    columns = options.columns
    kind = classify_samples(table, columns["sample"], options.down, options.up)
    if (others := kind == OTHER).any():
        account.incomplete["a value that is neither up nor down"] += int(others.sum())
        table, kind = table.rows(~others), kind[~others]
    time_format, [time] = read_times(table, [columns["time"]], options.log_unit, options.date_order)
    machines = read_machines(table, columns["node"], account)
    series = table.labels(columns["series"])[0] if "series" in columns else np.zeros(len(table), np.int64)
    usable = _usable(machines.node, ~np.isnan(machines.repeat(time)), account)
    node = machines.node[usable]
    series, time, is_down = (machines.repeat(values)[usable] for values in (series, time, kind == DOWN))
    faults = sampled_faults(node, series, time, is_down, account)
    logged = LoggedFaults(faults, time_format, faults.span())
    if is_down.all():
        return logged
    return replace(logged, span=(time.min(), time.max()), machines_sampled=len(np.unique(node)))
