"""Runs a model on points, and checks what it returns.

A point fails if the model says so, raises on it, or gives it a NaN without an explanation. Its
neighbours must not fail with it, so after an exception the points are bisected until the error lies
with single ones.
"""

import time
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn.errors import reason_for
from sojourn.plugin.batch import Batch, diagnostics_of
from sojourn.plugin.nesting import on_inner_estimate
from sojourn.plugin.returned import as_floats, by_output
from sojourn.plugin.signature import ESTIMATED
from sojourn.study.grid.grid import Grid
from sojourn.sweep.batching import split_into_batches, to_outcome_layout
from sojourn.sweep.job import Job, Outcome, Points, Task


def solve(job: Job, task: Task) -> Outcome:
    """The outcome of a task. Whatever the model raises fails the points at fault, and no others."""
    start = time.perf_counter()
    points = task.points(job.grid)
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
    returned = _call_model(grid, batch, points.outputs)
    diagnostics = diagnostics_of(batch)
    outcome = Outcome({}, notes=set(diagnostics.notes), estimated=bool(diagnostics.estimated.any()))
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
    _mask_failed_values(outcome)
    return outcome


def _call_model(grid: Grid, batch: Batch, outputs: tuple[str, ...]) -> dict[str, ArrayLike]:
    """What the model returns, with the flag `estimated`, and 0 for each standard error that it leaves out."""
    signature = grid.signature
    wanted = [name for name in outputs if name != ESTIMATED.name]
    # A standard error is computed along with its estimate.
    wanted += [signature.estimate_of[name] for name in wanted if name in signature.estimate_of]
    returned: Mapping[str, ArrayLike] = {}
    if wanted:
        with on_inner_estimate(batch.mark_estimated):
            returned = by_output(signature.model.evaluate(batch, tuple(dict.fromkeys(wanted))))
    defaults: dict[str, ArrayLike] = dict.fromkeys(signature.estimate_of, 0.0)
    defaults[ESTIMATED.name] = diagnostics_of(batch).estimated
    return defaults | dict(returned)


def _mask_failed_values(outcome: Outcome) -> None:
    """Set outputs to NaN where they failed. One that ignores a question fails only if all its values do."""
    if outcome.reason_codes is None:
        return
    for name, values in outcome.values.items():
        ignored = tuple(axis for axis in range(1, values.ndim) if values.shape[axis] == 1)
        failed = outcome.reason_codes.all(axis=ignored, keepdims=True)
        outcome.values[name] = np.where(failed, np.nan, values)
