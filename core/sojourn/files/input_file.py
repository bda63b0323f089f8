"""A user's file, with the options that settle what its content leaves open."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from sojourn.errors import InputError
from sojourn.files.compression import is_workbook, read_bytes
from sojourn.files.decoding import decode, is_plain_ascii
from sojourn.files.document import Document, read_document
from sojourn.files.process_settings import garbage_collection_paused
from sojourn.files.tables.cells import Cells
from sojourn.files.tables.delimited import read_delimited
from sojourn.files.tables.records import looks_like_records, read_records
from sojourn.files.tables.table import Table
from sojourn.paths import user_path

_FAST_PATH_BYTES = 1 << 20
_COMPRESSION_SUFFIXES = {".gz", ".bz2", ".xz", ".zip", ".tar"}
_paths_read: ContextVar[set[Path] | None] = ContextVar("paths_read", default=None)


@contextmanager
def tracking_reads() -> Iterator[set[Path]]:
    """Collect the path of every `InputFile` that is read meanwhile."""
    paths: set[Path] = set()
    token = _paths_read.set(paths)
    try:
        yield paths
    finally:
        _paths_read.reset(token)


@dataclass(frozen=True, init=False)
class InputFile:
    r"""A user's file, to be read as bytes, text, a document or a table.

    It gives the same result however it was compressed, encoded and laid out. The options are needed
    only where its content is ambiguous, and the error or warning then names the one to set. Nothing is
    read until a method is called.

    Parameters
    ----------
    path : str or path-like
        The file.
    encoding : str, optional
        The code page of a file that is not Unicode, such as ``"cp1251"``. By default it is guessed,
        with a warning.
    decimal : {".", ","}, optional
        The decimal mark, which settles what ``1,234`` means.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1.

    Attributes
    ----------
    path : pathlib.Path
        The file.
    encoding, decimal, sheet
        As given.

    Examples
    --------
    >>> from pathlib import Path
    >>> import sojourn
    >>> _ = Path("sites.csv").write_text("site;mttr\nvendor;1,250\n")
    >>> sojourn.InputFile("sites.csv", decimal=",").table().numbers("mttr")
    array([1.25])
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
        # The class is frozen, which refuses plain assignment.
        vars(self).update(path=user_path(path), encoding=encoding, decimal=decimal, sheet=sheet)

    def content(self) -> bytes:
        """Read the file's bytes, decompressed.

        Returns
        -------
        bytes
            The content, out of gzip, bzip2, xz, or a zip or tar archive of one file.

        Raises
        ------
        InputError
            If the file is missing, damaged or too large.

        Examples
        --------
        >>> import gzip
        >>> from pathlib import Path
        >>> import sojourn
        >>> _ = Path("log.gz").write_bytes(gzip.compress(b"node7 down"))
        >>> sojourn.InputFile("log.gz").content()
        b'node7 down'
        """
        with self._reading():
            content = read_bytes(self.path)
        if (paths := _paths_read.get()) is not None:
            paths.add(self.path)
        return content

    def text(self) -> str:
        r"""Read the file as text.

        Returns
        -------
        str
            The text, with no byte-order mark, composed accents (NFC) and ``"\n"`` line ends.

        Raises
        ------
        InputError
            If the file cannot be read, or is not text in the encoding that it marks or is given.

        Examples
        --------
        >>> from pathlib import Path
        >>> import sojourn
        >>> _ = Path("note.txt").write_bytes("fan\r\npump".encode("utf-16"))
        >>> sojourn.InputFile("note.txt").text()
        'fan\npump'
        """
        with self._reading():
            content = self.content()
            if is_workbook(content):
                raise InputError("this is a workbook, but a text file belongs here")
            return decode(content, self.encoding, self.path)

    def document(self) -> Document:
        r"""Read the file as YAML 1.2 or JSON.

        Returns
        -------
        Document
            The content as ``data``, and ``line(*keys)`` for the line of any value in it.

        Raises
        ------
        InputError
            If the file cannot be read or parsed, or repeats a key.

        Examples
        --------
        >>> from pathlib import Path
        >>> import sojourn
        >>> _ = Path("site.yaml").write_text("name: vendor\nrate: 1e-3\n")
        >>> document = sojourn.InputFile("site.yaml").document()
        >>> document.data
        {'name': 'vendor', 'rate': 0.001}
        >>> document.line("rate")
        2
        """
        with self._reading():
            return read_document(self.text(), self._format_suffix() == ".json", self.path)

    def table(self, expect: Collection[str] = ()) -> Table:
        r"""Read the file as a table: delimited text, a workbook, JSON records or JSON Lines.

        Parameters
        ----------
        expect : collection of str, optional
            Names that the columns may have. They identify the header under a title, and the sheet of a
            workbook. None of them is required, and other columns are kept.

        Returns
        -------
        Table
            The rows of data, without titles, comments, empty rows or a last row of totals.

        Raises
        ------
        InputError
            If the file cannot be read, or holds no well-formed table.

        Examples
        --------
        >>> from pathlib import Path
        >>> import sojourn
        >>> _ = Path("sites.csv").write_text("Repair contracts\n\nSite,MTTR (d)\nvendor,3\n")
        >>> table = sojourn.InputFile("sites.csv").table(expect=["site", "mttr"])
        >>> table.columns
        ['site', 'mttr']
        >>> table.numbers("mttr", unit="time", time_unit="h")
        array([72.])
        """
        with self._reading():
            return Table(self._cells(expect), self.path, self.decimal)

    def _cells(self, expect: Collection[str]) -> Cells:
        content = self.content()
        if is_workbook(content):
            from sojourn.files.tables.workbook import read_workbook

            return read_workbook(content, self.sheet, expect, self.path)
        is_large = len(content) > _FAST_PATH_BYTES
        # Plain ASCII needs no decoding, which would take a third as long as pandas does to parse it.
        is_plain = is_large and self.encoding is None and is_plain_ascii(content)
        text = None if is_plain else decode(content, self.encoding, self.path)
        is_json = self._format_suffix() in (".json", ".jsonl", ".ndjson")
        is_json = is_json or looks_like_records(content[:_FAST_PATH_BYTES].decode() if text is None else text)
        if is_large and not is_json:
            from sojourn.files.tables.fast_path import read_with_pandas

            if cells := read_with_pandas(content if text is None else text.encode(), expect):
                return cells
        text = decode(content, None, self.path) if text is None else text
        del content
        if not text or text.isspace():
            raise InputError("the file is empty")
        return read_records(text, expect) if is_json else read_delimited(text, expect, self.path)

    def _format_suffix(self) -> str:
        """The suffix that tells the format, under those of any compression: `.json` for `a.json.gz`."""
        suffixes = map(str.lower, reversed(self.path.suffixes))
        return next((suffix for suffix in suffixes if suffix not in _COMPRESSION_SUFFIXES), "")

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Name this file in any `InputError` that names none."""
        try:
            with garbage_collection_paused():
                yield
        except InputError as error:
            error.file = error.file or self.path
            raise
