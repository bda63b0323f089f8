"""Chooses between enumeration and Optuna, and runs the one chosen.

Only enumeration proves an optimum, so `auto` takes it whenever it is affordable: if the model has
bounds to rule candidates out, or if a timed sample shows that evaluating them all is quick.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sojourn.plugin.signature import ESTIMATED
from sojourn.search.enumeration import cost_lower_bounds, enumerate_space
from sojourn.search.optima import Optima
from sojourn.search.trials import TrialEvaluator
from sojourn.store.folder import CANDIDATES, JOURNAL, Folder
from sojourn.store.memory import Store
from sojourn.study.optimization.space import MAX_CANDIDATES, SearchSpace
from sojourn.study.reading.outputs import max_points
from sojourn.sweep.sweeper import Sweeper

_SECONDS_A_PROPOSAL = 0.01
# A proof is worth this much waiting, even where Optuna would be quicker.
_SECONDS_FOR_A_PROOF = 20.0
# With fewer candidates bounds save little, and the whole curve is worth having.
_MIN_TO_BOUND = 1000
_TIMED_SAMPLE_SIZES = (1, 4, 64, 1024)
_SECONDS_TO_MEASURE = 0.05


def search(
    space: SearchSpace, needed: tuple[str, ...], wanted: tuple[str, ...], folder: Folder, sweeper: Sweeper
) -> tuple[Optima, Store | None]:
    """The optima, and the store of the candidates if they were enumerated.

    `needed` are the outputs that the objectives and constraints use, and `wanted` those to report at
    the optimum. Some of the latter are computed with each candidate, where that saves solving a point
    again. They are optional outputs: a NaN in one does not fail the candidate.
    """
    method, lower_bounds = space.problem.method, None
    if method == "auto":
        method, lower_bounds = _choose_method(space, needed, folder, sweeper)
    sweeper = replace(sweeper, optional=frozenset(wanted) - set(needed))
    if method == "optuna":
        from sojourn.search.optuna_search import search_with_optuna

        cheap = (name for name in wanted if space.grid.signature.outputs[name].cheap)
        return search_with_optuna(space, _with_estimated_flag(*needed, *cheap), folder, sweeper), None
    grid = space.candidate_grid()
    swept_anyway = space.grid.sizes == grid.sizes
    store = folder.store(CANDIDATES, grid, _with_estimated_flag(*needed, *(wanted if swept_anyway else ())))
    return enumerate_space(space, store, sweeper, lower_bounds), store


def _with_estimated_flag(*outputs: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys([*outputs, ESTIMATED.name]))


def _choose_method(
    space: SearchSpace, needed: tuple[str, ...], folder: Folder, sweeper: Sweeper
) -> tuple[str, NDArray[np.float64] | None]:
    """The method that `auto` stands for, and the lower bounds of the costs if it is to use them."""
    count = space.candidate_count
    if not count or count > MAX_CANDIDATES or count * space.outer_grid.size > max_points(folder.path is None):
        return "optuna", None
    lower_bounds = cost_lower_bounds(space) if count > _MIN_TO_BOUND else None
    if lower_bounds is not None or _worth_enumerating(space, needed, folder, sweeper):
        return "grid", lower_bounds
    return "optuna", None


def _worth_enumerating(space: SearchSpace, needed: tuple[str, ...], folder: Folder, sweeper: Sweeper) -> bool:
    count, trials = space.candidate_count or 0, space.problem.trials
    # A resumed search keeps its method, whatever a new timing would say.
    if folder.has(JOURNAL):
        return False
    if folder.has(f"{CANDIDATES}.zarr") or count <= trials:
        return True
    each = _seconds_a_candidate(space, _with_estimated_flag(*needed), sweeper) / sweeper.runner.slots
    with_optuna = trials * (each + _SECONDS_A_PROPOSAL)
    return count * each <= max(with_optuna, _SECONDS_FOR_A_PROOF / space.outer_grid.size)


def _seconds_a_candidate(space: SearchSpace, outputs: tuple[str, ...], sweeper: Sweeper) -> float:
    """Time ever larger random samples, until one is long enough to measure. The first is a warm-up."""
    evaluator, random = TrialEvaluator(space, outputs, sweeper), np.random.default_rng(0)
    for size in _TIMED_SAMPLE_SIZES:
        points = random.integers(space.outer_grid.size, size=size).tolist()
        columns = [random.integers(v.count or 1, size=size).tolist() for v in space.problem.variables]
        choices = zip(*columns, strict=True)
        evaluator.seconds = 0
        evaluator.evaluate(list(zip(points, choices, strict=True)), lambda position, trial: None)
        if size > 1 and evaluator.seconds > _SECONDS_TO_MEASURE:
            break
    return evaluator.seconds / size
