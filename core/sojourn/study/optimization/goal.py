"""What a search is for: objectives, constraints and variables."""

import ast
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sojourn.errors import InputError
from sojourn.study.expression import Expression
from sojourn.study.grid import Grid
from sojourn.study.inputs import InputReader, number_names, refuse_both_forms
from sojourn.study.place import Place
from sojourn.study.variable import Variable, read_variable

if TYPE_CHECKING:
    from sojourn.study.schema import OptimizeSection

MOST_CONSTRAINTS = 60
_SYMBOLS: dict[type, str] = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "=="}
# Rounding must not decide a constraint: 0.1 * 3 <= 0.3 holds.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Objective:
    expression: Expression
    maximize: bool

    @property
    def sign(self) -> int:
        """Times this, less is better."""
        return -1 if self.maximize else 1


@dataclass(frozen=True)
class Constraint:
    left: Expression
    symbol: str
    right: Expression

    def __str__(self) -> str:
        return f"{self.left} {self.symbol} {self.right}"

    @property
    def names(self) -> frozenset[str]:
        return self.left.names | self.right.names

    def excess(self, values: Mapping[str, Any]) -> NDArray[np.float64]:
        """By how much it is broken, relative to its limit: 0 or less where it holds."""
        left, right = self.left(values), self.right(values)
        limit = np.abs(right if self.left.names else left)
        with np.errstate(all="ignore"):
            scale = np.where((limit > 0) & np.isfinite(limit), limit, 1)
            over = np.where(left == right, 0, left - right) / scale
        over = np.abs(over) if self.symbol == "==" else -over if ">" in self.symbol else over
        rounding = _ROUNDING * (limit > 0)
        over = over - rounding if "=" in self.symbol else over + rounding + np.finfo(float).tiny
        return np.where(np.isnan(over), np.inf, over)


@dataclass(frozen=True)
class Goal:
    objectives: tuple[Objective, ...]
    constraints: tuple[Constraint, ...]
    variables: tuple[Variable, ...]
    method: str
    trials: int
    batch: int
    seed: int
    tolerance: float

    @property
    def names(self) -> list[str]:
        """The inputs and outputs that the objectives and constraints use."""
        parts = [*(o.expression.names for o in self.objectives), *(c.names for c in self.constraints)]
        return list(dict.fromkeys(name for part in parts for name in sorted(part)))

    def costs(self, values: Mapping[str, Any]) -> list[NDArray[np.float64]]:
        """Each objective, turned so that less is better."""
        return [objective.sign * objective.expression(values) for objective in self.objectives]


def read_goal(section: "OptimizeSection", grid: Grid, reader: InputReader, place: Place) -> Goal:
    known = [*grid.signature.outputs, *number_names(grid.signature)]
    objectives = []
    for key in ("minimize", "maximize"):
        for text, at in _items(getattr(section, key), place / key):
            with at.blame():
                objectives.append(Objective(Expression.parse(text, known), key == "maximize"))
    if not objectives:
        raise place.error("say what to minimize or to maximize")
    written = _items(section.subject_to, place / "subject_to")
    constraints = [constraint for text, at in written for constraint in _constraints(text, known, at)]
    if len(constraints) > MOST_CONSTRAINTS:
        raise (place / "subject_to").error(f"a search may have {MOST_CONSTRAINTS} constraints")
    variables = _variables(section.over, grid, reader, place / "over")
    return Goal(
        tuple(objectives),
        tuple(constraints),
        variables,
        **section.model_dump(include={"method", "trials", "batch", "seed", "tolerance"}),
    )


def _items(raw: Any, place: Place) -> list[tuple[Any, Place]]:
    if isinstance(raw, list | tuple):
        return [(item, place / index) for index, item in enumerate(raw)]
    return [] if raw is None else [(raw, place)]


def _constraints(text: Any, known: Collection[str], place: Place) -> list[Constraint]:
    """One for each comparison, so that `1 <= x <= 9` gives two."""
    with place.blame():
        tree = Expression.parse(text, known).tree
    if not isinstance(tree, ast.Compare) or any(type(op) not in _SYMBOLS for op in tree.ops):
        raise place.error("a constraint compares with <, <=, ==, >= or >, as in 'x >= 0.97'")
    sides = [Expression.of(side, known) for side in (tree.left, *tree.comparators)]
    return [
        Constraint(a, _SYMBOLS[type(op)], b) for a, op, b in zip(sides, tree.ops, sides[1:], strict=False)
    ]


def over_entries(over: Any, place: Place) -> dict[str, Any]:
    """`over` as a mapping. A bare name has None, which stands for its axis."""
    entries: dict[str, Any] = {}
    for item, at in _items(over, place):
        if not isinstance(item, str | Mapping):
            raise at.error("must name what to search, as in {devices: {from: 1, to: 100}}")
        entries |= {item: None} if isinstance(item, str) else item
    return entries


def _variables(over: Any, grid: Grid, reader: InputReader, place: Place) -> tuple[Variable, ...]:
    if not (entries := over_entries(over, place)):
        raise place.error("name at least one parameter to search")
    variables = []
    for name, raw in entries.items():
        with (place / name).blame():
            variables.append(read_variable(name, raw, grid, reader))
            if taken := {f"{name}_low", f"{name}_high"} & {
                *grid.written_as.values(),
                *grid.signature.outputs,
            }:
                raise InputError(f"its near-optimal range needs the name {min(taken)}, which the model uses")
            if name in grid.signature.inputs:
                refuse_both_forms(grid.signature, name, entries)
    return tuple(variables)
