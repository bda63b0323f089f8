"""The one meaning of a path that a user gives: a file or a folder of this machine.

A leading `~` is the home folder, as in a shell. No other character is special, so `a::b` and
`s3://c` are plain names.
"""

import os
from os import PathLike
from pathlib import Path

from sojourn.errors import InputError


def user_path(path: str | PathLike[str], start: Path = Path()) -> Path:
    """The path with `~` expanded. A relative one is taken from `start`, and can be given again."""
    text = os.fsdecode(path)
    if "\0" in text:
        raise InputError(f"{text!r} is not a path")
    # Unlike pathlib, this leaves `./~` and the `~name` of no user as they are.
    found = start / os.path.expanduser(text)  # noqa: PTH111
    return found.absolute() if str(found).startswith("~") else found
