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
from sojourn.files.tables.cells import Cells, NumericCell, PercentCell
from sojourn.files.tables.column_units import parse_unit
from sojourn.files.tables.header import match_key
from sojourn.units import convert, has_m_for_minutes

if TYPE_CHECKING:
    import numpy as np

_CLEAR_DECIMAL_MARK = re.compile(r"([.,])(?:\d\d?|\d{4,})\b")
# A number, or `1:30`, whose leading field a unit settles. A longer clock time has its own units.
_WITHOUT_UNIT = re.compile(r"[-+]?[\d._]+(?:[eE][-+]?\d+|:[\d.]+)?")
_ENDS_IN_M = re.compile(r"([\d.]+) ?m")


class Table:
    r"""Named columns of equal length, read from a user's file. `InputFile.table` makes it.

    ``len(table)`` is the number of rows. The methods find a column whatever the letter case, spaces and
    punctuation of its name, and raise `InputError` if there is none.

    Attributes
    ----------
    columns : list of str
        The names, in lower case and with underscores between words.
    lines : ndarray of int
        The line of the file at which each row starts, for error messages.
    corrected : bool
        Whether its values rest on merged cells, stray quotes or a unit without brackets. Results in
        format 1 may have been computed from another reading of such a file.

    Examples
    --------
    >>> from pathlib import Path
    >>> import sojourn
    >>> _ = Path("log.csv").write_text("Node,Repair Time\na,2 h\n\nb,1 d\n")
    >>> table = sojourn.InputFile("log.csv").table()
    >>> len(table), table.columns, table.lines
    (2, ['node', 'repair_time'], array([2, 4]))
    """

    def __init__(self, cells: Cells, path: Path, decimal: str | None) -> None:
        import numpy as np

        self.columns = list(cells.columns)
        self.lines = np.asarray(cells.lines, dtype=np.int64)
        self.corrected = cells.corrected
        self._cells = cells
        self._path = path
        self._decimal = decimal

    def __len__(self) -> int:
        return len(self.lines)

    def texts(self, column: str) -> list[str]:
        r"""Read a column as text.

        Parameters
        ----------
        column : str
            The column's name.

        Returns
        -------
        list of str
            The cells without surrounding space, and ``""`` where blank.

        Examples
        --------
        >>> from pathlib import Path
        >>> import sojourn
        >>> _ = Path("log.csv").write_text("node,cause\n007, fan\n008,\n")
        >>> table = sojourn.InputFile("log.csv").table()
        >>> table.texts("node"), table.texts("cause")
        (['007', '008'], ['fan', ''])
        """
        return self._cells.columns[self._column_name(column)].texts().copy()

    def labels(self, column: str) -> tuple["np.ndarray", list[str]]:
        r"""Read a column as categories, as `pandas.factorize` does.

        Parameters
        ----------
        column : str
            The column's name.

        Returns
        -------
        codes : ndarray of int
            For each row, the index of its text in `labels`.
        labels : list of str
            The distinct texts, in order of first appearance.

        Examples
        --------
        >>> from pathlib import Path
        >>> import sojourn
        >>> _ = Path("log.csv").write_text("node,cause\na,fan\nb,disk\nc,fan\n")
        >>> table = sojourn.InputFile("log.csv").table()
        >>> table.labels("cause")
        (array([0, 1, 0]), ['fan', 'disk'])
        """
        return self._cells.columns[self._column_name(column)].labels()

    def parsed(self, column: str) -> "np.ndarray | None":
        r"""Get a column as the fast parser of large files typed it, to save parsing its text again.

        Parameters
        ----------
        column : str
            The column's name.

        Returns
        -------
        ndarray of float or datetime64, or None
            The column, if the file is large and the column holds only plain numbers or only ISO dates.
            Times with an offset are in UTC. Otherwise None: use `texts` or `numbers`.

        Examples
        --------
        >>> from pathlib import Path
        >>> import sojourn
        >>> _ = Path("log.csv").write_text("node,start\n" + "a,2025-01-31 10:00\n" * 100_000)
        >>> table = sojourn.InputFile("log.csv").table()
        >>> print(table.parsed("start")[0].astype("datetime64[m]"), table.parsed("node"))
        2025-01-31T10:00 None
        """
        return self._cells.columns[self._column_name(column)].parsed()

    def unit(self, column: str) -> str:
        r"""Get the unit that the header, or a row of units under it, gives a column's bare numbers.

        Parameters
        ----------
        column : str
            The column's name.

        Returns
        -------
        str
            The unit as it would follow a number, such as ``"min"`` or ``"/ d"``, or ``""`` if there is none.

        Examples
        --------
        >>> from pathlib import Path
        >>> import sojourn
        >>> _ = Path("log.csv").write_text("node,repair\n,min\na,90\n")
        >>> table = sojourn.InputFile("log.csv").table()
        >>> table.unit("repair"), table.unit("node")
        ('min', '')
        """
        return self._cells.units.get(self._column_name(column), "")

    def numbers(
        self, column: str, unit: str = "", time_unit: str = "h", *, blank: Collection[str] = ()
    ) -> "np.ndarray":
        r"""Read a column as numbers, with its decimal marks and its units.

        Parameters
        ----------
        column : str
            The column's name.
        unit : str, optional
            The kind of quantity, as for `sojourn.convert`. By default, a plain number.
        time_unit : str, default "h"
            The unit of time of the result, and of bare numbers unless the header gives theirs.
        blank : collection of str, optional
            Texts that count as an empty cell, such as ``"n/a"``.

        Returns
        -------
        ndarray of float
            The values, with NaN for an empty cell.

        Raises
        ------
        InputError
            With the line of a cell that is not such a quantity, or whose decimal mark is ambiguous.

        Examples
        --------
        >>> from pathlib import Path
        >>> import sojourn
        >>> _ = Path("log.csv").write_text("node;repair (min)\na;90\nb;0,5 d\nc;n/a\n")
        >>> table = sojourn.InputFile("log.csv").table()
        >>> table.numbers("repair (min)", unit="time", blank=["n/a"])
        array([ 1.5, 12. ,  nan])
        """
        import numpy as np

        column = self._column_name(column)
        header_unit = self.unit(column)
        if header_unit and not parse_unit(header_unit):
            message = f"unknown unit {header_unit!r} under the header; write one such as min, h, 1/d or %"
            raise InputError(message, file=self._path, key=column)
        parsed = None if header_unit or self._point_may_separate_thousands else self.parsed(column)
        if parsed is not None and parsed.dtype.kind == "f":
            return parsed.copy()
        cells = ["" if cell in blank else cell for cell in self.texts(column)]
        values = None if header_unit else self._parse_vectorized(cells)
        if values is not None:
            return values
        shown = numerals.marks_shown(self._cells_as_written(column))
        # Beside `1h 30m`, a lone `45m` is in minutes too.
        m_is_minutes = any(map(has_m_for_minutes, cells))
        values = np.full(len(cells), math.nan)
        for row, cell in enumerate(cells):
            try:
                text = self._with_decimal_point(cell, shown)
                if m_is_minutes and (minutes := _ENDS_IN_M.fullmatch(text)):
                    text = f"{minutes[1]} min"
                elif header_unit == "%" and isinstance(cell, PercentCell):
                    pass  # It is a fraction already.
                elif header_unit and _WITHOUT_UNIT.fullmatch(text):
                    text = f"{text} {header_unit}"
                if text:
                    values[row] = convert(text, unit, time_unit)
            except InputError as error:
                line = int(self.lines[row])
                raise InputError(error.message, file=self._path, line=line, key=column) from None
        return values

    def rows(self, keep: "np.ndarray") -> "Table":
        r"""Select rows.

        Parameters
        ----------
        keep : ndarray of bool
            True for each row to keep.

        Returns
        -------
        Table
            Those rows, which keep their `lines`.

        Examples
        --------
        >>> from pathlib import Path
        >>> import sojourn
        >>> _ = Path("log.csv").write_text("node,hours\na,2\nb,30\n")
        >>> table = sojourn.InputFile("log.csv").table()
        >>> slow = table.rows(table.numbers("hours") > 24)
        >>> slow.texts("node"), slow.lines
        (['b'], array([3]))
        """
        columns = {name: column.rows(keep) for name, column in self._cells.columns.items()}
        return Table(replace(self._cells, columns=columns, lines=self.lines[keep]), self._path, self._decimal)

    def _column_name(self, column: str) -> str:
        if column in self._cells.columns:
            return column
        for name in self.columns:
            if match_key(name) == match_key(column):
                return name
        raise InputError(unknown("column", column, self.columns), file=self._path)

    def _cells_as_written(self, column: str) -> set[str]:
        return {numerals.normalize(cell) for cell in self.texts(column) if not isinstance(cell, NumericCell)}

    @property
    def _point_may_separate_thousands(self) -> bool:
        return self._decimal == "," or (self._decimal is None and self._cells.semicolons)

    def _parse_vectorized(self, cells: list[str]) -> "np.ndarray | None":
        """A column of bare numbers with a clear decimal mark, or None if it needs parsing cell by cell."""
        import numpy as np

        text = ";".join(cells)
        shown = _CLEAR_DECIMAL_MARK.search(text)
        default_mark = "," if self._point_may_separate_thousands else "."
        mark = self._decimal or (shown[1] if shown else default_mark)
        if mark == "," and "." in text:
            return None
        if mark == "," and (shown or self._decimal):
            cells = [cell.replace(",", ".") for cell in cells]
        try:
            values = np.array([cell or "nan" for cell in cells], dtype=float)
        except ValueError:
            return None
        # A cell that says "nan" is an error, which the slower path reports.
        return values if np.isnan(values).sum() == cells.count("") else None

    @cached_property
    def _marks_in_table(self) -> set[str]:
        return numerals.marks_shown(
            cell for column in self.columns for cell in self._cells_as_written(column)
        )

    def _with_decimal_point(self, cell: str, shown: set[str]) -> str:
        """A cell with a decimal point and no grouping. `shown` is the marks that its column has shown."""
        if isinstance(cell, NumericCell):
            return cell
        cell = numerals.normalize(cell)
        if ":" in cell:  # A clock time has no thousands.
            return re.sub(r"(?<=\d),(?=\d)", ".", cell)
        marks = numerals.possible_marks(cell)
        if not marks:
            return cell
        if self._decimal:
            if self._decimal not in marks:
                raise InputError(f"{cell!r} is not a number with the decimal mark {self._decimal!r}")
            return numerals.with_decimal_point(cell, self._decimal)
        if len(marks) == 1 or numerals.with_decimal_point(cell, ".") == numerals.with_decimal_point(
            cell, ","
        ):
            return numerals.with_decimal_point(cell, marks[0])
        mark = next(iter(shown)) if len(shown) == 1 else self._ambiguous_mark(cell, shown)
        return numerals.with_decimal_point(cell, mark)

    def _ambiguous_mark(self, cell: str, shown: set[str]) -> str:
        """The decimal mark of `1,234` or `1.234`, in a column that does not show it."""
        mark = "," if "," in cell else "."
        # Other columns may confirm a fraction but never make thousands, for `1,2` may be a list there.
        if not shown:
            decimal_marks = self._marks_in_table if self._cells.semicolons else {"."}
            if mark in decimal_marks:
                return mark
        as_fraction, as_thousands = numerals.with_decimal_point(cell, mark), cell.replace(mark, "")
        raise InputError(
            f"{cell!r} may be {as_fraction} or {as_thousands}. Name the decimal "
            f'mark, "," or ".": {how_to_set(self._path, "decimal", ",")}'
        )
