"""Where tasks run. This machine's threads need no set-up."""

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


class LocalRunner:
    """Dask's threaded scheduler. Compiled kernels and NumPy release the interpreter's lock."""

    # Work shorter than this is done before Dask could be imported. The first task gets longer,
    # since it also loads the model's kernels.
    _INLINE_SECONDS = 0.1
    _FIRST_TASK_SECONDS = 2.0

    def __init__(self, solver: Callable[[Job, Task], Outcome] = solve) -> None:
        self._solve = solver
        self._warm = False
        self.slots = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

    def run(self, job: Job, tasks: Iterator[AnyTask], done: Callable[[AnyTask, Outcome], None]) -> None:
        spent = 0.0
        for task in tasks:
            start = time.perf_counter()
            done(task, self._solve(job, task))
            took = time.perf_counter() - start
            spent += took if self._warm or took > self._FIRST_TASK_SECONDS else 0
            self._warm = True
            if spent > self._INLINE_SECONDS and self.slots > 1:
                self._run_in_lanes(job, tasks, done)

    def _run_in_lanes(
        self, job: Job, tasks: Iterator[AnyTask], done: Callable[[AnyTask, Outcome], None]
    ) -> None:
        """One Dask task for each thread, which draws blocks: their sizes are not known in advance."""
        from dask.threaded import get

        turn = threading.Lock()
        stopped = threading.Event()

        def lane() -> None:
            while True:
                with turn:
                    task = None if stopped.is_set() else next(tasks, None)
                if task is None:
                    return
                outcome = self._solve(job, task)
                with turn:
                    if not stopped.is_set():
                        done(task, outcome)

        lanes = {f"lane-{number}": (lane,) for number in range(self.slots)}
        try:
            get(lanes, list(lanes), num_workers=self.slots)
        finally:
            with turn:
                stopped.set()
