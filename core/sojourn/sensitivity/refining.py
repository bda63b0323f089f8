"""Refines the optima and the robust design where a range was tried at only some values.

A refinement makes many small evaluations, so only its outcome is stored. A run that is stopped during
one repeats it, and no other run does.
"""

import hashlib
import json
from collections.abc import Callable
from typing import Any

import numpy as np

from sojourn.search.refinement import Designs, Rows, Scores, refine
from sojourn.search.trials import TrialEvaluator
from sojourn.store.failures import failure_summary
from sojourn.store.folder import Folder
from sojourn.study.optimization.space import Choices, SearchSpace
from sojourn.sweep.sweeper import Sweeper

SAMPLE = "sample"


class Refiner:
    """Refines designs in a space whose last axis is the samples. `notes` has the model's remarks."""

    def __init__(self, outputs: tuple[str, ...], folder: Folder, sweeper: Sweeper) -> None:
        self._outputs, self._folder, self._sweeper = outputs, folder, sweeper
        self.notes: set[str] = set()

    def optima(self, space: SearchSpace, starts: Choices) -> Designs:
        """The optimum at each sample of each grid point, from starts in the shape (those, starts)."""
        return self._refined("optima", space, starts, _scores_at_one_sample)

    def robust(self, space: SearchSpace, start: Choices) -> Choices:
        """The robust design at each grid point, from one start there."""
        starts = {name: choices[:, np.newaxis] for name, choices in start.items()}
        return self._refined("robust", space, starts, _scores_over_samples).choices

    def _refined(
        self, name: str, space: SearchSpace, starts: Choices, scores: Callable[..., Scores]
    ) -> Designs:
        entry, key = f"refined-{name}.json", self._folder.origin + _key(space, starts)
        points = np.arange(len(next(iter(starts.values()))))
        if (record := self._stored(entry, key)) is None:
            evaluator = TrialEvaluator(space, self._outputs, self._sweeper)

            def score(points: Rows, choices: Choices) -> Scores:
                return scores(evaluator, space, points, choices)

            self._sweeper.progress.start(f"Refining the {name} design", 1)
            designs = refine(space.problem.variables, score, points, starts)
            self._sweeper.progress.advance(1)
            if evaluator.failures:
                evaluator.notes.add(failure_summary(evaluator.failures, "candidates of a refinement"))
            record = {
                "key": key,
                "choices": {name: choices.tolist() for name, choices in designs.choices.items()},
                "ranks": [designs.violation.tolist(), designs.cost.tolist()],
                "notes": sorted(evaluator.notes),
            }
            self._folder.save_text(entry, json.dumps(record))
        self.notes.update(record["notes"])
        choices = {name: np.array(values) for name, values in record["choices"].items()}
        return Designs(points, choices, *np.array(record["ranks"]))

    def _stored(self, entry: str, key: str) -> dict[str, Any] | None:
        if self._folder.path is None or self._folder.retry_failed:
            return None
        try:
            record: dict[str, Any] = json.loads((self._folder.path / entry).read_text(encoding="utf-8"))
        except (OSError, ValueError):
            return None
        return record if record.get("key") == key else None


def _key(space: SearchSpace, starts: Choices) -> str:
    """A hash of all that a refinement depends on and that may change within one folder."""
    variables = [(v.name, repr(v.span), v.listed.tolist()) for v in space.problem.variables]
    axes = {dim: labels.tolist() for dim, labels in space.outer_grid.axes.items()}
    chosen = {name: choices.tolist() for name, choices in starts.items()}
    version = str(space.grid.signature.model.version)
    return hashlib.sha256(json.dumps([variables, axes, chosen, version]).encode()).hexdigest()


def _scores_at_one_sample(
    evaluator: TrialEvaluator, _: SearchSpace, points: Rows, choices: Choices
) -> Scores:
    return Scores.of(evaluator.candidates(points, choices))


def _scores_over_samples(
    evaluator: TrialEvaluator, space: SearchSpace, points: Rows, choices: Choices
) -> Scores:
    """The number of samples at which a design is infeasible, and its mean cost where it has one."""
    samples = space.outer_grid.sizes[SAMPLE]
    cells = (points[:, np.newaxis] * samples + np.arange(samples)).ravel()
    found = evaluator.candidates(cells, {name: c.repeat(samples) for name, c in choices.items()})
    each = Scores.of(found)
    has_value, shape = found.has_value.reshape(-1, samples), (len(points), samples)
    with np.errstate(invalid="ignore"):
        mean = np.where(has_value, each.cost.reshape(shape), 0).sum(axis=1) / has_value.sum(axis=1)
    infeasible = np.count_nonzero(each.violation.reshape(shape), axis=1)
    excesses = each.excesses.reshape(len(points), samples * each.excesses.shape[1])
    return Scores(np.where(np.isnan(mean), np.inf, infeasible), np.fmin(mean, np.inf), excesses)
