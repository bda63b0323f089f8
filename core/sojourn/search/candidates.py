"""Ranks evaluated candidates. Enumeration and Optuna share these rules, so they agree.

Every objective is turned into a cost, of which less is better. A candidate's *violation* is the sum
of the amounts by which it exceeds its constraints, each relative to the limit. Candidates are ranked
by violation and then by each cost in turn. So any feasible one beats any infeasible one, and where
none is feasible the best is the nearest to it. Values that differ only by rounding tie, and a tie
goes to the first candidate.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.store.failures import infeasible_reasons
from sojourn.store.memory import Store
from sojourn.store.schema import DONE, FAILED, REASON, STATUS
from sojourn.study.grid.grid import Region
from sojourn.study.optimization.space import Choices, SearchSpace

# A candidate's status where the model says that the design cannot work. It is never stored.
INFEASIBLE = 3

# Values this close, relatively, differ by rounding alone.
_COST_TIE = 1e-12
_VIOLATION_TIE = 1e-9


class Candidates:
    """Some candidates at some grid points. Arrays have the shape (points, candidates).

    The candidates must ascend in their choices, so that the first of a tie is the smallest.

    Attributes
    ----------
    points
        The flat index of each grid point in `space.outer_grid`.
    values
        The inputs and outputs by name, as expressions take them.
    costs
        Each objective, negated if it is to be maximised.
    excesses
        For each constraint, how far it is violated: 0 or less where it holds.
    has_value
        Whether a candidate was evaluated, and no objective is NaN there.
    violation
        0 where a candidate is feasible, and infinite where it has no value.
    """

    def __init__(
        self,
        space: SearchSpace,
        points: NDArray[np.intp],
        choices: Choices,
        outputs: Mapping[str, NDArray[np.float64]],
        status: NDArray[np.uint8],
    ) -> None:
        self.space, self.points, self.choices, self.status = space, points, choices, status
        self.outputs = outputs
        self.values = space.endpoint_grid.numbers(space.columns(points[:, np.newaxis], choices))
        self.values.update(outputs)
        self.costs = [self._broadcast(cost) for cost in space.problem.costs(self.values)]
        self.excesses = [self._broadcast(c.excess(self.values)) for c in space.problem.constraints]
        self.has_value = reduce(np.logical_and, (~np.isnan(cost) for cost in self.costs), status == DONE)
        total = sum(np.maximum(excess, 0) for excess in self.excesses)
        self.violation = np.where(self.has_value, np.minimum(total, np.finfo(float).max), np.inf)

    @property
    def feasible(self) -> NDArray[np.bool_]:
        return self.violation == 0

    @cached_property
    def best(self) -> NDArray[np.intp]:
        """At each point, the index of the feasible candidate of least cost, or of the nearest to feasible."""
        tied = _tied_for_least(self.violation, np.ones_like(self.has_value), _VIOLATION_TIE)
        for cost in self.costs:
            tied = _tied_for_least(np.where(self.has_value, cost, np.inf), tied, _COST_TIE)
        return tied.argmax(axis=1)

    def at_best(self, values: Any) -> NDArray[Any]:
        """One value for each point: that of its best candidate."""
        return self._take(values, self.best)

    def near_optimal(self) -> NDArray[np.bool_]:
        """The feasible candidates within the problem's tolerance of the best."""
        least = self.at_best(self.costs[0])[:, np.newaxis]
        tolerance = max(self.space.problem.tolerance, _COST_TIE)
        return self.feasible & (self.costs[0] <= plus_tolerance(least, tolerance))

    def near_optimal_range(self, name: str) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The first and last of the consecutive near-optimal candidates, as one variable alone varies."""
        on_line = np.ones_like(self.has_value)
        for other, choices in self.choices.items():
            if other != name:
                on_line &= choices == self.at_best(choices)[:, np.newaxis]
        count = on_line.shape[1]
        index, best = np.arange(count), self.best[:, np.newaxis]
        outside = on_line & ~self.near_optimal() & (index != best)
        below = np.where(outside & (index < best), index, -1).max(axis=1, keepdims=True)
        above = np.where(outside & (index > best), index, count).min(axis=1, keepdims=True)
        inside = on_line & (index > below) & (index < above)
        return inside.argmax(axis=1), count - 1 - inside[:, ::-1].argmax(axis=1)

    def violated_constraints(self, index: NDArray[np.intp]) -> NDArray[np.int64]:
        """For each point, a bitmask of the constraints that the candidate at `index` violates."""
        violated = (self._take(excess, index) > 0 for excess in self.excesses)
        return bitmask(violated, len(self.points)) * self._take(self.has_value, index)

    def binding_constraints(self) -> NDArray[np.int64]:
        """A bitmask of what is violated by the least infeasible candidate that costs less than the best."""
        least = self.at_best(self.costs[0])[:, np.newaxis]
        cheaper = self.has_value & ~self.feasible & (self.costs[0] < least)
        nearest = np.where(cheaper, self.violation, np.inf).argmin(axis=1)
        return self.violated_constraints(nearest) * (cheaper.any(axis=1) & self.at_best(self.feasible))

    def pareto_front(self, position: int) -> NDArray[np.intp]:
        """The feasible, non-dominated candidates of `points[position]`, ascending in the first cost."""
        index = np.flatnonzero(self.feasible[position])
        costs = np.array([cost[position, index] for cost in self.costs])
        order = np.lexsort(costs[::-1])
        # In this order only an earlier candidate can dominate a later one, so the first cost is done with.
        index, costs = index[order], costs[1:, order]
        if len(costs) == 1:
            least_earlier = np.minimum.accumulate(np.append(np.inf, costs[0]))[:-1]
            return index[(costs[0] < least_earlier) | (np.arange(len(index)) == 0)]
        front = []
        while len(index):
            front.append(index[0])
            not_dominated = (costs < costs[:, :1]).any(axis=0)
            index, costs = index[not_dominated], costs[:, not_dominated]
        return np.array(front, dtype=np.intp)

    def _take(self, values: Any, index: NDArray[np.intp]) -> NDArray[Any]:
        return self._broadcast(values)[np.arange(len(self.points)), index]

    def _broadcast(self, values: Any) -> NDArray[Any]:
        return np.broadcast_to(values, self.status.shape)


def candidate_status(store: Store, region: Region) -> NDArray[np.uint8]:
    """The stored status, with `INFEASIBLE` for the designs that cannot work."""
    status = store.read_broadcast(STATUS, region)
    if codes := list(infeasible_reasons(store.reason_texts)):
        cannot_work = (status == FAILED) & np.isin(store.read(REASON, region), codes)
        return np.where(cannot_work, np.uint8(INFEASIBLE), status)
    return status


def plus_tolerance(cost: NDArray[np.float64], tolerance: float) -> NDArray[np.float64]:
    """The greatest cost that is within a relative tolerance of this one."""
    return cost + tolerance * np.where(np.isfinite(cost), np.abs(cost), 0)


def bitmask(flags: Iterable[NDArray[np.bool_]], length: int) -> NDArray[np.int64]:
    """Integers whose bit n is set where the nth array of flags is true."""
    mask = np.zeros(length, np.int64)
    for bit, flag in enumerate(flags):
        mask |= flag.astype(np.int64) << bit
    return mask


def _tied_for_least(values: NDArray[np.float64], among: NDArray[np.bool_], tie: float) -> NDArray[np.bool_]:
    least = np.where(among, values, np.inf).min(axis=1, keepdims=True)
    with np.errstate(over="ignore"):
        return among & (values <= plus_tolerance(least, tie))
