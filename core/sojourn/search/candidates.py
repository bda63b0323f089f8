"""Judges evaluated candidates. Enumeration and Optuna share these rules, so they agree."""

from collections.abc import Mapping
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.store.schema import DONE
from sojourn.study.optimization.space import Choices, SearchSpace

# Objectives this close, relatively, differ by rounding alone.
_TIE = 1e-12
_VIOLATION_TIE = 1e-9


class Candidates:
    """Some candidates at some rows. Arrays have the shape (rows, candidates).

    The candidates must ascend in their choices, so that the first of a tie is the smallest.

    Attributes:
        costs: Each objective, turned so that less is better.
        violation: 0 where a candidate is feasible, and infinite where it has no value.
    """

    def __init__(
        self,
        space: SearchSpace,
        rows: NDArray[np.intp],
        choices: Choices,
        outputs: Mapping[str, NDArray[np.float64]],
        status: NDArray[np.uint8],
    ) -> None:
        self.space, self.rows, self.choices, self.status = space, rows, choices, status
        self.outputs = outputs
        self.values = space.sample.numbers(space.columns(rows[:, np.newaxis], choices))
        self.values.update(outputs)
        self.costs = [self._full(cost) for cost in space.goal.costs(self.values)]
        self.excesses = [self._full(constraint.excess(self.values)) for constraint in space.goal.constraints]
        self.valued = reduce(np.logical_and, (~np.isnan(cost) for cost in self.costs), status == DONE)
        total = sum(np.maximum(excess, 0) for excess in self.excesses)
        self.violation = np.where(self.valued, np.minimum(total, np.finfo(float).max), np.inf)

    @property
    def feasible(self) -> NDArray[np.bool_]:
        return self.violation == 0

    @cached_property
    def best(self) -> NDArray[np.intp]:
        """At each row, the feasible candidate of least cost, or else the nearest to feasible."""
        running = _least(self.violation, np.ones_like(self.valued), _VIOLATION_TIE)
        for cost in self.costs:
            running = _least(np.where(self.valued, cost, np.inf), running, _TIE)
        return running.argmax(axis=1)

    def at(self, values: Any, index: NDArray[np.intp] | None = None) -> NDArray[Any]:
        """One value for each row: at its best candidate, or at `index`."""
        return self._full(values)[np.arange(len(self.rows)), self.best if index is None else index]

    def near_best(self) -> NDArray[np.bool_]:
        """The feasible candidates within the goal's tolerance of the best."""
        best = self.at(self.costs[0])[:, np.newaxis]
        return self.feasible & (self.costs[0] <= slackened(best, max(self.space.goal.tolerance, _TIE)))

    def near_range(self, name: str) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The ends of the unbroken run of near-best candidates, as one variable alone moves."""
        others = (c == self.at(c)[:, np.newaxis] for key, c in self.choices.items() if key != name)
        line = reduce(np.logical_and, others, np.ones_like(self.valued))
        position, best = np.arange(line.shape[1]), self.best[:, np.newaxis]
        breaks = line & ~self.near_best() & (position != best)
        below = np.where(breaks & (position < best), position, -1).max(axis=1, keepdims=True)
        above = np.where(breaks & (position > best), position, len(position)).min(axis=1, keepdims=True)
        run = line & (position > below) & (position < above)
        return run.argmax(axis=1), len(position) - 1 - run[:, ::-1].argmax(axis=1)

    def broken_at(self, index: NDArray[np.intp]) -> NDArray[np.int64]:
        """For each row, the constraints that one candidate breaks, as the bits of an integer."""
        flags = (self.at(excess, index) > 0 for excess in self.excesses)
        return bits(flags, len(self.rows)) * self.at(self.valued, index)

    def binding(self) -> NDArray[np.int64]:
        """The constraints that keep out the better candidate that is nearest to feasible."""
        better = self.valued & ~self.feasible & (self.costs[0] < self.at(self.costs[0])[:, np.newaxis])
        nearest = np.where(better, self.violation, np.inf).argmin(axis=1)
        return self.broken_at(nearest) * (better.any(axis=1) & self.at(self.feasible))

    def front(self, row: int) -> NDArray[np.intp]:
        """The feasible candidates of a row that no other beats, ascending in the first cost."""
        index = np.flatnonzero(self.feasible[row])
        costs = np.array([cost[row, index] for cost in self.costs])
        order = np.lexsort(costs[::-1])
        index, costs = index[order], costs[1:, order]
        # In this order, only an earlier candidate can beat a later one.
        if len(costs) == 1:
            earlier = np.minimum.accumulate(np.append(np.inf, costs[0]))[:-1]
            return index[(costs[0] < earlier) | (np.arange(len(index)) == 0)]
        front = []
        while len(index):
            front.append(index[0])
            unbeaten = (costs < costs[:, :1]).any(axis=0)
            index, costs = index[unbeaten], costs[:, unbeaten]
        return np.array(front, dtype=np.intp)

    def _full(self, values: Any) -> NDArray[Any]:
        return np.broadcast_to(values, self.status.shape)


def slackened(cost: NDArray[np.float64], tolerance: float) -> NDArray[np.float64]:
    """The greatest cost that is within a relative tolerance of this one."""
    return cost + tolerance * np.where(np.isfinite(cost), np.abs(cost), 0)


def bits(flags: Any, length: int) -> NDArray[np.int64]:
    return sum((flag.astype(np.int64) << bit for bit, flag in enumerate(flags)), np.zeros(length, np.int64))


def _least(values: NDArray[np.float64], among: NDArray[np.bool_], tie: float) -> NDArray[np.bool_]:
    least = np.where(among, values, np.inf).min(axis=1, keepdims=True)
    with np.errstate(over="ignore"):
        return among & (values <= slackened(least, tie))
