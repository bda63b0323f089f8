"""Search by evaluating every candidate, or every one that a lower bound does not rule out.

The candidates are further axes of the grid, so the sweeper evaluates, stores and resumes them.

With lower bounds on the cost it goes in passes, as in branch and bound. The first evaluates the
candidates with the least bounds, and the best feasible one is the incumbent. Only a candidate whose bound
is within the tolerance of the incumbent's cost can be optimal or near-optimal. Each later pass evaluates
more of those, least bound first, until none is left. So the answer is that of full enumeration.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sojourn.search.candidates import Candidates, candidate_status, plus_tolerance
from sojourn.search.exhaustive.bounds import bounds_a_bare_output
from sojourn.search.exhaustive.budget import Budget, OverBudgetError
from sojourn.search.optima import Optima
from sojourn.store.memory import Store
from sojourn.store.schema import PENDING
from sojourn.study.grid.grid import box
from sojourn.study.grid.interval import Floats
from sojourn.study.grid.tiles import tile_sizes, tiles
from sojourn.study.optimization.space import SearchSpace
from sojourn.sweep.blocks import BlockSizer
from sojourn.sweep.sweeper import Sweeper

Mask = NDArray[np.bool_]

_CANDIDATES_AT_ONCE = 2**21
# The first pass takes this many with the least bounds, and as many again spread evenly for the curve.
_FIRST_PASS = 32
# A model's own bounds are loose, so a better incumbent rules out few more. Those of parameters are tight.
_SECOND_PASS_LOOSE, _SECOND_PASS_TIGHT, _GROWTH = 4096, 256, 8
# A bound is trusted no further than the accuracy of the values that it is compared with.
_BOUND_SLACK = 1e-8


class Enumeration:
    """Sweeps a space's candidates into `store`, except those that `lower_bounds` rules out.

    Attributes
    ----------
    wanted
        In the shape (points, candidates), those that count as evaluated; None for all that are stored.
        So a resumed search sees just what a fresh one would.
    """

    def __init__(self, space: SearchSpace, store: Store, lower_bounds: Floats | None = None) -> None:
        self._space, self._store, self._lower_bounds = space, store, lower_bounds
        self._sizer: BlockSizer | None = None
        self.wanted: Mask | None = None if lower_bounds is None else _first_pass(lower_bounds)

    def run(self, sweeper: Sweeper, budget: Budget | None = None) -> Optima:
        """The optima. Raises `OverBudgetError` if the budget does not suffice."""
        self._sizer = BlockSizer(0, sweeper.runner.slots)
        if self.wanted is None:
            self._sweep(sweeper, "Enumerating", budget)
        else:
            self._branch_and_bound(self.wanted, sweeper, budget)
        optima = Optima(self._space, "grid")
        for found in self.candidates():
            optima.add(found, self._least_bound_left(found.points))
        optima.failures = self._store.failures(in_search=True)
        optima.notes = set(self._store.notes)
        return optima

    def candidates(self) -> Iterator[Candidates]:
        """The candidates of a few grid points at a time, without most of those that were ruled out."""
        store, outer, count = self._store, self._space.outer_grid, self._space.candidate_count or 0
        variables = self._space.problem.variables
        all_choices = np.indices([variable.count or 0 for variable in variables])
        all_points = np.arange(outer.size).reshape(outer.shape({}))
        for tile in tiles(outer.sizes, tile_sizes(outer.sizes, _CANDIDATES_AT_ONCE // count)):
            points = all_points[box(tile, outer.axes)].ravel()
            kept = slice(None) if self.wanted is None else self._with_neighbours(self.wanted[points])
            outputs = {n: store.read_broadcast(n, tile).reshape(-1, count)[:, kept] for n in store.outputs}
            status = candidate_status(store, tile).reshape(-1, count)[:, kept]
            if self.wanted is not None:
                status = np.where(self.wanted[points][:, kept], status, PENDING)
            choices = {v.name: c.ravel()[kept] for v, c in zip(variables, all_choices, strict=True)}
            yield Candidates(self._space, points, choices, outputs, status)

    def _with_neighbours(self, wanted: Mask) -> NDArray[np.intp]:
        """The candidates that some point wants, and their neighbours, at which a near-optimal range ends."""
        counts = [variable.count or 0 for variable in self._space.problem.variables]
        kept = np.asarray(wanted.any(axis=0))
        indices = np.flatnonzero(kept)
        for stride in (math.prod(counts[axis + 1 :]) for axis in range(len(counts))):
            kept[np.concatenate([indices - stride, indices + stride]).clip(0, len(kept) - 1)] = True
        return np.flatnonzero(kept)

    def _least_bound_left(self, points: NDArray[np.intp]) -> Floats | None:
        """At each point, the least that a candidate can cost which was not evaluated."""
        if self.wanted is None or self._lower_bounds is None:
            return None
        return np.asarray(self._lower_bounds[points].min(axis=1, where=~self.wanted[points], initial=np.inf))

    def _branch_and_bound(self, wanted: Mask, sweeper: Sweeper, budget: Budget | None) -> None:
        assert self._lower_bounds is not None
        # The first pass is small, and includes loading the model, so it is not held to the budget.
        self._sweep(sweeper, "Bounding", None)
        size = _SECOND_PASS_LOOSE if bounds_a_bare_output(self._space) else _SECOND_PASS_TIGHT
        is_last = False
        while not is_last:
            is_last = True
            for found in self.candidates():
                bounds = self._lower_bounds[found.points]
                # Negated, so that a bound of NaN rules nothing out.
                left = ~(bounds > self._cutoff(found)) & ~wanted[found.points]
                if np.count_nonzero(left, axis=1).max() > size:
                    is_last = False
                    left &= _least(np.where(left, np.nan_to_num(bounds, nan=-np.inf), np.inf), size)
                wanted[found.points] |= left
            self._sweep(sweeper, "Enumerating", budget)
            size *= _GROWTH

    def _cutoff(self, found: Candidates) -> Floats:
        """At each point, the greatest cost that may be near-optimal or tie with the incumbent."""
        cost = np.where(found.at_best(found.feasible), found.at_best(found.costs[0]), np.inf)
        near_optimal = plus_tolerance(cost, self._space.problem.tolerance + _BOUND_SLACK)
        with np.errstate(invalid="ignore"):
            return np.fmax(near_optimal, cost + 3 * found.at_best(found.cost_errors[0]))[:, np.newaxis]

    def _sweep(self, sweeper: Sweeper, title: str, budget: Budget | None) -> None:
        store = self._store
        wanted = None if self.wanted is None else self.wanted.reshape(store.grid.shape({}))
        if budget is None:
            sweeper.sweep(store, title, wanted, sizer=self._sizer)
            return
        # An empty store is made only once there is known to be time for all of it.
        if not store.empty:
            budget.check_pending(store, wanted)
        with budget.spending() as deadline:
            if not sweeper.sweep(store, title, wanted, deadline, self._sizer):
                raise OverBudgetError


def _first_pass(lower_bounds: Floats) -> Mask:
    wanted = _least(lower_bounds, _FIRST_PASS)
    wanted[:, np.linspace(0, lower_bounds.shape[1] - 1, _FIRST_PASS).astype(np.intp)] = True
    return wanted


def _least(values: Floats, count: int) -> Mask:
    """A mask of the `count` least values in each row."""
    mask = np.zeros(values.shape, dtype=bool)
    np.put_along_axis(mask, np.argpartition(values, count, axis=1)[:, :count], True, axis=1)
    return mask
