"""A study of how many processors pay, for the largest of the recorded runs."""

from pathlib import Path

from sojourn import InputError
from sojourn_models.dag_execution.calibration.summary import headline, parameter_rows
from sojourn_models.dag_execution.calibration.validation import Calibration
from sojourn_models.dag_execution.overheads import FAR
from sojourn_models.writing import path_from, yaml_value

# Simulated tasks for each number of processors.
_WORK = 2_000_000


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
# For the fewest processors that meet a deadline, move processors from above to here:
# optimize:
#   minimize: processors
#   over: {{processors: {{from: {counts[0]}, to: {counts[-1]}}}}}
#   subject_to: [mean_time <= {1.1 * calibration.fitted[-1]:.4g}]
"""


def _processor_counts(least: int, most: int, recorded: int) -> list[int]:
    """Steps of about √2 from the recorded number, as far as the study goes without a warning."""
    counts = {round(recorded * 2 ** (step / 2)) for step in range(-40, 41)}
    return sorted(count for count in counts if least / FAR <= count <= most * FAR)
