"""What the readers share: a quick look at a file's beginning, and its table."""

import re
from collections.abc import Iterable

from sojourn import InputFile, Table
from sojourn_models.fleet.log.reading.column_table import match_key
from sojourn_models.fleet.log.reading.columns import EXPECTED_COLUMNS

_HEAD_BYTES = 1 << 14
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def head(file: InputFile) -> str:
    """The ASCII of a file's beginning, whatever its encoding and line ends."""
    text = file.content()[:_HEAD_BYTES].replace(b"\0", b"").decode("ascii", "ignore")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_table(file: InputFile) -> Table:
    return file.table(EXPECTED_COLUMNS)


def find_column(table: Table, names: Iterable[str]) -> str | None:
    """The first of some names that a table has, in any spelling."""
    columns = {match_key(column): column for column in table.columns}
    return next((columns[key] for key in map(match_key, names) if key in columns), None)


def has_columns(file: InputFile, *choices: Iterable[str]) -> bool:
    """Whether a file is a table with one of the names of each choice."""
    if not file.content().startswith(_WORKBOOK_MARKS):
        letters = re.sub("[^a-z]", "", head(file).lower())
        if not all(any(match_key(name) in letters for name in names) for names in choices):
            return False
    table = read_table(file)
    return all(find_column(table, names) for names in choices)
