"""Finds what the pending points of a tile still lack.

A resumed or extended study may lack only some outputs at a point, or only some values of a question.
Points that lack the same are grouped, so that the model is asked for nothing that is stored already.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.plugin.signature import ESTIMATED
from sojourn.store.memory import Store
from sojourn.study.grid.grid import Grid, Region, align
from sojourn.sweep.blocks import Block


def pending_blocks(store: Store, tile: Region, pending: NDArray[np.bool_]) -> Iterator[Block]:
    """One block for each group of the points in `pending`, a mask over the tile.

    A block with no outputs lacks only its status.
    """
    grid = store.grid
    pending = _by_point(grid, tile, pending)
    question_axes = tuple(range(1, pending.ndim))
    indices = np.flatnonzero(pending.any(axis=question_axes))
    if len(indices) == 0:
        return
    pending = pending[indices]

    # Both have one row a point: whether it lacks the output, and which values of the question.
    lacks_output: dict[str, Any] = {}
    lacks_question: dict[str, Any] = {}
    for name in store.outputs:
        is_nan = _by_point(grid, tile, np.asarray(np.isnan(store.read_broadcast(name, tile))))
        lacks_output[name] = (is_nan[indices] & pending).any(axis=question_axes)
    for axis, dim in enumerate(grid.question_dims, 1):
        lacks_question[dim] = pending.any(axis=tuple(other for other in question_axes if other != axis))

    firsts, groups = _group_equal_rows(np.column_stack([*lacks_output.values(), *lacks_question.values()]))
    for group, first in enumerate(firsts):
        outputs = tuple(name for name, lacks in lacks_output.items() if lacks[first])
        if ESTIMATED.name in outputs:
            # A model marks estimates only while it computes the other outputs.
            outputs = store.outputs
        question_indices = {
            dim: np.flatnonzero(lacks[first])
            for dim, lacks in lacks_question.items()
            if not lacks[first].all()
        }
        yield Block(tile, indices[groups == group], outputs, question_indices)


def _by_point(grid: Grid, tile: Region, values: NDArray[Any]) -> NDArray[Any]:
    """An array over a tile, with one axis of points and then one for each question."""
    layout = (*grid.point_dims, *grid.question_dims)
    return align(values, tuple(grid.axes), layout).reshape(-1, *grid.shape(tile, grid.question_dims))


def _group_equal_rows(flags: NDArray[np.bool_]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first row of each group, and the group of each row.

    Each row is packed into one opaque value, which sorts much faster than `np.unique(axis=0)` does.
    """
    packed = np.packbits(flags, axis=1)
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
    return firsts, groups
