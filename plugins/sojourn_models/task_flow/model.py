"""The declaration of `task_flow`: a queue whose servers are groups of machines."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn import Batch, Given, InputError, Model, Output, Parameter
from sojourn_models.numerics.counts.sums import MAX_ORDER
from sojourn_models.parameters import LEVEL, ORDER, TIME
from sojourn_models.task_flow import accuracy, solvers

_DRAIN = ("drain_mean", "drain_std")
_DRAIN_INPUTS = ("arrival_rate", "service_rate", "machines", "machines_per_task", "tasks_at_start")


class TaskFlow(Model):
    """How many tasks are in a system of reliable machines, and when is a batch done?"""

    name = "task_flow"
    example_question = "How long is the queue of tasks, and when is a batch done?"
    version = "2"
    parameters = (
        Parameter(
            "arrival_rate",
            "Arrivals of tasks",
            label="arrival rate",
            unit="1/time",
            default=0,
            at_least=0,
            example=10,
        ),
        Parameter(
            "service_rate",
            "Tasks that one machine finishes",
            label="service rate",
            unit="1/time",
            above=0,
            example=0.1,
        ),
        Parameter(
            "machines",
            "Machines that run tasks",
            label="machines",
            type=int,
            unit="machines",
            default=math.inf,
            at_least=1,
            infinite=True,
            example=[105, 110, 120],
        ),
        Parameter(
            "machines_per_task",
            "Machines that a task takes; it runs that many times faster",
            label="machines per task",
            type=int,
            unit="machines",
            default=1,
            at_least=1,
        ),
        Parameter(
            "tasks_at_start",
            "Tasks in the system at time 0",
            label="tasks at the start",
            type=int,
            unit="tasks",
            default=0,
            at_least=0,
            at_most=10**12,
            example=50,
        ),
        Parameter(
            "solver",
            "The chain, or the paper's formulas",
            label="solver",
            type=str,
            default="exact",
            choices=("exact", "closed_form"),
        ),
        replace(TIME, example=[0, 5, 10, 20, 40, 80]),
        replace(LEVEL, meaning="A number of tasks", unit="tasks"),
        replace(ORDER, at_most=MAX_ORDER),
    )
    outputs = (
        Output(
            "mean_tasks",
            "Mean tasks running or waiting",
            label="tasks in the system on average",
            unit="tasks",
            questions=("time",),
            variance="var_tasks",
            atol=accuracy.mean_error,
        ),
        Output(
            "var_tasks",
            "Variance of the number of tasks",
            label="variance of the number of tasks",
            unit="tasks^2",
            questions=("time",),
            atol=accuracy.variance_error,
        ),
        Output(
            "central_moment",
            "Central moment of the number of tasks",
            label="central moment",
            questions=("time", "order"),
            atol=accuracy.central_moment_error,
        ),
        Output(
            "raw_moment",
            "Moment about zero of the number of tasks",
            label="raw moment",
            questions=("time", "order"),
            atol=accuracy.moment_error,
        ),
        Output(
            "prob_level",
            "P(tasks = level)",
            label="probability of exactly that level",
            percent=True,
            questions=("time", "level"),
            atol=accuracy.probability_error,
        ),
        Output(
            "prob_exceed",
            "P(tasks > level)",
            label="probability of exceeding the level",
            percent=True,
            questions=("time", "level"),
            atol=accuracy.probability_error,
        ),
        Output(
            "drain_mean",
            "Mean time to finish all tasks, with no arrivals",
            label="mean time to finish",
            unit="time",
            depends_on=_DRAIN_INPUTS,
            deviation="drain_std",
        ),
        Output(
            "drain_std",
            "Standard deviation of that time",
            label="standard deviation of the time to finish",
            unit="time",
            depends_on=_DRAIN_INPUTS,
        ),
    )
    assumptions = (
        "Machines never fail.",
        "Tasks arrive at random (a Poisson stream) and take exponential times.",
        "A task on n machines runs n times faster. Machines too few for one more task stay idle.",
    )

    def check(self, given: Given, outputs: Collection[str]) -> None:
        if any(name in outputs for name in _DRAIN) and (given["arrival_rate"] > 0).all():
            raise InputError(
                "the time to finish all tasks is defined only with a rate of 0", key="arrival_rate"
            )

    def changed_since(self, version: str, batch: Batch) -> Mapping[str, ArrayLike] | None:
        if version != "1":
            return None
        queue, time = solvers.queue_of(batch), batch["time"]
        # These had failed, and are now infeasible.
        cannot_work = queue.overloaded() | (batch["machines"] < batch["machines_per_task"])
        changed: dict[str, ArrayLike] = {"status": cannot_work}
        if batch.setting("solver") == "closed_form":
            # Rounding decided whether a batch of parallel tasks had a mean at the time that it reaches 0.
            at_end = np.isclose(queue.service_rate[:, None] * time, queue.start[:, None], rtol=1e-13, atol=0)
            return changed | dict.fromkeys(("mean_tasks", "var_tasks"), at_end & (time > 0))
        # Small probabilities at a finite time had no correct digit.
        integrated = np.isfinite(time).any(axis=1) & ~queue.never_waits()
        return changed | dict.fromkeys(("prob_level", "prob_exceed"), integrated)

    def evaluate(self, batch: Batch, outputs: Collection[str]) -> Mapping[str, ArrayLike]:
        queue = solvers.queue_of(batch)
        results: dict[str, NDArray[np.float64]] = {}
        if any(name in outputs for name in _DRAIN):
            results.update(zip(_DRAIN, solvers.drain_time(queue), strict=True))
            if (has_arrivals := queue.arrival_rate > 0).any():
                batch.undefined(_DRAIN, "The time to finish all tasks is defined only with `arrival_rate` 0.")
                results = {name: np.where(has_arrivals, np.nan, values) for name, values in results.items()}
        if of_count := [name for name in outputs if name not in _DRAIN]:
            solve = solvers.exact if batch.setting("solver") == "exact" else solvers.closed_form
            results |= solve(batch, queue, of_count)
        return {name: results[name] for name in outputs}
