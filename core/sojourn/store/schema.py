"""The variables, coordinates and attributes of a stored dataset. Their names are part of the format."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.study.grid.grid import CASE, Grid
from sojourn.units import display_unit

# The two variables that every grid has, and the values of the first.
STATUS, REASON = "status", "reason"
PENDING, DONE, FAILED = 0, 1, 2

_MAX_DERIVED_COORDINATE_SIZE = 1_000_000

Arrays = dict[str, tuple[tuple[str, ...], NDArray[Any], dict[str, Any]]]
"""Dimensions, values and attributes by name, as xarray takes them."""


@dataclass(frozen=True)
class ArraySpec:
    """An array's description. It holds `fill_value` wherever nothing has been written."""

    dims: tuple[str, ...]
    dtype: Any
    fill_value: Any
    attrs: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def like(cls, dims: tuple[str, ...], values: NDArray[Any], attrs: dict[str, Any]) -> "ArraySpec":
        return cls(dims, values.dtype, "" if values.dtype == object else 0, attrs)


def data_variables(grid: Grid, outputs: tuple[str, ...]) -> dict[str, ArraySpec]:
    """The outputs, each point's status and reason, and the inputs that a search chooses."""
    variables = {
        name: ArraySpec(grid.output_dims(name), float, np.nan, output_attrs(grid, name)) for name in outputs
    }
    dims = tuple(grid.axes)
    variables[STATUS] = ArraySpec(dims, np.uint8, PENDING, {"long_name": "0 pending, 1 done, 2 failed"})
    variables[REASON] = ArraySpec(dims, np.uint32, 0, {"long_name": "Why the point failed: a key of reasons"})
    for name, column in grid.columns.items():
        if column.chosen:
            variables[name] = ArraySpec.like(column.dims, column.labels(), input_attrs(grid, name))
    return variables


def coordinates(grid: Grid) -> Arrays:
    """The axes, the values of the cases, derived parameters, and supplied ones that vary."""
    found: Arrays = {dim: ((dim,), labels, input_attrs(grid, dim)) for dim, labels in grid.axes.items()}
    given = {name for name, column in grid.columns.items() if not column.chosen}
    for name in sorted(given):
        if grid.columns[name].dims == (CASE,):
            found[name] = (CASE,), grid.columns[name].labels(), input_attrs(grid, name)
    for name in (*grid.supplied, *grid.derived):
        dims = grid.dims_of([name])
        shape = grid.shape({}, dims)
        is_shown = dims or name in grid.derived
        if is_shown and grid.sources([name]) <= given and math.prod(shape) <= _MAX_DERIVED_COORDINATE_SIZE:
            values = grid.numbers(grid.mesh({}))[name].reshape(shape)
            found[name] = dims, values, input_attrs(grid, name)
    return found


def input_attrs(grid: Grid, name: str) -> dict[str, Any]:
    if (parameter := grid.signature.inputs.get(name)) is None:
        return {"long_name": name}
    attrs = {"long_name": parameter.meaning, "units": display_unit(parameter.unit, grid.time_unit)}
    return attrs | ({"question": 1} if parameter.question else {})


def output_attrs(grid: Grid, name: str) -> dict[str, Any]:
    output = grid.signature.output(name)
    attrs = {
        "long_name": output.meaning,
        "units": display_unit(output.unit, grid.time_unit),
        "type": output.type.__name__,
        "deviation": output.deviation,
        "variance": output.variance,
    }
    return {key: value for key, value in attrs.items() if value}
