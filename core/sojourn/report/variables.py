"""Small questions about a result's datasets and their variables."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import xarray as xr

_Array: TypeAlias = "NDArray[Any] | xr.DataArray"


def output_names(dataset: "xr.Dataset") -> list[str]:
    """The model's outputs, which alone have the attribute `type`."""
    return [str(name) for name, variable in dataset.data_vars.items() if "type" in variable.attrs]


def is_text(array: _Array) -> bool:
    return array.dtype.kind in "OUT"


def is_numeric(array: _Array) -> bool:
    return array.dtype.kind in "iuf"


def point_at(dataset: "xr.Dataset", dims: Sequence[Hashable], flat_index: int) -> "xr.Dataset":
    """One grid point, by its position among all combinations of `dims`."""
    index = np.unravel_index(flat_index, [dataset.sizes[dim] for dim in dims]) if dims else ()
    return dataset.isel(dict(zip(dims, index, strict=True)))
