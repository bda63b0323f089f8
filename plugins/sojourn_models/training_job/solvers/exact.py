"""The long run of a rigid job, in closed form but for the probability that it has its machines.

Interruptions come at one rate whenever the job runs, so its unbroken stretches are exponential. Each begins
with a restart, and keeps the whole cycles of work and save that became durable within it.
"""

from collections.abc import Collection

import numpy as np

from sojourn_models.numerics.arrays import Floats
from sojourn_models.training_job.job import JobParameters
from sojourn_models.training_job.solvers.chain import solve_chains
from sojourn_models.training_job.solvers.running_probability import running_probability

TWO_PEAKS = (
    "with so high a standby_factor the fleet has two stable states and almost never moves between them, "
    "so it has no meaningful long run"
)


@np.errstate(all="ignore")
def solve(job: JobParameters, wanted: Collection[str]) -> dict[str, Floats]:
    """The `wanted` measures at each point, and at least a rough `share_waiting`. NaN at `TWO_PEAKS`."""
    size = job.full_size
    load = np.minimum(job.failure_rate / job.repair_rate, 1e200)
    chains = [size, job.machines - size, job.devices, load, job.burst, job.standby_factor]
    if "share_waiting" in wanted or "mean_failed" in wanted:
        runs, waits, mean_failed = solve_chains(np.column_stack(chains), "share_waiting" in wanted)
        results = {"share_waiting": waits, "mean_failed": mean_failed}
    else:
        runs = running_probability(np.stack(chains))
        results = {"share_waiting": 1 - runs}
    rate = size * job.interruption_rate
    restarted = runs * np.exp(-rate * job.recovery_time)

    # An infinite interval, as Young's is where nothing fails, leaves no time for saves.
    cycle = job.interval + job.checkpoint_time
    saving = np.where(job.checkpoint_time > 0, job.checkpoint_time / job.interval, 0)
    if job.rollback:
        exposure = np.where(rate > 0, rate * cycle, 0)
        kept = _kept(exposure)
        working = restarted * kept * np.exp(-rate * job.delay) / (1 + saving)
    else:
        exposure = rate * job.checkpoint_time
        kept = _kept(exposure)
        working = restarted * kept / (kept + saving)

    speed = size / job.job_machines
    results["goodput"] = working * speed * (1 - job.slowdown)
    if set(wanted) <= set(results):
        return results
    if job.rollback:
        lost = _undone(exposure) - kept * np.expm1(-rate * job.delay)
    else:
        lost = _undone(exposure) * saving / (kept + saving)
    return results | {
        "share_slowed": working * speed * job.slowdown,
        "share_shrunk": working * (job.job_machines - size) / job.job_machines,
        "share_saving": working * saving,
        "share_lost": restarted * lost,
        "share_restarting": runs * -np.expm1(-rate * job.recovery_time),
        "interruption_rate": runs * rate,
    }


def _kept(exposure: Floats) -> Floats:
    """x / (e^x − 1): the share of the time that lasts, of steps that expect x interruptions each."""
    return np.where(exposure > 0, exposure / np.expm1(exposure), 1.0)


def _undone(exposure: Floats) -> Floats:
    """1 − `_kept`, by its series where the difference would cancel."""
    square = exposure * exposure
    series = exposure / 2 - square * (1 / 12 - square * (1 / 720 - square / 30240))
    return np.where(exposure < 0.05, series, 1 - _kept(exposure))
