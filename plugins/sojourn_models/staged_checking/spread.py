"""The spread that a simulation of the job should see, by which `rare_events` judges its sample."""

from typing import cast

import numpy as np

from sojourn_models.numerics.arrays import Array
from sojourn_models.numerics.rare_events import gamma_cumulants, geometric_cumulants, jump_cumulants
from sojourn_models.staged_checking.durations import ParametricDuration
from sojourn_models.staged_checking.job import StagedJob

_COPIES = {"vote": 3, "duplex": 2, "checkpoint": 1}
# Of a pass over the stages, about this much is lost in a restart.
_LOST_SHARE = 0.7


def expected_cumulants(job: StagedJob) -> Array:
    """Rough cumulants of the completion time at one grid point, in multiples of its mean.

    They take the random lengths, the repeats, the repairs and the restarts as independent.
    """
    mean, copies, first = job.mean.item(), _COPIES[job.scheme], job.groups[0]
    passed, repeated, restarted = job.outcomes
    stages = job.count if job.order is None else np.bincount(job.order)[:, None]
    repeats = repeated.probability / (passed.probability + restarted.probability)
    restarts = np.expm1((stages * np.log1p(restarted.probability / passed.probability)).sum())
    visits = stages * (1 + restarts / 2)

    lengths = job.by_stage_type(
        lambda stage: copies * stage.work.cumulants(mean) + stage.check.cumulants(mean)
    )
    # Repairs are counted below, so a repeat is no longer than a whole attempt and a reload.
    repeat_length = np.minimum(repeated.mean, passed.mean + first.reload.mean) / mean
    by_type = (1 + repeats) * np.array(lengths) + geometric_cumulants(repeats, repeat_length)
    cumulants = (visits * by_type).sum(axis=(1, 2))

    repair, dispersion = (
        first.repair.mean.item() / mean,
        cast(ParametricDuration, first.repair).dispersion.item() / mean,
    )
    if job.scheme == "checkpoint":
        [rate] = job.by_stage_type(lambda stage: [stage.failure_rate])
        running = (repeats * repeated.mean + passed.mean) / (1 + rate * first.repair.mean)
        return cumulants + (stages * rate * running).sum() * jump_cumulants(repair, dispersion)
    lost = _LOST_SHARE * max(1 - restarts * repair, 0) / (1 + restarts)
    return (
        cumulants
        + geometric_cumulants(restarts, lost + repair)
        + restarts * gamma_cumulants(repair, dispersion)
    )
