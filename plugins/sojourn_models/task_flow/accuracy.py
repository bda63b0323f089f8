"""Bounds on the numerical error of the outputs of `task_flow` at each point, for `Output.atol`."""

from typing import Any

import numpy as np

from sojourn_models.numerics.markov.small_probabilities import is_cheap, reach
from sojourn_models.outputs.accuracy import (
    STATIONARY,
    TRANSIENT_MEAN,
    TRANSIENT_MOMENT,
    UNDERFLOW,
    Numbers,
    odd_moment_error,
    transient_probability_error,
)
from sojourn_models.task_flow.solvers import TaskQueue


def _queue(numbers: Numbers) -> TaskQueue:
    per_task = numbers["machines_per_task"]
    servers = np.floor(numbers["machines"] / per_task)
    return TaskQueue(
        numbers["arrival_rate"], per_task * numbers["service_rate"], servers, numbers["tasks_at_start"]
    )


def _is_integrated(numbers: Numbers) -> Any:
    return np.isfinite(numbers["time"]) & ~_queue(numbers).never_waits()


def _relative_error(numbers: Numbers, if_integrated: float, order: Any = 1) -> Any:
    """Near overload the stationary state follows from the spare capacity, which is a small difference."""
    queue = _queue(numbers)
    spare = np.abs(1 - queue.arrival_rate / (queue.servers * queue.service_rate))
    cancellation = np.where(np.isinf(numbers["time"]), 1e-15 * order / spare, 0)
    return np.where(_is_integrated(numbers), if_integrated, STATIONARY + cancellation)


def mean_error(values: Any, numbers: Numbers) -> Any:
    return _relative_error(numbers, TRANSIENT_MEAN) * values


def variance_error(values: Any, numbers: Numbers) -> Any:
    return _relative_error(numbers, TRANSIENT_MOMENT, 2) * values


def moment_error(values: Any, numbers: Numbers) -> Any:
    return _relative_error(numbers, TRANSIENT_MOMENT, numbers["order"]) * np.abs(values)


def central_moment_error(values: Any, numbers: Numbers) -> Any:
    variance = np.where(np.isinf(numbers["time"]), 0, numbers["tasks_at_start"])
    return moment_error(values, numbers) + odd_moment_error(numbers["order"], variance)


def probability_error(values: Any, numbers: Numbers) -> Any:
    queue, time = _queue(numbers), numbers["time"]
    jumps = (queue.arrival_rate + queue.servers * queue.service_rate) * time
    tails_kept = is_cheap(reach(queue.start, queue.arrival_rate * time), jumps)
    direct = 10 * _relative_error(numbers, 0) * values + UNDERFLOW
    return np.where(_is_integrated(numbers), transient_probability_error(values, tails_kept), direct)
