"""What a model returns, as real numbers by the names of its outputs.

NumPy would quietly drop an imaginary part, a mask or a unit, and read a named tuple by position. Here each
is honoured, or gives a reason for the point to fail.
"""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.plugin.declaration import Output
from sojourn.units import convert

# An eigenvalue or a root that is real often comes with an imaginary part of this relative size.
_NEGLIGIBLE_IMAGINARY = 1e-12


def named_values(returned: Any) -> dict[Any, Any] | None:
    """The values of a mapping, a named tuple, a dataclass, a pandas object or a record. Otherwise None."""
    if getattr(returned, "ndim", None) == 1 and hasattr(returned, "to_series"):
        returned = returned.to_series()
    if hasattr(returned, "keys"):
        return dict(returned)
    if dataclasses.is_dataclass(returned):
        return {field.name: getattr(returned, field.name) for field in dataclasses.fields(returned)}
    if fields := getattr(returned, "_fields", None):
        return {name: getattr(returned, name) for name in fields}
    if fields := getattr(getattr(returned, "dtype", None), "names", None):
        return {name: returned[name] for name in fields}
    return None


def by_output(returned: Any) -> Mapping[str, Any]:
    """What `Model.evaluate` returned, by name."""
    try:
        named = named_values(returned)
        return dict(returned) if named is None else named
    except (TypeError, ValueError):
        kind = "None" if returned is None else f"a {type(returned).__name__}"
        raise TypeError(
            f"evaluate must return a mapping by the outputs' names, but returned {kind}"
        ) from None


def in_order(answer: Any, names: Sequence[str]) -> Sequence[Any]:
    """A function's answer at one point, as a value for each of `names`, or else a `TypeError`."""
    named = named_values(answer)
    if named is None and all(hasattr(answer, name) for name in names) and not hasattr(answer, "dtype"):
        named = {name: getattr(answer, name) for name in names}
    if named is not None:
        folded = {str(key).casefold(): key for key in named}
        keys = [name if name in named else folded.get(name.casefold()) for name in names]
        if None not in keys:
            return [named[key] for key in keys]
        # Fields with other names go by position, unless one is an output's name in another's place.
        has_order = isinstance(answer, tuple) or hasattr(answer, "dtype")
        if not has_order or any(key not in (None, field) for key, field in zip(keys, named, strict=False)):
            raise TypeError(
                f"it returned {', '.join(map(str, named)):.200}, and no {names[keys.index(None)]}"
            )
        answer = list(named.values())
    if isinstance(answer, tuple | list):
        values = answer[0] if len(answer) == 1 < len(names) and np.ndim(answer[0]) == 1 else answer
    elif isinstance(answer, str) or not isinstance(answer, Iterable) or getattr(answer, "ndim", None) == 0:
        values = [answer]
    elif hasattr(answer, "ndim"):
        values = np.asanyarray(answer).ravel()
    else:
        raise TypeError(f"it returned a {type(answer).__name__}")
    if len(values) != len(names):
        raise TypeError("it returned None" if answer is None else f"it returned {len(values)}")
    return list(values)


def as_floats(
    values: Any, output: Output, time_unit: str
) -> tuple[NDArray[np.float64], dict[str, NDArray[np.bool_]]]:
    """An output's values with NaN for each that is no real number, and where those are by their reason."""
    if hasattr(values, "magnitude") or isinstance(values, list | tuple):
        array = _as_objects(values)
    else:
        array = np.asarray(values)
    masked = np.ma.getmaskarray(values) if np.ma.is_masked(values) else None
    failures: dict[str, NDArray[np.bool_]] = {}
    if array.dtype.kind in "fiub":
        floats = array.astype(float, copy=False)
    else:
        floats = np.full(array.shape, math.nan)
        for index in np.ndindex(array.shape):
            try:
                floats[index] = _real(array[index], output, time_unit)
            except TypeError as error:
                reason = f"the model gave {error} for {output.name}"
                if reason not in failures:
                    failures[reason] = np.zeros(array.shape, bool)
                failures[reason][index] = True
    if masked is not None:
        floats = np.where(masked, math.nan, floats)
        failures[f"the model gave a masked value for {output.name}"] = masked
    return floats, failures


def _as_objects(values: Any) -> NDArray[Any]:
    """A list or a pint quantity as an array whose items keep their types and their units."""
    if np.ndim(getattr(values, "magnitude", [])) == 0:
        array = np.empty((), object)
        array[()] = values
        return array
    if all(type(item) is float for item in values):
        return np.array(values)
    rows = [_as_objects(item) if _has_items(item) else item for item in values]
    shapes = {row.shape if _has_items(row) else () for row in rows}
    if len(shapes) > 1:
        raise ValueError("the model gave rows of unequal lengths")
    array = np.empty((len(rows), *shapes.pop()), object)
    for position, row in enumerate(rows):
        array[position] = row
    return array


def _has_items(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _real(value: Any, output: Output, time_unit: str) -> float:
    """One value. The `TypeError` says what it is instead."""
    if value is None:
        raise TypeError("None")
    if np.ma.is_masked(value):
        raise TypeError("a masked value")
    if isinstance(value, np.timedelta64) or hasattr(value, "total_seconds") or hasattr(value, "magnitude"):
        try:
            if getattr(value, "dimensionless", False):
                return float(value)
            return convert(value, output.unit, time_unit)
        except ValueError:
            raise TypeError(f"a value whose unit is not the declared {output.unit!r}") from None
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, complex | np.complexfloating):
        number = complex(value)
        if not abs(number.imag) <= _NEGLIGIBLE_IMAGINARY * abs(number.real):
            raise TypeError("a complex number")
        return number.real
    if isinstance(value, np.datetime64):
        raise TypeError("a date")
    try:
        return float(value)
    except OverflowError:
        raise TypeError("a number too large for a float") from None
    except (TypeError, ValueError):
        kind = f"the text {str(value)!r:.40}" if isinstance(value, str) else f"a {type(value).__name__}"
        raise TypeError(kind) from None


def one_value(value: Any, name: str) -> Any:
    """The value in a list or an array that has just one."""
    while _has_items(value):
        if len(value) != 1:
            raise TypeError(f"it returned {len(value)} for {name} alone")
        (value,) = value
    return value
