"""Machine arithmetic on Python's own numbers, which are several times faster than NumPy's scalars.

A float64 is a `float`, a signed integer an `int`, and an unsigned one an `Unsigned`. As in numba, integers
widen to 64 bits and wrap around, signed with unsigned gives signed, and no operation on floats raises.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

_SIGN_BIT, _ALL_BITS = 2**63, 2**64 - 1
# INDEX[1:, 2] is the index itself.
INDEX = np.s_


class Unsigned(int):
    """An unsigned integer of 64 bits."""

    __slots__ = ()

    def __neg__(self) -> "Unsigned":
        return Unsigned(-int(self) & _ALL_BITS)


def signed(value: Any) -> Any:
    """A plain `int` wrapped around to 64 bits. Anything else stays as it is."""
    if type(value) is int and not -_SIGN_BIT <= value < _SIGN_BIT:
        return ((value + _SIGN_BIT) & _ALL_BITS) - _SIGN_BIT
    return value


def _define_unsigned(name: str) -> None:
    exact, operation = getattr(int, f"__{name}__"), getattr(operator, f"__{name}__")
    is_shift = name.endswith("shift")

    def forward(left: Any, right: Any) -> Any:
        if type(right) is Unsigned or (is_shift and isinstance(right, int)):
            return Unsigned(exact(left, right) & _ALL_BITS)
        return signed(operation(signed(int(left)), right)) if isinstance(right, int) else NotImplemented

    def reflected(right: Any, left: Any) -> Any:
        return signed(operation(left, signed(int(right)))) if isinstance(left, int) else NotImplemented

    setattr(Unsigned, f"__{name}__", forward)
    setattr(Unsigned, f"__r{name}__", reflected)


for _name in ("add", "sub", "mul", "floordiv", "mod", "and", "or", "xor", "lshift", "rshift"):
    _define_unsigned(_name)


def _refuse(value: Any) -> Any:
    raise TypeError(f"only compiled kernels can compute in {type(value).__name__}")


_FROM_NUMPY: dict[type, Callable[[Any], Any]] = {
    np.float64: float,
    np.complex128: complex,
    np.bool_: bool,
    **dict.fromkeys((np.int8, np.int16, np.int32, np.int64, np.longlong), int),
    **dict.fromkeys((np.uint8, np.uint16, np.uint32, np.uint64, np.ulonglong), Unsigned),
    **dict.fromkeys((np.float32, np.complex64), _refuse),
}


def from_numpy(value: Any) -> Any:
    """A NumPy scalar as the number that stands for it. Anything else stays as it is."""
    convert = _FROM_NUMPY.get(type(value))
    return value if convert is None else convert(value)


def to_numpy(value: Any) -> Any:
    """A number as a NumPy scalar of 64 bits. An array stays as it is."""
    if type(value) is Unsigned:
        return np.uint64(value)
    return np.asarray(value)[()] if isinstance(value, int | float) else value


def items(values: Any) -> Any:
    """What a loop or an unpacking assignment takes its items from."""
    return map(from_numpy, values) if type(values) is np.ndarray else values


def load(array: Any, index: Any) -> Any:
    value = array[index]
    convert = _FROM_NUMPY.get(type(value))
    return value if convert is None else convert(value)


def store(value: Any, array: Any, index: Any) -> None:
    try:
        array[index] = value
    except OverflowError:
        array[index] = np.uint64(int(value) & _ALL_BITS).astype(array.dtype)


def update(old: Any, new: Any) -> Any:
    """The outcome of an operator such as `/=`, which changes an array in place."""
    if type(old) is not np.ndarray:
        return new
    old[...] = new
    return old


def divide(left: Any, right: Any) -> Any:
    try:
        return left / right
    except ZeroDivisionError:
        return from_numpy(np.divide(left, right))


def power(base: Any, exponent: Any) -> Any:
    """A whole power is taken by repeated squaring, which rounds as the compiled one does."""
    if not isinstance(exponent, int):
        return _real_power(base, exponent) if isinstance(base, int | float) else base**exponent
    result, remaining = 1.0 if isinstance(base, float) else 1, abs(exponent)
    while remaining:
        if remaining & 1:
            result = signed(result * base)
        base, remaining = signed(base * base), remaining >> 1
    if exponent >= 0:
        return result
    return int(1 / result) if isinstance(result, int) else divide(1.0, result)


def invert(value: Any) -> Any:
    if type(value) is bool:
        return not value
    return value ^ Unsigned(_ALL_BITS) if type(value) is Unsigned else ~value


def _without_errors(function: Callable[..., float], ufunc: np.ufunc) -> Callable[..., float]:
    """The C library's function, which compiled code calls too, with NumPy's NaN or infinity for an error."""

    def call(*arguments: float) -> float:
        try:
            return function(*arguments)
        except (ValueError, OverflowError):
            return float(ufunc(*arguments))

    return call


def _cast(dtype: type[np.integer[Any]]) -> Callable[[Any], int]:
    least, mask = int(np.iinfo(dtype).min), 2 ** np.iinfo(dtype).bits - 1
    kind = int if least else Unsigned
    return lambda value: kind(((int(value) - least) & mask) + least)


def _promoting(choose: Callable[..., Any]) -> Callable[..., Any]:
    """`min` or `max`, whose result has the type that all its arguments fit."""

    def call(first: Any, *others: Any) -> Any:
        chosen = choose(first, *others)
        if type(chosen) is float or not others:
            return from_numpy(chosen)
        kinds = {type(first), *map(type, others)}
        return chosen if len(kinds) == 1 else float(chosen) if float in kinds else int(chosen)

    return call


_real_power = _without_errors(math.pow, np.power)
_MAY_RAISE = ("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "sin", "cos", "tan")
_INTEGERS = (np.int8, np.int16, np.int32, np.int64, np.uint8, np.uint16, np.uint32, np.uint64)

# What an interpreted kernel calls in the place of each of these functions.
REPLACEMENTS: dict[Any, Callable[..., Any]] = {
    **{getattr(math, name): _without_errors(getattr(math, name), getattr(np, name)) for name in _MAY_RAISE},
    **{dtype: _cast(dtype) for dtype in _INTEGERS},
    **{function: function for function in (len, range, abs, float, int)},
    min: _promoting(min),
    max: _promoting(max),
    enumerate: lambda values, start=0: enumerate(items(values), start),
    zip: lambda *columns: zip(*map(items, columns), strict=False),
}
