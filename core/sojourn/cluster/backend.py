"""Chooses where the tasks of a run are solved."""

import signal
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from os import PathLike
from typing import TYPE_CHECKING, Any, NoReturn

from sojourn.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

    from sojourn.cluster.isolation.guard import Pool
    from sojourn.sweep.runner import Runner


@contextmanager
def open_runner(
    cluster: "str | PathLike[str] | Client | None", time_limit: float | None = None
) -> Iterator["Runner"]:
    """A runner for a cluster file, a scheduler's address, a client, or this machine.

    A file is checked at once, but its cluster starts with the first task. What was started is
    stopped on leaving. `time_limit` is in seconds, for each point.
    """
    from sojourn.sweep.runner import LocalRunner

    if time_limit is not None and not time_limit > 0:
        raise InputError(f"the time limit must be above 0 seconds, but is {time_limit:g}")
    if cluster is None and time_limit is None:
        yield LocalRunner()
        return
    from sojourn.cluster.isolation.guard import GuardedRunner, LocalPool

    pool: Pool
    if cluster is None:
        pool = LocalPool(LocalRunner().slots)
    else:
        from sojourn.cluster.dask_pool import DaskPool

        pool = DaskPool(cluster)
    with unwinding_on_termination(), closing(pool):
        yield GuardedRunner(pool, time_limit)


@contextmanager
def unwinding_on_termination() -> Iterator[None]:
    """Make SIGTERM and SIGHUP raise `SystemExit`, so that queue jobs are cancelled on the way out."""

    def leave(number: int, frame: Any) -> NoReturn:
        raise SystemExit(128 + number)

    numbers = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP")]
    in_main_thread = threading.current_thread() is threading.main_thread()
    unhandled = [n for n in numbers if in_main_thread and signal.getsignal(n) is signal.SIG_DFL]
    for number in unhandled:
        signal.signal(number, leave)
    try:
        yield
    finally:
        for number in unhandled:
            signal.signal(number, signal.SIG_DFL)
