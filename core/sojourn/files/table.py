"""A table's columns, read as text or as numbers."""

import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING

from sojourn.errors import InputError, unknown
from sojourn.files import numerals
from sojourn.files.header import letters
from sojourn.files.options import how_to_set
from sojourn.units import convert

if TYPE_CHECKING:
    import numpy as np


class Number(str):
    """The text of a cell that a workbook or JSON stored as a number, so its point is a decimal point."""

    __slots__ = ()


@dataclass(frozen=True)
class Cells:
    """What a reader of one format finds. Cells are stripped, and "" where blank."""

    columns: dict[str, list[str]]
    lines: Sequence[int]
    units: dict[str, str] = field(default_factory=dict)  # from headers such as `duration (min)`
    semicolons: bool = False


class Table:
    """Named columns of equal length. `lines` holds the file's line of each row."""

    def __init__(self, cells: Cells, path: Path, decimal: str | None) -> None:
        import numpy as np

        self.columns = list(cells.columns)
        self.lines = np.asarray(cells.lines, dtype=np.int64)
        self._cells = cells
        self._path = path
        self._decimal = decimal

    def __len__(self) -> int:
        return len(self.lines)

    def texts(self, column: str) -> list[str]:
        """A column's cells, stripped, and "" where blank."""
        return self._cells.columns[self._named(column)].copy()

    def numbers(
        self, column: str, unit: str = "", time_unit: str = "h", *, blank: Collection[str] = ()
    ) -> "np.ndarray":
        """A column as floats, with NaN for a cell that is empty or among `blank`.

        `unit` and `time_unit` are those of `sojourn.convert`.
        """
        import numpy as np

        column = self._named(column)
        cells = self._cells.columns[column]
        if blank:
            cells = ["" if cell in blank else cell for cell in cells]
        header_unit = self._cells.units.get(column, "")
        if not header_unit and not self._may_group_with_points(cells):
            with suppress(ValueError):
                values = np.array([cell or "nan" for cell in cells], dtype=float)
                if np.isnan(values).sum() == cells.count(""):
                    return values
        shown = numerals.marks_shown(self._written(column))
        values = np.full(len(cells), math.nan)
        for row, cell in enumerate(cells):
            try:
                if text := cell if isinstance(cell, Number) else self._plain(numerals.tidy(cell), shown):
                    suffix = f" {header_unit}" if header_unit and text[-1].isdigit() else ""
                    values[row] = convert(text + suffix, unit, time_unit)
            except InputError as error:
                raise InputError(
                    error.message, file=self._path, line=int(self.lines[row]), key=column
                ) from None
        return values

    def rows(self, keep: "np.ndarray") -> "Table":
        """The table of the rows at which `keep` is true."""
        columns = {name: list(compress(cells, keep)) for name, cells in self._cells.columns.items()}
        return Table(
            replace(self._cells, columns=columns, lines=self.lines[keep].tolist()), self._path, self._decimal
        )

    def _named(self, column: str) -> str:
        if column in self._cells.columns:
            return column
        for name in self.columns:
            if letters(name) == letters(column):
                return name
        raise InputError(unknown("column", column, self.columns), file=self._path)

    def _written(self, column: str) -> set[str]:
        return {numerals.tidy(cell) for cell in self._cells.columns[column] if not isinstance(cell, Number)}

    def _may_group_with_points(self, cells: list[str]) -> bool:
        suspect = self._decimal == "," or (self._decimal is None and self._cells.semicolons)
        return suspect and any("." in cell for cell in cells)

    @cached_property
    def _marks_in_table(self) -> set[str]:
        return numerals.marks_shown(cell for column in self.columns for cell in self._written(column))

    def _plain(self, cell: str, shown: set[str]) -> str:
        """A cell with a decimal point and no grouping. `shown` is the marks that its column has shown."""
        marks = numerals.possible_marks(cell)
        if not marks:
            return cell
        if self._decimal:
            if self._decimal not in marks:
                raise InputError(f"{cell!r} is not a number with the decimal mark {self._decimal!r}")
            return numerals.plain(cell, self._decimal)
        if len(marks) == 1 or numerals.plain(cell, ".") == numerals.plain(cell, ","):
            return numerals.plain(cell, marks[0])
        return numerals.plain(cell, next(iter(shown)) if len(shown) == 1 else self._settle(cell, shown))

    def _settle(self, cell: str, shown: set[str]) -> str:
        """The decimal mark of `1,234` or `1.234`, in a column that does not show it."""
        mark = "," if "," in cell else "."
        # Other columns may confirm a fraction but never make thousands, for `1,2` may be a list there.
        if not shown and (mark in self._marks_in_table if self._cells.semicolons else mark == "."):
            return mark
        raise InputError(
            f"{cell!r} may be {numerals.plain(cell, mark)} or {cell.replace(mark, '')}. Name the decimal "
            f'mark, "," or ".": {how_to_set(self._path, "decimal", ",")}'
        )
