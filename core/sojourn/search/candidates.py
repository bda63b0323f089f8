"""Ranks evaluated candidates. Enumeration and Optuna share these rules, so they agree.

Every objective is turned into a cost, of which less is better. A candidate's *violation* is the sum
of the amounts by which it exceeds its constraints, each relative to the limit. Candidates are ranked
by violation and then by each cost in turn. So any feasible one beats any infeasible one, and where
none is feasible the best is the nearest to it. Costs that differ only by rounding or by less than
their numerical errors tie, and a tie goes to the first candidate.

Each value comes with an interval that holds the true one, from which proof.py judges the outcome.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.plugin.declaration import ERROR_SUFFIX
from sojourn.plugin.signature import ESTIMATED
from sojourn.store.failures import infeasible_reasons
from sojourn.store.memory import Store
from sojourn.store.schema import DONE, FAILED, PENDING, REASON, STATUS
from sojourn.study.grid.grid import Region
from sojourn.study.grid.interval import Floats, Interval, enclose
from sojourn.study.optimization.problem import Constraint
from sojourn.study.optimization.space import Choices, SearchSpace

# A candidate's status where the model says that the design cannot work. It is never stored.
INFEASIBLE = 3

# Values this close, relatively, differ by rounding alone.
_COST_TIE = 1e-12
_VIOLATION_TIE = 1e-9
# An estimate is taken to be within this many standard errors.
_STANDARD_ERRORS = 2
_MAX_STARTS = 6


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
        self.excesses = [self._broadcast(self._excess(c)) for c in space.problem.constraints]
        self.has_value = reduce(np.logical_and, (~np.isnan(cost) for cost in self.costs), status == DONE)
        total = sum(np.maximum(excess, 0) for excess in self.excesses)
        self.violation = np.where(self.has_value, np.minimum(total, np.finfo(float).max), np.inf)

    @property
    def feasible(self) -> NDArray[np.bool_]:
        return self.violation == 0

    @cached_property
    def estimated(self) -> NDArray[np.bool_]:
        return self._broadcast(self.outputs.get(ESTIMATED.name, 0) > 0) & (self.status != PENDING)

    @cached_property
    def intervals(self) -> dict[str, Interval]:
        """What is known of each output that the objectives and constraints use."""
        declared, intervals = self.space.grid.signature.outputs, {}
        for name in declared.keys() & self.space.problem.names:
            error = self.outputs.get(name + ERROR_SUFFIX) if declared[name].error else None
            if error is not None:
                error = np.where(self.estimated, _STANDARD_ERRORS * error, error)
            intervals[name] = Interval.of_output(declared[name], self.outputs[name], error, self.values)
        return intervals

    @cached_property
    def cost_intervals(self) -> list[Interval]:
        objectives = self.space.problem.objectives
        intervals = [enclose(objective.expression, self.values, self.intervals) for objective in objectives]
        return [-i if o.maximize else i for o, i in zip(objectives, intervals, strict=True)]

    @cached_property
    def cost_errors(self) -> list[Floats]:
        """The numerical error that makes costs tie.

        An estimate has none, or a noisy search would always take the first candidate. Nor has a design of
        real variables, which would slide off its optimum.
        """
        ignored = self.estimated | (self.space.candidate_count is None)
        radii = (interval.radius for interval in self.cost_intervals)
        return [np.where(ignored | ~np.isfinite(radius), 0, radius) for radius in radii]

    @cached_property
    def undecided_constraints(self) -> list[NDArray[np.bool_]]:
        """For each constraint, where its errors leave in doubt whether it holds."""
        return [
            constraint.undecided(*constraint.intervals(self.values, self.intervals), holds=excess <= 0)
            & np.isfinite(excess)
            & self.has_value
            for constraint, excess in zip(self.space.problem.constraints, self.excesses, strict=True)
        ]

    @cached_property
    def undecided(self) -> NDArray[np.bool_]:
        """Where some constraint is in doubt."""
        return reduce(np.logical_or, self.undecided_constraints, np.zeros_like(self.has_value))

    @cached_property
    def maybe_feasible(self) -> NDArray[np.bool_]:
        """Where no constraint is violated by more than its error."""
        pairs = zip(self.excesses, self.undecided_constraints, strict=True)
        return reduce(np.logical_and, ((excess <= 0) | doubt for excess, doubt in pairs), self.has_value)

    def objective_inputs(self, objective: int) -> list[NDArray[Any]]:
        """The values of the chosen inputs that one objective depends on."""
        grid, names = self.space.endpoint_grid, set()
        for name in self.space.problem.objectives[objective].expression.names:
            names |= set(grid.signature.depends(name)) if name in grid.signature.outputs else {name}
        return [self.values[name] for name in grid.sources(names) - self.space.outer_grid.columns.keys()]

    @cached_property
    def best(self) -> NDArray[np.intp]:
        """At each point, the index of the feasible candidate of least cost, or of the nearest to feasible."""
        tied = _tied_for_least(self.violation, np.ones_like(self.has_value), _VIOLATION_TIE)
        for cost, error in zip(self.costs, self.cost_errors, strict=True):
            tied = _tied_for_least(np.where(self.has_value, cost, np.inf), tied, _COST_TIE, error)
        return tied.argmax(axis=1)

    def best_of_each_category(self) -> NDArray[np.intp]:
        """In the shape (points, starts): the best candidate of each of the best few categorical choices."""
        categorical = [self.choices[v.name] for v in self.space.problem.variables if not v.ordered]
        status, starts = self.status, [self.best]
        while categorical and len(starts) < _MAX_STARTS:
            same = (choices == self._take(choices, starts[-1])[:, np.newaxis] for choices in categorical)
            status = np.where(reduce(np.logical_and, same), PENDING, status)
            rest = Candidates(self.space, self.points, self.choices, self.outputs, status)
            if not rest.has_value.any():
                break
            starts.append(np.where(rest.at_best(rest.has_value), rest.best, starts[-1]))
        return np.column_stack(starts)

    def at_best(self, values: Any) -> NDArray[Any]:
        """One value for each point: that of its best candidate."""
        return self._take(values, self.best)

    def near_optimal(self) -> NDArray[np.bool_]:
        """The feasible candidates within the problem's tolerance of the best."""
        least = self.at_best(self.costs[0])[:, np.newaxis]
        tolerance = self.space.problem.tolerance + _COST_TIE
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
        cheaper = self.has_value & ~self.feasible & (plus_tolerance(self.costs[0], _COST_TIE) < least)
        nearest = np.where(cheaper, self.violation, np.inf).argmin(axis=1)
        return self.violated_constraints(nearest) * (cheaper.any(axis=1) & self.at_best(self.feasible))

    def pareto_front(self, position: int) -> NDArray[np.intp]:
        """The feasible, non-dominated candidates of `points[position]`, ascending in the first cost."""
        index = np.flatnonzero(self.feasible[position])
        pairs = zip(self.costs, self.cost_errors, strict=True)
        costs = np.array([_ranks(cost[position, index], error[position, index]) for cost, error in pairs])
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

    def _excess(self, constraint: Constraint) -> Floats:
        """A value that differs from its limit by rounding alone equals it, in whatever unit of time."""
        outputs = [self.outputs[name] for name in constraint.names if name in self.outputs]
        if not outputs or self.space.candidate_count is None:
            return constraint.excess(self.values)
        left, right = constraint.intervals(self.values, self.intervals)
        rounding = _COST_TIE * reduce(np.fmax, map(np.abs, (*outputs, left.low, right.low)))
        slack = np.fmin(left.radius + right.radius, rounding)
        return constraint.excess(self.values, np.where(np.isfinite(slack) & np.isfinite(rounding), slack, 0))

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


def _tied_for_least(
    values: Floats, among: NDArray[np.bool_], tie: float, errors: Floats | None = None
) -> NDArray[np.bool_]:
    """The smaller of two errors counts, so that a poorly known value does not displace a well known one."""
    competing = np.where(among, values, np.inf)
    at_least = competing.argmin(axis=1, keepdims=True)
    least = np.take_along_axis(competing, at_least, axis=1)
    with np.errstate(over="ignore"):
        tied = values <= plus_tolerance(least, tie)
        if errors is not None:
            tied |= (values <= least + np.take_along_axis(errors, at_least, axis=1)) & (
                values - errors <= least
            )
    return among & tied


def _ranks(costs: Floats, errors: Floats) -> NDArray[np.intp]:
    """The rank of each cost, where those that tie share one."""
    order = np.argsort(costs, kind="stable")
    costs, errors = costs[order], errors[order]
    with np.errstate(over="ignore"):
        within_error = costs[:-1] + np.minimum(errors[:-1], errors[1:])
        greater = costs[1:] > np.maximum(plus_tolerance(costs[:-1], _COST_TIE), within_error)
    ranks = np.zeros(len(costs), np.intp)
    ranks[order[1:]] = np.cumsum(greater)
    return ranks
