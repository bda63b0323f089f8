"""Evaluates joined steps on one batch, in the order in which they use each other.

Arrays have an axis of points, and one for each question of the study that has several values. A point
that fails in one step is left out of the later ones.

Errors pass through expressions by interval arithmetic. A model is opaque, so its step is evaluated again
at both ends of each link's interval, and the changes add up to its outputs' errors. That is skipped for a
link whose error is of the size of rounding.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.plugin import domain
from sojourn.plugin.batch import Batch, diagnostics_of
from sojourn.plugin.calls.evaluation import Evaluation
from sojourn.plugin.calls.inputs import Inputs, Rows
from sojourn.plugin.declaration import ERROR_SUFFIX
from sojourn.plugin.examples import value_in_domain
from sojourn.study.grid import rounding
from sojourn.study.grid.interval import ROUNDING, Floats, Interval, enclose
from sojourn.study.steps.solver import StepSolver
from sojourn.study.steps.wiring import Step, Wiring

# A link's relative error counts as rounding up to this size. If a model has declared some of it, up to that.
_ROUNDING, _DECLARED_ROUNDING = 1e-8, 1e-11
# A model is taken to magnify such an error by no more than this.
_MAGNIFICATION = 10


class JoinedEvaluation:
    """The values of some computed names at the points of a batch, which gets the diagnostics.

    Attributes
    ----------
    values
        The numbers and all that has been computed, by the study's names.
    errors
        The `<name>_error` of each name whose error was needed.
    """

    def __init__(self, wiring: Wiring, solvers: Mapping[str, StepSolver], batch: Batch) -> None:
        self._wiring, self._solvers, self._batch = wiring, solvers, batch
        self.inputs = Inputs.of(batch)
        self.values: dict[str, Any] = _Values(wiring, self.inputs.aligned())
        self.errors: dict[str, Any] = {}
        self._intervals: dict[str, Interval] = {}
        self._declared: dict[str, Any] = {}
        self._failed: NDArray[np.bool_] | None = None

    def compute(self, names: Collection[str], with_errors: Collection[str] = ()) -> "JoinedEvaluation":
        wiring = self._wiring
        needed, uncertain = wiring.upstream(names), wiring.upstream(with_errors)
        for node in wiring.order:
            if isinstance(node, Step):
                if outputs := [name for name in node.signature.outputs if node.full(name) in needed]:
                    self._run_step(node, outputs, [name for name in outputs if node.full(name) in uncertain])
            elif node in needed:
                self._run_formula(node, node in uncertain)
        return self

    @property
    def failed(self) -> NDArray[np.bool_]:
        """The points that have failed for all values of their questions."""
        if self._failed is None:
            return np.zeros(self.inputs.size, bool)
        return np.asarray(self._failed.reshape(self.inputs.size, -1).all(axis=1))

    def inputs_of(self, step: Step) -> Inputs:
        """A step's own inputs. A link that is invalid at a point holds some valid value there."""
        numbers, settings = {}, {}
        for name, parameter in step.signature.parameters.items():
            full = step.full(name)
            if full in self.inputs.settings:
                settings[name] = self.inputs.settings[full]
                continue
            if full in self.inputs.numbers:
                values = self.inputs.numbers[full]
            elif full in self._wiring.formulas:
                values = np.ravel(self.values[full])
                if self._failed is not None:
                    values = np.where(domain.outside(parameter, values), value_in_domain(parameter), values)
                values = domain.typed(parameter, values)
            else:
                continue
            numbers[name] = values.reshape(len(values), -1) if parameter.question else values
        return replace(self.inputs, numbers=numbers, settings=settings)

    def in_study(self, step: Step, own: Inputs, values: NDArray[Any]) -> NDArray[Any]:
        """An array over a step's questions, with an axis for each of the study's."""
        lengths = dict(zip(map(step.full, own.questions), values.shape[1:], strict=True))
        return values.reshape(len(values), *(lengths.get(name, 1) for name in self.inputs.questions))

    def _run_formula(self, name: str, with_error: bool) -> None:
        wiring, expression = self._wiring, self._wiring.formulas[name]
        values = self._with_all_axes(self._values_of(name))
        if name in wiring.links:
            values = self._valid_link(name, values)
        elif np.isnan(values.min()):
            explained = [np.isnan(self.values[used]) for used in expression.names]
            unexplained = np.isnan(values) & ~np.any(np.broadcast_arrays(False, *explained), axis=0)
            self._fail(unexplained, f"{name} = {expression} has no value here")
        self.values[name] = values
        if not with_error:
            return
        sources = [self._declared[used] for used in wiring.uses(name)]
        self._declared[name] = np.any(np.broadcast_arrays(False, *sources), axis=0)
        interval = enclose(expression, self.values, self._intervals)
        if name in wiring.links and expression.has_steps:
            # As anywhere in the grid, rounding alone does not tip a `ceil` or a comparison.
            ends = (np.where(self._declared[name], end, values) for end in (interval.low, interval.high))
            interval = Interval(*ends)
        self._intervals[name] = interval
        self.errors[name] = _radius_about(values, interval)

    def _values_of(self, name: str) -> Floats:
        """A formula's values. A model rounds more than a typed number is, and that tips no `ceil` either."""
        expression = self._wiring.formulas[name]
        if not expression.has_steps:
            return expression(self.values)
        operands = {used: self.values[used] for used in expression.names}
        for used in self._wiring.uses(name):
            operands[used] = rounding.Rounded.of_input(operands[used], ROUNDING)
        return expression(operands)

    def _valid_link(self, name: str, values: Floats) -> Floats:
        """A link's values with rounding undone. The points where they are outside its domain fail."""
        parameter, (step, own) = self._wiring.declared(name), self._wiring.owner[name]
        if parameter.type is int:
            nearest = np.rint(values)
            values = np.where(np.isclose(values, nearest, rtol=1e-12, atol=0), nearest, values)
        if (outside := domain.outside(parameter, values)).any():
            expression = self._wiring.links[name]
            values = np.where(outside, rounding.shortened(expression.rounded(self.values)), values)
            undefined, outside = np.isnan(values), domain.outside(parameter, values)
            self._fail(undefined, step.says(f"{own} has no value, since {expression} has none"))
            fix = "; use round, floor or ceil" if parameter.type is int and not expression.has_steps else ""
            reason = f"{own} must be {domain.describe(parameter)}, and {expression} here is not{fix}"
            self._fail(outside & ~undefined, step.says(reason))
        return values

    def _run_step(self, step: Step, outputs: list[str], uncertain: list[str]) -> None:
        own, declared = self.inputs_of(step), step.signature.outputs
        errors = [name + ERROR_SUFFIX for name in uncertain if declared[name].error]
        rows = None if self._failed is None else np.flatnonzero(~self.failed)
        found = self._solve(step, own, list(dict.fromkeys([*outputs, *errors])), rows)
        said = diagnostics_of(self._batch)
        said.notes += map(step.says, sorted(found.notes))
        said.called |= found.called
        self._batch.mark_estimated(found.estimated)
        for mask, reason, infeasible in found.failures():
            self._fail(self.in_study(step, own, mask), step.says(reason), infeasible)
        for name in outputs:
            self.values[step.full(name)] = self.in_study(step, own, found.values[name])
        if uncertain:
            self._find_errors(step, own, found, uncertain)

    def _solve(self, step: Step, own: Inputs, outputs: list[str], rows: Rows | None) -> Evaluation:
        """A step at some rows, or at all. The others are NaN."""
        solver = self._solvers[step.name]
        if rows is None:
            return solver.evaluate(own, outputs)
        whole = Evaluation.blank(step.signature, own, outputs)
        if len(rows):
            whole.put(rows, solver.evaluate(own.take(rows), outputs))
        return whole

    @np.errstate(all="ignore")
    def _find_errors(self, step: Step, own: Inputs, found: Evaluation, outputs: list[str]) -> None:
        declared, links = step.signature.outputs, self._wiring.links_of(step)
        errors = {
            name: found.values[name + ERROR_SUFFIX] if declared[name].error else 0.0 for name in outputs
        }
        has_declared = {n: (errors[n] != 0) | bool(declared[n].rtol or declared[n].atol) for n in outputs}
        for link in links:
            canonical = step.signature.canonical(self._wiring.owner[link][1])
            affected = [name for name in outputs if canonical in step.signature.depends(name)]
            for name, error in self._errors_from(link, step, own, found, affected).items():
                errors[name] = errors[name] + error
                has_declared[name] = has_declared[name] | self._per_point(self._declared[link], own)
        numbers = own.aligned()
        for name in outputs:
            output, values, full = declared[name], found.values[name], step.full(name)
            error = np.where(np.isnan(values), np.nan, errors[name])
            interval = Interval.of_output(output, values, error, numbers)
            if links and callable(output.atol):
                error = error + np.where(np.isinf(values), 0.0, output.atol(values, numbers))
            low, high = (self.in_study(step, own, end) for end in (interval.low, interval.high))
            self._intervals[full], self.errors[full] = Interval(low, high), self.in_study(step, own, error)
            self._declared[full] = self.in_study(step, own, np.broadcast_to(has_declared[name], values.shape))

    def _errors_from(
        self, link: str, step: Step, own: Inputs, found: Evaluation, outputs: list[str]
    ) -> dict[str, Floats]:
        """How far the error of one link may move some outputs of its step."""
        if not outputs:
            return {}
        value, error = self._per_point(self.values[link], own), self._per_point(self.errors[link], own)
        # An error of the size of an underflow is none.
        relative = np.where(error > 1e-200, error / np.abs(value), 0)
        limit = np.where(self._per_point(self._declared[link], own), _DECLARED_ROUNDING, _ROUNDING)
        is_large = relative > limit
        errors = {}
        for name in outputs:
            values, is_real = found.values[name], step.signature.outputs[name].type is float
            errors[name] = np.where(np.isinf(values), 0, _MAGNIFICATION * is_real * relative * np.abs(values))
        if not len(rows := np.flatnonzero(is_large.ravel() & ~self.failed)):
            return errors
        interval, changes = self._intervals[link], dict.fromkeys(outputs, np.zeros(()))
        for end in (interval.low, interval.high):
            moved, valid = self._with_link_at(link, own, self._per_point(end, own).ravel())
            at_end = self._solve(step, moved, outputs, rows[valid[rows]])
            for name in outputs:
                values, there = found.values[name], at_end.values[name]
                change = np.where(there == values, 0, np.abs(there - values))
                changes[name] = np.maximum(changes[name], np.where(np.isnan(change), np.inf, change))
        return {name: np.where(is_large, changes[name], errors[name]) for name in outputs}

    def _with_link_at(self, link: str, own: Inputs, values: Floats) -> tuple[Inputs, NDArray[np.bool_]]:
        """A step's inputs with other values of a link, held within its domain, and where they are valid."""
        (step, name), parameter = self._wiring.owner[link], self._wiring.declared(link)
        if parameter.type is int:
            values = np.rint(values)
        values = np.clip(values, parameter.at_least, parameter.at_most) if _is_limited(parameter) else values
        valid = ~domain.outside(parameter, values)
        canonical = step.signature.canonical(name)
        values = np.where(valid, values if name == canonical else 1 / values, 1)
        column = domain.typed(step.signature.parameters[canonical], values)
        column = column[:, np.newaxis] if parameter.question else column
        return replace(own, numbers={**own.numbers, canonical: column}), valid

    def _per_point(self, values: Any, own: Inputs) -> NDArray[Any]:
        """What has no questions, shaped to broadcast against a step's outputs."""
        return np.broadcast_to(np.ravel(values), own.size).reshape(-1, *(1 for _ in own.questions))

    def _with_all_axes(self, values: Floats) -> Floats:
        return values if values.ndim else values.reshape((1,) * (1 + len(self.inputs.questions)))

    def _fail(self, where: NDArray[np.bool_], reason: str, infeasible: bool = False) -> None:
        if not where.any():
            return
        questions = self.inputs.questions
        if self._failed is None:
            self._failed = np.zeros((self.inputs.size, *questions.values()), bool)
        report = self._batch.mark_infeasible if infeasible else self._batch.fail
        report(where & ~self._failed, reason, list(questions))
        self._failed |= where


class _Values(dict[str, Any]):
    """Numbers by name, where the reciprocal of a rate is computed when it is first used."""

    def __init__(self, wiring: Wiring, numbers: Mapping[str, Any]) -> None:
        super().__init__(numbers)
        self._wiring = wiring

    def __missing__(self, name: str) -> Any:
        step, own = self._wiring.owner[name]
        if own in step.signature.rate_of:
            with np.errstate(divide="ignore", over="ignore"):
                # Rounding is undone, so that one over one over 49 is 49.
                inverse = 1 / self[step.full(step.signature.canonical(own))]
                self[name] = rounding.shortened(rounding.Rounded.of_input(inverse))
        else:
            self[name] = self._wiring.formulas[name](self)
        return self[name]


def _is_limited(parameter: Any) -> bool:
    return parameter.at_least is not None or parameter.at_most is not None


@np.errstate(all="ignore")
def _radius_about(values: Floats, interval: Interval) -> Floats:
    """How far the ends of an interval are from its values. An infinity is sure if its sign is."""
    radius = np.maximum(np.abs(interval.high - values), np.abs(values - interval.low))
    is_sure = (np.sign(interval.low) == np.sign(values)) & (np.sign(interval.high) == np.sign(values))
    return np.where(np.isinf(values), np.where(is_sure, 0, np.inf), radius)
