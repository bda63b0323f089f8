"""The inputs of some points, from which batches are made."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.plugin.batch import Batch, contents_of
from sojourn.plugin.contract import Given

Rows = NDArray[np.intp]

# Odd constants that spread the bits of a float over a 64-bit hash.
_MULTIPLIERS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xD6E8FEB86659FD93)
_HALF = np.uint64(32)


@dataclass(frozen=True)
class Inputs:
    """What a `Batch` holds. A number has a row for each point, or one row that all share."""

    size: int
    numbers: Mapping[str, NDArray[Any]]
    settings: Mapping[str, Any]
    time_unit: str

    @classmethod
    def of(cls, batch: Batch) -> "Inputs":
        return cls(len(batch), *contents_of(batch), batch.time_unit)

    def batch(self) -> Batch:
        return Batch(self.size, self.numbers, self.settings, self.time_unit)

    def given(self) -> Given:
        numbers = {name: values.ravel() for name, values in self.numbers.items()}
        return numbers | {name: [value] for name, value in self.settings.items()}

    def take(self, rows: Rows) -> "Inputs":
        numbers = {name: values[rows] if len(values) > 1 else values for name, values in self.numbers.items()}
        return replace(self, size=len(rows), numbers=numbers)

    @property
    def questions(self) -> dict[str, int]:
        """The length of each question that has several values, in the order of `numbers`."""
        return {name: v.shape[1] for name, v in self.numbers.items() if v.ndim > 1 and v.shape[1] > 1}

    def aligned(self) -> dict[str, NDArray[Any]]:
        """The numbers, each with an axis of points and then one for each of `questions`."""
        lengths = self.questions
        return {
            name: values.reshape(
                len(values), *(n if name == question else 1 for question, n in lengths.items())
            )
            for name, values in self.numbers.items()
        }

    def hashes(self) -> NDArray[np.uint64]:
        """A hash of each point's numbers, or one for all if they are shared."""
        shared, own = np.zeros(1, np.uint64), []
        for position, values in enumerate(self.numbers.values()):
            bits = np.ascontiguousarray(values, dtype=float).reshape(len(values), -1).view(np.uint64)
            salts = np.arange(1, bits.shape[1] + 1, dtype=np.uint64) + (np.uint64(position) << _HALF)
            mixed = _mixed(bits + _mixed(salts))
            summed = mixed[:, 0] if mixed.shape[1] == 1 else mixed.sum(axis=1)
            if len(values) > 1:
                own.append(summed)
            else:
                shared += summed
        return sum(own, shared)

    def distinct(self) -> tuple[Rows, Rows, NDArray[np.uint64]]:
        """One point of each distinct set of numbers, the set of each point, and each set's hash.

        It takes linear time, where `Batch.distinct` sorts. Sets whose hashes collide are still told apart.
        """
        hashes = self.hashes()
        if len(hashes) == 1:
            return np.zeros(1, np.intp), np.zeros(self.size, np.intp), hashes
        from pandas import factorize

        inverse, unique = factorize(hashes)
        first = np.empty(len(unique), np.intp)
        first[inverse] = np.arange(self.size)
        varying = (values for values in self.numbers.values() if len(values) > 1)
        if len(first) < self.size and not all(np.array_equal(v[first][inverse], v) for v in varying):
            first, inverse = self.batch().distinct(*self.numbers)
        return first, inverse, hashes[first]


def _mixed(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    for multiplier in _MULTIPLIERS:
        bits = bits ^ (bits >> _HALF)
        bits *= multiplier
    return bits ^ (bits >> _HALF)
