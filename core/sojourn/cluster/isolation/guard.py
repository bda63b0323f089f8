"""Narrows a crash or a hang down to single points, so that their neighbours finish."""

import math
import pickle
import queue
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from sojourn.cluster.isolation.child import REFUSED, SOLVED, pack
from sojourn.cluster.isolation.supervisor import CRASHED, LATE, Children, Reply
from sojourn.errors import InputError
from sojourn.sweep.job import Job, Outcome, Task
from sojourn.sweep.runner import AnyTask

# The reply for a task whose whole worker died.
LOST = "lost"
# Every fault costs a new process, so a block is cut in many pieces at once.
_PIECES = 16
_TRIES = 3
# Blocks aim at a fraction of a second. Under a time limit, one that takes this long is cut up.
_LONGEST_BLOCK_SECONDS = 30.0
_POLL_SECONDS = 0.25


class Pool(Protocol):
    """Somewhere to attempt tasks."""

    @property
    def slots(self) -> int:
        """How many tasks can run at once."""

    @property
    def room(self) -> int:
        """How many tasks should be in flight."""

    def submit(self, job: Job, task: bytes, seconds: float) -> "Future[Reply]": ...

    def tend(self) -> None:
        """Called often while tasks are in flight. It raises if they can never end."""

    def close(self) -> None: ...


class LocalPool:
    """Children of this process."""

    def __init__(self, slots: int) -> None:
        self.slots = self.room = slots
        self._children = Children()
        self._threads = ThreadPoolExecutor(slots)
        self._job: Job | None = None
        self._packed = b""

    def submit(self, job: Job, task: bytes, seconds: float) -> "Future[Reply]":
        if job is not self._job:
            self._job, self._packed = job, pack(job)
        return self._threads.submit(self._children.attempt, self._packed, task, seconds)

    def tend(self) -> None:
        pass

    def close(self) -> None:
        self._children.close()
        self._threads.shutdown(cancel_futures=True)


@dataclass
class GuardedRunner:
    pool: Pool
    time_limit: float | None = None

    @property
    def slots(self) -> int:
        return self.pool.slots

    def run(self, job: Job, tasks: Iterator[AnyTask], done: Callable[[AnyTask, Outcome], None]) -> None:
        pieces = (_Piece(task, partial(done, task)) for task in tasks)
        _Run(self.pool, job, pieces, self.time_limit or math.inf).finish()


@dataclass(eq=False)
class _Piece:
    """A task or a part of one, and who waits for its outcome."""

    task: Task
    deliver: Callable[[Outcome], None]
    faults: int = 0
    # Whether nothing else may run meanwhile, so that a worker's death can have no other culprit.
    alone: bool = False
    sent: float = 0.0


class _Run:
    def __init__(self, pool: Pool, job: Job, fresh: Iterator[_Piece], limit: float) -> None:
        self._pool, self._job, self._fresh, self._limit = pool, job, fresh, limit
        self._block_limit = min(limit, _LONGEST_BLOCK_SECONDS) if limit < math.inf else limit
        self._seconds_a_point = 0.0
        self._waiting: deque[_Piece] = deque()
        self._flying: dict[Future[Reply], _Piece] = {}
        self._landed: queue.SimpleQueue[Future[Reply]] = queue.SimpleQueue()

    def finish(self) -> None:
        try:
            self._send()
            while self._flying:
                self._pool.tend()
                future = None
                with suppress(queue.Empty):
                    future = self._landed.get(timeout=_POLL_SECONDS)
                if future is not None:
                    self._receive(self._flying.pop(future), *future.result())
                self._send()
        finally:
            for future in self._flying:
                future.cancel()

    def _send(self) -> None:
        while len(self._flying) < self._pool.room:
            piece = self._waiting.popleft() if self._waiting else next(self._fresh, None)
            if piece is None:
                return
            if self._flying and (piece.alone or next(iter(self._flying.values())).alone):
                self._waiting.appendleft(piece)
                return
            size = piece.task.size
            # A block that ends within the limit shows that each of its points did. Aim well below it.
            if size > 1 and (share := 3 * size * self._seconds_a_point / self._block_limit) > 1:
                self._cut(piece, min(math.ceil(share), _PIECES))
                continue
            piece.sent = time.monotonic()
            seconds = self._block_limit if size > 1 else self._limit
            future = self._pool.submit(self._job, pickle.dumps(piece.task), seconds)
            self._flying[future] = piece
            future.add_done_callback(self._landed.put)

    def _receive(self, piece: _Piece, kind: str, body: bytes | str) -> None:
        if kind == SOLVED and isinstance(body, bytes):
            outcome = pickle.loads(body)
            self._seconds_a_point = outcome.seconds / max(piece.task.size, 1)
            piece.deliver(outcome)
        elif kind == REFUSED:
            raise InputError(f"a worker cannot run the model {self._job.grid.signature.name}: {body!s}")
        elif piece.task.size > 1:
            self._cut(piece, _PIECES)
        elif kind == LATE:
            self._fail(piece, f"the point took longer than the time limit of {self._limit:g} s")
        elif kind == CRASHED and piece.faults + 1 >= _TRIES:
            self._fail(piece, f"the point killed its worker process every time ({body!s})")
        elif kind == LOST and piece.alone:
            self._fail(piece, "the point's worker died every time")
        else:
            piece.faults += 1
            piece.alone = kind == LOST and piece.faults + 1 >= _TRIES
            self._waiting.appendleft(piece)

    def _fail(self, piece: _Piece, reason: str) -> None:
        outcome = Outcome.failed(piece.task.points(self._job.grid), reason)
        outcome.seconds = time.monotonic() - piece.sent
        piece.deliver(outcome)

    def _cut(self, piece: _Piece, count: int) -> None:
        points = piece.task.points(self._job.grid)
        cuts = np.array_split(np.arange(points.size), min(count, points.size))
        parts: list[tuple[NDArray[np.intp], Outcome]] = []

        def gather(rows: NDArray[np.intp], outcome: Outcome) -> None:
            parts.append((rows, outcome))
            if len(parts) == len(cuts):
                piece.deliver(Outcome.joined(points, parts))

        self._waiting.extendleft(_Piece(points.take(rows), partial(gather, rows)) for rows in cuts)
