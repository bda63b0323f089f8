"""What Sojourn raises and warns of, and the wording that its messages share."""

from collections.abc import Iterable
from difflib import get_close_matches
from os import PathLike

_MOST_NAMES_LISTED = 40
_LONGEST_REASON = 1000


class InputError(ValueError):
    """Bad input. The message names the cause; `file`, `line` and `key` say where, when known."""

    def __init__(
        self,
        message: str,
        *,
        file: str | PathLike[str] | None = None,
        line: int | None = None,
        key: str | None = None,
    ) -> None:
        super().__init__(message)
        self.message = message
        self.file = file
        self.line = line
        self.key = key

    def __str__(self) -> str:
        if self.file is None:
            place = f"line {self.line}" if self.line else ""
        else:
            place = f"{self.file}:{self.line}" if self.line else str(self.file)
        return ": ".join(part for part in (place, self.key, self.message) if part)


class SojournWarning(UserWarning):
    """Something that the reader of an answer should know."""


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not among `known`, with the nearest one or the whole list."""
    names = list(known)
    if near := get_close_matches(str(name).lower(), names, n=1):
        return f"unknown {what} {name!r}; did you mean {near[0]!r}?"
    more = ", ..." if len(names) > _MOST_NAMES_LISTED else ""
    return f"unknown {what} {name!r}; choose from: {', '.join(names[:_MOST_NAMES_LISTED]) or 'none'}{more}"


def reason_for(error: BaseException) -> str:
    """An exception as the stored reason why a point failed."""
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return text[:_LONGEST_REASON]
