"""A job played through a log's outages, on a fleet that is drawn from the logged machines for each run."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn_models.fleet.log.logged_fleet import LoggedFleet, Outages
from sojourn_models.fleet.log.replay import Indices, draw_fleet, serve
from sojourn_models.numerics.arrays import Floats, Mask
from sojourn_models.numerics.compiling import inline_no_alloc_kernel, kernel, no_alloc_kernel
from sojourn_models.numerics.rare_events import is_constant
from sojourn_models.numerics.sampling import Stream, exponential, new_stream, start_run, uniform
from sojourn_models.training_job.declaration import MEASURES
from sojourn_models.training_job.job import Estimates, JobParameters, UnsolvedError
from sojourn_models.training_job.solvers.stretches import (
    FAILED,
    INTERRUPTIONS,
    Stretch,
    end_stretch,
    grown,
    growth_age,
    possible_size,
    recovered,
)

MAX_EVENTS = 1e9
_MIN_RUNS, _GROUPS = 64, 4096
_TOO_LONG = (
    f"a replay may play {MAX_EVENTS:,.0f} outages and other interruptions a point, "
    "counting the whole log for each run; ask for fewer runs"
)
_IDLE, _BUSY = 0, 1


class _Pools(NamedTuple):
    """The working machines, idle and busy. Only those that ever fail are listed; the rest are counted.

    Attributes
    ----------
    members, listed, size
        For each pool: its listed machines, their number, and the number of all its machines.
    pool, place, outages
        For each machine that ever fails: its pool, its place among the members, and its unfinished outages.
    """

    members: NDArray[np.int64]
    listed: NDArray[np.int64]
    size: NDArray[np.int64]
    pool: NDArray[np.int64]
    place: NDArray[np.int64]
    outages: NDArray[np.int64]


def is_random(job: JobParameters, log: LoggedFleet) -> Mask:
    """Where runs can differ: in the fleet, in which machines are idle, or in other interruptions."""
    return (job.min_size < log.machines) | (job.software_rate > 0)


def replay(job: JobParameters, log: LoggedFleet, runs: int, seed: int) -> Estimates:
    """The measures of one point, as averages over the log's window."""
    unit, horizon = log.unit_seconds, log.outages.horizon
    times = ("interval", "checkpoint_time", "delay", "recovery_time", "restart_time")
    in_seconds = job._replace(
        **{name: getattr(job, name) * unit for name in times}, software_rate=job.software_rate / unit
    )
    runs = max(runs, _MIN_RUNS) if is_random(job, log) else 1
    if runs * (len(log.outages.start) + job.full_size * in_seconds.software_rate * horizon) > MAX_EVENTS:
        raise UnsolvedError(_TOO_LONG)
    groups = min(runs, _GROUPS)
    sizes = np.bincount(np.arange(runs) % groups)[:, None]
    sample = _play_runs(in_seconds, log.outages, log.machines, runs, groups, seed) / horizon / sizes
    sample[:, INTERRUPTIONS] *= unit
    means = sample[0] + (sizes * (sample - sample[0])).sum(axis=0) / runs
    errors = np.sqrt((sizes * np.square(sample - means)).sum(axis=0) / max(groups - 1, 1) / runs)
    # Where all runs agree by chance, allow for three more, each with an outage and a setback of its own.
    setback = (
        job.recovery_time + job.checkpoint_time + job.interval * job.rollback + 1 / job.repair_rate
    ) * unit
    unseen = np.full(len(MEASURES), min(setback / horizon, 1) * 3 / runs)
    unseen[INTERRUPTIONS] = unit / horizon * 3 / runs
    errors = np.where(is_constant(sample), unseen * _may_vary(job, log), errors)
    return dict(zip(MEASURES, zip(means.tolist(), errors.tolist(), strict=True), strict=True))


def _may_vary(job: JobParameters, log: LoggedFleet) -> Mask:
    """For each measure, whether it can differ between runs."""
    of_the_fleet = ("share_waiting", "mean_failed")
    return np.array(
        [
            not job.never_has(name)
            and (job.machines < log.machines if name in of_the_fleet else is_random(job, log))
            for name in MEASURES
        ]
    )


@kernel
def _play_runs(
    job: JobParameters, outages: Outages, logged: int, runs: int, groups: int, seed: int
) -> Floats:
    """The totals of the runs, which are dealt to the groups in turn."""
    totals = np.zeros((groups, FAILED + 1))
    by_node = np.zeros((5, outages.nodes), np.int64)
    pools = _Pools(
        by_node[:2], np.zeros(2, np.int64), np.zeros(2, np.int64), by_node[2], by_node[3], by_node[4]
    )
    stream = new_stream()
    devices = int(min(job.devices, len(outages.start) + 1))
    drawn, own = np.ones(outages.nodes, np.bool_), outages
    finish, order = serve(own, devices)
    for run in range(runs):
        start_run(stream, seed, run)
        if job.machines < logged:
            drawn, own = draw_fleet(stream, outages, logged, int(job.machines))
            finish, order = serve(own, devices)
        _deal(job, stream, pools, drawn)
        _play(job, stream, pools, own, finish, order, totals[run % groups])
    return totals


@no_alloc_kernel
def _deal(job: JobParameters, stream: Stream, pools: _Pools, drawn: Mask) -> None:
    """Give the job its full size at random, by selection sampling."""
    pools.listed[:], pools.outages[:] = 0, 0
    wanted, left = job.full_size, job.machines
    for node in range(len(drawn)):
        if drawn[node]:
            is_busy = uniform(stream) * left < wanted
            _add(pools, node, _BUSY if is_busy else _IDLE)
            wanted, left = wanted - is_busy, left - 1
    pools.size[_BUSY], pools.size[_IDLE] = job.full_size, job.machines - job.full_size


@no_alloc_kernel
def _play(
    job: JobParameters,
    stream: Stream,
    pools: _Pools,
    outages: Outages,
    finish: Floats,
    order: Indices,
    totals: Floats,
) -> None:
    """Add one pass through the window to the totals."""
    count = len(finish)
    begun = repaired = 0
    stretch = Stretch(0.0, 0.0, 0.0, math.inf)
    now = began = 0.0
    grows_at = software_at = math.inf
    while True:
        # All that happens at one moment interrupts once, and comes before the job picks its machines.
        is_hit = now >= software_at
        while begun < count and outages.start[begun] <= now:
            node, begun = outages.node[begun], begun + 1
            pools.outages[node] += 1
            if pools.outages[node] == 1:
                is_hit |= pools.pool[node] == _BUSY
                _remove(pools, node)
        while repaired < count and finish[order[repaired]] <= now:
            node, repaired = outages.node[order[repaired]], repaired + 1
            pools.outages[node] -= 1
            if pools.outages[node] == 0:
                _add(pools, node, _IDLE)
        working, age = float(pools.size[_IDLE] + pools.size[_BUSY]), now - began
        can_grow = possible_size(job, working) > stretch.size
        if can_grow and stretch.size > 0:
            grows_at = min(grows_at, began + growth_age(job, stretch, age) if job.rollback else now)

        is_interrupted = is_hit and stretch.size > 0
        if is_interrupted or (can_grow and (stretch.size == 0 or now >= grows_at)):
            totals[INTERRUPTIONS] += is_interrupted
            ended = end_stretch(job, stretch, age, totals)
            recovers = is_interrupted or stretch.size == 0
            stretch = recovered(job, ended, working) if recovers else grown(job, ended, age, working)
            began, grows_at, software_at = now, math.inf, math.inf
            if stretch.size > 0:
                _resize(stream, pools, stretch.size)
                if job.software_rate > 0:
                    software_at = now + exponential(stream) / (stretch.size * job.software_rate)
        elif now >= grows_at:
            grows_at = math.inf

        later = min(grows_at, software_at, outages.horizon)
        if begun < count:
            later = min(later, outages.start[begun])
        if repaired < count:
            later = min(later, finish[order[repaired]])
        totals[FAILED] += (job.machines - working) * (later - now)
        now = later
        if now >= outages.horizon:
            end_stretch(job, stretch, now - began, totals)
            return


@inline_no_alloc_kernel
def _resize(stream: Stream, pools: _Pools, size: float) -> None:
    """Move random machines into the job or out of it, until it has this size."""
    source = _IDLE if pools.size[_BUSY] < size else _BUSY
    while pools.size[_BUSY] != size:
        place = int(uniform(stream) * pools.size[source])
        if place < pools.listed[source]:
            node = pools.members[source, place]
            _remove(pools, node)
            _add(pools, node, 1 - source)
        else:
            pools.size[source] -= 1
            pools.size[1 - source] += 1


@inline_no_alloc_kernel
def _add(pools: _Pools, node: int, pool: int) -> None:
    pools.pool[node], pools.place[node] = pool, pools.listed[pool]
    pools.members[pool, pools.listed[pool]] = node
    pools.listed[pool] += 1
    pools.size[pool] += 1


@inline_no_alloc_kernel
def _remove(pools: _Pools, node: int) -> None:
    pool, place = pools.pool[node], pools.place[node]
    pools.listed[pool] -= 1
    pools.size[pool] -= 1
    last = pools.members[pool, pools.listed[pool]]
    pools.members[pool, place], pools.place[last] = last, place
