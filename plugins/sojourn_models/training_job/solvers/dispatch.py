"""Gives each point of a batch to the solver that the user chose, or that `auto` picks."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import numpy as np

from sojourn import Batch
from sojourn_models.numerics.arrays import Floats, Mask
from sojourn_models.training_job import restrictions
from sojourn_models.training_job.job import JobParameters, UnsolvedError
from sojourn_models.training_job.solvers import exact, finite_work, long_run, replay

# An infinite interval and one of 0 are limits, which a simulation takes at these multiples of a stretch.
_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 1e-9, 1e9


class Solver:
    """Solves the `valid` points of a batch, and fails those that its solver cannot answer."""

    def __init__(self, batch: Batch, job: JobParameters, valid: Mask) -> None:
        self._batch, self._name = batch, batch.setting("solver")
        for reason, where in restrictions.unsolvable(batch, job, self._name).items():
            batch.fail(where & valid, reason)
            valid = valid & ~where
        self._valid = valid

    def long_run(self, job: JobParameters, wanted: Collection[str]) -> dict[str, Floats]:
        """The `wanted` measures, and their errors if any point is sampled."""
        batch, valid = self._batch, self._valid
        if self._name == "replay":
            sampled = valid
            results = {name: np.full(len(batch), np.nan) for name in wanted}
            batch.mark_estimated(valid & replay.is_random(job, batch.setting("log")))
        else:
            # Where nothing interrupts, there is nothing to simulate.
            sampled = valid & (job.interruption_rate > 0 if self._name == "simulate" else job.is_elastic)
            results = exact.solve(job, wanted)
            batch.fail(valid & ~sampled & np.isnan(results["share_waiting"]), exact.TWO_PEAKS)
            batch.mark_estimated(sampled)
        if not sampled.any() and valid.all():
            return results

        def solve(point: int) -> Mapping[str, Any]:
            one = _with_finite_interval(job.at(point))
            if self._name == "replay":
                runs, seed = int(batch["runs"][point]), int(batch["seed"][point])
                return replay.replay(one, batch.setting("log"), runs, seed)
            return long_run.simulate(one, wanted, batch, point)

        results = {name: np.where(sampled | ~valid, np.nan, results[name]) for name in wanted}
        results |= {f"{name}_error": np.zeros(len(batch)) for name in wanted}
        for points, estimates in self._each_distinct(job, sampled, (), solve):
            for name in wanted:
                results[name][points], results[f"{name}_error"][points] = estimates[name]
        return results

    def finite_work(self, job: JobParameters, outputs: Collection[str]) -> dict[str, Floats]:
        """The outputs for a given `work`, and their errors."""
        batch = self._batch
        questions = {"time_quantile": "probability", "miss_probability": "deadline"}
        asked = [questions[name] for name in outputs if name in questions]
        results = {
            name + suffix: np.full(batch[questions.get(name, "work")].shape, np.nan)
            for name in outputs
            for suffix in ("", "_error")
        }
        if self._name in restrictions.NO_FINITE_WORK:
            batch.undefined(outputs, f"With solver: {self._name}, {restrictions.NO_FINITE_WORK[self._name]}.")
            return results
        batch.mark_estimated(self._valid & (job.interruption_rate > 0))
        solved = self._each_distinct(
            job,
            self._valid,
            ("work", *asked),
            lambda point: finite_work.simulate(job.at(point), outputs, batch, point),
        )
        for points, found in solved:
            for name, values in results.items():
                values[points] = found[name]
        return results

    def _each_distinct(
        self,
        job: JobParameters,
        where: Mask,
        inputs: Collection[str],
        solve: Callable[[int], Mapping[str, Any]],
    ) -> Iterator[tuple[Mask, Mapping[str, Any]]]:
        """Solve once for the points that share their job and `inputs`, as those that differ in price do."""
        batch, points = self._batch, np.flatnonzero(where)
        if not len(points):
            return
        _, sample_rows = batch.distinct("runs", "seed", *inputs)
        rows = np.column_stack([*job[:-1], sample_rows])[points]
        _, first, inverse = np.unique(rows, axis=0, return_index=True, return_inverse=True)
        groups = np.full(len(batch), -1)
        groups[points] = inverse.ravel()
        for group, point in enumerate(points[first]):
            try:
                yield groups == group, solve(point)
            except UnsolvedError as error:
                batch.fail(groups == group, str(error))


def _with_finite_interval(job: JobParameters) -> JobParameters:
    """Young's interval is 0 for a save that takes no time, and infinite where nothing fails."""
    if 0 < job.interval < np.inf:
        return job
    stretch = 1 / (job.full_size * job.interruption_rate or job.repair_rate)
    return job._replace(interval=stretch * (_LONGEST_INTERVAL if job.interval else _SHORTEST_INTERVAL))
