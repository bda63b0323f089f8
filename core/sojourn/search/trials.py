"""The candidates that have been tried at one grid point, and how more are evaluated."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.search.candidates import INFEASIBLE, Candidates
from sojourn.store.failures import infeasible_reasons
from sojourn.store.schema import DONE, FAILED
from sojourn.study.optimization.space import SearchSpace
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
        outputs = {name: np.array([[t.outputs.get(name, np.nan) for t in trials]]) for name in self.outputs}
        status = np.array([[trial.status for trial in trials]], dtype=np.uint8)
        by_name = by_variable(self.space, choices)
        return Candidates(self.space, np.array([self.point]), by_name, outputs, status)

    def best(self, among: Sequence[Choice]) -> Choice:
        ascending = sorted(among)
        return ascending[self.candidates(ascending).best[0]]


def by_variable(space: SearchSpace, choices: Sequence[Choice]) -> dict[str, NDArray[Any]]:
    columns = zip(*choices, strict=True)
    return {v.name: np.array(column) for v, column in zip(space.problem.variables, columns, strict=True)}


class TrialEvaluator:
    """Sends single candidates to the workers, as many to a task as their cost allows."""

    def __init__(self, space: SearchSpace, outputs: tuple[str, ...], sweeper: Sweeper) -> None:
        self._space, self._outputs, self._runner = space, outputs, sweeper.runner
        self._job = sweeper.job(space.endpoint_grid)
        self._sizer = BlockSizer(0, self._runner.slots)
        self.seconds = 0.0

    def evaluate(self, wanted: Sequence[tuple[int, Choice]], done: Callable[[int, Trial], None]) -> None:
        """Evaluate pairs of grid point and candidate. As each ends, `done` gets its position and trial."""
        starts: dict[Points, int] = {}
        self._sizer.expect(len(wanted))

        def tasks() -> Iterator[Points]:
            start = 0
            while start < len(wanted):
                size = self._sizer.take(len(wanted) - start)
                indices, choices = zip(*wanted[start : start + size], strict=True)
                columns = self._space.columns(np.array(indices), by_variable(self._space, choices))
                points = Points(size, columns, self._outputs)
                starts[points] = start
                start += size
                yield points

        def keep(points: Points, outcome: Outcome) -> None:
            self._sizer.record(points.size, outcome.seconds)
            self.seconds += outcome.seconds
            start, notes = starts.pop(points), tuple(sorted(outcome.notes))
            infeasible = infeasible_reasons(outcome.reason_texts)
            for index in range(points.size):
                code = 0 if outcome.reason_codes is None else int(outcome.reason_codes[index])
                outputs = {name: float(values[index]) for name, values in outcome.values.items()}
                done(
                    start + index,
                    Trial(outputs, outcome.reason_texts.get(code, ""), notes, code in infeasible),
                )

        if wanted:
            self._runner.run(self._job, tasks(), keep)
