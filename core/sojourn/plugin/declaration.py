"""How a model declares its parameters and outputs.

Validation, help, starter studies, reference tables and dataset attributes all come from here.
"""

import enum
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any


class _Missing(enum.Enum):
    REQUIRED = "required"


REQUIRED = _Missing.REQUIRED
ERROR_SUFFIX = "_error"


@dataclass(frozen=True)
class Parameter:
    """The declaration of one input of a model.

    A parameter is a number unless it has `choices` or `load`, or its `type` is `bool` or `str`. Those
    are *settings*: all points of a batch share one value of each.

    Parameters
    ----------
    name : str
        A Python identifier. Names that xarray or a result uses, such as ``method``, are reserved.
    meaning : str
        One line for help and docs.
    label : str, optional
        What answers and figures call it, as inside a sentence: ``"failure rate"``. A count's label is the
        plural that follows its number: ``"repair devices"``. By default they use its name.
    percent : bool, default False
        Whether it is a share, which answers show as a percentage. Its values stay fractions.
    type : {float, int, bool, str}, default float
        The type of its values.
    unit : str, optional
        ``"time"``, and any unit that ends in ``"/time"``, is converted to the study's unit of time.
        Other text, such as ``"machines"``, is only a label.
    default : optional
        Without one, the parameter must be given whenever a requested output depends on it. None makes
        it optional: a batch then holds it only if the user gave it.
    at_least, above, at_most, below : float, optional
        The domain of a number: ``>=``, ``>``, ``<=`` and ``<``.
    infinite : bool, default False
        Whether infinity is allowed. Such an integer reaches the model as a float.
    choices : tuple of str, optional
        The texts that it may be.
    question : bool, default False
        Whether it is a point at which one solution is read off, as a time or a deadline is. A batch
        then holds all its values for each grid point, so that one solve serves them.
    reciprocal : str, optional
        The name under which users may give one over this rate, such as ``"mtbf"``.
    reciprocal_label : str, optional
        The label of that name, such as ``"MTBF"``.
    load : callable, optional
        ``load(source, time_unit)`` reads a structured value, such as a graph. The source is an
        `InputFile`, a mapping, or whatever object a Python caller passed. It runs once, before anything
        is computed, and what it returns is pickled for the workers.
    keywords : tuple of str, optional
        Further keys that may stand beside ``file``. Those that are given reach `load` as keyword arguments.
    supplies : tuple of str, optional
        Numbers of the model that, where a study leaves them out, are the attributes of those names of what
        `load` returned.
    example : optional
        A value for the starter study and for `sojourn.testing.check_model`. A list is an axis there.
    preview : callable, optional
        Takes an `InputFile` as `load` does, and returns a `Preview` of it for the page of ``sojourn serve``.
    folder_files : tuple of str, optional
        Patterns, such as ``"*.ninja"``, of the files that `load` reads in a folder. Of a folder that is
        dropped on the page, only those are uploaded.

    Examples
    --------
    >>> import sojourn
    >>> rate = sojourn.Parameter("rate", "Failure rate", unit="1/time", above=0, reciprocal="mtbf")
    >>> yearly = sojourn.model(lambda rate: 8766 * rate, parameters=[rate], name="yearly")
    >>> round(sojourn.evaluate(yearly, mtbf="3 months").value.item(), 9)
    4.0
    >>> sojourn.evaluate(yearly, rate=-1)
    Traceback (most recent call last):
        ...
    sojourn.errors.InputError: rate: must be a number, above 0, but is -1
    """

    name: str
    meaning: str
    _: KW_ONLY
    label: str = ""
    percent: bool = False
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
    reciprocal_label: str = ""
    load: Callable[..., Any] | None = None
    keywords: tuple[str, ...] = ()
    supplies: tuple[str, ...] = ()
    example: Any = None
    preview: Callable[..., Any] | None = None
    folder_files: tuple[str, ...] = ()


@dataclass(frozen=True)
class Output:
    """The declaration of one result of a model.

    Its values are stored as floats whatever its `type`, so that a failed point can be NaN.

    Parameters
    ----------
    name : str
        A Python identifier, distinct from the model's other outputs and its parameters.
    meaning : str
        One line for help, docs and the ``long_name`` attribute.
    label : str, optional
        As for a `Parameter`: ``"mean completion time"``, ``"spares"``.
    percent : bool, default False
        As for a `Parameter`.
    provision : bool, default False
        Whether it is something to provide, as spares are. An answer gives it with the search's choices.
    type : {float, int, bool}, default float
        How its values are shown.
    unit : str, optional
        As for a `Parameter`: ``"time^2"``, ``"money/time"``, ``"machines"``.
    questions : tuple of str, optional
        The question parameters that it depends on. `Model.evaluate` returns it with an axis of points,
        then one axis for each of these, in this order.
    depends_on : tuple of str, optional
        The other parameters that it depends on; all of them by default. Only these need be given, and
        the output has only their dimensions.
    cheap : bool, default True
        Whether it is computed when the user names no outputs.
    error : bool, default False
        Whether it comes with ``<name>_error``. At a point that is marked as estimated, that is a standard
        error. At any other it is a bound on the numerical error, on top of `rtol` and `atol`.
    rtol, atol : float, default 0
        Its accuracy where it is no estimate: the true value is within ``atol + rtol * abs(value)``. By
        default it is exact but for rounding. A search proves nothing from a smaller difference. An output
        whose unit involves time can have no fixed `atol`, which would depend on the study's unit. Where the
        accuracy differs from point to point, `atol` may be a function ``atol(values, numbers)`` of the
        output's values and of the numeric parameters by name, all arrays that broadcast together.
    exact : bool, default False
        Whether it is a plain sum or product of parameters, as a price often is. Like a whole number, it
        may then equal a limit or another design's value without costing a search its proof.
    deviation, variance : str, optional
        The output that measures its spread, which figures draw as a band.

    Examples
    --------
    >>> import sojourn
    >>> outputs = [
    ...     sojourn.Output("all_down", "Probability that every replica is down"),
    ...     sojourn.Output("cost", "Of all replicas", unit="money/time", depends_on=("n",)),
    ... ]
    >>> replicas = sojourn.model(lambda n, p: (p**n, 3 * n), outputs=outputs, name="replicas")
    >>> grid = sojourn.evaluate(replicas, n=[1, 2], p=[0.1, 0.2])
    >>> grid.all_down.dims, grid.cost.dims, grid.cost.units
    (('n', 'p'), ('n',), 'money/h')
    """

    name: str
    meaning: str
    _: KW_ONLY
    label: str = ""
    percent: bool = False
    provision: bool = False
    type: "type[Any]" = float
    unit: str = ""
    questions: tuple[str, ...] = ()
    depends_on: tuple[str, ...] | None = None
    cheap: bool = True
    error: bool = False
    rtol: float = 0.0
    atol: float | Callable[[Any, Mapping[str, Any]], Any] = 0.0
    exact: bool = False
    deviation: str | None = None
    variance: str | None = None


@dataclass(frozen=True)
class FormulaOutput(Output):
    """An output that a study's expression defines. Its ``<name>_error`` includes its rounding."""

    has_unit: bool = True


def own_name(name: str) -> str:
    """A model's own name for what a study of several steps calls `step.name`."""
    return name.rpartition(".")[2]


def is_setting(parameter: Parameter) -> bool:
    """Whether a batch holds one plain value of this parameter, and not an array."""
    return bool(parameter.choices) or parameter.load is not None or parameter.type in (bool, str)
