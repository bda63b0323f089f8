"""A fit with the evidence for it: its error on runs left out, and what the runs cannot show."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn_models.dag_execution.calibration.fitting import (
    FittedParameters,
    fit_runs,
    outrun_their_processors,
    repeated_workflows,
)
from sojourn_models.dag_execution.calibration.runs import Run
from sojourn_models.dag_execution.overheads import Overheads

_MAX_FOLDS, _MIN_FOLDS = 25, 3
# Folds times the tasks of all runs.
_MAX_WORK = 500_000
# An overhead is told apart if this much of its effect on the runs is unlike any mix of the others'.
_MIN_INDEPENDENCE = 0.1
_POOR_ERROR, _NEGLIGIBLE_ERROR = 0.25, 0.02


@dataclass(frozen=True)
class Calibration:
    """`fitted` and `left_out` are each run's predicted time, by the fit to all runs and by one without it."""

    runs: Sequence[Run]
    fit: FittedParameters
    fitted: Sequence[float]
    left_out: Sequence[float] | None

    @property
    def error(self) -> float | None:
        return median_error(self.runs, self.left_out) if self.left_out else None

    @property
    def uncalibrated_error(self) -> float:
        return median_error(self.runs, [run.uncalibrated_time for run in self.runs])

    @property
    def repeats(self) -> int:
        """The runs that `task_cv` is estimated from."""
        return sum(map(len, repeated_workflows(self.runs)))

    @property
    def calibrated_on(self) -> dict[str, Any]:
        processors, tasks = [run.processors for run in self.runs], [len(run.graph) for run in self.runs]
        ranges = {"processors": [min(processors), max(processors)], "tasks": [min(tasks), max(tasks)]}
        return ranges | ({"speed": self.fit.speed} if self.fit.speed != 1 else {})

    def warnings(self) -> Iterator[str]:
        count, exposures = len(self.runs), _relative_exposures(self.runs)
        if count <= len(exposures):
            yield (
                f"Too few runs to tell the {len(exposures)} overheads apart: {count}, where it takes "
                f"{len(exposures) + 1} or more. Other values would fit as well, so trust them only for runs "
                "like these."
            )
        elif confounded := _confounded(exposures):
            yield (
                f"The runs are too alike to tell these overheads apart: {', '.join(confounded)}. Other "
                "values would fit as well. Add runs of other sizes, and on other numbers of processors."
            )
        if len({run.processors for run in self.runs}) == 1:
            yield (
                f"No run had other than {self.runs[0].processors:,} processors, so nothing checks what "
                "the model says of other numbers."
            )
        if outrun_their_processors(self.runs):
            yield (
                "Some runs ended sooner than their tasks could on the recorded processors, so more tasks "
                "ran at once than the files say. No overhead explains that, so speed is fitted too."
            )
        if self.error is not None and self.error > _POOR_ERROR:
            yield (
                f"Runs left out are predicted poorly, with a median error of {self.error:.0%}. Calibrate "
                "on more runs, all of one application on one system."
            )
        elif self.error is not None and self.error > self.uncalibrated_error + _NEGLIGIBLE_ERROR:
            yield "Runs left out are predicted better without these overheads. Are the runs of one kind?"

    def to_dict(self) -> dict[str, Any]:
        rows = [
            {
                "file": str(run.path),
                "tasks": len(run.graph),
                "processors": run.processors,
                "recorded": run.time,
                "uncalibrated": run.uncalibrated_time,
                "fitted": self.fitted[place],
                "left_out": self.left_out[place] if self.left_out else None,
            }
            for place, run in enumerate(self.runs)
        ]
        return {
            "time_unit": "s",
            "parameters": self.fit.parameters(),
            "error": self.error,
            "uncalibrated_error": self.uncalibrated_error,
            "repeats": self.repeats,
            "calibrated_on": self.calibrated_on,
            "runs": rows,
            "warnings": list(self.warnings()),
        }


def calibrate(runs: Sequence[Run]) -> Calibration:
    """Fit all runs, and cross-validate. Many or large runs are left out in groups."""
    runs = sorted(runs, key=lambda run: (len(run.graph), run.processors, run.time))
    fit, left_out = fit_runs(runs), None
    if len(runs) > 1:
        affordable = max(_MAX_WORK // sum(len(run.graph) for run in runs), _MIN_FOLDS)
        folds = min(len(runs), _MAX_FOLDS, affordable)
        fits = [fit_runs([run for i, run in enumerate(runs) if i % folds != fold]) for fold in range(folds)]
        left_out = [fits[i % folds].predict(run) for i, run in enumerate(runs)]
    return Calibration(runs, fit, [fit.predict(run) for run in runs], left_out)


def median_error(runs: Sequence[Run], predicted: Sequence[float]) -> float:
    return float(np.median([abs(time / run.time - 1) for run, time in zip(runs, predicted, strict=True)]))


def _relative_exposures(runs: Sequence[Run]) -> dict[str, Any]:
    """For each overhead that bears on some run, its effect on each, as a unit vector."""
    columns = np.array([run.exposures / run.time for run in runs]).T
    named = zip(Overheads._fields, columns, strict=True)
    return {name: column / np.linalg.norm(column) for name, column in named if column.any()}


def _confounded(exposures: dict[str, Any]) -> list[str]:
    """The overheads with a variance inflation factor over 100."""
    confounded = []
    for name, column in exposures.items():
        others = np.column_stack([other for key, other in exposures.items() if key != name])
        mix = np.linalg.lstsq(others, column, rcond=None)[0]
        if np.linalg.norm(column - others @ mix) < _MIN_INDEPENDENCE:
            confounded.append(name)
    return confounded
