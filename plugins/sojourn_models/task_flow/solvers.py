"""The number of tasks in an M/M/c queue, from its birth-death chain or from the paper's three cases."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn import Batch
from sojourn_models.numerics.counts.sums import Binomial, CompoundPoisson, Statistic, survival
from sojourn_models.numerics.markov.small_probabilities import UNRESOLVED
from sojourn_models.outputs.count_sums import summarize_sum

# For each output: its statistic of a sum of counts, and its field of `birth_death.Measures`.
_OUTPUTS = {
    "mean_tasks": (Statistic.MEAN, "mean"),
    "var_tasks": (Statistic.VARIANCE, "variance"),
    "central_moment": (Statistic.CENTRAL_MOMENT, "central_moment"),
    "raw_moment": (Statistic.RAW_MOMENT, "raw_moment"),
    "prob_level": (Statistic.PROB_EQUAL, "prob_level"),
    "prob_exceed": (Statistic.PROB_ABOVE, "prob_exceed"),
}

# The cost of the transient solver grows with the distance that the distribution moves.
_MAX_DRIFT = 10**7


class TaskQueue(NamedTuple):
    """One row a point. A server is the machines of one task, and `service_rate` is theirs together."""

    arrival_rate: NDArray[Any]
    service_rate: NDArray[Any]
    servers: NDArray[Any]
    start: NDArray[Any]

    def never_waits(self) -> NDArray[np.bool_]:
        return np.isinf(self.servers) | ((self.arrival_rate == 0) & (self.start <= self.servers))

    def overloaded(self) -> NDArray[np.bool_]:
        # A load that is 1 but for rounding, such as 0.3 against 3 × 0.1, counts as 1.
        return self.arrival_rate >= self.servers * self.service_rate * (1 - 1e-14)


def queue_of(batch: Batch) -> TaskQueue:
    per_task = batch["machines_per_task"]
    servers = np.floor(batch["machines"] / per_task)
    batch.mark_infeasible(servers < 1, "no task can start, since `machines_per_task` exceeds `machines`")
    return TaskQueue(
        batch["arrival_rate"],
        per_task * batch["service_rate"],
        np.maximum(servers, 1),
        batch["tasks_at_start"],
    )


def drain_time(queue: TaskQueue) -> tuple[NDArray[Any], NDArray[Any]]:
    """The mean and standard deviation of a sum of exponential times, the k-th at rate min(k, servers)·β."""
    from scipy.special import digamma, zeta

    running = np.minimum(queue.start, queue.servers)
    waiting_steps = (queue.start - running) / queue.servers
    mean = waiting_steps + (digamma(running + 1) - digamma(1))
    variance = waiting_steps / queue.servers + (zeta(2, 1) - zeta(2, running + 1))
    return mean / queue.service_rate, np.sqrt(variance) / queue.service_rate


def exact(batch: Batch, queue: TaskQueue, outputs: Collection[str]) -> dict[str, NDArray[Any]]:
    """The birth-death chain, or the closed form where no task can wait, since there it is exact."""
    _mark_overloaded(batch, queue)
    no_waiting = queue.never_waits()
    results = _without_waiting(batch, queue, outputs, no_waiting)
    if no_waiting.all():
        return results

    from sojourn_models.numerics.markov.birth_death import solve

    rows = ~no_waiting
    too_far = (_drift(queue, batch["time"]) > _MAX_DRIFT) & rows[:, None]
    batch.fail(
        too_far,
        f"the queue grows or shrinks by more than {_MAX_DRIFT:,} tasks by this time, which is too far "
        "to follow; give a shorter `time`",
        questions=("time",),
    )
    measures = solve(
        np.where(too_far | _has_no_stationary_state(batch, queue), 0.0, batch["time"])[rows],
        size=np.inf,
        arrival_rate=queue.arrival_rate[rows],
        servers=queue.servers[rows],
        service_rate=queue.service_rate[rows],
        start=queue.start[rows],
        levels=batch["level"][rows] if any(name.startswith("prob_") for name in outputs) else None,
        orders=batch["order"][rows] if any(name.endswith("_moment") for name in outputs) else None,
    )
    if measures.unresolved:
        batch.note(UNRESOLVED)
    for mask, reason in measures.failures:
        failed = np.zeros(batch["time"].shape, dtype=bool)
        failed[rows] = mask
        batch.fail(failed, reason, questions=("time",))
    for name in outputs:
        results[name][rows] = getattr(measures, _OUTPUTS[name][1])
    return results


def closed_form(batch: Batch, queue: TaskQueue, outputs: Collection[str]) -> dict[str, NDArray[Any]]:
    """The paper's cases: every task starts at once, or a batch runs one task at a time."""
    _mark_overloaded(batch, queue)
    concurrent = (queue.start <= queue.servers) & ~queue.overloaded()
    sequential = ~concurrent & (queue.arrival_rate == 0) & (queue.servers == 1)
    batch.fail(
        ~(concurrent | sequential)[:, None] & ~_has_no_stationary_state(batch, queue),
        "the closed form needs machines enough to start every task at once, "
        "or a batch whose tasks each take all the machines; use `solver: exact`",
        questions=("time",),
    )
    if (concurrent & ~queue.never_waits()).any():
        batch.note("The closed form for a stream ignores waiting, as if `machines` were unlimited.")
    results = _without_waiting(batch, queue, outputs, concurrent | sequential)
    if sequential.any():
        _fill_sequential_batch(batch, queue, sequential[:, None] & np.isfinite(batch["time"]), results)
    return results


def _drift(queue: TaskQueue, times: NDArray[Any]) -> NDArray[Any]:
    """About how far the number waiting moves. The stationary state needs no integration."""
    net_rate = (queue.arrival_rate - queue.servers * queue.service_rate)[:, None]
    with np.errstate(invalid="ignore", over="ignore"):
        moved = np.where(np.isinf(times), 0, net_rate * times)
    return np.maximum(moved, np.minimum(-moved, (queue.start - queue.servers)[:, None]))


def _has_no_stationary_state(batch: Batch, queue: TaskQueue) -> NDArray[np.bool_]:
    return queue.overloaded()[:, None] & np.isinf(batch["time"])


def _mark_overloaded(batch: Batch, queue: TaskQueue) -> None:
    batch.mark_infeasible(
        _has_no_stationary_state(batch, queue),
        "the queue is overloaded and has no stationary state: tasks arrive at least as fast as the machines "
        "finish them; give a finite `time`, more `machines` or a lower `arrival_rate`",
        questions=("time",),
    )


def _without_waiting(
    batch: Batch, queue: TaskQueue, outputs: Collection[str], points: NDArray[np.bool_]
) -> dict[str, NDArray[Any]]:
    """Bin(i, e^−βt) + Poisson(α(1 − e^−βt)/β) at `points`, and NaN elsewhere."""
    p, q, p_integral = survival(queue.service_rate[:, None], batch["time"])
    initial, arrived = (
        Binomial(queue.start[:, None], p, q),
        CompoundPoisson(queue.arrival_rate[:, None] * p_integral),
    )
    return summarize_sum(
        batch, initial, arrived, {name: _OUTPUTS[name][0] for name in outputs}, points[:, None]
    )


def _fill_sequential_batch(
    batch: Batch, queue: TaskQueue, where: NDArray[np.bool_], results: dict[str, NDArray[Any]]
) -> None:
    """Overwrite `results` for a batch that runs one task at a time: as if the tasks never ran out."""
    done = queue.service_rate[:, None] * batch["time"]
    left = queue.start[:, None] - done
    known = {"mean_tasks": left, "var_tasks": done}
    for name, values in results.items():
        if name in known:
            values[where] = np.where(left > 1e-14 * done, known[name], np.nan)[where]
        else:
            values[where] = np.nan
        if np.isnan(values[where]).any():
            batch.undefined(
                [name],
                "For a batch of parallel tasks the closed form has only a mean and a variance, "
                "and only before the mean reaches 0; `solver: exact` has the rest.",
            )
