"""The one meaning of a path that a user gives: a file or a folder of this machine.

A leading `~` is the home folder, as in a shell. No other character is special, so `a::b` and
`s3://c` are plain names.

Every path in a study, and every one that a file refers to, passes through `user_path`. So this is also
where a study that came from a web page is kept from the machine's other files.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from sojourn.errors import InputError


class PathPolicy:
    """Decides which files a study may read and run. This one allows all."""

    def admit(self, path: Path) -> Path:
        """The path to open for one that was asked for, or an `InputError`."""
        return path

    def admit_plugin(self, path: Path) -> None:
        """Raise `InputError` if this file's code must not run."""


@dataclass
class _InForce:
    # Not a context variable, since it must also hold in the threads that a model runs in.
    policy: PathPolicy


_in_force = _InForce(PathPolicy())


@contextmanager
def applying(policy: PathPolicy) -> Iterator[None]:
    """Apply a policy to the whole process."""
    before, _in_force.policy = _in_force.policy, policy
    try:
        yield
    finally:
        _in_force.policy = before


def user_path(path: str | PathLike[str], start: Path = Path()) -> Path:
    """The path with `~` expanded. A relative one is taken from `start`, and can be given again."""
    text = os.fsdecode(path)
    if "\0" in text:
        raise InputError(f"{text!r} is not a path")
    # Unlike pathlib, this leaves `./~` and the `~name` of no user as they are.
    found = start / os.path.expanduser(text)  # noqa: PTH111
    return _in_force.policy.admit(found.absolute() if str(found).startswith("~") else found)


def admit_plugin(path: Path) -> None:
    _in_force.policy.admit_plugin(path)
