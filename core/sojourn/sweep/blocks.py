"""Blocks: the units of work of a sweep.

A *tile* is a box of the grid that is one chunk of every stored array. A *block* is some of a tile's
points, as many as make a task of a useful length. It names them by their flat indices, so it is small
to send, and the worker expands it to the inputs' values.

Times, levels and deadlines are *questions*: one solve answers all of them, so their dimensions do not
multiply the points. An outcome has one axis of points, and then one axis for each question.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.study.grid.grid import Grid, Region, align, box
from sojourn.sweep.job import Points

# Indexing `.flat` costs about this many times more for each point than flattening the whole tile.
_FLAT_INDEXING_COST = 16


@dataclass(frozen=True, eq=False)
class Block:
    """Some points of a tile, and the outputs wanted there.

    Attributes
    ----------
    indices
        The points' flat indices over the tile's point dimensions.
    question_indices
        The positions wanted along a question dimension, where not all are.
    """

    tile: Region
    indices: range | NDArray[np.intp]
    outputs: tuple[str, ...]
    question_indices: Mapping[str, NDArray[np.intp]]

    @property
    def size(self) -> int:
        return len(self.indices)

    def points(self, grid: Grid) -> Points:
        shape = grid.shape(self.tile, grid.point_dims)
        columns, questions = {}, {}
        for name, column in grid.columns.items():
            if name in grid.question_dims:
                continue
            values = column.values[box(self.tile, column.dims)]
            if values.size == 1:
                columns[name] = values.reshape(1)
                continue
            over_tile = np.broadcast_to(align(values, column.dims, grid.point_dims), shape)
            if self.size * _FLAT_INDEXING_COST < over_tile.size:
                columns[name] = over_tile.flat[self._indexer]
            else:
                columns[name] = over_tile.reshape(-1)[self._indexer]
        for dim in grid.question_dims:
            wanted = self.question_indices.get(dim, slice(None))
            questions[dim] = grid.columns[dim].values[self.tile[dim]][wanted]
        return Points(self.size, columns, self.outputs, questions)

    def in_tile(
        self, grid: Grid, values: NDArray[Any], fill_value: Any, dims: tuple[str, ...]
    ) -> NDArray[Any]:
        """Scatter an array of this block's outcome over the tile's `dims`, with `fill_value` elsewhere.

        A dimension may be left out if all values along it that are not NaN are the same.
        """
        point_shape = grid.shape(self.tile, grid.point_dims)
        layout = (*grid.point_dims, *grid.question_dims)
        for axis, dim in enumerate(grid.question_dims, 1):
            if dim in self.question_indices and dim in dims:
                (length,) = grid.shape(self.tile, [dim])
                values = _scatter(values, axis, self.question_indices[dim], length, fill_value)
        if self.size < math.prod(point_shape):
            values = _scatter(values, 0, self._indexer, math.prod(point_shape), fill_value)
        values = values.reshape((*point_shape, *values.shape[1:]))
        if dropped := tuple(axis for axis, dim in enumerate(layout) if dim not in dims):
            # fmax ignores NaN, so it picks the one value that there is.
            values = np.asarray(np.fmax.reduce(values, axis=dropped))
        return align(values, tuple(dim for dim in layout if dim in dims), dims)

    @property
    def _indexer(self) -> Any:
        if isinstance(self.indices, range):
            return slice(self.indices.start, self.indices.stop)
        return self.indices


def _scatter(values: NDArray[Any], axis: int, index: Any, length: int, fill_value: Any) -> NDArray[Any]:
    """An array of `length` along `axis`, with `values` at `index`."""
    shape = (*values.shape[:axis], length, *values.shape[axis + 1 :])
    scattered = np.full(shape, fill_value, values.dtype)
    leading_axes = (slice(None),) * axis
    scattered[(*leading_axes, index)] = values
    return scattered


class BlockSizer:
    """Chooses how many points go in the next block, from what the last one cost.

    Blocks start at one point, and grow geometrically until one takes `TARGET_SECONDS`. Costly points
    also get guided self-scheduling: a block is at most a fraction of each slot's remaining work, so
    the load stays balanced even if the next points cost far more.
    """

    # Long enough to hide the cost of sending and storing a block, short enough to lose little to a kill.
    TARGET_SECONDS = 0.3
    MIN_SECONDS = 0.004
    GROWTH = 16
    COSTLY_POINT_SECONDS = 2e-5
    BLOCKS_PER_SLOT = 32

    def __init__(self, points: int, slots: int) -> None:
        self._slots = slots
        self._size = 1
        self._seconds_per_point = math.inf
        self.expect(points)

    def expect(self, points: int) -> None:
        """Start on this many points, and keep the estimate of their cost."""
        self._total = self._remaining = points

    @property
    def seconds_ahead(self) -> float:
        """What the points that no block has yet would take, at the last block's pace."""
        return self._remaining * self._seconds_per_point

    def take(self, available: int) -> int:
        """The size of the next block, which is at most `available`."""
        size: float = self._size
        if self._seconds_per_point > self.COSTLY_POINT_SECONDS:
            share = min(self._total / self.BLOCKS_PER_SLOT, self._remaining / 4) / self._slots
            size = min(size, max(share, self.MIN_SECONDS / self._seconds_per_point))
        taken = min(available, max(int(size), 1))
        self._remaining -= taken
        return taken

    def record(self, points: int, seconds: float) -> None:
        """Learn from a finished block."""
        self._seconds_per_point = max(seconds / points, 1e-12)
        # A short block at a tile's end is no reason to start small again.
        grown = max(points * self.GROWTH, self._size)
        self._size = int(min(grown, self.TARGET_SECONDS / self._seconds_per_point))
