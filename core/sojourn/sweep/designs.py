"""What a model says of single designs, beyond their outputs: its figures and its cross-checks.

Both are stored with the result, so that a report needs no plugin. A fault in either is a warning, since
it must not cost the computed result.
"""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from sojourn.errors import SojournWarning, reason_for
from sojourn.plugin.batch import Batch, diagnostics_of
from sojourn.plugin.contract import Model
from sojourn.store.cross_checks import CrossCheck
from sojourn.study.grid.grid import Grid, box
from sojourn.sweep.batching import split_into_batches
from sojourn.sweep.job import Points
from sojourn.text import json_text

# Each may cost the model a solve and a replay, and takes a paragraph of the answer.
MAX_CROSS_CHECKS = 12


def batch_at(grid: Grid, point: int, currency: str = "") -> Batch | None:
    """The grid point of a flat index as a batch; None if a derived parameter is invalid there."""
    index = np.unravel_index(point, grid.shape({})) if grid.axes else ()
    region = {dim: slice(i, i + 1) for dim, i in zip(grid.axes, index, strict=True)}
    columns = {
        name: column.values[box(region, column.dims)].reshape(1) for name, column in grid.columns.items()
    }
    ((_, batch),) = split_into_batches(grid, Points(1, columns, ()))
    if isinstance(batch, str):
        return None
    batch.currency = currency
    return batch


def model_figures(grid: Grid, currency: str) -> str:
    """The model's own figures of a grid's first point, as JSON."""
    try:
        batch = batch_at(grid, 0, currency)
        return json_text(list(grid.signature.model.figures(batch)) if batch else [])
    except Exception as error:
        message = f"The model's own figures could not be drawn: {reason_for(error)}"
        warnings.warn(message, SojournWarning, stacklevel=5)
        return "[]"


def first_designs(grid: Grid) -> list[int]:
    """The first few points of a sweep, each at the last value of every question, so that no two are alike."""
    shape = grid.shape({}, grid.point_dims)
    last = {dim: grid.sizes[dim] - 1 for dim in grid.question_dims}
    points = []
    for point in range(min(math.prod(shape), MAX_CROSS_CHECKS)):
        index = dict(zip(grid.point_dims, np.unravel_index(point, shape), strict=True)) | last
        points.append(int(np.ravel_multi_index([index[dim] for dim in grid.axes], grid.shape({}))))
    return points


def cross_checks(grid: Grid, points: Sequence[int], currency: str) -> list[CrossCheck]:
    """What the model says of the first few of these grid points, against the user's own data."""
    if type(grid.signature.model).cross_check is Model.cross_check:
        return []
    checks = (_cross_check(grid, int(point), currency) for point in points[:MAX_CROSS_CHECKS])
    return [check for check in checks if check.sentences or check.warnings]


def _cross_check(grid: Grid, point: int, currency: str) -> CrossCheck:
    try:
        if (batch := batch_at(grid, point, currency)) is None:
            return CrossCheck(point)
        sentences = tuple(map(str, grid.signature.model.cross_check(batch)))
        return CrossCheck(point, sentences, tuple(diagnostics_of(batch).notes))
    except Exception as error:
        return CrossCheck(point, warnings=(f"The cross-check could not be made: {reason_for(error)}",))
