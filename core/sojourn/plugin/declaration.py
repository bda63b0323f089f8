"""How a model declares its parameters and outputs.

Validation, help, starter studies, reference tables and dataset attributes all come from here.
"""

import enum
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any


class _Missing(enum.Enum):
    REQUIRED = "required"


REQUIRED = _Missing.REQUIRED
ERROR_SUFFIX = "_error"


@dataclass(frozen=True)
class Parameter:
    """One input of a model.

    It is a number unless it has `choices` or `load`, or its `type` is `bool` or `str`. Those are
    *settings*: a batch holds one value of each.

    Attributes:
        meaning: One line for help and docs.
        type: `float`, `int`, `bool` or `str`.
        unit: `time` and anything that ends in `/time` are converted to the study's unit of time.
            Any other text, such as `machines`, is a label.
        default: Left out, the parameter must be given whenever an output depends on it. `None`
            makes it optional: a batch then holds it only if the user gave it.
        at_least, above, at_most, below: The domain of a number.
        infinite: Whether infinity is allowed. Such an integer arrives as a float.
        choices: The texts that it may be.
        question: Whether it only asks a question of one solution, as `time` or `deadline` do.
            A batch then holds all its values for each point, so that one solve serves them.
        reciprocal: The name under which users may give one over this rate, such as `mtbf`.
        load: Reads a structured value, such as a graph: `load(source, time_unit)`. The source is an
            `InputFile`, a mapping, or whatever object a Python caller passed. It runs once, before
            anything is computed, and what it returns is pickled for the workers.
        example: A value for the starter study. A list is an axis there.
    """

    name: str
    meaning: str
    _: KW_ONLY
    type: "type[Any]" = float
    unit: str = ""
    default: Any = REQUIRED
    at_least: float | None = None
    above: float | None = None
    at_most: float | None = None
    below: float | None = None
    infinite: bool = False
    choices: tuple[str, ...] = ()
    question: bool = False
    reciprocal: str | None = None
    load: Callable[[Any, str], Any] | None = None
    example: Any = None


@dataclass(frozen=True)
class Output:
    """One result of a model. Its values are stored as floats, so that a failed point can be NaN.

    Attributes:
        meaning: One line for help, docs and the `long_name` attribute.
        type: `float`, `int` or `bool`: how the value is shown.
        unit: As for a parameter: `time^2`, `money/time`, `machines`.
        questions: The question parameters that it answers. `evaluate` returns it with an axis of
            points, then one axis for each of these, in this order.
        depends_on: The other parameters that it depends on; all of them by default. The result
            carries only the dimensions of these, and only these need be given.
        cheap: Whether it is given when the user names no outputs.
        error: Whether it can be an estimate, with a standard error in `<name>_error`.
        deviation, variance: The output that measures its spread, which figures draw as a band.
    """

    name: str
    meaning: str
    _: KW_ONLY
    type: "type[Any]" = float
    unit: str = ""
    questions: tuple[str, ...] = ()
    depends_on: tuple[str, ...] | None = None
    cheap: bool = True
    error: bool = False
    deviation: str | None = None
    variance: str | None = None


def is_setting(parameter: Parameter) -> bool:
    """Whether a batch holds one plain value of this parameter, and not an array."""
    return bool(parameter.choices) or parameter.load is not None or parameter.type in (bool, str)
