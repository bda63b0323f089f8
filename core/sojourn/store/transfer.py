"""Carries finished points from one store into another whose axes differ."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sojourn.store.identity import as_axis
from sojourn.store.memory import DONE, PENDING, REASON, STATUS, Store, stored_messages
from sojourn.study.grid.grid import Region, align
from sojourn.study.grid.numbers import positions

if TYPE_CHECKING:
    import xarray as xr


def transfer(source: "xr.Dataset", target: Store, complete: bool = True) -> None:
    """Give the target's pending points whatever the source has for the same inputs.

    Both must be of one study. A dimension that the source lacks is one of its fixed parameters.
    If a point that is done there may lack an output, it is not `complete`, and stays pending here.
    """
    fixed = json.loads(source.attrs["identity"])["fixed"]
    where = {}
    for dim, labels in target.grid.axes.items():
        had = source[dim].values if dim in source.dims else as_axis(fixed[dim], labels)
        where[dim] = positions(labels, had)
    reasons = stored_messages(source)
    target.remember(reasons, set(json.loads(source.attrs["notes"])))

    def picked(name: str, tile: Region) -> NDArray[Any] | None:
        return _picked(source[name], target, tile, where)

    for name in (*target.outputs, *target.chosen):
        for tile in target.tiles(target.variables[name].dims) if name in source.data_vars else ():
            if (values := picked(name, tile)) is not None:
                (target.fill if name in target.outputs else target.write)(name, tile, values)
    complete &= all(name in source.data_vars for name in target.outputs)
    for tile in target.tiles():
        if (status := picked(STATUS, tile)) is None:
            continue
        before = target.read(STATUS, tile)
        taken = (before == PENDING) & (complete | (status != DONE))
        if reasons and (codes := picked(REASON, tile)) is not None:
            target.write(REASON, tile, np.where(taken, codes, target.read(REASON, tile)))
        target.write(STATUS, tile, np.where(taken, status, before))


def _picked(
    source: "xr.DataArray", target: Store, tile: Region, where: Mapping[str, NDArray[np.intp]]
) -> NDArray[Any] | None:
    """A variable of the source over a tile of the target, blank where it has no such point."""
    variable = target.variables[str(source.name)]
    found = {dim: np.flatnonzero(where[dim][tile[dim]] >= 0) for dim in variable.dims}
    if any(not len(index) for index in found.values()):
        return None
    dims = tuple(map(str, source.dims))
    values = source.variable.isel({dim: _compact(where[dim][tile[dim]][found[dim]]) for dim in dims}).values
    spread = np.full(target.grid.shape(tile, variable.dims), variable.blank, variable.dtype)
    cells: Any = (*np.ix_(*found.values()), ...)
    spread[cells] = align(values, dims, variable.dims)
    return spread


def _compact(index: NDArray[np.intp]) -> slice | NDArray[np.intp]:
    return slice(index[0], index[-1] + 1) if (np.diff(index) == 1).all() else index
