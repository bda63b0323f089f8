"""The simulator's kernels. The state is the number failed and the job's stretch, so an event costs O(1)."""

import math

import numpy as np

from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.compiling import inline_no_alloc_kernel, kernel, no_alloc_kernel
from sojourn_models.numerics.sampling import Stream, exponential, new_stream, start_run, uniform
from sojourn_models.training_job.job import JobParameters
from sojourn_models.training_job.solvers.stretches import (
    FAILED,
    INTERRUPTIONS,
    TIE,
    Stretch,
    end_stretch,
    finish_age,
    grown,
    growth_age,
    possible_size,
    recovered,
)


@inline_no_alloc_kernel
def _incident(stream: Stream, decay: float, most: float) -> float:
    """A geometric number of machines."""
    return 1.0 if decay == math.inf else min(1 + np.floor(exponential(stream) / decay), most)


@no_alloc_kernel
def _run(
    job: JobParameters,
    stream: Stream,
    failed: float,
    work: float,
    warm_up: float,
    span: float,
    max_events: float,
    totals: Floats,
) -> tuple[bool, float, float]:
    """Run until the work is done, the `span` after the `warm_up` is over, or `max_events` have passed.

    Fills in the `totals` of that span. Returns whether the work is done, the time, and the number of events.
    Both ends of the span count the open stretch as if it were cut there, so that their errors cancel.
    """
    incident_rate = job.failure_rate / job.burst
    idle_rate = incident_rate * job.standby_factor
    decay = -math.log1p(-1 / job.burst) if job.burst > 1 else math.inf
    stretch = Stretch(possible_size(job, job.machines - failed), 0.0, 0.0, work)
    age, grows_at, ends_at = 0.0, math.inf, finish_age(job, stretch)
    is_warm = warm_up == 0
    time_left, elapsed, events = span if is_warm else warm_up, 0.0, 0.0
    totals[:] = 0
    while events < max_events:
        events += 1
        working = job.machines - failed
        # The rates are stacked, so that one uniform draw picks the event.
        repairs = min(failed, job.devices) * job.repair_rate
        to_idle = repairs + (working - stretch.size) * idle_rate
        to_incident = to_idle + stretch.size * incident_rate
        rate = to_idle + stretch.size * job.interruption_rate
        to_event, to_timer = exponential(stream) / rate, min(grows_at, ends_at) - age
        step = min(to_event, to_timer, time_left)
        age, elapsed = age + step, elapsed + step
        totals[FAILED] += failed * step
        if step == time_left and step != to_timer:
            if is_warm:
                break
            totals[:] = 0
            end_stretch(job, stretch, age, totals)
            for index in range(len(totals)):
                totals[index] = -totals[index]
            is_warm, time_left = True, span
            continue
        time_left -= step

        pick = uniform(stream) * rate
        if step == to_timer:
            if ends_at <= grows_at + TIE * job.interval * job.rollback:
                return True, elapsed, events
            grows_at = math.inf
            if possible_size(job, working) <= stretch.size:
                continue
            stretch = grown(job, end_stretch(job, stretch, age, totals), age, working)
        elif pick < repairs:
            failed -= 1
            if stretch.size == job.full_size or possible_size(job, working + 1) <= stretch.size:
                continue
            if stretch.size > 0:
                grows_at = min(grows_at, growth_age(job, stretch, age))
                continue
            stretch = recovered(job, end_stretch(job, stretch, age, totals), working + 1)
        elif pick < to_idle:
            failed += _incident(stream, decay, working - stretch.size)
            continue
        else:
            if pick < to_incident:
                failed += _incident(stream, decay, working)
            totals[INTERRUPTIONS] += 1
            stretch = recovered(job, end_stretch(job, stretch, age, totals), job.machines - failed)
        age, grows_at, ends_at = 0.0, math.inf, finish_age(job, stretch)
    end_stretch(job, stretch, age, totals)
    return False, elapsed, events


@kernel
def long_run_totals(
    job: JobParameters, failed_at_start: Floats, warm_up: float, span: float, seed: int
) -> Floats:
    """The totals of independent replications, one for each number failed at the start."""
    totals = np.empty((len(failed_at_start), FAILED + 1))
    stream = new_stream()
    for run, failed in enumerate(failed_at_start):
        start_run(stream, seed, run)
        _run(job, stream, failed, math.inf, warm_up, span, math.inf, totals[run])
    return totals


@kernel
def finish_times(
    job: JobParameters,
    work: float,
    time_limit: float,
    run_events: float,
    all_events: float,
    runs: int,
    seed: int,
) -> tuple[Floats, float, Floats]:
    """The time of each run, or infinity past `time_limit`. No run begins once `all_events` are spent.

    A run that reaches `run_events` ends the sample too. Its time and totals are returned with the times of
    the runs before it; that time is NaN if there is no such run.
    """
    times, totals = np.empty(runs), np.empty(FAILED + 1)
    stream = new_stream()
    for run in range(runs):
        if all_events <= 0:
            return times[:run], math.nan, totals
        start_run(stream, seed, run)
        is_done, elapsed, events = _run(job, stream, 0.0, work, 0.0, time_limit, run_events, totals)
        if events >= run_events and not is_done:
            return times[:run], elapsed, totals
        times[run] = elapsed if is_done else math.inf
        all_events -= events
    return times, math.nan, totals
