"""Repairs a folder before a run resumes it.

First the metadata is restored, which loses nothing and shows which study the folder holds. Then damaged
chunks are dropped and their points made pending, so that the sweep computes what they lack.
"""

import json
import warnings
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from sojourn.atomic import (
    atomic_remove,
    folders_being_replaced,
    recover_folder,
    remove_partial_files,
    sync_to_disk,
)
from sojourn.errors import SojournWarning
from sojourn.store.disk.metadata import BACKUP, METADATA, GroupMetadata, arrays_on_disk, write_file
from sojourn.store.disk.zarr_store import EarlierChunks
from sojourn.store.folder import BEST, CANDIDATES, GRID, WORK
from sojourn.store.integrity.consistency import (
    CheckedTile,
    checked_tiles,
    damaged_arrays,
    outputs_without_nan,
    swept_arrays,
)
from sojourn.store.integrity.manifest import (
    Checksums,
    begin_run,
    file_checksums,
    group_checksums,
    groups,
    is_chunk,
    mismatches,
    read_manifest,
)
from sojourn.store.schema import REASON, STATUS

# They are held in memory.
_MAX_EARLIER_CHUNKS = 32
# What a store's attributes say of it alone, and not of its study.
_OWN_ATTRS = ("finished", "search", "cross_checks", "coordinates", "order", "axis_checksums")


class Repair:
    """The repair of one folder.

    Attributes
    ----------
    grid
        The grid's metadata; None if there is no grid, or if it cannot be restored.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._grid_path = folder, folder / f"{GRID}.zarr"
        for path in (
            *folders_being_replaced(folder, f"{WORK}/*"),
            *(folder / f"{name}.zarr" for name in (GRID, BEST, CANDIDATES)),
        ):
            recover_folder(path)
        manifest = read_manifest(folder) or {}
        self._expected = {folder / name: checksums for name, checksums in manifest.items()}
        self._paths = [p for p in groups(folder) if p.stem in (GRID, BEST, CANDIDATES) or p.parent != folder]
        self.grid = self._restored_metadata(self._grid_path) if self._grid_path.exists() else None

    def drop_damage(self) -> EarlierChunks:
        """Begin the run, and make the damaged points pending. The other datasets are written anew."""
        assert self.grid is not None
        stores = [self.grid]
        earlier: EarlierChunks = {}
        for path in self._paths:
            if path != self._grid_path:
                store = self._restored_metadata(path)
                if store is None or _origin(store) != _origin(self.grid):
                    atomic_remove(path)
                else:
                    stores.append(store)
        # The manifest goes only once all that it condemns is gone.
        for store in stores:
            remove_partial_files(store.path)
            if store.path in self._expected:
                earlier |= _drop_mismatches(store.path, self._expected[store.path])
        begin_run(self._folder)
        for store in stores:
            self._make_consistent(store)
        return dict(islice(earlier.items(), _MAX_EARLIER_CHUNKS))

    def _restored_metadata(self, path: Path) -> GroupMetadata | None:
        """A store's metadata, put right on disk from the copies that are left."""
        checksums = file_checksums(path, METADATA, BACKUP)
        expected = self._expected.get(path, {}).get(METADATA)
        files = [file for file in checksums if checksums[file] == expected]
        if not files:
            # The store is not the one in the manifest, so it must speak for itself.
            self._expected.pop(path, None)
            files = list(checksums)
        on_disk = arrays_on_disk(path)
        for file in files:
            if (store := GroupMetadata.read(path, file)) and _describes(store, on_disk):
                if file == BACKUP:
                    write_file(path / METADATA, (path / BACKUP).read_bytes())
                for name, metadata in store.arrays.items():
                    if _layout(on_disk.get(name, {})) != _layout(metadata):
                        write_file(path / name / METADATA, json.dumps(metadata).encode())
                return store
        return self._from_another_store(path, on_disk)

    def _from_another_store(self, path: Path, arrays: dict[str, Any]) -> GroupMetadata | None:
        """The first release kept no second copy, but all the stores of a folder say which study it is."""
        others = (GroupMetadata.read(other) for other in self._paths if other != path)
        donor = next((other for other in others if other and "identity" in other.attrs), None)
        if donor is None or _origin(donor) or not {STATUS, REASON} <= arrays.keys():
            return None
        outputs = [name for name, metadata in arrays.items() if metadata["fill_value"] == "NaN"]
        identity = json.loads(donor.attrs["identity"])
        attrs = {key: value for key, value in donor.attrs.items() if key not in _OWN_ATTRS}
        attrs["swept"] = " ".join(outputs)
        attrs["model_version"] = identity.get("first_version", attrs["model_version"])
        store = GroupMetadata(path, attrs, arrays)
        store.write(with_backup=True)
        message = f"{path / METADATA} was damaged. The values are kept, but the model's notes may be lost."
        warnings.warn(message, SojournWarning, stacklevel=2)
        return store

    def _make_consistent(self, store: GroupMetadata) -> None:
        assert self.grid is not None
        if store.path in self._expected:
            without_nan = set()
        elif not self.grid.attrs.get("finished"):
            # The last run was killed. A NaN may be the model's answer, but only recomputing it can tell.
            without_nan = set(store.attrs["swept"].split())
        else:
            without_nan = outputs_without_nan(store)
        unreadable, changed = set(), False
        for checked in checked_tiles(store, without_nan):
            changed |= _write_tile(store, checked)
            unreadable.update(checked.unreadable)
        # Only now, since tiles share the chunk of an output that lacks a dimension.
        for file in unreadable:
            file.unlink()
        # Axes are restored when the store is opened. Without any other array, it is rebuilt.
        lost = damaged_arrays(store).keys() - store.array(STATUS).sizes.keys()
        arrays = {name: metadata for name, metadata in store.arrays.items() if name not in lost}
        coordinates = " ".join(name for name in store.attrs.get("coordinates", "").split() if name in arrays)
        attrs = {key: value for key, value in store.attrs.items() if key not in ("finished", "coordinates")}
        attrs |= {"coordinates": coordinates} if coordinates else {}
        GroupMetadata(store.path, attrs, arrays).write(with_backup=True)
        sync_to_disk(store.path if changed else store.path / METADATA)


def _drop_mismatches(store: Path, expected: Checksums) -> EarlierChunks:
    """Remove the chunks that are not as the last run left them, and return what they held."""
    earlier: EarlierChunks = {}
    for key in filter(is_chunk, mismatches(group_checksums(store), expected)):
        if (file := store / key).exists():
            if key in expected and len(earlier) < _MAX_EARLIER_CHUNKS:
                earlier[file] = file.read_bytes(), expected[key]
            file.unlink()
    return earlier


def _write_tile(store: GroupMetadata, checked: CheckedTile) -> bool:
    """Store the status and reasons of a tile, and say whether they had to change."""
    changed = False
    for name, values in ((STATUS, checked.status), (REASON, checked.reasons)):
        chunk = store.array(name).chunk(checked.tile)
        if chunk.file in checked.unreadable:
            checked.unreadable.remove(chunk.file)
        elif np.array_equal(chunk.read(), values):
            continue
        chunk.write(values)
        changed = True
    # An output cannot be kept without the choice at which it was computed.
    for name in checked.lost_choices:
        dims = set(store.array(name).sizes)
        for array in swept_arrays(store).values():
            file = array.chunk(checked.tile).file
            if array.is_output and dims <= array.sizes.keys() and file.exists():
                checked.unreadable.append(file)
    return changed


def _describes(store: GroupMetadata, on_disk: dict[str, Any]) -> bool:
    """Whether this metadata is that of the arrays. One that differs is outvoted, but two are not."""
    if "identity" not in store.attrs or not {STATUS, REASON} <= store.arrays.keys():
        return False
    shared = store.arrays.keys() & on_disk.keys()
    return sum(on_disk[name]["shape"] != store.arrays[name]["shape"] for name in shared) < 2


def _layout(metadata: dict[str, Any]) -> list[Any]:
    keys = ("shape", "data_type", "chunk_grid", "codecs", "dimension_names", "attributes")
    return [metadata.get(key) or None for key in keys]


def _origin(store: GroupMetadata) -> str:
    return str(json.loads(store.attrs["identity"]).get("origin", ""))
