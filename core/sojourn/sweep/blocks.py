"""A *block* is some of a tile's points: as many as make a task of a useful length."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.study.grid.grid import Grid, Region, align, box
from sojourn.sweep.job import Points


@dataclass(frozen=True, eq=False)
class Block:
    """Points of a tile, by their flat positions over its point dimensions.

    Attributes:
        asked: The positions wanted along a question dimension, where not all are.
    """

    tile: Region
    rows: range | NDArray[np.intp]
    outputs: tuple[str, ...]
    asked: Mapping[str, NDArray[np.intp]]

    @property
    def size(self) -> int:
        return len(self.rows)

    def points(self, grid: Grid) -> Points:
        shape = grid.shape(self.tile, grid.point_dims)
        columns, asked = {}, {}
        for name, column in grid.columns.items():
            if name in grid.question_dims:
                continue
            values = column.values[box(self.tile, column.dims)]
            if values.size == 1:
                columns[name] = values.reshape(1)
                continue
            spread = np.broadcast_to(align(values, column.dims, grid.point_dims), shape)
            # Picking single points is the slower way for each, but it skips the rest of the tile.
            few = self.size * 16 < spread.size
            columns[name] = (spread.flat if few else spread.reshape(-1))[self._index]
        for dim in grid.question_dims:
            asked[dim] = grid.columns[dim].values[self.tile[dim]][self.asked.get(dim, slice(None))]
        return Points(self.size, columns, self.outputs, asked)

    def in_tile(self, grid: Grid, values: NDArray[Any], blank: Any, dims: tuple[str, ...]) -> NDArray[Any]:
        """An array of this block's outcome over the tile's `dims`, and `blank` outside the block.

        Along a dimension that is left out, all values that are not NaN are the same.
        """
        points = grid.shape(self.tile, grid.point_dims)
        layout = (*grid.point_dims, *grid.question_dims)
        for axis, dim in enumerate(grid.question_dims, 1):
            if dim in self.asked and dim in dims:
                values = _widened(values, axis, self.asked[dim], grid.shape(self.tile, [dim])[0], blank)
        if self.size < math.prod(points):
            values = _widened(values, 0, self._index, math.prod(points), blank)
        values = values.reshape(*points, *values.shape[1:]) if layout else values.reshape(())
        if dropped := tuple(axis for axis, dim in enumerate(layout) if dim not in dims):
            values = np.asarray(np.fmax.reduce(values, axis=dropped))
        return align(values, tuple(dim for dim in layout if dim in dims), dims)

    @property
    def _index(self) -> Any:
        return slice(self.rows.start, self.rows.stop) if isinstance(self.rows, range) else self.rows


def _widened(values: NDArray[Any], axis: int, index: Any, length: int, blank: Any) -> NDArray[Any]:
    wide = np.full((*values.shape[:axis], length, *values.shape[axis + 1 :]), blank, values.dtype)
    wide[(*(slice(None),) * axis, index)] = values
    return wide


class BlockSizer:
    """Chooses how many points go in the next block, from what the last one cost."""

    # Long enough to hide the cost of sending and storing it, short enough to lose little to a kill.
    TARGET_SECONDS = 0.3
    SHORTEST_SECONDS = 0.004
    GROWTH = 16
    # Points dearer than this are shared out finely, in case their neighbours cost far more.
    COSTLY_SECONDS = 2e-5
    BLOCKS_A_SLOT = 32

    def __init__(self, points: int, slots: int) -> None:
        self._slots = slots
        self._size = 1
        self._cost = math.inf
        self.expect(points)

    def expect(self, points: int) -> None:
        """Begin on this many points, with what has been learnt of their cost."""
        self._points = self._left = points

    def take(self, available: int) -> int:
        size: float = self._size
        if self._cost > self.COSTLY_SECONDS:
            share = min(self._points / self.BLOCKS_A_SLOT, self._left / 4) / self._slots
            size = min(size, max(share, self.SHORTEST_SECONDS / self._cost))
        taken = min(available, max(int(size), 1))
        self._left -= taken
        return taken

    def record(self, points: int, seconds: float) -> None:
        self._cost = max(seconds / points, 1e-12)
        # A short block at a tile's end is no reason to start small again.
        self._size = int(min(max(points * self.GROWTH, self._size), self.TARGET_SECONDS / self._cost))
