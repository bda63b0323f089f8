"""Chooses between enumeration and Optuna, and runs the one chosen.

Only enumeration proves an optimum, so `auto` tries it within a time budget (budget.py). If that does not
suffice, Optuna takes over, with the best candidate so far. With `prove`, enumeration then finishes the work.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sojourn.plugin.nesting import report_estimate
from sojourn.plugin.signature import ESTIMATED
from sojourn.search.exhaustive.bounds import cost_lower_bounds
from sojourn.search.exhaustive.budget import Budget, OverBudgetError
from sojourn.search.exhaustive.enumeration import Enumeration
from sojourn.search.optima import Optima
from sojourn.search.trials import Choice, History, store_trials
from sojourn.store.folder import BEST, CANDIDATES, JOURNAL, TRIALS, Folder
from sojourn.store.memory import Store
from sojourn.study.optimization.space import MAX_CANDIDATES, SearchSpace
from sojourn.study.reading.outputs import max_points
from sojourn.sweep.sweeper import Sweeper

# With fewer candidates bounds save little, and the whole curve is worth having.
_MIN_TO_BOUND = 1000


def search(
    space: SearchSpace, needed: tuple[str, ...], wanted: tuple[str, ...], folder: Folder, sweeper: Sweeper
) -> tuple[Optima, Store | None]:
    """The optima, and the store of the candidates if they were enumerated.

    `needed` are the outputs that the objectives and constraints use, and `wanted` those to report at
    the optimum. Some of the latter are computed with each candidate, where that saves solving a point
    again. They are optional outputs: a NaN in one does not fail the candidate.
    """
    run = _Search(space, needed, wanted, folder, replace(sweeper, optional=frozenset(wanted) - set(needed)))
    optima = {"grid": run.by_enumeration, "optuna": run.by_optuna, "auto": run.by_either}[
        space.problem.method
    ]()
    if optima.diagnostics["estimated"].any():
        report_estimate()
    return optima, run.store


class _Search:
    def __init__(
        self,
        space: SearchSpace,
        needed: tuple[str, ...],
        wanted: tuple[str, ...],
        folder: Folder,
        sweeper: Sweeper,
    ) -> None:
        self._space, self._needed, self._wanted = space, needed, wanted
        self._folder, self._sweeper = folder, sweeper
        self.store: Store | None = None

    def by_enumeration(self) -> Optima:
        return Enumeration(self._space, self._candidates()).run(self._sweeper)

    def by_optuna(self, hints: dict[int, Choice] | None = None) -> Optima:
        from sojourn.search.optuna_search import search_with_optuna

        cheap = self._space.grid.signature.by_products(self._needed, self._wanted)
        outputs = _with_estimated_flag(*self._needed, *cheap)
        histories: list[History] = []
        keep = histories.append if self._space.problem.prove else None
        optima = search_with_optuna(self._space, outputs, self._folder, self._sweeper, hints or {}, keep)
        return self._proven(optima, histories) if self._space.problem.prove else optima

    def by_either(self) -> Optima:
        space, folder, count = self._space, self._folder, self._space.candidate_count
        if not count or count > MAX_CANDIDATES or count * space.outer_grid.size > max_points(not folder.path):
            return self.by_optuna()
        begun = folder.has(f"{CANDIDATES}.zarr")
        # A search that has come to Optuna stays with it, whatever a new timing would say.
        if not folder.has(JOURNAL):
            try:
                return self._within_budget(begun)
            except OverBudgetError:
                pass
        if space.problem.prove:
            return self.by_optuna()
        optima = self.by_optuna(self._best_so_far() if begun or self.store else None)
        optima.over_budget = True
        return optima

    def _within_budget(self, begun: bool) -> Optima:
        space, count = self._space, self._space.candidate_count or 0
        resumed = begun and not self._folder.has(f"{BEST}.zarr")
        budget = Budget(space, _with_estimated_flag(*self._needed), self._sweeper, resumed)
        lower_bounds = cost_lower_bounds(space, budget) if count > _MIN_TO_BOUND else None
        if lower_bounds is None and (not begun or self._candidates().empty):
            budget.check_all_candidates()
        # Optuna would evaluate them all too.
        limit = None if count <= space.problem.trials else budget
        return Enumeration(space, self._candidates(), lower_bounds).run(self._sweeper, limit)

    def _best_so_far(self) -> dict[int, Choice]:
        """At each grid point, the best candidate of an enumeration that was given up."""
        best: dict[int, Choice] = {}
        self._sweeper.corrections.apply(self._candidates())
        for found in Enumeration(self._space, self._candidates()).candidates():
            has_value = found.at_best(found.has_value)
            choices = (choices[found.best][has_value].tolist() for choices in found.choices.values())
            best |= zip(found.points[has_value].tolist(), zip(*choices, strict=True), strict=True)
        return best

    def _proven(self, tried: Optima, histories: Sequence[History]) -> Optima:
        """Evaluate or rule out what Optuna has left. Its trials give the first incumbent."""
        store = self._candidates()
        self._sweeper.corrections.apply(store)
        indices = store_trials(histories, store)
        enumeration = Enumeration(self._space, store, cost_lower_bounds(self._space))
        if enumeration.wanted is not None:
            np.put(enumeration.wanted, indices, True)
        optima = enumeration.run(self._sweeper)
        optima.method, optima.tables[TRIALS] = tried.method, tried.tables[TRIALS]
        optima.notes |= tried.notes
        return optima

    def _candidates(self) -> Store:
        if self.store is None:
            grid = self._space.candidate_grid()
            swept_anyway = self._wanted if self._space.grid.sizes == grid.sizes else ()
            self.store = self._folder.store(
                CANDIDATES, grid, _with_estimated_flag(*self._needed, *swept_anyway)
            )
        return self.store


def _with_estimated_flag(*outputs: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys([*outputs, ESTIMATED.name]))
