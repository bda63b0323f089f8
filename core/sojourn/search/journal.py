"""Finished trials, kept in a journal that optuna-dashboard opens, with one study for each row.

Only a finished trial is written, and as one line. So a kill leaves none running, and a search that
is replayed finds here all that it need not evaluate again.
"""

import hashlib
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.storages.journal import JournalFileBackend, JournalStorage
from optuna.trial import TrialState

from sojourn.search.proposals import frozen_trial
from sojourn.search.trials import Choice, History, Trial
from sojourn.store.identity import fixed_labels, number_key
from sojourn.study.optimization.space import SearchSpace
from sojourn.study.optimization.variable import DecisionVariable
from sojourn.text import number


class Journal:
    def __init__(self, path: Path, retry_failed: bool) -> None:
        _drop_torn_line(path)
        lock: Any = _FolderLock()
        self._storage = JournalStorage(JournalFileBackend(str(path), lock))
        self._names = {s.user_attrs.get("point"): s.study_name for s in self._storage.get_all_studies()}
        self._retry_failed = retry_failed

    def page(self, history: History) -> "Page":
        space = history.space
        where = {dim: space.outer.axes[dim][i[0]] for dim, i in space.index(np.array([history.row])).items()}
        point = _digest({name: _key(label) for name, label in (fixed_labels(space.outer) | where).items()})
        title = ", ".join(f"{dim}={number(label, 12)}" for dim, label in where.items()) or "search"
        study = optuna.create_study(
            storage=self._storage,
            study_name=self._names.get(point, title),
            directions=[
                "maximize" if objective.maximize else "minimize" for objective in space.goal.objectives
            ],
            load_if_exists=True,
        )
        if point not in self._names:
            study.set_user_attr("point", point)
        return Page(study, history, self._retry_failed)


class Page:
    """The trials of one row."""

    def __init__(self, study: optuna.Study, history: History, retry_failed: bool) -> None:
        self._study, self._history = study, history
        self._variables = history.space.goal.variables
        self._distributions = {variable.name: _shown_as(variable) for variable in self._variables}
        self._known: dict[str, Trial] = {}
        for stored in study.get_trials(deepcopy=False):
            attrs = stored.user_attrs
            if "candidate" in attrs and not (retry_failed and attrs["reason"]):
                outputs = {name: float(value) for name, value in attrs["outputs"].items()}
                self._known[attrs["candidate"]] = Trial(outputs, attrs["reason"], tuple(attrs["notes"]))

    def find(self, choice: Choice) -> Trial | None:
        return self._known.get(self._candidate(choice))

    def add(self, choice: Choice, trial: Trial) -> None:
        judged = self._history.judged([choice], [trial])
        attrs = {
            "candidate": self._candidate(choice),
            "outputs": {name: v if math.isfinite(v) else str(v) for name, v in trial.outputs.items()},
            "reason": trial.reason,
            "notes": list(trial.notes),
        }
        params = {}
        for name, label in self._labels(choice).items():
            params[name] = (
                str(label) if isinstance(self._distributions[name], CategoricalDistribution) else label
            )
        objectives = judged.space.goal.objectives
        values = [
            objective.sign * float(cost[0, 0])
            for objective, cost in zip(objectives, judged.costs, strict=True)
        ]
        ending = {"values": values} if judged.valued.all() else {"state": TrialState.FAIL}
        self._study.add_trial(
            frozen_trial(judged, 0, params, self._distributions, user_attrs=attrs, **ending)
        )

    def finished(self) -> list[Choice] | None:
        """What this very search asked for, in order, if it came to its end and all of it stands."""
        record = self._study.user_attrs.get("finished", {})
        choices = [tuple(choice) for choice in record.get("choices", ())]
        if record.get("search") != _search_digest(self._history.space):
            return None
        trials = [self.find(choice) for choice in choices]
        # A retried trial may have another result, from which the search would go another way.
        same = None not in trials and record["failed"] == sum(bool(t and t.reason) for t in trials)
        return choices if same else None

    def finish(self) -> None:
        trials = self._history.trials
        record = {
            "search": _search_digest(self._history.space),
            "choices": [list(choice) for choice in trials],
            "failed": sum(bool(trial.reason) for trial in trials.values()),
        }
        if self._study.user_attrs.get("finished") != record:
            self._study.set_user_attr("finished", record)

    def _labels(self, choice: Choice) -> dict[str, Any]:
        return {v.name: v.labels(c).item() for v, c in zip(self._variables, choice, strict=True)}

    def _candidate(self, choice: Choice) -> str:
        """By labels and not by positions, so that trials outlive a change of range."""
        return json.dumps(self._labels(choice), sort_keys=True)


class _FolderLock:
    """The run holds its folder's lock already. Optuna's own would outlive a kill."""

    def acquire(self) -> bool:
        return True

    def release(self) -> None:
        pass


def _drop_torn_line(path: Path) -> None:
    if not path.exists():
        return
    content = path.read_bytes()
    start = content.rfind(b"\n", 0, len(content) - 1) + 1
    try:
        json.loads(content[start:])
        whole = content.endswith(b"\n")
    except ValueError:
        whole = False
    if not whole:
        with path.open("r+b") as file:
            file.truncate(start)


def _shown_as(variable: DecisionVariable) -> BaseDistribution:
    low, high = variable.labels(list(variable.ends)).tolist()
    if not variable.ordered or math.isinf(high):
        return CategoricalDistribution([str(label) for label in variable.listed.tolist()])
    kind = IntDistribution if isinstance(low, int) else FloatDistribution
    return kind(low, high, log=bool(variable.span and variable.span.log))


def _search_digest(space: SearchSpace) -> str:
    goal = space.goal
    variables = [(v.name, repr(v.span), v.listed.tolist()) for v in goal.variables]
    return _digest([variables, goal.trials, goal.batch, goal.seed, goal.tolerance])


def _key(label: Any) -> str:
    return label if isinstance(label, str) else number_key(label)


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:24]
