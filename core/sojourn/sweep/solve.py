"""Runs a model on points, and holds it to its contract."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn.errors import reason_for
from sojourn.plugin import domain
from sojourn.plugin.batch import Batch, diagnostics_of
from sojourn.plugin.declaration import is_setting
from sojourn.plugin.signature import ESTIMATED
from sojourn.study.grid.grid import Grid, align
from sojourn.sweep.job import Job, Outcome, Points, Task

_POINT = "point "  # no parameter can have this name

# Freeing one large block raises glibc's threshold for handing memory back to the system. Below it,
# the temporaries of every batch are faulted in afresh, which doubles the time of a NumPy model.
np.empty(30 * 2**20, np.uint8)


def solve(job: Job, task: Task) -> Outcome:
    """The outcome of a task. Whatever the model raises fails the points at fault, and no others."""
    start = time.perf_counter()
    points, attempt = task.points(job.grid), partial(evaluate_points, job.grid)
    outcome = _isolating(attempt, points)
    if outcome.reasons is not None and job.optional.intersection(points.outputs):
        failed = outcome.reasons.reshape(points.size, -1).any(axis=1)
        required = tuple(name for name in points.outputs if name not in job.optional)
        again = _isolating(attempt, replace(points.take(np.flatnonzero(failed)), outputs=required))
        again.values = {name: values[failed] for name, values in outcome.values.items()} | again.values
        outcome.reasons[failed] = 0
        outcome = Outcome.joined(points, [(np.arange(points.size), outcome), (np.flatnonzero(failed), again)])
    outcome.seconds = time.perf_counter() - start
    return outcome


def _isolating(attempt: Callable[[Points], Outcome], points: Points) -> Outcome:
    """Try `points` together, and on an exception halve them until it lies with single points."""
    try:
        return attempt(points)
    except Exception as error:
        if points.size == 1:
            return Outcome.failed(points, reason_for(error))
    parts = [(rows, _isolating(attempt, points.take(rows))) for rows in points.halves()]
    return Outcome.joined(points, parts)


def uniform_parts(grid: Grid, points: Points) -> Iterator[tuple[NDArray[np.intp] | None, Batch | str]]:
    """Rows that share their settings, with their batch or the reason why they can have none.

    The rows are None when all points make one batch.
    """
    kinds = np.zeros(1, np.intp)
    for name, values in points.columns.items():
        if (options := grid.columns[name].options) and len(values) > 1:
            kinds = np.unique(kinds * len(options) + values, return_inverse=True)[1]
    numbers = grid.numbers(points.columns)
    faults = [""]
    for name in grid.derived:
        parameter = grid.signature.inputs[name]
        if (bad := domain.outside(parameter, numbers[name])).any():
            kinds = np.where(bad, -len(faults), kinds)
            faults.append(f"{name} must be {domain.describe(parameter)}, and its expression here is not")
    if not kinds.any():
        yield None, _batch(grid, points, numbers)
        return
    kinds = np.broadcast_to(kinds, points.size)
    order = np.argsort(kinds, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1):
        kind, part = kinds[rows[0]], points.take(rows)
        yield rows, faults[-kind] if kind < 0 else _batch(grid, part, grid.numbers(part.columns))


def output_bounds(grid: Grid, points: Points, output: str) -> NDArray[np.float64]:
    """The model's lower and upper bounds on an output, stacked. They are infinite where it has none."""
    bounds = np.empty((2, *points.shape))
    bounds[0], bounds[1] = -np.inf, np.inf
    questions = grid.signature.outputs[output].questions
    for rows, batch in uniform_parts(grid, points):
        if not isinstance(batch, str) and (given := grid.signature.model.bounds(batch, output)):
            part = points if rows is None else points.take(rows)
            for bound, values in zip(bounds, given, strict=True):
                bound[slice(None) if rows is None else rows] = _laid_out(grid, part, values, questions)
    return bounds


def _laid_out(grid: Grid, points: Points, values: ArrayLike, questions: tuple[str, ...]) -> NDArray[Any]:
    """An array that a model gave over its `questions`, in the layout of an `Outcome`."""
    asked = {grid.signature.canonical(dim): len(labels) for dim, labels in points.asked.items()}
    shape = (points.size, *(asked.get(question, 1) for question in questions))
    values = np.asarray(values)
    if values.shape != shape:
        if values.ndim not in (0, len(shape)):
            raise ValueError(f"the model gave an array of shape {values.shape}, where {shape} belongs")
        values = np.broadcast_to(values, shape)
    kept = tuple(question for question in questions if question in asked)
    return align(values.reshape(points.size, *(asked[q] for q in kept)), (_POINT, *kept), (_POINT, *asked))


def evaluate_points(grid: Grid, points: Points) -> Outcome:
    """Like `solve`, but what the model raises is let through."""
    parts = []
    for rows, batch in uniform_parts(grid, points):
        part = points if rows is None else points.take(rows)
        outcome = Outcome.failed(part, batch) if isinstance(batch, str) else _evaluate(grid, part, batch)
        if rows is None:
            return outcome
        parts.append((rows, outcome))
    return Outcome.joined(points, parts)


def _batch(grid: Grid, points: Points, numbers: dict[str, Any]) -> Batch:
    numbers.update({dim: labels[np.newaxis] for dim, labels in points.asked.items()})
    arrays, settings = {}, {}
    for name, parameter in grid.signature.parameters.items():
        if not grid.has(name):
            continue
        if not is_setting(parameter):
            values = domain.typed(parameter, np.atleast_1d(numbers[name]))
            arrays[name] = values.reshape(len(values), -1) if parameter.question else values
        elif name in grid.columns and (options := grid.columns[name].options):
            settings[name] = options[points.columns[name][0]].value
        else:
            settings[name] = parameter.default
    return Batch(points.size, arrays, settings, grid.time_unit)


def _evaluate(grid: Grid, points: Points, batch: Batch) -> Outcome:
    signature = grid.signature
    own = [name for name in points.outputs if name != ESTIMATED.name]
    estimates = [signature.estimate_of[name] for name in own if name in signature.estimate_of]
    found: Mapping[str, ArrayLike] = {}
    if own:
        found = signature.model.evaluate(batch, tuple(dict.fromkeys([*own, *estimates])))
    reported = diagnostics_of(batch)
    found = dict.fromkeys(signature.estimate_of, 0.0) | {ESTIMATED.name: reported.estimated} | dict(found)
    outcome = Outcome({}, notes=set(reported.notes))
    for mask, questions, reason in reported.failures:
        outcome.fail(np.broadcast_to(_laid_out(grid, points, mask, questions), points.shape), reason)
    all_failed = outcome.reasons is not None and outcome.reasons.all()
    for name in points.outputs:
        if name not in found and not all_failed:
            raise ValueError(f"the model did not return {name}")
        values = _laid_out(grid, points, found.get(name, np.nan), signature.output(name).questions)
        outcome.values[name] = values = values.astype(float, copy=False)
        explained = {name, signature.estimate_of.get(name)} & reported.undefined
        if not explained and np.isnan(values.min()):
            outcome.fail(np.broadcast_to(np.isnan(values), points.shape), f"the model gave NaN for {name}")
    if outcome.reasons is not None:
        for name, values in outcome.values.items():
            # A value stands while any of the questions that it ignores has an answer.
            ignored = tuple(axis for axis in range(1, values.ndim) if values.shape[axis] == 1)
            outcome.values[name] = np.where(outcome.reasons.all(axis=ignored, keepdims=True), np.nan, values)
    return outcome
