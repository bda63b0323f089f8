"""Lower bounds on the cost of every candidate, from the model's bounds on the outputs in the objective."""

import math
import time

import numpy as np

from sojourn.plugin.contract import Model
from sojourn.search.exhaustive.budget import Budget, Indices
from sojourn.study.grid.grid import Grid, Region, box
from sojourn.study.grid.interval import Floats, Interval, enclose
from sojourn.study.grid.tiles import chunk_sizes, tiles
from sojourn.study.optimization.space import SearchSpace
from sojourn.sweep.blocks import Block
from sojourn.sweep.job import Points
from sojourn.sweep.solve import output_bounds

# The bounds of all candidates are in memory together.
_MAX_TO_BOUND = 100_000_000
_MIN_TO_BOUND = 64
# An objective that is no bare output gets bounds only with more candidates than this, or for `prove`.
_MIN_TO_BOUND_AN_EXPRESSION = 100_000


def cost_lower_bounds(space: SearchSpace, budget: Budget | None = None) -> Floats | None:
    """A lower bound on each cost, in the shape (points, candidates); None if the budget allows none."""
    (objective, *others), count = space.problem.objectives, space.candidate_count or 0
    signature = space.grid.signature
    outputs = sorted(objective.expression.names & signature.outputs.keys())
    if others or count <= _MIN_TO_BOUND or count * space.outer_grid.size > _MAX_TO_BOUND:
        return None
    if outputs and type(signature.model).bounds is Model.bounds:
        return None
    if not (bounds_a_bare_output(space) or space.problem.prove or count > _MIN_TO_BOUND_AN_EXPRESSION):
        return None
    if budget is None:
        return _lower_bounds(space, outputs, math.inf)

    def bound_a_sample(indices: Indices) -> None:
        points = Points(len(indices), space.columns(*space.split(indices)), tuple(outputs))
        for output in outputs:
            output_bounds(space.endpoint_grid, points, output)

    if not budget.affords_bounds(bound_a_sample):
        return None
    with budget.spending() as deadline:
        return _lower_bounds(space, outputs, deadline)


def bounds_a_bare_output(space: SearchSpace) -> bool:
    return space.problem.objectives[0].expression.name in space.grid.signature.outputs


def _lower_bounds(space: SearchSpace, outputs: list[str], deadline: float) -> Floats | None:
    grid, objective = space.candidate_grid(), space.problem.objectives[0]
    bounds = np.empty(grid.shape({}))
    for tile in tiles(grid.sizes, chunk_sizes(grid)):
        if time.monotonic() > deadline:
            return None
        known = {output: _output_interval(grid, tile, output) for output in outputs}
        interval = enclose(objective.expression, grid.numbers(grid.mesh(tile)), known)
        bounds[box(tile, grid.axes)] = -interval.high if objective.maximize else interval.low
    return bounds.reshape(space.outer_grid.size, -1) if np.isfinite(bounds).any() else None


def _output_interval(grid: Grid, tile: Region, output: str) -> Interval:
    block = Block(tile, range(math.prod(grid.shape(tile, grid.point_dims))), (output,), {})
    low, high = output_bounds(grid, block.points(grid), output)
    return Interval(*(block.in_tile(grid, end, np.nan, tuple(grid.axes)) for end in (low, high)))
