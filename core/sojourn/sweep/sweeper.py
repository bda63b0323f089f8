"""Computes what a store lacks."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.plugin.local import LocalPlugin
from sojourn.plugin.signature import ESTIMATED
from sojourn.progress import Progress
from sojourn.store.memory import DONE, FAILED, PENDING, REASON, STATUS, Store
from sojourn.study.grid.grid import Grid, Region, align, box
from sojourn.sweep.blocks import Block, BlockSizer
from sojourn.sweep.job import Job, Outcome
from sojourn.sweep.runner import LocalRunner, Runner

# A block that took less than writing it would waits for the next, as the first few of a sweep do.
_WORTH_A_WRITE_SECONDS = 0.003
_MOST_WAITING = 6

_Work = tuple[range | NDArray[np.intp], tuple[str, ...], Mapping[str, NDArray[np.intp]]]


@dataclass
class Sweeper:
    runner: Runner = field(default_factory=LocalRunner)
    progress: Progress = field(default_factory=Progress)
    plugins: tuple[LocalPlugin, ...] = ()
    optional: frozenset[str] = frozenset()

    def job(self, grid: Grid) -> Job:
        return Job(grid, self.plugins, self.optional)

    def sweep(self, store: Store, title: str = "Sweeping", wanted: NDArray[np.bool_] | None = None) -> None:
        """Evaluate the pending points, or those of them in the mask `wanted`."""
        _Sweep(self, store, title, wanted).run()


class _Sweep:
    def __init__(self, sweeper: Sweeper, store: Store, title: str, wanted: NDArray[np.bool_] | None) -> None:
        self._sweeper, self._store, self._wanted = sweeper, store, wanted
        self._grid = grid = store.grid
        self._dims = tuple(grid.axes)
        self._waiting: list[tuple[Block, Outcome]] = []
        self._all_pending = store.empty and wanted is None
        self._cells = grid.size
        if not self._all_pending:
            self._cells = sum(int(np.count_nonzero(self._pending(tile))) for tile in store.tiles())
        questions = math.prod(grid.shape({}, grid.question_dims))
        self._sizer = BlockSizer(max(self._cells // questions, 1), sweeper.runner.slots)
        total = grid.size if wanted is None else int(np.count_nonzero(wanted))
        sweeper.progress.start(title, total, total - self._cells)

    def run(self) -> None:
        if self._cells:
            self._sweeper.runner.run(self._sweeper.job(self._grid), self._blocks(), self._keep)
            self._flush()

    def _pending(self, tile: Region) -> NDArray[np.bool_]:
        pending = np.asarray(self._store.read(STATUS, tile) == PENDING)
        return pending if self._wanted is None else pending & self._wanted[box(tile, self._dims)]

    def _blocks(self) -> Iterator[Block]:
        for tile in self._store.tiles():
            for rows, outputs, asked in self._work(tile):
                while len(rows):
                    size = self._sizer.take(len(rows))
                    yield Block(tile, rows[:size], outputs, asked)
                    rows = rows[size:]

    def _work(self, tile: Region) -> Iterator[_Work]:
        """A tile's pending rows, grouped by the outputs and the questions that they lack."""
        grid, outputs = self._grid, self._store.outputs
        count = math.prod(grid.shape(tile, grid.point_dims))
        if self._all_pending:
            yield range(count), outputs, {}
            return
        pending = self._by_row(self._pending(tile), tile)
        rows = np.flatnonzero(pending.any(axis=tuple(range(1, pending.ndim))))
        if not len(rows):
            return
        pending = pending[rows]
        held = (
            self._by_row(np.asarray(np.isnan(self._store.spread(name, tile))), tile)[rows] for name in outputs
        )
        lacks = [(missing & pending).reshape(len(rows), -1).any(axis=1, keepdims=True) for missing in held]
        questions = range(1, pending.ndim)
        asks: list[Any] = [
            pending.any(axis=tuple(other for other in questions if other != axis)) for axis in questions
        ]
        patterns = np.packbits(np.hstack([*lacks, *asks]), axis=1)
        _, firsts, kinds = np.unique(
            patterns.view(f"V{patterns.shape[1]}").ravel(), return_index=True, return_inverse=True
        )
        for kind, first in enumerate(firsts):
            needed = tuple(name for name, lacking in zip(outputs, lacks, strict=True) if lacking[first])
            if ESTIMATED.name in needed:
                # The model says so only while it computes the others.
                needed = outputs
            wanted = zip(grid.question_dims, asks, strict=True)
            asked = {dim: np.flatnonzero(ask[first]) for dim, ask in wanted if not ask[first].all()}
            if needed:
                yield rows[kinds == kind], needed, asked
            else:
                self._mark([(Block(tile, rows[kinds == kind], (), asked), None)])

    def _by_row(self, cells: NDArray[Any], tile: Region) -> NDArray[Any]:
        """An array over a tile, with one axis of points and then one for each question."""
        grid = self._grid
        layout = (*grid.point_dims, *grid.question_dims)
        return align(cells, self._dims, layout).reshape(-1, *grid.shape(tile, grid.question_dims))

    def _keep(self, block: Block, outcome: Outcome) -> None:
        self._sizer.record(block.size, outcome.seconds)
        if self._waiting and self._waiting[0][0].tile != block.tile:
            self._flush()
        self._waiting.append((block, outcome))
        if outcome.seconds > _WORTH_A_WRITE_SECONDS or len(self._waiting) == _MOST_WAITING:
            self._flush()

    def _flush(self) -> None:
        """Write the waiting blocks, which are of one tile, as one."""
        grid, store = self._grid, self._store
        finished, self._waiting = self._waiting, []
        if not finished:
            return
        for _, outcome in finished:
            store.remember(outcome.messages, outcome.notes)
        for name in store.outputs:
            dims = store.variables[name].dims
            if parts := [
                b.in_tile(grid, o.values[name], np.nan, dims) for b, o in finished if name in o.values
            ]:
                store.fill(name, finished[0][0].tile, reduce(np.fmax, parts))
        # Nothing is atomic across arrays, so a point counts as done only after its values are safe.
        self._mark([(block, outcome.reasons) for block, outcome in finished])

    def _mark(self, finished: list[tuple[Block, NDArray[np.uint32] | None]]) -> None:
        store, tile = self._store, finished[0][0].tile
        status = reduce(np.maximum, (self._status(block, reasons) for block, reasons in finished))
        whole = self._all_pending and status.all()
        before = np.zeros((), np.uint8) if whole else store.read(STATUS, tile)
        fresh = (before == PENDING) & (status != PENDING)
        codes = [
            b.in_tile(self._grid, reasons, 0, self._dims) for b, reasons in finished if reasons is not None
        ]
        # A kill may have left a reason at a point that now succeeds.
        if codes or (store.messages and not self._all_pending):
            store.write(REASON, tile, np.where(fresh, sum(codes), store.read(REASON, tile)))
        store.write(STATUS, tile, status if whole else before + status * fresh)
        self._sweeper.progress.advance(int(np.count_nonzero(fresh)))

    def _status(self, block: Block, reasons: NDArray[np.uint32] | None) -> NDArray[np.uint8]:
        grid = self._grid
        lengths = zip(grid.question_dims, grid.shape(block.tile, grid.question_dims), strict=True)
        asked = (len(block.asked[dim]) if dim in block.asked else length for dim, length in lengths)
        status = np.full((block.size, *asked), DONE, np.uint8)
        if reasons is not None:
            status[reasons > 0] = FAILED
        return block.in_tile(grid, status, PENDING, self._dims)
