"""`Batch.evaluate`: reads the columns that a model passes to another, and carries the diagnostics back."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.errors import InputError, unknown
from sojourn.plugin import domain
from sojourn.plugin.batch import Batch, diagnostics_of
from sojourn.plugin.calls.evaluation import Evaluation, evaluate, with_own_questions
from sojourn.plugin.calls.inputs import Inputs
from sojourn.plugin.contract import Model
from sojourn.plugin.declaration import ERROR_SUFFIX, REQUIRED, Parameter, is_setting
from sojourn.plugin.nesting import NEGLIGIBLE_ERROR
from sojourn.plugin.registry import current
from sojourn.plugin.signature import Signature
from sojourn.units import convert

# Models declare an absolute error up to this size for values that underflow.
_UNDERFLOW = 1e-200


def evaluate_inner(
    batch: Batch, model: str | Model, outputs: str | Sequence[str], columns: Mapping[str, Any]
) -> dict[str, NDArray[np.float64]]:
    signature = current().find(model) if isinstance(model, str) else Signature(model)
    wanted = [outputs] if isinstance(outputs, str) else list(outputs)
    outer = Inputs.of(batch)
    inputs, invalid = _read_columns(signature, columns, outer)
    _check_request(signature, inputs, wanted)
    estimates = list(dict.fromkeys(signature.estimate_of.get(name, name) for name in wanted))
    errors = [name + ERROR_SUFFIX for name in estimates if signature.outputs[name].error]
    computed = list(dict.fromkeys([*wanted, *estimates, *errors]))

    found = Evaluation.blank(signature, inputs, computed)
    for reason, mask in invalid.items():
        found.fail(mask.reshape(-1, *(1 for _ in inputs.questions)), reason)
    if len(rows := np.setdiff1d(np.arange(inputs.size), found.failed_rows, assume_unique=True)):
        valid = inputs.take(rows)
        first, inverse = valid.distinct()
        found.put(rows, evaluate(signature, valid.take(first), computed, checked=estimates).take(inverse))

    _carry_over(found, signature, inputs, batch)
    for name in estimates:
        if name + ERROR_SUFFIX not in wanted:
            batch.mark_estimated(_is_inaccurate(signature, inputs, found, name))
    spanned = [
        name
        for name in signature.questions
        if any(signature.canonical(written) == name and np.ndim(raw) == 2 for written, raw in columns.items())
    ]
    return {
        name: with_own_questions(
            inputs, found.values[name], [q for q in signature.outputs[name].questions if q in spanned]
        )
        for name in wanted
    }


def _read_columns(
    signature: Signature, columns: Mapping[str, Any], outer: Inputs
) -> tuple[Inputs, dict[str, NDArray[np.bool_]]]:
    """The inner model's inputs, and for each number that is outside its domain at some points, where."""
    given: dict[str, Any] = {}
    invalid = {}
    for name, raw in columns.items():
        if name not in signature.inputs:
            raise InputError(unknown(f"parameter of {signature.name}", name, signature.inputs))
        parameter, canonical = signature.inputs[name], signature.canonical(name)
        if canonical in given:
            raise InputError(f"{canonical} of {signature.name} is given in two forms; give only one")
        if raw is None:
            continue
        if is_setting(parameter):
            given[name] = _setting(parameter, raw, outer)
            continue
        values = _numbers(parameter, raw, outer)
        if (outside := domain.outside(parameter, values)).any():
            invalid[f"{name} must be {domain.describe(parameter)}"] = outside.reshape(len(values), -1).any(1)
            values = np.where(outside, 1.0, values)
        with np.errstate(divide="ignore"):
            given[canonical] = values if name == canonical else 1 / values
    for structure in signature.parameters.values():
        for name in structure.supplies if structure.name in given else ():
            if name in signature.parameters and name not in given:
                given[name] = np.array([getattr(given[structure.name], name)], dtype=float)

    numbers, settings = {}, {}
    for name, parameter in signature.parameters.items():
        if name not in given and parameter.default in (REQUIRED, None):
            continue
        value = given.get(name, parameter.default)
        if is_setting(parameter):
            settings[name] = value
        else:
            values = domain.typed(parameter, np.atleast_1d(np.asarray(value, dtype=float)))
            numbers[name] = values.reshape(len(values), -1) if parameter.question else values
    return Inputs(outer.size, numbers, settings, outer.time_unit), invalid


def _numbers(parameter: Parameter, raw: Any, outer: Inputs) -> NDArray[np.float64]:
    if np.ndim(raw) == 0:
        return np.array([convert(raw, parameter.unit, outer.time_unit)])
    values = np.asarray(raw, dtype=float)
    if len(values) not in (1, outer.size) or values.ndim > 1 + parameter.question:
        hint = ". Several values of a question go along a second axis" if parameter.question else ""
        raise InputError(
            f"{parameter.name} needs one value, or one for each point of the batch, "
            f"but has the shape {values.shape}{hint}"
        )
    return values


def _setting(parameter: Parameter, raw: Any, outer: Inputs) -> Any:
    if parameter.load is None:
        kind = str if parameter.choices else parameter.type
        if not isinstance(raw, kind | np.bool_) or (parameter.choices and raw not in parameter.choices):
            raise InputError(f"{parameter.name} must be {domain.describe(parameter)}, but is {raw!r:.80}")
        return raw
    if isinstance(raw, str | PathLike):
        raise InputError(
            f"{parameter.name} cannot be a file here, since workers may lack it and a change would go "
            "unseen; declare it as a parameter, and pass batch.setting(...)"
        )
    is_loaded = any(raw is setting for setting in outer.settings.values())
    return raw if is_loaded else parameter.load(raw, outer.time_unit)


def _check_request(signature: Signature, inputs: Inputs, wanted: Sequence[str]) -> None:
    for name in wanted:
        if name not in signature.outputs:
            raise InputError(unknown(f"output of {signature.name}", name, signature.outputs))
        required = (p for p in signature.depends(name) if signature.parameters[p].default is REQUIRED)
        if missing := [p for p in required if p not in inputs.numbers and p not in inputs.settings]:
            raise InputError(f"{name} of {signature.name} needs a value for {' and '.join(missing)}")


def _carry_over(found: Evaluation, signature: Signature, inputs: Inputs, batch: Batch) -> None:
    said = diagnostics_of(batch)
    # A stored version is later compared with the registered model's, so a namesake must not pass for it.
    registered = current().models.get(signature.name, signature)
    name = signature.name if type(registered.model) is type(signature.model) else f"{signature.name} (object)"
    said.called |= found.called | {name: str(signature.model.version)}
    said.notes += sorted(found.notes)
    batch.mark_estimated(found.estimated)
    # A failure at some values of a question fails just those, if the caller was asked the same question.
    asked = Inputs.of(batch).questions
    same = {
        inner: outer
        for inner in inputs.questions
        for outer in asked
        if np.array_equal(
            np.broadcast_to(inputs.numbers[inner], (len(batch), inputs.questions[inner])), batch[outer]
        )
    }
    others = tuple(axis for axis, name in enumerate(inputs.questions, 1) if name not in same)
    if len(set(same.values())) < len(same):
        same, others = {}, tuple(range(1, found.codes.ndim))
    for mask, reason, infeasible in found.failures():
        report = batch.mark_infeasible if infeasible else batch.fail
        report(mask.any(axis=others), f"{signature.name}: {reason}", list(same.values()))


def _is_inaccurate(signature: Signature, inputs: Inputs, found: Evaluation, name: str) -> NDArray[np.bool_]:
    """Where an output's error is too large for the caller to drop it and still be taken as exact."""
    output, size = signature.outputs[name], np.abs(found.values[name])
    with np.errstate(all="ignore"):
        error = found.values.get(name + ERROR_SUFFIX, 0.0) if output.error else 0.0
        error = error + output.rtol * size
        if callable(output.atol):
            error = error + output.atol(found.values[name], inputs.aligned())
        else:
            error = error + output.atol
        is_large = error > np.maximum(NEGLIGIBLE_ERROR * size, _UNDERFLOW)
    return np.asarray(is_large.reshape(inputs.size, -1).any(axis=1))
