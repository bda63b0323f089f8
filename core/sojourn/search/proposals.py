"""Candidates for one grid point from Optuna's tree-structured Parzen estimator (TPE).

TPE fits one density to the good trials and one to the rest, and proposes where their ratio is
greatest. Among discrete candidates it soon proposes the same ones again, so a repeat is replaced by
an untried neighbour. The Optuna study here is the sampler's memory alone; the journal has its own.
"""

from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from sojourn.search.candidates import Candidates
from sojourn.search.trials import Choice, History, Proposals
from sojourn.study.optimization.variable import DecisionVariable


class TpeProposer:
    """What it proposes depends on the seed and the history alone, so a resumed search repeats it."""

    def __init__(self, history: History) -> None:
        self._history, self._problem = history, history.space.problem
        self._random = np.random.default_rng(self._problem.seed)
        self._study = optuna.create_study(
            directions=["minimize"] * len(self._problem.objectives),
            sampler=optuna.samplers.TPESampler(seed=self._problem.seed),
        )
        self._distributions = {variable.name: _distribution(variable) for variable in self._problem.variables}
        self._told = 0

    def propose(self, budget: int) -> Proposals:
        """Propose batches until the history has `budget` trials, or every candidate."""
        trials = self._history.trials
        budget = min(budget, self._history.space.candidate_count or budget)
        while len(trials) < budget:
            self._tell_new_trials()
            asked = [
                self._study.ask(self._distributions)
                for _ in range(min(self._problem.batch, budget - len(trials)))
            ]
            batch: list[Choice] = []
            for trial in asked:
                choice = tuple(trial.params[v.name] - _offset(v) for v in self._problem.variables)
                batch.append(self._untried_near(choice, batch))
                # While running, it steered the rest of the batch elsewhere. Failed, it is ignored;
                # the candidate that was really tried is added once it has a value.
                self._study.tell(trial, state=TrialState.FAIL)
            yield batch

    def _tell_new_trials(self) -> None:
        new = list(self._history.trials)[self._told :]
        if not new:
            return
        found = self._history.candidates(new)
        for index, choice in enumerate(new):
            params = {v.name: c + _offset(v) for v, c in zip(self._problem.variables, choice, strict=True)}
            costs = [float(cost[0, index]) if found.has_value[0, index] else np.inf for cost in found.costs]
            self._study.add_trial(frozen_trial(found, index, params, self._distributions, values=costs))
        self._told += len(new)

    def _untried_near(self, choice: Choice, batch: list[Choice]) -> Choice:
        """The proposal itself if it is new, or else a random untried candidate within a growing radius."""
        variables = self._problem.variables
        near, radius = choice, 1.0
        while near in self._history.trials or near in batch:
            near = tuple(self._random_near(v, c, radius) for v, c in zip(variables, choice, strict=True))
            radius = min(radius * 1.3, 2.0**60)
        return near

    def _random_near(self, variable: DecisionVariable, choice: Any, radius: float) -> Any:
        low, high = variable.ends
        if not variable.count:
            return float(self._random.uniform(low, high))
        steps = int(radius)
        return int(self._random.integers(max(low, choice - steps), min(high, choice + steps), endpoint=True))


def frozen_trial(
    found: Candidates,
    index: int,
    params: dict[str, Any],
    distributions: dict[str, BaseDistribution],
    **more: Any,
) -> FrozenTrial:
    """One candidate as a finished Optuna trial. Its constraints go with it, or it would count as feasible."""
    constraints = {
        str(constraint): float(np.clip(excess[0, index], -1e30, 1e30))
        for constraint, excess in zip(found.space.problem.constraints, found.excesses, strict=True)
    }
    return optuna.trial.create_trial(
        params=params, distributions=distributions, constraints=constraints or None, **more
    )


def _offset(variable: DecisionVariable) -> int:
    """Optuna sees an integer range's own values, since a log scale needs them."""
    return int(variable.span.low) if variable.span and variable.span.whole else 0


def _distribution(variable: DecisionVariable) -> BaseDistribution:
    low, high = variable.ends
    log = bool(variable.span and variable.span.log)
    if not variable.count:
        return FloatDistribution(low, high, log=log)
    if variable.ordered:
        return IntDistribution(low + _offset(variable), high + _offset(variable), log=log)
    return CategoricalDistribution(range(variable.count))
