"""Narrows a crash or a hang down to single points, so that their neighbours finish.

A task of several points that crashes, times out or loses its worker is split, and the parts are run
in its place. Only a single point can fail:

- It times out once.
- It crashes its child process on each of three attempts.
- Its worker dies on each of three attempts. The last runs exclusively, since any other task on that
  worker could be the cause.
"""

import math
import pickle
import queue
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sojourn.cluster.isolation.pool import Pool
from sojourn.cluster.isolation.protocol import CRASHED, LOAD_FAILED, SOLVED, TIMED_OUT, WORKER_DIED, Reply
from sojourn.errors import InputError
from sojourn.sweep.job import Job, Outcome, Task
from sojourn.sweep.runner import AnyTask

# Every fault costs a new process, so a task is split in many parts at once, not in two.
_SPLIT_PARTS = 16
_MAX_ATTEMPTS = 3
# Blocks aim at a fraction of a second. Under a time limit, one that takes this long is split.
_MAX_BLOCK_SECONDS = 30.0
# A block is split in advance unless it is expected to finish this many times within its timeout.
_TIMEOUT_MARGIN = 3
_POLL_SECONDS = 0.25


@dataclass
class FaultTolerantRunner:
    """A `Runner` over a pool. `time_limit` is in seconds, for each point."""

    pool: Pool
    time_limit: float | None = None

    @property
    def slots(self) -> int:
        return self.pool.slots

    def run(self, job: Job, tasks: Iterator[AnyTask], done: Callable[[AnyTask, Outcome], None]) -> None:
        items = (_WorkItem(task, partial(done, task)) for task in tasks)
        _Dispatcher(self.pool, job, items, self.time_limit or math.inf).run()


@dataclass(eq=False)
class _WorkItem:
    """A task or a part of one, and the callback for its outcome."""

    task: Task
    done: Callable[[Outcome], None]
    failed_attempts: int = 0
    exclusive: bool = False
    submitted_at: float = 0.0


class _Dispatcher:
    def __init__(self, pool: Pool, job: Job, new_items: Iterator[_WorkItem], time_limit: float) -> None:
        self._pool, self._job, self._new_items = pool, job, new_items
        self._time_limit = time_limit
        # A block that finishes within the limit for one point shows that each of its points did.
        self._block_timeout = min(time_limit, _MAX_BLOCK_SECONDS) if time_limit < math.inf else math.inf
        self._seconds_per_point = 0.0
        self._backlog: deque[_WorkItem] = deque()
        self._in_flight: dict[Future[Reply], _WorkItem] = {}
        self._completed: queue.SimpleQueue[Future[Reply]] = queue.SimpleQueue()

    def run(self) -> None:
        try:
            self._fill_pool()
            while self._in_flight:
                self._pool.poll()
                if future := self._next_completed():
                    self._handle_reply(self._in_flight.pop(future), future.result())
                self._fill_pool()
        finally:
            for future in self._in_flight:
                future.cancel()

    def _next_completed(self) -> "Future[Reply] | None":
        try:
            return self._completed.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            return None

    def _fill_pool(self) -> None:
        while len(self._in_flight) < self._pool.max_in_flight:
            item = self._backlog.popleft() if self._backlog else next(self._new_items, None)
            if item is None:
                return
            if self._must_wait(item):
                self._backlog.appendleft(item)
                return
            size = item.task.size
            parts = math.ceil(_TIMEOUT_MARGIN * size * self._seconds_per_point / self._block_timeout)
            if size > 1 and parts > 1:
                self._split(item, min(parts, _SPLIT_PARTS))
            else:
                self._submit(item)

    def _must_wait(self, item: _WorkItem) -> bool:
        # An exclusive item in flight is the only one, so a look at the first is enough.
        running = next(iter(self._in_flight.values()), None)
        return running is not None and (item.exclusive or running.exclusive)

    def _submit(self, item: _WorkItem) -> None:
        item.submitted_at = time.monotonic()
        timeout = self._block_timeout if item.task.size > 1 else self._time_limit
        future = self._pool.submit(self._job, pickle.dumps(item.task), timeout)
        self._in_flight[future] = item
        future.add_done_callback(self._completed.put)

    def _handle_reply(self, item: _WorkItem, reply: Reply) -> None:
        kind, body = reply
        if kind == SOLVED:
            outcome = pickle.loads(body)
            self._seconds_per_point = outcome.seconds / max(item.task.size, 1)
            item.done(outcome)
        elif kind == LOAD_FAILED:
            raise InputError(f"a worker cannot run the model {self._job.grid.signature.name}: {body}")
        elif item.task.size > 1:
            self._split(item, _SPLIT_PARTS)
        elif kind == TIMED_OUT:
            self._fail(item, f"the point took longer than the time limit of {self._time_limit:g} s")
        elif kind == CRASHED and item.failed_attempts + 1 >= _MAX_ATTEMPTS:
            self._fail(item, f"the point killed its worker process every time ({body})")
        elif kind == WORKER_DIED and item.exclusive:
            self._fail(item, "the point's worker died every time")
        else:
            item.failed_attempts += 1
            next_attempt_is_last = item.failed_attempts + 1 >= _MAX_ATTEMPTS
            item.exclusive = kind == WORKER_DIED and next_attempt_is_last
            self._backlog.appendleft(item)

    def _fail(self, item: _WorkItem, reason: str) -> None:
        outcome = Outcome.failed(item.task.points(self._job.grid), reason)
        outcome.seconds = time.monotonic() - item.submitted_at
        item.done(outcome)

    def _split(self, item: _WorkItem, count: int) -> None:
        """Queue the parts of an item. It is done when the last of them is."""
        points = item.task.points(self._job.grid)
        parts = points.split(count)
        finished: list[tuple[NDArray[np.intp], Outcome]] = []

        def gather(indices: NDArray[np.intp], outcome: Outcome) -> None:
            finished.append((indices, outcome))
            if len(finished) == len(parts):
                item.done(Outcome.joined(points, finished))

        self._backlog.extendleft(_WorkItem(points.take(part), partial(gather, part)) for part in parts)
