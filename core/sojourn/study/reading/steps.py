"""Reads a study's `steps` and `derived`, and joins them into one model."""

import ast
import keyword
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

from sojourn.errors import InputError, SojournWarning, unknown
from sojourn.plugin.declaration import ERROR_SUFFIX, is_setting
from sojourn.plugin.registry import Registry
from sojourn.plugin.signature import RESERVED, Signature
from sojourn.study.grid.expression import BUILT_IN_NAMES, Expression
from sojourn.study.grid.grid import Grid
from sojourn.study.grid.quantities import Units
from sojourn.study.reading.location import Location
from sojourn.study.reading.outputs import OutputRequest
from sojourn.study.reading.parameters import (
    ParameterReader,
    expression_text,
    number_names,
    refuse_both_forms,
    without_replaced_forms,
)
from sojourn.study.reading.schema import StepSection, StudyFile
from sojourn.study.reading.validation import validated
from sojourn.study.steps.declaration import Declarer
from sojourn.study.steps.dimensions import Dimension, check_target, dimension_of, dimension_of_derived
from sojourn.study.steps.model import JoinedModel
from sojourn.study.steps.signature import JoinedSignature
from sojourn.study.steps.wiring import Step, Wiring
from sojourn.study.study import Study

MAX_STEPS, MAX_DERIVED = 100, 500


@dataclass
class StepsReader(ParameterReader):
    """Reads values for joined steps. Their expressions have their units checked throughout."""

    dimensions: Mapping[str, Dimension | None] | None = None

    @property
    def units(self) -> Units:
        return replace(super().units, check=lambda tree: dimension_of(tree, self.dimensions or {}))


def read_steps(
    file: StudyFile, registry: Registry, time_unit: str, location: Location
) -> tuple[ParameterReader, dict[str, Any]]:
    """A reader for the joined model, and the values of its parameters under their full names."""
    steps, parameters = _steps(file, registry, location)
    names = Wiring(steps, {}, {})
    derived_texts = _derived_texts(file.derived or {}, names, location / "derived")
    parser = _Parser(names, tuple(derived_texts), time_unit)
    derived, expressions = {}, {}
    for name, text in derived_texts.items():
        with (location / "derived" / name).locating():
            derived[name] = parser.parse(text)
    for name, raw in parameters.items():
        if isinstance(raw, Mapping) and "expr" in raw and not is_setting(names.declared(name)):
            with (location / "parameters" / name).locating():
                expressions[name] = parser.parse(expression_text(raw), name)

    order = _in_order_of_use(names, expressions, derived, location)
    wiring = Wiring(steps, _links(names, expressions, derived, order), derived)
    dimensions = _checked_dimensions(wiring, expressions, order, time_unit, location)
    with location.locating():
        signature = JoinedSignature(JoinedModel(Declarer(wiring, dimensions, tuple(parameters))))
    parameters |= {name: {"expr": expression} for name, expression in expressions.items()}
    kept = {name: raw for name, raw in parameters.items() if name not in wiring.links}
    if file.steps is None:
        return ParameterReader(signature, time_unit, location), kept
    return StepsReader(signature, time_unit, location, dimensions=dimensions), kept


def find_model(model: Any, registry: Registry, location: Location) -> Signature:
    with location.locating():
        return registry.find(model) if isinstance(model, str) else Signature(model)


def _steps(file: StudyFile, registry: Registry, location: Location) -> tuple[dict[str, Step], dict[str, Any]]:
    sections = {"": (StepSection(model=file.model, parameters=file.parameters), location)}
    if file.steps is not None:
        if not 0 < len(file.steps) <= MAX_STEPS:
            raise (location / "steps").error(
                f"a study may have 1 to {MAX_STEPS} steps, not {len(file.steps)}"
            )
        sections = {}
        for name, raw in file.steps.items():
            at = location / "steps" / str(name)
            _check_name(name, "a step", at)
            if name in StudyFile.model_fields:
                raise at.error(f"{name!r} is a key of a study, so --set could not tell them apart; rename it")
            sections[name] = validated(StepSection, raw, at), at
    steps, parameters = {}, {}
    for name, (section, at) in sections.items():
        signature = find_model(section.model, registry, at / "model")
        steps[name] = step = Step(name, signature)
        written = without_replaced_forms(section.parameters or {}, signature, at / "parameters")
        for own, raw in written.items():
            with (at / "parameters" / own).locating():
                if own not in signature.inputs:
                    raise InputError(unknown(f"parameter of {signature.name}", own, signature.inputs))
                refuse_both_forms(signature, own, written)
            parameters[step.full(own)] = raw
    return steps, parameters


def _check_name(name: Any, what: str, location: Location) -> None:
    if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name) or name[0] == "_":
        raise location.error(
            f"{name!r} cannot name {what}, since expressions must read it; "
            "start with a letter, and use only letters, digits and _"
        )


def _derived_texts(raw: Mapping[Any, Any], names: Wiring, location: Location) -> dict[str, Any]:
    if len(raw) > MAX_DERIVED:
        raise location.error(f"a study may have {MAX_DERIVED} derived names, and this has {len(raw):,}")
    taken = dict.fromkeys(RESERVED, "a name that results use")
    taken |= dict.fromkeys(BUILT_IN_NAMES, "a function or a constant of expressions")
    taken |= dict.fromkeys(names.steps, "a step")
    for name, (step, _) in names.owner.items():
        taken[name] = f"{'an output' if names.is_output(name) else 'a parameter'} of {step.signature.name}"
    taken |= {
        f"{name}{ERROR_SUFFIX}": f"the error of {name}"
        for name in (*raw, *filter(names.is_output, names.owner))
    }
    texts = {}
    for name, text in raw.items():
        at = location / str(name)
        _check_name(name, "a derived value", at)
        if name in taken:
            raise at.error(f"this name would hide {taken[name]}; choose another")
        with at.locating():
            texts[name] = expression_text(text) if isinstance(text, Mapping) and "expr" in text else text
    return texts


@dataclass(frozen=True)
class _Parser:
    """Parses expressions. In a step's parameters, its other parameters may go without the step's name."""

    names: Wiring
    derived: tuple[str, ...]
    time_unit: str

    def parse(self, text: Any, target: str | None = None) -> Expression:
        units: dict[str, str | None] = dict.fromkeys(self.derived)
        for step in self.names.steps.values():
            signature = step.signature
            units |= {step.full(name): signature.inputs[name].unit for name in number_names(signature)}
            units |= {step.full(name): output.unit for name, output in signature.outputs.items()}
        siblings = {}
        if target is not None:
            step, _ = self.names.owner[target]
            siblings = {name: step.full(name) for name in number_names(step.signature) if step.name}
            siblings = {name: full for name, full in siblings.items() if full != target or name not in units}
        known = units | {name: units[full] for name, full in siblings.items()}
        expression = Expression.parse(text, known, Units(self.time_unit, known), target)
        for name in sorted(expression.names):
            if name in siblings and name in self.derived:
                raise InputError(f"the derived name {name} hides {siblings[name]} here; rename it")
            if (source := self.names.owner.get(name)) and source[1] in source[0].signature.estimate_of:
                raise InputError(
                    f"{name} says how well a value is known, and cannot be used in computing one"
                )
        for node in ast.walk(expression.tree):
            if isinstance(node, ast.Name) and node.id in expression.names:
                node.id = siblings.get(node.id, node.id)
        return Expression.of(expression.tree, units)


def _written(names: Wiring, expressions: Mapping[str, Expression]) -> dict[str, str]:
    """For both forms of each parameter that has an expression, the one that the study wrote."""
    written = {name: name for name in expressions}
    for name in expressions:
        step, own = names.owner[name]
        for forms in step.signature.rate_of.items():
            written |= dict.fromkeys(map(step.full, forms), name) if own in forms else {}
    return written


def _in_order_of_use(
    names: Wiring,
    expressions: Mapping[str, Expression],
    derived: Mapping[str, Expression],
    location: Location,
) -> list[str]:
    """The names that have expressions, each after those that it uses."""
    written = _written(names, expressions)
    graph: dict[str, list[str]] = {}
    for name, expression in {**expressions, **derived}.items():
        graph[name] = [written.get(used, used) for used in sorted(expression.names)]
        for output in filter(names.is_output, expression.names):
            graph[output] = [
                other for other in expressions if names.owner[other][0] is names.owner[output][0]
            ]
    try:
        return [
            name for name in TopologicalSorter(graph).static_order() if name in derived or name in expressions
        ]
    except CycleError as error:
        cycle = error.args[1][:0:-1]
    start = cycle.index(next(name for name in (*expressions, *derived) if name in cycle))
    cycle = [*cycle[start:], *cycle[: start + 1]]
    steps = list(dict.fromkeys(names.owner[name][0].name for name in cycle if name in names.owner))
    among = f" of the steps {' -> '.join([*steps, steps[0]])}" if len(steps) > 1 else ""
    at = location / ("derived" if cycle[0] in derived else "parameters") / cycle[0]
    raise at.error(f"there is a cycle{among}: {cycle[0]} needs {', which needs '.join(cycle[1:])}")


def _links(
    names: Wiring, expressions: Mapping[str, Expression], derived: Mapping[str, Expression], order: list[str]
) -> dict[str, Expression]:
    written, linked = _written(names, expressions), set(derived)
    for name in order:
        used = expressions[name].names if name in expressions else ()
        if any(names.is_output(other) or written.get(other, other) in linked for other in used):
            linked.add(name)
    return {name: expression for name, expression in expressions.items() if name in linked}


def _checked_dimensions(
    wiring: Wiring,
    expressions: Mapping[str, Expression],
    order: list[str],
    time_unit: str,
    location: Location,
) -> dict[str, Dimension | None]:
    """The dimension of every name. An expression within one step is as free as in a study of one model."""
    dimensions: dict[str, Dimension | None] = {
        name: Dimension.declared(
            step.signature, step.signature.inputs.get(own) or step.signature.outputs[own]
        )
        for name, (step, own) in wiring.owner.items()
    }
    for name in order:
        if name in wiring.derived:
            with (location / "derived" / name).locating():
                dimensions[name] = dimension_of_derived(wiring.derived[name].tree, dimensions, time_unit)
            continue
        step = wiring.owner[name][0]
        if name in wiring.links or any(wiring.owner[used][0] is not step for used in expressions[name].names):
            with (location / "parameters" / name).locating():
                check_target(expressions[name].tree, dimensions, name)
    return dimensions


def check_formulas(grid: Grid, location: Location) -> None:
    """Refuse a link or a derived name that uses what has no value, whether or not the study asks for it."""
    if not isinstance(signature := grid.signature, JoinedSignature):
        return
    wiring = signature.wiring
    for name, expression in {**wiring.links, **wiring.derived}.items():
        at = location / ("derived" if name in wiring.derived else "parameters") / name
        for used in sorted(expression.names):
            if used in signature.inputs and not grid.has(used):
                raise at.error(f"the expression uses {used}, which has no value")
    OutputRequest(grid, location / "parameters").validated([n for n in wiring.order if isinstance(n, str)])


def prepare(study: Study, location: Location) -> None:
    """Tell a study's steps, if it has any, what the run will ask of them."""
    grid = study.space.endpoint_grid if study.space else study.grid
    if isinstance(grid.signature, JoinedSignature):
        with warnings.catch_warnings(action="ignore", category=SojournWarning):
            grid.signature.prepare(study, OutputRequest(grid, location / "parameters").given)
