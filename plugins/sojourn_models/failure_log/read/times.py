"""A log's times as seconds, whether it has dates, epoch seconds or numbers in some unit."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import islice
from typing import Any

import numpy as np

from sojourn import InputError, Table, convert
from sojourn_models.failure_log.read import dates

# What exports put where an outage has no end yet.
_NO_TIME_WORDS = r"- – — n/a na nan nat null none nil unknown open ongoing \n"
_NO_TIME = frozenset(f"{_NO_TIME_WORDS} {_NO_TIME_WORDS.upper()} {_NO_TIME_WORDS.title()} NaN NaT".split())
_NUMBER = re.compile(r"[-+]?(?:\d[\d'’\s]*|\d{1,3}(?:[.,]\d{3})+)(?:[.,]\d*)?(?:[eE][-+]?\d+)? ?[a-z]*")
_COMPACT_DATE = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:[0-2]\d[0-5]\d(?:[0-5]\d)?)?")
_EPOCH_SECONDS = (6e8, 4e9)  # the years 1989 to 2096
_CALENDAR = (-2.17e9, 7.25e9)  # the years 1901 to 2199
_LONGEST_TIME = 1e15


@dataclass(frozen=True)
class Clock:
    """How a log tells the time. `unit` is that of its numbers, and None if it has dates."""

    unit: str | None
    from_epoch: bool
    date_order: str | None = None

    def read(self, value: Any, option: str) -> float:
        """An end of the window, written as the log writes its times."""
        text = value.isoformat() if isinstance(value, date) else str(value).strip()
        if self.unit and _NUMBER.fullmatch(text):
            try:
                seconds = convert(text, "time", self.unit) * seconds_in(self.unit)
            except InputError as error:
                raise InputError(error.message, key=option) from None
        elif self.from_epoch:
            [seconds] = dates.read_dates([text], dates.settle_order([[text]], self.date_order))
        else:
            seconds = np.nan
        if not (_CALENDAR[0] <= seconds <= _CALENDAR[1] if self.from_epoch else abs(seconds) < _LONGEST_TIME):
            wanted = (
                "a date such as 2025-01-31" if self.from_epoch else f"a number of {self.unit}, as in the log"
            )
            raise InputError(f"expected {wanted}, but got {text!r}", key=option)
        return float(seconds)

    def show(self, seconds: float) -> str:
        if self.from_epoch:
            return (datetime(1970, 1, 1) + timedelta(seconds=round(seconds))).isoformat(" ")
        return f"{seconds / seconds_in(self.unit or 's'):.10g} {self.unit}"


def seconds_in(unit: str, option: str | None = None) -> float:
    try:
        convert("1 s", "time", unit)  # Only the name of a unit passes here.
        return convert(f"1 {unit}", "time", "s")
    except InputError:
        raise InputError(f"expected a unit such as s, min, h or d, but got {unit!r}", key=option) from None


def read_times(
    table: Table, columns: list[str], log_unit: str | None, date_order: str | None
) -> tuple[Clock, list[np.ndarray]]:
    """The log's clock, and each of `columns` in seconds, with NaN where it gives no time."""
    parsed = [values for column in columns if (values := table.parsed(column)) is not None]
    kinds = "".join(values.dtype.kind for values in parsed)
    if kinds == "M" * len(columns):
        times = list(map(dates.in_seconds, parsed))
        _refuse_outside(_CALENDAR, table, columns, times)
        return Clock(None, True, dates.settle_order([], date_order)), times
    if kinds == "f" * len(columns) and not _COMPACT_DATE.fullmatch(f"{np.fmax.reduce(parsed[0]):.0f}"):
        return _numbers(table, columns, log_unit, date_order)
    texts = [table.texts(column) for column in columns]
    first = list(islice((cell for cells in texts for cell in cells if cell and cell not in _NO_TIME), 9))
    if not first:
        raise InputError("the log has no times in it")
    numbers = sum(bool(_NUMBER.fullmatch(unicodedata.normalize("NFKC", cell))) for cell in first)
    if numbers > len(first) / 2 and (log_unit or not all(map(_COMPACT_DATE.fullmatch, first))):
        return _numbers(table, columns, log_unit, date_order)
    texts = [["" if cell in _NO_TIME else cell for cell in cells] for cells in texts]
    order = dates.settle_order(texts, date_order)
    times = [dates.read_dates(cells, order) for cells in texts]
    for column, cells, seconds in zip(columns, texts, times, strict=True):
        for row in np.flatnonzero(np.isnan(seconds)):
            if cells[row]:
                raise InputError(
                    f"cannot read {cells[row]!r:.80} as a date; write it like 2025-01-31 14:00:00, "
                    "with any zone as an offset such as +01:00",
                    line=int(table.lines[row]),
                    key=column,
                )
    _refuse_outside(_CALENDAR, table, columns, times)
    return Clock(None, from_epoch=True, date_order=order), times


def _refuse_outside(
    bounds: tuple[float, float], table: Table, columns: list[str], times: list[np.ndarray]
) -> None:
    """A placeholder such as 9999-12-31 would stretch the window, and the rates with it."""
    for column, seconds in zip(columns, times, strict=True):
        if (outside := (seconds < bounds[0]) | (seconds > bounds[1])).any():
            row = outside.argmax()
            raise InputError(
                f"the time {table.texts(column)[row]!r:.80} is out of range; leave an unknown one blank",
                line=int(table.lines[row]),
                key=column,
            )


def _numbers(
    table: Table, columns: list[str], log_unit: str | None, date_order: str | None
) -> tuple[Clock, list[np.ndarray]]:
    unit = log_unit or "s"
    length = seconds_in(unit, "--log-unit")
    times = [table.numbers(column, "time", unit, blank=_NO_TIME) * length for column in columns]
    _refuse_outside((-_LONGEST_TIME, _LONGEST_TIME), table, columns, times)
    earliest, latest = (
        pick.reduce([pick.reduce(seconds) for seconds in times]) for pick in (np.fmin, np.fmax)
    )
    from_epoch = length <= 1 and _EPOCH_SECONDS[0] <= earliest and latest <= _EPOCH_SECONDS[1]
    if log_unit is None and not from_epoch and not np.isnan(earliest):
        raise InputError(
            f"the times are numbers from {earliest:g} to {latest:g}, neither dates nor epoch seconds; "
            "give their unit with --log-unit s, min, h or d (ms for epoch milliseconds, d for the serial "
            "dates of a spreadsheet)"
        )
    return Clock(unit, bool(from_epoch), date_order), times
