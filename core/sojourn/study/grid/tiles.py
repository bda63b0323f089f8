"""Cuts a grid into *tiles*: rectangular regions, each of which is one chunk of every stored array.

The last dimensions are kept whole first, so a tile is contiguous in C order. A dimension that does not
fit is cut into nearly equal parts, which leaves no sliver at its end.
"""

import itertools
import math
from collections.abc import Iterator, Mapping

from sojourn.study.grid.grid import Grid

TILE_POINTS = 2**17


def tile_sizes(sizes: Mapping[str, int], budget: int = TILE_POINTS) -> dict[str, int]:
    """The sides of a tile of at most `budget` points, whole along the last dimensions first."""
    sides = {}
    for dim, size in reversed(list(sizes.items())):
        pieces = math.ceil(size / max(budget, 1))
        sides[dim] = math.ceil(size / pieces)
        budget //= sides[dim]
    return {dim: sides[dim] for dim in sizes}


def chunk_sizes(grid: Grid) -> dict[str, int]:
    """The sides of a grid's tiles. Questions stay whole, so that one solve serves them all."""
    return tile_sizes({dim: grid.sizes[dim] for dim in (*grid.point_dims, *grid.question_dims)})


def tiles(sizes: Mapping[str, int], sides: Mapping[str, int]) -> Iterator[dict[str, slice]]:
    """The region of each tile, in C order."""
    cuts = (
        [slice(start, min(start + sides[dim], size)) for start in range(0, size, sides[dim])]
        for dim, size in sizes.items()
    )
    for slices in itertools.product(*cuts):
        yield dict(zip(sizes, slices, strict=True))
