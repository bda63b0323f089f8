"""Refines designs whose real or thinned ranges were tried at only some values.

Many designs are refined side by side, one a row, so that each step is one batch for the workers.

Real variables are refined by the ellipsoid method. An ellipsoid holds the optimum. A slope at its centre,
of the violated constraints or else of the cost, shows which half cannot, and the next ellipsoid is the
least one around the other half. With one variable that is bisection. Unlike a compass search it follows a
curved constraint, and it minds neither kinks nor steps. It finds the optimum of a quasi-convex problem.
On others it ends at a local one, since no cut may lose the best design so far.

Integers move by steps that double after a success and halve after a failure. Each neighbour is compared
at its own best real values, or with none at its own best value of the longest range.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.search.candidates import Candidates, plus_tolerance
from sojourn.study.grid.interval import Floats
from sojourn.study.optimization.space import Choices
from sojourn.study.optimization.variable import DecisionVariable

Rows = NDArray[np.intp]

# The relative tolerance of a refined value that the docs state. The ellipsoids shrink well past it.
TOLERANCE = 1e-6
_FINAL_SIZE = 1e-9
# A value nearer to 0 than this share of its range is refined as if it were that far from it.
_NEAR_ZERO = 1e-6
# Slopes are taken over this share of the ellipsoid. A cut keeps twice as much, since a kink may lie there.
_PROBE = 0.005
# With several variables, smaller ellipsoids start again from the outcome while that still improves it.
_RESTART_RADIUS, _MAX_RESTARTS, _WORTH_A_RESTART = 1 / 32, 4, 1e-8
_TIE = 1e-14
_FIRST_STEP_SHARE, _MAX_STEPS, _MAX_CYCLES = 64, 400, 10


@dataclass(frozen=True)
class Scores:
    """Designs are ranked by `violation` and then by `cost`. Both are infinite where one has no value.

    `excesses` has a column for each constraint, which is above 0 where that is violated.
    """

    violation: Floats
    cost: Floats
    excesses: Floats

    @classmethod
    def of(cls, found: Candidates) -> "Scores":
        """The scores of one candidate at each point."""
        excesses = np.hstack([np.empty((len(found.points), 0)), *found.excesses])
        cost = np.where(found.has_value, found.costs[0], np.inf)
        return cls(found.violation[:, 0], cost[:, 0], excesses)


Scorer = Callable[[Rows, Choices], Scores]
"""Evaluates one design at each of some grid points."""


@dataclass
class Designs:
    """One design a row, with its grid point and its rank."""

    points: Rows
    choices: dict[str, NDArray[Any]]
    violation: Floats
    cost: Floats

    @classmethod
    def scored(cls, score: Scorer, points: Rows, choices: Choices) -> "Designs":
        scores = score(points, choices)
        copied = {name: np.array(values) for name, values in choices.items()}
        return cls(points, copied, np.array(scores.violation), np.array(scores.cost))

    def take(self, rows: Any) -> "Designs":
        choices = {name: values[rows] for name, values in self.choices.items()}
        return Designs(self.points[rows], choices, self.violation[rows], self.cost[rows])

    def beats(self, other: "Designs", tie: float = _TIE) -> NDArray[np.bool_]:
        with np.errstate(over="ignore"):
            nearer = plus_tolerance(self.violation, tie) < other.violation
            as_near = self.violation <= plus_tolerance(other.violation, tie)
            return nearer | (as_near & (plus_tolerance(self.cost, tie) < other.cost))

    def improve(self, rows: Rows, other: "Designs", on_a_tie: bool = False) -> NDArray[np.bool_]:
        """Put in these rows those of `other` that are better, and return which they are."""
        before = self.take(rows)
        better = ~before.beats(other) if on_a_tie else other.beats(before)
        for name, values in self.choices.items():
            values[rows[better]] = other.choices[name][better]
        self.violation[rows[better]], self.cost[rows[better]] = other.violation[better], other.cost[better]
        return better


def refine(variables: Sequence[DecisionVariable], score: Scorer, points: Rows, starts: Choices) -> Designs:
    """The best design that some start leads to at each point. `starts` has the shape (points, starts)."""
    count = next(iter(starts.values())).shape[1]
    designs = Designs.scored(score, points.repeat(count), {name: c.ravel() for name, c in starts.items()})
    has_value = np.flatnonzero(np.isfinite(designs.violation))
    if len(has_value):
        designs.improve(has_value, _descend(variables, score, designs.take(has_value)), on_a_tie=True)
    firsts = np.arange(len(points)) * count
    best = designs.take(firsts)
    for start in range(1, count):
        best.improve(np.arange(len(points)), designs.take(firsts + start))
    return best


def _descend(variables: Sequence[DecisionVariable], score: Scorer, designs: Designs) -> Designs:
    reals = [v for v in variables if not v.count]
    integers = sorted((v for v in variables if v.ordered and (v.count or 0) > 1), key=lambda v: v.count or 0)
    innermost: Callable[[Designs], Designs]
    if reals:
        innermost = partial(_refine_reals, reals, score)
    else:
        innermost = partial(_line_search, integers.pop(), score, lambda designs: designs)
    designs = innermost(designs)
    rows = np.arange(len(designs.points))
    for _ in range(_MAX_CYCLES if len(integers) > 1 else 1):
        moved = designs.take(rows)
        for variable in integers:
            moved = _line_search(variable, score, innermost, moved)
        improved = moved.beats(designs.take(rows))
        designs.improve(rows, moved, on_a_tie=True)
        if not len(rows := rows[improved]):
            break
    return designs


def _line_search(
    variable: DecisionVariable, score: Scorer, settle: Callable[[Designs], Designs], designs: Designs
) -> Designs:
    """Move one integer until no neighbour is better. `settle` finds a neighbour's own best other values."""
    steps = np.full(len(designs.points), max((variable.count or 0) // _FIRST_STEP_SHARE, 1))
    for _ in range(_MAX_STEPS):
        if not len(active := np.flatnonzero(steps)):
            break
        moved = np.zeros(len(steps), dtype=bool)
        for sign in (-1, 1):
            rows = active[~moved[active]]
            position = designs.choices[variable.name][rows]
            target = (position + sign * steps[rows]).clip(*variable.ends)
            rows, target = rows[target != position], target[target != position]
            if len(rows):
                choices = designs.take(rows).choices | {variable.name: target}
                neighbours = settle(Designs.scored(score, designs.points[rows], choices))
                # A tie goes to the smaller value.
                moved[rows] = designs.improve(rows, neighbours, on_a_tie=sign < 0)
        steps = np.where(moved, np.minimum(2 * steps, variable.count or 1), steps // 2)
    return designs


def _refine_reals(reals: Sequence[DecisionVariable], score: Scorer, designs: Designs) -> Designs:
    # The first ellipsoid holds the whole of the ranges.
    designs = _Ellipsoids(reals, score, designs, np.sqrt(len(reals))).shrink()
    rows = np.arange(len(designs.points))
    for _ in range(_MAX_RESTARTS if len(reals) > 1 else 0):
        again = _Ellipsoids(reals, score, designs.take(rows), _RESTART_RADIUS).shrink()
        improved = again.beats(designs.take(rows), _WORTH_A_RESTART)
        designs.improve(rows, again)
        if not len(rows := rows[improved]):
            break
    return designs


class _Ellipsoids:
    """For each design, the points `centre + axes @ v` with |v| <= 1, where each range runs from 0 to 1."""

    def __init__(
        self, reals: Sequence[DecisionVariable], score: Scorer, designs: Designs, radius: float
    ) -> None:
        self._reals, self._score, self._best = reals, score, designs
        self._radius = radius
        identity = np.tile(np.eye(len(reals)), (len(designs.points), 1, 1))
        self._centre = self._positions(designs)
        self._axes, self._inverse = identity * radius, identity / radius

    def shrink(self) -> Designs:
        rows = np.arange(len(self._best.points))
        while len(rows):
            direction = self._direction_to_cut(rows)
            length = np.linalg.norm(direction, axis=1, keepdims=True)
            # With no slope at the best design, there is nothing to follow.
            sloped = np.isfinite(length[:, 0]) & (length[:, 0] > 0)
            rows = rows[sloped]
            self._cut(rows, direction[sloped] / length[sloped])
            rows = rows[self._radius > self._final_radius(rows)]
        return self._best

    def _direction_to_cut(self, rows: Rows) -> Floats:
        """In each ellipsoid's own coordinates, the direction in which designs get worse."""
        centre, axes = self._centre[rows], self._axes[rows]
        offsets = _PROBE * axes.transpose(0, 2, 1)
        probes = centre[:, np.newaxis] + np.hstack([np.zeros_like(offsets[:, :1]), offsets, -offsets])
        within = probes.clip(0, 1)
        violation, cost, excesses = self._evaluate(rows, within)
        best = self._best.take(rows)

        # Where the violation is a count, the cost decides among designs of the least count.
        level = (violation == violation[:, :1]).all(axis=1) & (violation[:, 0] <= best.violation)
        violated = (excesses[:, :1] > 0) & np.isfinite(excesses[:, :1])
        with np.errstate(invalid="ignore", over="ignore"):
            excess = np.where(violated, excesses, 0).sum(axis=2)
        height = np.where((level | (violation[:, 0] == 0))[:, np.newaxis], cost, excess)
        direction = _slopes(height, np.isfinite(violation) & (probes == within).all(axis=2))

        beyond = centre - within[:, 0]
        outside = beyond.any(axis=1, keepdims=True)
        direction = np.where(outside, np.einsum("rij,ri->rj", axes, beyond), direction)
        from_best = np.einsum("rij,rj->ri", self._inverse[rows], centre - self._positions(best))
        at_centre = Designs(best.points, {}, violation[:, 0], cost[:, 0])
        loses_best = best.beats(at_centre) & ((direction * from_best).sum(axis=1) < 0) & ~outside[:, 0]
        # A probe may be the best, and lie anywhere within the margin that a cut keeps.
        loses_best &= np.linalg.norm(from_best, axis=1) > 2 * _PROBE
        return np.where((loses_best | ~direction.any(axis=1))[:, np.newaxis], from_best, direction)

    def _evaluate(self, rows: Rows, probes: Floats) -> tuple[Floats, Floats, Floats]:
        """The scores of probes, in the shape (rows, probes). The best design is kept up to date."""
        count = probes.shape[1]
        tried = self._best.take(rows.repeat(count))
        for variable, shares in zip(self._reals, probes.reshape(-1, len(self._reals)).T, strict=True):
            tried.choices[variable.name] = _value_at(variable, shares)
        scores = self._score(tried.points, tried.choices)
        tried.violation, tried.cost = scores.violation, scores.cost
        for probe in range(count):
            self._best.improve(rows, tried.take(slice(probe, None, count)))
        shape = (len(rows), count)
        excesses = scores.excesses.reshape(*shape, scores.excesses.shape[1])
        return scores.violation.reshape(shape), scores.cost.reshape(shape), excesses

    def _cut(self, rows: Rows, direction: Floats) -> None:
        """Keep the part where `direction @ v` is at most a small margin, in the least ellipsoid around it."""
        n, margin = len(self._reals), 2 * _PROBE
        along = n * (1 + margin) / (n + 1)
        across = n * np.sqrt((1 - margin**2) / (n * n - 1)) if n > 1 else 1.0
        projection = np.einsum("ri,rj->rij", direction, direction)
        rest = np.eye(n) - projection
        self._centre[rows] -= (
            (1 - n * margin) / (n + 1) * np.einsum("rij,rj->ri", self._axes[rows], direction)
        )
        self._axes[rows] = self._axes[rows] @ (along * projection + across * rest)
        self._inverse[rows] = (projection / along + rest / across) @ self._inverse[rows]
        # That of a ball of the same volume.
        self._radius *= (along * across ** (n - 1)) ** (1 / n)

    def _final_radius(self, rows: Rows) -> Floats:
        """The geometric mean of the shares of their ranges to which the variables are to be known."""
        shares = []
        for variable in self._reals:
            (low, high), values = variable.ends, self._best.choices[variable.name][rows]
            if _is_logarithmic(variable):
                shares.append(np.full(len(rows), 1 / np.log(high / low)))
            else:
                shares.append(np.maximum(np.abs(values) / (high - low), _NEAR_ZERO))
        return np.asarray(_FINAL_SIZE * np.exp(np.log(np.minimum(shares, 1)).mean(axis=0)))

    def _positions(self, designs: Designs) -> Floats:
        return np.column_stack([_share_of(v, designs.choices[v.name]) for v in self._reals])


def _slopes(height: Floats, usable: NDArray[np.bool_]) -> Floats:
    """Differences along each axis, scaled to at most 1, from a centre and the probes ahead and behind.

    A difference is one-sided where a probe is unusable, and all are 0 where the centre is.
    """
    usable = usable & np.isfinite(height)
    usable &= usable[:, :1]
    with np.errstate(invalid="ignore", over="ignore"):
        ahead, behind = np.split(np.where(usable, height - height[:, :1], 0)[:, 1:], 2, axis=1)
        slopes = (ahead - behind) / np.maximum(sum(np.split(usable[:, 1:] * 1, 2, axis=1)), 1)
        return np.nan_to_num(slopes / np.abs(slopes).max(axis=1, keepdims=True))


def _is_logarithmic(variable: DecisionVariable) -> bool:
    return bool(variable.span and variable.span.log)


def _share_of(variable: DecisionVariable, values: Floats) -> Floats:
    low, high = variable.ends
    if _is_logarithmic(variable):
        return np.asarray(np.log(values / low) / np.log(high / low))
    return np.asarray((values - low) / (high - low))


def _value_at(variable: DecisionVariable, shares: Floats) -> Floats:
    low, high = variable.ends
    values = low * (high / low) ** shares if _is_logarithmic(variable) else low + (high - low) * shares
    return np.where(shares == 1, high, np.minimum(values, high))
