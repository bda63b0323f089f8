"""Finding a table's header under whatever stands above it, and naming its columns."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import NamedTuple

from sojourn.errors import InputError
from sojourn.units import seconds_in

_WITH_UNIT = re.compile(r"(?P<name>.*?)[(\[] *(?:in )?(?P<per>1 ?/|/|per )? *(?P<unit>\w+|%) *[)\]]")
_DATA = re.compile(r"[-+]?\d[\d.,:/ T+-]*")
_LONGEST_NAME = 200


@lru_cache(maxsize=4096)
def letters(name: str) -> str:
    """What is left of a name without case, spaces and punctuation."""
    return _normal(name).replace("_", "")


def _normal(name: str) -> str:
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name[:_LONGEST_NAME]).lower()).strip("_")


def _split_unit(cell: str) -> tuple[str, str]:
    """`Duration (min)` as its name and its unit. Brackets that hold no known unit stay in the name."""
    match = _WITH_UNIT.fullmatch(cell[:_LONGEST_NAME].strip())
    if match is None:
        return cell, ""
    try:
        if match["unit"] != "%":
            seconds_in(match["unit"])
    except InputError:
        return cell, ""
    return match["name"], ("/ " if match["per"] else "") + match["unit"]


class Header(NamedTuple):
    """A candidate for the header. The greatest is the likeliest."""

    usual_names: int
    width: int
    row: int


def find_header(rows: Sequence[Sequence[str]], expect: Collection[str]) -> Header:
    """The first row with the most usual names; failing that, the first that is as full as most rows."""
    usual = {letters(name) for name in expect}
    filled = [[cell.strip() for cell in row if cell.strip()] for row in rows]
    scores = [
        0
        if any(map(_DATA.fullmatch, row))
        else len(usual.intersection(letters(_split_unit(cell)[0]) for cell in row))
        for row in filled
    ]
    widths = Counter(len(row) for row in filled if row)
    if not widths:
        return Header(0, 0, 0)
    common = max(widths, key=lambda width: (widths[width], width))
    # A title such as "Name" matches too, but it is narrower than the table under it.
    best = max(range(len(rows)), key=lambda row: (scores[row], len(filled[row]) >= common, -row))
    return Header(scores[best], len(filled[best]), best)


def name_columns(
    header: Sequence[str], expect: Collection[str], line: int | None
) -> tuple[list[str], dict[str, str]]:
    """Distinct normalised names, spelt as in `expect` where they match it, and the units that they carry."""
    usual = {letters(name): name for name in expect}
    names: dict[str, None] = {}
    units = {}
    for position, cell in enumerate(header, start=1):
        stem, unit = _split_unit(cell)
        name = _normal(usual.get(letters(stem), ""))
        if name in names:
            raise InputError(f"two columns are named {name!r}; rename or remove one", line=line)
        name = name or _normal(cell) or f"column_{position}"
        while name in names:
            name += f"_{position}"
        names[name] = None
        if unit:
            units[name] = unit
    return list(names), units
