"""Merged cells of a sheet. Only the first holds the value, but a reader takes it for all of them."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from sojourn.errors import SojournWarning
from sojourn.files import limits

_ODF_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


class Merge(NamedTuple):
    """A rectangle of merged cells, counted from 0."""

    rows: range
    columns: range

    @classmethod
    def between(cls, first: tuple[int, int], last: tuple[int, int]) -> "Merge":
        return cls(range(first[0], last[0] + 1), range(first[1], last[1] + 1))


def within(merges: Sequence[Merge], rows: list[list[Any]]) -> list[Merge]:
    """The merges, cut to the part of the sheet that holds values."""
    height, width = len(rows), len(rows[0])
    cut = [
        Merge(range(height)[down.start : down.stop], range(width)[across.start : across.stop])
        for down, across in merges
    ]
    limits.check_table(sum(len(down) * len(across) for down, across in cut), 1)
    return [merge for merge in cut if merge.rows and merge.columns]


def filled_down(rows: list[list[Any]], merges: Sequence[Merge]) -> list[list[Any]]:
    """Each merged value in all its rows. A row with no value of its own is part of the one above."""
    filled = [row.copy() for row in rows] if merges else rows
    for down, across in merges:
        for row in down[1:]:
            if any(cell != "" for cell in rows[row]):
                filled[row][across.start] = rows[down.start][across.start]
    return filled


def fill_across(rows: list[list[str]], merges: Sequence[Merge], header: int, path: Path) -> None:
    """In place: a merged value holds for each named column, and a merged name for the cells under it."""
    named = {position for position, name in enumerate(rows[header]) if name}
    for down, across in merges:
        if down.start <= header:
            continue
        for row in down:
            value = rows[row][across.start]
            if len(named) > 1 and named <= set(across) and value[:1].isalpha():
                message = (
                    f"{path}:{row + 1}: the heading {value!r:.60}, merged across the table, was left out"
                )
                warnings.warn(message, SojournWarning, stacklevel=2)
                rows[row][across.start] = ""
            else:
                for column in named.intersection(across):
                    rows[row][column] = value
    for down, across in merges:
        if header in down and across.start in named and len(across) > 1:
            for cells in rows[header + 1 :]:
                values = [cells[column] for column in across if cells[column]]
                joined = values[0] if len(values) == 1 else "\n".join(values)
                cells[across.start : across.stop] = [joined, *[""] * (len(across) - 1)]


def merges_in_ods(content_xml: bytes) -> dict[str, list[Merge]]:
    """The merges of each sheet of an OpenDocument file, which calamine does not report."""

    def count(element: ElementTree.Element, attribute: str) -> int:
        return int(element.get(f"{_ODF_TABLE}number-{attribute}", 1))

    found: dict[str, list[Merge]] = {}
    if b"-spanned" not in content_xml:
        return found
    for sheet in ElementTree.fromstring(content_xml).iter(_ODF_TABLE + "table"):
        merges = found[sheet.get(_ODF_TABLE + "name", "")] = []
        row = 0
        for cells in sheet.iter(_ODF_TABLE + "table-row"):
            column = 0
            for cell in cells:
                height, width = count(cell, "rows-spanned"), count(cell, "columns-spanned")
                if height * width > 1:
                    merges.append(Merge(range(row, row + height), range(column, column + width)))
                column += count(cell, "columns-repeated")
            row += count(cells, "rows-repeated")
    return found
