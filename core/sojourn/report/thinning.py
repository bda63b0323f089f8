"""Which points of a large grid are drawn or listed."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from sojourn.store.scanning import scan

if TYPE_CHECKING:
    import xarray as xr


def thinned(size: int, limit: int, keep: Iterable[int] = ()) -> NDArray[np.intp]:
    """At most `limit` evenly spaced positions. Each of `keep` replaces the one nearest to it."""
    if size <= limit:
        return np.arange(size)
    even = np.linspace(0, size - 1, limit).round().astype(np.intp)
    kept = list(dict.fromkeys(keep))[:limit]
    for position in kept:
        even = np.delete(even, np.abs(even - position).argmin())
    return np.union1d(even, np.array(kept, dtype=np.intp))


def rows_to_show(shape: Sequence[int], limit: int | None) -> NDArray[np.intp]:
    """The flat indices of all grid points or, if there are more than `limit`, of about half that many.

    A short last dimension stays whole, so that its values can be compared.
    """
    total = math.prod(shape)
    if limit is None or total <= limit:
        return np.arange(total)
    group = shape[-1] if shape[-1] <= limit // 8 else 1
    firsts = thinned(total // group, limit // 2 // group) * group
    return (firsts[:, np.newaxis] + np.arange(group)).ravel()


def positions_per_dimension(sizes: Mapping[str, int], limit: float) -> dict[str, int]:
    """How many positions each dimension gets, if there may be at most `limit` combinations."""
    counts = {}
    # Each gets an equal share of what is left. The shortest go first, and may leave some over.
    for done, dim in enumerate(sorted(sizes, key=sizes.__getitem__)):
        counts[dim] = max(1, min(sizes[dim], int(limit ** (1 / (len(sizes) - done)))))
        limit /= counts[dim]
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
