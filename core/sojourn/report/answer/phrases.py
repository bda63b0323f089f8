"""Pieces of sentences about single points of a dataset."""

import math
from typing import Any

import xarray as xr

from sojourn.text import listing, number, quantity


def value_of(array: xr.DataArray) -> str:
    """A single value with its units. A count, such as of devices, needs none beside its name."""
    value = array.values.item()
    if array.attrs.get("type") == "bool" and value in (0, 1):
        return number(bool(value))
    units = array.attrs.get("units")
    bare = isinstance(value, int) or units == array.name or value == math.inf
    return quantity(value, None if bare else units)


def settings(point: xr.Dataset | xr.DataArray, names: Any, suffix: str = "") -> str:
    return listing(f"{name} = {value_of(point[f'{name}{suffix}'])}" for name in names)


def opening(point: xr.Dataset | xr.DataArray, dims: Any, sentence: str) -> str:
    return f"At {settings(point, dims)}, {sentence}" if dims else sentence[0].upper() + sentence[1:]
