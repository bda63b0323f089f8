"""The plain columns that a reader returns, behind the methods of `sojourn.Table` that reading a log uses."""

import re
from collections.abc import Collection, Mapping
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from sojourn import InputError, Table, convert


def match_key(name: str) -> str:
    """A name without case, spaces and punctuation, by which its spellings are matched."""
    return re.sub(r"[\W_]+", "", name.lower())


class ColumnTable:
    """Columns of text, numbers, dates, durations or lists of names. `lines` is 0 where it is not known."""

    def __init__(self, frame: pd.DataFrame, lines: np.ndarray) -> None:
        self.columns: list[str] = list(frame.columns)
        self.lines = lines
        self._frame = frame

    @classmethod
    def from_data(cls, data: Any, lines: Any, expect: Collection[str]) -> "ColumnTable":
        """From a mapping of columns, a list of records or a data frame, named as a file's columns are."""
        if isinstance(data, Mapping):
            if not all(map(pd.api.types.is_list_like, data.values())):
                raise ValueError("each column must be a list")
            data = {name: cells if hasattr(cells, "dtype") else list(cells) for name, cells in data.items()}
        frame = pd.DataFrame(data)
        spellings = {match_key(name): name for name in expect}
        names: list[str] = []
        for written in map(str, frame.columns):
            name = spellings.get(match_key(written), re.sub(r"[\W_]+", "_", written.lower()).strip("_"))
            names.append(name if name and name not in names else f"{name or 'column'}_{len(names) + 1}")
        lines = np.zeros(len(frame), np.int64) if lines is None else np.asarray(lines, np.int64)
        if len(lines) != len(frame):
            raise ValueError("there must be a line for each row")
        return cls(frame.set_axis(names, axis=1), lines)

    def __len__(self) -> int:
        return len(self.lines)

    def texts(self, column: str) -> list[str]:
        return list(map(_as_text, self._frame[column].tolist()))

    def labels(self, column: str) -> tuple[np.ndarray, list[str]]:
        cells = self._frame[column]
        if cells.dtype == object:  # It may hold lists, which cannot be hashed.
            cells = pd.Series(self.texts(column))
        codes, values = pd.factorize(cells, use_na_sentinel=False)
        text_codes, labels = pd.factorize(np.array(list(map(_as_text, values.tolist())), object))
        return text_codes[codes], labels.tolist()

    def unit(self, column: str) -> str:
        """Plain data gives a unit only in a column's name."""
        return ""

    def parsed(self, column: str) -> np.ndarray | None:
        cells = self._frame[column]
        if cells.dtype.kind == "M":
            return (cells.dt.tz_convert(None) if cells.dt.tz else cells).to_numpy()
        return cells.to_numpy(float, na_value=np.nan) if cells.dtype.kind in "iuf" else None

    def numbers(
        self, column: str, unit: str = "", time_unit: str = "h", *, blank: Collection[str] = ()
    ) -> np.ndarray:
        parsed = self.parsed(column)
        if parsed is not None and parsed.dtype.kind == "f":
            return parsed.copy()
        values = np.full(len(self), np.nan)
        for row, cell in enumerate(self.texts(column)):
            try:
                values[row] = convert(cell, unit, time_unit) if cell and cell not in blank else np.nan
            except InputError as error:
                raise InputError(error.message, line=line_of(self, row), key=column) from None
        return values

    def rows(self, keep: np.ndarray) -> "ColumnTable":
        return ColumnTable(self._frame[keep], self.lines[keep])


LogTable = Table | ColumnTable


def line_of(table: LogTable, row: Any) -> int | None:
    """The line of a row in its file, if the reader gave it."""
    return int(table.lines[row]) or None


def _as_text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, list | tuple | set):
        return ",".join(map(_as_text, cell))
    if pd.isna(cell):
        return ""
    if isinstance(cell, date):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        return f"{cell.total_seconds():f} s"
    return str(cell).removesuffix(".0")
