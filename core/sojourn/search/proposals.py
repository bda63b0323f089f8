"""Optuna's proposals for one row, with no candidate proposed twice."""

from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from sojourn.search.candidates import Candidates
from sojourn.search.local_search import Steps
from sojourn.search.trials import Choice, History
from sojourn.study.optimization.variable import DecisionVariable


class Sampler:
    """What it proposes depends on the seed and the history alone, so a resumed search repeats it."""

    def __init__(self, history: History) -> None:
        self._history, self._goal = history, history.space.goal
        self._random = np.random.default_rng(self._goal.seed)
        self._study = optuna.create_study(
            directions=["minimize"] * len(self._goal.objectives),
            sampler=optuna.samplers.TPESampler(seed=self._goal.seed),
        )
        self._distributions = {variable.name: _distribution(variable) for variable in self._goal.variables}
        self._told = 0

    def sample(self, budget: int) -> Steps:
        """Propose batches until the history has `budget` trials, or every candidate."""
        trials = self._history.trials
        budget = min(budget, self._history.space.count or budget)
        while len(trials) < budget:
            self._tell()
            asked = [
                self._study.ask(self._distributions)
                for _ in range(min(self._goal.batch, budget - len(trials)))
            ]
            batch: list[Choice] = []
            for trial in asked:
                choice = tuple(trial.params[v.name] - _offset(v) for v in self._goal.variables)
                batch.append(self._untried_near(choice, batch))
                # It has kept the rest of its batch away. What was really tried is told later.
                self._study.tell(trial, state=TrialState.FAIL)
            yield batch

    def _tell(self) -> None:
        if not (new := list(self._history.trials)[self._told :]):
            return
        judged = self._history.judged(new)
        for index, choice in enumerate(new):
            params = {v.name: c + _offset(v) for v, c in zip(self._goal.variables, choice, strict=True)}
            costs = [float(cost[0, index]) if judged.valued[0, index] else np.inf for cost in judged.costs]
            self._study.add_trial(frozen_trial(judged, index, params, self._distributions, values=costs))
        self._told += len(new)

    def _untried_near(self, choice: Choice, batch: list[Choice]) -> Choice:
        """The sampler repeats itself near an optimum, so look ever further around what it said."""
        near, reach = choice, 1.0
        while near in self._history.trials or near in batch:
            near = tuple(self._around(v, c, reach) for v, c in zip(self._goal.variables, choice, strict=True))
            reach = min(reach * 1.3, 2.0**60)
        return near

    def _around(self, variable: DecisionVariable, choice: Any, reach: float) -> Any:
        low, high = variable.ends
        if not variable.count:
            return float(self._random.uniform(low, high))
        steps = int(reach)
        return int(self._random.integers(max(low, choice - steps), min(high, choice + steps), endpoint=True))


def frozen_trial(
    judged: Candidates,
    index: int,
    params: dict[str, Any],
    distributions: dict[str, BaseDistribution],
    **more: Any,
) -> FrozenTrial:
    """One judged candidate as a finished trial. Optuna takes one without constraints for feasible."""
    constraints = {
        str(constraint): float(np.clip(excess[0, index], -1e30, 1e30))
        for constraint, excess in zip(judged.space.goal.constraints, judged.excesses, strict=True)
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
