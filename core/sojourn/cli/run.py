"""The command `sojourn run`."""

import shutil
import sys
from itertools import count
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
from sojourn.errors import InputError
from sojourn.paths import user_path
from sojourn.text import json_text

if TYPE_CHECKING:
    from sojourn.result import Result

_MAX_JSON_POINTS = 10_000
_MAX_OUTPUTS_SHOWN = 7
# Where the output is no terminal.
_WIDTH = 100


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
    keep_both: Annotated[
        bool,
        typer.Option("--keep-both", help="If DIR holds another study, use DIR-2, DIR-3 and so on."),
    ] = False,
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
    from sojourn.store.opening import OtherStudyError
    from sojourn.study.reading.source import StudySource

    source = StudySource.of(study, encoding).with_values(assignments(values or []).items())
    out = user_path(out) if out else Path("results") / study.stem
    first = out
    try:
        for suffix in count(2):
            try:
                with shown_progress(log=True) as progress:
                    result = run_study(
                        source,
                        out,
                        cluster,
                        overwrite=overwrite,
                        retry_failed=retry_failed,
                        progress=progress,
                    )
                break
            except OtherStudyError as error:
                if not keep_both:
                    raise InputError(
                        f"{error.message}. Or add --keep-both, which picks a new folder"
                    ) from None
                print_problem(f"{out} holds the result of another study, which is kept", "note")
                out = Path(f"{first if first.name.strip('.') else first.resolve()}-{suffix}")
        page = result.report()
    except (KeyboardInterrupt, SystemExit) as stop:
        print(f"Stopped. {_how_to_resume(out, overwrite)}", file=sys.stderr)
        code = (stop.code or SYSTEM_ERROR) if isinstance(stop, SystemExit) else INTERRUPTED
        raise SystemExit(code) from None
    except OSError as error:
        print_problem(f"{error}. {_how_to_resume(out, overwrite)}")
        raise typer.Exit(SYSTEM_ERROR) from None
    if as_json:
        print(json_text(_json_summary(result, page)))
    else:
        _print_answer(result, page)
    if result.any_failed:
        raise typer.Exit(FAILED_POINTS)


def _how_to_resume(out: Path, overwrite: bool) -> str:
    text = f"What is finished is kept in {out}. To resume, run the same command again"
    return f"{text} without --overwrite." if overwrite else f"{text}."


def _print_answer(result: "Result", page: Path) -> None:
    from sojourn.report.answer import answer
    from sojourn.report.table import SHORT_TABLE_ROWS, main_table
    from sojourn.report.terminal import objective_plot
    from sojourn.report.variables import output_names
    from sojourn.report.wording import with_labels

    result = with_labels(result)
    if question := result.provenance.question:
        print_paragraph(question)
        print()
    if drawing := objective_plot(result, shutil.get_terminal_size().columns):
        print(drawing, end="\n\n")
    table, search = main_table(result), result.search_summary
    if search:
        table.join_range_columns(search)
    hidden = [name for name in output_names(result.grid)[_MAX_OUTPUTS_SHOWN:] if name in table.columns]
    for name in hidden:
        del table.columns[name]
    if table.total <= SHORT_TABLE_ROWS:
        table.drop_zero_errors()
    keys = (result.grid if result.best is None else result.best)["status"].ndim
    keys += len(search.variables) if search else 0
    computed, width = table.computed(search), shutil.get_terminal_size((_WIDTH, 24)).columns
    if search and all(table.columns.get("proven", [False])):
        # The answer says so too.
        table.drop_if_alone("proven", computed, width, keys)
    print(table.text(computed, width, keys))
    if hidden:
        print_paragraph(f"(also stored: {', '.join(hidden)})")
    print()
    for paragraph in answer(result):
        print_paragraph(paragraph)
    print()
    print_paragraph(f"Stored in {result.path}; the report is {page}")


def _json_summary(result: "Result", page: Path) -> dict[str, Any]:
    from sojourn.report.table import ResultTable, derived_names, main_table
    from sojourn.report.variables import output_names

    grid, best, status = result.grid, result.best, result.grid["status"]
    provenance, failures = result.provenance, result.failures
    summary: dict[str, Any] = {
        "name": provenance.name,
        "model": provenance.model,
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
    if status.size <= _MAX_JSON_POINTS:
        names = [*derived_names(result, grid), *output_names(grid), "status"]
        summary["grid"] = ResultTable.from_dataset(grid, status.dims, names).records()
    if best is not None:
        names = [*derived_names(result, best), *(str(name) for name in best.data_vars if name != "reason")]
        summary["best"] = ResultTable.from_dataset(best, best["status"].dims, names).records()
        if result.front is not None:
            summary["front"] = ResultTable.from_frame(result.front, best).records()
    return summary
