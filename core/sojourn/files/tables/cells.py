"""What the reader of each format hands to a `Table`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np


class NumericCell(str):
    """The text of a cell that a workbook or JSON stored as a number, so its point is a decimal point."""

    __slots__ = ()


class PercentCell(NumericCell):
    """A fraction that a workbook shows as a percentage."""

    __slots__ = ()


class TextColumn:
    """One column's cells, stripped, and "" where blank. Its methods are those of `Table`."""

    def __init__(self, texts: list[str]) -> None:
        self._texts = texts

    def texts(self) -> list[str]:
        return self._texts

    def parsed(self) -> "np.ndarray | None":
        """Floats or dates, where the reader has made them already."""
        return None

    def labels(self) -> tuple["np.ndarray", list[str]]:
        import numpy as np

        texts = self.texts()
        codes = {label: code for code, label in enumerate(dict.fromkeys(texts))}
        return np.fromiter(map(codes.__getitem__, texts), np.int64, len(texts)), list(codes)

    def rows(self, keep: "np.ndarray") -> "TextColumn":
        return TextColumn(list(compress(self.texts(), keep.tolist())))


@dataclass(frozen=True)
class Cells:
    """A table's columns and the line of each row, before any number is interpreted."""

    columns: dict[str, TextColumn]
    lines: "Sequence[int] | np.ndarray"
    units: dict[str, str] = field(default_factory=dict)  # from headers such as `duration (min)`
    semicolons: bool = False  # as the separator, which suggests decimal commas
    corrected: bool = False  # as `Table` has it
