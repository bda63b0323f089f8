"""A store on disk, which plain `xarray.open_zarr` opens at any moment of a run.

A tile is one chunk of each array, and a chunk is replaced atomically. Arrays are never resized: when
the grid has grown, a new store is built beside the old one and then replaces it.
"""

import json
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sojourn.atomic import atomic_folder, recover_folder, sync_to_disk
from sojourn.store.disk import zarr_io
from sojourn.store.disk.axes import axis_checksums, restored_axes
from sojourn.store.disk.chunks import Chunk, DamagedChunkError, chunk_checksum
from sojourn.store.disk.metadata import METADATA, GroupMetadata
from sojourn.store.failures import stored_reason_texts
from sojourn.store.memory import Store
from sojourn.store.schema import ArraySpec, coordinates
from sojourn.store.transfer import transfer
from sojourn.study.grid.axes import positions
from sojourn.study.grid.grid import Grid, Region, align

EarlierChunks = dict[Path, tuple[bytes, str]]
"""For each chunk that was not as the last run left it: what it held, and the checksum it should have."""


class ZarrStore(Store):
    _auxiliary_coordinates: list[str]
    _axis_checksums: dict[str, str]

    def __init__(
        self,
        path: Path,
        grid: Grid,
        outputs: tuple[str, ...],
        attrs: Mapping[str, Any],
        earlier_chunks: EarlierChunks,
    ) -> None:
        """Open the store at `path` for this grid: as it is, grown to fit, or new. It has been repaired."""
        super().__init__(grid, outputs, attrs)
        self._path = path
        self._earlier_chunks: EarlierChunks = {}
        self._array_metadata: dict[str, Any] = {}
        recover_folder(path)
        old, stored = None, GroupMetadata.read(path)
        if stored is not None and restored_axes(stored, grid, attrs) is not None:
            old = zarr_io.open_dataset(path)
            if old.attrs["model_version"] != attrs["model_version"]:
                self.earlier_version = old.attrs["model_version"]
            was_guarded = json.loads(old.attrs["identity"]).get("guards_rounding")
            self.has_rounding_errors = not was_guarded and any(e.has_steps for e in grid.derived.values())
        # With rounding errors, the coordinates of derived parameters must be written anew.
        if old is not None and self._has_layout_of(old) and not self.has_rounding_errors:
            self._resume(old)
            own = [file for file in earlier_chunks if file.is_relative_to(path)]
            self._earlier_chunks = {file: earlier_chunks.pop(file) for file in own}
            self.has_gaps = bool(own)
        else:
            self._rebuild(old)

    def read(self, name: str, region: Region) -> NDArray[Any]:
        chunk = self._single_chunk(name, region)
        return chunk.read() if chunk else super().read(name, region)

    def write(self, name: str, region: Region, values: Any) -> None:
        if chunk := self._single_chunk(name, region):
            self.empty = False
            chunk.write(values)
        else:
            super().write(name, region, values)

    def put(self, name: str, dims: tuple[str, ...], values: NDArray[Any], attrs: dict[str, Any]) -> None:
        variable = self.variables[name] = ArraySpec.like(dims, values, attrs)
        self._arrays[name] = zarr_io.create_array(self._path / name, variable, values.shape, self.chunk_sizes)
        self._arrays[name][...] = values
        self._array_metadata = {}

    def save_attrs(self) -> None:
        attrs = self._dataset_attrs() | zarr_io.layout_attrs(self._auxiliary_coordinates, self.variables)
        # The arrays that are written tile by tile.
        attrs |= self._axis_checksums | {"swept": " ".join((*self.outputs, *self.chosen))}
        if not self._array_metadata:
            names = (*self.grid.axes, *self._auxiliary_coordinates, *self.variables)
            self._array_metadata = GroupMetadata.of_arrays(self._path, attrs, names).arrays
        GroupMetadata(self._path, attrs, self._array_metadata).write(with_backup=True)

    def commit_reset(self) -> None:
        self._earlier_chunks, self.has_gaps = {}, False
        sync_to_disk(self._path)

    def gaps(self, tile: Region) -> NDArray[np.bool_]:
        gaps = super().gaps(tile)
        for name, _, values in self._earlier_values(tile):
            gaps |= align(np.isnan(values), self.variables[name].dims, tuple(self.grid.axes))
        return gaps

    def restore_earlier_chunks(self) -> None:
        # Such a chunk may be of this sweep, or of another study. Only the checksum of the whole can tell.
        for tile in self.tiles():
            for _, chunk, earlier in self._earlier_values(tile):
                current = chunk.read()
                whole = np.where(np.isnan(current), earlier, current)
                if chunk_checksum(chunk.encode(whole)) == self._earlier_chunks[chunk.file][1]:
                    chunk.write(whole)
        self._earlier_chunks, self.has_gaps = {}, False

    def dataset(self) -> xr.Dataset:
        return zarr_io.open_dataset(self._path)

    def _earlier_values(self, tile: Region) -> Iterator[tuple[str, Chunk, NDArray[np.float64]]]:
        for name in self.outputs:
            if (chunk := self._single_chunk(name, tile)) and chunk.file in self._earlier_chunks:
                try:
                    yield name, chunk, chunk.decode(self._earlier_chunks[chunk.file][0])
                except DamagedChunkError:
                    continue

    def _rebuild(self, old: xr.Dataset | None) -> None:
        """Make a new store, with the finished points of the `old` one that it replaces."""
        path = self._path
        with atomic_folder(path) as staging:
            self._path = staging
            self._create()
            if old is not None:
                transfer(old, self)
                # The old store is about to be removed.
                sync_to_disk(staging)
        # The open arrays still point at the staging folder.
        self._path, self._arrays = path, {}

    def _create(self) -> None:
        self._axis_checksums = axis_checksums(self.grid.axes)
        coords = coordinates(self.grid)
        self._auxiliary_coordinates = [name for name in coords if name not in self.grid.axes]
        for name, (dims, values, attrs) in coords.items():
            zarr_io.write_array(self._path / name, dims, values, attrs)
        for name, variable in self.variables.items():
            shape = self.grid.shape({}, variable.dims)
            self._arrays[name] = zarr_io.create_array(self._path / name, variable, shape, self.chunk_sizes)
        self.save_attrs()

    def _has_layout_of(self, old: xr.Dataset) -> bool:
        """Whether `old` has the axes, arrays and chunks that this grid would make."""
        for dim, labels in self.grid.axes.items():
            if old.sizes.get(dim) != len(labels):
                return False
            if (positions(labels, old[dim].values) != np.arange(len(labels))).any():
                return False
        if not coordinates(self.grid).keys() <= set(old.coords):
            return False
        return all(
            name in old.data_vars
            and old[name].dims == variable.dims
            and (variable.dtype == object or old[name].dtype == variable.dtype)
            and tuple(old[name].encoding["chunks"]) == self._chunk_shape(variable)
            for name, variable in self.variables.items()
        )

    def _resume(self, old: xr.Dataset) -> None:
        self.empty = False
        self.reason_texts = stored_reason_texts(old)
        self.notes = set(json.loads(old.attrs["notes"]))
        self.attrs["created"] = old.attrs["created"]
        self._auxiliary_coordinates = zarr_io.auxiliary_coordinates(old)
        self._axis_checksums = axis_checksums({dim: old[dim].values for dim in self.grid.axes})
        self.save_attrs()
        stale = [self._path / str(name) for name in old.data_vars.keys() - self.variables.keys()]
        for folder in stale:
            # A folder without metadata is no array, so an interrupted removal leaves no broken one.
            (folder / METADATA).unlink(missing_ok=True)
            shutil.rmtree(folder, ignore_errors=True)

    def _single_chunk(self, name: str, region: Region) -> Chunk | None:
        """The fast path, for a region that is exactly one chunk of a numeric array."""
        variable = self.variables[name]
        if variable.dtype == object:
            return None
        chunk_shape, shape = self._chunk_shape(variable), self.grid.shape(region, variable.dims)
        position = []
        for dim, chunk_size, length in zip(variable.dims, chunk_shape, shape, strict=True):
            start = region.get(dim, slice(None)).start or 0
            if start % chunk_size or length != min(chunk_size, self.grid.sizes[dim] - start):
                return None
            position.append(start // chunk_size)
        return Chunk(self._path / name, variable, tuple(position), chunk_shape, shape)

    def _chunk_shape(self, variable: ArraySpec) -> tuple[int, ...]:
        return tuple(self.chunk_sizes[dim] for dim in variable.dims)

    def _array(self, name: str) -> Any:
        if name not in self._arrays:
            self._arrays[name] = zarr_io.open_array(self._path / name)
        return self._arrays[name]
