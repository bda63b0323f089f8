"""Values with which a model runs, for its starter study and its checks."""

import re
from typing import Any

import numpy as np

from sojourn.plugin import domain
from sojourn.plugin.declaration import REQUIRED, Parameter
from sojourn.plugin.signature import Signature


def example_parameters(signature: Signature) -> dict[str, Any]:
    """The model's examples, and a valid value for each other parameter that its main answer needs."""
    searched = (signature.model.example_optimize or {}).get("over", ())
    needed, values = _needed_by_main_answer(signature), {}
    for parameter in signature.model.parameters:
        required = parameter.default is REQUIRED and not parameter.question and parameter.name in needed
        if parameter.example is not None:
            values[parameter.name] = parameter.example
        elif required and parameter.load is None and parameter.name not in searched:
            values[parameter.name] = value_in_domain(parameter)
    return values


def _needed_by_main_answer(signature: Signature) -> set[str]:
    """The parameters behind the first default output that asks no question, and behind the example search."""
    outputs = signature.model.outputs
    main = [output.name for output in outputs if output.cheap and not output.questions][:1]
    named = {*(main or signature.outputs), *re.findall(r"\w+", str(signature.model.example_optimize))}
    return named.union(*(signature.depends(name) for name in named if name in signature.outputs))


def value_in_domain(parameter: Parameter) -> Any:
    """Some simple value that the parameter may take."""
    if parameter.choices:
        return parameter.choices[0]
    if parameter.type is bool:
        return True
    if parameter.type is str:
        return parameter.name
    declared = (parameter.at_least, parameter.above, parameter.at_most, parameter.below)
    limits = [limit for limit in declared if limit is not None]
    guesses: list[float] = [1]
    if limits:
        guesses.append(float(np.mean(limits)))
    guesses += [limit + step for limit in limits for step in (0, 1, -1)]
    return next((guess for guess in guesses if not domain.outside(parameter, float(guess))), 1)
