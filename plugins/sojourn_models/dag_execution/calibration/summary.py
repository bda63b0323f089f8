"""A calibration in sentences and tables, for the terminal and the page."""

import os
import textwrap

from sojourn_models.dag_execution.calibration.validation import Calibration
from sojourn_models.writing import printable

Rows = list[list[str]]

_MEANINGS = {
    "start_overhead": "once, before the first task",
    "task_overhead": "after each task, on its processor",
    "launch_time": "for each task, one at a time",
    "bandwidth": "bytes, through one link",
    "speed": "stands in for processors that the files do not record",
}
_UNITS = {"start_overhead": " s", "task_overhead": " s", "launch_time": " s", "bandwidth": " / s"}


def headline(calibration: Calibration) -> str:
    if calibration.error is None:
        return "Fitted to one run, so none can be left out to measure the error."
    count = len(calibration.runs)
    return f"Fitted to {count:,} runs, the model predicts a run left out to {calibration.error:.1%} (median)."


def baseline(calibration: Calibration) -> str:
    return f"Without calibration it is off by {calibration.uncalibrated_error:.1%}."


def parameter_rows(calibration: Calibration) -> Rows:
    """Each value is as a study takes it."""
    repeats = calibration.repeats
    spread = f"from {repeats:,} runs that repeat a workflow" if repeats else "fixed: no run repeats another"
    return [["parameter", "value", "meaning"]] + [
        [name, f"{value:.12g}{_UNITS.get(name, '')}", _MEANINGS.get(name, spread)]
        for name, value in calibration.fit.parameters().items()
    ]


def run_names(calibration: Calibration) -> list[str]:
    """The paths, without the folder that they share."""
    paths = [run.path.absolute() for run in calibration.runs]
    shared = os.path.commonpath([path.parent for path in paths])
    return [printable(os.path.relpath(path, shared)) for path in paths]


def run_rows(calibration: Calibration) -> Rows:
    rows = [["run", "tasks", "processors", "recorded", "uncalibrated", "fitted", "left out", "error"]]
    for place, (run, name) in enumerate(zip(calibration.runs, run_names(calibration), strict=True)):
        times = [run.time, run.uncalibrated_time, calibration.fitted[place]]
        rows.append([name, f"{len(run.graph):,}", f"{run.processors:,}", *map(_seconds, times)])
        if calibration.left_out:
            left_out = calibration.left_out[place]
            rows[-1] += [_seconds(left_out), f"{left_out / run.time - 1:+z.0%}"]
    return [row[: len(rows[-1])] for row in rows]


def text(calibration: Calibration) -> str:
    parts = [
        f"{headline(calibration)}\n{baseline(calibration)}",
        _table(parameter_rows(calibration), text_columns=3),
        _table(run_rows(calibration), text_columns=1),
        *(textwrap.fill(f"Warning: {warning}", 100) for warning in calibration.warnings()),
    ]
    return "\n\n".join(parts)


def _seconds(time: float) -> str:
    return f"{time:,.0f} s" if time >= 100 else f"{time:.3g} s"


def _table(rows: Rows, text_columns: int) -> str:
    """The first columns are text, and the rest numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        (cell.ljust(widths[i]) if i < text_columns else cell.rjust(widths[i]) for i, cell in enumerate(row))
        for row in rows
    )
    return "\n".join("  ".join(cells).rstrip() for cells in lines)
