"""What the commands `fit` and `calibrate` share to write studies, pages and text."""

import numbers
import os
import sys
from collections.abc import Collection, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from sojourn import InputError, InputFile


def user_path(path: str | PathLike[str]) -> Path:
    """A path as Sojourn reads every other, with `~` for the home folder."""
    return InputFile(path).path


def check_target(path: Path, force: bool) -> None:
    """Refuse to write over a folder, or over a file without `force`."""
    if path.is_dir():
        raise InputError("this is a folder; name a file to write", file=path)
    if path.exists() and not force:
        raise InputError("this file exists; choose another name, or replace it with --force", file=path)


def write_file(path: Path, text: str, force: bool) -> None:
    try:
        check_target(path, force)
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("w" if force else "x", encoding="utf-8", errors="backslashreplace") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"cannot write the file: {error.strerror}", file=path) from None


def check_targets(targets: Collection[Path], plot: Path | None, force: bool) -> None:
    """Refuse the files to write, among them `plot`, before any work is done."""
    if plot and plot.suffix.lower() not in (".html", ".htm"):
        raise InputError("the plot is a web page; give a name that ends in .html", key="--plot")
    for path in targets:
        check_target(path, force)


def print_text(text: str) -> None:
    """A terminal that cannot show a file's name must still show the answer."""
    terminal = sys.stdout.encoding or "utf-8"
    print(text.encode(terminal, "backslashreplace").decode(terminal))


def printable(text: str) -> str:
    """A user's text on one line, with control codes spelt out."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def path_from(folder: Path, file: Path) -> str:
    """Relative, so that the study and its data can move together, unless they share only the root."""
    folder = folder.resolve()
    if folder.parts[:2] != file.parts[:2]:
        return str(file)
    relative = os.path.relpath(file, folder)
    # A study reads a leading ~ as a home folder.
    return str(file) if relative.startswith("~") else relative


def yaml_value(value: Any) -> str:
    """A value in YAML's flow style. Every text is quoted, so that it stays the text that it was."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{yaml_value(key)}: {yaml_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, Collection) and not isinstance(value, str):
        return "[" + ", ".join(map(yaml_value, value)) + "]"
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return str(value)
    return '"' + printable(str(value).replace("\\", "\\\\").replace('"', '\\"')) + '"'
