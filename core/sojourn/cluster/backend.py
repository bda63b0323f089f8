"""Chooses where the tasks of a run are solved: in threads, in child processes, or on a cluster."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from os import PathLike
from typing import TYPE_CHECKING

from sojourn.cluster.signals import exit_on_termination
from sojourn.errors import InputError
from sojourn.sweep.runner import LocalRunner, Runner, usable_cores

if TYPE_CHECKING:
    from distributed import Client


@contextmanager
def open_runner(
    cluster: "str | PathLike[str] | Client | None", time_limit: float | None = None
) -> Iterator[Runner]:
    """A runner for a cluster file, a scheduler's address, a client, or this machine.

    A file is checked at once, but its cluster starts with the first task. What was started is
    stopped on leaving. `time_limit` is in seconds, for each point.
    """
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"the time limit must be above 0 seconds, but is {time_limit:g}")
    if cluster is None and time_limit is None:
        yield LocalRunner()
        return
    from sojourn.cluster.isolation.fault_tolerance import FaultTolerantRunner
    from sojourn.cluster.isolation.pool import LocalPool, Pool

    pool: Pool
    if cluster is None:
        pool = LocalPool(usable_cores())
    else:
        from sojourn.cluster.dask_pool import DaskPool

        pool = DaskPool(cluster)
    with exit_on_termination(), closing(pool):
        yield FaultTolerantRunner(pool, time_limit)
