"""Search with Optuna. The rows advance in step, so that their trials share the workers."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import optuna

from sojourn.search.journal import Journal
from sojourn.search.local_search import Steps, descend, find_near_range
from sojourn.search.optima import Findings, table
from sojourn.search.proposals import Sampler
from sojourn.search.trials import Choice, Evaluator, History, Trial
from sojourn.store.folder import JOURNAL, Folder
from sojourn.study.optimization.space import SearchSpace
from sojourn.sweep.sweeper import Sweeper

_ROWS_AT_ONCE = 256
# With a real variable, the sampler leaves the rest of the budget for polishing.
_SAMPLED_FIRST = 0.35


def search_with_optuna(
    space: SearchSpace, outputs: tuple[str, ...], folder: Folder, sweeper: Sweeper
) -> Findings:
    findings = Findings(space, "optuna")
    evaluator = Evaluator(space, outputs, sweeper)
    budget = min(space.goal.trials, space.count or space.goal.trials)
    sweeper.progress.start("Searching", budget * space.outer.size)
    with _quiet():
        journal = Journal(folder.path / JOURNAL, folder.retry_failed) if folder.path else None
        for first in range(0, space.outer.size, _ROWS_AT_ONCE):
            rows = range(first, min(first + _ROWS_AT_ONCE, space.outer.size))
            searches = running = [_RowSearch(History(space, row, outputs), journal) for row in rows]
            while running:
                before = sum(min(len(search.history.trials), budget) for search in searches)
                running = _advance(running, evaluator)
                sweeper.progress.advance(sum(min(len(s.history.trials), budget) for s in searches) - before)
            for search in searches:
                _conclude(search.history, findings)
    return findings


class _RowSearch:
    def __init__(self, history: History, journal: Journal | None) -> None:
        self.history = history
        self.page = journal.page(history) if journal else None
        self.steps = self._steps()

    def _steps(self) -> Steps:
        history, goal = self.history, self.history.space.goal
        if self.page and (finished := self.page.finished()):
            yield finished
            return
        sampler = Sampler(history)
        if history.space.count is None and len(goal.objectives) == 1:
            yield from sampler.sample(int(goal.trials * _SAMPLED_FIRST) or 1)
            yield from descend(history, goal.trials)
        yield from sampler.sample(goal.trials)
        best = None
        # Finding the range can turn up a better candidate, if the objective has several dips.
        while best != (best := history.best(list(history.trials))):
            yield from descend(history, goal.trials)
            yield from find_near_range(history)
        if self.page:
            self.page.finish()


def _advance(searches: list[_RowSearch], evaluator: Evaluator) -> list[_RowSearch]:
    """Take one step of each search, and give back those that go on."""
    steps = {search: step for search in searches if (step := next(search.steps, None)) is not None}
    asked = [(s, choice) for s, step in steps.items() for choice in step if choice not in s.history.trials]
    trials: dict[tuple[_RowSearch, Choice], Trial | None] = {
        (search, choice): search.page.find(choice) if search.page else None for search, choice in asked
    }
    missing = [key for key, trial in trials.items() if trial is None]

    def keep(position: int, trial: Trial) -> None:
        search, choice = missing[position]
        trials[search, choice] = trial
        if search.page:
            search.page.add(choice, trial)

    evaluator.evaluate([(search.history.row, choice) for search, choice in missing], keep)
    # In the order asked, and not the order in which the workers happened to finish.
    for (search, choice), trial in trials.items():
        assert trial is not None
        search.history.trials[choice] = trial
    return list(steps)


def _conclude(history: History, findings: Findings) -> None:
    findings.add(
        history.judged(sorted(history.trials)), exhaustive=len(history.trials) == history.space.count
    )
    order = np.arange(len(history.trials))
    findings.tables["trials"].append({"trial": order} | table(history.judged(list(history.trials)), 0, order))
    for trial in history.trials.values():
        findings.notes.update(trial.notes)
        findings.failures.update([trial.reason] if trial.reason else [])


@contextmanager
def _quiet() -> Iterator[None]:
    before = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        yield
    finally:
        optuna.logging.set_verbosity(before)
