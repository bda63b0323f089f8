"""The command line. Each command imports what it needs when it runs, so that `--help` is quick."""

import gc
import io
import os
import sys
from typing import Annotated

import typer

from sojourn.cli import cluster, evaluate, export, models, new, report, run, serve
from sojourn.cli.console import BAD_INPUT, SYSTEM_ERROR, plain_log, plain_warnings, print_problem
from sojourn.errors import InputError
from sojourn.plugin.registry import installed
from sojourn.version import __version__

# A process that a signal ends exits with this plus the signal's number.
_SIGNAL_EXIT_BASE = 128


def start() -> None:
    """The entry point of `sojourn`. Unlike `main`, it may tune its process."""
    # Imports make many long-lived objects, which the garbage collector would scan in vain, now and at exit.
    gc.set_threshold(200_000)
    # A user's names may have letters that the terminal's encoding lacks.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        main()
    finally:
        gc.freeze()


def main() -> None:
    """Run the command in `sys.argv`, and turn errors into messages and exit codes."""
    with plain_warnings(), plain_log():
        try:
            application()(prog_name="sojourn")
        except InputError as error:
            print_problem(str(error))
            sys.exit(BAD_INPUT)
        except OSError as error:
            print_problem(str(error))
            sys.exit(SYSTEM_ERROR)
        except SystemExit as system_exit:
            if isinstance(system_exit.code, int) and system_exit.code > _SIGNAL_EXIT_BASE:
                # The run has cleaned up. A normal exit would wait for threads that are inside a kernel.
                sys.stdout.flush()
                os._exit(system_exit.code)
            raise


def application() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_options)
    app.command()(run.run)
    app.command("eval")(evaluate.evaluate)
    for command in (models.models, new.new, report.report, export.export, serve.serve):
        app.command()(command)
    app.add_typer(cluster.app, name="cluster")
    taken = {"run", "eval", "models", "new", "report", "export", "serve", "cluster"}
    for added in installed().commands:
        if added.__name__ in taken:
            print_problem(
                f"a plugin's command {added.__name__!r} is left out, since that name is taken", "warning"
            )
        else:
            app.command()(added)
            taken.add(added.__name__)
    return app


def _show_version(asked: bool) -> None:
    if asked:
        print(f"sojourn {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Exact answers to sizing questions about unreliable computer systems.

    Exit codes: 0 done, 2 bad input, 3 done with failed points.
    """
