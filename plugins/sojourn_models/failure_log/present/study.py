"""Studies on the log of a fit: of repair slots and spares, and of a training job."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sojourn import convert
from sojourn_models.failure_log.estimate.backtest import PROBABILITIES
from sojourn_models.failure_log.estimate.record import FitRecord
from sojourn_models.outputs.young_daly import young_interval
from sojourn_models.writing import path_from, printable, yaml_value

# Repair slots to try, as multiples of the mean number of machines down.
_HEADROOM = (1.25, 1.5, 2, 3, 5)
_CHECKPOINT_MINUTES = 5
# Checkpoint intervals to try, as multiples of Young's.
_INTERVAL_FACTORS = (0.125, 0.25, 0.5, 0.7, 1, 1.4, 2, 4)


def study_text(fit: FitRecord, log: Mapping[str, Any], folder: Path) -> str:
    """`log` is the study's parameter of that name, with `file` resolved. The study goes into `folder`."""
    mean_down = fit.machines * fit.mttr / (fit.mttr + fit.mtbf)
    devices = sorted(
        {min(math.ceil(mean_down * factor), fit.machines) for factor in _HEADROOM} | {fit.machines}
    )
    source = _log_lines(fit, log, folder) or [f"machines: {fit.machines}", *_estimates(fit)]
    indented = "\n  ".join(source)
    return f"""\
# How many repair slots and spares does this fleet need?
# Fitted to {fit.outages} outages in {printable(fit.log)}, {fit.window["since"]} to {fit.window["until"]}.
model: repair_modes
time_unit: {fit.time_unit}
parameters:
  {indented}
  # Logged outages include waiting. With as many devices as machines, this mttr gives the log's own
  # downtime. To size the repair slots, set it to the time that a repair holds a slot.
  # The exact solver takes repairs as exponential. The log's repair_cv is {fit.repair_cv:.3g}.
  devices: {devices}
  probability: {sorted({fit.probability, *PROBABILITIES})}
outputs: [availability, mean_downtime, spares]
"""


def job_study_text(fit: FitRecord, log: Mapping[str, Any], folder: Path) -> str:
    """A job on the logged fleet less its spares, so that each design can be replayed."""
    source = _log_lines(fit, log, folder) or [*_estimates(fit), f"incident_size: {fit.incident_size:.8g}"]
    indented = "\n  ".join(source)
    most_spares = min(2 * fit.spares + 10, fit.machines - 1)
    minute = convert("1 min", "time", fit.time_unit)
    interruptions = fit.machines * fit.failure_rate / fit.incident_size * minute
    young = young_interval(np.array(_CHECKPOINT_MINUTES), np.array(interruptions))
    intervals = ", ".join(f"{float(f'{young * factor:.2g}'):.10g} min" for factor in _INTERVAL_FACTORS)
    return f"""\
# How many of these {fit.machines:,} machines should a training job leave spare, and how often should it save?
# Fitted to {fit.outages} outages in {printable(fit.log)}, {fit.window["since"]} to {fit.window["until"]}.
model: training_job
time_unit: {fit.time_unit}
parameters:
  {indented}
  job_machines: {{expr: {fit.machines} - spares}}
  checkpoint_time: {_CHECKPOINT_MINUTES} min    # ASSUMED: how long a save stops the job
  restart_time: 20 min      # ASSUMED: from an interruption until the job works again
outputs: [fleet_goodput, goodput, share_waiting, young_interval, young_goodput]
optimize:
  maximize: fleet_goodput
  over:
    spares: {{from: 0, to: {most_spares}}}
    checkpoint_interval: [{intervals}]
"""


def _log_lines(fit: FitRecord, log: Mapping[str, Any], folder: Path) -> list[str]:
    """The parameter `log`. There are no lines for a pipe, which cannot be read a second time."""
    if not log["file"].is_file():
        return []
    keys = {**log, "file": path_from(folder, log["file"])}
    return [
        "log:",
        *(f"  {key}: {yaml_value(value)}" for key, value in keys.items()),
        "# The log gives these. A value that you set takes its place.",
        *(f"# {line}" for line in _estimates(fit)),
    ]


def _estimates(fit: FitRecord) -> list[str]:
    lines = []
    for name, unit in (("failure_rate", f" / {fit.time_unit}"), ("burst", ""), ("mttr", f" {fit.time_unit}")):
        low, high = fit.intervals[name]
        setting = f"{name}: {getattr(fit, name):.8g}{unit} "
        lines.append(f"{setting:<36}# 95% interval {low:.3g} to {high:.3g}")
    return lines
