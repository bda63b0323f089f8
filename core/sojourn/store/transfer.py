"""Copies finished points from one store into another of the same study, whose axes differ.

Points are matched by their labels, not their positions, so an axis may have grown or been reordered,
and a fixed parameter may have become an axis. The copy goes tile by tile, values before status.
"""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sojourn.store.failures import stored_reason_texts
from sojourn.store.identity import as_axis, stored_identity
from sojourn.store.memory import Store
from sojourn.store.schema import DONE, PENDING, REASON, STATUS
from sojourn.study.grid.axes import positions
from sojourn.study.grid.grid import Region, align

if TYPE_CHECKING:
    import xarray as xr

_Indexers = Mapping[str, NDArray[np.intp]]
"""For each axis of the target, the position of each label in the source, or -1 if it is not there."""


def transfer(source: "xr.Dataset", target: Store, complete: bool = True) -> None:
    """Give the target's pending points whatever the source has for the same inputs.

    Pass `complete=False` if a point that is done in the source may lack an output. Its values are
    then copied, but it stays pending.
    """
    indexers = _indexers(source, target)
    if any((index < 0).all() for index in indexers.values()):
        return
    reason_texts = stored_reason_texts(source)
    target.add_texts(reason_texts, set(json.loads(source.attrs["notes"])))

    for name in (*target.outputs, *target.chosen):
        if name not in source.data_vars:
            continue
        write = target.merge if name in target.outputs else target.write
        for tile in target.tiles(target.variables[name].dims):
            if (values := _reindexed(source[name], target, tile, indexers)) is not None:
                write(name, tile, values)

    complete &= all(name in source.data_vars for name in target.outputs)
    for tile in target.tiles():
        if (status := _reindexed(source[STATUS], target, tile, indexers)) is None:
            continue
        before = target.read(STATUS, tile)
        copied = (before == PENDING) & (complete | (status != DONE))
        if reason_texts and (codes := _reindexed(source[REASON], target, tile, indexers)) is not None:
            target.write(REASON, tile, np.where(copied, codes, target.read(REASON, tile)))
        target.write(STATUS, tile, np.where(copied, status, before))


def _indexers(source: "xr.Dataset", target: Store) -> _Indexers:
    fixed = stored_identity(source.attrs, target.grid)["fixed"]
    indexers = {}
    for dim, labels in target.grid.axes.items():
        # A dimension that the source lacks is one of its fixed parameters.
        if dim in source.dims:
            indexers[dim] = positions(labels, source[dim].values)
        elif dim in fixed:
            indexers[dim] = positions(labels, as_axis(fixed[dim], labels))
        else:
            indexers[dim] = np.full(len(labels), -1)
    return indexers


def _reindexed(
    source: "xr.DataArray", target: Store, tile: Region, indexers: _Indexers
) -> NDArray[Any] | None:
    """A variable of the source over a tile of the target, or None if they share no point.

    Points that the source lacks get the fill value.
    """
    variable = target.variables[str(source.name)]
    shared = {dim: np.flatnonzero(indexers[dim][tile[dim]] >= 0) for dim in variable.dims}
    if any(len(index) == 0 for index in shared.values()):
        return None
    source_dims = tuple(map(str, source.dims))
    selection = {dim: _slice_if_contiguous(indexers[dim][tile[dim]][shared[dim]]) for dim in source_dims}
    values = source.variable.isel(selection).values
    reindexed = np.full(target.grid.shape(tile, variable.dims), variable.fill_value, variable.dtype)
    cells: Any = (*np.ix_(*shared.values()), ...)
    reindexed[cells] = align(values, source_dims, variable.dims)
    return reindexed


def _slice_if_contiguous(index: NDArray[np.intp]) -> slice | NDArray[np.intp]:
    """Zarr reads a slice faster than a list of positions."""
    return slice(index[0], index[-1] + 1) if (np.diff(index) == 1).all() else index
