"""Search with Optuna.

Each grid point has a search of its own: TPE proposes `trials` candidates, and local search goes on
from the best of them. The searches advance in lockstep, a batch at a time, so that their trials share
the workers.

What a search proposes depends only on the seed and on its earlier trials. So a resumed search is not
restored but replayed, with the journal as a cache of the trials that it has finished.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import optuna

from sojourn.search.journal import Journal
from sojourn.search.local_search import find_near_optimal_range, local_search
from sojourn.search.optima import Optima, candidate_table
from sojourn.search.proposals import TpeProposer
from sojourn.search.trials import Choice, History, Proposals, Trial, TrialEvaluator
from sojourn.store.folder import TRIALS, Folder
from sojourn.study.optimization.space import SearchSpace
from sojourn.sweep.sweeper import Sweeper

_POINTS_AT_ONCE = 256
# With a real variable, TPE gets this share of the budget first, and local search may use the rest.
_TPE_SHARE = 0.35


def search_with_optuna(
    space: SearchSpace, outputs: tuple[str, ...], folder: Folder, sweeper: Sweeper
) -> Optima:
    optima = Optima(space, "optuna")
    evaluator = TrialEvaluator(space, outputs, sweeper)
    budget = min(space.problem.trials, space.candidate_count or space.problem.trials)
    sweeper.progress.start("Searching", budget * space.outer_grid.size)
    with _optuna_logging_errors_only():
        journal = Journal(folder, sweeper.corrections) if folder.path else None
        for first in range(0, space.outer_grid.size, _POINTS_AT_ONCE):
            points = range(first, min(first + _POINTS_AT_ONCE, space.outer_grid.size))
            searches = [_PointSearch(History(space, point, outputs), journal) for point in points]
            running, reported = searches, 0
            while running:
                running = _advance(running, evaluator)
                spent = sum(min(len(search.history.trials), budget) for search in searches)
                sweeper.progress.advance(spent - reported)
                reported = spent
            for search in searches:
                _add_optimum(search.history, optima)
    return optima


class _PointSearch:
    """The search at one grid point."""

    def __init__(self, history: History, journal: Journal | None) -> None:
        self.history = history
        self.journal = journal.at_point(history) if journal else None
        self.proposals = self._propose()

    def _propose(self) -> Proposals:
        history, problem = self.history, self.history.space.problem
        if self.journal and (finished := self.journal.finished_search()):
            yield finished
            return
        tpe = TpeProposer(history)
        if history.space.candidate_count is None and len(problem.objectives) == 1:
            yield from tpe.propose(int(problem.trials * _TPE_SHARE) or 1)
            yield from local_search(history, problem.trials)
        yield from tpe.propose(problem.trials)
        # Finding the range can turn up a better candidate, if the objective has several local optima.
        previous = None
        while (best := history.best(list(history.trials))) != previous:
            previous = best
            yield from local_search(history, problem.trials)
            yield from find_near_optimal_range(history)
        if self.journal:
            self.journal.mark_finished()


def _advance(searches: list[_PointSearch], evaluator: TrialEvaluator) -> list[_PointSearch]:
    """Evaluate the next batch of each search, and return the searches that had one."""
    running = []
    trials: dict[tuple[_PointSearch, Choice], Trial | None] = {}
    for search in searches:
        batch = next(search.proposals, None)
        if batch is None:
            continue
        running.append(search)
        for choice in batch:
            if choice not in search.history.trials:
                trials[search, choice] = search.journal.find(choice) if search.journal else None
    missing = [key for key, trial in trials.items() if trial is None]

    def record(position: int, trial: Trial) -> None:
        search, choice = missing[position]
        trials[search, choice] = trial
        if search.journal:
            search.journal.add(choice, trial)

    evaluator.evaluate([(search.history.point, choice) for search, choice in missing], record)
    # In the order proposed, and not the order in which the workers happened to finish.
    for (search, choice), trial in trials.items():
        assert trial is not None
        search.history.trials[choice] = trial
    return running


def _add_optimum(history: History, optima: Optima) -> None:
    exhaustive = len(history.trials) == history.space.candidate_count
    optima.add(history.candidates(sorted(history.trials)), exhaustive)
    numbers = np.arange(len(history.trials))
    in_order_tried = history.candidates(list(history.trials))
    optima.tables[TRIALS].append({"trial": numbers} | candidate_table(in_order_tried, 0, numbers))
    for trial in history.trials.values():
        optima.notes.update(trial.notes)
        if trial.reason and not trial.infeasible:
            optima.failures[trial.reason] += 1


@contextmanager
def _optuna_logging_errors_only() -> Iterator[None]:
    before = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        yield
    finally:
        optuna.logging.set_verbosity(before)
