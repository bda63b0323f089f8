"""Tables as text, separated by commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections.abc import Collection
from itertools import islice, pairwise
from pathlib import Path

from sojourn.errors import InputError
from sojourn.files import limits
from sojourn.files.process_settings import long_csv_fields_allowed
from sojourn.files.tables import aligned
from sojourn.files.tables.cells import Cells
from sojourn.files.tables.column_units import parse_unit
from sojourn.files.tables.header import Header, find_header, match_key
from sojourn.files.tables.quoting import split_rows
from sojourn.files.tables.rows import to_cells

SPACES = " "
# A table of one column takes the first, which leaves its decimal commas whole.
_SEPARATORS = "\t,;|"
_DECLARED_SEPARATOR = re.compile(r'"?sep=([^\w"\n])"?$', re.IGNORECASE)
_MAX_HEADER_LENGTH = 1 << 16
# A lone `#` before a separator is the name of a column.
_COMMENT_MARK = re.compile(r" *(?:#+|//) *(?:(?:columns|fields|format): *)?(?=[\w\"(\[])", re.IGNORECASE)
# Rules as Markdown and SQL shells draw them, a bare comment mark, and the count of rows that psql adds.
_DECORATION = re.compile(r"(?=.*(?:---|===|\|[ :]*-+[ :]*\|))[-=+|:# ]+|#+ *|\(\d+ rows?\)")
_FREE_TEXT_COLUMNS = {"reason", "comment", "description", "message"}


def read_delimited(text: str, expect: Collection[str], path: Path) -> Cells:
    lines, stray_quotes = text.split("\n"), False
    with long_csv_fields_allowed():
        separator, header_index = find_layout(lines, expect)
        del lines[:header_index]
        _uncomment_head(lines, separator)
        if separator == SPACES:
            rows, line_numbers = _split_at_spaces(lines, header_index + 1)
        else:
            rows, line_numbers, stray_quotes = split_rows(lines, separator, header_index + 1, path)
    width = max(position for position, cell in enumerate(rows[0], start=1) if cell.strip())
    limits.check_table(len(rows), width)
    header = rows[0].copy()
    for row, line in zip(rows, line_numbers, strict=True):
        if row is not rows[0] and _holds_no_data(lines[line - header_index - 1], row):
            row[:] = [""] * width
        elif len(row) != width:
            if separator == "|":
                _rejoin_free_text(row, header)
            _fit_to_width(row, width, line)
    columns = [[row[position].strip() for row in rows] for position in range(width)]
    return to_cells(columns, line_numbers, expect, path, semicolons=separator == ";", corrected=stray_quotes)


def find_layout(lines: list[str], expect: Collection[str]) -> tuple[str, int]:
    """The separator, and the index of the header's line."""
    filled = list(islice((n for n, line in enumerate(lines) if line.strip()), limits.HEADER_WITHIN_ROWS))
    separators = _SEPARATORS
    if filled and (declared := _DECLARED_SEPARATOR.match(lines[filled[0]].strip(" "))):
        separators, filled = declared[1], filled[1:]
    if not any(re.search(r"\w", lines[index]) for index in filled):
        raise InputError("the file holds no table")
    head = [uncommented(lines[index][:_MAX_HEADER_LENGTH]) for index in filled]
    head = ["" if _DECORATION.fullmatch(line) else line for line in head]

    def header_with(separator: str) -> Header:
        # Line by line, so that a stray quote in a title cannot swallow the header.
        rows = [split_line(line, separator)[: limits.MAX_COLUMNS] for line in head]
        return find_header(rows, expect, comments=[lines[index].startswith("# ") for index in filled])

    headers = {separator: header_with(separator) for separator in separators}
    separator = max(separators, key=lambda each: _separator_score(headers[each], each, lines, filled))
    header = headers[separator]
    if header.expected_names < 2 or header.width < 2:
        for above, below in pairwise(filled):
            if aligned.is_column_rule(lines[below]) and len(lines[above].split()) >= len(
                lines[below].split()
            ):
                return SPACES, above
        for split in (aligned.header_phrases, aligned.header_names):
            names = [[] if re.search("[,;|]", line) else split(line) for line in head]
            if (spaced := find_header(names, expect)).expected_names >= 2:
                return SPACES, filled[spaced.row]
    return separator, filled[header.row]


def split_line(line: str, separator: str) -> list[str]:
    """The cells of one line, or of its beginning if it is very long."""
    beginning = line[:_MAX_HEADER_LENGTH].replace("\r", "")
    return next(csv.reader([beginning], delimiter=separator, skipinitialspace=True))


def uncommented(line: str) -> str:
    """A line with spaces in place of its comment mark, so that its columns stay where they are."""
    mark = _COMMENT_MARK.match(line)
    return " " * mark.end() + line[mark.end() :] if mark else line


def _uncomment_head(lines: list[str], separator: str) -> None:
    """In place: the header may stand in a comment, and so may the row of units under it."""
    lines[0] = uncommented(lines[0])
    if len(lines) > 1 and lines[1].startswith("#"):
        line = " " + lines[1][1:]
        cells = [cell.strip() for cell in line.split(None if separator == SPACES else separator)]
        if all(cell in ("", "-") or parse_unit(cell) is not None for cell in cells) and any(
            map(parse_unit, cells)
        ):
            lines[1] = line


def _separator_score(
    header: Header, separator: str, lines: list[str], filled: list[int]
) -> tuple[int, int, int]:
    """Of separators that find equally many expected names, the one that splits the most lines wins."""
    splits = sum(separator in lines[index] for index in filled) if header.width > 1 else 0
    return header.expected_names, splits, -header.row


def _split_at_spaces(lines: list[str], first_line: int) -> tuple[list[list[str]], list[int]]:
    rule = next(filter(aligned.is_column_rule, lines[1:3]), None)
    kept = [n for n, line in enumerate(lines) if line.strip() and not _holds_no_data(line, [line])]
    line_numbers = [first_line + index for index in kept]
    return aligned.split_aligned([lines[index] for index in kept], line_numbers, rule), line_numbers


def _holds_no_data(line: str, cells: list[str]) -> bool:
    if line[:1].isalnum():
        return False
    return not cells or cells[0].startswith("# ") or bool(_DECORATION.fullmatch(line))


def _rejoin_free_text(row: list[str], header: list[str]) -> None:
    """In place: programs that separate by bars, as Slurm's do, do not quote a bar in free text."""
    free = [position for position, name in enumerate(header) if match_key(name) in _FREE_TEXT_COLUMNS]
    if len(free) == 1 and len(row) > len(header):
        text = slice(free[0], free[0] + len(row) - len(header) + 1)
        row[text] = ["|".join(row[text])]


def _fit_to_width(row: list[str], width: int, line: int) -> None:
    """In place: pad a short row, and drop empty cells past the header's width."""
    if any(cell.strip() for cell in row[width:]):
        raise InputError(
            f"this row has {len(row)} cells, and the header {width}; "
            "put quotes around any cell that holds the separator, such as a number with a decimal comma",
            line=line,
        )
    row[:] = row[:width] + [""] * (width - len(row))
