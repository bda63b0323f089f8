"""Tables in spreadsheets. A row's line is its number in the sheet."""

import datetime
import io
import re
import unicodedata
import warnings
import zipfile
import zlib
from collections.abc import Collection
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError

from sojourn.errors import InputError, SojournWarning, unknown
from sojourn.files import limits
from sojourn.files.compression import ZIP_MAGIC
from sojourn.files.options import how_to_set
from sojourn.files.tables import merged_cells, percent_cells
from sojourn.files.tables.cells import Cells, NumericCell, PercentCell
from sojourn.files.tables.header import find_header
from sojourn.files.tables.merged_cells import Merge
from sojourn.files.tables.rows import to_cells

# Self-closing cells hold only a style, and are not loaded.
_FILLED_CELL = re.compile(rb"""c\s[^<>]{0,200}?\br=["']([A-Z]{1,3})(\d{1,9})[^<>/]{0,200}>""")
# Programs that write formulas often leave their values to the first spreadsheet that opens the file.
_UNCALCULATED = re.compile(rb'(<c r="\w+"(?: s="\d+")?)><f>[^<]*</f>(?:<v ?/>|<v></v>)?(?=</c>)')
_PERCENT_CELL = re.compile(percent_cells.MARK + r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)")
# A time of 24 hours or more in a cell with a clock's format is stored as a date just after this one.
_DAY_ZERO = datetime.datetime(1899, 12, 31)
_MAX_CLOCK_DAYS = 59  # Past it, spreadsheets count a leap day that 1900 did not have.


class _Sheet(NamedTuple):
    rows: list[list[Any]]
    merges: list[Merge]


def read_workbook(content: bytes, sheet: str | int | None, expect: Collection[str], path: Path) -> Cells:
    sheets = _load(content, sheet)
    headers = {name: _header(each.rows, expect) for name, each in sheets.items()}
    if not headers:
        raise InputError("the workbook holds no table")
    best_score = max(expected_names for expected_names, _ in headers.values())
    fitting = [name for name, (expected_names, _) in headers.items() if expected_names == best_score]
    if len(fitting) > 1:
        raise InputError(
            f"the sheets {', '.join(map(repr, fitting))} could each be the table. "
            f"Name one: {how_to_set(path, 'sheet', fitting[0])}"
        )
    (values, merges), header_index = sheets[fitting[0]], headers[fitting[0]][1]
    rows = [list(map(_cell, row)) for row in values]
    merged_cells.fill_across(rows, merges, header_index, path)
    merged_below_title = any(merge.rows.stop > header_index for merge in merges)
    columns = [list(column) for column in zip(*rows[header_index:], strict=True)]
    cells = to_cells(
        columns, range(header_index + 1, len(rows) + 1), expect, path, corrected=merged_below_title
    )
    in_percent = [name for name, unit in cells.units.items() if unit == "%" and name in cells.columns]
    if in_percent and not _formats_are_read(content):
        message = (
            f"{path}: the numbers under {in_percent[0]} (%) are divided by 100. That is wrong for cells "
            "that are formatted as percentages; save the file as xlsx, where formats can be read."
        )
        warnings.warn(message, SojournWarning, stacklevel=2)
    if any(isinstance(cell, PercentCell) for name in in_percent for cell in cells.columns[name].texts()):
        return replace(cells, corrected=True)
    return cells


def _formats_are_read(content: bytes) -> bool:
    """Whether a workbook is xlsx or ods, and not of the binary kinds xls and xlsb."""
    if not content.startswith(ZIP_MAGIC):
        return False
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return "xl/workbook.bin" not in archive.namelist()


def _header(rows: list[list[Any]], expect: Collection[str]) -> tuple[int, int]:
    """How many expected names a sheet's header has, and its row."""
    filled = list(
        islice((n for n, row in enumerate(rows) if any(map(_cell, row))), limits.HEADER_WITHIN_ROWS)
    )
    header = find_header([list(map(_cell, rows[index])) for index in filled], expect)
    return header.expected_names, filled[header.row]


def _load(content: bytes, sheet: str | int | None) -> dict[str, _Sheet]:
    """The sheet asked for, or every visible one that is not empty."""
    try:
        import python_calamine as calamine
    except ImportError:
        raise InputError(
            "reading a workbook needs the xlsx extra (pip install python-calamine); or save the sheet as CSV"
        ) from None
    sheets = {}
    damage = (
        calamine.CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        ParseError,
        RuntimeError,
        EOFError,
        OSError,
    )
    try:
        ods_merges: dict[str, list[Merge]] = {}
        if content.startswith(ZIP_MAGIC):
            content, ods_merges = _prepared(content), _ods_merges(content)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        if sheet is None:
            names = [
                each.name
                for each in book.sheets_metadata
                if each.visible == calamine.SheetVisibleEnum.Visible
                and each.typ == calamine.SheetTypeEnum.WorkSheet
            ]
        else:
            names = [_sheet_name(str(sheet), book.sheet_names)]
        for name in names:
            loaded = book.get_sheet_by_name(name)
            rows = loaded.to_python(skip_empty_area=False)
            if any(any(map(_cell, row)) for row in rows):
                merges = [Merge.between(*corners) for corners in loaded.merged_cell_ranges or ()]
                merges = merged_cells.within(merges or ods_merges.get(name, []), rows)
                sheets[name] = _Sheet(merged_cells.filled_down(rows, merges), merges)
    except damage as error:
        raise InputError(f"cannot read the workbook: {error}") from None
    return sheets


def _ods_merges(content: bytes) -> dict[str, list[Merge]]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        is_ods = "content.xml" in archive.namelist()
        return merged_cells.merges_in_ods(archive.read("content.xml")) if is_ods else {}


def _sheet_name(sheet: str, names: list[str]) -> str:
    for name in names:
        if name.strip().casefold() == sheet.strip().casefold():
            return name
    if sheet.isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise InputError(unknown("sheet", sheet, names))


def _prepared(content: bytes) -> bytes:
    """A file that is safe to load, with percentages marked, and errors as text, not as blanks."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        rewritten, percent_styles = {}, percent_cells.xlsx_styles(archive)
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                sheet = archive.read(name)
                _check_extent(sheet)
                errors_as_text = _UNCALCULATED.sub(rb'\1 t="str"><v>#UNCALCULATED</v>', sheet)
                errors_as_text = errors_as_text.replace(b' t="e"', b' t="str"')
                if (marked := percent_cells.marked_in_xlsx(errors_as_text, percent_styles)) != sheet:
                    rewritten[name] = marked
            elif name == "content.xml" and b'"percentage"' in (sheets := archive.read(name)):
                rewritten[name] = percent_cells.marked_in_ods(sheets)
        if not rewritten:
            return content
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w") as target:
            for name in dict.fromkeys(archive.namelist()):
                target.writestr(name, rewritten.get(name) or archive.read(name))
    return copy.getvalue()


def _check_extent(sheet: bytes) -> None:
    """A sheet is loaded as a full rectangle, so one far cell in a small file could take all the memory."""
    cells = _FILLED_CELL.findall(sheet)
    rows = max((int(row) for _, row in cells), default=0)
    limits.check_table(rows, max(map(_column_number, {column for column, _ in cells}), default=0))


def _column_number(name: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(name)))


def _cell(value: Any) -> str:
    if isinstance(value, str):
        if number := _PERCENT_CELL.fullmatch(value):
            return PercentCell(_cell(float(number[1])))
        return unicodedata.normalize("NFC", value).strip()
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return NumericCell(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.date) and value.year <= 1900:
        elapsed = datetime.datetime.fromisoformat(value.isoformat()) - _DAY_ZERO
        value = elapsed if 0 <= elapsed.days <= _MAX_CLOCK_DAYS else value
    if isinstance(value, datetime.timedelta):
        return NumericCell(f"{value.total_seconds()} s")
    return str(value)
