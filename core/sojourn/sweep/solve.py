"""Runs a model on points, and checks what it returns.

A point fails if the model says so, raises on it, or gives it a NaN without an explanation. Its
neighbours must not fail with it, so after an exception the points are bisected until the error lies
with single ones.
"""

import time
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sojourn.errors import reason_for
from sojourn.plugin.batch import Batch, diagnostics_of
from sojourn.plugin.calls.evaluation import call_model, without_failed
from sojourn.plugin.registry import with_loaded
from sojourn.plugin.returned import as_floats
from sojourn.study.grid.grid import Grid
from sojourn.sweep.batching import split_into_batches, to_outcome_layout
from sojourn.sweep.job import Job, Outcome, Points, Task


def solve(job: Job, task: Task) -> Outcome:
    """The outcome of a task. Whatever the model raises fails the points at fault, and no others."""
    start = time.perf_counter()
    points = task.points(job.grid)
    with with_loaded(job.plugins).in_use() if job.plugins else nullcontext():
        outcome = _evaluate_or_bisect(job.grid, points)
        if job.optional.intersection(points.outputs):
            outcome = _retry_without_optional(job, points, outcome)
    outcome.seconds = time.perf_counter() - start
    return outcome


def evaluate_points(grid: Grid, points: Points) -> Outcome:
    """Like `solve`, but the model's exceptions propagate."""
    parts = []
    for indices, batch in split_into_batches(grid, points):
        part = points if indices is None else points.take(indices)
        outcome = Outcome.failed(part, batch) if isinstance(batch, str) else _evaluate(grid, part, batch)
        if indices is None:
            return outcome
        parts.append((indices, outcome))
    return Outcome.joined(points, parts)


def output_bounds(grid: Grid, points: Points, output: str) -> NDArray[np.float64]:
    """The model's lower and upper bounds on an output, stacked. They are infinite where it has none."""
    bounds = np.empty((2, *points.shape))
    bounds[0], bounds[1] = -np.inf, np.inf
    questions = grid.signature.outputs[output].questions
    for indices, batch in split_into_batches(grid, points):
        if not isinstance(batch, str) and (given := grid.signature.model.bounds(batch, output)):
            part = points if indices is None else points.take(indices)
            where = slice(None) if indices is None else indices
            for bound, values in zip(bounds, given, strict=True):
                bound[where] = to_outcome_layout(grid, part, values, questions)
    return bounds


def _evaluate_or_bisect(grid: Grid, points: Points) -> Outcome:
    try:
        return evaluate_points(grid, points)
    except Exception as error:
        if points.size == 1:
            return Outcome.failed(points, reason_for(error))
    parts = [(half, _evaluate_or_bisect(grid, points.take(half))) for half in points.split(2)]
    return Outcome.joined(points, parts)


def _retry_without_optional(job: Job, points: Points, outcome: Outcome) -> Outcome:
    """Evaluate the failed points again for the required outputs alone, which decide whether they fail."""
    if outcome.reason_codes is None:
        return outcome
    failed = np.flatnonzero(outcome.reason_codes.reshape(points.size, -1).any(axis=1))
    required = tuple(name for name in points.outputs if name not in job.optional)
    retried = _evaluate_or_bisect(job.grid, replace(points.take(failed), outputs=required))
    for name, values in outcome.values.items():
        retried.values.setdefault(name, values[failed])
    outcome.reason_codes[failed] = 0
    return Outcome.joined(points, [(np.arange(points.size), outcome), (failed, retried)])


def _evaluate(grid: Grid, points: Points, batch: Batch) -> Outcome:
    signature = grid.signature
    returned = call_model(signature, batch, points.outputs)
    diagnostics = diagnostics_of(batch)
    outcome = Outcome({}, notes=set(diagnostics.notes), estimated=bool(diagnostics.estimated.any()))
    outcome.called = diagnostics.called
    for mask, questions, reason in diagnostics.failures:
        where = np.broadcast_to(to_outcome_layout(grid, points, mask, questions), points.shape)
        outcome.fail(where, reason, reason in diagnostics.infeasible)
    all_failed = outcome.reason_codes is not None and outcome.reason_codes.all()
    for name in points.outputs:
        if name not in returned and not all_failed:
            raise ValueError(f"the model did not return {name}")
        output = signature.output(name)
        floats, not_real = as_floats(returned.get(name, np.nan), output, grid.time_unit)
        outcome.values[name] = values = to_outcome_layout(grid, points, floats, output.questions)
        nan_is_explained = {name, signature.estimate_of.get(name)} & diagnostics.undefined
        for reason, mask in () if nan_is_explained else not_real.items():
            where = to_outcome_layout(grid, points, mask, output.questions)
            outcome.fail(np.broadcast_to(where, points.shape), reason)
        # The minimum is NaN if any value is, and needs no temporary array.
        if not nan_is_explained and np.isnan(values.min()):
            outcome.fail(np.broadcast_to(np.isnan(values), points.shape), f"the model gave NaN for {name}")
    if (codes := outcome.reason_codes) is not None:
        outcome.values = {name: without_failed(values, codes) for name, values in outcome.values.items()}
    return outcome
