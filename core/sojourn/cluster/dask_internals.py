"""All that Sojourn needs from Dask and dask-jobqueue beyond their public interfaces.

Each function says why there is no public way. test_dask_internals.py fails when a library changes.
"""

import signal
import sys
import threading
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any


def cancellation_check(worker: Any) -> Callable[[], bool]:
    """Within a task, a function that tells whether the task has been cancelled.

    Dask cannot stop a running task, and does not tell it. It only marks it in the worker's state machine.
    """
    task = worker.state.tasks[worker.get_current_task()]
    return lambda: bool(task.state == "cancelled")


def count_runnable_tasks(scheduler: Any) -> int:
    """How many tasks are running or waiting for a worker. Dask's public calls count only the first kind."""
    return sum(task.state in ("no-worker", "queued", "processing") for task in scheduler.tasks.values())


def import_jobqueue() -> ModuleType:
    """Import dask-jobqueue, without the SIGINT handler that it installs, which exits with code 0."""
    name = "dask_jobqueue"
    if name in sys.modules:
        return import_module(name)
    handler = signal.getsignal(signal.SIGINT)
    if handler is not None and threading.current_thread() is threading.main_thread():
        try:
            return import_module(name)
        finally:
            signal.signal(signal.SIGINT, handler)
    # In any other thread, installing the handler raises, and so the import fails. No option turns it off.
    from unittest import mock

    with mock.patch("signal.signal"):
        return import_module(name)
