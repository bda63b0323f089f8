"""A file format, as a plugin declares it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sojourn.files import InputFile


@dataclass(frozen=True)
class Reader:
    r"""One file format for a kind of input. The hook ``sojourn_readers`` offers it.

    Parameters
    ----------
    kind : str
        The kind of input: ``"graph"`` or ``"log"``, or one that your own model asks `readers` for.
    name : str
        The format's name, for messages.
    recognizes : callable
        Takes an `InputFile`, and tells whether it is in this format. It should be quick. The path
        may be that of a folder.
    read : callable
        Takes that `InputFile`, and returns its content in the form that the kind prescribes.

    Examples
    --------
    >>> from pathlib import Path
    >>> import sojourn
    >>> def read_pipeline(file):
    ...     steps = [line.split() for line in file.text().splitlines()]
    ...     return {"tasks": [{"id": name, "duration": time, "after": after} for name, time, *after in steps]}
    >>> reader = sojourn.Reader("graph", "pipeline", lambda file: file.path.suffix == ".pipe", read_pipeline)
    >>> _ = Path("build.pipe").write_text("compile 2h\nlink 1h compile")
    >>> reader.read(sojourn.InputFile("build.pipe"))["tasks"][1]
    {'id': 'link', 'duration': '1h', 'after': ['compile']}
    """

    kind: str
    name: str
    recognizes: Callable[["InputFile"], bool]
    read: Callable[..., Any]
