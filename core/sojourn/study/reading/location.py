"""Where in a study an error lies.

Readers pass a `Location` down as they descend, as in ``location / "optimize" / "over"``. Code that knows
nothing of files raises a bare `InputError`, and `Location.locating` adds the file, the line and the key.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from sojourn.errors import InputError

Key = str | int


@dataclass(frozen=True)
class Location:
    """A path of keys into a file, or into a mapping that has no file."""

    file: Path | None = None
    line_of: Callable[..., int | None] | None = None
    keys: tuple[Key, ...] = ()
    # Keys whose values came from the command line, and so have no line in the file.
    overridden: tuple[tuple[Key, ...], ...] = ()
    # Whether the parameters are written under `steps`, though readers know each as `step.name`.
    has_steps: bool = False

    def __truediv__(self, key: Key) -> "Location":
        return Location(self.file, self.line_of, (*self.keys, key), self.overridden, self.has_steps)

    @property
    def folder(self) -> Path:
        """What paths here are relative to."""
        return self.file.parent if self.file else Path()

    def error(self, message: str) -> InputError:
        if self.has_steps and self.keys[:1] == ("parameters",):
            return replace(self, keys=keys_under_steps(self.keys[1:])).error(message)
        key = "".join(f"[{k}]" if isinstance(k, int) else f".{k}" for k in self.keys).lstrip(".")
        if any(self.keys[: len(keys)] == keys for keys in self.overridden):
            return InputError(message, file="--set", key=key)
        line = self.line_of(*self.keys) if self.line_of else None
        return InputError(message, file=self.file, line=line, key=key or None)

    def locate(self, error: InputError) -> InputError:
        """Give this place to an error that names no file of its own."""
        if error.file is not None:
            return error
        if error.key and error.key not in self.keys:
            return (self / error.key).error(error.message)
        return self.error(error.message)

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Locate any `InputError` that is raised inside."""
        try:
            yield
        except InputError as error:
            raise self.locate(error) from None


def keys_under_steps(keys: tuple[Key, ...]) -> tuple[Key, ...]:
    """Where a study of several steps has what starts with the key `step.name`, or with `step.` alone."""
    if not keys:
        return ("steps",)
    step, _, name = str(keys[0]).partition(".")
    return ("steps", step, "parameters", *filter(None, [name]), *keys[1:])
