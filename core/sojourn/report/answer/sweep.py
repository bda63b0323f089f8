"""What a sweep with no search shows, in sentences."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from sojourn.report.answer.phrases import opening, settings, value_of
from sojourn.report.table import output_names
from sojourn.report.thinning import extremes
from sojourn.store.schema import STATUS
from sojourn.text import listing

_MOST_OUTPUTS = 4
_MOST_LABELS = 3
# A larger output is not read through just to see whether it is constant.
_SMALL = 100_000


def of_sweep(grid: xr.Dataset) -> Iterator[str]:
    """The course of the first output that varies, and the outputs that do not."""
    names = output_names(grid)
    fixed = {name: value for name in names if (value := _constant(grid[name])) is not None}
    varying = [name for name in names if name not in fixed]
    if varying:
        array = grid[varying[0]]
        named = [
            dim for dim in array.dims if grid[dim].dtype.kind in "OUT" and 1 < grid.sizes[dim] <= _MOST_LABELS
        ]
        if named and array.ndim > 1:
            # A range across solvers or schemes would mix what the reader wants to compare.
            yield from (
                _course(array.isel({named[0]: n}), named[:1], grid) for n in range(grid.sizes[named[0]])
            )
        else:
            yield _course(array, [], grid)
        fixed = {name: value for name, value in fixed.items() if value != 0 and value.attrs["type"] != "bool"}
    if fixed:
        values = listing(
            f"{name} is {value_of(value)}" for name, value in list(fixed.items())[:_MOST_OUTPUTS]
        )
        yield f"{'Throughout,' if grid[STATUS].size > 1 else 'Here'} {values}."


def _constant(array: xr.DataArray) -> xr.DataArray | None:
    if array.size > _SMALL:
        return None
    first = array.isel(dict.fromkeys(array.dims, 0))
    return first if np.allclose(array, first, rtol=1e-12, atol=0) else None


def _course(array: xr.DataArray, held: list[Any], grid: xr.Dataset) -> str:
    times = [
        d for d in array.dims if grid[d].attrs.get("question") and grid[d].attrs["units"] == grid.time_unit
    ]
    if times and array.ndim > 1:
        # Curves over time are alike at the start, and those over a deadline at both ends.
        order = array[times[0]].values.argsort()
        shown = order[-1 if times[0] == "time" else len(order) // 2]
        array, held = array.isel({times[0]: shown}), [*held, times[0]]
    if not (ends := [array.isel(where) for where in extremes(array)]):
        return opening(array, held, f"no point has a finite value of {array.name}.")
    if times and array.dims == tuple(times):
        known = array.dropna(times[0]).sortby(times[0])
        ends = [known[0], known[-1]]
    elif ends[0] == ends[-1]:
        return opening(array, held, f"the value of {array.name} is {value_of(ends[0])}.")
    first, last = (f"{value_of(end)} at {settings(end, array.dims)}" for end in ends)
    sentence = f"{array.name} runs from {first} to {last}."
    return opening(array, held, sentence) if held else f"Over {grid[STATUS].size:,} points, {sentence}"
