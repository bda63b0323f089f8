"""Finds a table's header under whatever stands above it, and names its columns.

Exports often begin with a title or a few lines of details. So each of the first rows is scored by how
many of the caller's expected names it holds, and a row with a number or a date in it scores nothing.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import NamedTuple

from sojourn.errors import InputError
from sojourn.units import seconds_in

_WITH_UNIT = re.compile(r"(?P<name>.*?)[(\[] *(?:in )?(?P<per>1 ?/|/|per )? *(?P<unit>\w+|%) *[)\]]")
_NUMBER_OR_DATE = re.compile(r"[-+]?\d[\d.,:/ T+-]*")
_MAX_NAME_LENGTH = 200


@lru_cache(maxsize=4096)
def match_key(name: str) -> str:
    """A name without case, spaces and punctuation, by which its spellings are matched."""
    return _snake_case(name).replace("_", "")


def _snake_case(name: str) -> str:
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name[:_MAX_NAME_LENGTH]).lower()).strip("_")


def _split_unit(cell: str) -> tuple[str, str]:
    """`Duration (min)` as its name and its unit. Brackets that hold no known unit stay in the name."""
    match = _WITH_UNIT.fullmatch(cell[:_MAX_NAME_LENGTH].strip())
    if match is None:
        return cell, ""
    try:
        if match["unit"] != "%":
            seconds_in(match["unit"])
    except InputError:
        return cell, ""
    return match["name"], ("/ " if match["per"] else "") + match["unit"]


class Header(NamedTuple):
    """The likeliest header: how many expected names it has, how many filled cells, and its row."""

    expected_names: int
    width: int
    row: int


def find_header(rows: Sequence[Sequence[str]], expect: Collection[str]) -> Header:
    """The first row with the most expected names; failing that, the first that is as full as most rows."""
    expected = {match_key(name) for name in expect}
    filled = [[cell.strip() for cell in row if cell.strip()] for row in rows]
    scores = [_count_expected(row, expected) for row in filled]
    widths = Counter(len(row) for row in filled if row)
    if not widths:
        return Header(0, 0, 0)
    common = max(widths, key=lambda width: (widths[width], width))
    # A title such as "Name" matches too, but it is narrower than the table under it.
    best = max(range(len(rows)), key=lambda row: (scores[row], len(filled[row]) >= common, -row))
    return Header(scores[best], len(filled[best]), best)


def _count_expected(row: list[str], expected: set[str]) -> int:
    if any(map(_NUMBER_OR_DATE.fullmatch, row)):
        return 0
    return len(expected.intersection(match_key(_split_unit(cell)[0]) for cell in row))


def name_columns(
    header: Sequence[str], expect: Collection[str], line: int | None
) -> tuple[list[str], dict[str, str]]:
    """Distinct normalised names, spelt as in `expect` where they match it, and the units that they carry."""
    expected = {match_key(name): name for name in expect}
    names: dict[str, None] = {}
    units = {}
    for position, cell in enumerate(header, start=1):
        stem, unit = _split_unit(cell)
        name = _snake_case(expected.get(match_key(stem), ""))
        if name in names:
            raise InputError(f"two columns are named {name!r}; rename or remove one", line=line)
        name = name or _snake_case(cell) or f"column_{position}"
        while name in names:
            name += f"_{position}"
        names[name] = None
        if unit:
            units[name] = unit
    return list(names), units
