"""Writers of CSV, Parquet and NetCDF. Each holds one piece of the dataset at a time."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sojourn.report.export.csv_rows import csv_text, row_formatter
from sojourn.report.variables import is_text
from sojourn.store.failures import UNKNOWN_REASON, stored_reason_texts
from sojourn.store.schema import REASON, STATUS
from sojourn.study.grid.grid import align
from sojourn.study.grid.tiles import tile_sizes, tiles

_PIECE_POINTS = 2**17


def write_csv(dataset: xr.Dataset, file: Path) -> None:
    names = _column_names(dataset)
    whole = [dataset[name].attrs.get("type") in ("int", "bool") for name in names]
    format_rows = row_formatter(math.prod(dataset.sizes.values()))
    with file.open("wb") as stream:
        stream.write((",".join(map(csv_text, names)) + "\n").encode())
        for shape, piece in _pieces(dataset):
            stream.write(format_rows(shape, list(zip(piece.values(), whole, strict=True))))


def write_parquet(dataset: xr.Dataset, file: Path) -> None:
    import pyarrow as pa
    from pyarrow.parquet import ParquetWriter

    def field(name: str) -> Any:
        kind = pa.string() if _is_written_as_text(dataset, name) else pa.from_numpy_dtype(dataset[name].dtype)
        return pa.field(name, kind, metadata=_as_metadata(_attrs(dataset, name)))

    schema = pa.schema(map(field, _column_names(dataset)), metadata=_as_metadata(dataset.attrs))
    with ParquetWriter(file, schema) as writer:
        for shape, piece in _pieces(dataset):
            columns = [np.broadcast_to(values, shape).ravel() for values in piece.values()]
            writer.write_table(pa.table(columns, schema=schema))


def write_netcdf(dataset: xr.Dataset, file: Path) -> None:
    import h5netcdf
    import h5py

    with h5netcdf.File(file, "w") as netcdf:
        netcdf.dimensions = dict(dataset.sizes)
        netcdf.attrs.update(dataset.attrs)
        if others := [str(name) for name in dataset.coords if name not in dataset.dims]:
            netcdf.attrs["coordinates"] = " ".join(others)
        for name in _column_names(dataset):
            sizes, dtype = _sizes(dataset[name]), dataset[name].dtype
            text, flags = _is_written_as_text(dataset, name), dtype.kind == "b"
            chunks = tuple(tile_sizes(sizes, _PIECE_POINTS).values()) if dataset[name].size > 1 else None
            stored = np.int8 if flags else dtype
            if text:
                stored = h5py.string_dtype()
            variable = netcdf.create_variable(name, tuple(sizes), stored, chunks=chunks)
            # NetCDF has no booleans; xarray restores them by this attribute.
            variable.attrs.update(_attrs(dataset, name) | ({"dtype": "bool"} if flags else {}))
            for tile in _tiles(sizes):
                values = _read(dataset, name, tile)
                if not text or (values != "").any():
                    variable[tuple(tile.values()) or ...] = values


def _sizes(data: xr.Dataset | xr.DataArray) -> dict[str, int]:
    return {str(dim): size for dim, size in data.sizes.items()}


def _tiles(sizes: Mapping[str, int]) -> Iterator[dict[str, slice]]:
    return tiles(sizes, tile_sizes(sizes, _PIECE_POINTS)) if all(sizes.values()) else iter(())


def _with_all_dims(dataset: xr.Dataset) -> xr.DataArray:
    """A variable that has every dimension, in the order of the study."""
    return dataset[STATUS] if STATUS in dataset else max(dataset.data_vars.values(), key=np.ndim)


def _column_names(dataset: xr.Dataset) -> list[str]:
    """Inputs, then outputs, then each point's status and reason."""
    axes = (dim for dim in _with_all_dims(dataset).dims if dim in dataset.coords)
    names = dict.fromkeys(map(str, (*axes, *dataset.coords, *dataset.data_vars)))
    return sorted(names, key=lambda name: name in (STATUS, REASON))


def _pieces(dataset: xr.Dataset) -> Iterator[tuple[tuple[int, ...], dict[str, NDArray[Any]]]]:
    """Consecutive rows: their shape in the grid, and the columns, which broadcast to it."""
    sizes, names = _sizes(_with_all_dims(dataset)), _column_names(dataset)
    for tile in _tiles(sizes):
        shape = tuple(cut.stop - cut.start for cut in tile.values())
        columns = {
            name: align(_read(dataset, name, tile), tuple(_sizes(dataset[name])), tuple(sizes))
            for name in names
        }
        yield shape, columns


def _read(dataset: xr.Dataset, name: str, tile: Mapping[str, slice]) -> NDArray[Any]:
    values = dataset.variables[name].isel(tile, missing_dims="ignore").values
    if name != REASON:
        return values.astype(object) if _is_written_as_text(dataset, name) else values
    texts = np.full(values.shape, "", dtype=object)
    if values.any():
        reasons = stored_reason_texts(dataset)
        codes, inverse = np.unique(values[values > 0], return_inverse=True)
        known = [reasons.get(int(code), UNKNOWN_REASON) for code in codes]
        texts[values > 0] = np.array(known, dtype=object)[inverse]
    return texts


def _is_written_as_text(dataset: xr.Dataset, name: str) -> bool:
    return name == REASON or is_text(dataset[name])


def _attrs(dataset: xr.Dataset, name: str) -> dict[str, Any]:
    return {"long_name": "Why the point failed"} if name == REASON else dataset[name].attrs


def _as_metadata(attrs: Mapping[Any, Any]) -> dict[str, str]:
    return {str(key): str(value) for key, value in attrs.items()}
