"""What runs inside a Dask worker: it keeps each run's job, and hands tasks to that run's children."""

import json
import os
import platform
import sys
import threading
import time
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from typing import Any

from sojourn.cluster.isolation.supervisor import Children, Reply

# The reply of a worker that does not hold the job.
STRANGER = "stranger"
# A run that is killed cannot say that it has ended. One that was only slow sends its job again.
_IDLE_SECONDS = 120.0
# Dask watches itself for a dashboard. Our own clusters have none, and the model can use the time.
UNWATCHED = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


@dataclass
class _Guest:
    """One run of a study, as a worker sees it."""

    children: Children
    job: tuple[int, bytes] = (0, b"")
    busy: int = 0
    seen: float = field(default_factory=time.monotonic)


_guests: dict[str, _Guest] = {}
_lock = threading.Lock()


@cache
def inventory() -> dict[str, Any]:
    """The software of this process, as far as results depend on it."""
    from sojourn.plugin.registry import installed
    from sojourn.version import __version__

    return {
        "python": ".".join(platform.python_version_tuple()[:2]),
        "sojourn": __version__,
        "models": {name: signature.model.version for name, signature in installed().models.items()},
        "broken": installed().broken,
        "libraries": {name: version(name) for name in ("distributed", "numba", "numpy", "scipy")},
    }


def attempt(run: str, number: int, task: bytes, seconds: float, host: str = "", job: bytes = b"") -> Reply:
    """Solve a task of the run's job `number`. The `job` itself is taken only by the worker `host`."""
    from distributed import get_worker

    worker: Any = get_worker()
    with _lock:
        if host == worker.id:
            if run not in _guests:
                # Dask clears this folder away, even after a kill.
                _guests[run] = _Guest(Children(worker.local_directory))
                threading.Thread(target=_expire, args=(run,), daemon=True).start()
            if _guests[run].job[0] != number:
                _guests[run].job = number, job
        guest = _guests.get(run)
        if guest is None or guest.job[0] != number:
            return STRANGER, (worker.address, worker.id)
        guest.busy += 1
    state = worker.state.tasks.get(worker.get_current_task())
    try:
        return guest.children.attempt(guest.job[1], task, seconds, lambda: state.state == "cancelled")
    finally:
        with _lock:
            guest.busy -= 1
            guest.seen = time.monotonic()


def release(run: str) -> None:
    with _lock:
        guest = _guests.pop(run, None)
    if guest:
        guest.children.close()


def _expire(run: str) -> None:
    while guest := _guests.get(run):
        if not guest.busy and time.monotonic() - guest.seen > _IDLE_SECONDS:
            release(run)
        time.sleep(1)


def serve() -> None:
    """Be a worker until standard input closes, as it does however the main process or SSH ends.

    The first line of input holds the options. A line of output says that the worker has joined.
    """
    import asyncio
    import logging
    import warnings

    import dask
    from distributed import Security, Worker

    options = json.loads(sys.stdin.readline() or sys.exit())

    def leave() -> None:
        for run in list(_guests):
            release(run)
        os._exit(0)

    def watch() -> None:
        sys.stdin.read()
        leave()

    async def work() -> None:
        tls = options.pop("tls")
        worker = await Worker(
            **options,
            security=tls and Security(**tls),
            dashboard_address="127.0.0.1:0",
            memory_limit=0,
            death_timeout=60,
        )
        print(worker.address, flush=True)
        await worker.finished()

    threading.Thread(target=watch, daemon=True).start()
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", "Creating scratch directories")
    dask.config.set(UNWATCHED)
    try:
        asyncio.run(work())
    except (OSError, RuntimeError) as error:
        sys.exit(f"A worker cannot join the scheduler at {options['scheduler_ip']}: {error}")
    leave()
