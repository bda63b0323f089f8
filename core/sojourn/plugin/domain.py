"""The values that a parameter may take."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.plugin.declaration import Parameter

# Past this a float no longer holds every integer.
MAX_EXACT_INTEGER = 2**53


def outside(parameter: Parameter, values: Any) -> Any:
    """Where `values`, one float or an array of them, are not in the parameter's domain."""
    size = abs(values)
    inside = size <= MAX_EXACT_INTEGER if parameter.type is int else size < math.inf
    if parameter.type is int:
        inside &= np.floor(values) == values
    if parameter.infinite:
        inside |= values == math.inf
    if parameter.at_least is not None:
        inside &= values >= parameter.at_least
    if parameter.above is not None:
        inside &= values > parameter.above
    if parameter.at_most is not None:
        inside &= (values <= parameter.at_most) | (parameter.infinite & (values == math.inf))
    if parameter.below is not None:
        inside &= values < parameter.below
    return np.logical_not(inside)


def typed(parameter: Parameter, values: NDArray[Any]) -> NDArray[Any]:
    """Numbers of the domain, in the type that a batch holds."""
    is_integer = parameter.type is int and not parameter.infinite
    return values.astype(np.int64 if is_integer else float, copy=False)


def describe(parameter: Parameter, refused: float = 0) -> str:
    """The domain in words, such as `a whole number, at least 1`.

    The limit on the size of integers is mentioned only if the `refused` value exceeds it.
    """
    if parameter.choices:
        return "one of " + ", ".join(parameter.choices)
    if parameter.load is not None:
        return "a file or a mapping"
    if parameter.type in (bool, str):
        return "true or false" if parameter.type is bool else "a text"
    limits = {
        "at least": parameter.at_least,
        "above": parameter.above,
        "at most": parameter.at_most,
        "below": parameter.below,
    }
    if parameter.type is int and parameter.at_most is None and MAX_EXACT_INTEGER < abs(refused) < math.inf:
        limits["at most"] = MAX_EXACT_INTEGER
    parts = ["a whole number" if parameter.type is int else "a number"]
    # One over a limit has noise in its 16th digit, which only the largest integers need.
    digits = 16 if parameter.type is int else 15
    parts += [f"{words} {limit:,.{digits}g}" for words, limit in limits.items() if limit is not None]
    return ", ".join([*parts, "or inf"] if parameter.infinite else parts)
