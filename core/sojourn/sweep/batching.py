"""Converts between the sweep's points and the batches of a model.

All points of a `Batch` share their settings (choices, flags and loaded structures), so that a model
needs no grouping of its own. Points that differ in a setting are split into several batches.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn.plugin import domain
from sojourn.plugin.calls.batch import Batch
from sojourn.plugin.declaration import is_setting
from sojourn.study.grid.grid import Grid, align
from sojourn.sweep.job import Points

# The name of the axis of points. The space keeps it apart from every parameter's name.
_POINT = "point "


def split_into_batches(grid: Grid, points: Points) -> Iterator[tuple[NDArray[np.intp] | None, Batch | str]]:
    """The indices of each group of points that share their settings, with its batch.

    The indices are None if all points make one batch. Points at which a derived parameter is outside
    its domain get the reason in place of a batch.
    """
    # Each point's group: from 0 up for a combination of settings, and below 0 for an invalid input.
    groups = np.zeros(1, np.intp)
    for name, values in points.columns.items():
        if (options := grid.columns[name].options) and len(values) > 1:
            _, groups = np.unique(groups * len(options) + values, return_inverse=True)
    numbers = grid.numbers(points.columns)
    reasons: dict[int, str] = {}
    for name in grid.derived:
        parameter = grid.signature.inputs[name]
        if (invalid := domain.outside(parameter, numbers[name])).any():
            group = -1 - len(reasons)
            reasons[group] = f"{name} must be {domain.describe(parameter)}, and its expression here is not"
            groups = np.where(invalid, group, groups)
    if not groups.any():
        yield None, _batch(grid, points, numbers)
        return
    groups = np.broadcast_to(groups, points.size)
    order = np.argsort(groups, kind="stable")
    starts = np.flatnonzero(np.diff(groups[order])) + 1
    for indices in np.split(order, starts):
        if reason := reasons.get(int(groups[indices[0]])):
            yield indices, reason
        else:
            part = points.take(indices)
            yield indices, _batch(grid, part, grid.numbers(part.columns))


def to_outcome_layout(
    grid: Grid, points: Points, values: ArrayLike, questions: tuple[str, ...]
) -> NDArray[Any]:
    """Check the shape of an array that a model gave over `questions`, and order its axes as `points` has."""
    lengths = {grid.signature.canonical(dim): len(labels) for dim, labels in points.questions.items()}
    shape = (points.size, *(lengths.get(question, 1) for question in questions))
    values = np.asarray(values)
    if values.shape != shape:
        fits = all(length in (1, wanted) for length, wanted in zip(values.shape, shape, strict=False))
        if values.ndim not in (0, len(shape)) or not fits:
            raise ValueError(f"the model gave an array of shape {values.shape}, where {shape} belongs")
        values = np.broadcast_to(values, shape)
    # A question that is no axis of the grid has one value for each point.
    kept = tuple(question for question in questions if question in lengths)
    values = values.reshape(points.size, *(lengths[question] for question in kept))
    return align(values, (_POINT, *kept), (_POINT, *lengths))


def _batch(grid: Grid, points: Points, numbers: dict[str, Any]) -> Batch:
    numbers.update({dim: labels[np.newaxis] for dim, labels in points.questions.items()})
    arrays, settings = {}, {}
    for name, parameter in grid.parameters_with_values.items():
        if not is_setting(parameter):
            values = domain.typed(parameter, np.atleast_1d(numbers[name]))
            arrays[name] = values.reshape(len(values), -1) if parameter.question else values
        elif name in grid.columns and (options := grid.columns[name].options):
            settings[name] = options[points.columns[name][0]].value
        else:
            settings[name] = parameter.default
    return Batch(points.size, arrays, settings, grid.time_unit)
