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
from sojourn.files.tables.column_units import parse_unit

_UNIT_IN_BRACKETS = re.compile(r"(?P<name>.*?)(?P<unit>[(\[][^(\[]*[)\]])", re.DOTALL)
# `start_hour` is a time of day and `start_day` a date, so a unit without brackets is a symbol or a plural.
_UNIT_AS_SUFFIX = re.compile(
    r"""(?P<name>.+?) [\s_,]+ (?:in[\s_])?
        (?P<unit> per[\s_]\w+ | 1?/\s?\w+ | % | [mun]?s | secs? | mins? | h | hrs? | d
                | (?:(?:milli)?second|minute|hour|day|week|month|year)s )""",
    re.VERBOSE | re.IGNORECASE,
)
_NUMBER_OR_DATE = re.compile(r"[-+]?\d[\d.,:/ T+-]*")
_MAX_NAME_LENGTH = 200


@lru_cache(maxsize=4096)
def match_key(name: str) -> str:
    """A name without case, spaces and punctuation, by which its spellings are matched."""
    return _snake_case(name).replace("_", "")


def _snake_case(name: str) -> str:
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name[:_MAX_NAME_LENGTH]).lower()).strip("_")


def _split_unit(cell: str, expected: Collection[str]) -> tuple[str, str]:
    """`Duration (min)` or `duration_min` as its name and its unit. Anything else stays in the name."""
    text = cell[:_MAX_NAME_LENGTH].strip()
    match = _UNIT_IN_BRACKETS.fullmatch(text)
    if match is None and match_key(text) not in expected:
        match = _UNIT_AS_SUFFIX.fullmatch(text)
        if match and match_key(match["name"]) not in expected:
            return cell, ""
    if match and match["unit"][1:-1] == "m" and match_key(match["name"]) in expected:
        return match["name"], "m"  # It is refused, with a hint, when the column's numbers are read.
    if match is None or (unit := parse_unit(match["unit"].replace("_", " "))) is None:
        return cell, ""
    return match["name"], unit


class Header(NamedTuple):
    """The likeliest header: how many expected names it has, how many filled cells, and its row."""

    expected_names: int
    width: int
    row: int


def find_header(
    rows: Sequence[Sequence[str]], expect: Collection[str], comments: Sequence[bool] = ()
) -> Header:
    """The first row with the most expected names; failing that, the first that is as full as most rows.

    A row that is one of the `comments` gives way to a plain row with as many expected names.
    """
    expected = {match_key(name) for name in expect}
    filled = [[cell.strip() for cell in row if cell.strip()] for row in rows]
    scores = [_count_expected(row, expected) for row in filled]
    widths = Counter(len(row) for row in filled if row)
    if not widths:
        return Header(0, 0, 0)
    common = max(widths, key=lambda width: (widths[width], width))
    # A title such as "Name" matches too, but it is narrower than the table under it.
    gives_way = {row for row, is_comment in enumerate(comments) if is_comment and scores[row]}
    best = max(
        range(len(rows)),
        key=lambda row: (scores[row], len(filled[row]) >= common, row not in gives_way, -row),
    )
    return Header(scores[best], len(filled[best]), best)


def _count_expected(row: list[str], expected: set[str]) -> int:
    if any(map(_NUMBER_OR_DATE.fullmatch, row)):
        return 0
    return len(expected.intersection(match_key(_split_unit(cell, expected)[0]) for cell in row))


def name_columns(
    header: Sequence[str], expect: Collection[str], line: int | None
) -> tuple[list[str], dict[str, str]]:
    """Distinct normalised names, spelt as in `expect` where they match it, and the units that they carry."""
    expected = {match_key(name): name for name in expect}
    names: dict[str, None] = {}
    units = {}
    keys = set(map(match_key, header))
    for position, cell in enumerate(header, start=1):
        stem, unit = _split_unit(cell, expected)
        # Beside `duration` or `duration_max`, `duration_min` is another column, and not one in minutes.
        if unit and not cell.endswith((")", "]")) and {match_key(stem), match_key(stem) + "max"} & keys:
            stem, unit = cell, ""
        name = _snake_case(expected.get(match_key(stem), ""))
        if name in names and stem != cell and not (unit and cell.endswith((")", "]"))):
            name = ""
        if name in names:
            raise InputError(f"two columns are named {name!r}; rename or remove one", line=line)
        name = name or _snake_case(cell) or f"column_{position}"
        while name in names:
            name += f"_{position}"
        names[name] = None
        if unit:
            units[name] = unit
    return list(names), units
