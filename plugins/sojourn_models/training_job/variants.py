"""One design with some of its parameters changed, for figures and for the check against a log."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sojourn import Batch, Model
from sojourn_models.fleet.log.replayable import replay_restrictions
from sojourn_models.numerics.arrays import Floats
from sojourn_models.training_job.declaration import JobLog
from sojourn_models.training_job.job import JobParameters

_SETTINGS = ("solver", "rollback", "log")
_NEEDED = ("job_machines", "failure_rate", "repair_rate", "checkpoint_time", "restart_time")
# A replay that the study did not ask for plays about this many outages, in a fraction of a second.
_OUTAGES_PLAYED = 4e6
_CURVE_RUNS = 1000


class Variants:
    """Evaluates a design of `model`. Changes are arrays of one length. A value is NaN where none exists."""

    def __init__(self, model: Model, design: Batch) -> None:
        self._model, self.design = model, design
        self.job = JobParameters.from_batch(design).at(0)
        self.spares = int(design["spares"][0])
        self.solver: str = design.setting("solver")
        self.is_exact = self.solver in ("auto", "exact") and not self.job.is_elastic
        self.log: JobLog | None = design.setting("log") if "log" in design else None

    @staticmethod
    def is_whole(design: Batch) -> bool:
        """A study of some outputs alone, such as the cost, need not describe a whole job."""
        if not all(name in design for name in _NEEDED):
            return False
        return "checkpoint_interval" in design or not (
            design.setting("rollback") or design["checkpoint_time"][0]
        )

    def why_not_replayable(self) -> str | None:
        """`burst` and `incident_size` are no reason: they are assumptions that a replay puts to the test."""
        assert self.log is not None
        if self.job.machines > self.log.machines:
            return (
                f"The log covers {self.log.machines:,} machines, so no larger fleet was checked against it."
            )
        if any(
            r.violated.any() and r.parameter != "burst" for r in replay_restrictions(self.log, self.design)
        ):
            return "The log cannot be replayed at other rates than its own, so it checks no design at those."
        if self.job.standby_factor != 1:
            return "A log records no idle machines, so it checks no design with a standby_factor."
        return None

    def solved(self, outputs: Sequence[str], **changes: Any) -> dict[str, Floats]:
        """By the study's own solver."""
        return (self.replayed if self.solver == "replay" else self.modelled)(outputs, **changes)

    def modelled(self, outputs: Sequence[str], **changes: Any) -> dict[str, Floats]:
        if self.solver == "replay" and self.log is not None and self.log.why_not_estimable:
            return {name: np.full(_count(changes), np.nan) for name in outputs}
        if changes:
            changes["runs"] = min(self.design["runs"][0], _CURVE_RUNS)
        return self._evaluate("auto" if self.solver == "replay" else self.solver, outputs, changes)

    def replayed(self, outputs: Sequence[str], **changes: Any) -> dict[str, Floats]:
        assert self.log is not None
        # The study's own replay is repeated as it was, so that the answer shows one figure for it.
        if changes or self.solver != "replay":
            affordable = int(_OUTAGES_PLAYED / max(len(self.log.outages.start), 1) / _count(changes))
            changes["runs"] = min(self.design["runs"][0], affordable)
        changes |= {"burst": self.log.burst, "incident_size": self.log.incident_size}
        return self._evaluate("replay", outputs, changes)

    def _evaluate(self, solver: str, outputs: Sequence[str], changes: dict[str, Any]) -> dict[str, Floats]:
        design = self.design
        given = [parameter.name for parameter in self._model.parameters if parameter.name in design]
        settings = {name: design.setting(name) for name in given if name in _SETTINGS} | {"solver": solver}
        numbers = {name: design[name] for name in given if name not in _SETTINGS}
        numbers |= {name: np.atleast_1d(values) for name, values in changes.items()}
        results = self._model.evaluate(Batch(_count(changes), numbers, settings, design.time_unit), outputs)
        return {name: np.asarray(results[name], float) for name in outputs}


def _count(changes: dict[str, Any]) -> int:
    return max((np.size(values) for values in changes.values()), default=1)
