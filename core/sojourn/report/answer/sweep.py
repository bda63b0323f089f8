"""What a sweep with no search shows, in sentences."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from sojourn.plugin.declaration import ERROR_SUFFIX
from sojourn.report.answer.phrases import Term, has_labels, sentence_at, value_of, where
from sojourn.report.thinning import extremes
from sojourn.report.variables import is_text, output_names
from sojourn.report.wording import digits_to_tell_apart
from sojourn.store.schema import STATUS
from sojourn.text import listing

_MAX_OUTPUTS = 4
_MAX_LABELS = 3
# A larger output is not read through just to see whether it is constant.
_MAX_CHECKED = 100_000


def describe_sweep(grid: xr.Dataset) -> Iterator[str]:
    """The range of the first output that varies, and the values of those that do not."""
    names = output_names(grid)
    constant = {name: value for name in names if (value := _constant_value(grid[name])) is not None}
    varying = [name for name in names if name not in constant]
    if varying:
        array = grid[varying[0]]
        categorical = [dim for dim in array.dims if is_text(grid[dim]) and 1 < grid.sizes[dim] <= _MAX_LABELS]
        if categorical and array.ndim > 1:
            # A range across solvers or schemes would mix what the reader wants to compare.
            dim = categorical[0]
            for position in range(grid.sizes[dim]):
                yield _range_of(array.isel({dim: position}), [dim], grid)
        else:
            yield _range_of(array, [], grid)
        # Beside outputs that vary, a constant zero or flag is not worth a sentence.
        constant = {name: v for name, v in constant.items() if v != 0 and v.attrs["type"] != "bool"}
    if constant:
        errors = [name + ERROR_SUFFIX for name in constant]
        shown = [name for name in constant if name not in errors][:_MAX_OUTPUTS]
        values = listing(_with_error(constant[name], constant.get(name + ERROR_SUFFIX)) for name in shown)
        if has_labels(grid, shown):
            yield f"{'Throughout, expect' if grid[STATUS].size > 1 else 'Expect'} {values}."
        else:
            yield f"{'Throughout,' if grid[STATUS].size > 1 else 'Here'} {values}."


def _with_error(value: xr.DataArray, error: xr.DataArray | None) -> str:
    text = Term.of(value).outcome(value.item())
    return f"{text} (error {value_of(error, 2)})" if error is not None and error > 0 else text


def _constant_value(array: xr.DataArray) -> xr.DataArray | None:
    if array.size > _MAX_CHECKED:
        return None
    first = array.isel(dict.fromkeys(array.dims, 0))
    return first if np.allclose(array, first, rtol=1e-12, atol=0) else None


def _range_of(array: xr.DataArray, held: list[Any], grid: xr.Dataset) -> str:
    """From what to what an output runs, with the dimensions `held` at one value each."""
    term = Term.of(array)
    times = [
        d for d in array.dims if grid[d].attrs.get("question") and grid[d].attrs["units"] == grid.time_unit
    ]
    if times and array.ndim > 1:
        # Curves over time are alike at the start, and those over a deadline at both ends.
        order = array[times[0]].values.argsort()
        is_time = str(times[0]).rpartition(".")[2] == "time"
        shown = order[-1 if is_time else len(order) // 2]
        array, held = array.isel({times[0]: shown}), [*held, times[0]]
    if not (ends := [array.isel(index).compute() for index in extremes(array)]):
        return sentence_at(array, held, f"no point has a finite value of {term.subject}.")
    if times and array.dims == tuple(times):
        known = array.compute().dropna(times[0]).sortby(times[0])
        ends = [known[0], known[-1]]
    elif ends[0] == ends[-1]:
        subject = term.subject if term.label else f"the value of {term.name}"
        return sentence_at(array, held, f"{subject} is {term.value(ends[0].item())}.")
    digits = digits_to_tell_apart([end.values.item() for end in ends], array.attrs)
    form = "{} ({})" if has_labels(array, array.dims) else "{} {}"
    first, last = (form.format(term.value(end.values.item(), digits), where(end, array.dims)) for end in ends)
    sentence = f"{term.subject} runs from {first} to {last}."
    return sentence_at(array, held, sentence) if held else f"Over {grid[STATUS].size:,} points, {sentence}"
