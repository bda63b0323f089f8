"""`sojourn run`"""

import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sojourn.cli.console import (
    FAILED_POINTS,
    INTERRUPTED,
    SYSTEM_ERROR,
    AsJson,
    print_paragraph,
    print_problem,
)
from sojourn.cli.progress import shown_progress
from sojourn.text import json_text

if TYPE_CHECKING:
    from sojourn.result import Result

_MOST_JSON_POINTS = 10_000
_MOST_OUTPUTS_SHOWN = 7


def run(
    study: Annotated[Path, typer.Argument(help="The study file.", show_default=False)],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to keep the result; results/<study> by default.")
    ] = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="FILE_OR_ADDRESS", help="A cluster file or a scheduler's address.")
    ] = None,
    values: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="Change a parameter, or a key such as optimize.trials."
        ),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the folder's result.")] = False,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Evaluate failed points again.")
    ] = False,
    encoding: Annotated[
        str | None, typer.Option(help="The study file's encoding, if it is in doubt.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run a study, or resume it, and print its answer."""
    from sojourn.cli.values import assignments
    from sojourn.running import run_study
    from sojourn.study.reading.source import StudySource

    source = StudySource.of(study, encoding).with_values(assignments(values or []).items())
    out = out or Path("results") / study.stem
    resume = f"What is finished is kept in {out}. To resume, run the same command again"
    resume += " without --overwrite." if overwrite else "."
    try:
        with shown_progress(log=True) as progress:
            result = run_study(
                source, out, cluster, overwrite=overwrite, retry_failed=retry_failed, progress=progress
            )
        page = result.report()
    except (KeyboardInterrupt, SystemExit) as stop:
        print(f"Stopped. {resume}", file=sys.stderr)
        raise SystemExit(
            (stop.code or SYSTEM_ERROR) if isinstance(stop, SystemExit) else INTERRUPTED
        ) from None
    except OSError as error:
        print_problem(f"{error}. {resume}")
        raise typer.Exit(SYSTEM_ERROR) from None
    if as_json:
        print(json_text(_summary(result, page)))
    else:
        _print(result, page)
    if result._failed:
        raise typer.Exit(FAILED_POINTS)


def _print(result: "Result", page: Path) -> None:
    from sojourn.report.answer import answer
    from sojourn.report.table import main_table, output_names
    from sojourn.report.terminal import curve

    if question := result.grid.attrs["question"]:
        print_paragraph(question)
        print()
    if drawing := curve(result, shutil.get_terminal_size().columns):
        print(drawing, end="\n\n")
    table = main_table(result)
    hidden = [
        name for name in output_names(result.grid)[_MOST_OUTPUTS_SHOWN:] if table.columns.pop(name, None)
    ]
    print(table.text())
    if hidden:
        print_paragraph(f"(also stored: {', '.join(hidden)})")
    print()
    for paragraph in answer(result):
        print_paragraph(paragraph)
    print()
    print_paragraph(f"Stored in {result.path}; the report is {page}")


def _summary(result: "Result", page: Path) -> dict[str, Any]:
    from sojourn.report.table import main_table, of_dataset, of_frame, output_names

    grid, best, status = result.grid, result.best, result.grid["status"]
    failures = result.failures
    summary: dict[str, Any] = {
        "name": grid.attrs["name"],
        "model": grid.attrs["model"],
        "out": str(result.path),
        "report": str(page),
        "answer": result.answer,
        "sizes": dict(status.sizes),
        "done": status.size - sum(failures.values()),
        "failed": sum(failures.values()),
        "failures": failures,
        "notes": result.notes,
        "units": main_table(result).units,
        "grid": None,
        "best": None,
        "front": None,
    }
    if status.size <= _MOST_JSON_POINTS:
        summary["grid"] = of_dataset(grid, status.dims, [*output_names(grid), "status"], None).records()
    if best is not None:
        names = [name for name in best.data_vars if name != "reason"]
        summary["best"] = of_dataset(best, best["status"].dims, names, None).records()
        summary["front"] = None if result.front is None else of_frame(result.front, best, None).records()
    return summary
