"""The command `sojourn report`."""

from pathlib import Path
from typing import Annotated

import typer

from sojourn.cli.console import AsJson, print_paragraph
from sojourn.text import json_text

ResultFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A result's folder.", show_default=False)]


def report(folder: ResultFolder, as_json: AsJson = False) -> None:
    """Write DIR/report.html, a page that needs no network."""
    from sojourn.result import load_result

    page = load_result(folder).report()
    if as_json:
        print(json_text({"report": str(page)}))
    else:
        print_paragraph(f"The report is {page}")
