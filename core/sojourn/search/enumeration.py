"""Search by evaluating every candidate, or every one that a lower bound does not rule out.

The candidates are further axes of the grid, so the sweeper evaluates, stores and resumes them.

If the model can bound the objective cheaply, there are two passes, as in branch and bound. The first
evaluates the candidates with the least lower bounds, and the best feasible one is the incumbent. The
second evaluates every candidate whose lower bound is within the tolerance of the incumbent's cost.
No other can be optimal or near-optimal, so the answer is that of full enumeration.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sojourn.search.candidates import Candidates, candidate_status, plus_tolerance
from sojourn.search.optima import Optima
from sojourn.store.failures import without_infeasible
from sojourn.store.memory import Store
from sojourn.store.schema import PENDING
from sojourn.study.grid.grid import box
from sojourn.study.grid.tiles import chunk_sizes, tile_sizes, tiles
from sojourn.study.optimization.space import SearchSpace
from sojourn.sweep.blocks import Block
from sojourn.sweep.solve import output_bounds
from sojourn.sweep.sweeper import Sweeper

_CANDIDATES_AT_ONCE = 2**21
# The bounds of all candidates are in memory together.
_MAX_TO_BOUND = 100_000_000
# The first pass takes this many with the least bounds, and as many again spread evenly for the curve.
_FIRST_PASS = 32
# A bound is trusted no further than the accuracy of the values that it is compared with.
_BOUND_SLACK = 1e-8


def enumerate_space(
    space: SearchSpace, store: Store, sweeper: Sweeper, lower_bounds: NDArray[np.float64] | None
) -> Optima:
    """Sweep the candidates into `store`, except those that `lower_bounds` rules out."""
    wanted = None
    if lower_bounds is None:
        sweeper.sweep(store, "Enumerating")
    else:
        wanted = _first_pass(lower_bounds)
        sweeper.sweep(store, "Bounding", wanted.reshape(store.grid.shape({})))
        for found in _stored_candidates(space, store, wanted):
            incumbent = np.where(found.at_best(found.feasible), found.at_best(found.costs[0]), np.inf)
            cutoff = plus_tolerance(incumbent[:, np.newaxis], space.problem.tolerance + _BOUND_SLACK)
            # Negated, so that a bound of NaN rules nothing out.
            wanted[found.points] |= ~(lower_bounds[found.points] > cutoff)
        sweeper.sweep(store, "Enumerating", wanted.reshape(store.grid.shape({})))
    optima = Optima(space, "grid")
    for found in _stored_candidates(space, store, wanted):
        optima.add(found, exhaustive=True)
    optima.failures = without_infeasible(store.failures(), store.reason_texts)
    optima.notes = set(store.notes)
    return optima


def cost_lower_bounds(space: SearchSpace) -> NDArray[np.float64] | None:
    """A lower bound on each cost, in the shape (points, candidates), if the model has one to give."""
    objective, *others = space.problem.objectives
    output, count = objective.expression.name, space.candidate_count or 0
    if others or output not in space.grid.signature.outputs:
        return None
    if count <= 2 * _FIRST_PASS or count * space.outer_grid.size > _MAX_TO_BOUND:
        return None
    grid = space.candidate_grid()
    bounds = np.empty(grid.shape({}))
    dims = tuple(grid.axes)
    for tile in tiles(grid.sizes, chunk_sizes(grid)):
        block = Block(tile, range(math.prod(grid.shape(tile, grid.point_dims))), (output,), {})
        low, high = output_bounds(grid, block.points(grid), output)
        bounds[box(tile, dims)] = block.in_tile(grid, -high if objective.maximize else low, np.nan, dims)
    return bounds.reshape(-1, count) if np.isfinite(bounds).any() else None


def _first_pass(lower_bounds: NDArray[np.float64]) -> NDArray[np.bool_]:
    wanted = np.zeros(lower_bounds.shape, dtype=bool)
    least = np.argpartition(lower_bounds, _FIRST_PASS, axis=1)[:, :_FIRST_PASS]
    np.put_along_axis(wanted, least, True, axis=1)
    wanted[:, np.linspace(0, lower_bounds.shape[1] - 1, _FIRST_PASS).astype(np.intp)] = True
    return wanted


def _stored_candidates(
    space: SearchSpace, store: Store, wanted: NDArray[np.bool_] | None
) -> Iterator[Candidates]:
    """All candidates of a few grid points at a time.

    Only `wanted` ones count as evaluated, so that a resumed search sees just what a fresh one would.
    """
    outer, variables = space.outer_grid, space.problem.variables
    counts = [variable.count or 0 for variable in variables]
    choices = {v.name: c.ravel() for v, c in zip(variables, np.indices(counts), strict=True)}
    all_points = np.arange(outer.size).reshape(outer.shape({}))
    for tile in tiles(outer.sizes, tile_sizes(outer.sizes, _CANDIDATES_AT_ONCE // math.prod(counts))):
        points = all_points[box(tile, outer.axes)].ravel()
        outputs = {name: store.read_broadcast(name, tile).reshape(len(points), -1) for name in store.outputs}
        status = candidate_status(store, tile).reshape(len(points), -1)
        if wanted is not None:
            status = np.where(wanted[points], status, PENDING)
        yield Candidates(space, points, choices, outputs, status)
