"""The inputs of some points, from which batches are made."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.plugin.batch import Batch, contents_of
from sojourn.plugin.contract import Given

Rows = NDArray[np.intp]

# Odd constants that spread the bits of a float over a 64-bit hash.
_MULTIPLIERS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xD6E8FEB86659FD93)
_HALF = np.uint64(32)
_LONG_RUN = 4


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
        """A hash of each point's numbers, which is the same whether or not a number is shared."""
        rows = [_bits(values) for values in self.numbers.values()]
        ends = np.cumsum([0, *(bits.shape[1] for bits in rows)]).tolist()
        salts = _mixed(np.arange(1, ends[-1] + 1, dtype=np.uint64))
        shared, hashes = [np.zeros(0, np.uint64)], np.zeros(self.size, np.uint64)
        for bits, start, end in zip(rows, ends, ends[1:], strict=False):
            if len(bits) == 1:
                shared.append(bits[0] + salts[start:end])
            else:
                hashes += _mixed(bits + salts[start:end]).sum(axis=1)
        return hashes + _mixed(np.concatenate(shared)).sum()

    def distinct(self) -> tuple[Rows, Rows]:
        """As `Batch.distinct` of all numbers, but in linear time: it hashes, where that sorts."""
        varying = [_bits(values) for values in self.numbers.values() if len(values) > 1]
        if not varying:
            return np.zeros(1, np.intp), np.zeros(self.size, np.intp)
        # Along a slow axis, equal points come in long runs.
        is_new = reduce(np.logical_or, ((bits[1:] != bits[:-1]).any(axis=1) for bits in varying))
        if np.count_nonzero(is_new) < self.size // _LONG_RUN:
            starts = np.append(0, np.flatnonzero(is_new) + 1)
            first, inverse = self.take(starts).distinct()
            return starts[first], np.repeat(inverse, np.diff(starts, append=self.size))
        from pandas import factorize

        is_one_column = len(varying) == varying[0].shape[1] == 1
        inverse, unique = factorize(varying[0][:, 0] if is_one_column else self.hashes())
        first = np.empty(len(unique), np.intp)
        first[inverse] = np.arange(self.size)
        if is_one_column or all(np.array_equal(bits[first].take(inverse, axis=0), bits) for bits in varying):
            return first, inverse
        # Two hashes collide.
        return self.batch().distinct(*self.numbers)


def _bits(values: NDArray[Any]) -> NDArray[np.uint64]:
    """The bits of some numbers, with a row for each point."""
    return np.ascontiguousarray(values).reshape(len(values), -1).view(np.uint64)


def _mixed(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    for multiplier in _MULTIPLIERS:
        bits = bits ^ (bits >> _HALF)
        bits *= multiplier
    return bits ^ (bits >> _HALF)
