"""Rows of a CSV file, formatted by pyarrow where it is installed and otherwise in Python.

Both write the shortest digits that read back as the same float. They differ only in where they use an
exponent. Each column is formatted before it is broadcast, so an axis's labels are formatted once.
"""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
# Some spreadsheets trim a cell first, and some take the full-width signs too.
_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@－＝＋＠]")
_NEEDS_NO_QUOTES = re.compile(r"[\w.+-]*")
# Python formats this many rows in the time that importing pyarrow's functions takes.
_MIN_ROWS_FOR_ARROW = 10_000
# From here on, Python writes a whole number with an exponent.
_MAX_PLAIN_WHOLE = 1e16

Columns = list[tuple[NDArray[Any], bool]]
"""Values that broadcast to the rows' shape, and whether they are whole numbers, even if stored as floats."""


def row_formatter(rows: int) -> Callable[[tuple[int, ...], Columns], bytes | memoryview]:
    """The faster way to format a file of this many rows."""
    if rows >= _MIN_ROWS_FOR_ARROW:
        with suppress(ImportError):
            import pyarrow.compute  # noqa: F401

            return _arrow_rows
    return _python_rows


def csv_text(text: str) -> str:
    """Text that a spreadsheet will neither run as a formula nor split at a semicolon or a space."""
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = f"'{text}"
    return text if _NEEDS_NO_QUOTES.fullmatch(text) else '"' + text.replace('"', '""') + '"'


def _python_rows(shape: tuple[int, ...], columns: Columns) -> bytes:
    cells = [np.broadcast_to(_python_cells(*column), shape).ravel().tolist() for column in columns]
    return ("\n".join(map(",".join, zip(*cells, strict=True))) + "\n").encode()


def _python_cells(values: NDArray[Any], whole: bool) -> NDArray[Any]:
    flat = values.ravel().tolist()
    if values.dtype == object:
        quoted = {text: csv_text(text) for text in set(flat)}
        cells = [quoted[text] for text in flat]
    elif whole:
        cells = [repr(value).removesuffix(".0") for value in flat]
    else:
        cells = list(map(repr, flat))
    texts = np.array(cells, dtype=object).reshape(values.shape)
    return np.where(np.isnan(values), "", texts) if values.dtype.kind == "f" else texts


def _arrow_rows(shape: tuple[int, ...], columns: Columns) -> memoryview:
    """Pyarrow's own writer would drop the `.0` that marks a float, and quote either every text or none."""
    cells = []
    for values, whole in columns:
        texts = _arrow_cells(values.ravel(), whole)
        if values.size < math.prod(shape):
            texts = texts.take(np.broadcast_to(np.arange(values.size).reshape(values.shape), shape).ravel())
        cells.append(texts)
    cells[-1] = _join(cells[-1], _arrow_text(""), separator="\n")
    rows = _join(*cells, separator=",")
    _, offsets, text = rows.buffers()
    return memoryview(text)[: np.frombuffer(offsets, np.int64)[len(rows)]]


def _arrow_cells(values: NDArray[Any], whole: bool) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    text = pa.large_string()
    if values.dtype.kind in "iu":
        return pa.array(values).cast(text)
    if values.dtype.kind != "f":
        distinct = pa.array(values).dictionary_encode()
        labels = np.array(distinct.dictionary.to_pylist(), values.dtype)
        return pa.array(_python_cells(labels, whole), text).take(distinct.indices)

    values = values.astype(float, copy=False)
    cells = pa.array(values, mask=np.isnan(values)).cast(text).fill_null("")
    is_whole = (np.abs(values) < _MAX_PLAIN_WHOLE) & (values == np.floor(values))
    if is_whole.any():
        chosen = values[is_whole]
        digits = pa.array(chosen.astype(np.int64)).cast(text)
        digits = pc.if_else(np.signbit(chosen) & (chosen == 0), _arrow_text("-0"), digits)
        digits = digits if whole else _join(digits, _arrow_text("0"), separator=".")
        cells = pc.replace_with_mask(cells, is_whole, digits)
    return cells


def _join(*columns: Any, separator: str) -> Any:
    import pyarrow.compute as pc

    return pc.binary_join_element_wise(*columns, _arrow_text(separator))


def _arrow_text(text: str) -> Any:
    import pyarrow as pa

    return pa.scalar(text, pa.large_string())
