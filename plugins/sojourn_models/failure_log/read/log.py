"""From a log's rows to the outages in a window, with an account of every row."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn import InputError, InputFile, Table
from sojourn_models.failure_log.read.columns import USUAL, find_columns, keep_where
from sojourn_models.failure_log.read.events import OTHER, UP, kinds_of, pair_events
from sojourn_models.failure_log.read.times import Clock, read_times
from sojourn_models.failure_log.read.window import Faults, Window


@dataclass(frozen=True)
class Layout:
    """What the user says of a log. `columns` has the names given for node, start, end, time and event."""

    columns: Mapping[str, str]
    where: Mapping[str, Any]
    down: Collection[str]
    up: Collection[str]
    log_unit: str | None
    date_order: str | None


@dataclass(frozen=True)
class Log:
    window: Window  # in seconds
    clock: Clock
    columns: dict[str, str]
    counts: dict[str, int]


def read_log(file: InputFile, layout: Layout, machines: int, since: Any, until: Any) -> Log:
    whole = file.table([*(name for names in USUAL.values() for name in names), *layout.columns.values()])
    columns = find_columns(whole, layout.columns)
    if not len(whole):
        raise InputError("the log has a header and no rows")
    table = keep_where(whole, layout.where)
    counts = {"rows": len(whole), "filtered": len(whole) - len(table), "incomplete": 0}
    del whole
    read = _read_events if "event" in columns else _read_outages
    clock, faults = read(table, columns, layout, counts)

    earliest, latest = faults.span()
    first = earliest if since is None else clock.read(since, "--since")
    last = latest if until is None else clock.read(until, "--until")
    if not first < last:
        raise InputError(
            f"the window from {clock.show(first)} to {clock.show(last)} is empty; the log runs from "
            f"{clock.show(earliest)} to {clock.show(latest)}. Check --since and --until"
        )
    outages = faults.merged()
    window = Window.of(outages, machines, float(first), float(last))
    seen = np.count_nonzero(np.bincount(outages[(outages.start <= last) & (outages.end >= first)].node))
    if seen > machines:
        raise InputError(
            f"the column {columns['node']!r} names {seen} machines, more than --machines {machines}. Give "
            "the size of the whole fleet; if replacements get new names, name a column of slots with --node"
        )
    counts |= {
        "merged": len(faults) - len(outages),
        "outside_window": len(outages) - len(window.start),
        "open_at_start": int((~window.began).sum()),
        "open_at_end": int((~window.ended).sum()),
        "machines_seen": int(seen),
    }
    return Log(window, clock, columns, counts)


def _nodes(table: Table, column: str) -> np.ndarray:
    """A number for each row's machine, and -1 where it has none."""
    codes, names = table.labels(column)
    if not any(names):
        raise InputError(f"the column {column!r} is empty; name the machines' column with --node")
    return np.where(codes == names.index(""), -1, codes) if "" in names else codes


def _read_outages(
    table: Table, columns: dict[str, str], layout: Layout, counts: dict[str, int]
) -> tuple[Clock, Faults]:
    clock, (start, end) = read_times(
        table, [columns["start"], columns["end"]], layout.log_unit, layout.date_order
    )
    for role, times in (("start", start), ("end", end)):
        if np.isnan(times).all():
            raise InputError(f"the log has no {role} times: the column {columns[role]!r} is empty")
    if (backwards := end < start).any():
        row = backwards.argmax()
        raise InputError(
            f"this outage ends at {clock.show(end[row])}, before its start at {clock.show(start[row])}; "
            f"mend or remove it ({backwards.sum()} of {len(table)} rows are like this)",
            line=int(table.lines[row]),
        )
    node = _nodes(table, columns["node"])
    no_start, no_end = np.isnan(start), np.isnan(end)
    start[no_start], end[no_end] = -np.inf, np.inf
    faults = Faults(node, start, end)[(node >= 0) & ~(no_start & no_end)]
    faults = faults[~faults.forgotten()]
    if not len(faults):
        raise InputError("no row has both a machine and a time")
    counts["incomplete"] += len(table) - len(faults)
    return clock, faults


def _read_events(
    table: Table, columns: dict[str, str], layout: Layout, counts: dict[str, int]
) -> tuple[Clock, Faults]:
    kind = kinds_of(table, columns["event"], layout.down, layout.up)
    if (others := kind == OTHER).any():
        counts["filtered"] += int(others.sum())
        table, kind = table.rows(~others), kind[~others]
    clock, [time] = read_times(table, [columns["time"]], layout.log_unit, layout.date_order)
    node = _nodes(table, columns["node"])
    usable = (node >= 0) & ~np.isnan(time)
    if not (usable & (kind == UP)).any():
        raise InputError("the log has no end times: no event returns a machine to service")
    if not usable.all():
        node, time, kind = node[usable], time[usable], kind[usable]
    faults, stray_ends = pair_events(node, time, kind)
    counts["incomplete"] += int((~usable).sum()) + stray_ends
    return clock, faults
