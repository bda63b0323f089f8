"""Builds a `StagedJob` from the grid points of a batch."""

from collections.abc import Iterator

import numpy as np

from sojourn import Batch
from sojourn_models.numerics.arrays import Array
from sojourn_models.staged_checking.durations import Duration, ParametricDuration
from sojourn_models.staged_checking.job import StagedJob
from sojourn_models.staged_checking.plan import StagePlan
from sojourn_models.staged_checking.schemes import Stage

# Arrays of this many numbers stay in the processor's cache.
_CHUNK_ELEMENTS = 2**14


def row_chunks(batch: Batch) -> Iterator[slice]:
    """The batch's rows, a few at a time."""
    per_point = 1
    if "plan" in batch:
        plan: StagePlan = batch.setting("plan")
        per_point = max([len(plan.order), *map(len, plan.distributions)])
    size = max(_CHUNK_ELEMENTS // per_point, 1)
    return (slice(first, first + size) for first in range(0, len(batch), size))


def job_at(batch: Batch, rows: slice) -> StagedJob:
    """The job at these rows of the batch."""
    scheme, values = batch.setting("scheme"), _BatchRows(batch, rows)
    if "plan" not in batch:
        return equal_stages(batch, rows, scheme, batch["stages"][rows])
    plan: StagePlan = batch.setting("plan")
    machines = values["machines"]
    # The parametric stage types are one group, and each SciPy distribution is a group of its own.
    parametric = len(plan.work) - len(plan.distributions)
    fault_rate, failure_rate = plan.fault_rate[:, None] * machines, plan.failure_rate[:, None] * machines
    groups = []
    if parametric:
        cv = values["work_cv"] if plan.work_cv is None else plan.work_cv[:parametric, None]
        work = plan.work[:parametric, None]
        duration = values.work(work, work * cv * cv)
        groups.append(values.stage(duration, fault_rate[:parametric], failure_rate[:parametric]))
    for row, distribution in enumerate(plan.distributions, parametric):
        groups.append(values.stage(distribution, fault_rate[row : row + 1], failure_rate[row : row + 1]))
    work, count = plan.work[plan.order].sum(), len(plan.order)
    return StagedJob(
        scheme, groups, np.full(machines.shape, work), np.full(machines.shape, float(count)), plan.order
    )


def equal_stages(batch: Batch, rows: slice, scheme: str, stages: Array) -> StagedJob:
    """The job at these rows, with another scheme and number of stages."""
    values = _BatchRows(batch, rows)
    work, cv, machines = values["work"], values["work_cv"], values["machines"]
    count = stages.astype(float)[None]
    fault_rate, failure_rate = values["fault_rate"] * machines, values["failure_rate"] * machines
    stage = values.stage(values.work(work / count, work * cv * cv), fault_rate, failure_rate)
    return StagedJob(scheme, [stage], work, count)


class _BatchRows:
    """Some rows of a batch, with the points along the second axis."""

    def __init__(self, batch: Batch, rows: slice) -> None:
        self._batch, self._rows = batch, rows

    def __getitem__(self, name: str) -> Array:
        return self._batch[name][None, self._rows]

    def work(self, mean: Array, dispersion: Array) -> ParametricDuration:
        return ParametricDuration(mean, dispersion, self._batch.setting("work_law") == "inverse_gaussian")

    def stage(self, work: Duration, fault_rate: Array, failure_rate: Array) -> Stage:
        check = ParametricDuration(self["check_time"], self["check_time"] * np.square(self["check_cv"]))
        repair = ParametricDuration(self["repair_time"], self["repair_time"] * np.square(self["repair_cv"]))
        reload = ParametricDuration(self["reload_time"], np.zeros((1, 1)))
        return Stage(work, check, repair, reload, fault_rate, failure_rate)
