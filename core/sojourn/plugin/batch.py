"""The points that a model is asked to evaluate, and what it can say about them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass
class Diagnostics:
    """What a model reported on a batch, besides its outputs.

    Attributes:
        estimated: Which points' outputs are estimates.
        failures: For each call of `Batch.fail`, its mask, the questions that the mask spans, and the reason.
        undefined: The outputs whose NaN the model has explained.
    """

    estimated: NDArray[np.bool_]
    failures: list[tuple[NDArray[np.bool_], tuple[str, ...], str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    undefined: set[str] = field(default_factory=set)


class Batch:
    """Points of a study, validated, in the study's unit of time, with defaults filled in.

    `batch["machines"]` is a C-contiguous array with one row a point: int64 for integers, float64
    otherwise. A question has a second axis, so `batch["time"]` has the shape (points, times), in
    the user's order. `batch.setting("solver")` is one plain value for the whole batch.

    Sojourn makes batches; a model only reads them.
    """

    def __init__(
        self, size: int, numbers: Mapping[str, NDArray[Any]], settings: Mapping[str, Any], time_unit: str
    ) -> None:
        self.time_unit = time_unit
        self._size = size
        # A number that all points share has one row here, and is spread out on first use.
        self._numbers = dict(numbers)
        self._spread: dict[str, NDArray[Any]] = {}
        self._settings = settings
        self._diagnostics = Diagnostics(estimated=np.zeros(size, dtype=bool))

    def __len__(self) -> int:
        return self._size

    def __contains__(self, name: str) -> bool:
        """Whether the parameter has a value: an optional one may have none."""
        return name in self._numbers or name in self._settings

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self._spread:
            values = self._numbers[name]
            self._spread[name] = np.empty((self._size, *values.shape[1:]), values.dtype)
            self._spread[name][...] = values
        return self._spread[name]

    def setting(self, name: str) -> Any:
        """The one value of a choice, a flag or a loaded structure."""
        return self._settings[name]

    def distinct(self, *names: str) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Rows `first` that differ in these numbers, and `inverse`, which maps every row to one.

        A costly solve needs to run on `first` alone; `solved[inverse]` then serves all rows.
        """
        varying = [
            self._numbers[name].reshape(self._size, -1) for name in names if len(self._numbers[name]) > 1
        ]
        if not varying:
            return np.zeros(1, np.intp), np.zeros(self._size, np.intp)
        _, first, inverse = np.unique(np.hstack(varying), axis=0, return_index=True, return_inverse=True)
        return first, inverse.ravel()

    def fail(self, where: ArrayLike, reason: str, questions: Sequence[str] = ()) -> None:
        """Mark points that have no answer. Say why, and what to try; the others go on.

        `where` is a mask over the points, with one more axis for each of `questions`.
        """
        mask = np.asarray(where, dtype=bool)
        if mask.any():
            shape = (self._size, *(self._numbers[name].shape[1] for name in questions))
            self._diagnostics.failures.append((np.broadcast_to(mask, shape), tuple(questions), reason))

    def undefined(self, outputs: Iterable[str], reason: str) -> None:
        """Explain why these outputs are NaN at some points. A NaN with no reason fails its point."""
        self._diagnostics.undefined.update(outputs)
        self.note(reason)

    def note(self, text: str) -> None:
        """Tell the user something about these results. Equal texts are shown once."""
        self._diagnostics.notes.append(text)

    def mark_estimated(self, where: ArrayLike = True) -> None:
        """Mark points whose outputs are estimates: an optimum among them is never proven."""
        self._diagnostics.estimated |= np.asarray(where, dtype=bool)


def diagnostics_of(batch: Batch) -> Diagnostics:
    """For the core to read after `evaluate`. It is no method, so that it stays out of the plugin API."""
    return batch._diagnostics
