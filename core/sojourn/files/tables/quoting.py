"""Splits delimited lines into rows, so that a stray quote never swallows rows without a word.

A quoted cell may hold line breaks. But many programs write free text with no quoting at all, and there a
quote that begins a cell would run on to the next one, many rows below. The two are told apart by what
the cell would swallow: lines that have the width of a row, and digits where the other rows have them.
"""

import csv
import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from sojourn.errors import InputError, SojournWarning

# A last line that decoded text cannot have. An unclosed quote swallows it, and is found by that.
_SENTINEL = "\x00"
# With fewer cells, a line of prose looks too much like a row.
_MIN_TELLING_WIDTH = 3
_SAMPLE_LINES = 200


def split_rows(
    lines: list[str], separator: str, first_line: int, path: Path
) -> tuple[list[list[str]], list[int], bool]:
    """Rows, the header first; the line that each starts on; and whether any quote was stray."""
    rows: list[list[str]] = []
    line_numbers: list[int] = []
    shape: _RowShape | None = None
    start, any_stray = 0, False
    while start < len(lines):
        offset = start
        reader = csv.reader(_ended(lines, start), delimiter=separator, skipinitialspace=True)
        for row in reader:
            end = offset + reader.line_num
            if start == len(lines):
                break
            line_numbers.append(first_line + start)
            if end > start + 1:
                shape = shape or _RowShape(lines, separator, len(rows[0] if rows else row))
                if _is_stray(lines[start:end], end <= len(lines), shape, path, first_line + start):
                    rows.append(shape.cells(lines[start]))
                    start, any_stray = start + 1, True
                    break
            rows.append(row)
            start = end
    return rows, line_numbers, any_stray


def _ended(lines: list[str], start: int) -> Iterator[str]:
    yield from (lines[index] + "\n" for index in range(start, len(lines)))
    yield _SENTINEL


class _RowShape:
    """What the rows of one table look like."""

    def __init__(self, lines: list[str], separator: str, width: int) -> None:
        self.separator, self.width = separator, width
        rows = [self.cells(line) for line in islice(lines, 1, _SAMPLE_LINES)]
        rows = [row for row in rows if len(row) == width]
        self._numeric = [
            position
            for position in range(width)
            if sum(row[position].strip()[:1].isdigit() for row in rows) > len(rows) / 2
        ]

    def cells(self, line: str) -> list[str]:
        """The cells of one line, in which a quote that does not close is a plain character."""
        (cells, *rest) = csv.reader([line + "\n", _SENTINEL], delimiter=self.separator, skipinitialspace=True)
        if rest:
            return cells
        unclosed = cells.pop().removesuffix("\n" + _SENTINEL)
        return [*cells, *f'"{unclosed}'.split(self.separator)]

    def fits(self, line: str) -> bool:
        cells = self.cells(line)
        if len(cells) != self.width:
            return False
        return not self._numeric or any(cells[at].strip()[:1].isdigit() for at in self._numeric)


def _is_stray(lines: list[str], closes: bool, shape: _RowShape, path: Path, line: int) -> bool:
    """Whether the quote that joins `lines` into one row is a plain character. Raises if that is in doubt."""
    if lines[0].startswith("# "):
        return True
    swallowed = [each for each in islice(lines, 1, _SAMPLE_LINES) if each.strip()]
    like_rows = sum(map(shape.fits, swallowed))
    all_rows = shape.width >= _MIN_TELLING_WIDTH and shape.fits(lines[0]) and like_rows == len(swallowed)
    in_doubt = like_rows or any(each.count(shape.separator) >= shape.width > 1 for each in swallowed)
    if not closes or (in_doubt and not _is_well_quoted(lines, shape.separator)):
        if all_rows:
            return True
        problem = "does not close at the end of a cell" if closes else "never closes"
        raise InputError(f'a quote (") opens in this row and {problem}', line=line)
    span = f'{path}:{line}: the quotes (") here and on line {line + len(lines) - 1}'
    if all_rows:
        message = f"{span} were read as plain characters, since every line between them is a whole row"
        warnings.warn(message, SojournWarning, stacklevel=2)
    elif in_doubt:
        message = f"{span} make one cell of lines that look like rows; if they are rows, remove the quotes"
        warnings.warn(message, SojournWarning, stacklevel=2)
    return all_rows


def _is_well_quoted(lines: list[str], separator: str) -> bool:
    # Spaces after a closing quote do no harm.
    ended = (line.rstrip(" ").replace(f'" {separator}', f'"{separator}') + "\n" for line in lines)
    try:
        list(csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    return True
