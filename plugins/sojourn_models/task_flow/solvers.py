"""The number of tasks in the queue, from its chain or from the paper's three cases."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn import Batch
from sojourn_models.numerics.counts.questions import Ask
from sojourn_models.numerics.counts.sums import Arrivals, Binomial, answer_sum, survival

# For each output: its question to a sum of counts, and its field of a birth-death solution.
_OUTPUTS = {
    "mean_tasks": (Ask.MEAN, "mean"),
    "var_tasks": (Ask.VARIANCE, "variance"),
    "central_moment": (Ask.CENTRAL_MOMENT, "central_moment"),
    "raw_moment": (Ask.RAW_MOMENT, "raw_moment"),
    "prob_level": (Ask.AT, "prob_level"),
    "prob_exceed": (Ask.ABOVE, "prob_exceed"),
}

# The chain's solver follows the law as it moves, at a cost that grows with the distance.
_LONGEST_TRAVEL = 10**7


class Queue(NamedTuple):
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


def queue_of(batch: Batch) -> Queue:
    width = batch["machines_per_task"]
    servers = np.floor(batch["machines"] / width)
    batch.fail(servers < 1, "no task can start, since `machines_per_task` exceeds `machines`")
    return Queue(
        batch["arrival_rate"], width * batch["service_rate"], np.maximum(servers, 1), batch["tasks_at_start"]
    )


def drain_time(queue: Queue) -> tuple[NDArray[Any], NDArray[Any]]:
    """The mean and deviation of a sum of exponential steps, the k-th at rate min(k, servers)·β."""
    from scipy.special import digamma, zeta

    running = np.minimum(queue.start, queue.servers)
    waiting_steps = (queue.start - running) / queue.servers
    mean = waiting_steps + (digamma(running + 1) - digamma(1))
    variance = waiting_steps / queue.servers + (zeta(2, 1) - zeta(2, running + 1))
    return mean / queue.service_rate, np.sqrt(variance) / queue.service_rate


def exact(batch: Batch, queue: Queue, outputs: Collection[str]) -> dict[str, NDArray[Any]]:
    """The birth-death chain, or the closed form where no task can wait, since there it is exact."""
    _refuse_endless_growth(batch, queue)
    free = queue.never_waits()
    found = _without_waiting(batch, queue, outputs, free)
    if free.all():
        return found

    from sojourn_models.numerics.markov.birth_death import solve

    rows = ~free
    too_far = (_travel(queue, batch["time"]) > _LONGEST_TRAVEL) & rows[:, None]
    batch.fail(
        too_far,
        f"the queue grows or shrinks by more than {_LONGEST_TRAVEL:,} tasks by this time, which is too far "
        "to follow; give a shorter `time`",
        questions=("time",),
    )
    solution = solve(
        np.where(too_far | _grows_for_ever(batch, queue), 0.0, batch["time"])[rows],
        size=np.inf,
        arrival_rate=queue.arrival_rate[rows],
        servers=queue.servers[rows],
        service_rate=queue.service_rate[rows],
        start=queue.start[rows],
        levels=batch["level"][rows] if any(name.startswith("prob_") for name in outputs) else None,
        orders=batch["order"][rows] if any(name.endswith("_moment") for name in outputs) else None,
    )
    for mask, reason in solution.failures:
        failed = np.zeros(batch["time"].shape, dtype=bool)
        failed[rows] = mask
        batch.fail(failed, reason, questions=("time",))
    for name in outputs:
        found[name][rows] = getattr(solution, _OUTPUTS[name][1])
    return found


def closed_form(batch: Batch, queue: Queue, outputs: Collection[str]) -> dict[str, NDArray[Any]]:
    """The paper's cases: every task starts at once, or a batch runs one task at a time."""
    _refuse_endless_growth(batch, queue)
    at_once = (queue.start <= queue.servers) & ~queue.overloaded()
    in_turn = ~at_once & (queue.arrival_rate == 0) & (queue.servers == 1)
    batch.fail(
        ~(at_once | in_turn)[:, None] & ~_grows_for_ever(batch, queue),
        "the closed form needs machines enough to start every task at once, "
        "or a batch whose tasks each take all the machines; use `solver: exact`",
        questions=("time",),
    )
    if (at_once & ~queue.never_waits()).any():
        batch.note("The closed form for a stream ignores waiting, as if `machines` were unlimited.")
    found = _without_waiting(batch, queue, outputs, at_once | in_turn)
    if in_turn.any():
        _in_turn(batch, queue, in_turn[:, None] & np.isfinite(batch["time"]), found)
    return found


def _travel(queue: Queue, times: NDArray[Any]) -> NDArray[Any]:
    """About how far the number waiting moves. The stationary state is found without following it."""
    drift = (queue.arrival_rate - queue.servers * queue.service_rate)[:, None]
    with np.errstate(invalid="ignore", over="ignore"):
        moved = np.where(np.isinf(times), 0, drift * times)
    return np.maximum(moved, np.minimum(-moved, (queue.start - queue.servers)[:, None]))


def _grows_for_ever(batch: Batch, queue: Queue) -> NDArray[np.bool_]:
    return queue.overloaded()[:, None] & np.isinf(batch["time"])


def _refuse_endless_growth(batch: Batch, queue: Queue) -> None:
    batch.fail(
        _grows_for_ever(batch, queue),
        "the queue is overloaded and has no stationary state: tasks arrive at least as fast as the machines "
        "finish them; give a finite `time`, more `machines` or a lower `arrival_rate`",
        questions=("time",),
    )


def _without_waiting(
    batch: Batch, queue: Queue, outputs: Collection[str], points: NDArray[np.bool_]
) -> dict[str, NDArray[Any]]:
    """Bin(i, e^−βt) + Poisson(α(1 − e^−βt)/β) at `points`, and NaN elsewhere."""
    p, q, span = survival(queue.service_rate[:, None], batch["time"])
    first, arrived = Binomial(queue.start[:, None], p, q), Arrivals(queue.arrival_rate[:, None] * span)
    return answer_sum(batch, first, arrived, {name: _OUTPUTS[name][0] for name in outputs}, points[:, None])


def _in_turn(batch: Batch, queue: Queue, where: NDArray[np.bool_], found: dict[str, NDArray[Any]]) -> None:
    """Overwrite `found` for a batch that runs one task at a time: as if the tasks never ran out."""
    done = queue.service_rate[:, None] * batch["time"]
    left = queue.start[:, None] - done
    known = {"mean_tasks": left, "var_tasks": done}
    for name, values in found.items():
        values[where] = np.where(left > 0, known[name], np.nan)[where] if name in known else np.nan
        if np.isnan(values[where]).any():
            batch.undefined(
                [name],
                "For a batch of parallel tasks the closed form has only a mean and a variance, "
                "and only before the mean reaches 0; `solver: exact` has the rest.",
            )
