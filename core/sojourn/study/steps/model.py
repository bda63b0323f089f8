"""Joined steps as one model. Each method of the contract asks the steps, under their own names."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn.errors import InputError
from sojourn.plugin.batch import Batch, diagnostics_of
from sojourn.plugin.calls.evaluation import with_all_questions, with_own_questions
from sojourn.plugin.calls.inputs import Inputs
from sojourn.plugin.contract import Given, Model
from sojourn.plugin.declaration import ERROR_SUFFIX, REQUIRED
from sojourn.study.grid.interval import Interval, enclose
from sojourn.study.steps.declaration import Declarer
from sojourn.study.steps.evaluation import JoinedEvaluation
from sojourn.study.steps.solver import StepSolver
from sojourn.study.steps.wiring import Step

_STATUS = "status"


class JoinedModel(Model):
    """Several models, each of which may use what the others give."""

    def __init__(self, declarer: Declarer) -> None:
        self.wiring = wiring = declarer.wiring
        self.parameters, self.outputs = declarer.parameters(), declarer.outputs()
        self.solvers = {name: StepSolver(step.signature) for name, step in wiring.steps.items()}
        # Sorted, since the order of the steps is no part of a study's identity.
        steps = [step for _, step in sorted(wiring.steps.items())]
        self.name = " + ".join(step.signature.name for step in steps)
        self.version = "; ".join(f"{step.name} {step.signature.model.version}".lstrip() for step in steps)
        self.assumptions = self._assumptions()
        self._declared = {output.name: output for output in self.outputs}

    def evaluate(self, batch: Batch, outputs: Collection[str]) -> Mapping[str, ArrayLike]:
        with_errors = [name.removesuffix(ERROR_SUFFIX) for name in outputs if name not in self._declared]
        names = [name for name in outputs if name in self._declared]
        found = self._evaluation(batch).compute(names, with_errors)
        # Each NaN has been explained by a step, or has failed its point.
        diagnostics_of(batch).undefined.update(outputs)
        results = {}
        for name in {*names, *with_errors}:
            questions = self._declared[name].questions
            results[name] = with_own_questions(found.inputs, found.values[name], questions)
            if name in with_errors:
                errors = np.broadcast_to(found.errors[name], found.values[name].shape)
                results[name + ERROR_SUFFIX] = with_own_questions(found.inputs, errors, questions)
        return results

    def check(self, given: Given, outputs: Collection[str]) -> None:
        for step, names in self.asked_of_steps(outputs).items():
            self._require_parameters(step, given, names)
            self.check_step(step, given, names)

    def check_step(self, step: Step, given: Given, outputs: Collection[str]) -> bool:
        """Ask a step's own `check`, and return whether it could do without the values of links."""
        try:
            step.signature.model.check(self._given(step, given), outputs)
        except _NotYetKnownError:
            return False
        except InputError as error:
            if error.file is None:
                error.key = step.full(error.key or "") or None
            raise
        return True

    def asked_of_steps(self, names: Collection[str]) -> dict[Step, list[str]]:
        """The outputs that each step must give for these names, by the models' own names."""
        needed = self.wiring.upstream(name for name in names if name in self._declared)
        asked = {
            step: [name for name in step.signature.outputs if step.full(name) in needed]
            for step in self.wiring.steps.values()
        }
        return {step: outputs for step, outputs in asked.items() if outputs}

    def omitted(self, given: Given) -> Collection[str]:
        omitted: list[str] = []
        for step in self.wiring.steps.values():
            try:
                omitted += map(step.full, step.signature.model.omitted(self._given(step, given)))
            except _NotYetKnownError:
                continue
        return omitted

    def estimated(self, given: Given) -> Collection[str]:
        wiring = self.wiring
        found: set[str] = set()
        for node in wiring.order:
            if isinstance(node, str):
                found.update([node] if wiring.formulas[node].names & found else [])
                continue
            signature = node.signature
            try:
                own = signature.model.estimated(self._given(node, given))
            except _NotYetKnownError:
                own = [name for name, output in signature.outputs.items() if output.error]
            downstream = (n for n in signature.outputs if found & set(map(node.full, signature.depends(n))))
            found.update(map(node.full, [*own, *downstream]))
        return found

    def bounds(self, batch: Batch, output: str) -> tuple[ArrayLike, ArrayLike] | None:
        """A step that has links has none, since they would take an evaluation."""
        wiring, found = self.wiring, self._evaluation(batch)
        needed = wiring.upstream([output])
        known: dict[str, Interval] = {}
        for node in wiring.order:
            if isinstance(node, str):
                if node in needed:
                    known[node] = enclose(wiring.formulas[node], found.values, known)
                continue
            for name in (name for name in node.signature.outputs if node.full(name) in needed):
                known[node.full(name)] = self._step_bounds(found, node, name)
        questions, shape = self._declared[output].questions, (1,) * (1 + len(found.inputs.questions))
        ends = (end if end.ndim else end.reshape(shape) for end in (known[output].low, known[output].high))
        low, high = (with_own_questions(found.inputs, end, questions) for end in ends)
        return low, high

    def advise(self, design: Batch, broken: Mapping[str, float]) -> Sequence[str]:
        sentences: list[str] = []
        for step, batch in self._designs(design, "advise"):
            limits = {n: broken[step.full(n)] for n in step.signature.outputs if step.full(n) in broken}
            if limits or not step.name:
                sentences += (_in_step(step, text) for text in step.signature.model.advise(batch, limits))
        return sentences

    def cross_check(self, design: Batch) -> Sequence[str]:
        sentences: list[str] = []
        for step, batch in self._designs(design, "cross_check"):
            said = list(step.signature.model.cross_check(batch))
            sentences += [*(_in_step(step, text) for text in said[:1]), *said[1:]]
            diagnostics_of(design).notes += map(step.says, diagnostics_of(batch).notes)
        return sentences

    def figures(self, design: Batch) -> Sequence[Mapping[str, Any]]:
        return [
            _titled(figure, step)
            for step, batch in self._designs(design, "figures")
            for figure in step.signature.model.figures(batch)
        ]

    def changed_since(self, version: str, batch: Batch) -> Mapping[str, ArrayLike] | None:
        """What a step has corrected, and all that uses it. A point changes for all its questions at once."""
        wiring, earlier = self.wiring, self.versions_in(version)
        if earlier is None:
            return None
        changed: dict[str, Any] = {_STATUS: np.zeros(len(batch), bool)}
        for node in wiring.order:
            used = wiring.links_of(node) if isinstance(node, Step) else wiring.uses(node)
            inherited = np.any([np.zeros(len(batch), bool), *(changed[name] for name in used)], axis=0)
            changed[_STATUS] |= inherited
            if isinstance(node, str):
                changed[node] = inherited
                continue
            if (own := self._corrected(node, earlier[node.name], batch)) is None:
                return None
            changed[_STATUS] |= own.get(_STATUS, False)
            for name in node.signature.outputs:
                changed[node.full(name)] = inherited | own.get(name, False)
        return changed

    def versions_in(self, version: str) -> dict[str, str] | None:
        """Each step's version, from an earlier `version` of this model. None if it had other steps."""
        names = sorted(self.wiring.steps)
        pattern = "; ".join(f"{re.escape(name)} (.*)" if name else "(.*)" for name in names)
        match = re.fullmatch(pattern, version, re.DOTALL)
        return dict(zip(names, match.groups(), strict=True)) if match else None

    def _evaluation(self, batch: Batch) -> JoinedEvaluation:
        return JoinedEvaluation(self.wiring, self.solvers, batch)

    def _linked(self, step: Step, batch: Batch) -> JoinedEvaluation:
        """A step's links, with no word of the steps before it added to `batch`."""
        return self._evaluation(Inputs.of(batch).batch()).compute(self.wiring.links_of(step))

    def _designs(self, design: Batch, method: str) -> Iterator[tuple[Step, Batch]]:
        """Each step that has an optional method of the contract, with its own part of a design."""
        for step in self.wiring.steps.values():
            if getattr(type(step.signature.model), method) is not getattr(Model, method):
                found = self._linked(step, design)
                if not found.failed.any():
                    batch = found.inputs_of(step).batch()
                    batch.currency = design.currency
                    yield step, batch

    def _corrected(self, step: Step, version: str, batch: Batch) -> dict[str, Any] | None:
        model = step.signature.model
        if version == str(model.version):
            return {}
        if type(model).changed_since is Model.changed_since:
            return None
        said = model.changed_since(version, self._linked(step, batch).inputs_of(step).batch())
        if said is None:
            return None
        masks = {name: np.atleast_1d(np.asarray(where, dtype=bool)) for name, where in said.items()}
        return {name: mask.reshape(len(mask), -1).any(axis=1) for name, mask in masks.items()}

    def _step_bounds(self, found: JoinedEvaluation, step: Step, name: str) -> Interval:
        if not self.wiring.links_of(step):
            own = found.inputs_of(step)
            if bounds := step.signature.model.bounds(own.batch(), name):
                ends = (
                    with_all_questions(own, end, step.signature.outputs[name].questions) for end in bounds
                )
                return Interval(*(found.in_study(step, own, end).astype(float) for end in ends))
        return Interval(np.array(-np.inf), np.array(np.inf))

    def _given(self, step: Step, given: Given) -> Given:
        names = step.signature.parameters
        linked = [name for name in names if step.full(name) in self.wiring.formulas]
        return _StepGiven(
            {name: given[step.full(name)] for name in names if step.full(name) in given}, linked
        )

    def _require_parameters(self, step: Step, given: Given, outputs: Collection[str]) -> None:
        own = self._given(step, given)
        for output in outputs:
            parameters = (step.signature.parameters[name] for name in step.signature.depends(output))
            if missing := [p.name for p in parameters if p.default is REQUIRED and p.name not in own]:
                names = " and ".join(map(step.full, missing))
                raise InputError(f"{step.full(output)} needs a value for {names}", key=step.full("") or None)

    def _assumptions(self) -> list[str]:
        """Those that several steps share stand once."""
        steps_of: dict[str, list[str]] = {}
        for step in self.wiring.steps.values():
            for text in step.signature.model.assumptions:
                steps_of.setdefault(text, []).append(step.name)
        return [f"{', '.join(names)}: {text}" if any(names) else text for text, names in steps_of.items()]


class _NotYetKnownError(Exception):
    """A model has asked for the values of a link before anything is computed."""


class _StepGiven(Mapping[str, Any]):
    """A step's `Given`. It has the links, but reading one raises."""

    def __init__(self, known: Given, linked: Collection[str]) -> None:
        self._known, self._linked = known, linked

    def __getitem__(self, name: str) -> Any:
        if name in self._linked:
            raise _NotYetKnownError
        return self._known[name]

    def __contains__(self, name: object) -> bool:
        return name in self._known or name in self._linked

    def __iter__(self) -> Iterator[str]:
        return iter([*self._known, *self._linked])

    def __len__(self) -> int:
        return len(self._known) + len(self._linked)


def _in_step(step: Step, sentence: str) -> str:
    return f"Step {step.name}: {sentence}" if step.name else sentence


def _titled(figure: Mapping[str, Any], step: Step) -> Mapping[str, Any]:
    """A model's figure, with the name of its step in the title."""
    if not step.name or not isinstance(figure, Mapping):
        return figure
    layout = dict(figure.get("layout", {}))
    title = layout.get("title", {})
    title = dict(title) if isinstance(title, Mapping) else {"text": title}
    title["text"] = f"{step.name}: {title['text']}" if title.get("text") else step.name
    return {**figure, "layout": layout | {"title": title}}
