"""The arrays of one grid: its outputs, and the state of every point.

An output that is NaN at a pending point is yet to be computed, and one that is not is kept. That
one rule serves resuming, new outputs and values taken over from another store.
"""

import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sojourn.study.grid.grid import CASE, Grid, Region, align, box
from sojourn.study.grid.tiles import chunk_sizes, tiles
from sojourn.units import spell

if TYPE_CHECKING:
    import xarray as xr

STATUS, REASON = "status", "reason"
PENDING, DONE, FAILED = 0, 1, 2
# A model may put a point's numbers in its texts, so there is no end to them.
MOST_MESSAGES = 10_000
MOST_NOTES = 100
_LARGEST_DERIVED_COORDINATE = 1_000_000

Arrays = dict[str, tuple[tuple[str, ...], NDArray[Any], dict[str, Any]]]
"""Dimensions, values and attributes by name, as xarray takes them."""


@dataclass(frozen=True)
class ArraySpec:
    """An array's description. `blank` is its value until one is written."""

    dims: tuple[str, ...]
    dtype: Any
    blank: Any
    attrs: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def like(cls, dims: tuple[str, ...], values: NDArray[Any], attrs: dict[str, Any]) -> "ArraySpec":
        return cls(dims, values.dtype, "" if values.dtype == object else 0, attrs)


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
            name: ArraySpec(grid.output_dims(name), float, np.nan, output_attrs(grid, name))
            for name in outputs
        } | {
            STATUS: ArraySpec(dims, np.uint8, PENDING, {"long_name": "0 pending, 1 done, 2 failed"}),
            REASON: ArraySpec(dims, np.uint32, 0, {"long_name": "Why the point failed: a key of reasons"}),
        }
        self.chosen = tuple(name for name, column in grid.columns.items() if column.chosen)
        for name in self.chosen:
            column = grid.columns[name]
            self.variables[name] = ArraySpec.like(column.dims, column.labels(), input_attrs(grid, name))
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
        """A variable at every point of a region, as a view that repeats it along dimensions that it lacks."""
        values = align(self.read(name, region), self.variables[name].dims, tuple(self.grid.axes))
        return np.broadcast_to(values, self.grid.shape(region))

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
        self.variables[name] = ArraySpec.like(dims, values, attrs)
        self._arrays[name] = values

    def choose(self, grid: Grid) -> None:
        """Take the search's choices from `grid`, and forget what was computed for other choices."""
        self.grid, was_empty = grid, self.empty
        for name in self.chosen:
            dims, labels = grid.columns[name].dims, grid.columns[name].labels()
            moved = np.asarray(self.read(name, {}) != labels)
            if moved.any() and not was_empty:
                affected = [
                    output for output in self.outputs if set(dims) <= set(self.variables[output].dims)
                ]
                for variable in (STATUS, REASON, *affected):
                    self._erase(variable, moved, dims)
            self.write(name, {}, labels)
        self.empty = was_empty

    def retry_failed(self) -> None:
        for tile in () if self.empty else self.tiles():
            status = self.read(STATUS, tile)
            if (status == FAILED).any():
                self.write(STATUS, tile, np.where(status == FAILED, PENDING, status))
                self.write(REASON, tile, 0)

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

    def failures(self) -> Counter[str]:
        """How many points failed for each reason."""
        codes = (self.read(REASON, tile) for tile in self.tiles()) if self.messages else ()
        return count_reasons(codes, self.messages)

    def all_attrs(self) -> dict[str, Any]:
        """The dataset's attributes. Structured ones are JSON text, since NetCDF holds no other."""
        reasons = {str(code): self.messages[code] for code in sorted(self.messages)}
        return self.attrs | {"reasons": json.dumps(reasons), "notes": json.dumps(sorted(self.notes))}

    def coordinates(self) -> Arrays:
        """The axes, the values of the cases, and derived parameters that vary."""
        grid = self.grid
        found: Arrays = {dim: ((dim,), labels, input_attrs(grid, dim)) for dim, labels in grid.axes.items()}
        given = {name for name, column in grid.columns.items() if not column.chosen}
        for name in sorted(given):
            if grid.columns[name].dims == (CASE,):
                found[name] = (CASE,), grid.columns[name].labels(), input_attrs(grid, name)
        for name in grid.derived:
            shape = grid.shape({}, dims := grid.dims_of([name]))
            if dims and grid.sources([name]) <= given and math.prod(shape) <= _LARGEST_DERIVED_COORDINATE:
                values = grid.numbers(grid.mesh({}))[name].reshape(shape)
                found[name] = dims, values, input_attrs(grid, name)
        return found

    def dataset(self) -> "xr.Dataset":
        import xarray as xr

        variables = {name: (v.dims, self._array(name), v.attrs) for name, v in self.variables.items()}
        return xr.Dataset(variables, self.coordinates(), self.all_attrs())

    def _erase(self, name: str, where: NDArray[np.bool_], dims: tuple[str, ...]) -> None:
        variable = self.variables[name]
        for tile in self.tiles(variable.dims):
            if (erased := align(where[box(tile, dims)], dims, variable.dims)).any():
                self.write(name, tile, np.where(erased, variable.blank, self.read(name, tile)))

    def _array(self, name: str) -> Any:
        if name not in self._arrays:
            variable = self.variables[name]
            shape = self.grid.shape({}, variable.dims)
            self._arrays[name] = np.full(shape, variable.blank, variable.dtype)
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


def stored_messages(dataset: "xr.Dataset") -> dict[int, str]:
    """The reasons why points failed, by code, as `Store.all_attrs` wrote them."""
    return {int(code): text for code, text in json.loads(dataset.attrs["reasons"]).items()}


def count_reasons(codes: Iterable[NDArray[np.uint32]], messages: Mapping[int, str]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for part in codes:
        for code, count in zip(*np.unique(part[part > 0], return_counts=True), strict=True):
            counts[messages.get(int(code), "evaluate the point alone to see why")] += int(count)
    return counts


def failure_summary(failures: Counter[str], of_what: str) -> str:
    reason, _ = failures.most_common(1)[0]
    others = f" (the commonest of {len(failures):,} reasons)" if len(failures) > 1 else ""
    return f"{failures.total():,} {of_what} failed: {reason}{others}"
