"""A table's columns, read as text or as numbers."""

import math
import re
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from sojourn.errors import InputError, unknown
from sojourn.files.options import how_to_set
from sojourn.files.tables import numerals
from sojourn.files.tables.cells import Cells, Number
from sojourn.files.tables.header import letters
from sojourn.units import convert

if TYPE_CHECKING:
    import numpy as np

_CLEAR_DECIMAL_MARK = re.compile(r"([.,])(?:\d\d?|\d{4,})\b")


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
        return self._cells.columns[self._named(column)].texts().copy()

    def labels(self, column: str) -> tuple["np.ndarray", list[str]]:
        """A column's distinct texts, and before them each row's index among these."""
        return self._cells.columns[self._named(column)].labels()

    def parsed(self, column: str) -> "np.ndarray | None":
        """A large file's column of plain numbers or ISO dates, typed as it was read. Otherwise None."""
        return self._cells.columns[self._named(column)].parsed()

    def numbers(
        self, column: str, unit: str = "", time_unit: str = "h", *, blank: Collection[str] = ()
    ) -> "np.ndarray":
        """A column as floats, with NaN for a cell that is empty or among `blank`.

        `unit` and `time_unit` are those of `sojourn.convert`.
        """
        import numpy as np

        column = self._named(column)
        header_unit = self._cells.units.get(column, "")
        parsed = None if header_unit or self._points_may_group else self.parsed(column)
        if parsed is not None and parsed.dtype.kind == "f":
            return parsed.copy()
        cells = ["" if cell in blank else cell for cell in self.texts(column)]
        values = None if header_unit else self._at_once(cells)
        if values is not None:
            return values
        shown = numerals.marks_shown(self._written(column))
        values = np.full(len(cells), math.nan)
        for row, cell in enumerate(cells):
            try:
                if text := cell if isinstance(cell, Number) else self._plain(numerals.tidy(cell), shown):
                    suffix = f" {header_unit}" if header_unit and text[-1].isdigit() else ""
                    values[row] = convert(text + suffix, unit, time_unit)
            except InputError as error:
                line = int(self.lines[row])
                raise InputError(error.message, file=self._path, line=line, key=column) from None
        return values

    def rows(self, keep: "np.ndarray") -> "Table":
        """The table of the rows at which `keep` is true."""
        columns = {name: column.rows(keep) for name, column in self._cells.columns.items()}
        return Table(replace(self._cells, columns=columns, lines=self.lines[keep]), self._path, self._decimal)

    def _named(self, column: str) -> str:
        if column in self._cells.columns:
            return column
        for name in self.columns:
            if letters(name) == letters(column):
                return name
        raise InputError(unknown("column", column, self.columns), file=self._path)

    def _written(self, column: str) -> set[str]:
        return {numerals.tidy(cell) for cell in self.texts(column) if not isinstance(cell, Number)}

    @property
    def _points_may_group(self) -> bool:
        return self._decimal == "," or (self._decimal is None and self._cells.semicolons)

    def _at_once(self, cells: list[str]) -> "np.ndarray | None":
        """A column of bare numbers that leave no doubt about their decimal mark."""
        import numpy as np

        text = ";".join(cells)
        shown = _CLEAR_DECIMAL_MARK.search(text)
        mark = self._decimal or (shown[1] if shown else "," if self._points_may_group else ".")
        if mark == "," and "." in text:
            return None
        if mark == "," and (shown or self._decimal):
            cells = [cell.replace(",", ".") for cell in cells]
        try:
            values = np.array([cell or "nan" for cell in cells], dtype=float)
        except ValueError:
            return None
        return values if np.isnan(values).sum() == cells.count("") else None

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
