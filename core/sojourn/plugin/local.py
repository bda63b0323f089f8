"""Plugins that are one Python file beside a study. Their source is sent to the workers."""

import atexit
import hashlib
import shutil
import sys
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from sojourn.errors import InputError
from sojourn.paths import admit_plugin

_import_lock = threading.Lock()


@dataclass(frozen=True)
class LocalPlugin:
    """A plugin file's name and content."""

    name: str
    source: bytes

    @classmethod
    def read(cls, path: Path) -> "LocalPlugin":
        admit_plugin(path)
        try:
            return cls(path.name, path.read_bytes())
        except OSError as error:
            raise InputError(f"cannot read the plugin {path}: {error.strerror}") from None

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.source).hexdigest()

    @property
    def module_name(self) -> str:
        return f"sojourn_local_{self.digest[:16]}"

    def load(self, path: Path | None = None) -> ModuleType:
        """Run the source, once in each process. A worker has no `path`, and makes its own copy.

        The module is named for its content, so pickles find it everywhere and an edit is seen.
        """
        name = self.module_name
        with _import_lock:
            if name not in sys.modules:
                module = sys.modules[name] = ModuleType(name)
                module.__file__ = str(path or self._temporary_copy())
                try:
                    exec(compile(self.source, module.__file__, "exec"), module.__dict__)
                except BaseException:
                    del sys.modules[name]
                    raise
            return sys.modules[name]

    def _temporary_copy(self) -> Path:
        # Tracebacks and numba's cache need a real file.
        folder = Path(tempfile.mkdtemp(prefix="sojourn-plugin-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        (folder / self.name).write_bytes(self.source)
        return folder / self.name
