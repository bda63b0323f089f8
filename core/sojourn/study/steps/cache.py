"""Remembers a step's evaluations, so that it is solved once for each distinct set of its inputs.

Points that share their settings, questions and outputs are rows of one table, found by a hash of their
numbers. A thread first claims the rows that nobody has, then solves them, and only then waits for the rows
that others have claimed. So no row is solved twice, and no two threads wait for each other.
"""

import math
import threading
import time
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.plugin.calls.evaluation import Evaluation
from sojourn.plugin.calls.inputs import Inputs, Rows
from sojourn.plugin.signature import Signature

Solve = Callable[[Inputs, Sequence[str]], Evaluation]

# A step's tables are dropped when they hold more than this.
MAX_BYTES = 64 * 2**20
_BYTES_OF_AN_INDEX_ENTRY, _BYTES_OF_A_TABLE, _BYTES_OF_A_TEXT = 100, 4000, 300
# A cheap step that varies with every axis is looked up only while some of its points do repeat.
_TRIAL_POINTS, _CHEAP_SECONDS, _RARELY = 4096, 2e-5, 0.05


class _Table:
    """The rows of one combination of settings, questions and outputs. Its cache's lock guards it."""

    def __init__(self, signature: Signature, inputs: Inputs, outputs: Sequence[str]) -> None:
        self.outputs = tuple(outputs)
        # They are keyed by identity, so they must stay alive.
        self.settings = inputs.settings
        self.row_of: dict[int, int] = {}
        self.count = 0
        self.abandoned = False
        self.results = Evaluation.blank(signature, replace(inputs, size=1), outputs)
        self.numbers = _point_numbers(inputs.take(np.zeros(1, np.intp)))
        self.solved = np.zeros(1, bool)

    @property
    def nbytes(self) -> int:
        results = self.results
        arrays = (*results.values.values(), results.codes, self.numbers)
        texts = _BYTES_OF_A_TEXT * (len(results.reasons) + len(results.notes))
        return (
            sum(a.nbytes for a in arrays) + _BYTES_OF_AN_INDEX_ENTRY * self.count + texts + _BYTES_OF_A_TABLE
        )

    def find(self, hashes: list[int], numbers: NDArray[np.float64]) -> Rows:
        """The row of each point, or -1."""
        get = self.row_of.get
        rows = np.array([get(key, -1) for key in hashes], dtype=np.intp)
        return np.where((self.numbers[rows] == numbers).all(axis=1), rows, -1)

    def claim(self, hashes: list[int], numbers: NDArray[np.float64]) -> Rows:
        rows = np.arange(self.count, self.count + len(hashes))
        self.count += len(hashes)
        if self.count > len(self.solved):
            kept = np.minimum(np.arange(max(self.count, 2 * len(self.solved))), len(self.solved) - 1)
            self.results, self.numbers = self.results.take(kept), self.numbers[kept]
            self.solved = np.append(self.solved, np.zeros(len(kept) - len(self.solved), bool))
        self.row_of.update(zip(hashes, rows.tolist(), strict=True))
        self.numbers[rows] = numbers
        return rows


class StepCache:
    """What one step has given so far in this process.

    Attributes
    ----------
    repeats
        Whether the study has an axis along which the step's inputs stay the same.
    """

    def __init__(self, signature: Signature, repeats: bool = True) -> None:
        self.repeats = repeats
        self._signature = signature
        self._changed = threading.Condition()
        self._tables: dict[Hashable, list[_Table]] = {}
        self._nbytes = 0
        self._asked = self._solved = 0
        self._least_seconds = math.inf

    def __reduce__(self) -> tuple[Any, ...]:
        return StepCache, (self._signature, self.repeats)

    def evaluate(self, inputs: Inputs, outputs: Sequence[str], solve: Solve) -> Evaluation:
        """The evaluation of these points. It may have further outputs, and must not be changed."""
        if self._is_useless():
            return solve(inputs, outputs)
        first, inverse = inputs.distinct()
        distinct = inputs.take(first)
        found, hashes = None, distinct.hashes().tolist()
        while found is None:
            found = self._evaluate_distinct(distinct, hashes, outputs, solve)
        self._asked += inputs.size
        return found.take(inverse)

    def _is_useless(self) -> bool:
        is_tried = not self.repeats and self._asked >= _TRIAL_POINTS
        return (
            is_tried and self._solved > (1 - _RARELY) * self._asked and self._least_seconds < _CHEAP_SECONDS
        )

    def _evaluate_distinct(
        self, inputs: Inputs, hashes: list[int], outputs: Sequence[str], solve: Solve
    ) -> Evaluation | None:
        """None if a thread that had claimed some of these points was interrupted."""
        numbers = _point_numbers(inputs)
        with self._changed:
            if self._nbytes > MAX_BYTES:
                self._tables, self._nbytes = {}, 0
            tables = self._tables.setdefault(_key(inputs), [])
            if found := _among_more_outputs(tables, hashes, numbers, outputs):
                return found
            table = next((t for t in tables if set(t.outputs) == set(outputs) and not t.abandoned), None)
            before = table.nbytes if table else 0
            if table is None:
                tables.append(table := _Table(self._signature, inputs, outputs))
            rows = table.find(hashes, numbers)
            new = np.flatnonzero(rows < 0)
            rows[new] = table.claim([hashes[point] for point in new.tolist()], numbers[new])
            self._nbytes += table.nbytes - before
        if len(new):
            self._solve(table, rows[new], inputs.take(new), solve)
        with self._changed:
            self._changed.wait_for(lambda: table.abandoned or table.solved[rows].all())
            return None if table.abandoned else table.results.take(rows)

    def _solve(self, table: _Table, rows: Rows, inputs: Inputs, solve: Solve) -> None:
        start, results = time.perf_counter(), None
        try:
            results = solve(inputs, table.outputs)
        finally:
            with self._changed:
                if results is None:
                    table.abandoned = True
                else:
                    before = table.nbytes
                    table.results.put(rows, results)
                    table.solved[rows] = True
                    self._nbytes += table.nbytes - before
                    self._solved += len(rows)
                    self._least_seconds = min(self._least_seconds, (time.perf_counter() - start) / len(rows))
                self._changed.notify_all()


def _among_more_outputs(
    tables: Sequence[_Table], hashes: list[int], numbers: NDArray[np.float64], outputs: Sequence[str]
) -> Evaluation | None:
    """These points from a table that has further outputs. Those may be why a point failed, so none may."""
    for table in tables:
        if set(outputs) < set(table.outputs) and hashes[0] in table.row_of:
            rows = table.find(hashes, numbers)
            if (rows >= 0).all() and table.solved[rows].all() and not table.results.codes[rows].any():
                return table.results.take(rows)
    return None


def _key(inputs: Inputs) -> Hashable:
    """What all rows of a table share."""
    settings = tuple((name, v if isinstance(v, str | bool) else id(v)) for name, v in inputs.settings.items())
    questions = tuple((name, inputs.numbers[name][0].tobytes()) for name in inputs.questions)
    return settings, questions, tuple(inputs.numbers)


def _point_numbers(inputs: Inputs) -> NDArray[np.float64]:
    """A row for each point, of the numbers that have one value there."""
    columns = [values.reshape(-1) for name, values in inputs.numbers.items() if values.size == len(values)]
    table = np.empty((inputs.size, len(columns)))
    for position, values in enumerate(columns):
        table[:, position] = values
    return table
