"""Jobs from the points of a batch."""

from collections.abc import Iterator

import numpy as np

from sojourn import Batch
from sojourn_models.numerics.special import Array
from sojourn_models.staged_checking.durations import Duration, Parametric
from sojourn_models.staged_checking.job import Job
from sojourn_models.staged_checking.plan import Plan
from sojourn_models.staged_checking.schemes import Stage

# Arrays of this many numbers stay in the processor's cache.
_NUMBERS_AT_ONCE = 2**14


def in_pieces(batch: Batch) -> Iterator[slice]:
    """The batch's rows, a few at a time."""
    each = 1
    if "plan" in batch:
        plan: Plan = batch.setting("plan")
        each = max([len(plan.order), *map(len, plan.laws)])
    size = max(_NUMBERS_AT_ONCE // each, 1)
    return (slice(first, first + size) for first in range(0, len(batch), size))


def job_at(batch: Batch, rows: slice) -> Job:
    """The job at these rows of the batch."""
    scheme, values = batch.setting("scheme"), _Values(batch, rows)
    if "plan" not in batch:
        return equal_stages(batch, rows, scheme, batch["stages"][rows])
    plan: Plan = batch.setting("plan")
    machines, plain = values["machines"], len(plan.work) - len(plan.laws)
    alpha, beta = plan.fault_rate[:, None] * machines, plan.failure_rate[:, None] * machines
    groups = []
    if plain:
        cv = values["work_cv"] if plan.work_cv is None else plan.work_cv[:plain, None]
        work = plan.work[:plain, None]
        groups.append(values.stage(values.work(work, work * cv * cv), alpha[:plain], beta[:plain]))
    for kind, law in enumerate(plan.laws, plain):
        groups.append(values.stage(law, alpha[kind : kind + 1], beta[kind : kind + 1]))
    work, count = plan.work[plan.order].sum(), len(plan.order)
    return Job(
        scheme, groups, np.full(machines.shape, work), np.full(machines.shape, float(count)), plan.order
    )


def equal_stages(batch: Batch, rows: slice, scheme: str, stages: Array) -> Job:
    """The job at these rows, with another scheme and number of stages."""
    values = _Values(batch, rows)
    work, cv, machines = values["work"], values["work_cv"], values["machines"]
    count = stages.astype(float)[None]
    alpha, beta = values["fault_rate"] * machines, values["failure_rate"] * machines
    return Job(scheme, [values.stage(values.work(work / count, work * cv * cv), alpha, beta)], work, count)


class _Values:
    """Some rows of a batch, with the points along the second axis."""

    def __init__(self, batch: Batch, rows: slice) -> None:
        self._batch, self._rows = batch, rows

    def __getitem__(self, name: str) -> Array:
        return self._batch[name][None, self._rows]

    def work(self, mean: Array, dispersion: Array) -> Parametric:
        return Parametric(mean, dispersion, self._batch.setting("work_law") == "inverse_gaussian")

    def stage(self, work: Duration, fault_rate: Array, failure_rate: Array) -> Stage:
        check, repair = (
            Parametric(self[f"{name}_time"], self[f"{name}_time"] * np.square(self[f"{name}_cv"]))
            for name in ("check", "repair")
        )
        reload = Parametric(self["reload_time"], np.zeros((1, 1)))
        return Stage(work, check, repair, reload, fault_rate, failure_rate)
