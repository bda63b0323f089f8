"""Tables as JSON: an array of records, perhaps inside an object, or one record a line."""

import json
import re
import unicodedata
from collections.abc import Collection, Iterable
from functools import partial
from typing import Any

from sojourn.errors import InputError
from sojourn.files import limits
from sojourn.files.document import read_document
from sojourn.files.json_reader import json_values, skip_space
from sojourn.files.tables.cells import Cells, NumericCell, TextColumn
from sojourn.files.tables.header import match_key, name_columns

_OPENING = re.compile(r'\[\s*[{\]]|\{\s*["}]')


def looks_like_records(text: str) -> bool:
    return bool(_OPENING.match(text, skip_space(text)))


def read_records(text: str, expect: Collection[str]) -> Cells:
    """A nested object's fields become columns such as `fault_level`."""
    columns: dict[str, list[str]] = {}
    lines: list[int] = []
    for line, record in _records(text, expect):
        if not isinstance(record, dict):
            raise InputError('expected a record, such as {"name": "a", "value": 1}', line=line)
        if record:
            _append_record(record, "", columns, len(lines), depth=1)
            lines.append(line)
    if not lines:
        raise InputError("the file holds no records")
    limits.check_table(len(lines), len(columns))
    columns = {key: _whole_numbers_bare(cells) for key, cells in _join_spellings(columns, lines).items()}
    names, units = name_columns(list(columns), expect, lines[0])
    return Cells(dict(zip(names, map(TextColumn, columns.values()), strict=True)), lines, units)


def _records(text: str, expect: Collection[str]) -> Iterable[tuple[int, Any]]:
    """Each record with its line. Of several arrays in one object, that with the most expected names."""
    start = skip_space(text)
    # A fraction stays as it was typed, for `1.10` may be an id.
    read_values = partial(json_values, text, parse_float=NumericCell)
    if text.startswith("[", start):
        return read_values(start + 1, in_array=True)
    values = read_values()
    first = next(values, None)
    if first is None or not isinstance(first[1], dict) or next(values, None):
        return read_values()
    lists = {key: value for key, value in first[1].items() if isinstance(value, list) and value}
    tables = [key for key, value in lists.items() if isinstance(value[0], dict)]
    if not tables:
        return [first]
    expected = {match_key(name) for name in expect}
    key = max(tables, key=lambda each: len(expected.intersection(map(match_key, lists[each][0]))))
    document = read_document(text, named_json=True)
    return ((document.line(key, row) or first[0], record) for row, record in enumerate(lists[key]))


def _append_record(
    record: dict[str, Any], prefix: str, columns: dict[str, list[str]], row: int, depth: int
) -> None:
    if depth > limits.MAX_NESTING:
        raise limits.too_deep()
    for key, value in record.items():
        if type(value) is dict:
            _append_record(value, f"{prefix}{key}.", columns, row, depth + 1)
            continue
        column = columns.setdefault(prefix + key, [])
        if len(column) != row:
            if len(column) > row:
                raise InputError(f"the field {prefix + key!r} is given twice in record {row + 1}")
            limits.check_table(row, len(columns))
            column.extend([""] * (row - len(column)))
        column.append(_cell(value))


def _cell(value: Any) -> str:
    if type(value) is NumericCell:
        return value
    if type(value) is str:
        if value.isascii():
            return value.strip()
        # An escape may spell half of a surrogate pair, which no output could take.
        return unicodedata.normalize("NFC", value.encode(errors="replace").decode()).strip()
    if type(value) in (int, float):
        is_nan = value != value  # math.isnan would overflow on a huge integer
        return "" if is_nan else NumericCell(repr(value).removesuffix(".0"))
    if type(value) is list and not any(type(item) in (dict, list) for item in value):
        return ", ".join(map(_cell, value))
    return "" if value is None else json.dumps(value)


def _whole_numbers_bare(cells: list[str]) -> list[str]:
    """`1.0` as `1` in a column that has no fractions, since pandas writes whole numbers with gaps so."""
    fractions = (cell for cell in cells if type(cell) is NumericCell and "." in cell)
    first = next(fractions, "")
    if not first.endswith(".0") or not all(cell.endswith(".0") for cell in fractions):
        return cells
    return [NumericCell(cell.removesuffix(".0")) if type(cell) is NumericCell else cell for cell in cells]


def _join_spellings(columns: dict[str, list[str]], lines: list[int]) -> dict[str, list[str]]:
    """Columns padded to full length, with `Node` in some records and `node` in others merged."""
    spellings: dict[str, str] = {}
    joined: dict[str, list[str]] = {}
    for key, column in columns.items():
        column.extend([""] * (len(lines) - len(column)))
        first = spellings.setdefault(match_key(key), key)
        # Spellings that one record has together are different fields.
        if first == key or any(one and other for one, other in zip(joined[first], column, strict=True)):
            joined[key] = column
        else:
            joined[first] = [one or other for one, other in zip(joined[first], column, strict=True)]
    return joined
