"""Gives each point of a batch to the solver that the user chose, or that `auto` picks."""

from collections.abc import Collection

import numpy as np

from sojourn import Batch
from sojourn_models.numerics.arrays import Floats, Mask
from sojourn_models.training_job import exact, restrictions
from sojourn_models.training_job.job import Job


class Solver:
    """Solves the `valid` points of a batch, and fails those that its solver cannot answer."""

    def __init__(self, batch: Batch, job: Job, valid: Mask) -> None:
        self._batch, self._name = batch, batch.setting("solver")
        for reason, where in restrictions.unsolvable(batch, job, self._name).items():
            batch.fail(where & valid, reason)
            valid = valid & ~where
        self._valid = valid

    def long_run(self, job: Job, wanted: Collection[str]) -> dict[str, Floats]:
        self._batch.fail(
            job.is_elastic | (self._name in ("simulate", "replay")), "only exact points are solved"
        )
        results = exact.solve(job, wanted)
        self._batch.fail(self._valid & np.isnan(results["mean_failed"]), exact.TWO_PEAKS)
        return results

    def finite_work(self, job: Job, outputs: Collection[str]) -> dict[str, Floats]:
        self._batch.fail(True, "only the long run is solved")
        return {}
