"""Calibrate on each application's recorded runs, and print the table of docs/calibration.md.

    python scripts/calibration_errors.py FOLDER

FOLDER has a folder of WfFormat files for each application. Every prediction is made by `dag_execution`
itself, from the parameters that `sojourn calibrate` prints.
"""

import statistics
import sys
import time
import warnings
from collections.abc import Sequence
from pathlib import Path

import sojourn
from sojourn_models.dag_execution.calibration.fitting import fit_runs
from sojourn_models.dag_execution.calibration.runs import Run, read_runs
from sojourn_models.dag_execution.calibration.validation import calibrate

HEADER = (
    "application",
    "runs",
    "without calibration",
    "left out",
    "every other run",
    "larger half",
    "CPU time",
)


def errors_on(tested: Sequence[Run], fitted: Sequence[Run]) -> list[float]:
    settings = {"time_unit": "s", "runs": 500, "outputs": ["mean_time"], **fit_runs(fitted).parameters()}
    found = (
        sojourn.evaluate("dag_execution", graph=run.path, processors=run.processors, **settings)
        for run in tested
    )
    return [abs(each.mean_time.item() / run.time - 1) for each, run in zip(found, tested, strict=True)]


def columns(folder: Path) -> tuple[list[list[float]], float]:
    """Each run's error in each way, and the seconds that reading and calibrating took."""
    began = time.process_time()
    by_name = read_runs([folder])
    calibration = calibrate(by_name)
    took = time.process_time() - began
    by_size, half = calibration.runs, len(by_name) // 2
    return [
        [abs(run.uncalibrated_time / run.time - 1) for run in by_size],
        [abs(each / run.time - 1) for each, run in zip(calibration.left_out or (), by_size, strict=True)],
        errors_on(by_name[1::2], by_name[::2]) + errors_on(by_name[::2], by_name[1::2]),
        errors_on(by_size[half:], by_size[:half]),
    ], took


def print_row(name: str, errors: list[list[float]], took: str) -> None:
    medians = " | ".join(f"{statistics.median(column):.0%}" for column in errors)
    print(f"| {name} | {len(errors[0])} | {medians} | {took} |", flush=True)


def main(data: Path) -> None:
    warnings.simplefilter("ignore", sojourn.SojournWarning)
    folders = sorted(path for path in data.iterdir() if path.is_dir())
    fit_runs(read_runs(folders[:1])[:1])  # Loads the kernel, outside the timing.
    print(f"| {' | '.join(HEADER)} |\n|{'---|' * len(HEADER)}")
    pooled: list[list[float]] = [[], [], [], []]
    for folder in folders:
        errors, took = columns(folder)
        print_row(folder.name, errors, f"{took:.1f} s")
        pooled = [earlier + column for earlier, column in zip(pooled, errors, strict=True)]
    print_row("all runs", pooled, "")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__))
