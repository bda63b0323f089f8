"""The optimisation problem: objectives, constraints and decision variables."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.study.grid.expression import Expression
from sojourn.study.grid.interval import Interval, enclose
from sojourn.study.optimization.variable import DecisionVariable

# Rounding must not decide a constraint: 0.1 * 3 <= 0.3 holds.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Objective:
    expression: Expression
    maximize: bool

    @property
    def sign(self) -> int:
        """The factor that makes it an objective to minimise."""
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

    @cached_property
    def _sides(self) -> tuple[Expression, Expression]:
        """`a - b <= 0` is read as `a <= b`, since a limit of 0 gives rounding and violation no scale."""
        match self.left.tree, self.right.tree:
            case ast.BinOp(left=a, op=ast.Sub(), right=b), ast.Constant(value=0):
                return Expression.of(a, self.names), Expression.of(b, self.names)
            case ast.Constant(value=0), ast.BinOp(left=a, op=ast.Sub(), right=b):
                return Expression.of(b, self.names), Expression.of(a, self.names)
        return self.left, self.right

    def intervals(
        self, values: Mapping[str, Any], known: Mapping[str, Interval]
    ) -> tuple[Interval, Interval]:
        """What is known of its two sides. One of parameters alone is exact."""
        left, right = (
            enclose(side, values, known) if side.names & known.keys() else Interval.exactly(side(values))
            for side in self._sides
        )
        return left, right

    def undecided(self, left: Interval, right: Interval, holds: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Where the errors of its sides leave the verdict `holds` in doubt."""
        if self.symbol in (">", ">="):
            left, right = right, left
        if self.symbol == "==":
            certain = ~holds & ((left.high < right.low) | (left.low > right.high))
        elif self.symbol in ("<", ">"):
            certain = np.where(holds, left.high < right.low, left.low >= right.high)
        else:
            certain = np.where(holds, left.high <= right.low, left.low > right.high)
        return ~certain & ~(left.exact & right.exact)

    def excess(self, values: Mapping[str, Any], slack: Any = 0.0) -> NDArray[np.float64]:
        """Its violation, relative to its limit: 0 or less where it holds, and infinite where it is NaN.

        Sides that differ by no more than `slack` count as equal.
        """
        left, right = (side(values) for side in self._sides)
        limit = np.abs(right if self._sides[0].names else left)
        with np.errstate(all="ignore"):
            scale = np.where((limit > 0) & np.isfinite(limit), limit, 1)
            # Equal infinities differ by 0, not by NaN.
            is_plain = all(side.name or not side.names for side in (self.left, self.right))
            equal = left == right if is_plain else self.left.equals(self.right, values)
            violation = np.where(equal, 0, left - right) / scale
        if self.symbol == "==":
            violation = np.abs(violation)
        elif self.symbol in (">", ">="):
            violation = -violation
        tolerance = np.fmax(_ROUNDING * (limit > 0), slack / scale)
        if self.symbol in ("<", ">"):
            # Equality violates a strict inequality, even with a limit of 0.
            violation = violation + tolerance + np.finfo(float).tiny
        else:
            violation = violation - tolerance
        return np.where(np.isnan(violation), np.inf, violation)


@dataclass(frozen=True)
class Problem:
    """A study's `optimize` section: what to optimise, over what, and with which settings of the search."""

    objectives: tuple[Objective, ...]
    constraints: tuple[Constraint, ...]
    variables: tuple[DecisionVariable, ...]
    method: str
    trials: int
    batch: int
    seed: int
    tolerance: float
    prove: bool = False

    @property
    def names(self) -> list[str]:
        """The inputs and outputs that the objectives and constraints use."""
        parts = [*(o.expression.names for o in self.objectives), *(c.names for c in self.constraints)]
        return list(dict.fromkeys(name for part in parts for name in sorted(part)))

    def costs(self, values: Mapping[str, Any]) -> list[NDArray[np.float64]]:
        """The value of each objective, negated where it is maximised."""
        return [objective.sign * objective.expression(values) for objective in self.objectives]
