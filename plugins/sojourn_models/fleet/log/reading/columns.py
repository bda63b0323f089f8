"""The usual names of a log's columns, the column that a user means, and the rows that `where` keeps."""

import glob
import re
from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from itertools import product
from typing import Any

import numpy as np

from sojourn import InputError
from sojourn_models.fleet.log.reading.account import Account
from sojourn_models.fleet.log.reading.column_table import LogTable, match_key


def _aliases(prefixes: str, stems: str, suffixes: str) -> list[str]:
    parts = product(["", *prefixes.split()], stems.split(), ["", *suffixes.split()])
    return ["_".join(filter(None, words)) for words in parts]


ROLES = {
    "node": "the machine's name",
    "start": "start times",
    "end": "end times",
    "duration": "durations",
    "time": "the time of each event",
    "event": "the kind of each event",
    "sample": "samples of whether a machine is up",
}
_OUTAGE_PREFIXES = "outage fault failure downtime down event incident time date prob"
_TIME_SUFFIXES = "time at date datetime timestamp ts utc time_utc on since"
_USUAL_NAMES = {
    "node": [
        *_aliases("", "node host server machine instance system asset device serial", "id name num number"),
        "cmdb_ci",
        "configuration_item",
    ],
    "start": _aliases(_OUTAGE_PREFIXES, "start started begin", _TIME_SUFFIXES)
    + _aliases("", "down failed fail failure opened from since", _TIME_SUFFIXES),
    "end": _aliases(_OUTAGE_PREFIXES, "end ended fixed", _TIME_SUFFIXES)
    + _aliases(
        "", "up finish finished stop resolved restored recovered repaired closed to until", _TIME_SUFFIXES
    ),
    "time": _aliases("event", "time timestamp datetime date ts", "utc"),
    "event": ["event", "event_type", "action", "state", "status", "type", "kind"],
}
# These count only where no column has a usual name, so they make no log ambiguous.
_RARER_NAMES = {
    "node": _aliases("affected", "nodes hosts servers machines node host ci", "list names"),
    "start": _aliases("", "starts created occurred detected reported", _TIME_SUFFIXES),
    "end": _aliases("", "ends recovery resolution cleared", _TIME_SUFFIXES),
    "duration": _aliases(_OUTAGE_PREFIXES + " repair", "duration length", "")
    + _aliases("", "downtime elapsed ttr time_to_repair repair_time outage_time time_down", ""),
    "sample": ["up", "is_up", "probe_success", "value"],
}
# By these names a table's header is found under its title.
EXPECTED_COLUMNS = [name for names in _USUAL_NAMES.values() for name in names]

_UNITS = re.compile(r"us|ms|s|secs?|seconds|m|mins?|minutes|h|hrs?|hours|d|days")
_MAX_LISTED = 12


def quoted_list(names: Iterable[str]) -> str:
    """Names from a user's file, quoted so that none can pass a control code to a terminal."""
    shown = [f"{name!r:.60}" for name in names]
    return ", ".join(shown[:_MAX_LISTED]) + (", ..." if len(shown) > _MAX_LISTED else "")


def split_unit(column: str) -> tuple[str, str | None]:
    """`duration_min` as its name and its unit."""
    if clock := re.fullmatch(r"(.+?)_(hh?_mm(?:_ss)?|mm?_ss)", column):
        return clock[1], "h" if clock[2].startswith("h") else "min"
    match = re.fullmatch(r"(.+?)_(?:in_)?([a-z]+)", column)
    match = match or re.fullmatch(r"(duration|downtime)([a-z]+)", column)  # from camel case
    if match is None or not _UNITS.fullmatch(match[2]):
        return column, None
    return match[1], "min" if match[2] == "m" else match[2]


def columns_by_name(role: str, columns: list[str]) -> list[str]:
    """The columns whose names suit a role, the most usual first."""
    stems: dict[str, list[str]] = {}
    for column in columns:
        stems.setdefault(match_key(split_unit(column)[0]), []).append(column)
    stems |= {match_key(column): [column] for column in columns}
    for names in (_USUAL_NAMES, _RARER_NAMES):
        keys = dict.fromkeys(name.replace("_", "") for name in names.get(role, ()))
        if found := [column for key in keys for column in stems.get(key, ())]:
            return found
    return []


def has_usual_name(column: str) -> bool:
    return column in EXPECTED_COLUMNS or split_unit(column)[0] in EXPECTED_COLUMNS


def named_column(table: LogTable, name: str, option: str) -> str:
    """The column that the user means: `Level` will do for a nested field `fault_type.Level`."""
    key = match_key(name)
    matches = (
        [column for column in table.columns if match_key(column) == key]
        or [column for column in table.columns if column.endswith("_" + key)]
        or [column for column in table.columns if match_key(split_unit(column)[0]) == key]
    )
    if len(matches) != 1:
        raise InputError(f"the log has no column {name!r}; it has {quoted_list(table.columns)}", key=option)
    return matches[0]


def filter_rows(table: LogTable, where: Mapping[str, Any], account: Account) -> LogTable:
    """The rows in which every named column has one of its values, in any letter case."""
    for name, values in where.items():
        several = isinstance(values, Iterable) and not isinstance(values, str)
        wanted = [str(value).strip().casefold() for value in (values if several else [values])]
        column = named_column(table, name, "--where")
        codes, labels = table.labels(column)
        folded = [label.casefold() for label in labels]
        matches = {value: _matching(folded, value) for value in wanted}
        if not wanted or (absent := [value for value in wanted if not matches[value].any()]):
            raise InputError(
                f"no row has {name} = {quoted_list(wanted and absent)}; it has {quoted_list(labels)}",
                key="--where",
            )
        keep = np.any(list(matches.values()), axis=0)[codes]
        account.filtered[f"{column} is not {quoted_list(wanted)} (--where)"] += int((~keep).sum())
        table = table.rows(keep)
    return table


def _matching(labels: list[str], value: str) -> np.ndarray:
    """A star stands for any text, unless a cell has it just so, as Slurm's `DOWN*` does."""
    if value in labels or "*" not in value:
        return np.array([label == value for label in labels])
    pattern = "*".join(map(glob.escape, value.split("*")))
    return np.array([fnmatchcase(label, pattern) for label in labels])
