"""The command `sojourn calibrate`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from sojourn import InputError
from sojourn_models.writing import check_targets, print_text, user_path, write_file


def calibrate(
    runs: Annotated[
        list[Path],
        typer.Argument(
            metavar="RUN...", help="WfFormat files, dbt runs or Ninja builds, or folders of them."
        ),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    study: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write a study of how many processors pay.", show_default=False),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="Plot predicted against recorded time.", show_default=False),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace those files.")] = False,
) -> None:
    """Fit a task graph's overheads to recorded runs, and test them on runs left out."""
    from sojourn_models.dag_execution.calibration import summary, validation
    from sojourn_models.dag_execution.calibration.runs import read_runs
    from sojourn_models.dag_execution.calibration.study import study_text

    study, plot = (path and user_path(path) for path in (study, plot))
    targets = [path for path in (study, plot) if path]
    check_targets(targets, plot, force)
    recorded = read_runs([user_path(path) for path in runs])
    if len({path.resolve() for path in targets} - {run.path.resolve() for run in recorded}) < len(targets):
        raise InputError("the runs, --study and --plot must be different files")
    calibration = validation.calibrate(recorded)
    if study:
        write_file(study, study_text(calibration, study.parent), force)
        typer.echo(f"Wrote {study}", err=True)
    if plot:
        from sojourn_models.dag_execution.calibration.page import page_text

        write_file(plot, page_text(calibration), force)
        typer.echo(f"Wrote {plot}", err=True)
    print_text(
        json.dumps(calibration.to_dict(), indent=2, allow_nan=False) if as_json else summary.text(calibration)
    )
