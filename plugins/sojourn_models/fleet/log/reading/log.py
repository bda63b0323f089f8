"""From a log's rows to the outages in a window, with an account of every row."""

import numbers
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sojourn import InputError, InputFile
from sojourn_models.fleet.log.reading.account import Account
from sojourn_models.fleet.log.reading.column_table import LogTable
from sojourn_models.fleet.log.reading.columns import filter_rows, named_column, quoted_list
from sojourn_models.fleet.log.reading.layout import find_columns
from sojourn_models.fleet.log.reading.rows import LoggedFaults, RowOptions, read_faults
from sojourn_models.fleet.log.reading.source import Source, read_source
from sojourn_models.fleet.log.reading.times import TimeFormat
from sojourn_models.fleet.log.window import ObservationWindow

MAX_MACHINES = 10**8
_MAX_UNSAMPLED_SHARE = 0.02


@dataclass(frozen=True)
class FailureLog:
    """A log as read: its outages, the columns that were used, and the counts of what became of its rows."""

    window: ObservationWindow  # in seconds, with its machines numbered below `machines`
    time_format: TimeFormat
    columns: dict[str, str]
    counts: dict[str, int]
    format: str
    dropped: dict[str, int]  # the rows that were filtered or incomplete, by reason
    not_outages: dict[str, int]  # those of them that the format's reader dropped
    notes: list[str]
    warnings: list[str]


def read_log(
    file: InputFile,
    machines: int,
    *,
    node: str | None = None,
    start: str | None = None,
    end: str | None = None,
    duration: str | None = None,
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
    roles = {"node": node, "start": start, "end": end, "duration": duration, "time": time, "event": event}
    named = {role: str(name) for role, name in roles.items() if name is not None}
    down, up = _as_texts(down), _as_texts(up)
    try:
        source = read_source(file, named.values())
        account = _open_account(source)
        not_outages = account.dropped
        columns = find_columns(source.table, named, source.roles, down, up)
        if not len(source.table):
            raise InputError("the log has a header and no rows")
        table = filter_rows(source.table, where or {}, account)
        further = {
            role: named_column(table, source.roles[role], role)
            for role in source.roles.keys() & {"cause", "series"}
        }
        chosen_by = {named_column(table, name, "--where") for name in where or {}}
        if "cause" in further and further["cause"] not in chosen_by:
            _warn_of_causes(table, further["cause"], account)
        options = RowOptions(columns | further, down, up, log_unit or source.unit, date_order)
        logged, format_name = read_faults(table, options, account), source.format
        del source, table  # A large log's text takes more memory than all that follows.
        window, counts = _observe(logged, int(machines), since, until, columns["node"], account)
    except InputError as error:
        error.file = error.file or file.path
        raise
    if incomplete := +account.incomplete:
        reasons = "; ".join(f"{count} with {reason}" for reason, count in incomplete.items())
        account.warnings.insert(0, f"left out {incomplete.total()} of {account.rows} rows: {reasons}")
    return FailureLog(
        window,
        logged.time_format,
        columns,
        account.counts | counts,
        format_name,
        account.dropped,
        not_outages,
        account.notes,
        account.warnings,
    )


def _check_machines(machines: Any) -> None:
    if not (isinstance(machines, numbers.Real) and 1 <= machines <= MAX_MACHINES and machines % 1 == 0):  # type: ignore[operator]
        raise InputError(
            f"expected a whole number from 1 to {MAX_MACHINES:,}, but got {machines!r}", key="--machines"
        )


def _as_texts(events: Any) -> list[str]:
    """One event or several. A study may give a code such as 1 as a number."""
    return list(map(str, [events] if isinstance(events, str | int) else events))


def _open_account(source: Source) -> Account:
    """The account of the rows, with those that the format's reader dropped."""
    dropped = {str(reason): int(count) for reason, count in source.dropped.items() if count}
    if dropped and not len(source.table):
        reasons = "; ".join(f"{count} rows: {reason}" for reason, count in dropped.items())
        raise InputError(f"no row of the log is an outage ({reasons})")
    account = Account(len(source.table) + sum(dropped.values()), warnings=list(source.warnings))
    account.filtered.update(dropped)
    return account


def _warn_of_causes(table: LogTable, column: str, account: Account) -> None:
    """A monitoring system also lists problems that leave a machine working, such as a full disk."""
    codes, causes = table.labels(column)
    if len(causes) > 1:
        commonest_first = [causes[code] for code in np.argsort(-np.bincount(codes), kind="stable")]
        account.warnings.append(
            f"every {column} was taken as an outage: {quoted_list(commonest_first)}. Keep those that take a "
            f"machine down with --where {column}=TEXT, where * stands for any text"
        )


def _observe(
    logged: LoggedFaults, machines: int, since: Any, until: Any, node_column: str, account: Account
) -> tuple[ObservationWindow, dict[str, int]]:
    """The outages in the window, and the counts of what was merged, censored or outside it."""
    faults, time_format = logged.faults, logged.time_format
    earliest, latest = logged.span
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
            f"the column {node_column!r} names {machines_seen} machines, more than --machines "
            f"{machines}. Give the size of the whole fleet; if replacements get new names, name a column of "
            "slots with --node"
        )
    if window.node.max(initial=0) >= machines:
        window = replace(window, node=np.unique(window.node, return_inverse=True)[1])
    if logged.machines_sampled not in (None, machines):
        account.warnings.append(
            f"the log samples {logged.machines_sampled} machines, but the rates are for --machines {machines}"
        )
    if (
        logged.machines_sampled
        and max(earliest - first, last - latest) > _MAX_UNSAMPLED_SHARE * window.length
    ):
        account.warnings.append(
            f"the samples cover only {time_format.format(earliest)} to {time_format.format(latest)}; "
            "in the rest of the window each machine was taken to be as in its nearest sample"
        )
    return window, {
        "merged": len(faults) - len(outages),
        "outside_window": len(outages) - len(window.start),
        "open_at_start": int((~window.start_observed).sum()),
        "open_at_end": int((~window.end_observed).sum()),
        "machines_seen": int(machines_seen),
    }
