"""Reads and writes whole Zarr groups and arrays, in the layout that xarray expects.

Zarr always gets a store and never a path, which it would read as a URL. Every setting that decides what
is written is given, since Zarr takes its defaults from the environment.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numpy.typing import NDArray
from zarr.storage import LocalStore

from sojourn.atomic import atomic_folder
from sojourn.store.disk.chunks import COMPRESSORS
from sojourn.store.disk.metadata import GroupMetadata
from sojourn.store.schema import ArraySpec
from sojourn.study.grid.tiles import tile_sizes

# Every chunk that was written leaves a file, so that a missing one can be told from one of NaN.
_ARRAY_CONFIG: Any = {"write_empty_chunks": True, "order": "C"}


def open_dataset(source: Any, **options: Any) -> xr.Dataset:
    """The dataset in a folder or a Zarr store. Its arrays are read when they are used."""
    store = LocalStore(source, read_only=True) if isinstance(source, Path) else source
    dataset = xr.open_dataset(
        store,  # type: ignore[arg-type]
        engine="zarr",
        zarr_format=3,
        consolidated=True,
        cache=False,
        decode_times=False,
        decode_timedelta=False,
        **options,
    )
    order = [name for name in dataset.attrs.get("order", "").split() if name in dataset.data_vars]
    return dataset[[*order, *(name for name in dataset.data_vars if name not in order)]]


def write_dataset(path: Path, dataset: xr.Dataset) -> None:
    """Store a finished dataset atomically, in place of any that is there."""
    with atomic_folder(path) as staging:
        for name, variable in dataset.variables.items():
            write_array(staging / str(name), tuple(map(str, variable.dims)), variable.values, variable.attrs)
        attrs = dataset.attrs | layout_attrs(auxiliary_coordinates(dataset), map(str, dataset))
        GroupMetadata.of_arrays(staging, attrs, map(str, dataset.variables)).write(with_backup=False)


def auxiliary_coordinates(dataset: xr.Dataset) -> list[str]:
    """The coordinates that are not dimensions."""
    return [str(name) for name in dataset.coords if name not in dataset.dims]


def layout_attrs(auxiliary: list[str], variables: Iterable[str]) -> dict[str, str]:
    """What a Zarr group does not keep by itself: which arrays are coordinates, and the others' order."""
    order = {"order": " ".join(variables)}
    return {"coordinates": " ".join(auxiliary)} | order if auxiliary else order


def create_array(path: Path, spec: ArraySpec, shape: tuple[int, ...], chunk_sizes: Mapping[str, int]) -> Any:
    is_text = spec.dtype == object
    return zarr.create_array(
        LocalStore(path),
        zarr_format=3,
        shape=shape,
        chunks=tuple(chunk_sizes[dim] for dim in spec.dims),
        dtype=str if is_text else spec.dtype,
        fill_value=spec.fill_value if is_text else np.array(spec.fill_value, spec.dtype)[()],
        compressors=COMPRESSORS,
        dimension_names=spec.dims,
        attributes=spec.attrs,
        overwrite=True,
        config=_ARRAY_CONFIG,
    )


def write_array(path: Path, dims: tuple[str, ...], values: NDArray[Any], attrs: dict[str, Any]) -> None:
    if values.dtype.kind in "UT":
        values = values.astype(object)
    chunk_sizes = tile_sizes({dim: max(size, 1) for dim, size in zip(dims, values.shape, strict=True)})
    array = create_array(path, ArraySpec.like(dims, values, attrs), values.shape, chunk_sizes)
    array[...] = values


def open_array(path: Path) -> Any:
    """An existing array, for reading and writing."""
    with zarr.config.set({"array": zarr.config.get("array") | _ARRAY_CONFIG}):
        return zarr.open_array(LocalStore(path), mode="r+", zarr_format=3)
