"""The arrays of one grid: its outputs, and the state of every point.

An output that is NaN at a pending point is yet to be computed, and one that is not is kept. That
one rule serves resuming, new outputs and values taken over from another store.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sojourn.study.grid import CASE, Grid, Region, align, box
from sojourn.sweep.blocks import chunk_sizes, tiles
from sojourn.units import spell

if TYPE_CHECKING:
    import xarray as xr

STATUS, REASON = "status", "reason"
PENDING, DONE, FAILED = 0, 1, 2
# A model may put a point's numbers in its texts, so there is no end to them.
MOST_MESSAGES = 10_000
MOST_NOTES = 100
_LARGEST_DERIVED_COORDINATE = 1_000_000


@dataclass(frozen=True)
class Variable:
    """An array's description. `blank` is its value until one is written."""

    dims: tuple[str, ...]
    dtype: Any
    blank: Any
    attrs: dict[str, Any] = field(default_factory=dict)


class Store:
    """A store in memory. `ZarrStore` is the same on disk."""

    def __init__(self, grid: Grid, outputs: tuple[str, ...], attrs: Mapping[str, Any]) -> None:
        self.grid = grid
        self.outputs = outputs
        self.attrs = dict(attrs)
        self.sides = chunk_sizes(grid)
        self.messages: dict[int, str] = {}
        self.notes: set[str] = set()
        dims = tuple(grid.axes)
        self.variables = {
            name: Variable(grid.output_dims(name), float, np.nan, output_attrs(grid, name))
            for name in outputs
        } | {
            STATUS: Variable(dims, np.uint8, PENDING, {"long_name": "0 pending, 1 done, 2 failed"}),
            REASON: Variable(dims, np.uint32, 0, {"long_name": "Why the point failed: a key of reasons"}),
        }
        # Whether nothing has been written, so that nothing need be read.
        self.empty = True
        self._arrays: dict[str, Any] = {}

    def tiles(self, dims: tuple[str, ...] | None = None) -> Iterator[dict[str, slice]]:
        sizes = self.grid.sizes
        return tiles(sizes if dims is None else {dim: sizes[dim] for dim in dims}, self.sides)

    def read(self, name: str, region: Region) -> NDArray[Any]:
        """A variable within a region, over its own dimensions. Do not change what it returns."""
        return np.asarray(self._array(name)[box(region, self.variables[name].dims)])

    def spread(self, name: str, region: Region) -> NDArray[Any]:
        """A variable within a region, shaped to broadcast over all dimensions."""
        return align(self.read(name, region), self.variables[name].dims, tuple(self.grid.axes))

    def write(self, name: str, region: Region, values: Any) -> None:
        self.empty = False
        self._array(name)[box(region, self.variables[name].dims)] = values

    def fill(self, name: str, region: Region, values: NDArray[np.float64]) -> None:
        """Write an output's values, except those that are NaN."""
        if np.isnan(values.min()):
            values = np.where(np.isnan(values), self.read(name, region), values)
        self.write(name, region, values)

    def put(self, name: str, dims: tuple[str, ...], values: NDArray[Any], attrs: dict[str, Any]) -> None:
        """Add a whole variable that is not an output, or replace it."""
        self.variables[name] = Variable(dims, values.dtype, "" if values.dtype == object else 0, attrs)
        self._arrays[name] = values

    def remember(self, messages: Mapping[int, str], notes: set[str]) -> None:
        """Keep the texts that go with values. Call it before writing those values."""
        before = len(self.messages), len(self.notes)
        if len(self.messages) < MOST_MESSAGES:
            self.messages |= messages
        if len(self.notes) < MOST_NOTES:
            self.notes |= notes
        if before != (len(self.messages), len(self.notes)):
            self.save_attrs()

    def save_attrs(self) -> None:
        """Make `attrs` and the texts last. In memory they do so already."""

    def count(self, status: int) -> int:
        return sum(int(np.count_nonzero(self.read(STATUS, tile) == status)) for tile in self.tiles())

    def all_attrs(self) -> dict[str, Any]:
        """The dataset's attributes. Structured ones are JSON text, since NetCDF holds no other."""
        reasons = {str(code): self.messages[code] for code in sorted(self.messages)}
        return self.attrs | {"reasons": json.dumps(reasons), "notes": json.dumps(sorted(self.notes))}

    def coordinates(self) -> dict[str, tuple[tuple[str, ...], NDArray[Any], dict[str, Any]]]:
        """The axes, the values of the cases, and derived parameters that vary."""
        grid = self.grid
        found = {dim: ((dim,), labels, input_attrs(grid, dim)) for dim, labels in grid.axes.items()}
        fixed = {name for name, column in grid.columns.items() if column.dims in ((), (name,), (CASE,))}
        fixed -= self.attrs_list("chosen")
        for name in fixed:
            if grid.columns[name].dims == (CASE,):
                found[name] = (CASE,), grid.columns[name].labels(), input_attrs(grid, name)
        for name in grid.derived:
            shape = grid.shape({}, dims := grid.dims_of([name]))
            if dims and grid.sources([name]) <= fixed and np.prod(shape) <= _LARGEST_DERIVED_COORDINATE:
                values = grid.numbers(grid.mesh({}))[name].reshape(shape)
                found[name] = dims, values, input_attrs(grid, name)
        return found

    def attrs_list(self, key: str) -> set[str]:
        return set(json.loads(self.attrs.get(key, "[]")))

    def dataset(self) -> "xr.Dataset":
        import xarray as xr

        variables = {name: (v.dims, self._array(name), v.attrs) for name, v in self.variables.items()}
        return xr.Dataset(variables, self.coordinates(), self.all_attrs())

    def _array(self, name: str) -> Any:
        if name not in self._arrays:
            variable = self.variables[name]
            shape = self.grid.shape({}, variable.dims)
            # Zeros take no memory until they are written.
            blank = variable.blank
            self._arrays[name] = np.full(shape, blank) if blank else np.zeros(shape, variable.dtype)
        return self._arrays[name]


def input_attrs(grid: Grid, name: str) -> dict[str, Any]:
    if (parameter := grid.signature.inputs.get(name)) is None:
        return {"long_name": name}
    attrs = {"long_name": parameter.meaning, "units": spell(parameter.unit, grid.time_unit)}
    return attrs | ({"question": 1} if parameter.question else {})


def output_attrs(grid: Grid, name: str) -> dict[str, Any]:
    output = grid.signature.output(name)
    attrs = {
        "long_name": output.meaning,
        "units": spell(output.unit, grid.time_unit),
        "type": output.type.__name__,
        "deviation": output.deviation,
        "variance": output.variance,
    }
    return {key: value for key, value in attrs.items() if value}
