"""Repairs a store on disk before a run resumes it.

A power cut or an incomplete copy may leave a chunk truncated, which its checksum shows, or missing.
Zarr reads a missing chunk as the fill value, so a point that is done would silently hold NaN. Either
way the chunk's points are made pending, and the sweep computes what they lack.
"""

from pathlib import Path
from typing import Any

import numpy as np
import zarr

from sojourn.atomic import remove_partial_files
from sojourn.store.schema import DONE, PENDING, REASON, STATUS
from sojourn.store.zarr_io import open_array
from sojourn.study.grid.grid import box
from sojourn.study.grid.tiles import tiles


def repair(path: Path) -> None:
    """Drop the chunks that are damaged, and make their points pending again."""
    remove_partial_files(path)
    status = open_array(path / STATUS)
    swept = str(zarr.open_group(str(path), mode="r", use_consolidated=False).attrs["swept"]).split()
    # The status comes first, since repairing the others reads it.
    for name in (STATUS, REASON, *swept):
        _repair_array(path / name, status)


def _repair_array(folder: Path, status: Any) -> None:
    array = open_array(folder)
    dims = _dims(array)
    chunk_sizes = dict(zip(dims, array.chunks, strict=True))
    for tile in tiles(dict(zip(dims, array.shape, strict=True)), chunk_sizes):
        position = tuple(tile[dim].start // chunk_sizes[dim] for dim in dims)
        file = folder / array.metadata.encode_chunk_key(position)
        points = box(tile, _dims(status))
        if file.exists():
            damaged = not _is_readable(array, box(tile, dims))
        else:
            # The fill values of status and reason claim nothing, so those chunks may be absent.
            damaged = folder.name not in (STATUS, REASON) and bool(np.any(status[points] == DONE))
        if damaged:
            if folder.name != STATUS:
                status[points] = PENDING
            file.unlink(missing_ok=True)


def _dims(array: Any) -> tuple[str, ...]:
    return tuple(array.metadata.dimension_names or ())


def _is_readable(array: Any, index: Any) -> bool:
    try:
        array[index]
    except (ValueError, RuntimeError, IndexError):
        return False
    return True
