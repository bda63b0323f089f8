"""Guards numba's cache of a kernel, so that a stale, damaged or unwritable one costs only a compile.

Numba looks at a kernel's own file alone, though the kernels and constants that it uses are compiled into
it, and pip leaves the cache behind on an upgrade. So a stamp lies beside a kernel's cache files: a
checksum of them and of all the sources. Files that do not match it are never loaded.
"""

import glob
import hashlib
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

_IMPORT = re.compile(r"^(?:from +(\S+) +)?import +(\([^)]*\)|.*)", re.MULTILINE)
# These shape every compiled kernel, but are imported only with numba.
_IMPORTED_LATE = ("dispatchers.py", "instructions.py")
_OWN_PACKAGE = __name__.partition(".")[0]


def guard_cache(dispatcher: Any, sources: bytes) -> None:
    """Put the guard between a kernel and its cache.

    Numba has no public way to learn that its cache is read or written, so this is the one use of
    `_cache`. test_kernel_cache.py fails if it stops working.
    """
    if hasattr(dispatcher, "_cache"):
        files = _StampedFiles(Path(dispatcher._cache.cache_path), dispatcher.py_func, sources)
        dispatcher._cache = _GuardedCache(dispatcher._cache, files)


def is_cached(function: Callable[..., Any], sources: bytes) -> bool:
    """Whether an intact kernel lies in a folder where numba keeps them. This does not import numba."""
    source_folder = Path(function.__code__.co_filename).parent
    elsewhere = f"{glob.escape(source_folder.name)}_*"
    try:
        if chosen := os.environ.get("NUMBA_CACHE_DIR"):
            folders = list(Path(chosen).glob(elsewhere))
        else:
            default = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
            users = Path(os.environ.get("XDG_CACHE_HOME", default), "numba").expanduser()
            folders = [source_folder / "__pycache__", *users.glob(elsewhere)]
        return any(_StampedFiles(folder, function, sources).is_intact() for folder in folders)
    except (OSError, RuntimeError):
        return False


class _StampedFiles:
    """One kernel's files in one cache folder."""

    def __init__(self, folder: Path, function: Callable[..., Any], sources: bytes) -> None:
        self._folder, self._sources = folder, sources
        module = Path(function.__code__.co_filename).stem
        # As numba names the files, up to the line number.
        self._prefix = re.sub("[<>]", "", f"{module}.{function.__qualname__}-")
        self._python = f".py{sys.version_info.major}{sys.version_info.minor}"
        self._stamp = folder / f"{self._prefix[:-1]}{self._python}.stamp"

    def is_intact(self) -> bool:
        return self._stamp.exists() and self._stamp.read_bytes() == self._digest()

    def stamp(self) -> None:
        self._stamp.write_bytes(self._digest())

    def remove(self) -> None:
        for file in self._files():
            file.unlink(missing_ok=True)

    def _digest(self) -> bytes:
        digest = hashlib.sha256(self._sources)
        for file in self._files():
            digest.update(file.read_bytes())
        return digest.hexdigest().encode()

    def _files(self) -> list[Path]:
        return sorted(self._folder.glob(f"{self._prefix}*{self._python}*.nb[ic]"))


class _GuardedCache:
    def __init__(self, cache: Any, files: _StampedFiles) -> None:
        self._unguarded, self._files = cache, files

    def __getattr__(self, name: str) -> Any:
        return getattr(self._unguarded, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled kernel, or None to have it compiled."""
        with suppress(Exception):
            if self._files.is_intact():
                found = self._unguarded.load_overload(signature, context)
                # Two processes that saved at once may have given two signatures one file.
                if found is not None and tuple(found.signature.args) == tuple(
                    getattr(signature, "args", signature)
                ):
                    return found
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            if not self._files.is_intact():
                self._files.remove()
            self._unguarded.save_overload(signature, compiled)
            self._files.stamp()


@cache
def sources_digest(module: str) -> bytes:
    """Of a module's file, and of those that it imports, directly or not, from its own package or this one."""
    packages = {module.partition(".")[0], _OWN_PACKAGE}
    sources: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        if (name := waiting.pop()) not in sources:
            sources[name], imported = _read(name)
            waiting += (n for n in imported if n.partition(".")[0] in packages or _are_siblings(n, module))
    late = (Path(__file__).with_name(name) for name in _IMPORTED_LATE)
    parts = [*(sources[name] for name in sorted(sources)), *(file.read_bytes() for file in late)]
    return hashlib.sha256(b"".join(parts)).digest()


def has_changed(module: str) -> bool:
    """Whether a module's file is no longer what `sources_digest` read."""
    return _read(module)[0] != _read.__wrapped__(module)[0]


@cache
def _read(module: str) -> tuple[bytes, list[str]]:
    """The checksum of a module's source, and the modules that it imports at its top level."""
    try:
        source = Path(_file(module)).read_bytes()
    except OSError:
        return b"", []
    names = _imported_names(source.decode(errors="replace"), sys.modules[module].__package__)
    return hashlib.sha256(source).digest(), [name for name in names if name in sys.modules]


def _imported_names(source: str, package: str | None) -> Iterator[str]:
    # Parsing the source would take longer than loading the kernels does.
    for origin, names in _IMPORT.findall(source):
        words = re.findall(r"[\w.]+", names)
        if not origin:
            yield from words
        elif package or not origin.startswith("."):
            yield (parent := resolve_name(origin, package))
            yield from (f"{parent}.{word}" for word in words)


def _are_siblings(one: str, other: str) -> bool:
    return Path(_file(one)).parent == Path(_file(other)).parent


def _file(module: str) -> str:
    return getattr(sys.modules.get(module), "__file__", None) or ""
