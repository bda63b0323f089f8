"""Keeps what was loaded from files, for a process that reads much the same study again and again."""

import warnings
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

_MAX_ENTRIES = 4
_Value = TypeVar("_Value")
_in_use: ContextVar["LoadCache | None"] = ContextVar("load_cache", default=None)


@dataclass(frozen=True)
class _Entry:
    value: Any
    warned: list[warnings.WarningMessage]
    stamps: dict[Path, tuple[int, int] | None]


class LoadCache:
    """The latest values, each good until one of its files changes, or a file is added beside one."""

    def __init__(self) -> None:
        self._entries: OrderedDict[Hashable, _Entry] = OrderedDict()

    @contextmanager
    def in_use(self) -> Iterator[None]:
        token = _in_use.set(self)
        try:
            yield
        finally:
            _in_use.reset(token)

    def get(self, key: Hashable, load: Callable[[], tuple[_Value, Iterable[Path]]]) -> _Value:
        entry = self._entries.pop(key, None)
        if entry is None or entry.stamps != _stamps(entry.stamps):
            with warnings.catch_warnings(record=True) as warned:
                warnings.simplefilter("always")
                loaded, paths = load()
            entry = _Entry(loaded, warned, _stamps(each for path in paths for each in (path, path.parent)))
        self._entries[key] = entry
        if len(self._entries) > _MAX_ENTRIES:
            self._entries.popitem(last=False)
        # The warnings of a reading are notes of every answer that rests on it.
        for warning in entry.warned:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
        value: _Value = entry.value
        return value


def cached(key: Hashable, load: Callable[[], tuple[_Value, Iterable[Path]]]) -> _Value:
    """The value from the cache in use, if there is one. `load` gives it and the files that it came from."""
    cache = _in_use.get()
    return load()[0] if cache is None else cache.get(key, load)


def _stamps(paths: Iterable[Path]) -> dict[Path, tuple[int, int] | None]:
    return {path: _stamp(path) for path in paths}


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size
