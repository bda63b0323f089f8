"""The parameters and outputs of joined steps, as those of one model.

Its parameters are the steps' own, less the links. Its outputs are the steps' own, the links and the derived
names. Each depends on what its step or its expression does, and so has only those dimensions.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from sojourn.plugin.declaration import ERROR_SUFFIX, FormulaOutput, Output, Parameter
from sojourn.study.steps.dimensions import Dimension
from sojourn.study.steps.wiring import Step, Wiring


@dataclass(frozen=True, eq=False)
class Declarer:
    """Declares the joined model. `written` names the parameters that the study gives values."""

    wiring: Wiring
    dimensions: Mapping[str, Dimension | None]
    written: Collection[str]

    def parameters(self) -> list[Parameter]:
        return [
            replace(
                parameter,
                name=step.full(name),
                label=self._label(step, parameter.label),
                question=step.full(name) in self._questions,
                reciprocal=parameter.reciprocal and step.full(parameter.reciprocal),
                reciprocal_label=self._label(step, parameter.reciprocal_label),
                supplies=tuple(map(step.full, parameter.supplies)),
            )
            for step in self.wiring.steps.values()
            for name, parameter in step.signature.parameters.items()
            if step.full(name) not in self.wiring.formulas
        ]

    def outputs(self) -> list[Output]:
        wiring = self.wiring
        of_steps = [
            self._of_step(step, o) for step in wiring.steps.values() for o in step.signature.model.outputs
        ]
        of_links = [self._of_link(name) for name in wiring.formulas if name not in wiring.derived]
        return [*of_steps, *of_links, *map(self._of_derived, wiring.derived)]

    @cached_property
    def _depends(self) -> dict[str, set[str]]:
        """The parameters that each computed name depends on."""
        wiring = self.wiring
        found: dict[str, set[str]] = {}

        def of(name: str) -> set[str]:
            if name in found:
                return found[name]
            step, own = wiring.owner[name]
            return {step.full(step.signature.canonical(own))}

        for node in wiring.order:
            if isinstance(node, str):
                found[node] = set().union(*map(of, wiring.formulas[node].names))
                continue
            for output in node.signature.outputs:
                found[node.full(output)] = set().union(
                    *(of(node.full(p)) for p in node.signature.depends(output))
                )
        return found

    @cached_property
    def _questions(self) -> list[str]:
        """The steps' questions, but for those that reach a link: each of their values is a point."""
        wiring = self.wiring
        passed_on = set().union(*(self._depends[link] for link in wiring.links))
        questions = (step.full(name) for step in wiring.steps.values() for name in step.signature.questions)
        return [name for name in questions if name not in passed_on and name not in wiring.formulas]

    def _dependence(self, name: str) -> dict[str, Any]:
        depends = self._depends[name]
        questions = tuple(question for question in self._questions if question in depends)
        return {"questions": questions, "depends_on": tuple(sorted(depends - set(questions)))}

    def _of_step(self, step: Step, output: Output) -> Output:
        name, atol = step.full(output.name), output.atol
        has_links = bool(self.wiring.links_of(step))
        if callable(atol):
            # It may need a link's value, which only an evaluation has. It is then part of `<name>_error`.
            atol = 0.0 if has_links else _StepAtol(step, atol)
        may_have_error = name + ERROR_SUFFIX not in self.wiring.owner
        return replace(
            output,
            name=name,
            label=self._label(step, output.label),
            error=output.error or (has_links and may_have_error),
            atol=atol,
            deviation=output.deviation and step.full(output.deviation),
            variance=output.variance and step.full(output.variance),
            **self._dependence(name),
        )

    def _of_link(self, name: str) -> Output:
        parameter = self.wiring.declared(name)
        return FormulaOutput(
            name,
            parameter.meaning,
            label=self._label(self.wiring.owner[name][0], parameter.label),
            percent=parameter.percent,
            type=parameter.type,
            unit=parameter.unit,
            cheap=False,
            error=name + ERROR_SUFFIX not in self.wiring.owner,
            **self._dependence(name),
        )

    def _of_derived(self, name: str) -> Output:
        wiring, dimension = self.wiring, self.dimensions[name]
        sources = (wiring.owner[used] for used in wiring.upstream([name]) if wiring.is_output(used))
        unit = dimension.unit if dimension else None
        return FormulaOutput(
            name,
            str(wiring.derived[name]),
            label=_label_of_derived(name),
            unit=unit or "",
            has_unit=unit is not None,
            cheap=all(step.signature.outputs[own].cheap for step, own in sources),
            error=True,
            **self._dependence(name),
        )

    def _label(self, step: Step, label: str) -> str:
        """A label that two steps would share starts with the name of its step."""
        twins = [other for other in self.wiring.steps.values() if other.signature.name == step.signature.name]
        others = self._label_counts[label] - (label in self._labels(step))
        return f"{step.name} {label}" if label and (len(twins) > 1 or others) else label

    def _labels(self, step: Step) -> set[str]:
        inputs = (p for name, p in step.signature.inputs.items() if step.full(name) in self.written)
        return {p.label for p in inputs} | {output.label for output in step.signature.model.outputs}

    @cached_property
    def _label_counts(self) -> Counter[str]:
        return Counter(label for step in self.wiring.steps.values() for label in self._labels(step))


def _label_of_derived(name: str) -> str:
    """`yearly_loss` reads as "a yearly loss". A symbol, a plural or a clause reads better as it is."""
    words = name.split("_")
    is_noun = all(re.fullmatch(r"[a-z]{3,}", word) and not re.search(r"[^s]s$", word) for word in words)
    return " ".join(words) if is_noun else ""


@dataclass(frozen=True)
class _StepAtol:
    """A model's function for `atol`, which reads its numbers by their own names."""

    step: Step
    atol: Callable[[Any, Mapping[str, Any]], Any]

    def __call__(self, values: Any, numbers: Mapping[str, Any]) -> Any:
        return self.atol(values, _OwnNames(self.step, numbers))


@dataclass(frozen=True, eq=False)
class _OwnNames(Mapping[str, Any]):
    step: Step
    numbers: Mapping[str, Any]

    def __getitem__(self, name: str) -> Any:
        return self.numbers[self.step.full(name)]

    def __iter__(self) -> Iterator[str]:
        return (name for name in self.step.signature.parameters if name in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)
