"""Whether a log's rows are outages, events or samples, and which column has which role."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from sojourn import InputError
from sojourn_models.fleet.log.reading.column_table import LogTable, match_key
from sojourn_models.fleet.log.reading.columns import (
    ROLES,
    columns_by_name,
    has_usual_name,
    named_column,
    quoted_list,
)
from sojourn_models.fleet.log.reading.events import DOWN, OTHER, UP, classify_events
from sojourn_models.fleet.log.reading.samples import sample_kind
from sojourn_models.fleet.log.reading.times import JOINED, MISSING

_OUTAGE_ROLES = {"start", "end", "duration"}
_RECORD_TIMES = ("created", "reported", "detected")
_CLOCK = re.compile(r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:[a-z/_]+|[-+][\d:]+)?", re.IGNORECASE)
_DATE = re.compile(r"\d+([-/.])\w+\1\d+|\d{8}|[a-z]{3}.*\d{4}|\d{4}年", re.IGNORECASE)


def find_columns(
    table: LogTable,
    named: Mapping[str, str],
    suggested: Mapping[str, str],
    down: Collection[str],
    up: Collection[str],
) -> dict[str, str]:
    """The column for each role that the log's layout has. A date and its time of day are `JOINED`.

    `named` has the columns that the user gave, and `suggested` those that the format has. The other roles
    are found by their usual names.
    """
    given = _given_columns(named, suggested)
    chosen = {
        role: JOINED.join(named_column(table, part, f"--{role}") for part in _parts(table, name))
        for role, name in given.items()
    }
    claimed = {part for column in chosen.values() for part in column.split(JOINED)}
    unclaimed = [column for column in table.columns if column not in claimed]
    candidates = {
        role: [chosen[role]] if role in chosen else columns_by_name(role, unclaimed) for role in ROLES
    }
    _narrow(candidates, table, chosen.keys())
    roles = _layout(table, candidates, chosen.keys(), down, up)
    if "start" in roles and not candidates["start"]:
        candidates["start"] = candidates["time"]
    for role in reversed(roles):
        if not candidates[role]:
            raise InputError(_missing_column_message(role, table))
        if role in ("start", "end", "time"):
            joined = (_with_other_half(table, column) for column in candidates[role])
            candidates[role] = list(dict.fromkeys(joined))
        if len(candidates[role]) > 1 and role not in ("node", "event", "sample"):
            raise InputError(
                f"{quoted_list(candidates[role])} could each hold {ROLES[role]}; choose with --{role}"
            )
    columns = {role: candidates[role][0] for role in roles}
    if len(set(columns.values())) < len(roles):
        raise InputError(f"{', '.join('--' + role for role in roles)} must name three different columns")
    return _with_shared_date(table, columns)


def _given_columns(named: Mapping[str, str], suggested: Mapping[str, str]) -> dict[str, str]:
    if named.keys() & {"time", "event"}:
        if named.keys() & _OUTAGE_ROLES:
            raise InputError(
                "give --start and --end for a log of outages, or --time and --event for one of events"
            )
        if suggested.keys() & _OUTAGE_ROLES:
            raise InputError("this format has one row an outage, not an event; leave out --time and --event")
    if named.keys() >= _OUTAGE_ROLES:
        raise InputError("give two of --start, --end and --duration")
    replaced = {"end"} if "duration" in named else set()
    if named.keys() & _OUTAGE_ROLES:
        replaced |= {"time", "event", "sample"}
    return {role: name for role, name in suggested.items() if role in ROLES.keys() - replaced} | dict(named)


def _parts(table: LogTable, name: str) -> list[str]:
    """`Day+Hour` names two columns, unless one has that name."""
    is_column = match_key(name) in map(match_key, table.columns)
    return [name] if is_column or name.count("+") != 1 else [part.strip() for part in name.split("+")]


def _narrow(candidates: dict[str, list[str]], table: LogTable, given: Collection[str]) -> None:
    """In place: settle the names that have two meanings."""
    # A ticket is closed days after its fault is resolved.
    if any(column.startswith("resolved") for column in candidates["end"]):
        candidates["end"] = [column for column in candidates["end"] if not column.startswith("closed")]
    # When a row was created matters less than a time of its own.
    if "start" not in given and candidates["time"] and candidates["event"]:
        candidates["start"] = [each for each in candidates["start"] if not each.startswith(_RECORD_TIMES)]
    # "Downtime" is how long, and "down time" is when.
    starts = candidates["start"]
    for column in [each for each in starts if re.match("down_?time", each) and "start" not in each]:
        has_other_start = len(starts) > 1 or (candidates["time"] and not candidates["end"])
        is_ambiguous = has_other_start and "start" not in given and "up_time" not in table.columns
        if is_ambiguous and not _has_dates(table, column):
            starts.remove(column)
    candidates["duration"] = [column for column in candidates["duration"] if column not in starts]


def _layout(
    table: LogTable,
    candidates: Mapping[str, list[str]],
    given: Collection[str],
    down: Collection[str],
    up: Collection[str],
) -> tuple[str, ...]:
    """The roles of the columns to read."""
    start, end, duration, time, event, sample = (candidates[role] for role in list(ROLES)[1:])
    events, samples = ("node", "time", "event"), ("node", "time", "sample")
    if "duration" in given or (duration and not (end and (start or time))):
        ends_only = "end" in given or (end and not start and not time)
        outages = ("node", "end" if ends_only and "start" not in given else "start", "duration")
    else:
        outages = ("node", "start", "end")
    if "event" in given:
        return events
    if "sample" in given:
        return samples
    if _OUTAGE_ROLES.intersection(given):
        return outages
    if "time" not in given:
        if start and end and has_usual_name(start[0]) and has_usual_name(end[0]):
            return outages
        # A list of problems has a status beside each one's time and its end, and that is no event.
        has_lengths = (start or time) and (duration or (end and _has_dates(table, end[0])))
        if has_lengths and not (time and event and _are_events(table, candidates, down, up)):
            return outages
    if time and event:
        return events
    if time and sample and (down or not end or _has_samples(table, sample[0])):
        return samples
    return events if "time" in given else outages


def _are_events(
    table: LogTable, candidates: Mapping[str, list[str]], down: Collection[str], up: Collection[str]
) -> bool:
    """Whether starts and ends are about as many, and are not just open tickets and closed ones."""
    try:
        kinds = classify_events(table, candidates["event"][0], down, up)
    except InputError:
        return False
    if candidates["end"] and not candidates["start"] and _has_dates(table, candidates["end"][0]):
        times, ends = (np.array(table.texts(candidates[role][0])) for role in ("time", "end"))
        if np.array_equal(~np.isin(ends, ["", *MISSING]) & (ends != times), kinds == UP):
            return False
    fewer, more = sorted(np.count_nonzero(kinds == kind) for kind in (DOWN, UP))
    return bool(2 * fewer >= more)


def _has_samples(table: LogTable, column: str) -> bool:
    return any(sample_kind(label) != OTHER for label in table.labels(column)[1])


def _first_cell(table: LogTable, column: str) -> str:
    return next((cell for cell in table.texts(column) if cell and cell not in MISSING), "")


def _has_dates(table: LogTable, column: str) -> bool:
    if (parsed := table.parsed(column)) is not None and parsed.dtype.kind == "M":
        return True
    return bool(_DATE.search(_first_cell(table, column)))


def _has_clock_times(table: LogTable, column: str) -> bool:
    if JOINED in column or table.parsed(column) is not None:
        return False
    return bool(_CLOCK.fullmatch(_first_cell(table, column)))


def _with_other_half(table: LogTable, column: str) -> str:
    """A date with its time of day, where the log has them apart, as in `start_date` and `start_time`."""

    def stem(name: str) -> str:
        return re.sub("date|day|time|hour|utc", "", match_key(name))

    for other in table.columns:
        if other != column and JOINED not in column and stem(other) == stem(column):
            for date, clock in ((column, other), (other, column)):
                if _has_clock_times(table, clock) and _has_dates(table, date):
                    return date + JOINED + clock
    return column


def _with_shared_date(table: LogTable, columns: dict[str, str]) -> dict[str, str]:
    """Where a row has one date, its times of day all take it."""
    dates = [column.split(JOINED)[0] for column in columns.values() if JOINED in column]
    dates += [column for column in table.columns if re.fullmatch(r"(\w+_)?(date|day)", column)]
    if len(set(dates)) != 1:
        return columns
    return {
        role: dates[0] + JOINED + column
        if role in ("start", "end", "time") and _has_clock_times(table, column)
        else column
        for role, column in columns.items()
    }


def _missing_column_message(role: str, table: LogTable) -> str:
    message = f"found no column of {ROLES[role]} among {quoted_list(table.columns)}; name it with --{role}"
    if role == "end":
        message += (
            ", or give --duration, or --time and --event if failures and repairs have rows of their own. "
            "Without end times, a log cannot tell how many were down"
        )
    return message
