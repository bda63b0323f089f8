"""Finished trials, kept in a journal that optuna-dashboard opens, with one study for each grid point.

Only a finished trial is written, and as one line. So a kill leaves none running, and a search that
is replayed finds here all that it need not evaluate again.
"""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.storages.journal import JournalFileBackend, JournalStorage
from optuna.study import StudyDirection
from optuna.trial import TrialState

from sojourn.search.proposals import frozen_trial
from sojourn.search.trials import Choice, History, Trial, by_variable
from sojourn.store.folder import JOURNAL, Folder
from sojourn.store.identity import fixed_labels, number_key
from sojourn.store.integrity.journal_file import repair_journal
from sojourn.study.optimization.problem import Objective
from sojourn.study.optimization.space import SearchSpace
from sojourn.study.optimization.variable import DecisionVariable
from sojourn.sweep.corrections import Corrections
from sojourn.sweep.job import Points
from sojourn.text import number


class Journal:
    """The journal of a folder on disk."""

    def __init__(self, folder: Folder, objectives: Sequence[Objective], corrections: Corrections) -> None:
        assert folder.path is not None
        path, identity = folder.path / JOURNAL, json.loads(folder.attrs["identity"])
        directions = [StudyDirection.MAXIMIZE if o.maximize else StudyDirection.MINIMIZE for o in objectives]
        repair_journal(path, [int(direction) for direction in directions])
        lock: Any = _NoLock()
        self._storage = JournalStorage(JournalFileBackend(str(path), lock))
        self._names = {s.user_attrs.get("point"): s.study_name for s in self._storage.get_all_studies()}
        self._gained: dict[str, str] = identity["gained"]
        self.origin = folder.origin
        self.first_version: str = identity["first_version"]
        self.retry_failed, self.corrections = folder.retry_failed, corrections

    def at_point(self, history: History) -> "PointJournal":
        """The Optuna study of a grid point. It is found by the point's labels, since axes may grow."""
        space = history.space
        index = space.unravel(np.array([history.point]))
        where = {dim: space.outer_grid.axes[dim][positions[0]] for dim, positions in index.items()}
        keys = {name: _label_key(label) for name, label in (fixed_labels(space.outer_grid) | where).items()}
        # A point keeps its key when the model gains a parameter.
        point = _digest({name: key for name, key in keys.items() if self._gained.get(name) != key})
        title = ", ".join(f"{dim}={number(label, 12)}" for dim, label in where.items()) or "search"
        study = optuna.create_study(
            storage=self._storage,
            study_name=self._names.get(point, title),
            directions=["maximize" if o.maximize else "minimize" for o in space.problem.objectives],
            load_if_exists=True,
        )
        if point not in self._names:
            study.set_user_attr("point", point)
        return PointJournal(study, history, self)


class PointJournal:
    """The stored trials of one grid point."""

    def __init__(self, study: optuna.Study, history: History, journal: Journal) -> None:
        self._study, self._history, self._journal = study, history, journal
        self._version = str(history.space.grid.signature.model.version)
        self._variables = history.space.problem.variables
        self._distributions = {v.name: _dashboard_distribution(v) for v in self._variables}
        self._known: dict[str, Trial] = {}
        self._versions: dict[str, str] = {}
        # The trials of the first release, in which rounding could decide a derived parameter.
        self._unguarded: set[str] = set()
        for stored in study.get_trials(deepcopy=False):
            attrs = stored.user_attrs
            if self._is_intact(attrs) and not (journal.retry_failed and attrs["reason"]):
                outputs = {name: float(value) for name, value in attrs["outputs"].items()}
                self._known[attrs["candidate"]] = Trial(
                    outputs, attrs["reason"], tuple(attrs["notes"]), attrs.get("infeasible", False)
                )
                self._versions[attrs["candidate"]] = attrs.get("version", journal.first_version)
                if "version" in attrs:
                    self._unguarded.discard(attrs["candidate"])
                else:
                    self._unguarded.add(attrs["candidate"])

    def find(self, choice: Choice) -> Trial | None:
        """The stored trial of a candidate, unless a later version of the model has corrected it."""
        key, history = self._candidate_key(choice), self._history
        trial = self._known.get(key)
        if trial is None or (self._versions[key] == self._version and key not in self._unguarded):
            return trial
        space, corrections = history.space, self._journal.corrections
        columns = space.columns(np.array([history.point]), by_variable(space, [choice]))
        grid, point, version = space.endpoint_grid, Points(1, columns, history.outputs), self._versions[key]
        if key in self._unguarded and corrections.rounding_affects(grid, point).any():
            return None
        if version != self._version and corrections.affect(grid, point, version, failed=bool(trial.reason)):
            return None
        return trial

    def add(self, choice: Choice, trial: Trial) -> None:
        found = self._history.candidates([choice], [trial])
        attrs = {
            "candidate": self._candidate_key(choice),
            "outputs": {name: v if math.isfinite(v) else str(v) for name, v in trial.outputs.items()},
            "reason": trial.reason,
            "notes": list(trial.notes),
            "infeasible": trial.infeasible,
            "version": self._version,
        }
        attrs["checksum"] = self._checksum(attrs)
        params = {
            name: str(label) if isinstance(self._distributions[name], CategoricalDistribution) else label
            for name, label in self._labels(choice).items()
        }
        objectives = found.space.problem.objectives
        values = [o.sign * float(cost[0, 0]) for o, cost in zip(objectives, found.costs, strict=True)]
        outcome = {"values": values} if found.has_value.all() else {"state": TrialState.FAIL}
        self._study.add_trial(
            frozen_trial(found, 0, params, self._distributions, user_attrs=attrs, **outcome)
        )

    def finished_search(self) -> list[Choice] | None:
        """The candidates, in order, of a finished search with the same settings, if its trials still hold."""
        record = self._study.user_attrs.get("finished", {})
        choices = [tuple(choice) for choice in record.get("choices", ())]
        if record.get("search") != _search_digest(self._history.space):
            return None
        trials = [self.find(choice) for choice in choices]
        if None in trials:
            return None
        # A retried or corrected trial may have another result, from which the search would go another way.
        failed = sum(bool(trial and trial.reason) for trial in trials)
        versions = {self._versions[self._candidate_key(choice)] for choice in choices}
        corrected_since = not versions <= {self._journal.first_version, *record.get("versions", ())}
        return None if corrected_since or failed != record["failed"] else choices

    def mark_finished(self) -> None:
        """Record the order of the trials, so that running the study again need not replay the sampler."""
        trials = self._history.trials
        record = {
            "search": _search_digest(self._history.space),
            "choices": [list(choice) for choice in trials],
            "failed": sum(bool(trial.reason) for trial in trials.values()),
            "versions": sorted({self._version, *self._versions.values()}),
        }
        if self._study.user_attrs.get("finished") != record:
            self._study.set_user_attr("finished", record)

    def _is_intact(self, attrs: Mapping[str, Any]) -> bool:
        """Whether a stored trial is as it was written, and into this folder. Early ones have no checksum."""
        if "checksum" in attrs:
            return bool(attrs["checksum"] == self._checksum(attrs))
        return "candidate" in attrs and not self._journal.origin

    def _checksum(self, attrs: Mapping[str, Any]) -> str:
        content = {key: value for key, value in attrs.items() if key != "checksum"}
        return _digest([self._journal.origin, content])[:12]

    def _labels(self, choice: Choice) -> dict[str, Any]:
        return {v.name: v.labels(c).item() for v, c in zip(self._variables, choice, strict=True)}

    def _candidate_key(self, choice: Choice) -> str:
        """By labels and not by positions, so that trials outlive a change of range."""
        return json.dumps(self._labels(choice), sort_keys=True)


class _NoLock:
    """The run holds its folder's lock already, and Optuna's lock file would outlive a kill.

    Optuna does not export the base class of its locks, so a test checks that these are its methods.
    """

    def acquire(self) -> bool:
        return True

    def release(self) -> None:
        pass


def _dashboard_distribution(variable: DecisionVariable) -> BaseDistribution:
    """The distribution of a variable's own values, which the dashboard shows, and not of their positions."""
    low, high = variable.labels(list(variable.ends)).tolist()
    if not variable.ordered or math.isinf(high):
        return CategoricalDistribution([str(label) for label in variable.listed.tolist()])
    kind = IntDistribution if isinstance(low, int) else FloatDistribution
    return kind(low, high, log=bool(variable.span and variable.span.log))


def _search_digest(space: SearchSpace) -> str:
    """A hash of the settings that decide which candidates a search proposes."""
    problem = space.problem
    variables = [(v.name, repr(v.span), v.listed.tolist()) for v in problem.variables]
    return _digest([variables, problem.trials, problem.batch, problem.seed, problem.tolerance])


def _label_key(label: Any) -> str:
    return label if isinstance(label, str) else number_key(label)


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:24]
