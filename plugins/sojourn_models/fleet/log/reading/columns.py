"""Which column of a log is which, and which rows count."""

import re
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np

from sojourn import InputError, Table


def _aliases(prefixes: str, stems: str, suffixes: str) -> list[str]:
    parts = product(["", *prefixes.split()], stems.split(), ["", *suffixes.split()])
    return ["_".join(filter(None, words)) for words in parts]


_OUTAGE_PREFIXES = "outage fault failure downtime down event incident time date prob"
_TIME_SUFFIXES = "time at date datetime timestamp ts utc time_utc on since"
COLUMN_ALIASES = {
    "node": _aliases(
        "", "node host server machine instance system asset device serial", "id name num number"
    ),
    "start": _aliases(_OUTAGE_PREFIXES, "start started begin", _TIME_SUFFIXES)
    + _aliases("", "down failed fail failure opened from since", _TIME_SUFFIXES),
    "end": _aliases(_OUTAGE_PREFIXES, "end ended fixed", _TIME_SUFFIXES)
    + _aliases(
        "", "up finish finished stop resolved restored recovered repaired closed to until", _TIME_SUFFIXES
    ),
    "time": _aliases("event", "time timestamp datetime date ts", "utc"),
    "event": ["event", "event_type", "action", "state", "status", "type", "kind"],
}
_MEANING = {
    "node": "the machine's name",
    "start": "start times",
    "end": "end times",
    "time": "the time of each event",
    "event": "the kind of each event",
}
_MAX_LISTED = 12


def _normalize(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.lower())


def quoted_list(names: Iterable[str]) -> str:
    """Names from a user's file, quoted so that none can pass a control code to a terminal."""
    shown = [f"{name!r:.60}" for name in names]
    return ", ".join(shown[:_MAX_LISTED]) + (", ..." if len(shown) > _MAX_LISTED else "")


def find_columns(table: Table, named: Mapping[str, str]) -> dict[str, str]:
    """The column for each role: node, start and end, or node, time and event.

    `named` has the columns that the user gave. The other roles are found by their aliases.
    """
    if named.keys() & {"start", "end"} and named.keys() & {"time", "event"}:
        raise InputError(
            "give --start and --end for a log of outages, or --time and --event for one of events"
        )
    chosen = {role: _named_column(table, name, f"--{role}") for role, name in named.items()}
    unclaimed = [column for column in table.columns if column not in chosen.values()]
    candidates = {
        role: [chosen[role]] if role in chosen else _columns_by_alias(role, unclaimed)
        for role in COLUMN_ALIASES
    }
    has_outages = named.keys() & {"start", "end"} or (candidates["start"] and candidates["end"])
    has_events = named.keys() & {"time", "event"} or (
        not has_outages and candidates["time"] and candidates["event"]
    )
    roles = ("node", "time", "event") if has_events else ("node", "start", "end")
    for role in reversed(roles):
        if not candidates[role]:
            raise InputError(_missing_column_message(role, table))
        if len(candidates[role]) > 1 and role in ("start", "end", "time"):
            raise InputError(
                f"{quoted_list(candidates[role])} could each hold {_MEANING[role]}; choose with --{role}"
            )
    columns = {role: candidates[role][0] for role in roles}
    if len(set(columns.values())) < len(roles):
        raise InputError(f"{', '.join('--' + role for role in roles)} must name three different columns")
    return columns


def _columns_by_alias(role: str, columns: list[str]) -> list[str]:
    """The columns that have one of a role's usual names, the most usual first."""
    stems = {re.sub(r"_(s|ms|min|h|d|sec|seconds|hours|days)$", "", column): column for column in columns}
    stems |= {column: column for column in columns}
    return [stems[name] for name in dict.fromkeys(COLUMN_ALIASES[role]) if name in stems]


def _missing_column_message(role: str, table: Table) -> str:
    message = f"found no column of {_MEANING[role]} among {quoted_list(table.columns)}; name it with --{role}"
    if role == "end":
        message += ", or give --time and --event. Without end times, a log cannot tell how many were down"
    return message


def _named_column(table: Table, name: str, option: str) -> str:
    """The column that the user means: `Level` will do for a nested field `fault_type.Level`."""
    exact = [column for column in table.columns if _normalize(column) == _normalize(name)]
    matches = exact or [column for column in table.columns if column.endswith("_" + _normalize(name))]
    if len(matches) != 1:
        raise InputError(f"the log has no column {name!r}; it has {quoted_list(table.columns)}", key=option)
    return matches[0]


def filter_rows(table: Table, where: Mapping[str, Any]) -> Table:
    """The rows in which every named column has one of its values, in any letter case."""
    for name, values in where.items():
        several = isinstance(values, Iterable) and not isinstance(values, str)
        wanted = [str(value).strip().casefold() for value in (values if several else [values])]
        codes, labels = table.labels(_named_column(table, name, "--where"))
        folded = [label.casefold() for label in labels]
        if absent := [value for value in wanted if value not in folded]:
            raise InputError(
                f"no row has {name} = {quoted_list(absent)}; it has {quoted_list(labels)}", key="--where"
            )
        table = table.rows(np.array([label in wanted for label in folded])[codes])
    return table
