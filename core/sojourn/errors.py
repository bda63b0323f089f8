"""Sojourn's error and warning classes, and the wording that its messages share."""

from collections.abc import Iterable
from difflib import get_close_matches
from os import PathLike

_MAX_NAMES_LISTED = 40
_MAX_REASON_LENGTH = 1000


class InputError(ValueError):
    """Bad input, with its cause and where it lies.

    Parameters
    ----------
    message : str
        The cause, and the suggested fix if there is one.
    file : str or path-like, optional
        The file that holds the bad input.
    line : int, optional
        Its line, counted from 1.
    key : str, optional
        The parameter, study key or column. A model needs to give only this: Sojourn adds the study's
        file and line.

    Attributes
    ----------
    message, file, line, key
        As given. ``str(error)`` joins those that are known.

    Examples
    --------
    >>> import sojourn
    >>> try:
    ...     sojourn.evaluate("repair_modes", machines=0)
    ... except sojourn.InputError as error:
    ...     print(error.key)
    machines
    >>> print(sojourn.InputError("must be above 0", file="fleet.yaml", line=4, key="mttr"))
    fleet.yaml:4: mttr: must be above 0
    """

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
    """Something that the reader of an answer should know, such as failed points or a guessed encoding.

    Examples
    --------
    To treat any failed point as an error:

    >>> import warnings
    >>> import sojourn
    >>> inverse = sojourn.model(lambda x: 1 / x, name="inverse")
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", sojourn.SojournWarning)
    ...     sojourn.evaluate(inverse, x=[0, 1, 2])
    Traceback (most recent call last):
        ...
    sojourn.errors.SojournWarning: 1 of 3 points failed...
    """


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not among `known`, with the closest match or the whole list."""
    names = list(known)
    # A step's parameter or output, written without the step.
    in_a_step = [other for other in names if isinstance(other, str) and other.endswith(f".{name}")]
    if near := in_a_step or get_close_matches(str(name).lower(), names, n=1):
        return f"unknown {what} {name!r}; did you mean {near[0]!r}?"
    more = ", ..." if len(names) > _MAX_NAMES_LISTED else ""
    return f"unknown {what} {name!r}; choose from: {', '.join(names[:_MAX_NAMES_LISTED]) or 'none'}{more}"


def unknown_name(what: str, name: object, known: Iterable[str]) -> str:
    """As `unknown`, for parameters and outputs. In `step.name`, it may be the step that is unknown."""
    names = list(known)
    steps = list(dict.fromkeys(other.partition(".")[0] for other in names if "." in other))
    step, dot, _ = str(name).partition(".")
    if not dot or not steps:
        return unknown(what, name, names)
    if step not in steps:
        return f"{name}: {unknown('step', step, steps)}"
    return unknown(what, name, [other for other in names if other.startswith(f"{step}.")])


def reason_for(error: BaseException) -> str:
    """An exception as the stored reason why a point failed."""
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return text[:_MAX_REASON_LENGTH]
