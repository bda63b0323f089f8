"""Opens the datasets of a folder, so that each value read is one that its study computed.

The files are checked when the folder is opened. A large grid is read later, as it is used, and by then
another run may have replaced it. So each chunk is checked again as it is read.
"""

import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import xarray as xr
from zarr.buffer.cpu import Buffer
from zarr.storage import MemoryStore

from sojourn.atomic import readable_folder
from sojourn.errors import InputError
from sojourn.store.disk.chunks import is_intact
from sojourn.store.disk.metadata import METADATA, GroupMetadata
from sojourn.store.disk.zarr_io import open_dataset
from sojourn.store.folder import BEST, CURVE, FIGURES, FRONT, GRID, SENSITIVITY, TRIALS
from sojourn.store.integrity.consistency import checked_tiles, damaged_arrays, outputs_without_nan
from sojourn.store.integrity.manifest import (
    Checksums,
    Manifest,
    checksum,
    file_checksums,
    group_checksums,
    is_chunk,
    mismatches,
    read_manifest,
    run_count,
)
from sojourn.store.provenance import check_format
from sojourn.store.schema import PENDING, STATUS

# A smaller grid is read at once, and a larger one stays on disk as Dask arrays.
_SMALL_GRID, _LARGE_GRID = 100_000, 20_000_000


def load_datasets(folder: Path) -> tuple[dict[str, xr.Dataset], list[Any]]:
    """The datasets by name, and the model's figures."""
    try:
        return _load(folder)
    except (InputError, FileNotFoundError):
        # A run that begins or rebuilds the grid at this very moment looks like damage.
        return _load(folder)


def check_unchanged(folder: Path, attrs: Mapping[Any, Any]) -> None:
    """Raise unless the folder still holds the study whose grid has these attributes."""
    grid = GroupMetadata.read(readable_folder(folder / f"{GRID}.zarr"))
    if grid is None or _study_of(grid.attrs) != _study_of(attrs):
        raise _changed(folder)


def _study_of(attrs: Mapping[Any, Any]) -> tuple[Any, ...]:
    identity = json.loads(attrs.get("identity", "{}"))
    return attrs.get("study"), identity.get("whole"), identity.get("contents"), identity.get("origin", "")


def _load(folder: Path) -> tuple[dict[str, xr.Dataset], list[Any]]:
    path = readable_folder(folder / f"{GRID}.zarr")
    if not path.exists():
        raise InputError(f"{folder} holds no result: it has no {path.name}")
    grid = _metadata(folder, path)
    check_format(path, grid.attrs)
    manifest, finished = read_manifest(folder), bool(grid.attrs.get("finished"))
    store = _checked_store(folder, grid, manifest, finished)
    size = _size(grid)
    datasets = {GRID: open_dataset(store, **({"chunks": {}} if size > _LARGE_GRID else {}))}
    if size <= _SMALL_GRID:
        datasets[GRID].load()
    # Until a run ends, the other files may be left over from an earlier version of the study.
    if not finished:
        return datasets, []
    for name in (BEST, TRIALS, FRONT, CURVE, SENSITIVITY):
        path = folder / f"{name}.zarr"
        if path.name in manifest if manifest else path.exists() or _is_required(name, datasets):
            store = _checked_store(folder, _metadata(folder, path), manifest, finished)
            datasets[name] = open_dataset(store).load()
    return datasets, _figures(folder, manifest)


def _size(grid: GroupMetadata) -> int:
    return math.prod(grid.arrays[STATUS]["shape"])


def _is_required(name: str, datasets: Mapping[str, xr.Dataset]) -> bool:
    study = json.loads(datasets[GRID].attrs["study"])
    if name == SENSITIVITY:
        return "uncertain" in study
    if name == BEST or BEST not in datasets:
        return "optimize" in study
    search = json.loads(datasets[BEST].attrs["search"])
    return {TRIALS: search["method"] == "optuna", FRONT: len(search["objectives"]) > 1}.get(name, False)


def _metadata(folder: Path, path: Path) -> GroupMetadata:
    if (group := GroupMetadata.read(path)) is None:
        raise _damaged(folder, path / METADATA)
    return group


def _checked_store(
    folder: Path, group: GroupMetadata, manifest: Manifest | None, finished: bool
) -> MemoryStore:
    if manifest is None:
        # Taken before the check, so that no later change goes unseen.
        files = _CheckedFiles(folder, group, group_checksums(group.path) if finished else None)
        damaged = next(_inconsistent_files(group, finished), None)
    else:
        # The grid alone may be read from its backup.
        expected = manifest.get(group.path.name if group.path.suffix == ".zarr" else f"{GRID}.zarr", {})
        files = _CheckedFiles(folder, group, expected)
        damaged = next((group.path / key for key in mismatches(group_checksums(group.path), expected)), None)
    if damaged:
        raise _damaged(folder, damaged)
    return MemoryStore(files, read_only=True)  # type: ignore[arg-type]


def _inconsistent_files(group: GroupMetadata, finished: bool) -> Iterator[Path]:
    for name in group.attrs.get("order", "").split():
        if name not in group.arrays:
            yield group.path / name / METADATA
    yield from damaged_arrays(group).values()
    if "swept" not in group.attrs:
        return
    if group.path.stem == BEST and "search" not in group.attrs:
        yield group.path / METADATA
    status = group.array(STATUS)
    for checked in checked_tiles(group, outputs_without_nan(group)):
        yield from checked.damaged
        if finished and ((chunk := status.chunk(checked.tile)).read() == PENDING).any():
            yield chunk.file


def _figures(folder: Path, manifest: Manifest | None) -> list[Any]:
    if manifest and mismatches(file_checksums(folder, FIGURES), manifest["."]):
        raise _damaged(folder, folder / FIGURES)
    try:
        return list(json.loads((folder / FIGURES).read_bytes()))
    except (FileNotFoundError, ValueError):
        raise _damaged(folder, folder / FIGURES) from None


class _CheckedFiles(Mapping[str, Buffer]):
    """The files of a group as they were when it was opened, for Zarr to read.

    With no `checksums` the run had not ended. Its chunks may then fill up, until another run begins.
    """

    def __init__(self, folder: Path, group: GroupMetadata, checksums: Checksums | None) -> None:
        self._folder, self._path, self._checksums = folder, group.path, checksums
        self._metadata = {
            f"{name}/{METADATA}": json.dumps(array).encode() for name, array in group.arrays.items()
        }
        self._metadata[METADATA] = group.content()
        self._writer = self._current_writer()

    def __getitem__(self, key: str) -> Buffer:
        if not is_chunk(key):
            return Buffer.from_bytes(self._metadata[key])
        if self._checksums is not None and key not in self._checksums:
            raise KeyError(key)
        try:
            content = (self._path / key).read_bytes()
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
            content = None
        if self._checksums is None:
            if self._current_writer() != self._writer:
                raise _changed(self._folder)
        elif content is None or checksum(key, content) != self._checksums[key]:
            raise _changed(self._folder)
        if content is None:
            raise KeyError(key)
        if not is_intact(content):
            raise _damaged(self._folder, self._path / key)
        return Buffer.from_bytes(content)

    def __iter__(self) -> Iterator[str]:
        return iter(self._metadata | (self._checksums or {}))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __eq__(self, other: object) -> bool:
        # A mapping would compare by reading every file.
        return isinstance(other, _CheckedFiles) and vars(self) == vars(other)

    def _current_writer(self) -> tuple[int, int]:
        """The run, and when it made the arrays."""
        file = self._path / STATUS / METADATA
        return run_count(self._folder), file.stat().st_mtime_ns if file.exists() else 0


def _damaged(folder: Path, file: Path) -> InputError:
    return InputError(
        f"the result in {folder} is damaged: {file.relative_to(folder).as_posix()} is missing, cut short "
        "or out of date. Run its study again into this folder to repair it"
    )


def _changed(folder: Path) -> InputError:
    return InputError(f"the folder {folder} has changed since this result was opened; load it again")
