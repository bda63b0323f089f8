"""A fast path for large tables in text: pandas parses them some twenty times faster than Python does.

It is taken only where every line under the header is one row of data. Any other file goes to the
general reader, which also reports the errors.
"""

import io
import re
import warnings
from collections.abc import Callable, Collection
from functools import cache, partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from sojourn.files import limits
from sojourn.files.tables.cells import Cells, TextColumn
from sojourn.files.tables.delimited import SPACES, find_layout, split_line, uncommented
from sojourn.files.tables.header import match_key, name_columns
from sojourn.files.tables.rows import TOTALS

_HEAD_BYTES = 1 << 14
_COMMENT = re.compile(rb'\n *"?# ')
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class _ParsedColumn(TextColumn):
    """A column as pandas typed it. Its text is read again when asked for, since `007` is not `7`."""

    def __init__(self, series: pd.Series, read_texts: Callable[[], list[str]]) -> None:
        self._series = series
        self._read_texts = cache(read_texts)

    def texts(self) -> list[str]:
        return self._read_texts()

    def parsed(self) -> np.ndarray | None:
        series = self._series
        if series.dtype.kind == "M":
            return (series.dt.tz_convert(None) if series.dt.tz else series).to_numpy()
        return series.to_numpy(float) if series.dtype.kind in "iuf" else None

    def labels(self) -> tuple[np.ndarray, list[str]]:
        if pd.api.types.infer_dtype(self._series) != "string":
            return super().labels()
        codes, written = pd.factorize(self._series, use_na_sentinel=False)
        stripped = list(map(str.strip, written.fillna("").tolist()))
        # Texts that differ only in surrounding space are one label.
        new_codes, labels = TextColumn(stripped).labels()
        return codes if len(labels) == len(stripped) else new_codes[codes], labels

    def rows(self, keep: np.ndarray) -> TextColumn:
        return _ParsedColumn(self._series[keep], lambda: list(compress(self.texts(), keep.tolist())))


def read_with_pandas(content: bytes, expect: Collection[str]) -> Cells | None:
    """The table in clean UTF-8, or None if it needs the general reader."""
    head = content[: content.rfind(b"\n", 0, _HEAD_BYTES) + 1].decode().split("\n")[:-1]
    if len(head) <= 2 * limits.HEADER_WITHIN_ROWS or any("\r" in line[:-1] for line in head):
        return None
    separator, header_index = find_layout([line.removesuffix("\r") for line in head], expect)
    if separator == SPACES or head[header_index + 1].startswith("#"):
        return None
    header = [cell.strip() for cell in split_line(uncommented(head[header_index]), separator)]
    while not header[-1]:
        header.pop()
    begin = sum(len(line.encode()) + 1 for line in head[: header_index + 1])
    # Empty rows at the end are no data.
    end = len(content) - _HEAD_BYTES + len(content[-_HEAD_BYTES:].rstrip(b" \t\r\n" + separator.encode()))
    rows = _count_lines(content, begin, end)
    last_row = split_line(content[content.rfind(b"\n", 0, end) + 1 : end].decode(), separator)
    if header_index + rows >= limits.MAX_LINES or TOTALS.intersection(map(match_key, last_row)):
        return None
    if b"#" in content and _COMMENT.search(content, begin - 1):
        return None
    limits.check_table(rows, len(header))

    read = partial(_read, content, begin, sep=separator, nrows=rows + 1)
    frame = _typed_frame(read, [split_line(line, separator) for line in head[header_index + 1 :]])
    if frame is None or not _is_regular(frame, rows, len(header)):
        return None
    names, units = name_columns(header, expect, header_index + 1)
    columns: dict[str, TextColumn] = {
        name: _ParsedColumn(frame[position][:rows], partial(_texts, read, position, rows))
        for position, name in enumerate(names)
        if header[position] or frame[position].notna().any()
    }
    return Cells(
        columns, np.arange(header_index + 2, header_index + 2 + rows), units, semicolons=separator == ";"
    )


def _count_lines(content: bytes, begin: int, end: int) -> int:
    chunk_bytes = 1 << 18  # small enough to stay in the cache
    data = np.frombuffer(content, np.uint8)[begin:end]
    chunks = (data[at : at + chunk_bytes] for at in range(0, len(data), chunk_bytes))
    return 1 + sum(int(np.count_nonzero(each == ord("\n"))) for each in chunks)


def _read(content: bytes, begin: int, **options: Any) -> pd.DataFrame:
    stream = io.BytesIO(content)
    stream.seek(begin)
    return pd.read_csv(
        stream,
        header=None,
        keep_default_na=False,
        skip_blank_lines=False,
        skipinitialspace=b'"' in content,  # It is slow, and matters only before a quote.
        **options,
    )


def _typed_frame(read: Callable[..., pd.DataFrame], first_rows: list[list[str]]) -> pd.DataFrame | None:
    dates = sorted({at for row in first_rows for at, cell in enumerate(row) if _ISO_DATE.match(cell)})
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of columns that fit no one type, which are read as text later
            return read(na_values=[""], parse_dates=dates, date_format="ISO8601")
    except (ValueError, IndexError):  # Rows of unequal width raise either.
        return None


def _is_regular(frame: pd.DataFrame, rows: int, width: int) -> bool:
    """Whether there is a row for each line, and none is empty, too wide or a repeated header."""
    if len(frame) < rows or frame.shape[1] < width or frame[rows:].notna().any(axis=None):
        return False
    if frame.iloc[:, width:].notna().any(axis=None):
        return False
    # A repeated header or a row of units has no value in any column that could be typed.
    typed = frame[:rows].select_dtypes(["number", "datetime", "datetimetz"])
    return bool(typed.notna().any(axis=1).all())


def _texts(read: Callable[..., pd.DataFrame], position: int, rows: int) -> list[str]:
    cells = read(usecols=[position], dtype=object, na_filter=False)[position][:rows]
    return [cell.strip() for cell in cells.tolist()]
