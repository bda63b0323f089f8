"""A store on disk, which plain `xarray.open_zarr` opens at any moment of a run.

A tile is one chunk of each array, and a chunk is replaced atomically. Arrays are never resized: when
the grid has grown, a new store is built beside the old one and then replaces it.
"""

import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numpy.typing import NDArray

from sojourn.atomic import atomic_folder, recover_folder
from sojourn.store import zarr_io
from sojourn.store.chunks import Chunk
from sojourn.store.failures import stored_reason_texts
from sojourn.store.memory import Store
from sojourn.store.repair import repair
from sojourn.store.schema import ArraySpec, coordinates
from sojourn.store.transfer import transfer
from sojourn.study.grid.axes import positions
from sojourn.study.grid.grid import Grid, Region


class ZarrStore(Store):
    _group: zarr.Group
    _auxiliary_coordinates: list[str]

    def __init__(self, path: Path, grid: Grid, outputs: tuple[str, ...], attrs: Mapping[str, Any]) -> None:
        """Open the store at `path` for this grid: as it is, grown to fit, or new."""
        super().__init__(grid, outputs, attrs)
        self._path = path
        self._consolidated = False
        recover_folder(path)
        old = None
        if path.exists():
            repair(path)
            old = zarr_io.open_dataset(path)
            if old.attrs["model_version"] != attrs["model_version"]:
                self.earlier_version = old.attrs["model_version"]
        if old is not None and self._has_layout_of(old):
            self._resume(old)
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
        self._arrays[name] = zarr_io.create_array(self._group, name, variable, values.shape, self.chunk_sizes)
        self._arrays[name][...] = values
        self._consolidated = False

    def save_attrs(self) -> None:
        layout = zarr_io.layout_attrs(self._auxiliary_coordinates, self.variables)
        # The arrays that `repair` checks.
        layout["swept"] = " ".join((*self.outputs, *self.chosen))
        self._group.attrs.put(self._dataset_attrs() | layout)
        if not self._consolidated:
            self._group = zarr_io.consolidate(self._group)
            self._consolidated = True

    def dataset(self) -> xr.Dataset:
        return zarr_io.open_dataset(self._path)

    def _rebuild(self, old: xr.Dataset | None) -> None:
        """Make a new store, with the finished points of the `old` one that it replaces."""
        path = self._path
        with atomic_folder(path) as staging:
            self._path = staging
            self._create()
            if old is not None:
                transfer(old, self)
        # The open group and arrays still point at the staging folder.
        self._path, self._arrays = path, {}
        self._group = zarr.open_group(str(path), mode="r+")

    def _create(self) -> None:
        self._group = zarr.create_group(str(self._path))
        coords = coordinates(self.grid)
        self._auxiliary_coordinates = [name for name in coords if name not in self.grid.axes]
        for name, (dims, values, attrs) in coords.items():
            zarr_io.write_array(self._group, name, dims, values, attrs)
        for name, variable in self.variables.items():
            shape = self.grid.shape({}, variable.dims)
            self._arrays[name] = zarr_io.create_array(self._group, name, variable, shape, self.chunk_sizes)
        self.save_attrs()

    def _has_layout_of(self, old: xr.Dataset) -> bool:
        """Whether `old` has the axes, arrays and chunks that this grid would make."""
        for dim, labels in self.grid.axes.items():
            if old.sizes.get(dim) != len(labels):
                return False
            if (positions(labels, old[dim].values) != np.arange(len(labels))).any():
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
        self._group = zarr.open_group(str(self._path), mode="r+", use_consolidated=False)
        stale = [self._path / str(name) for name in old.data_vars.keys() - self.variables.keys()]
        for folder in stale:
            # A folder without metadata is no array, so an interrupted removal leaves no broken one.
            (folder / "zarr.json").unlink(missing_ok=True)
            shutil.rmtree(folder, ignore_errors=True)
        self.save_attrs()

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
