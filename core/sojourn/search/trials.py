"""The candidates that have been tried at one row, and how more are evaluated."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.search.candidates import Candidates
from sojourn.store.schema import DONE, FAILED
from sojourn.study.optimization.space import SearchSpace
from sojourn.sweep.blocks import BlockSizer
from sojourn.sweep.job import Outcome, Points
from sojourn.sweep.sweeper import Sweeper

Choice = tuple[Any, ...]
"""One choice for each variable."""


@dataclass(frozen=True)
class Trial:
    """What the model gave for one candidate, or the reason why it gave nothing."""

    outputs: dict[str, float]
    reason: str = ""
    notes: tuple[str, ...] = ()


class History:
    """The trials of one row, in the order in which the search asked for them."""

    def __init__(self, space: SearchSpace, row: int, outputs: tuple[str, ...]) -> None:
        self.space, self.row, self.outputs = space, row, outputs
        self.trials: dict[Choice, Trial] = {}

    def judged(self, choices: Sequence[Choice], trials: Sequence[Trial] | None = None) -> Candidates:
        trials = trials or [self.trials[choice] for choice in choices]
        outputs = {name: np.array([[t.outputs.get(name, np.nan) for t in trials]]) for name in self.outputs}
        status = np.array([[FAILED if trial.reason else DONE for trial in trials]], dtype=np.uint8)
        return Candidates(self.space, np.array([self.row]), by_variable(self.space, choices), outputs, status)

    def best(self, among: Sequence[Choice]) -> Choice:
        ascending = sorted(among)
        return ascending[self.judged(ascending).best[0]]


def by_variable(space: SearchSpace, choices: Sequence[Choice]) -> dict[str, NDArray[Any]]:
    columns = zip(*choices, strict=True)
    return {v.name: np.array(column) for v, column in zip(space.goal.variables, columns, strict=True)}


class Evaluator:
    """Sends single candidates to the workers, as many to a task as their cost allows."""

    def __init__(self, space: SearchSpace, outputs: tuple[str, ...], sweeper: Sweeper) -> None:
        self._space, self._outputs, self._runner = space, outputs, sweeper.runner
        self._job = sweeper.job(space.sample)
        self._sizer = BlockSizer(0, self._runner.slots)
        self.seconds = 0.0

    def evaluate(self, wanted: Sequence[tuple[int, Choice]], done: Callable[[int, Trial], None]) -> None:
        """Call `done` with the position in `wanted` of each row and choice, as its trial ends."""
        starts: dict[Points, int] = {}
        self._sizer.expect(len(wanted))

        def tasks() -> Iterator[Points]:
            start = 0
            while start < len(wanted):
                size = self._sizer.take(len(wanted) - start)
                rows, choices = zip(*wanted[start : start + size], strict=True)
                columns = self._space.columns(np.array(rows), by_variable(self._space, choices))
                starts[points := Points(size, columns, self._outputs)] = start
                start += size
                yield points

        def keep(points: Points, outcome: Outcome) -> None:
            self._sizer.record(points.size, outcome.seconds)
            self.seconds += outcome.seconds
            start, notes = starts.pop(points), tuple(sorted(outcome.notes))
            for index in range(points.size):
                code = 0 if outcome.reason_codes is None else int(outcome.reason_codes[index])
                outputs = {name: float(values[index]) for name, values in outcome.values.items()}
                done(start + index, Trial(outputs, outcome.reason_texts.get(code, ""), notes))

        if wanted:
            self._runner.run(self._job, tasks(), keep)
