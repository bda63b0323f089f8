"""What passes between the process that runs a study and its workers."""

import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sojourn.plugin.local import LocalPlugin
from sojourn.store.failures import reason_code
from sojourn.study.grid.grid import Grid


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs besides its tasks. It is sent once, so no disk need be shared.

    Attributes
    ----------
    plugins
        The local plugin files, which a worker loads before it unpickles the grid.
    optional
        Optional outputs: a NaN in one of them does not fail the point.
    """

    grid: Grid
    plugins: tuple[LocalPlugin, ...] = ()
    optional: frozenset[str] = frozenset()

    def dumps(self) -> bytes:
        import cloudpickle

        return pickle.dumps((self.plugins, cloudpickle.dumps(self.grid), self.optional))

    @classmethod
    def loads(cls, payload: bytes) -> "Job":
        plugins, grid, optional = pickle.loads(payload)
        for plugin in plugins:
            plugin.load()
        return cls(pickle.loads(grid), plugins, optional)


@dataclass(frozen=True, eq=False)
class Points:
    """Explicit points, and the outputs wanted there.

    Attributes
    ----------
    columns
        For each column of the job's grid, one value for each point, or one for all.
    questions
        In place of a column, the values of a question that every point is asked.
    """

    size: int
    columns: Mapping[str, NDArray[Any]]
    outputs: tuple[str, ...]
    questions: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    def points(self, grid: Grid) -> "Points":
        return self

    def take(self, indices: NDArray[np.intp]) -> "Points":
        columns = {
            name: values[indices] if len(values) > 1 else values for name, values in self.columns.items()
        }
        return replace(self, size=len(indices), columns=columns)

    def split(self, parts: int) -> list[NDArray[np.intp]]:
        """The indices of at most so many parts, of nearly equal size."""
        return np.array_split(np.arange(self.size), min(parts, self.size))

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of points, and then the length of each question."""
        return (self.size, *map(len, self.questions.values()))


class Task(Protocol):
    """Points, or something smaller to send that a worker expands to points."""

    @property
    def size(self) -> int: ...

    def points(self, grid: Grid) -> Points: ...


@dataclass(eq=False)
class Outcome:
    """The result of evaluating some points.

    Attributes
    ----------
    values
        Each output in the points' `shape`, with 1 along a question that it ignores.
        It is NaN where a point failed.
    reason_codes
        In the points' `shape`, 0 or a key of `reason_texts`. None if nothing failed.
    seconds
        How long the work took.
    estimated
        Whether any of the values are estimates.
    called
        The version of each model that was called through `Batch.evaluate`.
    """

    values: dict[str, NDArray[np.float64]]
    reason_codes: NDArray[np.uint32] | None = None
    reason_texts: dict[int, str] = field(default_factory=dict)
    notes: set[str] = field(default_factory=set)
    seconds: float = 0.0
    estimated: bool = False
    called: dict[str, str] = field(default_factory=dict)

    @classmethod
    def failed(cls, points: Points, reason: str) -> "Outcome":
        shape = (points.size, *(1 for _ in points.questions))
        outcome = cls({name: np.full(shape, np.nan) for name in points.outputs})
        outcome.fail(np.ones(points.shape, dtype=bool), reason)
        return outcome

    @classmethod
    def joined(cls, points: Points, parts: Sequence[tuple[NDArray[np.intp], "Outcome"]]) -> "Outcome":
        """The outcome of `points`, from the indices and the outcome of each part. Later parts win."""
        whole = cls({})
        for name in points.outputs:
            questions = np.broadcast_shapes(*(part.values[name].shape[1:] for _, part in parts))
            whole.values[name] = np.full((points.size, *questions), np.nan)
        for indices, part in parts:
            for name, values in whole.values.items():
                values[indices] = part.values[name]
            if part.reason_codes is not None:
                if whole.reason_codes is None:
                    whole.reason_codes = np.zeros(points.shape, np.uint32)
                whole.reason_codes[indices] = part.reason_codes
            whole.reason_texts |= part.reason_texts
            whole.notes |= part.notes
            whole.seconds += part.seconds
            whole.estimated |= part.estimated
            whole.called |= part.called
        return whole

    def fail(self, where: NDArray[np.bool_], reason: str, infeasible: bool = False) -> None:
        """Give `reason` to the cells of a mask, in the points' shape, that have none yet."""
        if self.reason_codes is None:
            self.reason_codes = np.zeros(where.shape, np.uint32)
        newly_failed = where & (self.reason_codes == 0)
        if newly_failed.any():
            code = reason_code(reason, infeasible)
            self.reason_codes[newly_failed] = code
            self.reason_texts[code] = reason
