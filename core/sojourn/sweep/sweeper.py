"""Computes what a store lacks.

The pending points are cut into blocks, which the runner draws as it has room. Each outcome is written
when it arrives, values first and status last, so a kill loses only the blocks in flight.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from sojourn.plugin.calls.warm_up import kernel_mode
from sojourn.plugin.local import LocalPlugin
from sojourn.plugin.nesting import report_estimate
from sojourn.progress import Progress
from sojourn.store.memory import Store
from sojourn.store.schema import DONE, FAILED, PENDING, REASON, STATUS
from sojourn.study.grid.grid import Grid, Region, box
from sojourn.sweep.allocator import raise_mmap_threshold
from sojourn.sweep.blocks import Block, BlockSizer
from sojourn.sweep.corrections import Corrections
from sojourn.sweep.job import Job, Outcome
from sojourn.sweep.pending import pending_blocks
from sojourn.sweep.runner import LocalRunner, Runner

# Buffer blocks that are cheaper than one write, as the first few of a sweep are.
_WRITE_SECONDS = 0.003
_MAX_BUFFERED_BLOCKS = 6
# With this much work ahead, compiling pays. A block shorter than the second says little of that work.
_SECONDS_WORTH_COMPILING, _TELLING_SECONDS = 1.0, 0.02


@dataclass
class Sweeper:
    """What all the sweeps of one run share. `plugins` and `optional` are as in `Job`."""

    runner: Runner = field(default_factory=LocalRunner)
    progress: Progress = field(default_factory=Progress)
    plugins: tuple[LocalPlugin, ...] = ()
    optional: frozenset[str] = frozenset()
    corrections: Corrections = field(default_factory=Corrections)

    def __post_init__(self) -> None:
        raise_mmap_threshold()

    def job(self, grid: Grid) -> Job:
        return Job(grid, self.plugins, self.optional)

    def sweep(
        self,
        store: Store,
        title: str = "Sweeping",
        wanted: NDArray[np.bool_] | None = None,
        deadline: float = math.inf,
        sizer: BlockSizer | None = None,
    ) -> bool:
        """Evaluate the pending points, or those of them in the mask `wanted`, and return whether all were.

        No block starts after `deadline`, a value of `time.monotonic`. Sweeps of one store may share a
        `sizer`, so that each need not start from single points.
        """
        self.corrections.apply(store)
        if store.has_gaps:
            _Sweep(self, store, wanted, deadline, gaps_only=True).run("Repairing")
            store.restore_earlier_chunks()
        return _Sweep(self, store, wanted, deadline, sizer).run(title)


class _Sweep:
    def __init__(
        self,
        sweeper: Sweeper,
        store: Store,
        wanted: NDArray[np.bool_] | None,
        deadline: float,
        sizer: BlockSizer | None = None,
        gaps_only: bool = False,
    ) -> None:
        self._sweeper, self._store, self._wanted = sweeper, store, wanted
        self._deadline, self._stopped, self._estimated = deadline, False, False
        self._gaps_only = gaps_only
        self._grid = store.grid
        self._dims = tuple(store.grid.axes)
        self._buffer: list[tuple[Block, Outcome]] = []
        # The fast path: nothing need be read to find the work.
        self._all_pending = store.empty and wanted is None
        self._sizer = sizer or BlockSizer(0, sweeper.runner.slots)

    def run(self, title: str) -> bool:
        grid = self._grid
        total = grid.size if self._wanted is None else int(np.count_nonzero(self._wanted))
        pending = total
        if not self._all_pending:
            pending = sum(int(np.count_nonzero(self._pending_mask(tile))) for tile in self._store.tiles())
        self._sweeper.progress.start(title, total, total - pending)
        if pending:
            answers_per_solve = math.prod(grid.shape({}, grid.question_dims))
            self._sizer.expect(max(pending // answers_per_solve, 1))
            with kernel_mode() as self._set_kernel_mode:
                self._sweeper.runner.run(self._sweeper.job(grid), self._blocks(), self._on_done)
            self._flush()
        if self._estimated:
            report_estimate()
        return not self._stopped

    def _pending_mask(self, tile: Region) -> NDArray[np.bool_]:
        pending = np.asarray(self._store.read(STATUS, tile) == PENDING)
        if self._gaps_only:
            pending = np.asarray(pending & self._store.gaps(tile))
        return pending if self._wanted is None else pending & self._wanted[box(tile, self._dims)]

    def _blocks(self) -> Iterator[Block]:
        """The work, in blocks that are sized only when the runner draws them."""
        for tile in self._store.tiles():
            for group in self._pending_groups(tile):
                if not group.outputs:
                    self._write_status([(group, Outcome({}))])
                    continue
                remaining = group.indices
                while len(remaining):
                    if time.monotonic() > self._deadline:
                        self._stopped = True
                        return
                    size = self._sizer.take(len(remaining))
                    yield replace(group, indices=remaining[:size])
                    remaining = remaining[size:]

    def _pending_groups(self, tile: Region) -> Iterator[Block]:
        if self._all_pending:
            count = math.prod(self._grid.shape(tile, self._grid.point_dims))
            yield Block(tile, range(count), self._store.outputs, {})
        else:
            yield from pending_blocks(self._store, tile, self._pending_mask(tile))

    def _on_done(self, block: Block, outcome: Outcome) -> None:
        self._sizer.record(block.size, outcome.seconds)
        if outcome.seconds > _TELLING_SECONDS:
            self._set_kernel_mode("eager" if self._sizer.seconds_ahead > _SECONDS_WORTH_COMPILING else "auto")
        self._estimated |= outcome.estimated
        if self._buffer and self._buffer[0][0].tile != block.tile:
            self._flush()
        self._buffer.append((block, outcome))
        if outcome.seconds > _WRITE_SECONDS or len(self._buffer) == _MAX_BUFFERED_BLOCKS:
            self._flush()

    def _flush(self) -> None:
        """Write the buffered blocks, which are all of one tile, with one write for each array."""
        grid, store = self._grid, self._store
        finished, self._buffer = self._buffer, []
        if not finished:
            return
        tile = finished[0][0].tile
        for _, outcome in finished:
            store.add_texts(outcome.reason_texts, outcome.notes)
        for name in store.outputs:
            parts = [
                block.in_tile(grid, outcome.values[name], np.nan, store.variables[name].dims)
                for block, outcome in finished
                if name in outcome.values
            ]
            if parts:
                # Each part is NaN outside its block, and fmax ignores NaN.
                store.merge(name, tile, reduce(np.fmax, parts))
        # Nothing is atomic across arrays, so a point counts as done only after its values are safe.
        self._write_status(finished)

    def _write_status(self, finished: list[tuple[Block, Outcome]]) -> None:
        """Mark the points of some blocks of one tile as done or failed."""
        store, tile = self._store, finished[0][0].tile
        # PENDING and "no reason" are both 0, so blocks combine by a maximum or a sum.
        status = reduce(np.maximum, (self._status_in_tile(block, outcome) for block, outcome in finished))
        codes = [
            block.in_tile(self._grid, outcome.reason_codes, 0, self._dims)
            for block, outcome in finished
            if outcome.reason_codes is not None
        ]
        covers_tile = self._all_pending and status.all()
        before = np.zeros((), np.uint8) if covers_tile else store.read(STATUS, tile)
        newly_finished = (before == PENDING) & (status != PENDING)
        # A kill may have left a reason at a point that now succeeds.
        may_have_stale_codes = store.reason_texts and not self._all_pending
        if codes or may_have_stale_codes:
            store.write(REASON, tile, np.where(newly_finished, sum(codes), store.read(REASON, tile)))
        store.write(STATUS, tile, status if covers_tile else before + status * newly_finished)
        self._sweeper.progress.advance(int(np.count_nonzero(newly_finished)))

    def _status_in_tile(self, block: Block, outcome: Outcome) -> NDArray[np.uint8]:
        grid = self._grid
        shape = [block.size]
        for dim, length in zip(grid.question_dims, grid.shape(block.tile, grid.question_dims), strict=True):
            shape.append(len(block.question_indices[dim]) if dim in block.question_indices else length)
        status = np.full(shape, DONE, np.uint8)
        if outcome.reason_codes is not None:
            status[outcome.reason_codes > 0] = FAILED
        return block.in_tile(grid, status, PENDING, self._dims)
