"""A user's file, with the options that settle what its content leaves open."""

import gc
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from sojourn.errors import InputError
from sojourn.files.decoding import decode, is_plain_ascii
from sojourn.files.document import Document, read_document
from sojourn.files.packing import is_workbook, read_bytes
from sojourn.files.tables.cells import Cells
from sojourn.files.tables.delimited import read_delimited
from sojourn.files.tables.records import looks_like_records, read_records
from sojourn.files.tables.table import Table

_LARGE = 1 << 20
_PACKING = {".gz", ".bz2", ".xz", ".zip", ".tar"}


@dataclass(frozen=True, init=False)
class InputFile:
    """A file to read as bytes, text, a document or a table. Every failure is an `InputError`.

    `encoding` names a code page, `decimal` is "." or ",", and `sheet` is a workbook's sheet by name
    or by number from 1. Each is needed only where the file is ambiguous.
    """

    path: Path
    encoding: str | None
    decimal: str | None
    sheet: str | int | None

    def __init__(
        self,
        path: str | PathLike[str],
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | int | None = None,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f'expected "." or ",", but got {decimal!r}', key="decimal")
        if not isinstance(encoding, str | None):
            raise InputError(f"expected a name such as cp1251, but got {encoding!r}", key="encoding")
        vars(self).update(path=Path(path), encoding=encoding, decimal=decimal, sheet=sheet)

    def content(self) -> bytes:
        """The bytes, unpacked from gzip, bzip2, xz, or a zip or tar archive of one file."""
        with self._reading():
            return read_bytes(self.path)

    def text(self) -> str:
        """The decoded text, with no byte-order mark and with "\\n" line ends."""
        with self._reading():
            content = self.content()
            if is_workbook(content):
                raise InputError("this is a workbook, but a text file belongs here")
            return decode(content, self.encoding, self.path)

    def document(self) -> Document:
        """The file as YAML 1.2 or JSON."""
        with self._reading():
            return read_document(self.text(), named_json=self._format() == ".json")

    def table(self, expect: Collection[str] = ()) -> Table:
        """The file as a table: CSV, TSV, a workbook, JSON records or JSON Lines.

        `expect` holds the usual column names, by which the header is found under a title.
        """
        with self._reading():
            return Table(self._cells(expect), self.path, self.decimal)

    def _cells(self, expect: Collection[str]) -> Cells:
        content = self.content()
        if is_workbook(content):
            from sojourn.files.tables.workbook import read_workbook

            return read_workbook(content, self.sheet, expect, self.path)
        is_large = len(content) > _LARGE
        # Plain ASCII needs no decoding, which would take a third as long as pandas does to parse it.
        is_plain = is_large and self.encoding is None and is_plain_ascii(content)
        text = None if is_plain else decode(content, self.encoding, self.path)
        is_json = self._format() in (".json", ".jsonl", ".ndjson")
        is_json = is_json or looks_like_records(content[:_LARGE].decode() if text is None else text)
        if is_large and not is_json:
            from sojourn.files.tables.large import read_large

            if cells := read_large(content if text is None else text.encode(), expect):
                return cells
        text = decode(content, None, self.path) if text is None else text
        del content
        if not text or text.isspace():
            raise InputError("the file is empty")
        return read_records(text, expect) if is_json else read_delimited(text, expect, self.path)

    def _format(self) -> str:
        """The suffix that tells the format, under those of any packing."""
        suffixes = map(str.lower, reversed(self.path.suffixes))
        return next((suffix for suffix in suffixes if suffix not in _PACKING), "")

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Name this file in errors, and rest the collector, which would keep scanning the growing data."""
        collecting = gc.isenabled()
        gc.disable()
        try:
            yield
        except InputError as error:
            error.file = error.file or self.path
            raise
        finally:
            if collecting:
                gc.enable()
