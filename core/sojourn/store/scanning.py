"""Reads a stored array in pieces, so that a large one is never in memory whole."""

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from sojourn.store.memory import REASON, count_reasons, stored_messages
from sojourn.study.grid.tiles import tile_sizes, tiles

if TYPE_CHECKING:
    import xarray as xr

_SCAN_POINTS = 2**19


def scan(array: "xr.DataArray") -> Iterator[tuple[dict[str, slice], NDArray[Any]]]:
    """Each tile of an array, with its values."""
    sizes = {str(dim): size for dim, size in array.sizes.items()}
    for tile in tiles(sizes, tile_sizes(sizes, _SCAN_POINTS)):
        yield tile, array.variable.isel(tile).values


def count_failures(dataset: "xr.Dataset") -> Counter[str]:
    messages = stored_messages(dataset)
    return count_reasons((codes for _, codes in scan(dataset[REASON])) if messages else (), messages)
