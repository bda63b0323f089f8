"""Finds a log's format among the plugins' readers, and checks what that reader returns."""

import numbers
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import sojourn
from sojourn import InputError, InputFile, Reader, Table
from sojourn_models.fleet.log.reading.column_table import ColumnTable, LogTable
from sojourn_models.fleet.log.reading.columns import EXPECTED_COLUMNS, ROLES


@dataclass(frozen=True)
class Source:
    """A log's rows, and what its format says about them. `docs/log-files.md` describes the fields."""

    format: str
    table: LogTable
    roles: Mapping[str, str] = field(default_factory=dict)
    unit: str | None = None
    dropped: Mapping[str, int] = field(default_factory=dict)
    warnings: Collection[str] = ()


_DETAILS = [each.name for each in fields(Source)[2:]]


class _CachedFile(InputFile):
    """A file that is read and decompressed once, however many readers look at it."""

    def content(self) -> bytes:
        if "_content" not in vars(self):
            vars(self)["_content"] = super().content()
        content: bytes = vars(self)["_content"]
        return content

    def table(self, expect: Collection[str] = ()) -> Table:
        tables: dict[frozenset[str], Table] = vars(self).setdefault("_tables", {})
        if frozenset(expect) not in tables:
            tables[frozenset(expect)] = super().table(expect)
        return tables[frozenset(expect)]


def read_source(file: InputFile, named_columns: Collection[str]) -> Source:
    """By the first reader that recognises the file; failing that, as a table with the user's columns."""
    file = _CachedFile(file.path, file.encoding, file.decimal, file.sheet)
    file.content()  # so that a missing or damaged file is not blamed on a reader
    for reader in sojourn.readers("log"):
        try:
            if _recognizes(reader, file):
                return _as_source(reader.name, reader.read(file))
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"the reader {reader.name!r} failed: {type(error).__name__}: {error}") from error
    return Source("table", file.table([*EXPECTED_COLUMNS, *named_columns]))


def _recognizes(reader: Reader, file: InputFile) -> bool:
    try:
        return reader.recognizes(file)
    except InputError:  # as when it asks a workbook for its text
        return False


def _as_source(name: str, data: Any) -> Source:
    details: dict[str, Any] = {}
    if isinstance(data, Mapping) and "columns" in data:
        details = dict(data)
        data = details.pop("columns")
    elif isinstance(data, Mapping) and isinstance(data.get("dropped"), Mapping):
        data = dict(data)
        details = {"dropped": data.pop("dropped")}
    lines = details.pop("lines", None)
    if unknown := details.keys() - _DETAILS:
        raise ValueError(f"beside 'columns' it may return {['lines', *_DETAILS]}, but not {sorted(unknown)}")
    if data is None:
        raise ValueError("it must return the columns, such as node, start and end")
    table = data if isinstance(data, LogTable) else ColumnTable.from_data(data, lines, EXPECTED_COLUMNS)
    source = Source(name, table, **details)
    if not all(isinstance(count, numbers.Integral) and count >= 0 for count in source.dropped.values()):
        raise ValueError("'dropped' must give a number of rows for each reason")
    if not source.roles.keys() <= {*ROLES, "cause", "series"}:
        raise ValueError(f"the 'roles' are {', '.join(ROLES)}, cause and series")
    if isinstance(source.warnings, str):
        raise ValueError("'warnings' must be a list of sentences")
    return source
