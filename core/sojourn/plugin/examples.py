"""Values with which a model runs, for its starter study and its checks."""

from typing import Any

import numpy as np

from sojourn.plugin import domain
from sojourn.plugin.declaration import REQUIRED, Parameter
from sojourn.plugin.signature import Signature


def example_parameters(signature: Signature) -> dict[str, Any]:
    """The model's examples, and something of the domain where it needs a value and has none."""
    searched = (signature.model.example_optimize or {}).get("over", ())
    found = {}
    for p in signature.model.parameters:
        if p.example is not None:
            found[p.name] = p.example
        elif p.default is REQUIRED and not p.question and p.load is None and p.name not in searched:
            found[p.name] = plain_value(p)
    return found


def plain_value(parameter: Parameter) -> Any:
    if parameter.choices or parameter.type in (bool, str):
        return parameter.choices[0] if parameter.choices else parameter.type(parameter.name)
    limits = [
        x for x in (parameter.at_least, parameter.above, parameter.at_most, parameter.below) if x is not None
    ]
    guesses = [
        1,
        *([float(np.mean(limits))] if limits else []),
        *(x + step for x in limits for step in (0, 1, -1)),
    ]
    return next((guess for guess in guesses if not domain.outside(parameter, float(guess))), 1)
