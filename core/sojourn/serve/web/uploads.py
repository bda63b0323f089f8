"""The files that users drop, in a private folder that lasts as long as the server."""

import re
from pathlib import Path

from sojourn.serve import limits
from sojourn.serve.web.access import Refusal

_FOLDER_NAME = re.compile(r"[0-9a-f]{8,64}")
_UNSAFE = re.compile(r"[\\\x00-\x1f]|^[A-Za-z]:|^~")
_MAX_DEPTH = 32


class Uploads:
    """Each drop has a folder of its own, so that one run's files never meet another's."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._files = self._bytes = 0

    def folder(self, name: str) -> Path:
        if not _FOLDER_NAME.fullmatch(name):
            raise Refusal(400, "This is not the name of a folder of uploads.")
        return self._root / name

    def reserve(self, folder: str, name: str, size: int) -> Path:
        """Count a file against the limits, and give the path to write it to."""
        parts = name.split("/")
        if _UNSAFE.search(name) or {"", ".", ".."} & set(parts) or len(parts) > _MAX_DEPTH:
            raise Refusal(400, f"A file cannot be uploaded under the name {name!r:.200}.")
        if self._files >= limits.MAX_UPLOADED_FILES or self._bytes + size > limits.MAX_UPLOADED_BYTES:
            raise Refusal(
                413,
                f"Uploads are limited to {limits.MAX_UPLOADED_FILES:,} files and "
                f"{limits.MAX_UPLOADED_BYTES / 1e6:,.0f} MB in all; start sojourn serve again to clear them.",
            )
        path = self.folder(folder).joinpath(*parts)
        self._files += 1
        self._bytes += size
        return path
