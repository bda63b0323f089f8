"""Monte Carlo simulation of the schemes, attempt by attempt. It shares no formula with the exact solver.

Faults are Poisson, so one exponential draw gives the cumulative hazard until the next one. Each run
uses up some of that hazard, and a new draw is needed only after a fault.
"""

import math

import numpy as np

from sojourn_models.numerics.arrays import Array
from sojourn_models.numerics.compiling import inline_no_alloc_kernel, kernel, no_alloc_kernel
from sojourn_models.numerics.sampling import (
    Stream,
    exponential,
    gamma,
    new_stream,
    normal,
    start_run,
    uniform,
)
from sojourn_models.numerics.special import safe_divide
from sojourn_models.staged_checking.job import StagedJob
from sojourn_models.staged_checking.schemes import SCHEMES
from sojourn_models.staged_checking.scipy_duration import ScipyDuration

_VOTE, _DUPLEX, _CHECKPOINT = map(SCHEMES.index, ("vote", "duplex", "checkpoint"))
_GAMMA, _INVERSE_GAUSSIAN, _TABLE = range(3)
_STAGE_RECORD = np.dtype(
    [(name, float) for name in ("work", "check", "repair", "reload", "work_cv", "check_cv", "repair_cv")]
    + [
        ("fault_rate", float),
        ("failure_rate", float),
        ("family", np.int64),
        ("table_start", np.int64),
        ("table_end", np.int64),
    ]
)
# A kernel cannot be interrupted, so each call is kept short.
_ATTEMPTS_PER_CALL = 1e7


def completion_times(job: StagedJob, runs: int, seed: int) -> Array:
    """The completion time of each run of a job at one grid point."""
    stage_types, table = _stage_records(job)
    order = np.empty(0, np.int64) if job.order is None else job.order.astype(np.int64)
    scheme, count = SCHEMES.index(job.scheme), int(job.count.item())
    times = np.empty(runs)
    runs_per_call = math.ceil(_ATTEMPTS_PER_CALL / job.mean_attempts.item())
    for first in range(0, runs, runs_per_call):
        _simulate(scheme, stage_types, order, count, table, seed, first, times[first : first + runs_per_call])
    return times


def _stage_records(job: StagedJob) -> tuple[Array, Array]:
    """A record for each stage type, and the quantile tables of their SciPy distributions, side by side."""
    groups, tables = [], [np.empty((2, 0))]
    for stage in job.groups:
        rows = np.zeros(len(stage.fault_rate), _STAGE_RECORD)
        rows["fault_rate"], rows["failure_rate"] = stage.fault_rate.ravel(), stage.failure_rate.ravel()
        rows["reload"] = stage.reload.mean.ravel()
        for name in ("work", "check", "repair"):
            duration = getattr(stage, name)
            rows[name] = duration.mean.ravel()
            if isinstance(duration, ScipyDuration):
                rows["family"], rows["table_start"] = _TABLE, sum(table.shape[1] for table in tables)
                tables.append(np.array(duration.quantile_table))
                rows["table_end"] = rows["table_start"] + tables[-1].shape[1]
            else:
                rows[f"{name}_cv"] = np.sqrt(safe_divide(duration.dispersion, duration.mean)).ravel()
                if duration.inverse_gaussian:
                    rows["family"] = _INVERSE_GAUSSIAN
        groups.append(rows)
    return np.concatenate(groups), np.hstack(tables)


@no_alloc_kernel
def _random_work(stream: Stream, stage: np.void, table: Array) -> float:
    mean, cv = stage["work"], stage["work_cv"]
    if stage["family"] == _GAMMA:
        return gamma(stream, mean, cv)
    if stage["family"] == _INVERSE_GAUSSIAN:
        # Michael, Schucany and Haas: one of the two roots, mean·ratio and mean / ratio.
        half = (normal(stream) * cv) ** 2 / 2
        ratio = 1 + half + math.sqrt(half * (half + 2))
        return mean * ratio if uniform(stream) * (1 + ratio) < 1 else mean / ratio
    # Inverse transform sampling, by bisection in the table of quantiles.
    low, high = stage["table_start"], stage["table_end"] - 1
    level = uniform(stream) * table[0, high]
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if table[0, middle] < level else (low, middle)
    within = (level - table[0, low]) / (table[0, high] - table[0, low])
    return table[1, low] + within * (table[1, high] - table[1, low])


@no_alloc_kernel
def _random_length(stream: Stream, mean: float, cv: float) -> float:
    return gamma(stream, mean, cv)


@inline_no_alloc_kernel
def _work(stream: Stream, stage: np.void, table: Array) -> float:
    fixed = stage["work_cv"] == 0 and stage["family"] != _TABLE
    return stage["work"] if fixed else _random_work(stream, stage, table)


@inline_no_alloc_kernel
def _length(stream: Stream, mean: float, cv: float) -> float:
    return mean if cv == 0 else _random_length(stream, mean, cv)


@inline_no_alloc_kernel
def _expose(stream: Stream, hazard: float, rate: float, length: float) -> tuple[bool, float, float]:
    """Whether a fault occurs within `length`, the time until it or the end, and the hazard left."""
    if rate * length < hazard:
        return False, length, hazard - rate * length
    return True, hazard / rate, _random_length(stream, 1.0, 1.0)


@kernel
def _simulate(
    scheme: int,
    stage_types: Array,
    order: Array,
    count: int,
    table: Array,
    seed: int,
    first: int,
    times: Array,
) -> None:
    """Fill `times` with the runs from `first` on."""
    stream = new_stream()
    copies = 3 if scheme == _VOTE else 2 if scheme == _DUPLEX else 1
    for run in range(len(times)):
        start_run(stream, seed, first + run)
        fault_hazard, failure_hazard = exponential(stream), exponential(stream)
        time, done = 0.0, 0
        while done < count:
            stage = stage_types[order[done] if len(order) else 0]
            failure_rate, faults, failed = stage["failure_rate"], 0, False
            for _ in range(copies):
                length = _work(stream, stage, table)
                faulty, _, fault_hazard = _expose(stream, fault_hazard, stage["fault_rate"], length)
                interrupted, lasted, failure_hazard = _expose(stream, failure_hazard, failure_rate, length)
                faults, failed = faults + faulty, failed or interrupted
                time += length if scheme == _VOTE else lasted
                if failed and scheme != _VOTE:
                    break
            if scheme == _VOTE or not failed:
                length = _length(stream, stage["check"], stage["check_cv"])
                if scheme == _CHECKPOINT:
                    failed, length, failure_hazard = _expose(stream, failure_hazard, failure_rate, length)
                time += length
            if not failed and faults <= (1 if scheme == _VOTE else 0):
                done += 1
                continue
            if failed:
                time += _length(stream, stage["repair"], stage["repair_cv"])
                done = done if scheme == _CHECKPOINT else 0
            while scheme == _CHECKPOINT:
                failed, length, failure_hazard = _expose(
                    stream, failure_hazard, failure_rate, stage["reload"]
                )
                time += length
                if not failed:
                    break
                time += _length(stream, stage["repair"], stage["repair_cv"])
        times[run] = time
