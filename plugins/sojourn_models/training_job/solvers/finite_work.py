"""The time to finish a given work, by simulation, within a budget of events so that it never hangs."""

import math
from collections.abc import Collection

import numpy as np

from sojourn import Batch
from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.estimators import TimeSample
from sojourn_models.numerics.rare_events import jump_cumulants
from sojourn_models.outputs.simulated_times import summarize_times
from sojourn_models.training_job.job import JobParameters, UnsolvedError
from sojourn_models.training_job.solvers import exact
from sojourn_models.training_job.solvers.event_loop import finish_times
from sojourn_models.training_job.solvers.long_run import MAX_EVENTS
from sojourn_models.training_job.solvers.outline import outline
from sojourn_models.training_job.solvers.stretches import GOODPUT

_MAX_RUN_EVENTS = 5e6
# The budget of a sample: so many events for each of the `runs`, and no fewer than the second number.
_EVENTS_PER_RUN, _MIN_BUDGET = 1e4, 1e8
_CUT_OFF_BUDGET = 1e7
# A run that is stopped with less goodput than this is stuck. With more, the work is merely long.
_STUCK_GOODPUT = 1e-3
_CERTAIN = 1e-6

_TOO_LONG = (
    f"one run of this work takes over {_MAX_RUN_EVENTS:,.0f} events, which is too long to simulate; "
    "so long a job takes very nearly work / goodput"
)
_STUCK = (
    f"The job can almost never finish: a run was still stuck after {_MAX_RUN_EVENTS:,.0f} events, "
    "so its time counts as infinite. Try a shorter checkpoint_interval, or more spares or devices."
)
_FAR_DEADLINE = "Where a job is stuck, a deadline that is too far off to simulate has no miss_probability."
_FEWER_RUNS = (
    "The runs of this work are so long that fewer were made than asked for. The errors allow for that; "
    "a higher runs raises the budget."
)


def simulate(
    job: JobParameters, outputs: Collection[str], batch: Batch, point: int
) -> dict[str, float | Floats]:
    """Those of `mean_time`, `time_quantile` and `miss_probability` that are in `outputs`, with errors."""
    work, runs, seed = float(batch["work"][point]), int(batch["runs"][point]), int(batch["seed"][point])
    budget = min(max(runs * _EVENTS_PER_RUN, _MIN_BUDGET), MAX_EVENTS)
    if job.interruption_rate == 0:
        times, _, _ = finish_times(job, work, math.inf, _MAX_RUN_EVENTS, budget, 2, seed)
        return summarize_times(TimeSample(times, deterministic=True), outputs, batch, point)
    times, stopped_at, totals = finish_times(job, work, math.inf, _MAX_RUN_EVENTS, budget, runs, seed)
    if not math.isnan(stopped_at):
        if totals[GOODPUT] > _STUCK_GOODPUT * stopped_at:
            raise UnsolvedError(_TOO_LONG)
        batch.note(_STUCK)
        return _summarize_stuck(job, stopped_at / 20, outputs, batch, point)
    if len(times) < runs:
        batch.note(_FEWER_RUNS)
    unit = float(times.mean())
    sample = TimeSample(times, _cumulants(job, unit), unit, terms=1e4)
    return summarize_times(sample, outputs, batch, point)


@np.errstate(all="ignore")
def _cumulants(job: JobParameters, duration: float) -> Floats:
    """Rough cumulants of the time, in units of its mean `duration`, from interruptions and from waits."""
    rough = outline(job)
    undone = min(job.interval, duration) * job.rollback + job.checkpoint_time + job.delay
    setback = (job.recovery_time + undone / 2) / duration
    cumulants = duration / rough.stretch * jump_cumulants(setback, setback / 4)

    # The fleet starts whole, so a short job runs out of machines less often than the long run would have it.
    margin = job.machines - job.min_size
    incidents = job.machines * job.failure_rate / job.burst * duration
    in_one_burst = incidents * (1 - 1 / job.burst) ** margin
    log_one_by_one = (margin + 1) * np.log(incidents) - math.lgamma(margin + 2)
    stationary = np.divide(rough.waiting.share * duration, rough.waiting.length * rough.running.share)
    waits = np.fmin(in_one_burst + np.exp(log_one_by_one), stationary)
    longest = 10 * job.burst / (min(job.devices, margin + 1) * job.repair_rate)
    wait = min(rough.waiting.length, longest) / duration
    return cumulants + np.nan_to_num(waits * jump_cumulants(wait, wait))


def _summarize_stuck(
    job: JobParameters, affordable: float, outputs: Collection[str], batch: Batch, point: int
) -> dict[str, float | Floats]:
    """Some runs may finish before they get stuck, so simulate again up to a time that is `affordable`."""
    results: dict[str, float | Floats] = {"mean_time": math.inf, "mean_time_error": math.inf}
    if set(outputs) == {"mean_time"}:
        return results
    work, runs, seed = float(batch["work"][point]), int(batch["runs"][point]), int(batch["seed"][point])
    deadlines = batch["deadline"][point] if "miss_probability" in outputs else np.empty(0)
    unbroken = work / (1 - job.slowdown) * (1 + job.checkpoint_time / job.interval) + job.checkpoint_time
    limit = min(deadlines[deadlines <= affordable].max(initial=10 * (unbroken + job.delay)), affordable)
    times, _, _ = finish_times(job, work, limit, math.inf, _CUT_OFF_BUDGET, runs, seed)
    if len(times) < 2:
        raise UnsolvedError(_TOO_LONG)
    # The estimators need finite times.
    sample = TimeSample(np.minimum(times, 2 * limit), terms=1e4)
    if "time_quantile" in outputs:
        quantile, error = sample.quantiles(batch["probability"][point])
        results["time_quantile"] = np.where(quantile <= limit, quantile, np.inf)
        results["time_quantile_error"] = np.where(quantile <= limit, np.maximum(error, 1e-15 * limit), np.inf)
    if "miss_probability" in outputs:
        missed, error = sample.miss_probabilities(np.minimum(deadlines, limit))
        is_unknown = (deadlines > limit) & (deadlines * _goodput_at_best(job, work) > _CERTAIN * work)
        if is_unknown.any():
            batch.undefined(["miss_probability"], _FAR_DEADLINE)
        results["miss_probability"] = np.where(is_unknown, np.nan, missed)
        results["miss_probability_error"] = np.where(is_unknown, np.nan, error)
    return results


def _goodput_at_best(job: JobParameters, work: float) -> float:
    """As if the job had its full speed at its least size, where it is interrupted least."""
    least = job._replace(job_machines=job.min_size, full_size=job.min_size, interval=min(job.interval, work))
    return exact.solve(least.as_arrays(), ["goodput"])["goodput"].item()
