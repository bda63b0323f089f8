"""A column of durations, in seconds: numbers with the unit in their header, or text that has its own."""

import re

import numpy as np

from sojourn import InputError, convert
from sojourn_models.fleet.log.reading.column_table import LogTable, line_of
from sojourn_models.fleet.log.reading.times import MISSING, header_unit, seconds_in

_BARE_NUMBER = re.compile(r"[-+]?[\d.,'’\s]+(?:[eE][-+]?\d+)?")
_SHORT_CLOCK = re.compile(r"\d+:\d\d")
_MAX_SECONDS = 200 * 365.25 * 86_400


def read_durations(table: LogTable, column: str, log_unit: str | None) -> np.ndarray:
    """Seconds, with NaN where there is no duration. `log_unit` is for numbers that nothing else explains."""
    unit = header_unit(table, column) or log_unit
    codes, cells = table.labels(column)
    first_rows = np.unique(codes, return_index=True)[1]
    values = np.full(len(cells), np.nan)
    is_bare = np.array([bool(_BARE_NUMBER.fullmatch(cell)) for cell in cells])
    if is_bare.any():
        values[is_bare] = _read_numbers(
            table.rows(np.isin(np.arange(len(table)), first_rows[is_bare])), column, unit
        )
    for code, cell in enumerate(cells):
        if cell and cell not in MISSING and not is_bare[code]:
            try:
                values[code] = convert(_spelt_out(cell, unit), "time", "s")
            except InputError as error:
                raise InputError(error.message, line=line_of(table, first_rows[code]), key=column) from None
    seconds: np.ndarray = values[codes]
    if (outside := (seconds < 0) | (seconds > _MAX_SECONDS)).any():
        row = outside.argmax()
        raise InputError(
            f"the duration {table.texts(column)[row]!r:.80} is out of range; leave an unknown one blank",
            line=line_of(table, row),
            key=column,
        )
    return seconds


def _read_numbers(table: LogTable, column: str, unit: str | None) -> np.ndarray:
    if unit is None:
        raise InputError(
            "the durations have no unit; give it with --log-unit s, min, h or d, "
            f"or in the header, as in '{column} (min)'",
            key=column,
        )
    if table.unit(column):
        return table.numbers(column, "time", "s")
    return seconds_in(unit, "--log-unit") * table.numbers(column, "time", unit)


def _spelt_out(cell: str, unit: str | None) -> str:
    """A cell as `convert` reads it. In a log, `45m` is minutes, and the `M` of Zabbix's `1M 3d` a month."""
    if unit and _SHORT_CLOCK.fullmatch(cell):
        return f"{cell} {unit}"
    cell = re.sub(r"(?<=\d)M(?= \d+[dh])", " month", cell)
    cell = re.sub(r"(?<=\d),(?=\d\d?(?!\d))", ".", cell)
    return re.sub(r"^([\d.]+) ?m$", r"\1 min", cell)
