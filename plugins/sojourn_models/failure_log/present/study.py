"""A study of repair slots and spares, with the rates of a fit."""

import math

from sojourn_models.failure_log.estimate.backtest import PROBABILITIES
from sojourn_models.failure_log.estimate.record import FitRecord
from sojourn_models.failure_log.present.summary import printable

# Repair slots to try, as multiples of the mean number of machines down.
_HEADROOM = (1.25, 1.5, 2, 3, 5)


def study_text(fit: FitRecord) -> str:
    mean_down = fit.machines * fit.mttr / (fit.mttr + fit.mtbf)
    devices = sorted(
        {min(math.ceil(mean_down * factor), fit.machines) for factor in _HEADROOM} | {fit.machines}
    )

    def line(name: str, unit: str = "") -> str:
        low, high = fit.intervals[name]
        return f"{name}: {getattr(fit, name):.8g}{unit}".ljust(36) + f"# 95% interval {low:.3g} to {high:.3g}"

    return f"""\
# How many repair slots and spares does this fleet need?
# Fitted to {fit.outages} outages in {printable(fit.log)}, {fit.window["since"]} to {fit.window["until"]}.
model: repair_modes
time_unit: {fit.time_unit}
parameters:
  machines: {fit.machines}
  {line("failure_rate", f" / {fit.time_unit}")}
  {line("burst")}
  # Logged outages include waiting. With as many devices as machines, this mttr gives the log's own
  # downtime. To size the repair slots, replace it with the time that a repair holds a slot.
  {line("mttr", f" {fit.time_unit}")}
  # The exact solver takes repairs as exponential. The log's repair_cv is {fit.repair_cv:.3g}.
  devices: {devices}
  probability: {sorted({fit.probability, *PROBABILITIES})}
outputs: [availability, mean_downtime, spares]
"""
