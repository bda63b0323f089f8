"""The command `sojourn export`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sojourn.cli.console import AsJson, print_paragraph, print_problem
from sojourn.cli.report import ResultFolder
from sojourn.paths import user_path
from sojourn.text import json_text


class Part(StrEnum):
    GRID = "grid"
    BEST = "best"
    TRIALS = "trials"
    FRONT = "front"
    SENSITIVITY = "sensitivity"
    SOBOL = "sobol"


def export(
    folder: ResultFolder,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Ends in .csv, .nc or .parquet.", show_default=False)
    ],
    part: Annotated[Part, typer.Option(help="The part of the result to write.")] = Part.GRID,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace FILE even if it is no earlier export of DIR.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Write a result as CSV, NetCDF or Parquet."""
    from sojourn.report.export.parts import export_part
    from sojourn.result import load_result

    result, file = load_result(folder), user_path(file)
    points = export_part(result, part.value, file, overwrite)
    if not result.grid.attrs.get("finished"):
        print_problem("this run has not finished: its pending points have status 0 and no values", "warning")
    if as_json:
        print(json_text({"file": str(file), "part": part.value, "points": points}))
    else:
        print_paragraph(f"Wrote {points:,} {'point' if points == 1 else 'points'} to {file}")
