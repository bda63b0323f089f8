"""Which points of a large grid are drawn."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from sojourn.store.scanning import scan

if TYPE_CHECKING:
    import xarray as xr


def thinned(size: int, most: int, keep: Iterable[int] = ()) -> NDArray[np.intp]:
    """At most `most` positions, evenly spread, each of `keep` in the place of the one nearest to it."""
    if size <= most:
        return np.arange(size)
    spread = np.linspace(0, size - 1, most).round().astype(np.intp)
    kept = list(dict.fromkeys(keep))[:most]
    for position in kept:
        spread = np.delete(spread, np.abs(spread - position).argmin())
    return np.union1d(spread, np.array(kept, dtype=np.intp))


def shared_out(sizes: Mapping[str, int], most: float) -> dict[str, int]:
    """How many positions each dimension gets, if there may be at most `most` combinations."""
    counts = {}
    for done, dim in enumerate(sorted(sizes, key=sizes.__getitem__)):
        counts[dim] = max(1, min(sizes[dim], int(most ** (1 / (len(sizes) - done)))))
        most /= counts[dim]
    return {dim: counts[dim] for dim in sizes}


def extremes(array: "xr.DataArray") -> list[dict[str, int]]:
    """Where the least and the greatest finite value lie, found in one pass over pieces of the array."""
    found: dict[int, tuple[float, dict[str, int]]] = {}
    for tile, values in scan(array):
        usable = np.isfinite(values)
        for sign in (1, -1):
            costs = np.where(usable, sign * values, np.inf)
            index = np.unravel_index(costs.argmin(), costs.shape)
            if costs[index] < found.get(sign, (np.inf,))[0]:
                at = {dim: tile[dim].start + int(n) for dim, n in zip(tile, index, strict=True)}
                found[sign] = costs[index], at
    return [at for _, at in found.values()]
