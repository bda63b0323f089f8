"""A check of the plugin contract, for the authors of models.

No reference values are known here, so the check is metamorphic: it evaluates a few points of the
model's examples as one batch, then again in ways that must not change their values, and compares.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn.errors import InputError
from sojourn.plugin import domain
from sojourn.plugin.contract import Model
from sojourn.plugin.declaration import REQUIRED, Output, Parameter, is_setting
from sojourn.plugin.examples import example_parameters, value_in_domain
from sojourn.plugin.registry import installed
from sojourn.plugin.signature import Signature
from sojourn.study.grid.grid import Grid
from sojourn.study.reading.location import Location
from sojourn.study.reading.outputs import OutputRequest
from sojourn.study.reading.parameters import ParameterReader
from sojourn.sweep.blocks import Block
from sojourn.sweep.job import Job, Outcome, Points
from sojourn.sweep.solve import evaluate_points, output_bounds

__all__ = ["check_model"]

_VALUES_PER_AXIS = 2
_MAX_POINTS = 12
# Exact solvers promise eight digits, and an axis of questions may take another path to them.
_RTOL, _ATOL = 1e-7, 1e-10


def check_model(model: Model | str, /, **parameters: Any) -> None:
    """Check that a model keeps the plugin contract, on a few points of its examples.

    Parameters
    ----------
    model : Model or str
        A model, or the name of an installed one.
    **parameters
        Values to use in place of the declared examples, as for `sojourn.evaluate`.

    Raises
    ------
    AssertionError
        With the first violation that is found.

    Notes
    -----
    These properties are checked. None of them shows that the model's formulas are right.

    - The declaration is valid, and the model, its parameters and its outputs are described.
    - A point gives the same values alone as in a batch. So do one value of a question, and one output.
    - No output changes with a parameter that its ``depends_on`` leaves out.
    - Each choice, each ``at_least`` and each allowed infinity gives an answer or a reason.
    - The outputs lie within `Model.bounds`.
    - The model and its inputs survive pickling, which a cluster needs.

    Examples
    --------
    >>> import sojourn
    >>> from sojourn.testing import check_model
    >>> @sojourn.model
    ... def all_down(replicas: int, down: float = 0.01):
    ...     "Probability that every replica is down."
    ...     return down**replicas
    >>> check_model(all_down, replicas=[1, 3])
    >>> check_model(sojourn.model(lambda x: x, name="undescribed"))
    Traceback (most recent call last):
        ...
    AssertionError: the model needs a docstring, whose first line is its summary
    """
    try:
        signature = installed().find(model) if isinstance(model, str) else Signature(model)
        _check_descriptions(signature)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            _Checks(_example_grid(signature, parameters)).run()
    except InputError as error:
        raise AssertionError(str(error)) from error


def _require(holds: Any, violation: str) -> None:
    if not holds:
        raise AssertionError(violation)


def _check_descriptions(signature: Signature) -> None:
    _require(signature.summary, "the model needs a docstring, whose first line is its summary")
    declared: list[Parameter | Output] = [*signature.model.parameters, *signature.model.outputs]
    for item in declared:
        _require(item.meaning.strip() and "\n" not in item.meaning, f"{item.name} needs one line of meaning")


def _example_grid(signature: Signature, overrides: Mapping[str, Any]) -> Grid:
    """The examples and every question, cut down to a few values each."""
    searched = (signature.model.example_optimize or {}).get("over", {})
    values = dict(searched) | example_parameters(signature)
    for parameter in signature.parameters.values():
        if parameter.default is REQUIRED and parameter.load is None:
            values.setdefault(parameter.name, value_in_domain(parameter))
    overridden = set(map(signature.canonical, overrides))
    values = {name: raw for name, raw in values.items() if signature.canonical(name) not in overridden}
    values |= overrides
    for name, raw in values.items():
        if isinstance(raw, Mapping) and raw.keys() >= {"from", "to"} and name in signature.inputs:
            values[name] = [raw["from"], raw["to"]]
    grid = ParameterReader(signature, "h", Location()).grid(values, Location())
    kept = {
        dim: np.unique(np.linspace(0, size - 1, _VALUES_PER_AXIS).astype(int))
        for dim, size in grid.sizes.items()
    }
    columns = {
        name: replace(c, values=c.values[kept[name]]) if c.dims else c for name, c in grid.columns.items()
    }
    return replace(grid, axes={dim: grid.axes[dim][index] for dim, index in kept.items()}, columns=columns)


class _Checks:
    def __init__(self, grid: Grid) -> None:
        self.grid, self.signature = grid, grid.signature
        outputs = OutputRequest(grid, Location()).possible()
        _require(outputs, "the examples leave no output to ask for; pass the parameters that they lack")
        count = int(np.prod(grid.shape({}, grid.point_dims)))
        positions = np.unique(np.linspace(0, count - 1, _MAX_POINTS).astype(np.intp))
        whole = {dim: slice(0, size) for dim, size in grid.sizes.items()}
        self.points = Block(whole, positions, outputs, {}).points(grid)
        self.baseline = self._evaluate(self.points, "on its examples")

    def run(self) -> None:
        reasons = self.baseline.reason_codes
        _require(
            reasons is None or not reasons.all(),
            f"every example fails: {set(self.baseline.reason_texts.values())}",
        )
        self._points_alone()
        self._questions_alone()
        self._outputs_alone()
        for parameter in self.signature.parameters.values():
            self._independence(parameter)
            self._domain_boundaries(parameter)
        self._bounds()
        self._pickling()

    def _evaluate(self, points: Points, where: str, grid: Grid | None = None) -> Outcome:
        try:
            outcome = evaluate_points(grid or self.grid, points)
        except Exception as error:
            raise AssertionError(
                f"the model raised {error!r} {where}; mark such points with batch.fail"
            ) from error
        for reason in outcome.reason_texts.values():
            _require(not reason.startswith("the model gave NaN"), f"{reason} {where}, with no reason")
        return outcome

    def _require_same(self, found: Outcome, index: Any, violation: str) -> None:
        """Compare with the part `index` of the baseline, which is all the points as one batch."""
        # A point that fails because of one output may succeed when asked for the others.
        answered: Any = True if found.reason_codes is None else found.reason_codes == 0
        if self.baseline.reason_codes is not None:
            answered = answered & (self.baseline.reason_codes[index] == 0)
        for name, found_values in found.values.items():
            expected = np.broadcast_to(self.baseline.values[name], self.points.shape)[index]
            values = np.broadcast_to(found_values, expected.shape)
            close = np.isclose(values, expected, rtol=_RTOL, atol=_ATOL, equal_nan=True)
            shown = f"{values.ravel()[:4]} for {expected.ravel()[:4]}"
            _require(np.all(close, where=answered), f"{name} {violation}: {shown}")

    def _points_alone(self) -> None:
        for point in range(self.points.size):
            alone = self._evaluate(self.points.take(np.array([point])), "on one point")
            self._require_same(
                alone, slice(point, point + 1), "differs between a batch and one of its points alone"
            )

    def _questions_alone(self) -> None:
        for axis, (dim, values) in enumerate(self.points.questions.items(), 1):
            last = replace(self.points, questions={**self.points.questions, dim: values[-1:]})
            index = (*(slice(None),) * axis, slice(-1, None))
            self._require_same(
                self._evaluate(last, f"at one {dim}"),
                index,
                f"differs between an axis of {dim} and one value",
            )

    def _outputs_alone(self) -> None:
        for name in self.points.outputs:
            alone = self._evaluate(replace(self.points, outputs=(name,)), f"when asked for {name} alone")
            self._require_same(alone, ..., "changes with the other outputs asked for")

    def _independence(self, parameter: Parameter) -> None:
        independent = tuple(n for n in self.points.outputs if parameter.name not in self.signature.depends(n))
        if (
            not independent
            or parameter.question
            or is_setting(parameter)
            or not self.grid.has(parameter.name)
        ):
            return
        current = float(np.max(self.grid.numbers(self.points.columns)[parameter.name]))
        guesses = (current + 1, current / 2, current - 1, float(value_in_domain(parameter)))
        others = [value for value in guesses if value != current and not domain.outside(parameter, value)]
        if others and (changed := self._evaluate_with(parameter, others[0], independent)):
            violation = f"changes with {parameter.name}, which its depends_on leaves out"
            self._require_same(changed, ..., violation)

    def _domain_boundaries(self, parameter: Parameter) -> None:
        """At each boundary value, and for each choice, the model answers or says why not."""
        if parameter.load is None and parameter.name not in self.grid.question_dims.values():
            for value in _boundary_values(parameter):
                self._evaluate_with(parameter, value, self.points.outputs)

    def _evaluate_with(self, parameter: Parameter, value: Any, outputs: tuple[str, ...]) -> Outcome | None:
        """The outcome with one parameter changed, for those outputs that the model's `check` then allows."""
        column = ParameterReader(self.signature, "h", Location()).column(parameter, value)
        written = self.grid.written_as.get(parameter.name)
        if written in self.grid.derived:
            return None
        grid = self.grid.changed(columns={parameter.name: column})
        columns = {name: v for name, v in self.points.columns.items() if name != written}
        columns[parameter.name] = column.values.reshape(1)
        allowed = tuple(name for name in OutputRequest(grid, Location()).possible() if name in outputs)
        points = replace(self.points, columns=columns, outputs=allowed)
        return self._evaluate(points, f"at {parameter.name} = {value}", grid) if allowed else None

    def _bounds(self) -> None:
        for name in self.points.outputs:
            low, high = output_bounds(self.grid, self.points, name)
            values = self.baseline.values[name]
            slack = _RTOL * np.abs(np.nan_to_num(values))
            _require(
                not ((values < low - slack) | (values > high + slack)).any(),
                f"{name} lies outside its bounds",
            )

    def _pickling(self) -> None:
        try:
            grid = Job.loads(Job(self.grid).dumps()).grid
        except Exception as error:
            raise AssertionError(f"the model or its inputs cannot be pickled for workers: {error}") from error
        self._require_same(self._evaluate(self.points, "after pickling", grid), ..., "differs after pickling")


def _boundary_values(parameter: Parameter) -> list[Any]:
    if parameter.choices:
        return list(parameter.choices)
    if is_setting(parameter):
        return [False, True] if parameter.type is bool else []
    # An upper limit is most often a limit of size, and costly to reach.
    lowest = [] if parameter.at_least is None else [parameter.at_least]
    return [*lowest, np.inf] if parameter.infinite else lowest
