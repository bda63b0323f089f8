"""A store on disk, which plain `xarray.open_zarr` opens at any moment of a run.

Zarr replaces a chunk atomically, and a tile is one chunk of each array. A whole store is built
beside its place and then renamed into it.
"""

import json
import shutil
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numpy.typing import NDArray

from sojourn.errors import InputError
from sojourn.store.chunks import COMPRESSORS, Chunk
from sojourn.store.memory import DONE, PENDING, REASON, STATUS, ArraySpec, Store, stored_messages
from sojourn.store.transfer import transfer
from sojourn.study.grid.grid import Grid, Region, box
from sojourn.study.grid.numbers import positions
from sojourn.study.grid.tiles import tile_sizes, tiles

# Every chunk that was written leaves a file, so that a missing one can be told from one of NaN.
_CONFIG: Any = {"write_empty_chunks": True}


class ZarrStore(Store):
    def __init__(self, path: Path, grid: Grid, outputs: tuple[str, ...], attrs: Mapping[str, Any]) -> None:
        """Open the store at `path` for this grid: as it is, grown to fit, or new."""
        super().__init__(grid, outputs, attrs)
        self._path = path
        # Whether the group's own metadata lists every array, so that readers need open no others.
        self._listed = False
        finish_replacing(path)
        if path.exists():
            _mend(path)
            old = open_dataset(path)
            if self._fits(old):
                self._resume(old)
                return
        with replacing(path) as self._path:
            self._create()
            if path.exists():
                transfer(old, self)
        self._path, self._arrays = path, {}
        self._group = zarr.open_group(str(path), mode="r+")

    def read(self, name: str, region: Region) -> NDArray[Any]:
        chunk = self._chunk(name, region)
        return chunk.read(self.variables[name].blank) if chunk else super().read(name, region)

    def write(self, name: str, region: Region, values: Any) -> None:
        if chunk := self._chunk(name, region):
            self.empty = False
            chunk.write(values, self.variables[name].blank)
        else:
            super().write(name, region, values)

    def put(self, name: str, dims: tuple[str, ...], values: NDArray[Any], attrs: dict[str, Any]) -> None:
        variable = self.variables[name] = ArraySpec.like(dims, values, attrs)
        self._arrays[name] = _new_array(self._group, name, variable, values.shape, self.sides)
        self._arrays[name][...] = values
        self._listed = False

    def save_attrs(self) -> None:
        layout = {
            "coordinates": self._coordinate_names,
            "order": " ".join(self.variables),
            "swept": " ".join((*self.outputs, *self.chosen)),
        }
        self._group.attrs.put(_storable(self.all_attrs() | layout))
        if not self._listed:
            self._group, self._listed = _consolidated(self._group), True

    def dataset(self) -> xr.Dataset:
        return open_dataset(self._path)

    def _create(self) -> None:
        self._group = zarr.create_group(str(self._path))
        coordinates = self.coordinates()
        self._coordinate_names = " ".join(name for name in coordinates if name not in self.grid.axes)
        for name, (dims, values, attrs) in coordinates.items():
            _write_whole(self._group, name, dims, values, attrs)
        for name, variable in self.variables.items():
            shape = self.grid.shape({}, variable.dims)
            self._arrays[name] = _new_array(self._group, name, variable, shape, self.sides)
        self.save_attrs()

    def _fits(self, old: xr.Dataset) -> bool:
        """Whether the stored arrays are just those that this grid would make."""
        for dim, labels in self.grid.axes.items():
            if old.sizes.get(dim) != len(labels):
                return False
            if (positions(labels, old[dim].values) != np.arange(len(labels))).any():
                return False
        return all(
            name in old.data_vars
            and old[name].dims == variable.dims
            and (variable.dtype == object or old[name].dtype == variable.dtype)
            and tuple(old[name].encoding["chunks"]) == tuple(self.sides[dim] for dim in variable.dims)
            for name, variable in self.variables.items()
        )

    def _resume(self, old: xr.Dataset) -> None:
        self.empty = False
        self.messages = stored_messages(old)
        self.notes = set(json.loads(old.attrs["notes"]))
        self.attrs["created"] = old.attrs["created"]
        self._coordinate_names = " ".join(str(name) for name in old.coords if name not in old.dims)
        self._group = zarr.open_group(str(self._path), mode="r+", use_consolidated=False)
        stale = [self._path / str(name) for name in old.data_vars.keys() - self.variables.keys()]
        for folder in stale:
            # Without its metadata it is no array, so a cut-off removal leaves none half gone.
            (folder / "zarr.json").unlink(missing_ok=True)
            shutil.rmtree(folder, ignore_errors=True)
        self.save_attrs()

    def _chunk(self, name: str, region: Region) -> Chunk | None:
        """The one chunk of an array of numbers that a region is, if it is just that."""
        variable = self.variables[name]
        sides, shape = tuple(self.sides[dim] for dim in variable.dims), self.grid.shape(region, variable.dims)
        position = []
        for dim, side, length in zip(variable.dims, sides, shape, strict=True):
            start = region.get(dim, slice(None)).start or 0
            if start % side or length != min(side, self.grid.sizes[dim] - start):
                return None
            position.append(start // side)
        if variable.dtype == object:
            return None
        return Chunk(self._path / name, tuple(position), sides, shape, variable.dtype)

    def _array(self, name: str) -> Any:
        if name not in self._arrays:
            self._arrays[name] = _open_array(self._path / name)
        return self._arrays[name]


def open_dataset(path: Path, **options: Any) -> xr.Dataset:
    """A stored dataset, whose arrays are read when they are used."""
    with damage_explained(path), warnings.catch_warnings():
        # A run that was killed while it saved its attributes leaves them unconsolidated.
        warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated metadata")
        dataset = xr.open_dataset(
            path, engine="zarr", cache=False, decode_times=False, decode_timedelta=False, **options
        )
    # Zarr lists arrays by name.
    order = [name for name in dataset.attrs.get("order", "").split() if name in dataset.data_vars]
    return dataset[[*order, *(name for name in dataset.data_vars if name not in order)]]


@contextmanager
def damage_explained(path: Path, mend: str = "") -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"cannot read {path}: {str(error).partition('.')[0]}{mend}") from None


def write_dataset(path: Path, dataset: xr.Dataset) -> None:
    """Store a finished dataset whole, in place of any that is there."""
    with replacing(path) as building:
        group = zarr.create_group(str(building))
        for name, variable in dataset.variables.items():
            _write_whole(group, str(name), tuple(map(str, variable.dims)), variable.values, variable.attrs)
        others = " ".join(str(name) for name in dataset.coords if name not in dataset.dims)
        layout = {"coordinates": others, "order": " ".join(map(str, dataset))}
        group.attrs.put(_storable(dataset.attrs | layout))
        _consolidated(group)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A folder to build in, which takes the place of `path` once it is whole."""
    finish_replacing(path)
    building = path.with_suffix(".new")
    try:
        yield building
    except BaseException:
        shutil.rmtree(building, ignore_errors=True)
        raise
    if path.exists():
        path.rename(path.with_suffix(".old"))
    building.rename(path)
    finish_replacing(path)


def finish_replacing(path: Path) -> None:
    """Tidy up after `replacing`, wherever it was cut off."""
    new, old = path.with_suffix(".new"), path.with_suffix(".old")
    if old.exists() and new.exists() and not path.exists():
        new.rename(path)
    for leftover in (new, old):
        shutil.rmtree(leftover, ignore_errors=True)


def _new_array(
    group: zarr.Group, name: str, variable: ArraySpec, shape: tuple[int, ...], sides: Mapping[str, int]
) -> Any:
    text = variable.dtype == object
    return group.create_array(
        name,
        shape=shape,
        chunks=tuple(sides[dim] for dim in variable.dims),
        dtype=str if text else variable.dtype,
        fill_value=variable.blank if text else np.array(variable.blank, variable.dtype)[()],
        compressors=COMPRESSORS,
        dimension_names=variable.dims,
        attributes=variable.attrs,
        overwrite=True,
        config=_CONFIG,
    )


def _write_whole(
    group: zarr.Group, name: str, dims: tuple[str, ...], values: NDArray[Any], attrs: dict[str, Any]
) -> None:
    values = values.astype(object) if values.dtype.kind in "UT" else values
    sides = tile_sizes({dim: max(size, 1) for dim, size in zip(dims, values.shape, strict=True)})
    _new_array(group, name, ArraySpec.like(dims, values, attrs), values.shape, sides)[...] = values


def _open_array(path: Path) -> Any:
    with zarr.config.set({"array.write_empty_chunks": True}):
        return zarr.open_array(str(path), mode="r+")


def _storable(attrs: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in attrs.items() if value != "" or key != "coordinates"}


def _consolidated(group: zarr.Group) -> zarr.Group:
    with warnings.catch_warnings():
        # Zarr warns that version 3 has no standard for this yet, and xarray warns without it.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        return zarr.consolidate_metadata(group.store)


def _mend(path: Path) -> None:
    """Drop chunks that are cut off or lost, and make their points pending again."""
    for leftover in path.rglob("*.partial"):
        leftover.unlink()
    status = _open_array(path / STATUS)
    status_dims = tuple(status.metadata.dimension_names or ())
    names = str(zarr.open_group(str(path), mode="r", use_consolidated=False).attrs["swept"]).split()
    for name in (STATUS, REASON, *names):
        array = _open_array(path / name)
        dims = tuple(array.metadata.dimension_names or ())
        sides = dict(zip(dims, array.chunks, strict=True))
        for tile in tiles(dict(zip(dims, array.shape, strict=True)), sides):
            file = (
                path / name / array.metadata.encode_chunk_key(tuple(tile[d].start // sides[d] for d in dims))
            )
            if file.exists():
                if _reads(array, box(tile, dims)):
                    continue
            elif name in (STATUS, REASON) or not np.any(status[box(tile, status_dims)] == DONE):
                continue
            if name != STATUS:
                status[box(tile, status_dims)] = PENDING
            file.unlink(missing_ok=True)


def _reads(array: Any, index: Any) -> bool:
    try:
        array[index]
    except (ValueError, RuntimeError, IndexError):
        return False
    return True
