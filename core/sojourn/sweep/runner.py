"""The interface of whatever runs tasks, and the default runner: this machine's threads."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

from sojourn.sweep.job import Job, Outcome, Task
from sojourn.sweep.solve import solve

AnyTask = TypeVar("AnyTask", bound=Task)


class Runner(Protocol):
    @property
    def slots(self) -> int:
        """How many tasks can run at once."""

    def run(self, job: Job, tasks: Iterator[AnyTask], done: Callable[[AnyTask, Outcome], None]) -> None:
        """Solve every task, and call `done` once for each as it ends.

        A task is drawn only when there is room for it, since its size depends on those before.
        Drawing and `done` never overlap, and neither happens after this returns or raises.
        """


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class LocalRunner:
    """Dask's threaded scheduler. Compiled kernels and NumPy release the interpreter's lock."""

    # Tasks run in the calling thread until they have taken as long as importing Dask would.
    _INLINE_SECONDS = 0.1
    # The first task also loads the model's kernels, so it counts only if it takes longer than this.
    _FIRST_TASK_SECONDS = 2.0

    def __init__(self) -> None:
        self.slots = usable_cores()
        self._warm = False

    def run(self, job: Job, tasks: Iterator[AnyTask], done: Callable[[AnyTask, Outcome], None]) -> None:
        spent = 0.0
        for task in tasks:
            start = time.perf_counter()
            done(task, solve(job, task))
            took = time.perf_counter() - start
            if self._warm or took > self._FIRST_TASK_SECONDS:
                spent += took
            self._warm = True
            if spent > self._INLINE_SECONDS and self.slots > 1:
                self._run_in_threads(job, tasks, done)

    def _run_in_threads(
        self, job: Job, tasks: Iterator[AnyTask], done: Callable[[AnyTask, Outcome], None]
    ) -> None:
        """Each thread draws tasks in a loop, since their sizes are not known in advance."""
        from dask.threaded import get

        lock = threading.Lock()
        stopped = threading.Event()

        def consume() -> None:
            while True:
                with lock:
                    task = None if stopped.is_set() else next(tasks, None)
                if task is None:
                    return
                outcome = solve(job, task)
                with lock:
                    if not stopped.is_set():
                        done(task, outcome)

        graph = {f"consume-{number}": (consume,) for number in range(self.slots)}
        try:
            get(graph, list(graph), num_workers=self.slots)
        finally:
            with lock:
                stopped.set()
