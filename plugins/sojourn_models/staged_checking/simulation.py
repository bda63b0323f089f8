"""Plays the schemes' rules out, attempt by attempt. It shares no formula with the exact solver.

Faults are Poisson, so one exponential draw tells how much hazard passes before the next one. A run
spends that budget, and draws again only when a fault has struck.
"""

import math

import numpy as np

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
from sojourn_models.numerics.special import Array, share
from sojourn_models.staged_checking.job import Job
from sojourn_models.staged_checking.schemes import SCHEMES
from sojourn_models.staged_checking.scipy_duration import Distributed

_VOTE, _DUPLEX, _CHECKPOINT = map(SCHEMES.index, ("vote", "duplex", "checkpoint"))
_GAMMA, _INVERSE_GAUSSIAN, _TABLE = range(3)
_STAGE = np.dtype(
    [(name, float) for name in ("work", "check", "repair", "reload", "work_cv", "check_cv", "repair_cv")]
    + [
        ("fault_rate", float),
        ("failure_rate", float),
        ("law", np.int64),
        ("first", np.int64),
        ("end", np.int64),
    ]
)
# A kernel cannot be interrupted, so each call is kept short.
_STEPS_A_CALL = 1e7


def completion_times(job: Job, runs: int, seed: int) -> Array:
    """The completion time of each run of a job of one point."""
    groups, tables = [], [np.empty((2, 0))]
    for stage in job.groups:
        rows = np.zeros(len(stage.fault_rate), _STAGE)
        rows["fault_rate"], rows["failure_rate"] = stage.fault_rate.ravel(), stage.failure_rate.ravel()
        rows["reload"] = stage.reload.mean.ravel()
        for name in ("work", "check", "repair"):
            duration = getattr(stage, name)
            rows[name] = duration.mean.ravel()
            if isinstance(duration, Distributed):
                rows["law"], rows["first"] = _TABLE, sum(table.shape[1] for table in tables)
                tables.append(np.array(duration.table))
                rows["end"] = rows["first"] + tables[-1].shape[1]
            else:
                rows[f"{name}_cv"] = np.sqrt(share(duration.dispersion, duration.mean)).ravel()
                if duration.inverse_gaussian:
                    rows["law"] = _INVERSE_GAUSSIAN
        groups.append(rows)
    order = np.empty(0, np.int64) if job.order is None else job.order.astype(np.int64)
    scheme, count = SCHEMES.index(job.scheme), int(job.count.item())
    kinds, table, times = np.concatenate(groups), np.hstack(tables), np.empty(runs)
    at_once = math.ceil(_STEPS_A_CALL / job.steps.item())
    for first in range(0, runs, at_once):
        _simulate(scheme, kinds, order, count, table, seed, first, times[first : first + at_once])
    return times


@no_alloc_kernel
def _random_work(stream: Stream, stage: np.void, table: Array) -> float:
    mean, cv = stage["work"], stage["work_cv"]
    if stage["law"] == _GAMMA:
        return gamma(stream, mean, cv)
    if stage["law"] == _INVERSE_GAUSSIAN:
        # Michael, Schucany and Haas: one of the two roots, mean·ratio and mean / ratio.
        half = (normal(stream) * cv) ** 2 / 2
        ratio = 1 + half + math.sqrt(half * (half + 2))
        return mean * ratio if uniform(stream) * (1 + ratio) < 1 else mean / ratio
    low, high = stage["first"], stage["end"] - 1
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
    fixed = stage["work_cv"] == 0 and stage["law"] != _TABLE
    return stage["work"] if fixed else _random_work(stream, stage, table)


@inline_no_alloc_kernel
def _length(stream: Stream, mean: float, cv: float) -> float:
    return mean if cv == 0 else _random_length(stream, mean, cv)


@inline_no_alloc_kernel
def _expose(stream: Stream, budget: float, rate: float, length: float) -> tuple[bool, float, float]:
    """Whether a fault strikes within `length`, the time until it or the end, and the budget left."""
    if rate * length < budget:
        return False, length, budget - rate * length
    return True, budget / rate, _random_length(stream, 1.0, 1.0)


@kernel
def _simulate(
    scheme: int, kinds: Array, order: Array, count: int, table: Array, seed: int, first: int, times: Array
) -> None:
    """Fill `times` with the runs from `first` on."""
    stream = new_stream()
    copies = 3 if scheme == _VOTE else 2 if scheme == _DUPLEX else 1
    for run in range(len(times)):
        start_run(stream, seed, first + run)
        silent, hard = exponential(stream), exponential(stream)
        time, done = 0.0, 0
        while done < count:
            stage = kinds[order[done] if len(order) else 0]
            beta, faults, failed = stage["failure_rate"], 0, False
            for _ in range(copies):
                length = _work(stream, stage, table)
                struck, _, silent = _expose(stream, silent, stage["fault_rate"], length)
                broke, lasted, hard = _expose(stream, hard, beta, length)
                faults, failed = faults + struck, failed or broke
                time += length if scheme == _VOTE else lasted
                if failed and scheme != _VOTE:
                    break
            if scheme == _VOTE or not failed:
                length = _length(stream, stage["check"], stage["check_cv"])
                if scheme == _CHECKPOINT:
                    failed, length, hard = _expose(stream, hard, beta, length)
                time += length
            if not failed and faults <= (1 if scheme == _VOTE else 0):
                done += 1
                continue
            if failed:
                time += _length(stream, stage["repair"], stage["repair_cv"])
                done = done if scheme == _CHECKPOINT else 0
            while scheme == _CHECKPOINT:
                failed, length, hard = _expose(stream, hard, beta, stage["reload"])
                time += length
                if not failed:
                    break
                time += _length(stream, stage["repair"], stage["repair_cv"])
        times[run] = time
