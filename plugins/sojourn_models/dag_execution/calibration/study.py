"""A study of how many processors pay, for the largest of the recorded runs."""

from pathlib import Path

import numpy as np

from sojourn import InputError
from sojourn_models.dag_execution.calibration.summary import headline, parameter_rows
from sojourn_models.dag_execution.calibration.validation import Calibration
from sojourn_models.dag_execution.overheads import FAR
from sojourn_models.writing import path_from, yaml_value

# Simulated tasks for each number of processors.
_WORK = 1_000_000
_MARGIN = 0.05


def study_text(calibration: Calibration, folder: Path) -> str:
    """The study goes into `folder`."""
    run, ranges = calibration.runs[-1], calibration.calibrated_on
    if not (run.path.is_file() or run.path.is_dir()):
        raise InputError("a study cannot read a pipe a second time; save the run to a file", file=run.path)
    settings = [
        f"{name}: {value} ".ljust(32) + f"# {why}" for name, value, why in parameter_rows(calibration)[1:]
    ]
    least, most = ranges["processors"]
    counts = _processor_counts(least, most, run.processors)
    shortest = min(calibration.fit.predict(run, processors=count) for count in counts)
    indented = "\n  ".join(settings)
    return f"""\
# How many processors pay?
# {headline(calibration)}
model: dag_execution
time_unit: s
parameters:
  graph: {{file: {yaml_value(path_from(folder, run.path.resolve()))}}}
  processors: {counts}
  {indented}
  runs: {min(max(_WORK // len(run.graph), 100), 10_000)}
  # The study warns of processors or tasks over {FAR} times outside these.
  calibrated_on: {{{", ".join(f"{name}: {value}" for name, value in ranges.items())}}}
outputs: [mean_time, speedup, utilization]
# The fewest processors that come within {_MARGIN:.0%} of the shortest of those times, {_plain(shortest)} s.
# If you have a deadline, or change the graph, put your own limit here.
optimize:
  minimize: processors
  over: [processors]
  subject_to: [mean_time <= {_plain((1 + _MARGIN) * shortest)} s]
"""


def _plain(seconds: float) -> str:
    """Four digits, with no exponent."""
    return np.format_float_positional(seconds, precision=4, fractional=False, trim="-")


def _processor_counts(least: int, most: int, recorded: int) -> list[int]:
    """Steps of about a fifth from the recorded number, as far as the study goes without a warning."""
    counts = {round(recorded * 2 ** (step / 4)) for step in range(-80, 81)}
    return sorted(count for count in counts if least / FAR <= count <= most * FAR)
