"""Reads a stored array tile by tile, so that a large one is never in memory whole."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from sojourn.study.grid.tiles import tile_sizes, tiles

if TYPE_CHECKING:
    import xarray as xr

_SCAN_POINTS = 2**19


def scan(array: "xr.DataArray") -> Iterator[tuple[dict[str, slice], NDArray[Any]]]:
    """Each tile of an array, with its values."""
    sizes = {str(dim): size for dim, size in array.sizes.items()}
    for tile in tiles(sizes, tile_sizes(sizes, _SCAN_POINTS)):
        yield tile, array.variable.isel(tile).values
