"""Reads and writes whole Zarr groups and arrays, in the layout that xarray expects."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numpy.typing import NDArray

from sojourn.atomic import atomic_folder
from sojourn.errors import InputError
from sojourn.store.chunks import COMPRESSORS
from sojourn.store.schema import ArraySpec
from sojourn.study.grid.tiles import tile_sizes

# Every chunk that was written leaves a file, so that a missing one can be told from one of NaN.
_ARRAY_CONFIG: Any = {"write_empty_chunks": True}


def open_dataset(path: Path, **options: Any) -> xr.Dataset:
    """A stored dataset, whose arrays are read when they are used."""
    with wrap_read_errors(path), warnings.catch_warnings():
        # A run that was killed while it saved its attributes leaves them unconsolidated.
        warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated metadata")
        dataset = xr.open_dataset(
            path, engine="zarr", cache=False, decode_times=False, decode_timedelta=False, **options
        )
    order = [name for name in dataset.attrs.get("order", "").split() if name in dataset.data_vars]
    return dataset[[*order, *(name for name in dataset.data_vars if name not in order)]]


@contextmanager
def wrap_read_errors(path: Path, suggested_fix: str = "") -> Iterator[None]:
    """Turn what Zarr and xarray raise on a damaged store into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        first_sentence = str(error).partition(".")[0]
        raise InputError(f"cannot read {path}: {first_sentence}{suggested_fix}") from None


def write_dataset(path: Path, dataset: xr.Dataset) -> None:
    """Store a finished dataset atomically, in place of any that is there."""
    with atomic_folder(path) as staging:
        group = zarr.create_group(str(staging))
        for name, variable in dataset.variables.items():
            write_array(group, str(name), tuple(map(str, variable.dims)), variable.values, variable.attrs)
        group.attrs.put(dataset.attrs | layout_attrs(auxiliary_coordinates(dataset), map(str, dataset)))
        consolidate(group)


def auxiliary_coordinates(dataset: xr.Dataset) -> list[str]:
    """The coordinates that are not dimensions."""
    return [str(name) for name in dataset.coords if name not in dataset.dims]


def layout_attrs(auxiliary: list[str], variables: Iterable[str]) -> dict[str, str]:
    """What a Zarr group does not keep by itself: which arrays are coordinates, and the others' order."""
    order = {"order": " ".join(variables)}
    return {"coordinates": " ".join(auxiliary)} | order if auxiliary else order


def consolidate(group: zarr.Group) -> zarr.Group:
    """Copy every array's metadata into the group's, so that a reader opens one file."""
    with warnings.catch_warnings():
        # Zarr warns that version 3 has no standard for this yet, and xarray warns without it.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        return zarr.consolidate_metadata(group.store)


def create_array(
    group: zarr.Group, name: str, spec: ArraySpec, shape: tuple[int, ...], chunk_sizes: Mapping[str, int]
) -> Any:
    is_text = spec.dtype == object
    return group.create_array(
        name,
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


def write_array(
    group: zarr.Group, name: str, dims: tuple[str, ...], values: NDArray[Any], attrs: dict[str, Any]
) -> None:
    if values.dtype.kind in "UT":
        values = values.astype(object)
    chunk_sizes = tile_sizes({dim: max(size, 1) for dim, size in zip(dims, values.shape, strict=True)})
    array = create_array(group, name, ArraySpec.like(dims, values, attrs), values.shape, chunk_sizes)
    array[...] = values


def open_array(path: Path) -> Any:
    """An existing array, for reading and writing."""
    with zarr.config.set({"array.write_empty_chunks": True}):
        return zarr.open_array(str(path), mode="r+")
