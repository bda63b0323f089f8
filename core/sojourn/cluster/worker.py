"""What runs inside a Dask worker: it caches each run's job, and passes tasks to that run's children.

Several runs may share a worker, so each has its own job and its own child processes.
"""

import threading
import time
from dataclasses import dataclass, field
from typing import Any

from sojourn.cluster.dask_internals import cancellation_check
from sojourn.cluster.isolation.protocol import JOB_NOT_LOADED, Reply
from sojourn.cluster.isolation.supervisor import Supervisor

# A killed run cannot release its state, so an idle one expires. If it was only slow, it sends its job again.
_IDLE_TIMEOUT_SECONDS = 120.0


@dataclass
class _RunState:
    supervisor: Supervisor
    job_number: int = 0
    packed_job: bytes = b""
    active_tasks: int = 0
    last_used: float = field(default_factory=time.monotonic)


_runs: dict[str, _RunState] = {}
_lock = threading.Lock()


def run_task(
    run_id: str,
    job_number: int,
    task: bytes,
    timeout: float,
    checked_worker_id: str = "",
    packed_job: bytes = b"",
) -> Reply:
    """Solve a task of a run's job, or reply `JOB_NOT_LOADED`.

    Only the worker whose versions were checked loads `packed_job`, since Dask may move a task to another.
    """
    from distributed import get_worker

    worker: Any = get_worker()
    with _lock:
        if checked_worker_id == worker.id:
            _load_job(run_id, job_number, packed_job, worker.local_directory)
        run = _runs.get(run_id)
        if run is None or run.job_number != job_number:
            return JOB_NOT_LOADED, (worker.address, worker.id)
        run.active_tasks += 1
    try:
        return run.supervisor.run_task(run.packed_job, task, timeout, cancellation_check(worker))
    finally:
        with _lock:
            run.active_tasks -= 1
            run.last_used = time.monotonic()


def release(run_id: str) -> None:
    """Forget a run, and kill its children."""
    with _lock:
        run = _runs.pop(run_id, None)
    if run:
        run.supervisor.close()


def release_all() -> None:
    for run_id in list(_runs):
        release(run_id)


def _load_job(run_id: str, job_number: int, packed_job: bytes, worker_folder: str) -> None:
    if run_id not in _runs:
        # Dask removes the worker's folder, even after a kill.
        _runs[run_id] = _RunState(Supervisor(scratch=worker_folder))
        threading.Thread(target=_release_when_idle, args=(run_id,), daemon=True).start()
    run = _runs[run_id]
    if run.job_number != job_number:
        run.job_number, run.packed_job = job_number, packed_job


def _release_when_idle(run_id: str) -> None:
    while run := _runs.get(run_id):
        if not run.active_tasks and time.monotonic() - run.last_used > _IDLE_TIMEOUT_SECONDS:
            release(run_id)
        time.sleep(1)
