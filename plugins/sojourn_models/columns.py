"""A parameter that is a table: a file, a mapping of columns or a data frame."""

import math
import warnings
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np

from sojourn import InputError, InputFile, SojournWarning, Table, convert
from sojourn_models.numerics.arrays import Array

_REMARKS = ("comment", "comments", "note", "notes", "description")


class Columns:
    """The known columns of a user's table, with errors that name the file, the line and the row.

    Parameters
    ----------
    source : InputFile, mapping or data frame
        In a mapping, a single value stands for a whole column.
    key : str
        The parameter that the table is.
    known : collection of str
        The columns to read.
    layout : str
        A clause that says which columns belong there, for messages.
    """

    def __init__(self, source: Any, key: str, known: Collection[str], layout: str) -> None:
        self._key, self._layout = key, layout
        self._file = source if isinstance(source, InputFile) else None
        self._table: Table | None = None
        self.cells: dict[str, list[Any]] = {}
        if self._file and self._file.path.suffix.lower() in (".yaml", ".yml", ".json"):
            data = self._file.document().data
            source = (
                data if isinstance(data, Mapping) and set(map(_column_name, data)) & set(known) else source
            )
        if isinstance(source, InputFile):
            self._table = source.table(list(known))
            present = self._table.columns
        elif isinstance(source, Mapping) or hasattr(source, "columns"):
            present = [_column_name(name) for name in source]
            if twice := [name for name in known if present.count(name) > 1]:
                raise self.error(f"the column {twice[0]!r} is given twice")
            given = {name: source[key] for name, key in zip(present, source, strict=True) if name in known}
            self.cells = self._of_one_length(given)
        else:
            raise self.error(
                f"expected a table file or a mapping of columns, but got {type(source).__name__}"
            )
        self.names = [name for name in known if name in present]
        self._others = [name for name in present if name not in known]

    def __len__(self) -> int:
        return len(self._table) if self._table is not None else max(map(len, self.cells.values()), default=0)

    def require(self, *alternatives: str) -> None:
        """Raise unless the table has one of these columns."""
        if not set(alternatives) & set(self.names):
            near = [n for name in alternatives for n in get_close_matches(name, self._others, 1, cutoff=0.75)]
            suggestion = f" (is it {near[0]!r}?)" if near else ""
            missing = " or ".join(map(repr, alternatives))
            raise self.error(f"the column {missing} is missing{suggestion}: {self._layout}")

    def warn_of_unread(self, labels: Collection[str] = ()) -> None:
        """Name the other columns, but for remarks and `labels`: one may be a misspelt optional column."""
        if unread := [name for name in self._others if name not in (*_REMARKS, *labels)]:
            names = ", ".join(map(repr, unread))
            message = f"In the {self._key}, the columns {names} are not read: {self._layout}."
            warnings.warn(message, SojournWarning, stacklevel=2)

    def texts(self, name: str) -> list[str]:
        """A column as text, with "" for a blank."""
        if self._table is not None:
            return self._table.texts(name)
        return ["" if cell is None else str(cell).strip() for cell in self.cells[name]]

    def numbers(self, name: str, unit: str, time_unit: str) -> Array:
        """A column of quantities in the study's unit of time, with NaN for a blank."""
        if self._table is not None:
            return self._table.numbers(name, unit, time_unit)
        values = np.full(len(self), math.nan)
        for row, cell in enumerate(self.cells[name]):
            if isinstance(cell, float):
                values[row] = cell
            elif cell is not None and (not isinstance(cell, str) or cell.strip()):
                try:
                    values[row] = convert(cell, unit, time_unit)
                except InputError as error:
                    raise self.cell_error(row, f"{name}:", error.message) from None
        return values

    def refuse(self, wrong: Array, column: str, problem: str, values: Array | None = None) -> None:
        """Raise for the first row of a mask, if it has any."""
        if wrong.any():
            row = int(wrong.argmax())
            raise self.cell_error(
                row, column, problem + ("" if values is None else f", but is {values[row]:g}")
            )

    def error(self, message: str, row: int | None = None) -> InputError:
        line = None if self._table is None or row is None else int(self._table.lines[row])
        return InputError(message, file=self._file.path if self._file else None, line=line, key=self._key)

    def cell_error(self, row: int, column: str, problem: str) -> InputError:
        return self.error(f"row {row + 1}: {column} {problem}", row)

    def _of_one_length(self, given: Mapping[str, Any]) -> dict[str, list[Any]]:
        lists = {name: list(value) for name, value in given.items() if _is_column(value)}
        # pandas writes each column to JSON as a mapping from the row's label to its cell.
        by_label = {name: value for name, value in given.items() if isinstance(value, Mapping)}
        if len(by_label) == len(given):
            labels = dict.fromkeys(label for column in by_label.values() for label in column)
            lists = {name: list(map(column.get, labels)) for name, column in by_label.items()}
        length = max(map(len, lists.values()), default=1)
        for name, column in lists.items():
            if len(column) < length:
                problem = f"is missing: that column has {len(column)} values, and another has {length}"
                raise self.cell_error(len(column), name, problem)
        return {name: lists[name] if name in lists else [value] * length for name, value in given.items()}


def _column_name(written: Any) -> str:
    """As in a table file, letter case and spaces do not matter."""
    return "_".join(str(written).lower().split())


def _is_column(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0
