"""A sweep whose inputs are labelled arrays, which broadcast by their dimensions."""

import re
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sojourn.errors import InputError, SojournWarning
from sojourn.plugin import domain
from sojourn.plugin.contract import Model
from sojourn.plugin.declaration import Parameter, is_setting
from sojourn.plugin.examples import value_in_domain
from sojourn.plugin.registry import current
from sojourn.plugin.signature import Signature
from sojourn.store.failures import reason_code
from sojourn.store.memory import Store
from sojourn.store.schema import FAILED, REASON, STATUS, input_attrs
from sojourn.study.grid.axes import as_labels
from sojourn.study.grid.grid import Column, Grid, align
from sojourn.study.grid.quantities import kind_of
from sojourn.study.reading.location import Location
from sojourn.study.reading.outputs import OutputRequest, check_size
from sojourn.study.reading.parameters import ParameterReader, refuse_both_forms
from sojourn.sweep.direct import report_failures
from sojourn.sweep.sweeper import Sweeper
from sojourn.units import convert, is_time_unit, seconds_in, symbol, time_power


def broadcast_grid(
    model: str | Model, parameters: Mapping[str, Any], outputs: Any, time_unit: str
) -> xr.Dataset:
    signature = current().find(model) if isinstance(model, str) else Signature(model)
    location = Location()
    reader = ParameterReader(signature, symbol(time_unit), location)
    for name in parameters:
        reader.parameter(name, location / name)
        with (location / name).locating():
            refuse_both_forms(signature, name, parameters)
    arrays = {name: raw for name, raw in parameters.items() if isinstance(raw, xr.DataArray)}
    plain = reader.grid({name: raw for name, raw in parameters.items() if name not in arrays}, location)
    # A list is an axis under its parameter's name, and so is paired with an array that has that dimension.
    for name, labels in plain.axes.items():
        if any(name in array.dims for array in arrays.values()):
            options = plain.columns[name].options
            values = np.array(parameters[name], dtype=object) if options else labels
            arrays[name] = xr.DataArray(values, {name: labels}, [name])
    arrays = _aligned(arrays)

    own_names = _own_names(arrays)
    grid, missing = _with_arrays(plain.changed(without=list(arrays)), arrays, own_names, reader)
    order = (dim for name in parameters if name in grid.columns for dim in grid.columns[name].dims)
    grid = replace(grid, axes={dim: grid.axes[dim] for dim in order})
    check_size(grid, in_memory=True)
    names = OutputRequest(grid, location).named(outputs, location / "outputs")
    if clash := sorted({*names, STATUS, REASON}.intersection(map(str, own_names))):
        raise InputError(f"the dimension {clash[0]} has the name of an output; rename it")
    store = Store(grid, names, {"model": signature.name, "time_unit": grid.time_unit})
    _sweep(store, missing)
    report_failures(store)
    return _labelled(store, arrays, own_names)


def _aligned(arrays: Mapping[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """The arrays at the labels that they share, as xarray's arithmetic takes them."""
    try:
        aligned = dict(zip(arrays, xr.align(*arrays.values(), join="inner"), strict=True))
    except ValueError as error:
        raise InputError(f"the arrays cannot be paired: {error}") from None
    for name, array in aligned.items():
        for dim, size in array.sizes.items():
            if not size:
                raise InputError(f"no label of the dimension {dim} is in every array that has it", key=name)
            if size < arrays[name].sizes[dim]:
                message = f"{name}: only the {size:,} labels of {dim} that all arrays have are evaluated."
                warnings.warn(message, SojournWarning, stacklevel=5)
    return aligned


def _own_names(arrays: Mapping[str, xr.DataArray]) -> dict[Hashable, str]:
    """A name in the grid for each dimension. It is a parameter's only if that alone runs along it."""
    names: dict[Hashable, str] = {}
    for dim in dict.fromkeys(dim for array in arrays.values() for dim in array.dims):
        first, *others = (name for name, array in arrays.items() if dim in array.dims)
        names[dim] = first if not others and arrays[first].ndim == 1 else f"dimension {len(names)}"
    return names


def _with_arrays(
    grid: Grid, arrays: Mapping[str, xr.DataArray], own_names: Mapping[Hashable, str], reader: ParameterReader
) -> tuple[Grid, dict[str, NDArray[np.bool_]]]:
    """The grid with a column for each array, and where those that have NaN have it."""
    axes: dict[str, NDArray[Any]] = {}
    columns, missing = {}, {}
    for name, array in arrays.items():
        parameter, dims = reader.signature.inputs[name], tuple(own_names[dim] for dim in array.dims)
        axes |= {dim: np.arange(size) for dim, size in zip(dims, array.shape, strict=True)}
        with (reader.location / name).locating():
            if is_setting(parameter):
                columns[name] = _setting_column(parameter, array, dims, reader)
                continue
            values = _numbers(parameter, array, reader.time_unit)
        if (is_nan := np.isnan(values)).any():
            missing[name] = is_nan
            values = np.where(is_nan, next(iter(values[~is_nan]), value_in_domain(parameter)), values)
        columns[name] = Column(dims, as_labels(parameter, values))
    return grid.changed(axes=axes, columns=columns), missing


def _setting_column(
    parameter: Parameter, array: xr.DataArray, dims: tuple[str, ...], reader: ParameterReader
) -> Column:
    items = array.values.ravel().tolist()
    keys = [item if isinstance(item, str | bool) else id(item) for item in items]
    distinct = dict(zip(keys, items, strict=True))
    index = {key: position for position, key in enumerate(distinct)}
    options = tuple(reader.option(parameter, item, n) for n, item in enumerate(distinct.values(), 1))
    return Column(dims, np.array([index[key] for key in keys], np.intp).reshape(array.shape), options)


def _numbers(parameter: Parameter, array: xr.DataArray, time_unit: str) -> NDArray[np.float64]:
    """An array's values in the unit of time. Each is NaN or in the parameter's domain."""
    if hasattr(array.data, "magnitude") or array.dtype.kind not in "iufb":
        items = [convert(item, parameter.unit, time_unit) for item in array.data.ravel()]
        values = np.array(items).reshape(array.shape)
    else:
        values = np.asarray(array.values * _factor(parameter, str(array.attrs.get("units", "")), time_unit))
    if (bad := domain.outside(parameter, values) & ~np.isnan(values)).any():
        first = values[bad][0]
        raise InputError(f"must be {domain.describe(parameter, first)}, but one value is {first:.12g}")
    return values


def _factor(parameter: Parameter, units: str, time_unit: str) -> float:
    """What converts from the attribute `units`, as a result has it. Only a unit of time is converted."""
    match = re.fullmatch(r"(.*/)?\s*(\w+)", units.strip())
    if match is None or not is_time_unit(match[2]):
        return 1.0
    power = -1 if match[1] else 1
    wanted = time_power(parameter.unit)
    if parameter.unit and power != wanted:
        raise InputError(
            f"the array is in {units}, which is {kind_of(power)}, but this is {kind_of(wanted)}. "
            "If it was computed, xarray has kept its operand's `units`: set them with assign_attrs"
        )
    return float((seconds_in(match[2]) / seconds_in(time_unit)) ** power)


def _sweep(store: Store, missing: Mapping[str, NDArray[np.bool_]]) -> None:
    """Evaluate every point but those where an input is NaN, which fail."""
    grid = store.grid
    for name, is_nan in missing.items():
        reason = f"{name} is NaN"
        where = align(is_nan, grid.columns[name].dims, tuple(grid.axes))
        store.add_texts({reason_code(reason): reason}, set())
        store.write(REASON, {}, np.where(where, reason_code(reason), store.read(REASON, {})))
        store.write(STATUS, {}, np.where(where, FAILED, store.read(STATUS, {})))
    Sweeper().sweep(store)
    # An output that ignores a dimension, or a question, may have been filled in from a stand-in value.
    for output in store.outputs:
        for name in missing.keys() & grid.sources(grid.signature.depends(output)):
            where = align(missing[name], grid.columns[name].dims, store.variables[output].dims)
            store.write(output, {}, np.where(where, np.nan, store.read(output, {})))


def _labelled(
    store: Store, arrays: Mapping[str, xr.DataArray], own_names: Mapping[Hashable, str]
) -> xr.Dataset:
    """The store's dataset, with the arrays' own dimensions and coordinates."""
    dataset = store.dataset().drop_vars(own_names.values())
    dim_of: dict[Hashable, Hashable] = {own: dim for dim, own in own_names.items()}

    def renamed(name: Hashable) -> xr.Variable:
        variable = dataset.variables[name]
        return xr.Variable([dim_of.get(dim, dim) for dim in variable.dims], variable.data, variable.attrs)

    coords = {name: renamed(name) for name in dataset.coords if name not in own_names}
    for array in arrays.values():
        coords = {
            name: c.variable for name, c in array.coords.items() if name not in dataset.data_vars
        } | coords
    # A dimension with no labels, and a parameter's name, gets that parameter's values.
    for name, array in arrays.items():
        if array.dims == (name,) and name not in coords:
            coords[name] = xr.Variable(name, store.grid.columns[name].labels(), input_attrs(store.grid, name))
    return xr.Dataset({name: renamed(name) for name in dataset.data_vars}, coords, dataset.attrs)
