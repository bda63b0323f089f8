"""Arithmetic in which rounding decides nothing: `ceil(0.07 * 100)` is 7, and `0.1 * 3 <= 0.3` holds.

Each value carries a bound on how far floating point may have taken it from the exact result (a running
error analysis). A function with a step takes a value within that bound of the step to lie on it. The
bound is a few units in the last place, more after cancellation, and 0 for arithmetic on whole numbers.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn.plugin.domain import MAX_EXACT_INTEGER

_EPSILON = float(np.finfo(float).eps)
# A decimal is rounded when it is read, and up to twice more when its unit is converted.
_INPUT_ERROR = 2 * _EPSILON
# With a larger bound, nothing shows on which side of a whole number the exact value lies.
_MAX_SNAP = 1e-2


class Rounded(NamedTuple):
    """Computed values, and a bound on the rounding error of each."""

    value: NDArray[np.float64]
    error: Any

    @classmethod
    def of_input(cls, value: Any, rtol: float = _INPUT_ERROR) -> "Rounded":
        if isinstance(value, Rounded):
            return value
        value = np.asarray(value, dtype=float)
        return cls(value, np.where(_is_whole(value), 0, _finite(rtol * np.abs(value))))


def apply(function: Callable[..., Any], *operands: Rounded) -> Rounded:
    """A NumPy function of rounded values."""
    if function in _STEP_FUNCTIONS:
        return _STEP_FUNCTIONS[function](function, *operands)
    values = [operand.value for operand in operands]
    result = np.asarray(function(*values), dtype=float)
    inherited: Any = 0
    for position, (value, error) in enumerate(operands):
        if np.any(error):
            shifted = function(*values[:position], value + error, *values[position + 1 :])
            inherited = inherited + _finite(np.abs(shifted - result))
    is_exact = _is_whole(result)
    for operand in operands:
        is_exact = is_exact & (operand.error == 0)
    return Rounded(result, np.where(is_exact, 0, inherited + _finite(_EPSILON * np.abs(result))))


def are_equal(a: Rounded, b: Rounded) -> NDArray[np.bool_]:
    return np.asarray((a.value == b.value) | (np.abs(a.value - b.value) <= a.error + b.error))


@np.errstate(all="ignore")
def shortened(x: Rounded) -> NDArray[np.float64]:
    """Each value as the decimal of six digits, or the whole number, that it is but for rounding."""
    scale = 10.0 ** np.clip(5 - _finite(np.floor(np.log10(np.abs(x.value)))), 0, 22)
    short = np.rint(x.value * scale) / scale
    value = np.where(np.abs(short - x.value) <= x.error, short, x.value)
    return _snapped(Rounded(value, x.error))


def _snapped(x: Rounded, steps_per_unit: int = 1) -> NDArray[np.float64]:
    nearest = np.rint(x.value * steps_per_unit) / steps_per_unit + 0.0  # The sum turns -0 into 0.
    return np.where(np.abs(nearest - x.value) <= np.minimum(x.error, _MAX_SNAP), nearest, x.value)


def _to_whole(function: Callable[..., Any], x: Rounded) -> Rounded:
    return Rounded(function(_snapped(x, 2 if function is np.round else 1)), 0)


def _divide_whole(function: Callable[..., Any], a: Rounded, b: Rounded) -> Rounded:
    """`//` or `%`."""
    quotient = _snapped(apply(np.divide, a, b))
    divides = _is_whole(quotient) & np.isfinite(b.value) & (a.error + b.error > 0)
    if function is np.floor_divide:
        return Rounded(np.where(divides, quotient, function(a.value, b.value)), 0)
    error = a.error + _finite(np.abs(quotient) * b.error)
    return Rounded(np.where(divides, 0, function(a.value, b.value)), np.where(divides, 0, error))


def _compare(function: Callable[..., Any], a: Rounded, b: Rounded) -> Rounded:
    holds = np.where(are_equal(a, b), function(0, 0), function(a.value, b.value))
    return Rounded(holds.astype(float), 0)


def _is_whole(value: NDArray[np.float64]) -> NDArray[np.bool_]:
    return np.asarray((np.floor(value) == value) & (np.abs(value) <= MAX_EXACT_INTEGER))


def _finite(values: Any) -> Any:
    return np.where(np.isfinite(values), values, 0)


_STEP_FUNCTIONS: dict[Callable[..., Any], Callable[..., Rounded]] = {
    **dict.fromkeys([np.floor, np.ceil, np.round], _to_whole),
    **dict.fromkeys([np.floor_divide, np.mod], _divide_whole),
    **dict.fromkeys([np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal], _compare),
}


def has_step(function: Callable[..., Any]) -> bool:
    """Whether a rounding error in an operand can change the result by much more."""
    return function in _STEP_FUNCTIONS
