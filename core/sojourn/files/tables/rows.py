"""From the rows of a text file or a sheet to columns, leaving out the rows that hold no data."""

import math
import warnings
from collections.abc import Collection, Sequence
from itertools import compress
from pathlib import Path

from sojourn.errors import InputError, SojournWarning
from sojourn.files.tables import numerals
from sojourn.files.tables.cells import Cells, TextColumn
from sojourn.files.tables.column_units import units_in_second_row
from sojourn.files.tables.header import match_key, name_columns
from sojourn.units import is_time_unit, symbol

TOTALS = {
    "total",
    "totals",
    "grandtotal",
    "sum",
    "summe",
    "gesamt",
    "итого",
    "всего",
    "разом",
    "合计",
    "合計",
}


def to_cells(
    columns: list[list[str]],
    lines: Sequence[int],
    expect: Collection[str],
    path: Path,
    semicolons: bool = False,
    corrected: bool = False,
) -> Cells:
    """The table in `columns` of stripped cells, each of which starts with its header."""
    header = [column[0] for column in columns]
    names, units = name_columns(header, expect, lines[0])
    named = {name: column for name, column in zip(names, columns, strict=True) if any(column)}
    keep = _data_rows(list(named.values()))
    keep[0] = True
    named = {name: list(compress(column, keep)) for name, column in named.items()}
    lines = list(compress(lines, keep))
    corrected |= any(name in units and cell[-1] not in ")]" for name, cell in zip(names, header, strict=True))
    head = 1
    if (row_of_units := units_in_second_row(list(named.values()))) is not None:
        units = _with_row_of_units(units, dict(zip(named, row_of_units, strict=True)), lines[1])
        head, corrected = 2, True
    del lines[:head]
    for cells in named.values():
        del cells[:head]
    if _ends_in_totals(list(named.values())):
        line = lines.pop()
        warnings.warn(f"{path}:{line}: the row of totals was left out", SojournWarning, stacklevel=2)
        for column in named.values():
            column.pop()
    return Cells(
        {name: TextColumn(cells) for name, cells in named.items()}, lines, units, semicolons, corrected
    )


def _with_row_of_units(in_header: dict[str, str], in_row: dict[str, str], line: int) -> dict[str, str]:
    for name, unit in in_row.items():
        if unit and not _same_unit(in_header.get(name, unit), unit):
            raise InputError(
                f"the header's unit is {in_header[name]!r}, but this is {unit!r}", line=line, key=name
            )
    return in_header | {name: unit for name, unit in in_row.items() if unit}


def _same_unit(one: str, other: str) -> bool:
    return one == other or (is_time_unit(one) and is_time_unit(other) and symbol(one) == symbol(other))


def _data_rows(columns: list[list[str]]) -> list[bool]:
    """False for the header, for its repeats where files were joined, and for empty rows."""
    header = [column[0] for column in columns]
    keep = [True] * len(columns[0])
    for unwanted in (header, [""] * len(columns)):
        rows: Sequence[int] = range(len(keep))
        for column, cell in zip(columns, unwanted, strict=True):
            rows = [row for row in rows if column[row] == cell]
        for row in rows:
            keep[row] = False
    return keep


def _ends_in_totals(columns: list[list[str]]) -> bool:
    """Whether the last row is a label such as "Total" and the sums of columns. A task may have that name."""
    filled = [column for column in columns if len(column) > 2 and column[-1]]
    if not filled or match_key(filled[0][-1]) not in TOTALS:
        return False
    return all(any(_adds_up(column, mark) for mark in ".,") for column in filled[1:])


def _adds_up(column: list[str], mark: str) -> bool:
    try:
        *terms, total = (
            float(numerals.with_decimal_point(numerals.normalize(cell), mark)) for cell in column if cell
        )
    except ValueError:
        return False
    return math.isclose(sum(terms), total, rel_tol=1e-3)
