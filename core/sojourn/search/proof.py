"""Decides whether an optimum is proven, and says why not. Nothing else sets `proven`.

An optimum is proven if it would be the same whatever the true values are within their intervals:

- no value is an estimate, and no candidate failed;
- every candidate was evaluated, or has a lower bound above the optimum's interval;
- the optimum is feasible whatever the errors;
- every other candidate that may be feasible is worse whatever the errors, or else truly equal and later.

Two costs are truly equal if both are exact, or if the candidates agree in every input that the objective
depends on. Equal numbers alone are not enough: 1 - 1e-20 and 1 - 1e-30 are the same float.

A front is proven if each of its designs is feasible and undominated whatever the errors, and every other
candidate is dominated. That nothing is feasible is proven if each candidate is infeasible whatever the
errors.
"""

import enum
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.search.candidates import Candidates
from sojourn.store.schema import DONE, FAILED, PENDING, input_attrs
from sojourn.study.grid.interval import Floats
from sojourn.study.optimization.space import SearchSpace
from sojourn.text import listing, number, quantity

Mask = NDArray[np.bool_]

# Exact values this close, relatively, are equal: 0.1 + 0.2 and 0.3.
_EQUAL = 4e-15


class Doubt(enum.Enum):
    """What can stand in the way of a proof."""

    ESTIMATES = "some values are estimates"
    FAILURES = "some candidates failed"
    UNDEFINED = "the objective has no value at some candidates"
    UNEVALUATED = "some candidates were neither evaluated nor ruled out"
    TIE = "a tie"
    CONSTRAINT = "a constraint within its error of its limit"
    UNWORKABLE = "the best design cannot work"


@dataclass
class Verdict:
    """Whether each point's optimum is proven, and each doubt in words, from the first point that has it."""

    proven: Mask
    reasons: dict[Doubt, str] = field(default_factory=dict)

    def add(self, doubt: Doubt, where: Mask, explain: Callable[[int], str] | None = None) -> None:
        if where.any():
            self.proven = self.proven & ~where
            self.reasons.setdefault(doubt, explain(int(where.argmax())) if explain else doubt.value)


def judge(found: Candidates, least_left: Floats | None = None) -> Verdict:
    """The verdict at some grid points. `least_left` bounds the cost of the candidates not evaluated there."""
    verdict = Verdict(np.ones(len(found.points), dtype=bool))
    estimated = np.asarray(found.estimated.any(axis=1))
    verdict.add(Doubt.ESTIMATES, estimated)
    verdict.add(Doubt.FAILURES, (found.status == FAILED).any(axis=1))
    verdict.add(Doubt.UNDEFINED, ((found.status == DONE) & ~found.has_value).any(axis=1))
    verdict.add(Doubt.UNEVALUATED, _has_unevaluated(found, least_left))
    if found.space.candidate_count is None:
        return verdict
    # Among estimates every comparison is in doubt, and one reason says so.
    if len(found.costs) == 1:
        _judge_optima(found, ~estimated, verdict)
    else:
        for position in np.flatnonzero(~estimated).tolist():
            _judge_front(found, position, verdict)
    return verdict


def _has_unevaluated(found: Candidates, least_left: Floats | None) -> Mask:
    some_left = np.count_nonzero(found.status != PENDING, axis=1) != found.space.candidate_count
    if least_left is None:
        return np.asarray(some_left)
    ruled_out = found.at_best(found.feasible) & (least_left > found.at_best(found.cost_intervals[0].high))
    return np.asarray(some_left & ~ruled_out)


def _judge_optima(found: Candidates, among: Mask, verdict: Verdict) -> None:
    def at_best(values: Any) -> NDArray[Any]:
        return found.at_best(values)[:, np.newaxis]

    cost, interval = found.costs[0], found.cost_intervals[0]
    index, best = np.arange(cost.shape[1]), found.best[:, np.newaxis]
    rivals = found.maybe_feasible & (index != best) & among[:, np.newaxis]
    rivals &= (interval.low <= at_best(interval.high)) | ~at_best(found.feasible)
    if rivals.any():
        both_exact = interval.exact & at_best(interval.exact)
        equal = both_exact & np.isclose(cost, at_best(cost), rtol=_EQUAL, atol=0)
        same_inputs = (column == at_best(column) for column in found.objective_inputs(0))
        equal |= reduce(np.logical_and, same_inputs, np.True_)
        rivals &= ~(equal & (index > best) & at_best(found.feasible))

    tied = rivals & found.feasible
    verdict.add(Doubt.TIE, tied.any(axis=1), lambda at: _tie(found, at, np.flatnonzero(tied[at])))
    deciding = rivals | (found.maybe_feasible & (index == best) & among[:, np.newaxis])
    undecided = deciding & found.undecided
    verdict.add(
        Doubt.CONSTRAINT,
        undecided.any(axis=1),
        lambda at: _undecided_constraint(found, at, np.flatnonzero(undecided[at])),
    )


def _judge_front(found: Candidates, position: int, verdict: Verdict) -> None:
    here = np.arange(len(found.points)) == position
    possible = np.flatnonzero(found.maybe_feasible[position])
    on_front = np.isin(possible, found.pareto_front(position))
    ends = [_separated(found, position, possible, objective) for objective in range(len(found.costs))]
    low, high = np.array([low for low, _ in ends]), np.array([high for _, high in ends])

    in_doubt = np.zeros(len(possible), dtype=bool)
    in_doubt[~on_front] = ~_dominated(low[:, ~on_front], high[:, on_front])
    in_doubt[on_front] = _may_be_dominated(low[:, on_front], high[:, on_front])
    tied = possible[in_doubt & found.feasible[position, possible]]
    if len(tied):
        design = _design(found, position, tied[0])
        text = f"whether {design} is on the front depends on less than the error of the objectives"
        verdict.add(Doubt.TIE, here, lambda at: _at_point(found, at) + text)
    undecided = possible[(in_doubt | on_front) & found.undecided[position, possible]]
    if len(undecided):
        verdict.add(Doubt.CONSTRAINT, here, lambda at: _undecided_constraint(found, at, undecided))


def _separated(found: Candidates, position: int, index: NDArray[np.intp], objective: int) -> tuple[Any, Any]:
    """The ends of one cost's intervals, shrunk to a point where truly equal costs overlap no others.

    The order of such costs is certain, so that comparing the ends then tells equal from unknown.
    """
    interval = found.cost_intervals[objective]
    order = np.argsort(found.costs[objective][position, index], kind="stable")
    cost, low, high, *inputs = (
        np.broadcast_to(values, found.status.shape)[position, index[order]]
        for values in (
            found.costs[objective],
            interval.low,
            interval.high,
            *found.objective_inputs(objective),
        )
    )
    if not len(cost):
        return low, high
    exact = low == high
    equal = exact[1:] & exact[:-1] & np.isclose(cost[1:], cost[:-1], rtol=_EQUAL, atol=0)
    equal |= reduce(np.logical_and, (column[1:] == column[:-1] for column in inputs), np.True_)
    starts = np.flatnonzero(np.append(True, ~equal))
    group = np.cumsum(np.append(0, ~equal))
    # Whether everything before each boundary between groups lies below everything after it.
    gap = np.maximum.accumulate(high)[starts[1:] - 1] < np.minimum.accumulate(low[::-1])[::-1][starts[1:]]
    apart = (np.append(True, gap) & np.append(gap, True))[group]
    unsorted = np.argsort(order)
    return tuple(np.where(apart, cost[starts][group], end)[unsorted] for end in (low, high))


def _dominated(costs: Floats, by: Floats) -> Mask:
    """For each column of `costs`, whether some column of `by` is nowhere greater."""
    if len(costs) == 2 and by.size:
        first, second = by[:, np.argsort(by[0])]
        no_greater = np.searchsorted(first, costs[0], side="right")
        return (no_greater > 0) & (np.minimum.accumulate(second)[no_greater - 1] <= costs[1])
    left = np.arange(costs.shape[1])
    for design in by.T:
        left = left[(design[:, np.newaxis] > costs[:, left]).any(axis=0)]
    return ~np.isin(np.arange(costs.shape[1]), left)


def _may_be_dominated(low: Floats, high: Floats) -> Mask:
    """For each design of a front, whether another of them may be nowhere worse."""
    count = low.shape[1]
    doubted = np.zeros(count, dtype=bool)
    # Any two indices differ in some bit, so these splits set each design against every other.
    for bit in range(count.bit_length()):
        half = (np.arange(count) >> bit & 1).astype(bool)
        for side in (half, ~half):
            doubted[side] |= _dominated(high[:, side], low[:, ~side])
    return doubted


def _tie(found: Candidates, position: int, rivals: NDArray[np.intp]) -> str:
    best = found.best[position]
    closest = rivals[found.costs[0][position, rivals].argmin()]
    others = len(rivals) - 1
    more = f" and {others:,} other candidate{'s' * (others > 1)}" if others else ""
    error = np.broadcast_to(found.cost_intervals[0].radius, found.status.shape)[
        position, [best, closest]
    ].max()
    size = f" ({number(error, 2)})" if 1e-290 < error < np.inf else ""
    return (
        f"{_at_point(found, position)}{_design(found, position, best)} ties with "
        f"{_design(found, position, closest)}{more}, within the error of "
        f"{found.space.problem.objectives[0].expression}{size}"
    )


def _undecided_constraint(found: Candidates, position: int, candidates: NDArray[np.intp]) -> str:
    best = found.best[position]
    candidate = best if best in candidates else candidates[found.costs[0][position, candidates].argmin()]
    pairs = zip(found.space.problem.constraints, found.undecided_constraints, strict=True)
    constraint = next(constraint for constraint, undecided in pairs if undecided[position, candidate])
    return (
        f"{_at_point(found, position)}whether {constraint} holds at {_design(found, position, candidate)} "
        "depends on less than the error of its values"
    )


def _design(found: Candidates, position: int, candidate: int) -> str:
    variables = found.space.problem.variables
    return in_words(found.space, {v.name: v.labels(found.choices[v.name][candidate]) for v in variables})


def _at_point(found: Candidates, position: int) -> str:
    axes = found.space.outer_grid.axes
    index = found.space.unravel(found.points[position : position + 1])
    labels = {dim: axes[dim][index[dim][0]] for dim in axes}
    return f"at {in_words(found.space, labels)}, " if labels else ""


def in_words(space: SearchSpace, labels: dict[str, Any]) -> str:
    """Values of inputs, such as `devices = 13 and mttr = 24 h`."""
    words = []
    for name, label in labels.items():
        value = np.asarray(label).item()
        units = None if isinstance(value, int) else input_attrs(space.grid, name).get("units")
        words.append(f"{name} = {quantity(value, units)}")
    return listing(words)
