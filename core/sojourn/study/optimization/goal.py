"""What a search is for: objectives, constraints and variables."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.study.grid.expression import Expression
from sojourn.study.optimization.variable import DecisionVariable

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
    variables: tuple[DecisionVariable, ...]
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
