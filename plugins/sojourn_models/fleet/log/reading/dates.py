"""Dates in their usual formats, as seconds since 1970. A date with no zone is taken as UTC.

pandas parses them, but is always given the format: left to guess, it may swap days and months silently.
"""

import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from itertools import product

import numpy as np
import pandas as pd

from sojourn import InputError, SojournWarning
from sojourn_models.fleet.log.reading import zones

_ORDERS = {"dmy": "%d{0}%m{0}{1}", "mdy": "%m{0}%d{0}{1}", "ymd": "{1}{0}%m{0}%d"}

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d[-+:.\dZ]*)?")
_THREE_NUMBERS = re.compile(r"(?:[A-Za-z]+[,.]? +)?(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?!\d)")
_ZONE = re.compile(r"\d:\d\d.*(?:Z|[-+]\d\d:?\d\d|[-+]\d\d)$")
_NORMALIZATIONS = [
    (re.compile(pattern, re.IGNORECASE), replacement)
    for pattern, replacement in (
        # Drop the weekday.
        (r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b[,.]?", ""),
        # Write UTC as an offset or as Z.
        (r"\b(?:UTC|GMT) ?(?=[-+]\d)|(?<=\d{4}) (?:UTC|GMT)$", ""),
        (r" ?(?:UTC|GMT)\b", "Z"),
        # Use a decimal point, no ordinal suffix, and three letters of the month.
        (r"(?<=:\d\d),(?=\d)", "."),
        (r"(?<=\d)(?:st|nd|rd|th)\b", ""),
        (r"\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?", r"\1"),
        # Put one space between the fields, and none before the zone.
        (r"(?:[\s,]|\bat\b)+|(?<=\d)T(?=\d)|(?<=\d)(?=[ap]m\b)", " "),
        (r"(:\d\d(?:\.\d+)?|[ap]m) (?=Z|[-+]\d)", r"\1"),
    )
]
_UNAMBIGUOUS_DAYS = [
    *(f"%Y{separator}%m{separator}%d" for separator in "-/."),
    *(f"%d{separator}%b{separator}{year}" for separator in " -/" for year in ("%Y", "%y")),
    "%b %d %Y",
    "%Y-%b-%d",
    "%Y年%m月%d日",
]
_TIMES = ["", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p"]
_COMPACT_FORMATS = {
    r"\d{8}": "%Y%m%d",
    r"\d{12}": "%Y%m%d%H%M",
    r"\d{14}": "%Y%m%d%H%M%S",
    r"\d{8} \d{6}Z?": "%Y%m%d %H%M%S",
}
_MAX_DATE_LENGTH = 64
_MAX_ZONED_LENGTH = 128


class ZoneError(InputError):
    """A time zone that is unknown or ambiguous, first named by the date in `row`."""

    row = 0


def infer_date_order(columns: Iterable[list[str]], given: str | None) -> str | None:
    """The order of day, month and year in dates such as 03/04/2025, from the user or from the dates.

    None if there are no such dates.
    """
    if given is not None:
        if given not in _ORDERS:
            raise InputError(f"expected dmy, mdy or ymd, but got {given!r}", key="--date-order")
        return given
    # Only the date matters, perhaps after a weekday, and there are far fewer dates than cells.
    prefixes = {cell[: 10 if cell[:1].isdigit() else 22] for cells in columns for cell in cells}
    dates = [match for prefix in sorted(prefixes) if (match := _THREE_NUMBERS.match(prefix))]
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
    ticks_per_second = np.datetime64(1, "s").astype(dates.dtype).astype(np.int64)
    seconds = dates.view(np.int64) / ticks_per_second
    seconds[np.isnat(dates)] = np.nan
    return seconds


def read_dates(cells: list[str], order: str | None) -> np.ndarray:
    """Seconds since 1970, and NaN for a cell that is blank or no date."""
    seconds, samples = _read_with_offsets(cells, order), _samples(cells)
    # Names of zones are looked for only in what is left, so that plain dates lose no time to them.
    unread = np.array([row for row in np.flatnonzero(np.isnan(seconds)) if cells[row]], np.int64)
    if len(unread):
        local, names = zip(*(zones.split_zone(cells[row][:_MAX_ZONED_LENGTH]) for row in unread), strict=True)
        seconds[unread] = _read_with_offsets(list(local), order)
        codes, distinct = pd.factorize(np.array(names, object))
        for code, name in enumerate(distinct):
            rows = unread[codes == code]
            try:
                seconds[rows] = zones.to_utc(seconds[rows], name or "UTC")
            except InputError as cause:
                error = ZoneError(cause.message)
                error.row = rows[0]
                raise error from None
    if len({_names_zone(cell) for cell in samples if ":" in cell}) > 1:
        warnings.warn(
            "some dates name a time zone; the others were taken as UTC", SojournWarning, stacklevel=2
        )
    return seconds


def _names_zone(cell: str) -> bool:
    local, name = zones.split_zone(cell[:_MAX_ZONED_LENGTH])
    return bool(name or _ZONE.search(_normalize(local)))


def _read_with_offsets(cells: list[str], order: str | None) -> np.ndarray:
    samples = _samples(cells)
    if all(_ISO.fullmatch(cell) for cell in samples):
        return _parse(np.array(cells, dtype=object), "ISO8601")
    if any(_normalize(cell) != cell for cell in samples):
        cells = list(map(_normalize, cells))
    return _parse_mixed_formats(np.array(cells, dtype=object), order)


def _samples(cells: list[str]) -> list[str]:
    """One cell of each length, which stands for the formats in a column."""
    return [cell for cell in dict(zip(map(len, cells), cells, strict=True)).values() if cell]


def _normalize(cell: str) -> str:
    cell = cell[:_MAX_DATE_LENGTH]
    for pattern, replacement in _NORMALIZATIONS:
        cell = pattern.sub(replacement, cell)
    return cell.strip()


def _parse(cells: np.ndarray, date_format: str) -> np.ndarray:
    dates = pd.to_datetime(cells, format=date_format, errors="coerce", utc=True, cache=False).tz_localize(
        None
    )
    return in_seconds(dates.to_numpy())


def _parse_mixed_formats(cells: np.ndarray, order: str | None) -> np.ndarray:
    """Parse all cells in the format of the first unparsed one, and repeat until a cell has no format."""
    seconds = np.full(len(cells), np.nan)
    # pandas would read these two words as dates.
    unparsed = np.flatnonzero([cell not in ("", "now", "today") for cell in cells])
    tried: set[str] = set()
    while len(unparsed):
        date_format = _infer_format(cells[unparsed[0]], order)
        if date_format is None and _normalize(cells[unparsed[0]]) != cells[unparsed[0]]:
            cells[unparsed] = list(map(_normalize, cells[unparsed]))
            tried.clear()
            date_format = _infer_format(cells[unparsed[0]], order)
        if date_format is None or date_format in tried:
            break
        tried.add(date_format)
        seconds[unparsed] = _parse(cells[unparsed], date_format)
        unparsed = unparsed[np.isnan(seconds[unparsed])]
    return seconds


def _infer_format(cell: str, order: str | None) -> str | None:
    for pattern, date_format in _COMPACT_FORMATS.items():
        if re.fullmatch(pattern, cell):
            return date_format + ("%z" if cell.endswith("Z") else "")
    ordered = (
        [_ORDERS[order].format(separator, year) for separator in "-/." for year in ("%Y", "%y")]
        if order
        else []
    )
    formats = ["".join(parts) for parts in product(_UNAMBIGUOUS_DAYS + ordered, _TIMES, ("", "%z"))]
    for date_format in [*formats, "%b %d %H:%M:%S %Y", "%b %d %H:%M:%S%z %Y", "%b %d %I:%M:%S %p %Y"]:
        with suppress(ValueError):
            datetime.strptime(cell, date_format)
            return date_format
    return None
