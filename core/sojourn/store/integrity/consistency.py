"""Holds the arrays of a store against each other, a tile at a time.

Zarr reads a missing chunk as the fill value, and a power cut may leave a chunk at an earlier version.
Either way a point that is done has no value, or one that failed has no reason.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.plugin.declaration import ERROR_SUFFIX
from sojourn.plugin.signature import ESTIMATED
from sojourn.store.disk.chunks import DamagedChunkError, StoredArray
from sojourn.store.disk.metadata import GroupMetadata
from sojourn.store.folder import CANDIDATES
from sojourn.store.memory import MAX_REASONS
from sojourn.store.schema import DONE, FAILED, PENDING, REASON, STATUS
from sojourn.study.grid.grid import Region, align


@dataclass
class CheckedTile:
    """A tile's status and reasons as they should be, and the files that do not agree with the rest.

    Attributes
    ----------
    damaged
        Files that are unreadable, or that lack what another array says they hold.
    unreadable
        Those of them that are unreadable.
    lost_choices
        The inputs chosen by a search whose values here are lost.
    """

    tile: Region
    status: NDArray[np.uint8]
    reasons: NDArray[np.uint32]
    damaged: list[Path]
    unreadable: list[Path]
    lost_choices: list[str]

    def read(self, array: StoredArray) -> NDArray[Any] | None:
        """An array's values here; None if the chunk is missing or unreadable."""
        chunk = array.chunk(self.tile)
        try:
            return chunk.decode(chunk.file.read_bytes())
        except DamagedChunkError:
            self.damaged.append(chunk.file)
            self.unreadable.append(chunk.file)
        except FileNotFoundError:
            pass
        return None

    def make_pending(self, where: NDArray[np.bool_], cause: StoredArray) -> None:
        if where.any():
            self.damaged.append(cause.chunk(self.tile).file)
            self.status = np.where(where, PENDING, self.status).astype(np.uint8)


def swept_arrays(store: GroupMetadata) -> dict[str, StoredArray]:
    """The outputs and the chosen inputs. With `status` and `reason`, they are written tile by tile."""
    return {name: store.array(name) for name in store.attrs["swept"].split() if name in store.arrays}


def outputs_without_nan(store: GroupMetadata) -> set[str]:
    """The outputs that cannot be NaN at a point that is done. A model explains each NaN with a note."""
    if json.loads(store.attrs["notes"]):
        return set()
    outputs = set(store.attrs["swept"].split())
    if store.path.stem != CANDIDATES:
        return outputs
    # Those that the search does not use are optional.
    used = re.findall(r"\w+", json.loads(store.attrs["identity"])["whole"]["the search"])
    return {name for name in outputs if name.removesuffix(ERROR_SUFFIX) in (*used, ESTIMATED.name)}


def checked_tiles(store: GroupMetadata, without_nan: set[str]) -> Iterator[CheckedTile]:
    """Check each tile. A NaN in one of the outputs `without_nan`, at a point that is done, is damage."""
    status_array, reason_array, swept = store.array(STATUS), store.array(REASON), swept_arrays(store)
    codes = [int(code) for code in json.loads(store.attrs["reasons"])]
    dims = status_array.spec.dims
    for tile in status_array.tiles():
        shape = tuple(cut.stop - cut.start for cut in tile.values())
        checked = CheckedTile(tile, np.zeros(shape, np.uint8), np.zeros(shape, np.uint32), [], [], [])
        # The status is written last, so it is read first: a run may be writing.
        if (status := checked.read(status_array)) is not None:
            checked.status = status
        if (reasons := checked.read(reason_array)) is not None:
            checked.reasons = reasons
        done = np.asarray(checked.status == DONE)
        _check_reasons(checked, reason_array, codes)
        for name, array in swept.items():
            if (values := checked.read(array)) is None:
                checked.make_pending(done, array)
                if not array.is_output:
                    checked.lost_choices.append(name)
            elif array.is_output and name in without_nan:
                checked.make_pending(done & align(np.isnan(values), array.spec.dims, dims), array)
        yield checked


def damaged_arrays(group: GroupMetadata) -> dict[str, Path]:
    """The arrays that were written whole and are so no longer, each with a file at fault."""
    tile_by_tile = {STATUS, REASON, *group.attrs["swept"].split()} if "swept" in group.attrs else set()
    found = {}
    for name in group.arrays.keys() - tile_by_tile:
        array = group.array(name)
        for chunk in map(array.chunk, array.tiles()):
            try:
                chunk.decode(chunk.file.read_bytes())
            except (FileNotFoundError, DamagedChunkError):
                found[name] = chunk.file
    return found


def _check_reasons(checked: CheckedTile, array: StoredArray, codes: list[int]) -> None:
    status, reasons = checked.status, checked.reasons
    if not reasons.any() and not (status == FAILED).any():
        return
    known = np.isin(reasons, codes) if len(codes) < MAX_REASONS else reasons > 0
    if ((status == DONE) & (reasons > 0)).any():
        checked.damaged.append(array.chunk(checked.tile).file)
    # A reason is written before the status, so it shows a failure whose status was lost.
    checked.status = np.where((status == PENDING) & known, FAILED, status).astype(np.uint8)
    checked.make_pending(np.asarray((status == FAILED) & ~known), array)
    checked.reasons = np.where(checked.status == FAILED, reasons, 0).astype(np.uint32)
