"""The candidates that have been tried at one grid point, and how more are evaluated."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.search.candidates import INFEASIBLE, Candidates
from sojourn.store.failures import count_reasons, infeasible_reasons, reason_code
from sojourn.store.memory import Store
from sojourn.store.schema import DONE, FAILED, PENDING, REASON, STATUS
from sojourn.study.optimization.space import Choices, SearchSpace
from sojourn.sweep.blocks import BlockSizer
from sojourn.sweep.job import Outcome, Points
from sojourn.sweep.sweeper import Sweeper

Choice = tuple[Any, ...]
"""A candidate: one choice for each decision variable."""

Proposals = Iterator[list[Choice]]
"""Batches of candidates to try. The trials of one batch are in the history before the next is drawn."""


@dataclass(frozen=True)
class Trial:
    """What the model gave for one candidate, or the reason why it gave nothing."""

    outputs: dict[str, float]
    reason: str = ""
    notes: tuple[str, ...] = ()
    infeasible: bool = False

    @property
    def status(self) -> int:
        if self.infeasible:
            return INFEASIBLE
        return FAILED if self.reason else DONE


class History:
    """The trials of one grid point, in the order proposed. `point` is its index in `space.outer_grid`."""

    def __init__(self, space: SearchSpace, point: int, outputs: tuple[str, ...]) -> None:
        self.space, self.point, self.outputs = space, point, outputs
        self.trials: dict[Choice, Trial] = {}

    def candidates(self, choices: Sequence[Choice], trials: Sequence[Trial] | None = None) -> Candidates:
        """Some trials with their costs and feasibility. They are looked up here unless given."""
        trials = trials or [self.trials[choice] for choice in choices]
        outputs, status = as_arrays(trials, self.outputs)
        by_name = by_variable(self.space, choices)
        return Candidates(self.space, np.array([self.point]), by_name, outputs, status)

    def best(self, among: Sequence[Choice]) -> Choice:
        ascending = sorted(among)
        return ascending[self.candidates(ascending).best[0]]


def as_arrays(
    trials: Sequence[Trial], names: Sequence[str]
) -> tuple[dict[str, NDArray[Any]], NDArray[np.uint8]]:
    """Some outputs of trials, and their status, in the shape (1, trials)."""
    outputs = {name: np.array([[trial.outputs.get(name, np.nan) for trial in trials]]) for name in names}
    return outputs, np.array([[trial.status for trial in trials]], dtype=np.uint8)


def by_variable(space: SearchSpace, choices: Sequence[Choice]) -> dict[str, NDArray[Any]]:
    columns = zip(*choices, strict=True)
    return {v.name: np.array(column) for v, column in zip(space.problem.variables, columns, strict=True)}


def store_trials(histories: Sequence[History], store: Store) -> NDArray[np.intp]:
    """Copy trials into the store of all candidates, and return their flat indices there.

    One that has values stays pending, so that a sweep adds the outputs that it lacks, if there are any.
    """
    space, grid = histories[0].space, store.grid
    counts = (space.outer_grid.size, *(variable.count or 0 for variable in space.problem.variables))
    trials = [trial for history in histories for trial in history.trials.values()]
    where = [(history.point, *choice) for history in histories for choice in history.trials]
    indices = np.ravel_multi_index(tuple(np.array(where).T), counts)
    index = dict(zip(grid.axes, np.unravel_index(indices, grid.shape({})), strict=True))

    codes = np.array([reason_code(t.reason, t.infeasible) if t.reason else 0 for t in trials], np.uint32)
    store.add_texts({int(code): t.reason for code, t in zip(codes, trials, strict=True) if code}, set())
    columns = {name: np.array([t.outputs.get(name, np.nan) for t in trials]) for name in store.outputs}
    # The status is written last, as a sweep does.
    columns |= {REASON: codes, STATUS: np.where(codes > 0, FAILED, PENDING)}
    for tile in store.tiles():
        rows = np.flatnonzero(
            np.all([(i >= tile[d].start) & (i < tile[d].stop) for d, i in index.items()], axis=0)
        )
        cells = {dim: positions[rows] - tile[dim].start for dim, positions in index.items()}
        pending = store.read(STATUS, tile)[tuple(cells.values())] == PENDING
        for name, values in columns.items():
            if (new := pending & ~np.isnan(values[rows])).any():
                dims, stored = store.variables[name].dims, np.array(store.read(name, tile))
                stored[tuple(cells[dim][new] for dim in dims)] = values[rows[new] if dims else rows[new][0]]
                store.write(name, tile, stored)
    return indices


class TrialEvaluator:
    """Sends single candidates to the workers, as many to a task as their cost allows. Nothing is stored.

    Attributes
    ----------
    seconds
        How long the workers have taken.
    failures, notes
        What the model has said in the calls of `candidates`.
    """

    def __init__(self, space: SearchSpace, outputs: tuple[str, ...], sweeper: Sweeper) -> None:
        self._space, self._outputs, self._runner = space, outputs, sweeper.runner
        self._job = sweeper.job(space.endpoint_grid)
        self._sizer = BlockSizer(0, self._runner.slots)
        self.seconds = 0.0
        self.failures: Counter[str] = Counter()
        self.notes: set[str] = set()

    def evaluate(self, wanted: Sequence[tuple[int, Choice]], done: Callable[[int, Trial], None]) -> None:
        """Evaluate pairs of grid point and candidate. As each ends, `done` gets its position and trial."""

        def keep(part: slice, outcome: Outcome) -> None:
            notes, infeasible = tuple(sorted(outcome.notes)), infeasible_reasons(outcome.reason_texts)
            for index in range(part.stop - part.start):
                code = 0 if outcome.reason_codes is None else int(outcome.reason_codes[index])
                outputs = {name: float(values[index]) for name, values in outcome.values.items()}
                reason = outcome.reason_texts.get(code, "")
                done(part.start + index, Trial(outputs, reason, notes, code in infeasible))

        if wanted:
            points, choices = zip(*wanted, strict=True)
            self._run(np.array(points), by_variable(self._space, choices), keep)

    def candidates(self, points: NDArray[np.intp], choices: Choices) -> Candidates:
        """Evaluate one candidate at each of some grid points, which may repeat."""
        outputs = {name: np.full((len(points), 1), np.nan) for name in self._outputs}
        status = np.full((len(points), 1), DONE, np.uint8)

        def keep(part: slice, outcome: Outcome) -> None:
            for name, values in outcome.values.items():
                outputs[name][part, 0] = values
            self.notes |= outcome.notes
            if (codes := outcome.reason_codes) is not None:
                infeasible = np.isin(codes, list(infeasible_reasons(outcome.reason_texts)))
                status[part, 0] = np.select([infeasible, codes > 0], [INFEASIBLE, FAILED], DONE)
                self.failures += count_reasons([codes[~infeasible]], outcome.reason_texts)

        self._run(points, choices, keep)
        columns = {name: values[:, np.newaxis] for name, values in choices.items()}
        return Candidates(self._space, points, columns, outputs, status)

    def _run(
        self, points: NDArray[np.intp], choices: Choices, done: Callable[[slice, Outcome], None]
    ) -> None:
        parts: dict[Points, slice] = {}
        self._sizer.expect(len(points))

        def tasks() -> Iterator[Points]:
            start = 0
            while start < len(points):
                size = self._sizer.take(len(points) - start)
                part = slice(start, start + size)
                columns = self._space.columns(points[part], {name: c[part] for name, c in choices.items()})
                task = Points(size, columns, self._outputs)
                parts[task] = part
                start += size
                yield task

        def keep(task: Points, outcome: Outcome) -> None:
            self._sizer.record(task.size, outcome.seconds)
            self.seconds += outcome.seconds
            done(parts.pop(task), outcome)

        self._runner.run(self._job, tasks(), keep)
