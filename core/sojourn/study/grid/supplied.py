"""Numbers that a structure supplies, as a failure log supplies rates.

A structured parameter lists them in `Parameter.supplies`. Each one that a study leaves out is the attribute
of that name of the loaded structure, so it varies along the structure's dimensions.
"""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.errors import InputError
from sojourn.plugin import domain
from sojourn.plugin.declaration import own_name
from sojourn.plugin.signature import Signature
from sojourn.study.grid.settings import Option


def suppliers(signature: Signature, written: Collection[str]) -> dict[str, str]:
    """For each number that is not among the `written` inputs, the written structure that supplies it."""
    given = set(map(signature.canonical, written))
    return {
        name: structure.name
        for structure in signature.parameters.values()
        if structure.name in given
        for name in structure.supplies
        if name in signature.parameters and name not in given
    }


def supplied_values(signature: Signature, name: str, options: Sequence[Option]) -> NDArray[Any]:
    """The value of an input, or of its reciprocal, that each of these structures supplies."""
    parameter = signature.parameters[signature.canonical(name)]
    values = np.array([getattr(option.value, own_name(parameter.name)) for option in options], dtype=float)
    for option, value in zip(options, values, strict=True):
        if domain.outside(parameter, value):
            raise InputError(
                f"must be {domain.describe(parameter)}, but {option.label} gives {value:.12g}", key=name
            )
    with np.errstate(divide="ignore"):
        return values if name == parameter.name else 1 / values
