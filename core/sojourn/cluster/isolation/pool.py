"""Where isolated tasks run: in children of this process, or of a cluster's workers (`DaskPool`)."""

from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol

from sojourn.cluster.isolation.protocol import Reply, pack_job
from sojourn.cluster.isolation.supervisor import Supervisor
from sojourn.sweep.job import Job


class Pool(Protocol):
    @property
    def slots(self) -> int:
        """How many tasks can run at once."""

    @property
    def max_in_flight(self) -> int:
        """How many tasks may be submitted and not yet finished."""

    def submit(self, job: Job, task: bytes, timeout: float) -> "Future[Reply]":
        """Run a pickled task once, for at most `timeout` seconds."""

    def poll(self) -> None:
        """Called often while tasks are in flight. It raises if they can never finish."""

    def close(self) -> None: ...


class LocalPool:
    """Children of this process."""

    def __init__(self, slots: int) -> None:
        self.slots = self.max_in_flight = slots
        self._supervisor = Supervisor()
        self._threads = ThreadPoolExecutor(slots)
        self._job: Job | None = None
        self._packed_job = b""

    def submit(self, job: Job, task: bytes, timeout: float) -> "Future[Reply]":
        if job is not self._job:
            self._job, self._packed_job = job, pack_job(job)
        return self._threads.submit(self._supervisor.run_task, self._packed_job, task, timeout)

    def poll(self) -> None:
        pass

    def close(self) -> None:
        self._supervisor.close()
        self._threads.shutdown(cancel_futures=True)
