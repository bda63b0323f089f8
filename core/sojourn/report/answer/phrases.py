"""Pieces of sentences about single points of a dataset."""

import math
from collections.abc import Hashable, Iterable, Sequence

import xarray as xr

from sojourn.text import listing, number, quantity


def value_of(array: xr.DataArray) -> str:
    """A single value with its units. A count, such as of devices, needs none beside its name."""
    value = array.values.item()
    if array.attrs.get("type") == "bool" and value in (0, 1):
        return number(bool(value))
    units = array.attrs.get("units")
    is_bare = isinstance(value, int) or units == array.name or value == math.inf
    return quantity(value, None if is_bare else units)


def names_and_values(point: xr.Dataset | xr.DataArray, names: Iterable[Hashable], suffix: str = "") -> str:
    """Such as `devices = 13 and mttr = 24 h`. Each value is read from the variable `name + suffix`."""
    return listing(f"{name} = {value_of(point[f'{name}{suffix}'])}" for name in names)


def sentence_at(point: xr.Dataset | xr.DataArray, dims: Sequence[Hashable], sentence: str) -> str:
    """A sentence that opens with the grid point that it is about, or else with a capital."""
    return f"At {names_and_values(point, dims)}, {sentence}" if dims else sentence[0].upper() + sentence[1:]
