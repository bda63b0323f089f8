"""The command `sojourn serve`."""

from pathlib import Path
from typing import Annotated

import typer


def serve(
    study: Annotated[Path | None, typer.Argument(help="A study to open.", show_default=False)] = None,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="Any free port by default.", show_default=False)
    ] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Explore a question on a local page: drop in a log or a workflow, and move sliders."""
    from sojourn.serve.web import server

    server.serve(study, port, open_browser=not no_browser)
