"""Chooses between enumeration and Optuna, and runs the one chosen."""

from dataclasses import replace

import numpy as np

from sojourn.plugin.signature import ESTIMATED
from sojourn.search.enumeration import cost_floors, enumerate_space
from sojourn.search.optima import Findings
from sojourn.search.trials import Evaluator
from sojourn.store.folder import CANDIDATES, JOURNAL, Folder
from sojourn.store.memory import Store
from sojourn.study.optimization.space import MAX_CANDIDATES, SearchSpace
from sojourn.study.reading.outputs import max_points
from sojourn.sweep.sweeper import Sweeper

_SECONDS_A_PROPOSAL = 0.01
# A proof is worth this much waiting, even where a search would be quicker.
_SECONDS_FOR_A_PROOF = 20.0
# With fewer candidates bounds save little, and the whole curve is worth having.
_FEWEST_TO_BOUND = 1000
_PROBE_SIZES = (1, 4, 64, 1024)
_LONG_PROBE_SECONDS = 0.05


def search(
    space: SearchSpace, needed: tuple[str, ...], wanted: tuple[str, ...], folder: Folder, sweeper: Sweeper
) -> tuple[Findings, Store | None]:
    """The optima, and the swept candidates if there are any.

    The goal uses the outputs `needed`. Of those `wanted` at the optimum, some come along where that
    saves solving a point again.
    """
    method, floors = space.goal.method, None
    if method == "auto":
        count = space.count or MAX_CANDIDATES + 1
        if count > MAX_CANDIDATES or count * space.outer.size > max_points(folder.path is None):
            method = "optuna"
        else:
            floors = cost_floors(space) if count > _FEWEST_TO_BOUND else None
            method = (
                "grid"
                if floors is not None or _worth_enumerating(space, needed, folder, sweeper)
                else "optuna"
            )
    sweeper = replace(sweeper, optional=frozenset(wanted) - set(needed))
    if method == "optuna":
        from sojourn.search.optuna_search import search_with_optuna

        cheap = (name for name in wanted if space.grid.signature.outputs[name].cheap)
        return search_with_optuna(space, _with_flag(*needed, *cheap), folder, sweeper), None
    grid = space.enumerated()
    swept_anyway = space.grid.sizes == grid.sizes
    store = folder.store(CANDIDATES, grid, _with_flag(*needed, *(wanted if swept_anyway else ())))
    return enumerate_space(space, store, sweeper, floors), store


def _with_flag(*outputs: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys([*outputs, ESTIMATED.name]))


def _worth_enumerating(space: SearchSpace, needed: tuple[str, ...], folder: Folder, sweeper: Sweeper) -> bool:
    count, trials = space.count or 0, space.goal.trials
    # A resumed search goes on as it began, whatever the clock says now.
    if folder.has(JOURNAL) or folder.has(f"{CANDIDATES}.zarr") or count <= trials:
        return not folder.has(JOURNAL)
    each = _seconds_a_point(space, _with_flag(*needed), sweeper) / sweeper.runner.slots
    searching = trials * (each + _SECONDS_A_PROPOSAL)
    return count * each <= max(searching, _SECONDS_FOR_A_PROOF / space.outer.size)


def _seconds_a_point(space: SearchSpace, outputs: tuple[str, ...], sweeper: Sweeper) -> float:
    """Time ever more candidates, until the clock can tell. The first only warms the model up."""
    evaluator, random = Evaluator(space, outputs, sweeper), np.random.default_rng(0)
    for size in _PROBE_SIZES:
        rows = random.integers(space.outer.size, size=size).tolist()
        choices = zip(
            *(random.integers(v.count or 1, size=size).tolist() for v in space.goal.variables), strict=True
        )
        evaluator.seconds = 0
        evaluator.evaluate(list(zip(rows, choices, strict=True)), lambda position, trial: None)
        if size > 1 and evaluator.seconds > _LONG_PROBE_SECONDS:
            break
    return evaluator.seconds / size
