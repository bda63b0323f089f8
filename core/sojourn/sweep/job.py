"""What passes between the process that runs a study and its workers."""

import pickle
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sojourn.plugin.local import LocalPlugin
from sojourn.study.grid.grid import Grid


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs besides its tasks. It is sent once, so no disk need be shared.

    Attributes:
        optional: Outputs that only come along. Where one has no value it is NaN, and the point stands.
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

    Attributes:
        columns: For each column of the job's grid, one value for each point, or one for all.
        asked: In place of a column, the values of a question that every point is asked.
    """

    size: int
    columns: Mapping[str, NDArray[Any]]
    outputs: tuple[str, ...]
    asked: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    def points(self, grid: Grid) -> "Points":
        return self

    def take(self, rows: NDArray[np.intp]) -> "Points":
        columns = {name: v[rows] if len(v) > 1 else v for name, v in self.columns.items()}
        return replace(self, size=len(rows), columns=columns)

    def halves(self) -> list[NDArray[np.intp]]:
        return np.array_split(np.arange(self.size), 2)

    @property
    def shape(self) -> tuple[int, ...]:
        """Points, then each question asked."""
        return (self.size, *map(len, self.asked.values()))


class Task(Protocol):
    """Something small to send, which stands for points."""

    @property
    def size(self) -> int: ...

    def points(self, grid: Grid) -> Points: ...


@dataclass(eq=False)
class Outcome:
    """What came of some points.

    Attributes:
        values: Each output in the points' `shape`, with 1 along a question that it ignores.
            It is NaN where a point failed.
        reasons: In the points' `shape`, 0 or the code of a message. None if nothing failed.
        seconds: How long the work took.
    """

    values: dict[str, NDArray[np.float64]]
    reasons: NDArray[np.uint32] | None = None
    messages: dict[int, str] = field(default_factory=dict)
    notes: set[str] = field(default_factory=set)
    seconds: float = 0.0

    @classmethod
    def failed(cls, points: Points, reason: str) -> "Outcome":
        blank = (points.size, *(1 for _ in points.asked))
        outcome = cls({name: np.full(blank, np.nan) for name in points.outputs})
        outcome.fail(np.ones(points.shape, dtype=bool), reason)
        return outcome

    @classmethod
    def joined(cls, points: Points, parts: Sequence[tuple[NDArray[np.intp], "Outcome"]]) -> "Outcome":
        """The outcome of `points`, from those of some of their rows."""
        whole = cls({})
        for name in points.outputs:
            questions = np.broadcast_shapes(*(part.values[name].shape[1:] for _, part in parts))
            whole.values[name] = np.full((points.size, *questions), np.nan)
        for rows, part in parts:
            for name, values in whole.values.items():
                values[rows] = part.values[name]
            if part.reasons is not None:
                if whole.reasons is None:
                    whole.reasons = np.zeros(points.shape, np.uint32)
                whole.reasons[rows] = part.reasons
            whole.messages |= part.messages
            whole.notes |= part.notes
            whole.seconds += part.seconds
        return whole

    def fail(self, where: NDArray[np.bool_], reason: str) -> None:
        """Give `reason` to the cells of a mask, in the points' shape, that have none yet."""
        if self.reasons is None:
            self.reasons = np.zeros(where.shape, np.uint32)
        fresh = where & (self.reasons == 0)
        if fresh.any():
            # A code that depends on the text alone is the same however the work was split.
            code = zlib.crc32(reason.encode(errors="replace")) or 1
            self.reasons[fresh] = code
            self.messages[code] = reason
