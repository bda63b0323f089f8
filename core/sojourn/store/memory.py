"""The arrays of one grid: its outputs, and the status of every point.

At a pending point, an output that is NaN is yet to be computed, and any other value is kept. That
one rule serves resuming, added outputs, damaged chunks and values copied from another store.
"""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sojourn.store.failures import count_reasons
from sojourn.store.schema import FAILED, PENDING, REASON, STATUS, ArraySpec, coordinates, data_variables
from sojourn.study.grid.grid import Grid, Region, align, box
from sojourn.study.grid.tiles import chunk_sizes, tiles

if TYPE_CHECKING:
    import xarray as xr

# A model may put a point's numbers in its texts, so their number needs a limit.
MAX_REASONS = 10_000
_MAX_NOTES = 100
_OUTDATED = "Of the values from before the correction: "


class Store:
    """A store in memory. `ZarrStore` is the same on disk.

    Attributes
    ----------
    chosen
        The inputs whose values a search chooses. They are variables, not coordinates.
    reason_texts
        The text of each code in the array `reason`.
    empty
        Whether nothing has been written, so that nothing need be read.
    earlier_version
        The version of the model that computed the values, until a later one's corrections are applied.
    has_rounding_errors
        Whether rounding may have decided a derived parameter, until such points have been reset.
    has_gaps
        Whether some tile has `gaps`.
    """

    def __init__(self, grid: Grid, outputs: tuple[str, ...], attrs: Mapping[str, Any]) -> None:
        self.grid = grid
        self.outputs = outputs
        self.attrs = dict(attrs)
        self.chunk_sizes = chunk_sizes(grid)
        self.variables = data_variables(grid, outputs)
        self.chosen = tuple(name for name, column in grid.columns.items() if column.chosen)
        self.reason_texts: dict[int, str] = {}
        self.notes: set[str] = set()
        self.empty = True
        self.earlier_version: str | None = None
        self.has_rounding_errors = False
        self.has_gaps = False
        self._arrays: dict[str, Any] = {}

    def tiles(self, dims: tuple[str, ...] | None = None) -> Iterator[dict[str, slice]]:
        """The regions that are one chunk each, over `dims` or the whole grid."""
        sizes = self.grid.sizes
        return tiles(sizes if dims is None else {dim: sizes[dim] for dim in dims}, self.chunk_sizes)

    def read(self, name: str, region: Region) -> NDArray[Any]:
        """A variable within a region, over its own dimensions. Do not change what it returns."""
        return np.asarray(self._array(name)[box(region, self.variables[name].dims)])

    def read_broadcast(self, name: str, region: Region) -> NDArray[Any]:
        """A variable within a region, broadcast over all the grid's dimensions."""
        values = align(self.read(name, region), self.variables[name].dims, tuple(self.grid.axes))
        return np.broadcast_to(values, self.grid.shape(region))

    def write(self, name: str, region: Region, values: Any) -> None:
        self.empty = False
        self._array(name)[box(region, self.variables[name].dims)] = values

    def merge(self, name: str, region: Region, values: NDArray[np.float64]) -> None:
        """Write an output's values, but keep the stored ones where the new ones are NaN."""
        if np.isnan(values.min()):
            values = np.where(np.isnan(values), self.read(name, region), values)
        self.write(name, region, values)

    def put(self, name: str, dims: tuple[str, ...], values: NDArray[Any], attrs: dict[str, Any]) -> None:
        """Add a whole variable that is not an output, or replace it."""
        self.variables[name] = ArraySpec.like(dims, values, attrs)
        self._arrays[name] = values

    def set_chosen(self, grid: Grid) -> None:
        """Take the search's choices from `grid`, and reset the points where a choice has changed."""
        self.grid, was_empty = grid, self.empty
        for name in self.chosen:
            dims, labels = grid.columns[name].dims, grid.columns[name].labels()
            changed = np.asarray(self.read(name, {}) != labels)
            if changed.any() and not was_empty:
                affected = [
                    output for output in self.outputs if set(dims) <= set(self.variables[output].dims)
                ]
                for variable in (STATUS, REASON, *affected):
                    self._reset(variable, changed, dims)
                self.commit_reset()
            self.write(name, {}, labels)
        self.empty = was_empty

    def retry_failed(self) -> None:
        """Make the failed points pending again."""
        if self.empty:
            return
        for tile in self.tiles():
            status = self.read(STATUS, tile)
            if (status == FAILED).any():
                self.write(STATUS, tile, np.where(status == FAILED, PENDING, status))
                self.write(REASON, tile, 0)

    def add_texts(self, reason_texts: Mapping[int, str], notes: set[str]) -> None:
        """Save the reasons and notes that go with some values. Call it before writing those values."""
        before = len(self.reason_texts), set(self.notes)
        if len(self.reason_texts) < MAX_REASONS:
            self.reason_texts |= reason_texts
        if len(self.notes) < _MAX_NOTES:
            self.notes |= notes
            self.notes -= {_OUTDATED + note for note in self.notes}
        if before != (len(self.reason_texts), self.notes):
            self.save_attrs()

    def outdate_notes(self, entirely: bool) -> None:
        """Call it when values are corrected, with whether all are. A note does not say which it is about."""
        kept = () if entirely else self.notes
        self.notes = {_OUTDATED + note.removeprefix(_OUTDATED) for note in kept}

    def save_attrs(self) -> None:
        """Persist `attrs`, the reasons and the notes. In memory there is nothing to do."""

    def commit_reset(self) -> None:
        """Call it after removing values that no longer hold, so that nothing brings them back."""

    def gaps(self, tile: Region) -> NDArray[np.bool_]:
        """The points of a tile that an earlier version of a chunk lacks, where repair has found one."""
        return np.zeros(self.grid.shape(tile), dtype=bool)

    def restore_earlier_chunks(self) -> None:
        """Call it once the `gaps` are computed, to take back the values that those chunks had."""

    def failures(self, in_search: bool = False) -> Counter[str]:
        """How many points failed for each reason. `in_search`, an infeasible one has not."""
        return count_reasons((self.read(REASON, tile) for tile in self.tiles()), self.reason_texts, in_search)

    def dataset(self) -> "xr.Dataset":
        import xarray as xr

        variables = {name: (v.dims, self._array(name), v.attrs) for name, v in self.variables.items()}
        return xr.Dataset(variables, coordinates(self.grid) or None, self._dataset_attrs())

    def _dataset_attrs(self) -> dict[str, Any]:
        """Structured attributes are JSON text, since NetCDF holds no other kind."""
        reasons = {str(code): self.reason_texts[code] for code in sorted(self.reason_texts)}
        attrs = self.attrs | {"reasons": json.dumps(reasons), "notes": json.dumps(sorted(self.notes))}
        if self.has_rounding_errors:
            attrs["identity"] = json.dumps(json.loads(attrs["identity"]) | {"guards_rounding": False})
        return attrs if self.earlier_version is None else attrs | {"model_version": self.earlier_version}

    def _reset(self, name: str, where: NDArray[np.bool_], dims: tuple[str, ...]) -> None:
        """Put the fill value back under the mask `where`, which spans `dims`."""
        variable = self.variables[name]
        for tile in self.tiles(variable.dims):
            mask = align(where[box(tile, dims)], dims, variable.dims)
            if mask.any():
                self.write(name, tile, np.where(mask, variable.fill_value, self.read(name, tile)))

    def _array(self, name: str) -> Any:
        if name not in self._arrays:
            variable = self.variables[name]
            shape = self.grid.shape({}, variable.dims)
            self._arrays[name] = np.full(shape, variable.fill_value, variable.dtype)
        return self._arrays[name]
