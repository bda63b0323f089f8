"""Tables as text, separated by commas, semicolons, tabs or bars."""

import csv
import re
from collections.abc import Collection, Sequence
from itertools import islice
from pathlib import Path

from sojourn.errors import InputError
from sojourn.files import limits
from sojourn.files.process_settings import long_csv_fields_allowed
from sojourn.files.tables.cells import Cells
from sojourn.files.tables.header import Header, find_header
from sojourn.files.tables.rows import to_cells

# A table of one column takes the first, which leaves its decimal commas whole.
_SEPARATORS = "\t,;|"
_DECLARED_SEPARATOR = re.compile(r'"?sep=([^\w"\n])"?$', re.IGNORECASE)
_MAX_HEADER_LENGTH = 1 << 16
# A last line that decoded text cannot have. An unclosed quote swallows it, and is found by that.
_SENTINEL = "\x00"


def read_delimited(text: str, expect: Collection[str], path: Path) -> Cells:
    lines = text.split("\n")
    with long_csv_fields_allowed():
        separator, header_index = find_layout(lines, expect)
        rows, line_numbers = _parse(lines[header_index:], separator, header_index + 1)
    width = max(position for position, cell in enumerate(rows[0], start=1) if cell.strip())
    limits.check_table(len(rows), width)
    for row, line in zip(rows, line_numbers, strict=True):
        if len(row) != width or row[0].startswith("# "):
            _fit_to_width(row, width, line, is_header=row is rows[0])
    columns = [[row[position].strip() for row in rows] for position in range(width)]
    return to_cells(columns, line_numbers, expect, path, semicolons=separator == ";")


def find_layout(lines: list[str], expect: Collection[str]) -> tuple[str, int]:
    """The separator, and the index of the header's line."""
    filled = list(islice((n for n, line in enumerate(lines) if line.strip()), limits.HEADER_WITHIN_ROWS))
    separators = _SEPARATORS
    if filled and (declared := _DECLARED_SEPARATOR.match(lines[filled[0]].strip(" "))):
        separators, filled = declared[1], filled[1:]

    def header_with(separator: str) -> Header:
        # Line by line, so that a stray quote in a title cannot swallow the header.
        rows = [split_line(lines[index], separator)[: limits.MAX_COLUMNS] for index in filled]
        return find_header(rows, expect)

    headers = {separator: header_with(separator) for separator in separators}
    separator = max(separators, key=lambda each: _separator_score(headers[each], each, lines, filled))
    if not any(re.search(r"\w", lines[index]) for index in filled):
        raise InputError("the file holds no table")
    return separator, filled[headers[separator].row]


def split_line(line: str, separator: str) -> list[str]:
    """The cells of one line, or of its beginning if it is very long."""
    beginning = line[:_MAX_HEADER_LENGTH].replace("\r", "")
    return next(csv.reader([beginning], delimiter=separator, skipinitialspace=True))


def _separator_score(
    header: Header, separator: str, lines: list[str], filled: list[int]
) -> tuple[int, int, int]:
    """Of separators that find equally many expected names, the one that splits the most lines wins."""
    splits = sum(separator in lines[index] for index in filled) if header.width > 1 else 0
    return header.expected_names, splits, -header.row


def _parse(lines: list[str], separator: str, first_line: int) -> tuple[list[list[str]], Sequence[int]]:
    """Rows, and the line that each starts on."""
    reader = csv.reader(
        (line + "\n" for line in [*lines, _SENTINEL]), delimiter=separator, skipinitialspace=True
    )
    rows, line_numbers = [], [first_line]
    for row in reader:
        rows.append(row)
        line_numbers.append(first_line + reader.line_num)
    if rows.pop() != [_SENTINEL]:
        raise InputError('a quote (") opens in this row and never closes', line=line_numbers[-2])
    return rows, line_numbers[:-2]


def _fit_to_width(row: list[str], width: int, line: int, is_header: bool) -> None:
    """In place: blank a comment, pad a short row, and drop empty cells past the header's width."""
    if row and row[0].startswith("# ") and not is_header:
        row.clear()
    if any(cell.strip() for cell in row[width:]):
        raise InputError(
            f"this row has {len(row)} cells, and the header {width}; "
            "put quotes around any cell that holds the separator, such as a number with a decimal comma",
            line=line,
        )
    row[:] = row[:width] + [""] * (width - len(row))
