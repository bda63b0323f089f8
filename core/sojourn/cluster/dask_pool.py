"""Attempts tasks on the workers of a Dask cluster."""

import asyncio
import logging
import math
import sys
import time
import uuid
from collections.abc import Awaitable, Coroutine
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, suppress
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeVar

from sojourn.cluster import versions, worker
from sojourn.cluster.isolation.child import REFUSED, pack
from sojourn.cluster.isolation.guard import LOST
from sojourn.cluster.isolation.supervisor import Reply
from sojourn.cluster.spec import Running, read_spec
from sojourn.errors import InputError
from sojourn.plugin.registry import installed
from sojourn.sweep.job import Job

if TYPE_CHECKING:
    from sojourn.cluster.launch import Deployment

_TEND_SECONDS = 0.5
_SILENT_SECONDS = 8.0
_RELEASE_SECONDS = 5.0
_Answer = TypeVar("_Answer")
_log = logging.getLogger("sojourn")


def _detached(waiting: Awaitable[_Answer]) -> "asyncio.Future[_Answer]":
    """A wait inside Dask, which may outlast our interest in it. Cancelled or unheard, it would log errors."""
    task = asyncio.ensure_future(waiting)
    task.add_done_callback(lambda _: task.cancelled() or task.exception())
    return task


class DaskPool:
    """A cluster that starts, or is connected to, when it is first needed.

    A task carries only the number of its job. A worker that lacks the job says so, is checked, and
    gets the task again with the job. The scheduler keeps the job's bytes, so no worker's loss matters.
    """

    def __init__(self, cluster: Any) -> None:
        self._client = None
        self._threads: dict[str, int] = {}
        if isinstance(cluster, str | PathLike):
            self.spec = read_spec(cluster)
        elif "distributed" in sys.modules and isinstance(cluster, sys.modules["distributed"].Client):
            if cluster.status != "running" or cluster.asynchronous:
                raise InputError("the client must be open, and not asynchronous")
            self._client, self._threads = cluster, cluster.nthreads()
            self.spec = Running.model_construct(address=cluster.scheduler.address)
        else:
            wanted = "a cluster file, a scheduler's address or a distributed.Client"
            raise InputError(f"cluster must be {wanted}, but is {cluster!r:.80}")
        self._stack = ExitStack()
        self._deployment: Deployment | None = None
        self._run = uuid.uuid4().hex
        self._remotely = versions.remotely()
        self._job: Job | None = None
        self._number, self._packed = 0, b""
        self._shipment: Any = None
        self._inventories: dict[str, asyncio.Future[Any]] = {}
        self._said: set[str] = set()
        self._census: Future[dict[str, int]] | None = None
        self._tended = -math.inf
        self._empty_since: float | None = None
        self._said_waiting = False

    @property
    def slots(self) -> int:
        return max(sum(self._threads.values()), self.spec.slots)

    @property
    def room(self) -> int:
        # A second task for each thread hides the time that messages take.
        return 2 * max(sum(self._threads.values()), 1)

    @property
    def deployment(self) -> "Deployment":
        if self._deployment is None:
            from sojourn.cluster import launch

            if self._client:
                self._deployment = launch.borrowed(self._client)
            else:
                self._deployment = self._stack.enter_context(launch.deployed(self.spec))
            if isinstance(self.spec, Running):
                self._stack.callback(self._release)
        return self._deployment

    @property
    def workers(self) -> dict[str, int]:
        """The threads of each worker, as `tend` last saw them."""
        return self._threads

    def inventories(self) -> dict[str, versions.Inventory | None]:
        """The software of each worker that is there now and answers."""
        answers = self.deployment.client.run(self._remotely, "inventory", on_error="return")
        for address, answer in answers.items():
            if isinstance(answer, Exception) and not isinstance(answer, OSError):
                raise InputError(f"the worker {address} cannot run Sojourn's code: {answer!r}")
        return {address: answer for address, answer in answers.items() if not isinstance(answer, OSError)}

    def submit(self, job: Job, task: bytes, seconds: float) -> "Future[Reply]":
        if job is not self._job:
            if self._job is None or job.grid.signature is not self._job.grid.signature:
                for address, inventory in self.inventories().items():
                    self._admit(job, address, inventory)
            self._job, self._packed, self._shipment = job, pack(job), None
            self._number += 1
        return self._soon(self._attempt(job, (self._run, self._number, task, seconds)))

    def tend(self) -> None:
        if (now := time.monotonic()) - self._tended < _TEND_SECONDS:
            return
        self._tended = now
        self.deployment.tend()
        if self.deployment.client.status != "running":
            raise self._disconnected()
        if self._census is not None:
            if not self._census.done():
                return
            self._threads = self._census.result()
            self._mind_the_wait(now)
        self._census = self._soon(self._count_threads())

    def close(self) -> None:
        self._shipment = None
        self._stack.close()

    def _soon(self, work: Coroutine[Any, Any, _Answer]) -> "Future[_Answer]":
        return asyncio.run_coroutine_threadsafe(work, self.deployment.client.loop.asyncio_loop)

    async def _count_threads(self) -> dict[str, int]:
        try:
            return dict(await self.deployment.client.nthreads())
        except (OSError, AttributeError):
            raise self._disconnected() from None

    def _mind_the_wait(self, now: float) -> None:
        if self._threads:
            self._empty_since, self._said_waiting = None, False
            return
        self._empty_since = self._empty_since or now
        wait = f"{self.spec.wait / 60:g} min" if self.spec.wait >= 120 else f"{self.spec.wait:g} s"
        if now - self._empty_since > self.spec.wait:
            raise InputError(
                f"no worker came within {wait}. {self.deployment.advice}. "
                "To wait longer, set `wait` in a cluster file"
            )
        if now - self._empty_since > min(_SILENT_SECONDS, self.spec.wait / 3) and not self._said_waiting:
            self._said_waiting = True
            _log.warning(
                "Waiting for a worker%s.", f", for up to {wait}" if self.spec.wait < math.inf else ""
            )

    async def _attempt(self, job: Job, request: tuple[Any, ...]) -> Reply:
        from distributed import KilledWorker

        client = self.deployment.client
        extra: tuple[Any, ...] = ()
        placement: dict[str, Any] = {}
        while True:
            if client.status != "running":
                raise self._disconnected()
            key = f"sojourn-{uuid.uuid4().hex}"
            future = client.submit(self._remotely, "attempt", *request, *extra, key=key, **placement)
            try:
                reply = await asyncio.shield(_detached(future))
            except KilledWorker:
                return LOST, None
            except CancelledError:
                raise self._disconnected() from None
            finally:
                future.release()
            if reply is None:
                return REFUSED, "it cannot import Sojourn; install the same version there as here"
            if reply[0] != worker.STRANGER:
                return reply[0], reply[1]
            address, identity = reply[1]
            extra, placement = (), {}
            if await self._vetted(job, address, identity):
                extra = identity, self._shipped()
                placement = {"workers": [address], "allow_other_workers": True}

    async def _vetted(self, job: Job, address: str, identity: str) -> bool:
        """Whether a worker is still there. One with other software stops the run."""
        if identity not in self._inventories:
            asking = self.deployment.client.run(self._remotely, "inventory", workers=[address])
            self._inventories[identity] = _detached(asking)
        try:
            answers = await asyncio.shield(self._inventories[identity])
        except OSError:
            self._inventories.pop(identity, None)
            return False
        self._admit(job, address, answers[address])
        return True

    def _shipped(self) -> Any:
        if self._shipment is None or self._shipment.status in ("error", "cancelled"):
            import dask

            with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
                key = f"sojourn_job-{uuid.uuid4().hex}"
                self._shipment = self.deployment.client.submit(bytes, self._packed, key=key)
        return self._shipment

    def _admit(self, job: Job, address: str, there: versions.Inventory | None) -> None:
        signature = job.grid.signature
        # Any other model travels with the job.
        models = [signature.name] if installed().models.get(signature.name) is signature else []
        here = worker.inventory()
        if faults := versions.differences(here, there, models):
            raise InputError(
                f"the worker {address} is refused: {'; '.join(faults)}. "
                "Install the same packages there, and start the worker again"
            )
        assert there is not None
        for remark in set(versions.other_libraries(here, there)) - self._said:
            self._said.add(remark)
            _log.warning("The worker %s may give other last digits: %s.", address, remark)

    def _disconnected(self) -> ConnectionError:
        return ConnectionError("the scheduler has gone, or was restarted")

    def _release(self) -> None:
        """End this run's children on workers that will go on."""

        async def release() -> None:
            await self.deployment.client.run(self._remotely, "release", self._run, on_error="ignore")

        # Should this fail, each worker ends them itself once they are idle.
        if self._job and self.deployment.client.status == "running":
            with suppress(OSError, CancelledError):
                self._soon(release()).result(_RELEASE_SECONDS)
