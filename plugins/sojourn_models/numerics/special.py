"""Elementary functions that keep their accuracy at and near zero."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def share(part: Array, whole: Array, limit: float | Array = 0.0) -> Array:
    """part / whole, or `limit` where whole is 0."""
    quotient = part / whole
    return quotient if np.all(whole) else np.where(whole == 0, limit, quotient)


def log1p(z: Array) -> Array:
    """log(1 + z) for Re z ≥ 0, give or take rounding. NumPy's own loses a small complex z."""
    if not np.iscomplexobj(z):
        return np.log1p(z)
    size = np.abs(z)
    near = np.log1p(2 * z.real + size * size) / 2
    return np.where(size < 1e100, near, np.log(size)) + 1j * np.arctan2(z.imag, 1 + z.real)


def exprel(z: Array) -> Array:
    """(e^z − 1) / z, which is 1 at 0."""
    return share(np.expm1(z), z, 1.0)


def truncated_geometric(decay: Array, count: Array) -> tuple[Array, Array]:
    """Mean and variance of j on 0..count − 1, with weights e^(−decay·j).

    An exponential variable cut off at `count` is j plus an independent one cut off at 1.
    """
    (whole_mean, whole_variance), (mean, variance) = (
        _unit_exponential(count * decay),
        _unit_exponential(decay),
    )
    return count * whole_mean - mean, np.maximum(count * count * whole_variance - variance, 0)


def _unit_exponential(rate: Array) -> tuple[Array, Array]:
    """Mean and variance of an exponential law cut off at 1."""
    small, square = rate < 0.1, rate * rate
    mean = 1 / 2 - rate * np.polyval([-1 / 1209600, 1 / 30240, -1 / 720, 1 / 12], square)
    variance = np.polyval([-1 / 172800, 1 / 6048, -1 / 240, 1 / 12], square)
    return (
        np.where(small, mean, 1 / rate - 1 / np.expm1(rate)),
        np.where(small, variance, 1 / square - 1 / (2 * np.sinh(rate / 2)) ** 2),
    )
