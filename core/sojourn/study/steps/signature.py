"""The signature of joined steps, and how a study's reader prepares them for the run."""

from collections.abc import Collection, Sequence

from sojourn.plugin.contract import Given
from sojourn.plugin.declaration import Output
from sojourn.plugin.signature import Signature
from sojourn.study.steps.model import JoinedModel
from sojourn.study.steps.wiring import Step
from sojourn.study.study import Study


class JoinedSignature(Signature):
    model: JoinedModel

    def __init__(self, model: JoinedModel) -> None:
        super().__init__(model)
        self.wiring = wiring = model.wiring
        self.links = {name: str(expression) for name, expression in wiring.links.items()}
        self.derived = {name: str(expression) for name, expression in wiring.derived.items()}
        self.summary = wiring.steps[""].signature.summary if "" in wiring.steps else ""

    @property
    def members(self) -> dict[str, Signature]:
        return {name: step.signature for name, step in self.wiring.steps.items()}

    def versions_in(self, version: str) -> dict[str, str]:
        return self.model.versions_in(version) or {}

    def default_groups(self) -> list[Sequence[Output]]:
        """Each derived name, each step's outputs, and each link that is more than another name."""
        wiring = self.wiring
        of_steps = [
            [self.outputs[step.full(output.name)] for output in step.signature.model.outputs]
            for step in wiring.steps.values()
        ]
        links = [name for name, expression in wiring.links.items() if not expression.name]
        return [*([self.outputs[n]] for n in wiring.derived), *of_steps, *([self.outputs[n]] for n in links)]

    def by_products(self, needed: Collection[str], wanted: Collection[str]) -> list[str]:
        steps = self._steps_of(needed)
        return [name for name in super().by_products(needed, wanted) if self._steps_of([name]) <= steps]

    def prepare(self, study: Study, given: Given) -> None:
        """Tell each step's solver what the run will ask of it."""
        model, wiring = self.model, self.wiring
        grid = study.space.endpoint_grid if study.space else study.grid
        outputs = {*study.outputs, *study.search_outputs}
        named = study.search_outputs if study.default_outputs else outputs
        with_errors = wiring.upstream(self.estimate_of[name] for name in outputs if name in self.estimate_of)
        axes = {dim for dim in grid.point_dims if grid.sizes[dim] > 1}
        axes |= set(map(self.canonical, study.uncertainty.ranges if study.uncertainty else ()))
        required = model.asked_of_steps([*named, *wiring.formulas])
        for step, asked in model.asked_of_steps(
            [self.estimate_of.get(name, name) for name in outputs]
        ).items():
            solver, own = model.solvers[step.name], step.signature
            inputs = self._inputs_of(step)
            varying = {*grid.dims_of(inputs), *map(self.canonical, grid.sources(inputs))}
            solver.cache.repeats = not axes <= varying
            if not model.check_step(step, given, asked):
                solver.unchecked = frozenset(required.get(step, asked[:1]))
            if solver.cache.repeats and (study.space or study.uncertainty):
                # An output that is not cheap must not be computed for candidates that will lose.
                is_searched = study.space and varying & {v.name for v in study.space.problem.variables}
                names = [name for name in asked if own.outputs[name].cheap or not is_searched]
                errors = [e for e, n in own.estimate_of.items() if n in names and step.full(n) in with_errors]
                solver.together = (*names, *errors)

    def _inputs_of(self, step: Step) -> set[str]:
        """The parameters on which any input of a step depends."""
        names = map(step.full, step.signature.parameters)
        return {p for name in names for p in (self.depends(name) if name in self.outputs else [name])}

    def _steps_of(self, names: Collection[str]) -> set[Step]:
        return self.wiring.steps_of(self.estimate_of.get(name, name) for name in names)

    def _is_plain(self, name: str) -> bool:
        """Each part of a name has been checked already."""
        return True
