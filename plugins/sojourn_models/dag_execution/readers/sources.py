"""What the readers need of files: a look at the content, and the files that belong beside one."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from sojourn import InputError, InputFile

COMMENTS = re.compile(r"(?:\s+|#.*|//.*|/\*[\s\S]*?\*/)*+")
DOCUMENT_KEY = re.compile(r"^[ \t]*[\"']?(?:tasks|workflow|jobs)[\"']? *: *(?:[\[{&#]|$)", re.MULTILINE)

_JSON_LINES = re.compile(r"\{.*\}[ \t]*\n\s*\{")
_DOCUMENT = re.compile(r"[\[{]|-\s|---\s|%YAML")
_DOCUMENT_SUFFIXES = {".json", ".yaml", ".yml"}
_PACKED_SUFFIXES = (".gz", ".xz", ".bz2", ".zip")


class CachedFile(InputFile):
    """A file that is unpacked, decoded and parsed once, however many readers look at it."""

    def __init__(self, file: InputFile) -> None:
        vars(self).update(vars(file), outcomes={})

    def content(self) -> bytes:
        return bytes(self._once("content", super().content))

    def text(self) -> str:
        return str(self._once("text", super().text))

    def document(self, *args: Any, **options: Any) -> Any:
        read = super().document
        return self._once(f"document {args} {options}", lambda: read(*args, **options))

    def _once(self, key: str, read: Callable[[], Any]) -> Any:
        outcomes = vars(self)["outcomes"]
        if key not in outcomes:
            try:
                outcomes[key] = read()
            except InputError as error:
                outcomes[key] = error
        if isinstance(outcomes[key], InputError):
            raise outcomes[key]
        return outcomes[key]


def after_comments(text: str) -> int:
    """Where the text begins, past white space and comments."""
    return comments.end() if (comments := COMMENTS.match(text)) else 0


def is_document(file: InputFile) -> bool:
    """Whether the file is meant as YAML or JSON. JSON Lines is a table."""
    text = file.text()
    start = after_comments(text)
    if _JSON_LINES.match(text, start):
        return False
    named_so = file.path.suffix.lower() in _DOCUMENT_SUFFIXES
    return bool(named_so or _DOCUMENT.match(text, start) or DOCUMENT_KEY.search(text))


def mapping_with(file: InputFile, word: str) -> Mapping[str, Any]:
    """The mapping that a YAML or JSON file holds, if its text has `word`. Otherwise an empty one."""
    data = file.document().data if word in file.text() and is_document(file) else None
    return data if isinstance(data, Mapping) else {}


def find_file(path: Path) -> InputFile | None:
    """The file at `path`, or else a packed copy such as `path.gz`."""
    for suffix in ("", *_PACKED_SUFFIXES):
        # A name may be too long for the system, or one that this study is not allowed to read.
        with suppress(OSError, InputError):
            if (candidate := InputFile(f"{path}{suffix}")).path.is_file():
                return candidate
    return None
