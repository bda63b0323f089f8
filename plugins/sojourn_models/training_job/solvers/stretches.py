"""What a job does in one unbroken stretch, for the simulator and the replay alike.

A stretch begins with a pause to restart, at one size, and ends with an interruption or when the job grows.
Within it work and saves alternate on a fixed schedule, so no checkpoint needs an event of its own. Times are
ages: they count from the start of the stretch.
"""

from typing import NamedTuple

import numpy as np

from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.compiling import inline_no_alloc_kernel
from sojourn_models.training_job.declaration import MEASURES
from sojourn_models.training_job.job import JobParameters

# Places in an array of totals. Over the elapsed time, they are the measures.
GOODPUT, SLOWED, SHRUNK, SAVING, LOST, RESTARTING, WAITING, INTERRUPTIONS, FAILED = range(len(MEASURES))
# Moments that coincide but for this share of a cycle are one moment, in any unit of time.
TIE = 1e-9


class Stretch(NamedTuple):
    """The job's `size`, which is 0 while it waits, and the `pause` with which the stretch begins.

    Without rollback, `unsaved` is the time worked since the last save. `work_left` is at full size and speed.
    """

    size: float
    pause: float
    unsaved: float
    work_left: float


@inline_no_alloc_kernel
def possible_size(job: JobParameters, working: float) -> float:
    """The most machines that the job can run on, or 0."""
    if working >= job.full_size:
        return job.full_size
    return np.floor(working / job.replica_size) * job.replica_size if working >= job.min_size else 0.0


@inline_no_alloc_kernel
def end_stretch(job: JobParameters, stretch: Stretch, age: float, totals: Floats) -> Stretch:
    """Add a stretch that is cut at `age` to the totals. Returns it with the progress that lasts."""
    if stretch.size == 0:
        totals[WAITING] += age
        return stretch
    totals[RESTARTING] += min(age, stretch.pause)
    active, cycle = max(age - stretch.pause, 0.0), job.interval + job.checkpoint_time
    if job.rollback:
        saves = max(np.floor((active - job.delay) / cycle + TIE), 0.0)
        worked, unsaved, lost = saves * job.interval, 0.0, max(active - saves * cycle, 0.0)
    else:
        saves = np.floor((stretch.unsaved + active) / cycle + TIE) if active else 0.0
        in_cycle = max(stretch.unsaved + active - saves * cycle, 0.0)
        unsaved = min(in_cycle, job.interval)
        lost = in_cycle - unsaved if job.checkpoint_time else 0.0
        worked = max(active - saves * job.checkpoint_time - lost, 0.0)
    at_size = worked * (stretch.size / job.job_machines)
    totals[GOODPUT] += at_size * (1 - job.slowdown)
    totals[SLOWED] += at_size * job.slowdown
    totals[SHRUNK] += worked - at_size
    totals[SAVING] += saves * job.checkpoint_time
    totals[LOST] += lost
    work_left = max(stretch.work_left - at_size * (1 - job.slowdown), 0.0)
    return Stretch(stretch.size, stretch.pause, unsaved, work_left)


@inline_no_alloc_kernel
def recovered(job: JobParameters, ended: Stretch, working: float) -> Stretch:
    """The stretch after an interruption or a wait."""
    return Stretch(possible_size(job, working), job.recovery_time, ended.unsaved, ended.work_left)


@inline_no_alloc_kernel
def grown(job: JobParameters, ended: Stretch, age: float, working: float) -> Stretch:
    """The stretch at a larger size. Growing during a pause never shortens it."""
    pause = max(job.restart_time, ended.pause - age)
    return Stretch(possible_size(job, working), pause, ended.unsaved, ended.work_left)


@inline_no_alloc_kernel
def growth_age(job: JobParameters, stretch: Stretch, age: float) -> float:
    """When the job takes up machines that it could have at `age`: as its next checkpoint becomes durable."""
    if not job.rollback:
        return age
    cycle, offset = job.interval + job.checkpoint_time, stretch.pause + job.delay
    return max(offset + cycle * max(np.ceil((age - offset) / cycle - TIE), 1.0), age)


@inline_no_alloc_kernel
def finish_age(job: JobParameters, stretch: Stretch) -> float:
    """When the last piece of the work is saved and durable, if nothing interrupts."""
    if stretch.size == 0 or stretch.work_left == np.inf:
        return np.inf
    needed = stretch.work_left * job.job_machines / (stretch.size * (1 - job.slowdown))
    pieces = (stretch.unsaved + needed) / job.interval
    saves = max(np.ceil(pieces - TIE * max(1.0, 1e-3 * pieces)), 1.0)
    return stretch.pause + needed + saves * job.checkpoint_time + job.delay
