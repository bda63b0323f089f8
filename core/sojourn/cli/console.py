"""What all commands share: results go to standard output, and all else to standard error."""

import logging
import shutil
import sys
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from sojourn.errors import SojournWarning
from sojourn.paths import user_path
from sojourn.plugin.local import LocalPlugin
from sojourn.plugin.registry import Registry, installed
from sojourn.text import printable

SYSTEM_ERROR, BAD_INPUT, FAILED_POINTS, INTERRUPTED = 1, 2, 3, 130
_MAX_WIDTH = 110


def _model_names() -> list[str]:
    return sorted(installed().models)


MODEL_ARGUMENT = typer.Argument(help="A model's name.", autocompletion=_model_names, show_default=False)
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
PluginFiles = Annotated[
    list[Path] | None, typer.Option("--plugin", metavar="FILE", help="A local plugin file. Its code is run.")
]


def registry(files: list[Path] | None) -> Registry:
    """The installed plugins, and those of ``--plugin``."""
    return installed().with_files(
        {path.resolve(): LocalPlugin.read(path) for path in map(user_path, files or ())}
    )


def print_problem(text: str, kind: str = "error") -> None:
    """Print an error or a warning on standard error."""
    lines = map(printable, text.split("\n"))
    print(f"{kind}: " + "\n".join(lines), file=sys.stderr)


def print_paragraph(paragraph: str) -> None:
    """Print a paragraph, wrapped if it goes to a terminal."""
    text = printable(paragraph)
    if sys.stdout.isatty():
        width = min(shutil.get_terminal_size().columns, _MAX_WIDTH)
        text = textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)
    print(text)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each `SojournWarning` once, as a plain line. Other warnings keep Python's format."""
    show_others = warnings.showwarning
    shown: set[str] = set()

    def show(message: Any, category: type[Warning], *args: Any, **kwargs: Any) -> None:
        if not issubclass(category, SojournWarning):
            show_others(message, category, *args, **kwargs)
        elif str(message) not in shown:
            shown.add(str(message))
            print_problem(str(message), "warning")

    # `showwarning` is the hook that Python documents for this, and `catch_warnings` restores it.
    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


@contextmanager
def plain_log() -> Iterator[None]:
    """Show Sojourn's log on standard error."""
    logger, handler = logging.getLogger("sojourn"), _StderrHandler()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


class _StderrHandler(logging.Handler):
    """Unlike `StreamHandler`, it looks the stream up each time, since a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr)
