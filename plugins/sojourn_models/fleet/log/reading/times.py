"""A log's times as seconds, whether it has dates, epoch seconds or numbers in some unit."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import islice
from typing import Any

import numpy as np

from sojourn import InputError, convert
from sojourn_models.fleet.log.reading import dates
from sojourn_models.fleet.log.reading.column_table import LogTable, line_of
from sojourn_models.fleet.log.reading.columns import split_unit

# Stands between the names of a date's column and its time of day's, where a log has them apart.
JOINED = " + "
# What exports put where an outage has no end yet.
_MISSING_WORDS = r"- – — n/a na nan nat null none nil unknown open ongoing \n"
MISSING = frozenset(f"{_MISSING_WORDS} {_MISSING_WORDS.upper()} {_MISSING_WORDS.title()} NaN NaT".split())
_NUMBER = re.compile(r"[-+]?(?:\d[\d'’\s]*|\d{1,3}(?:[.,]\d{3})+)(?:[.,]\d*)?(?:[eE][-+]?\d+)? ?[a-z]*")
_COMPACT_DATE = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:[0-2]\d[0-5]\d(?:[0-5]\d)?)?")
_EPOCH_SECONDS = (6e8, 4e9)  # the years 1989 to 2096
_CALENDAR = (-2.17e9, 7.25e9)  # the years 1901 to 2199
_MAX_SECONDS = 1e15
_MIDNIGHT = re.compile(r"[T ]0?0:00(?::00(?:\.0+)?)?$")


@dataclass(frozen=True)
class TimeFormat:
    """How a log writes its times. `unit` is that of its numbers, and None if it has dates."""

    unit: str | None
    from_epoch: bool
    date_order: str | None = None

    def parse(self, value: Any, option: str) -> float:
        """An end of the window, written as the log writes its times."""
        text = value.isoformat() if isinstance(value, date) else str(value).strip()
        if self.unit and _NUMBER.fullmatch(text):
            try:
                seconds = convert(text, "time", self.unit) * seconds_in(self.unit)
            except InputError as error:
                raise InputError(error.message, key=option) from None
        elif self.from_epoch:
            [seconds] = dates.read_dates([text], dates.infer_date_order([[text]], self.date_order))
        else:
            seconds = np.nan
        if self.from_epoch:
            in_range, expected = _CALENDAR[0] <= seconds <= _CALENDAR[1], "a date such as 2025-01-31"
        else:
            in_range, expected = abs(seconds) < _MAX_SECONDS, f"a number of {self.unit}, as in the log"
        if not in_range:
            raise InputError(f"expected {expected}, but got {text!r}", key=option)
        return float(seconds)

    def format(self, seconds: float) -> str:
        if self.from_epoch:
            return (datetime(1970, 1, 1) + timedelta(seconds=round(seconds))).isoformat(" ")
        return f"{seconds / seconds_in(self.unit or 's'):.10g} {self.unit}"


def seconds_in(unit: str, option: str | None = None) -> float:
    """The length of `unit` in seconds. An error names `option`."""
    try:
        convert("1 s", "time", unit)  # Only the name of a unit passes here.
        return convert(f"1 {unit}", "time", "s")
    except InputError:
        raise InputError(f"expected a unit such as s, min, h or d, but got {unit!r}", key=option) from None


def read_times(
    table: LogTable, columns: list[str], log_unit: str | None, date_order: str | None
) -> tuple[TimeFormat, list[np.ndarray]]:
    """The log's time format, and each of `columns` in seconds, with NaN where it gives no time."""
    # The table of a large file may have parsed whole columns as dates or as numbers already.
    whole = [column for column in columns if JOINED not in column]
    parsed = [values for column in whole if (values := table.parsed(column)) is not None]
    kinds = {values.dtype.kind for values in parsed} if len(parsed) == len(columns) else set()
    if kinds == {"M"}:
        times = list(map(dates.in_seconds, parsed))
        _check_range(_CALENDAR, table, columns, times)
        return TimeFormat(None, from_epoch=True, date_order=dates.infer_date_order([], date_order)), times
    if kinds == {"f"} and not _COMPACT_DATE.fullmatch(f"{np.fmax.reduce(parsed[0]):.0f}"):
        return _read_numbers(table, columns, log_unit, date_order)
    texts = [_texts(table, column) for column in columns]
    sample = list(islice((cell for cells in texts for cell in cells if cell and cell not in MISSING), 9))
    if not sample:
        raise InputError("the log has no times in it")
    numbers = sum(bool(_NUMBER.fullmatch(unicodedata.normalize("NFKC", cell))) for cell in sample)
    if numbers > len(sample) / 2 and (log_unit or not all(map(_COMPACT_DATE.fullmatch, sample))):
        return _read_numbers(table, columns, log_unit, date_order)
    return _read_dates(table, columns, texts, date_order)


def header_unit(table: LogTable, column: str) -> str | None:
    """The unit that a header gives to its bare numbers, as in `start (h)`, `start_h` or a row of units."""
    return table.unit(column) or split_unit(column)[1]


def _texts(table: LogTable, column: str) -> list[str]:
    """A column's cells, or those of a date joined to those of its time of day."""
    if JOINED not in column:
        return table.texts(column)
    days, clocks = (
        ["" if cell in MISSING else cell for cell in table.texts(half)] for half in column.split(JOINED)
    )
    # A workbook gives a day as its midnight. A date with no time of day is unknown, not midnight.
    return [
        f"{_MIDNIGHT.sub('', day)} {clock}" if clock else "" for day, clock in zip(days, clocks, strict=True)
    ]


def _read_dates(
    table: LogTable, columns: list[str], texts: list[list[str]], date_order: str | None
) -> tuple[TimeFormat, list[np.ndarray]]:
    texts = [["" if cell in MISSING else cell for cell in cells] for cells in texts]
    order = dates.infer_date_order(texts, date_order)
    times = []
    for column, cells in zip(columns, texts, strict=True):
        try:
            times.append(dates.read_dates(cells, order))
        except dates.ZoneError as error:
            raise InputError(error.message, line=line_of(table, error.row), key=column) from None
    for column, cells, seconds in zip(columns, texts, times, strict=True):
        for row in np.flatnonzero(np.isnan(seconds)):
            if cells[row]:
                raise InputError(
                    f"cannot read {cells[row]!r:.80} as a date; write it like 2025-01-31 14:00:00, "
                    "with any zone as an offset such as +01:00",
                    line=line_of(table, row),
                    key=column,
                )
    _check_range(_CALENDAR, table, columns, times)
    return TimeFormat(None, from_epoch=True, date_order=order), times


def _check_range(
    bounds: tuple[float, float], table: LogTable, columns: list[str], times: list[np.ndarray]
) -> None:
    """A placeholder such as 9999-12-31 would stretch the window, and the rates with it."""
    for column, seconds in zip(columns, times, strict=True):
        if (outside := (seconds < bounds[0]) | (seconds > bounds[1])).any():
            row = outside.argmax()
            raise InputError(
                f"the time {_texts(table, column)[row]!r:.80} is out of range; leave an unknown one blank",
                line=line_of(table, row),
                key=column,
            )


def _read_numbers(
    table: LogTable, columns: list[str], log_unit: str | None, date_order: str | None
) -> tuple[TimeFormat, list[np.ndarray]]:
    if log_unit is None:
        units = {header_unit(table, column) for column in columns} - {None}
        log_unit = units.pop() if len(units) == 1 else None
    unit = log_unit or "s"
    unit_seconds = seconds_in(unit, "--log-unit")
    times = [table.numbers(column, "time", unit, blank=MISSING) * unit_seconds for column in columns]
    _check_range((-_MAX_SECONDS, _MAX_SECONDS), table, columns, times)
    earliest = np.fmin.reduce([np.fmin.reduce(seconds) for seconds in times])
    latest = np.fmax.reduce([np.fmax.reduce(seconds) for seconds in times])
    from_epoch = unit_seconds <= 1 and _EPOCH_SECONDS[0] <= earliest and latest <= _EPOCH_SECONDS[1]
    if log_unit is None and not from_epoch and not np.isnan(earliest):
        raise InputError(
            f"the times are numbers from {earliest:g} to {latest:g}, neither dates nor epoch seconds; "
            "give their unit with --log-unit s, min, h or d (ms for epoch milliseconds, d for the serial "
            "dates of a spreadsheet)"
        )
    return TimeFormat(unit, bool(from_epoch), date_order), times
