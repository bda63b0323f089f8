"""Evaluates a model on behalf of another, and keeps all that it said of each point.

Every array here has one axis of points, and then one for each question that has several values. Its
length is 1 along those that it ignores.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn.errors import reason_for
from sojourn.plugin.batch import Batch, diagnostics_of
from sojourn.plugin.calls.inputs import Inputs, Rows
from sojourn.plugin.nesting import on_inner_estimate
from sojourn.plugin.returned import as_floats, by_output
from sojourn.plugin.signature import ESTIMATED, Signature

Mask = NDArray[np.bool_]


@dataclass
class Evaluation:
    """A model's outputs at some points, and its diagnostics.

    Attributes
    ----------
    values
        NaN where a point failed, or where the model called the output undefined.
    codes
        0, or where a point failed a key of `reasons`.
    reasons
        Each reason's text, and whether it says that the design cannot work.
    called
        The version of each model that this one called in turn.
    """

    values: dict[str, NDArray[np.float64]]
    estimated: Mask
    codes: NDArray[np.int64]
    reasons: dict[int, tuple[str, bool]] = field(default_factory=dict)
    notes: set[str] = field(default_factory=set)
    called: dict[str, str] = field(default_factory=dict)

    @classmethod
    def blank(cls, signature: Signature, inputs: Inputs, outputs: Collection[str]) -> "Evaluation":
        """NaN at every point, none of which has failed."""
        lengths, values = inputs.questions, {}
        for name in outputs:
            own = signature.outputs[name].questions
            values[name] = np.full((inputs.size, *(n if q in own else 1 for q, n in lengths.items())), np.nan)
        return cls(values, np.zeros(inputs.size, bool), np.zeros((inputs.size, *lengths.values()), np.int64))

    def take(self, rows: Rows) -> "Evaluation":
        values = {name: column.take(rows, axis=0) for name, column in self.values.items()}
        codes = self.codes[rows] if self.reasons else np.zeros((len(rows), *self.codes.shape[1:]), np.int64)
        return replace(self, values=values, estimated=self.estimated.take(rows), codes=codes)

    def put(self, rows: Rows, part: "Evaluation") -> None:
        for name in self.values.keys() & part.values.keys():
            self.values[name][rows] = part.values[name]
        self.estimated[rows], self.codes[rows] = part.estimated, part.codes
        # New objects, since evaluations that were taken from this one share the old ones.
        if not part.reasons.keys() <= self.reasons.keys():
            self.reasons = self.reasons | part.reasons
        self.notes, self.called = self.notes | part.notes, self.called | part.called

    def fail(self, where: Any, reason: str, infeasible: bool = False) -> None:
        """Give a reason to the cells of a mask that have none yet."""
        if (newly_failed := where & (self.codes == 0)).any():
            code = hash((reason, infeasible)) or 1
            self.codes[newly_failed] = code
            self.reasons[code] = reason, infeasible

    @property
    def failed_rows(self) -> Rows:
        """The points that failed for some value of their questions."""
        if not self.reasons:
            return np.zeros(0, np.intp)
        return np.flatnonzero(self.codes.reshape(len(self.codes), -1).any(axis=1))

    def failures(self) -> list[tuple[Mask, str, bool]]:
        """For each reason, where it holds, its text, and whether the design is infeasible."""
        codes = np.unique(self.codes[self.codes != 0]).tolist() if self.reasons else []
        return [(self.codes == code, *self.reasons[code]) for code in codes]


def call_model(signature: Signature, batch: Batch, outputs: Sequence[str]) -> dict[str, ArrayLike]:
    """What the model returns, with the flag `estimated`, and 0 for each standard error that it leaves out."""
    wanted = [name for name in outputs if name != ESTIMATED.name]
    # A standard error is computed along with its estimate.
    wanted += [signature.estimate_of[name] for name in wanted if name in signature.estimate_of]
    returned: Mapping[str, ArrayLike] = {}
    if wanted:
        with on_inner_estimate(batch.mark_estimated):
            returned = by_output(signature.model.evaluate(batch, tuple(dict.fromkeys(wanted))))
    defaults: dict[str, ArrayLike] = dict.fromkeys(signature.estimate_of, 0.0)
    defaults[ESTIMATED.name] = diagnostics_of(batch).estimated
    return defaults | dict(returned)


def evaluate(
    signature: Signature, inputs: Inputs, outputs: Sequence[str], checked: Collection[str] = ()
) -> Evaluation:
    """Evaluate valid inputs. Whatever is raised fails the points at fault, which bisection finds.

    The model's `check` is asked about the outputs `checked`, if any. It may refuse a batch only for having
    no good point, so it sees just the points that got answers. Then no point's fate depends on its batch.
    """
    found = _evaluate_or_bisect(signature, inputs, outputs, checked)
    if checked:
        answered = ~found.codes.reshape(inputs.size, -1).all(axis=1)
        for name in checked:
            answered &= ~np.isnan(found.values[name]).reshape(inputs.size, -1).all(axis=1)
        refused = _refused(signature, inputs, np.flatnonzero(answered), checked)
        for reason, rows in refused.items():
            found.fail(
                np.isin(np.arange(inputs.size), rows).reshape(-1, *(1 for _ in inputs.questions)), reason
            )
        if refused:
            found.values = {
                name: without_failed(values, found.codes) for name, values in found.values.items()
            }
    return found


def _evaluate_or_bisect(
    signature: Signature, inputs: Inputs, outputs: Sequence[str], checked: Collection[str]
) -> Evaluation:
    try:
        return _evaluate(signature, inputs, outputs)
    except Exception as error:
        reason = reason_for(error)
    whole = Evaluation.blank(signature, inputs, outputs)
    if inputs.size == 1:
        # The model's `check` may know the cause.
        refused = _refused(signature, inputs, np.arange(1), checked) if checked else {}
        whole.fail(True, next(iter(refused), reason))
        return whole
    for half in np.array_split(np.arange(inputs.size), 2):
        whole.put(half, _evaluate_or_bisect(signature, inputs.take(half), outputs, checked))
    return whole


def _refused(
    signature: Signature, inputs: Inputs, rows: Rows, outputs: Collection[str]
) -> dict[str, list[int]]:
    """Those of some rows that the model's `check` refuses, by its reason."""
    refused: dict[str, list[int]] = {}
    waiting = [rows] if len(rows) else []
    while waiting:
        part = waiting.pop()
        try:
            signature.model.check(
                (inputs if len(part) == inputs.size else inputs.take(part)).given(), outputs
            )
        except Exception as error:
            if len(part) == 1:
                refused.setdefault(reason_for(error), []).append(int(part[0]))
            else:
                waiting += np.array_split(part, 2)
    return refused


def with_all_questions(inputs: Inputs, values: ArrayLike, questions: Sequence[str]) -> NDArray[Any]:
    """Check the shape of an array that a model gave over `questions`, and give it this module's axes."""
    lengths = inputs.questions
    shape = (inputs.size, *(lengths.get(question, 1) for question in questions))
    array = np.asarray(values)
    fits = all(length in (1, wanted) for length, wanted in zip(array.shape, shape, strict=False))
    if array.ndim not in (0, len(shape)) or not fits:
        raise ValueError(f"the model gave an array of shape {array.shape}, where {shape} belongs")
    kept = [question for question in questions if question in lengths]
    array = np.broadcast_to(array, shape).reshape(inputs.size, *(lengths[question] for question in kept))
    array = array.transpose(0, *(kept.index(question) + 1 for question in lengths if question in kept))
    return array.reshape(inputs.size, *(n if question in kept else 1 for question, n in lengths.items()))


def with_own_questions(inputs: Inputs, values: NDArray[Any], questions: Sequence[str]) -> NDArray[Any]:
    """The inverse of `with_all_questions`: an array with one axis for each of `questions`, in their order."""
    lengths = dict(zip(inputs.questions, values.shape[1:], strict=True))
    kept = [question for question in lengths if question in questions]
    values = values.reshape(len(values), *(lengths[question] for question in kept))
    values = values.transpose(0, *(kept.index(question) + 1 for question in questions if question in kept))
    return values.reshape(len(values), *(lengths.get(question, 1) for question in questions))


def _evaluate(signature: Signature, inputs: Inputs, outputs: Sequence[str]) -> Evaluation:
    batch = inputs.batch()
    returned = call_model(signature, batch, outputs)
    said = diagnostics_of(batch)
    codes = np.zeros((inputs.size, *inputs.questions.values()), np.int64)
    found = Evaluation({}, said.estimated, codes, notes=set(said.notes), called=said.called)
    for mask, questions, reason in said.failures:
        found.fail(with_all_questions(inputs, mask, questions), reason, reason in said.infeasible)
    all_failed = bool(found.reasons) and codes.all()
    for name in outputs:
        if name not in returned and not all_failed:
            raise ValueError(f"the model did not return {name}")
        output = signature.outputs[name]
        floats, not_real = as_floats(returned.get(name, np.nan), output, inputs.time_unit)
        found.values[name] = values = with_all_questions(inputs, floats, output.questions)
        if not {name, signature.estimate_of.get(name)} & said.undefined and np.isnan(values.min()):
            for reason, mask in not_real.items():
                found.fail(with_all_questions(inputs, mask, output.questions), reason)
            found.fail(np.isnan(values), f"the model gave NaN for {name}")
    if found.reasons:
        found.values = {name: without_failed(values, codes) for name, values in found.values.items()}
    return found


def without_failed(values: NDArray[np.float64], codes: NDArray[Any]) -> NDArray[np.float64]:
    """An output with NaN where it failed. If it ignores a question, that takes all the question's values."""
    ignored = tuple(axis for axis in range(1, values.ndim) if values.shape[axis] == 1)
    return np.where(codes.all(axis=ignored, keepdims=True), np.nan, values)
