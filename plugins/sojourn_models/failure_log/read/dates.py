"""Dates in their usual spellings, as seconds since 1970. A date with no zone is taken as UTC."""

import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from itertools import product

import numpy as np
import pandas as pd

from sojourn import InputError, SojournWarning

ORDERS = {"dmy": "%d{0}%m{0}{1}", "mdy": "%m{0}%d{0}{1}", "ymd": "{1}{0}%m{0}%d"}

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d[-+:.\dZ]*)?")
_THREE_NUMBERS = re.compile(r"(?:[A-Za-z]+[,.]? +)?(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?!\d)")
_ZONE = re.compile(r"\d:\d\d.*(?:Z|[-+]\d\d:?\d\d|[-+]\d\d)$")
_TIDYING = [
    (re.compile(pattern, re.IGNORECASE), replacement)
    for pattern, replacement in (
        (r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b[,.]?", ""),
        (r"\b(?:UTC|GMT) ?(?=[-+]\d)|(?<=\d{4}) (?:UTC|GMT)$", ""),
        (r" ?(?:UTC|GMT)\b", "Z"),
        (r"(?<=:\d\d),(?=\d)", "."),
        (r"(?<=\d)(?:st|nd|rd|th)\b", ""),
        (r"\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?", r"\1"),
        (r"(?:[\s,]|\bat\b)+|(?<=\d)T(?=\d)|(?<=\d)(?=[ap]m\b)", " "),
        (r"(:\d\d(?:\.\d+)?|[ap]m) (?=Z|[-+]\d)", r"\1"),
    )
]
_PLAIN_DAYS = [
    *(f"%Y{mark}%m{mark}%d" for mark in "-/."),
    *(f"%d{mark}%b{mark}{year}" for mark in " -/" for year in ("%Y", "%y")),
    "%b %d %Y",
    "%Y-%b-%d",
    "%Y年%m月%d日",
]
_TIMES = ["", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p"]
_COMPACT = {
    r"\d{8}": "%Y%m%d",
    r"\d{12}": "%Y%m%d%H%M",
    r"\d{14}": "%Y%m%d%H%M%S",
    r"\d{8} \d{6}Z?": "%Y%m%d %H%M%S",
}
_LONGEST_DATE = 64


def settle_order(columns: Iterable[list[str]], given: str | None) -> str | None:
    """The order of day, month and year in dates such as 03/04/2025, from the user or from the dates.

    None if there are no such dates.
    """
    if given is not None:
        if given not in ORDERS:
            raise InputError(f"expected dmy, mdy or ymd, but got {given!r}", key="--date-order")
        return given
    heads = {cell[: 10 if cell[:1].isdigit() else 22] for cells in columns for cell in cells}
    dates = [match for head in sorted(heads) if (match := _THREE_NUMBERS.match(head))]
    if not dates:
        return None
    first, second, last = (np.array([int(date[group]) for date in dates]) for group in (1, 3, 4))
    if last.max() <= 31 and second.max() <= 12 and np.ptp(last) > np.ptp(first):
        raise InputError(f"the year of {dates[0][0]} may be first or last; give --date-order ymd, dmy or mdy")
    if first.max() > 12 and second.max() > 12:
        both = f"{dates[first.argmax()][0]} and {dates[second.argmax()][0]}"
        raise InputError(f"the log has both {both}; write all its dates in one order")
    if second.max() > 12:
        return "mdy"
    if first.max() > 12 or all(date[2] == "." or int(date[1]) == int(date[3]) for date in dates):
        return "dmy"
    example = dates[np.argmax(first != second)][0]
    raise InputError(
        f"{example} may have the day or the month first, and no day in the log is above 12; "
        "give --date-order dmy or --date-order mdy"
    )


def in_seconds(dates: np.ndarray) -> np.ndarray:
    """Dates as seconds since 1970, with NaN for none."""
    ticks_a_second = np.datetime64(1, "s").astype(dates.dtype).astype(np.int64)
    seconds = dates.view(np.int64) / ticks_a_second
    seconds[np.isnat(dates)] = np.nan
    return seconds


def read_dates(cells: list[str], order: str | None) -> np.ndarray:
    """Seconds since 1970, and NaN for a cell that is blank or no date."""
    samples = _samples(cells)
    if all(_ISO.fullmatch(cell) for cell in samples):
        seconds = _parse(np.array(cells, dtype=object), "ISO8601")
    else:
        if any(_tidy(cell) != cell for cell in samples):
            cells = list(map(_tidy, cells))
        seconds = _parse_each_spelling(np.array(cells, dtype=object), order)
    if len({bool(_ZONE.search(_tidy(cell))) for cell in samples if ":" in cell}) > 1:
        warnings.warn(
            "some dates name a time zone; the others were taken as UTC", SojournWarning, stacklevel=2
        )
    return seconds


def _samples(cells: list[str]) -> list[str]:
    """One cell of each length, which stands for the spellings in a column."""
    return [cell for cell in dict(zip(map(len, cells), cells, strict=True)).values() if cell]


def _tidy(cell: str) -> str:
    cell = cell[:_LONGEST_DATE]
    for pattern, replacement in _TIDYING:
        cell = pattern.sub(replacement, cell)
    return cell.strip()


def _parse(cells: np.ndarray, spelling: str) -> np.ndarray:
    dates = pd.to_datetime(cells, format=spelling, errors="coerce", utc=True, cache=False).tz_localize(None)
    return in_seconds(dates.to_numpy())


def _parse_each_spelling(cells: np.ndarray, order: str | None) -> np.ndarray:
    """Take the spelling of the first cell left, and read every cell that shares it, until one has none."""
    seconds = np.full(len(cells), np.nan)
    left = np.flatnonzero(
        [cell not in ("", "now", "today") for cell in cells]
    )  # pandas would read these words
    tried: set[str] = set()
    while len(left):
        spelling = _spelling(cells[left[0]], order)
        if spelling is None and _tidy(cells[left[0]]) != cells[left[0]]:
            cells[left] = list(map(_tidy, cells[left]))
            tried.clear()
            spelling = _spelling(cells[left[0]], order)
        if spelling is None or spelling in tried:
            break
        tried.add(spelling)
        seconds[left] = _parse(cells[left], spelling)
        left = left[np.isnan(seconds[left])]
    return seconds


def _spelling(cell: str, order: str | None) -> str | None:
    for shape, spelling in _COMPACT.items():
        if re.fullmatch(shape, cell):
            return spelling + ("%z" if cell.endswith("Z") else "")
    ordered = [ORDERS[order].format(mark, year) for mark in "-/." for year in ("%Y", "%y")] if order else []
    spellings = ["".join(parts) for parts in product(_PLAIN_DAYS + ordered, _TIMES, ("", "%z"))]
    for spelling in [*spellings, "%b %d %H:%M:%S %Y", "%b %d %H:%M:%S%z %Y"]:
        with suppress(ValueError):
            datetime.strptime(cell, spelling)
            return spelling
    return None
