"""The `model` decorator, which adapts a function of one point to the batch contract."""

import inspect
import sys
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice, repeat, starmap
from operator import attrgetter, countOf, itemgetter
from pkgutil import resolve_name
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn.errors import InputError, reason_for, unknown
from sojourn.plugin.batch import Batch
from sojourn.plugin.contract import Model
from sojourn.plugin.declaration import REQUIRED, Output, Parameter, is_setting
from sojourn.plugin.nesting import on_inner_estimate
from sojourn.plugin.returned import as_floats, in_order, one_value

_Function = Callable[..., Any]
_TYPES = {kind.__name__: kind for kind in (float, int, bool, str)}
_REAL_TYPES = {float, int, bool, np.float64, np.float32, np.int64, np.bool_}
# Answers are read in groups that stay in the processor's cache, and too few to start the garbage collector.
_GROUP = 600


@overload
def model(function: _Function, /) -> Model: ...
@overload
def model(
    *,
    outputs: Sequence[Output | str] = ...,
    parameters: Sequence[Parameter] = ...,
    name: str | None = ...,
    version: str = ...,
) -> Callable[[_Function], Model]: ...
def model(
    function: _Function | None = None,
    /,
    *,
    outputs: Sequence[Output | str] = ("value",),
    parameters: Sequence[Parameter] = (),
    name: str | None = None,
    version: str = "1",
) -> Any:
    """Make a model of a function that evaluates one point.

    Use it as a decorator, with or without arguments. The function's arguments are the model's
    parameters, with their annotated types and their defaults. An exception fails that point alone.

    Parameters
    ----------
    function : callable, optional
        Returns a number, a tuple in the order of `outputs`, or values by their names: a mapping, a named
        tuple, a dataclass or a pandas Series. The first line of its docstring is the model's summary.
    outputs : sequence of str or Output, default ("value",)
        What the function returns.
    parameters : sequence of Parameter, optional
        Declarations for the arguments that need a unit, a domain or a meaning. None may be a question.
    name : str, optional
        The model's name in studies. By default, the function's.
    version : str, default "1"
        Change it when results change, so that stored ones are not mixed with new ones.

    Returns
    -------
    Model
        The model, which can still be called as the function. Without `function`, a decorator.

    See Also
    --------
    Model : The base class for models that evaluate many points at once.

    Examples
    --------
    >>> import sojourn
    >>> @sojourn.model(outputs=["utilization", "response_time"])
    ... def mm1(arrival_rate: float, service_rate: float = 1.0):
    ...     "An M/M/1 queue."
    ...     return arrival_rate / service_rate, 1 / (service_rate - arrival_rate)
    >>> sojourn.evaluate(mm1, arrival_rate=[0.5, 0.75]).response_time.values
    array([2., 4.])
    >>> mm1(0.5)
    (0.5, 2.0)
    """

    def decorate(function: _Function) -> Model:
        return _ScalarModel(function, outputs, parameters, name or function.__name__, version)

    return decorate if function is None else decorate(function)


class _ScalarModel(Model):
    def __init__(
        self,
        function: _Function,
        outputs: Sequence[Output | str],
        parameters: Sequence[Parameter],
        name: str,
        version: str,
    ) -> None:
        arguments = inspect.signature(function).parameters
        declared = {parameter.name: parameter for parameter in parameters}
        for parameter in parameters:
            if parameter.name not in arguments:
                raise InputError(unknown(f"argument of {name}", parameter.name, arguments))
            if parameter.question:
                raise InputError(f"{parameter.name!r} is a question, which needs a sojourn.Model class")
        self._function = self.__wrapped__ = function
        self._by_position = all(a.kind is not a.KEYWORD_ONLY for a in arguments.values())
        self.__doc__ = function.__doc__
        self.name, self.version = name, version
        self.parameters = [_declare(argument, declared.get(key)) for key, argument in arguments.items()]
        listed = [outputs] if isinstance(outputs, str | Output) else outputs
        self.outputs = [Output(o, o.replace("_", " ")) if isinstance(o, str) else o for o in listed]

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._function(*args, **kwargs)

    def __reduce_ex__(self, protocol: Any) -> Any:
        # The model has taken its function's name, so pickle cannot find the function by itself.
        module, name = self._function.__module__, self._function.__qualname__
        if module != "__main__" and getattr(sys.modules.get(module), name, None) is self:
            return resolve_name, (f"{module}:{name}",)
        return super().__reduce_ex__(protocol)

    def evaluate(self, batch: Batch, outputs: Collection[str]) -> Mapping[str, ArrayLike]:
        names = [output.name for output in self.outputs]
        table = np.full((len(batch), len(names)), np.nan)
        failures: dict[str, list[int]] = {}
        unread: dict[int, Any] = {}
        for group, answers in self._call_at_each_point(batch, failures):
            if (plain := _plain_numbers(answers, names)) is not None:
                table[group.start : group.stop] = plain
            else:
                unread.update(zip(group, answers, strict=True))
        for point in chain.from_iterable(failures.values()):
            del unread[point]
        if unread and (plain := _plain_numbers(list(unread.values()), names)) is not None:
            table[list(unread)] = plain
        elif unread:
            self._read_one_by_one(unread, table, failures, outputs, batch.time_unit)
        for reason, points in failures.items():
            batch.fail(np.isin(np.arange(len(batch)), points), reason)
        return {name: table[:, column] for column, name in enumerate(names) if name in outputs}

    def _read_one_by_one(
        self,
        answers: Mapping[int, Any],
        table: NDArray[np.float64],
        failures: dict[str, list[int]],
        outputs: Collection[str],
        time_unit: str,
    ) -> None:
        """Put each point's answer into `table`, or the point into `failures`."""
        names = [output.name for output in self.outputs]
        wanted = [column for column, name in enumerate(names) if name in outputs]
        rows = {}
        for point, answer in answers.items():
            try:
                values = in_order(answer, names)
                rows[point] = [one_value(values[column], names[column]) for column in wanted]
            except TypeError as error:
                rule = f"{self.name} must return a number for each of its outputs ({', '.join(names)})"
                failures.setdefault(f"{rule}, but {error}", []).append(point)
        points = np.array(list(rows), dtype=np.intp)
        for column, values in zip(wanted, zip(*rows.values(), strict=True), strict=False):
            table[points, column], not_real = as_floats(values, self.outputs[column], time_unit)
            for reason, where in not_real.items():
                failures.setdefault(reason, []).extend(points[where].tolist())

    def _call_at_each_point(
        self, batch: Batch, failures: dict[str, list[int]]
    ) -> Iterator[tuple[range, list[Any]]]:
        """Groups of points and their answers. Where the function raised, None, and an entry in `failures`."""
        columns = [_column(batch, parameter) for parameter in self.parameters]
        function = self._function if self._by_position else self._call_by_name
        calls: Iterator[Any] = map(function, *columns) if columns else starmap(function, repeat(()))
        estimated = np.zeros(len(batch), dtype=bool)
        with on_inner_estimate(lambda: estimated[first + len(answers) :][:1].fill(True)):
            for first in range(0, len(batch), _GROUP):
                points = range(first, min(first + _GROUP, len(batch)))
                answers: list[Any] = []
                # The loop stays in C: `extend` keeps what came before an exception, and `map` goes on.
                while missing := len(points) - len(answers):
                    try:
                        answers.extend(islice(calls, missing))
                        if len(answers) < len(points):
                            raise StopIteration  # The function's, which `extend` took for the end.
                    except Exception as error:
                        failures.setdefault(reason_for(error), []).append(first + len(answers))
                        answers.append(None)
                yield points, answers
        batch.mark_estimated(estimated)

    def _call_by_name(self, *values: Any) -> Any:
        return self._function(**{p.name: value for p, value in zip(self.parameters, values, strict=True)})


def _plain_numbers(answers: list[Any], names: list[str]) -> NDArray[np.float64] | None:
    """A row for each answer, if all are plain numbers, or tuples or dicts of them: the fast path."""
    kinds = _types(answers)
    try:
        if kinds == {dict}:
            answers = list(map(itemgetter(*names), answers))
            kinds = _types(answers)
        elif len(kinds) == 1 and sorted(getattr(answers[0], "_fields", ())) == sorted(names):
            answers = list(map(attrgetter(*names), answers))
            kinds = _types(answers)
        if kinds <= {tuple, list} and set(map(len, answers)) == {len(names)}:
            answers = list(chain.from_iterable(answers))
            kinds = _types(answers)
        elif len(names) > 1:
            return None
        return np.array(answers, dtype=float).reshape(-1, len(names)) if kinds <= _REAL_TYPES else None
    except (KeyError, OverflowError):
        return None


def _types(values: list[Any]) -> set[type]:
    # Counting is faster than making a set.
    first = type(values[0])
    return {first} if countOf(map(type, values), first) == len(values) else set(map(type, values))


def _declare(argument: inspect.Parameter, declared: Parameter | None) -> Parameter:
    default = REQUIRED if argument.default is argument.empty else argument.default
    if declared is not None:
        return declared if declared.default is not REQUIRED else replace(declared, default=default)
    if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
        raise InputError(f"a model's function must name each argument, but it has {argument}")
    annotation = getattr(argument.annotation, "__name__", str(argument.annotation)).removesuffix(" | None")
    # `rate=1` seldom means an integer, so the type is inferred only from a bool or str default.
    inferred = type(default) if isinstance(default, bool | str) else float
    kind = _TYPES.get(annotation, inferred)
    infinite = isinstance(default, float) and default == np.inf
    meaning = argument.name.replace("_", " ")
    return Parameter(argument.name, meaning, type=kind, default=default, infinite=infinite)


def _column(batch: Batch, parameter: Parameter) -> Any:
    if parameter.name not in batch:
        return repeat(None, len(batch))
    if is_setting(parameter):
        return repeat(batch.setting(parameter.name), len(batch))
    return batch[parameter.name].tolist()
