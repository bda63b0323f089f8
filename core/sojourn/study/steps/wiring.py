"""The steps of a study, and the expressions that join them.

A *link* is a parameter whose expression uses an output or a derived name, and so has no value until
a model has run. An expression of parameters alone is no link: the grid computes it, as in any study.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter

from sojourn.plugin.declaration import Parameter
from sojourn.plugin.signature import Signature
from sojourn.study.grid.expression import Expression


@dataclass(frozen=True, eq=False)
class Step:
    """One model of a study. The name is empty in a study of one model that has `derived`."""

    name: str
    signature: Signature

    def full(self, name: str) -> str:
        """The study's name for one of the model's."""
        return f"{self.name}.{name}" if self.name else name

    def says(self, text: str) -> str:
        """A reason or a note of the model, with the step's name."""
        return f"step {self.name}: {text}" if self.name else text


@dataclass(frozen=True, eq=False)
class Wiring:
    """Steps, links and derived names. The graph of what uses what has no cycle.

    Attributes
    ----------
    steps
        By name, in the order of the study.
    links
        By the name that the study gives each, so ``fleet.mttr`` and not ``fleet.repair_rate``.
    """

    steps: Mapping[str, Step]
    links: Mapping[str, Expression]
    derived: Mapping[str, Expression]

    @cached_property
    def owner(self) -> dict[str, tuple[Step, str]]:
        """For each parameter and output, its step and the model's own name for it."""
        return {
            step.full(name): (step, name)
            for step in self.steps.values()
            for name in (*step.signature.inputs, *step.signature.outputs)
        }

    @cached_property
    def formulas(self) -> dict[str, Expression]:
        """The links, the other form of each link that is a rate, and the derived names."""
        formulas = dict(self.links)
        for link in self.links:
            step, name = self.owner[link]
            for forms in step.signature.rate_of.items():
                if name in forms:
                    formulas[step.full(forms[forms[0] == name])] = Expression.reciprocal(link)
        return formulas | dict(self.derived)

    def declared(self, name: str) -> Parameter:
        step, own = self.owner[name]
        return step.signature.inputs[own]

    def is_output(self, name: str) -> bool:
        """Whether a model gives it."""
        return name in self.owner and self.owner[name][1] in self.owner[name][0].signature.outputs

    def is_computed(self, name: str) -> bool:
        return name in self.formulas or self.is_output(name)

    def links_of(self, step: Step) -> list[str]:
        return sorted(link for link in self.links if self.owner[link][0] is step)

    def uses(self, name: str) -> list[str]:
        """What must be computed before a name can be. A step gets all its links, whatever it is asked."""
        if name in self.formulas:
            return sorted(filter(self.is_computed, self.formulas[name].names))
        return self.links_of(self.owner[name][0])

    def upstream(self, names: Iterable[str]) -> set[str]:
        """These computed names, and all that they need."""
        found: set[str] = set()
        waiting = list(names)
        while waiting:
            if (name := waiting.pop()) not in found:
                found.add(name)
                waiting += self.uses(name)
        return found

    def steps_of(self, names: Iterable[str]) -> set[Step]:
        """The steps that must run for these computed names."""
        return {self.owner[name][0] for name in self.upstream(names) if self.is_output(name)}

    def node(self, name: str) -> "Step | str":
        """What computes a name: its step, or its own formula."""
        return name if name in self.formulas else self.owner[name][0]

    @cached_property
    def order(self) -> list["Step | str"]:
        """The steps and formulas, each after what it uses. It does not depend on the order in the study."""
        graph: dict[Step | str, list[Step | str]] = {}
        for _, step in sorted(self.steps.items()):
            graph[step] = [name for name in sorted(self.formulas) if self.owner.get(name, [None])[0] is step]
        for name in sorted(self.formulas):
            graph[name] = [self.node(used) for used in self.uses(name)]
        return list(TopologicalSorter(graph).static_order())
