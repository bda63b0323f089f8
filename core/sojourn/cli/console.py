"""What all commands share: results go to standard output, and all else to standard error."""

import logging
import shutil
import sys
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sojourn.errors import SojournWarning
from sojourn.text import printable

if TYPE_CHECKING:
    from sojourn.plugin.registry import Registry

SYSTEM_ERROR, BAD_INPUT, FAILED_POINTS, INTERRUPTED = 1, 2, 3, 130
_WIDEST = 110


def _model_names() -> list[str]:
    return sorted(registry([]).models)


MODEL_ARGUMENT = typer.Argument(help="A model's name.", autocompletion=_model_names, show_default=False)
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
PluginFiles = Annotated[
    list[Path] | None, typer.Option("--plugin", metavar="FILE", help="A local plugin file. Its code is run.")
]


def registry(files: list[Path] | None) -> "Registry":
    from sojourn.plugin.local import LocalPlugin
    from sojourn.plugin.registry import installed

    return installed().with_files({path.resolve(): LocalPlugin.read(path) for path in files or ()})


def print_problem(text: str, kind: str = "error") -> None:
    print(f"{kind}: " + "\n".join(map(printable, text.split("\n"))), file=sys.stderr)


def print_paragraph(paragraph: str) -> None:
    """Print a paragraph, wrapped if a person is reading it."""
    width = min(shutil.get_terminal_size().columns, _WIDEST)
    text = printable(paragraph)
    print(
        textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)
        if sys.stdout.isatty()
        else text
    )


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show Sojourn's warnings and log as plain lines, each once."""
    show_others, said = warnings.showwarning, set()

    def show(message: Any, category: type[Warning], *more: Any, **keywords: Any) -> None:
        if not issubclass(category, SojournWarning):
            show_others(message, category, *more, **keywords)
        elif str(message) not in said:
            said.add(str(message))
            print_problem(str(message), "warning")

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            # Looked up each time, since a progress bar puts its own stream there.
            print(record.getMessage(), file=sys.stderr)

    logger, handler = logging.getLogger("sojourn"), Handler()
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            yield
    finally:
        logger.removeHandler(handler)
