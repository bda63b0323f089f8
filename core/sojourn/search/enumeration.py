"""Search by sweeping every candidate, or every one that the model's bounds leave in doubt."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sojourn.search.candidates import Candidates, slackened
from sojourn.search.optima import Findings
from sojourn.store.memory import Store
from sojourn.store.schema import PENDING, STATUS
from sojourn.study.grid.grid import box
from sojourn.study.grid.tiles import chunk_sizes, tile_sizes, tiles
from sojourn.study.optimization.space import SearchSpace
from sojourn.sweep.blocks import Block
from sojourn.sweep.solve import output_bounds
from sojourn.sweep.sweeper import Sweeper

_SLAB_POINTS = 2**21
# The bounds of all candidates are in memory together.
_MOST_TO_BOUND = 100_000_000
# The first pass takes this many with the best bounds, and as many again spread evenly for the curve.
_FIRST_PASS = 32
# A bound is trusted no further than the accuracy of the values that it is compared with.
_BOUND_SLACK = 1e-8


def enumerate_space(
    space: SearchSpace, store: Store, sweeper: Sweeper, floors: NDArray[np.float64] | None
) -> Findings:
    """Sweep the candidates into `store`. One whose cost has a floor above the best is left out."""
    wanted = None
    if floors is None:
        sweeper.sweep(store, "Enumerating")
    else:
        wanted = _promising(floors)
        sweeper.sweep(store, "Bounding", wanted.reshape(store.grid.shape({})))
        for found in _slabs(space, store, wanted):
            best = np.where(found.at(found.feasible), found.at(found.costs[0]), np.inf)[:, np.newaxis]
            wanted[found.rows] |= ~(floors[found.rows] > slackened(best, space.goal.tolerance + _BOUND_SLACK))
        sweeper.sweep(store, "Enumerating", wanted.reshape(store.grid.shape({})))
    findings = Findings(space, "grid")
    for found in _slabs(space, store, wanted):
        findings.add(found, exhaustive=True)
    findings.failures, findings.notes = store.failures(), set(store.notes)
    return findings


def cost_floors(space: SearchSpace) -> NDArray[np.float64] | None:
    """A lower bound on the cost of every candidate of every row, if the model has one to give."""
    objective, *others = space.goal.objectives
    output, count = objective.expression.name, space.count or 0
    if others or output not in space.grid.signature.outputs:
        return None
    if count <= 2 * _FIRST_PASS or count * space.outer.size > _MOST_TO_BOUND:
        return None
    grid = space.enumerated()
    floors = np.empty(grid.shape({}))
    dims = tuple(grid.axes)
    for tile in tiles(grid.sizes, chunk_sizes(grid)):
        block = Block(tile, range(math.prod(grid.shape(tile, grid.point_dims))), (output,), {})
        low, high = output_bounds(grid, block.points(grid), output)
        floors[box(tile, dims)] = block.in_tile(grid, -high if objective.maximize else low, np.nan, dims)
    return floors.reshape(-1, count) if np.isfinite(floors).any() else None


def _promising(floors: NDArray[np.float64]) -> NDArray[np.bool_]:
    wanted = np.zeros(floors.shape, dtype=bool)
    np.put_along_axis(wanted, np.argpartition(floors, _FIRST_PASS, axis=1)[:, :_FIRST_PASS], True, axis=1)
    wanted[:, np.linspace(0, floors.shape[1] - 1, _FIRST_PASS).astype(np.intp)] = True
    return wanted


def _slabs(space: SearchSpace, store: Store, wanted: NDArray[np.bool_] | None) -> Iterator[Candidates]:
    """All candidates of a few rows at a time.

    Only `wanted` ones count, so that a resumed search sees just what an unbroken one would.
    """
    outer, variables = space.outer, space.goal.variables
    counts = [variable.count or 0 for variable in variables]
    choices = {v.name: c.ravel() for v, c in zip(variables, np.indices(counts), strict=True)}
    all_rows = np.arange(outer.size).reshape(outer.shape({}))
    for slab in tiles(outer.sizes, tile_sizes(outer.sizes, _SLAB_POINTS // math.prod(counts))):
        rows = all_rows[box(slab, outer.axes)].ravel()
        arrays = {
            name: store.read_broadcast(name, slab).reshape(len(rows), -1) for name in (*store.outputs, STATUS)
        }
        status = arrays.pop(STATUS)
        yield Candidates(
            space,
            rows,
            choices,
            arrays,
            status if wanted is None else np.where(wanted[rows], status, PENDING),
        )
