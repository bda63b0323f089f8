"""The machines that a log's rows name: one a row, or a host list such as `r[1-2]n[01-03,07],login`."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from sojourn import InputError
from sojourn_models.fleet.log.reading.account import Account
from sojourn_models.fleet.log.reading.column_table import LogTable, line_of

MAX_NAMES_IN_CELL = 100_000
MAX_NAMES_IN_LISTS = 2_000_000  # over the distinct lists of a log, each of which is spelt out once
MAX_EXPANDED_ROWS = 20_000_000
_MAX_NAME_LENGTH = 255

_LIST_MARKS = re.compile(r"[\[{,;]")
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*[mk]")  # as `grep --color` leaves around a name
_SEPARATOR = re.compile(r"\[[^\[\]]*\]|([,;])")
_NUMERIC_BRACKETS = re.compile(r"\[([\d\s,:/-]*)\]")
_RANGE = re.compile(r"(\d{1,18})(?:[-:](\d{1,18})(?:/([1-9]\d{0,17}))?)?")
_IP_ADDRESS = re.compile(r"\[[\da-f]*:[\da-f]*:[\da-f:]*\]")

# A name is a sequence of parts. Each is literal text, or ranges of numbers with their zero-padded widths.
_Part = str | list[tuple[range, int]]


@dataclass(frozen=True)
class Machines:
    """A number for each machine that a row names, and -1 for a row that names none.

    `row` has the row of each, and is None where every row has one.
    """

    node: np.ndarray
    row: np.ndarray | None = None

    def repeat(self, values: np.ndarray) -> np.ndarray:
        """A column, with each row's value once for each of its machines."""
        return values if self.row is None else values[self.row]


def read_machines(table: LogTable, column: str, account: Account) -> Machines:
    """Names that differ only in letter case are one machine."""
    codes, written = table.labels(column)
    if not any(written):
        raise InputError(f"the column {column!r} is empty; name the machines' column with --node")
    cells = [cell.casefold() for cell in written]
    if "\x1b" in "".join(cells):
        cells = [_COLOUR_CODE.sub("", cell) for cell in cells]
    if respelt := len(cells) - len(set(cells)):
        account.notes.append(
            f"{respelt} names differ from another only in letter case, and count as that one."
        )
    joined = "".join(cells)
    if "." in joined:
        _warn_of_domains(cells, account)
    lists = _parse_lists(table, column, codes, cells) if _LIST_MARKS.search(joined) else {}
    if not lists and not respelt:
        return Machines(np.where(codes == cells.index(""), -1, codes) if "" in cells else codes)

    numbers = {"": -1}
    members = [
        [numbers.setdefault(name, len(numbers) - 1) for name in _spell_out(lists.get(code, [[cell]]))]
        for code, cell in enumerate(cells)
    ]
    sizes = np.array(list(map(len, members)))
    flat, row_sizes = np.concatenate(members), sizes[codes]
    if len(flat) == len(cells):
        return Machines(flat[codes])
    row = np.repeat(np.arange(len(codes)), row_sizes)
    position_in_list = np.arange(len(row)) - (row_sizes.cumsum() - row_sizes)[row]
    several = row_sizes[row_sizes > 1]
    account.notes.append(
        f"{len(several)} rows name several machines each, and count as {several.sum()} rows."
    )
    return Machines(flat[(sizes.cumsum() - sizes)[codes[row]] + position_in_list], row)


def _warn_of_domains(names: list[str], account: Account) -> None:
    known = set(names)
    for name in names:
        host, _, domain = name.partition(".")
        if host in known and domain[:1].isalpha():
            account.warnings.append(
                f"{host!r:.60} and {name!r:.60} were taken as two machines; if they are one, spell them alike"
            )
            return


def _parse_lists(
    table: LogTable, column: str, codes: np.ndarray, cells: list[str]
) -> dict[int, list[list[_Part]]]:
    """The cells that may be lists, by their codes. All are sized before any is spelt out."""
    lists, sizes = {}, np.ones(len(cells), np.int64)
    for code, cell in enumerate(cells):
        if not _LIST_MARKS.search(cell):
            continue
        try:
            lists[code] = [_parse_name(name) for name in _split_list(cell)]
            size = sum(math.prod(map(_size, name)) for name in lists[code])
            if size > MAX_NAMES_IN_CELL:
                raise ValueError(f"it names more than {MAX_NAMES_IN_CELL:,} machines, which is the limit")
        except ValueError as error:
            line = line_of(table, np.argmax(codes == code))
            message = f"cannot read the host list {cell!r:.80}: {error}"
            raise InputError(message, line=line, key=column) from None
        sizes[code] = size
    for total, limit, what in (
        (sizes[list(lists)].sum(), MAX_NAMES_IN_LISTS, "names"),
        (sizes[codes].sum(), MAX_EXPANDED_ROWS, "rows"),
    ):
        if total > limit:
            raise InputError(
                f"the host lists expand to {total:,} {what}, and the limit is {limit:,}; "
                "keep fewer rows with --where",
                key=column,
            )
    return lists


def _split_list(cell: str) -> list[str]:
    """The names of `a,b`, `a; b` or `["a", "b"]`. Text with spaces, as `rack 1, slot 2`, is one name."""
    enclosed = re.fullmatch(r"""\[(\s*(?:["'].*|[^\[\]]*))\]|\{(.*)\}""", cell, re.DOTALL)
    is_list = (
        enclosed
        and not (_NUMERIC_BRACKETS.fullmatch(cell) and cell.strip("[ ]"))
        and not _IP_ADDRESS.match(cell)
    )
    text = cell[1:-1] if is_list else cell
    cuts = [match.start() for match in _SEPARATOR.finditer(text) if match[1]]
    names = [text[a + 1 : b].strip(" \n\t\"'") for a, b in zip([-1, *cuts], [*cuts, len(text)], strict=True)]
    if not is_list and any(" " in _NUMERIC_BRACKETS.sub("", name) for name in names):
        return [cell]
    return [name for name in names if name] or [""]


def _parse_name(name: str) -> list[_Part]:
    if _IP_ADDRESS.match(name):
        return [name]
    pieces = _NUMERIC_BRACKETS.split(name)
    literal = "".join(pieces[::2])
    if re.search(r"\[[\d,-]*(?:[\[+]|$)|\[\d+-\w*\]|\[[a-z]-[a-z]\]", literal) or (
        len(pieces) > 1 and re.search(r"[\[\]]", literal)
    ):
        raise ValueError("each pair of brackets must hold numbers and ranges, as in r[1-2]n[01-03,07]")
    if len(pieces) > 1 and len(literal) + len(pieces) > _MAX_NAME_LENGTH:
        raise ValueError(f"its names are longer than {_MAX_NAME_LENGTH} characters")
    return [
        list(map(_parse_range, piece.split(","))) if index % 2 else piece
        for index, piece in enumerate(pieces)
    ]


def _parse_range(text: str) -> tuple[range, int]:
    match = _RANGE.fullmatch(text.replace(" ", ""))
    if match is None or int(match[2] or match[1]) < int(match[1]):
        raise ValueError(f"expected a number or a rising range such as 01-16, but got {text!r:.40}")
    return range(int(match[1]), int(match[2] or match[1]) + 1, int(match[3] or 1)), len(match[1])


def _size(part: _Part) -> int:
    return 1 if isinstance(part, str) else sum(len(numbers) for numbers, _ in part)


def _spell_out(names: list[list[_Part]]) -> Iterator[str]:
    def choices(part: _Part) -> list[str]:
        if isinstance(part, str):
            return [part]
        return [f"{number:0{width}}" for numbers, width in part for number in numbers]

    return iter(dict.fromkeys("".join(parts) for name in names for parts in product(*map(choices, name))))
