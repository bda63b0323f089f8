"""What a search was asked and how it went, as the attribute `search` of `best` stores it.

The report reads this, so it imports nothing heavy. It is not part of the stable interface.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass

SEARCH_ATTRIBUTE = "search"


@dataclass(frozen=True)
class ObjectiveSummary:
    """One objective of a finished search.

    Attributes
    ----------
    column
        Its name in `best` and in the tables of candidates: `objective`, `objective_2` and so on.
    expression
        The objective as the study wrote it.
    """

    column: str
    expression: str
    maximize: bool
    long_name: str
    units: str

    @property
    def sign(self) -> int:
        """The factor that turns the objective into a cost to minimise."""
        return -1 if self.maximize else 1

    @property
    def attrs(self) -> dict[str, str]:
        """The attributes of an array of its values."""
        return {"long_name": self.long_name, "units": self.units}


@dataclass(frozen=True)
class SearchSummary:
    """A finished search. It both writes and reads the stored JSON, whose keys format 1 fixes.

    Attributes
    ----------
    method
        `grid` or `optuna`.
    variables
        The names of the decision variables.
    candidates
        How many there are at each grid point; None if a variable is real.
    tolerance
        The relative distance from the optimum that still counts as near-optimal.
    failures
        How many candidates failed, for each of the commonest reasons.
    notes
        The search's warnings, and the model's remarks on the candidates.
    unproven
        Each reason why some optimum is not proven, as a clause. The first release stored none.
    over_budget
        Whether `auto` gave enumeration up for lack of time.
    """

    method: str
    objectives: tuple[ObjectiveSummary, ...]
    constraints: tuple[str, ...]
    variables: tuple[str, ...]
    candidates: int | None
    tolerance: float
    failures: Mapping[str, int]
    notes: tuple[str, ...]
    unproven: tuple[str, ...] = ()
    over_budget: bool = False

    @property
    def objective(self) -> ObjectiveSummary:
        """The first objective, which `best` optimises."""
        return self.objectives[0]

    @property
    def tolerance_in_percent(self) -> str:
        return f"{100 * self.tolerance:.3g}%"

    def to_json(self) -> str:
        objectives = [
            {"column": o.column, "text": o.expression, "maximize": o.maximize, "attrs": o.attrs}
            for o in self.objectives
        ]
        optional = {"unproven": self.unproven, "over_budget": self.over_budget}
        return json.dumps(
            {
                "method": self.method,
                "objectives": objectives,
                "constraints": self.constraints,
                "variables": self.variables,
                "candidates": self.candidates,
                "tolerance": self.tolerance,
                "failures": dict(self.failures),
                "notes": self.notes,
            }
            | {key: value for key, value in optional.items() if value}
        )

    @classmethod
    def from_json(cls, text: str) -> "SearchSummary":
        stored = json.loads(text)
        return cls(
            method=stored["method"],
            objectives=tuple(
                ObjectiveSummary(o["column"], o["text"], o["maximize"], **o["attrs"])
                for o in stored["objectives"]
            ),
            constraints=tuple(stored["constraints"]),
            variables=tuple(stored["variables"]),
            candidates=stored["candidates"],
            tolerance=stored["tolerance"],
            failures=stored["failures"],
            notes=tuple(stored["notes"]),
            unproven=tuple(stored.get("unproven", ())),
            over_budget=stored.get("over_budget", False),
        )
