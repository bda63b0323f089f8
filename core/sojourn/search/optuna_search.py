"""Search with Optuna.

Each grid point has a search of its own: TPE proposes `trials` candidates, and local search goes on
from the best of them. Real variables are then refined. The searches advance in lockstep, a batch at a
time, so that their trials share the workers.

What a search proposes depends only on the seed and on its earlier trials. So a resumed search is not
restored but replayed, with the journal as a cache of the trials that it has finished.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import optuna

from sojourn.search.candidates import Candidates
from sojourn.search.journal import Journal
from sojourn.search.local_search import find_near_optimal_range, is_bracketed, local_search
from sojourn.search.optima import Optima, candidate_table
from sojourn.search.proposals import TpeProposer
from sojourn.search.refinement import TOLERANCE, Rows, Scores, refine
from sojourn.search.trials import Choice, History, Proposals, Trial, TrialEvaluator, as_arrays, by_variable
from sojourn.store.folder import TRIALS, Folder
from sojourn.study.optimization.space import Choices, SearchSpace
from sojourn.sweep.sweeper import Sweeper

_POINTS_AT_ONCE = 256
# With a real variable, TPE gets this share of the budget first, and local search may use the rest.
_TPE_SHARE = 0.35


def search_with_optuna(
    space: SearchSpace,
    outputs: tuple[str, ...],
    folder: Folder,
    sweeper: Sweeper,
    hints: Mapping[int, Choice],
    on_finished: Callable[[History], None] | None = None,
) -> Optima:
    """The optima. `hints` has a good candidate for some grid points, to be tried after TPE's own."""
    optima = Optima(space, "optuna")
    evaluator = TrialEvaluator(space, outputs, sweeper)
    budget = min(space.problem.trials, space.candidate_count or space.problem.trials)
    sweeper.progress.start("Searching", budget * space.outer_grid.size)
    with _optuna_logging_errors_only():
        journal = Journal(folder, space.problem.objectives, sweeper.corrections) if folder.path else None
        for first in range(0, space.outer_grid.size, _POINTS_AT_ONCE):
            points = range(first, min(first + _POINTS_AT_ONCE, space.outer_grid.size))
            searches = [_PointSearch(History(space, point, outputs), journal) for point in points]
            reported = 0
            for _ in _in_lockstep({s: s.explore(hints.get(s.history.point)) for s in searches}, evaluator):
                spent = sum(min(len(search.history.trials), budget) for search in searches)
                sweeper.progress.advance(spent - reported)
                reported = spent
            _refine([search for search in searches if search.needs_refining()], evaluator)
            for search in searches:
                if search.journal and not search.was_finished:
                    search.journal.mark_finished()
                _add_optimum(search.history, optima)
                if on_finished:
                    on_finished(search.history)
    return optima


class _PointSearch:
    """The search at one grid point."""

    def __init__(self, history: History, journal: Journal | None) -> None:
        self.history = history
        self.journal = journal.at_point(history) if journal else None
        self.was_finished = False
        self._has_reals = history.space.candidate_count is None and len(history.space.problem.objectives) == 1

    def explore(self, hint: Choice | None) -> Proposals:
        history, problem = self.history, self.history.space.problem
        finished = self.journal.finished_search() if self.journal else None
        if finished and (hint is None or hint in finished):
            self.was_finished = True
            yield finished
            return
        tpe = TpeProposer(history)
        if self._has_reals:
            yield from tpe.propose(int(problem.trials * _TPE_SHARE) or 1)
            yield from local_search(history, problem.trials)
        yield from tpe.propose(problem.trials)
        if hint:
            yield [hint]
        yield from self.settle()

    def settle(self) -> Proposals:
        """Finding the range can turn up a better candidate, if the objective has several local optima."""
        history, previous = self.history, None
        while (best := history.best(list(history.trials))) != previous:
            previous = best
            yield from local_search(history, history.space.problem.trials)
            yield from find_near_optimal_range(history)

    def needs_refining(self) -> bool:
        return self._has_reals and not self.was_finished and not is_bracketed(self.history, TOLERANCE)


def _refine(searches: list[_PointSearch], evaluator: TrialEvaluator) -> None:
    """Refine real variables past the budget. Each evaluation is a trial, so the best is found among them."""
    if not searches:
        return
    space, outputs = searches[0].history.space, searches[0].history.outputs
    by_point = {search.history.point: search for search in searches}

    def score(points: Rows, choices: Choices) -> Scores:
        designs = zip(*(choices[variable.name].tolist() for variable in space.problem.variables), strict=True)
        wanted = [(by_point[point], design) for point, design in zip(points.tolist(), designs, strict=True)]
        _try(wanted, evaluator)
        values, status = as_arrays([search.history.trials[design] for search, design in wanted], outputs)
        columns = {name: chosen[:, np.newaxis] for name, chosen in choices.items()}
        return Scores.of(Candidates(space, points, columns, {n: v.T for n, v in values.items()}, status.T))

    starts = []
    for search in searches:
        tried = sorted(search.history.trials)
        starts.append([tried[i] for i in search.history.candidates(tried).best_of_each_category()[0]])
    # A repeated start costs nothing, since no candidate is tried twice.
    count = max(map(len, starts))
    padded = by_variable(space, [start for row in starts for start in (row * count)[:count]])
    refine(
        space.problem.variables,
        score,
        np.array(list(by_point)),
        {name: choices.reshape(-1, count) for name, choices in padded.items()},
    )
    for _ in _in_lockstep({search: search.settle() for search in searches}, evaluator):
        pass


def _in_lockstep(proposals: dict[_PointSearch, Proposals], evaluator: TrialEvaluator) -> Iterator[None]:
    """Try the next batch of each search, and yield, until none has another."""
    while proposals:
        batches = {search: next(source, None) for search, source in proposals.items()}
        proposals = {search: source for search, source in proposals.items() if batches[search] is not None}
        _try([(search, choice) for search, batch in batches.items() for choice in batch or ()], evaluator)
        yield


def _try(wanted: Sequence[tuple[_PointSearch, Choice]], evaluator: TrialEvaluator) -> None:
    """Put candidates into their searches' histories, from the journal or else from the model."""
    trials: dict[tuple[_PointSearch, Choice], Trial | None] = {}
    for search, choice in wanted:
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


def _add_optimum(history: History, optima: Optima) -> None:
    optima.add(history.candidates(sorted(history.trials)))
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
