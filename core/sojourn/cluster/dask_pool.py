"""Runs tasks on the workers of a Dask cluster.

A job may be large, and workers come and go, so each one loads it on demand:

1. A task carries only the number of its job.
2. A worker that lacks the job replies `JOB_NOT_LOADED`.
3. The pool checks that worker's versions, and sends it the task again, now with the job.

So no worker computes before it is checked, however late it joins. The scheduler keeps the job's
bytes, so no worker's loss matters. All waiting is done by coroutines on the Dask client's event loop.
"""

import asyncio
import logging
import math
import sys
import time
import uuid
from collections.abc import Awaitable, Callable, Coroutine
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, suppress
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeVar

from sojourn.cluster import versions
from sojourn.cluster.isolation.protocol import JOB_NOT_LOADED, LOAD_FAILED, WORKER_DIED, Reply, pack_job
from sojourn.cluster.spec import Running, read_spec
from sojourn.errors import InputError
from sojourn.plugin.registry import installed
from sojourn.sweep.job import Job

if TYPE_CHECKING:
    from sojourn.cluster.launch.deployment import Deployment

_POLL_SECONDS = 0.5
_WARN_AFTER_SECONDS = 8.0
_RELEASE_SECONDS = 5.0
_SCHEDULER_LOST = "the scheduler has gone, or was restarted"
_T = TypeVar("_T")
_log = logging.getLogger("sojourn")


def _remote_dispatcher() -> Callable[..., Any]:
    """A function that calls one of Sojourn's by name on a worker, or gives None if Sojourn is missing.

    It is nested so that it is pickled by value: a scheduler then needs no Sojourn to pass it on.
    """

    def sojourn(name: str, *arguments: Any) -> Any:
        try:
            from sojourn.cluster.versions import inventory
            from sojourn.cluster.worker import release, run_task
        except ImportError:
            return None
        functions: dict[str, Any] = {"inventory": inventory, "release": release, "run_task": run_task}
        return functions[name](*arguments)

    return sojourn


def _background_task(awaitable: Awaitable[_T]) -> "asyncio.Future[_T]":
    """A task to await with `_outcome`, since Dask logs errors when its own waits are cancelled."""

    def retrieve_exception(task: "asyncio.Future[_T]") -> None:
        # Or asyncio would log it, if nobody awaits the task any more.
        if not task.cancelled():
            task.exception()

    task = asyncio.ensure_future(awaitable)
    task.add_done_callback(retrieve_exception)
    return task


async def _outcome(task: "asyncio.Future[_T]") -> _T:
    """As `asyncio.shield`, which from Python 3.14 logs the exception of a task that nobody awaits."""
    await asyncio.wait([task])
    return task.result()


class DaskPool:
    """A `Pool` on a cluster that is started, or connected to, when it is first needed.

    Attributes
    ----------
    threads
        The number of threads of each worker, by its address, as `poll` last saw them.
    """

    def __init__(self, cluster: Any) -> None:
        self.threads: dict[str, int] = {}
        self._users_client = None
        if isinstance(cluster, str | PathLike):
            self.spec = read_spec(cluster)
        # Whoever has a client has imported distributed, so it need not be imported to find out.
        elif "distributed" in sys.modules and isinstance(cluster, sys.modules["distributed"].Client):
            if cluster.status != "running" or cluster.asynchronous:
                raise InputError("the client must be open, and not asynchronous")
            self._users_client, self.threads = cluster, cluster.nthreads()
            self.spec = Running.model_construct(address=cluster.scheduler.address)
        else:
            wanted = "a cluster file, a scheduler's address or a distributed.Client"
            raise InputError(f"cluster must be {wanted}, but is {cluster!r:.80}")
        self._stack = ExitStack()
        self._deployment: Deployment | None = None
        self._run_id = uuid.uuid4().hex
        self._remote = _remote_dispatcher()

        self._job: Job | None = None
        self._job_number = 0
        self._packed_job = b""
        self._job_future: Any = None

        self._inventory_requests: dict[str, asyncio.Future[Any]] = {}
        self._warned_libraries: set[str] = set()

        self._last_poll = -math.inf
        self._threads_request: Future[dict[str, int]] | None = None
        self._no_workers_since: float | None = None
        self._warned_waiting = False

    @property
    def slots(self) -> int:
        return max(sum(self.threads.values()), self.spec.slots)

    @property
    def max_in_flight(self) -> int:
        # A second task for each thread hides the latency of messages.
        return 2 * max(sum(self.threads.values()), 1)

    @property
    def deployment(self) -> "Deployment":
        if self._deployment is None:
            from sojourn.cluster.launch import deployment

            if self._users_client:
                self._deployment = deployment.Deployment.external(self._users_client)
            else:
                self._deployment = self._stack.enter_context(deployment.deploy(self.spec))
            if isinstance(self.spec, Running):
                self._stack.callback(self._release_workers)
        return self._deployment

    def inventories(self) -> dict[str, versions.Inventory | None]:
        """The software of each worker that is there now and answers."""
        answers = self.deployment.client.run(self._remote, "inventory", on_error="return")
        for address, answer in answers.items():
            if isinstance(answer, Exception) and not isinstance(answer, OSError):
                raise InputError(f"the worker {address} cannot run Sojourn's code: {answer!r}")
        return {address: answer for address, answer in answers.items() if not isinstance(answer, OSError)}

    def submit(self, job: Job, task: bytes, timeout: float) -> "Future[Reply]":
        if job is not self._job:
            if self._job is None or job.grid.signature is not self._job.grid.signature:
                for address, inventory in self.inventories().items():
                    self._check_versions(job, address, inventory)
            self._job, self._packed_job, self._job_future = job, pack_job(job), None
            self._job_number += 1
        return self._on_event_loop(self._run_task(job, (self._run_id, self._job_number, task, timeout)))

    def poll(self) -> None:
        now = time.monotonic()
        if now - self._last_poll < _POLL_SECONDS:
            return
        self._last_poll = now
        self.deployment.poll()
        if self.deployment.client.status != "running":
            raise ConnectionError(_SCHEDULER_LOST)
        # The answer to one poll's request is read by a later poll, so that none blocks.
        if self._threads_request is not None:
            if not self._threads_request.done():
                return
            self.threads = self._threads_request.result()
            self._check_wait_for_workers(now)
        self._threads_request = self._on_event_loop(self._count_threads())

    def close(self) -> None:
        self._job_future = None
        self._stack.close()

    def _on_event_loop(self, coroutine: Coroutine[Any, Any, _T]) -> "Future[_T]":
        return asyncio.run_coroutine_threadsafe(coroutine, self.deployment.client.loop.asyncio_loop)

    async def _count_threads(self) -> dict[str, int]:
        try:
            return dict(await self.deployment.client.nthreads())
        except (OSError, AttributeError):
            # A client that has closed has None for its scheduler.
            raise ConnectionError(_SCHEDULER_LOST) from None

    def _check_wait_for_workers(self, now: float) -> None:
        """Warn when there has been no worker for a while, and raise once that exceeds `wait`."""
        if self.threads:
            self._no_workers_since, self._warned_waiting = None, False
            return
        self._no_workers_since = self._no_workers_since or now
        waited, limit = now - self._no_workers_since, self.spec.wait
        limit_text = f"{limit / 60:g} min" if limit >= 120 else f"{limit:g} s"
        if waited > limit:
            raise InputError(
                f"no worker came within {limit_text}. {self.deployment.suggested_fix}. "
                "To wait longer, set `wait` in a cluster file"
            )
        if waited > min(_WARN_AFTER_SECONDS, limit / 3) and not self._warned_waiting:
            self._warned_waiting = True
            _log.warning("Waiting for a worker%s.", f", for up to {limit_text}" if limit < math.inf else "")

    async def _run_task(self, job: Job, arguments: tuple[Any, ...]) -> Reply:
        kind, body = await self._call_worker(arguments)
        while kind == JOB_NOT_LOADED:
            address, worker_id = body
            if await self._check_new_worker(job, address, worker_id):
                with_job = (*arguments, worker_id, self._upload_job())
                kind, body = await self._call_worker(with_job, workers=[address], allow_other_workers=True)
            else:
                kind, body = await self._call_worker(arguments)
        return kind, body

    async def _call_worker(self, arguments: tuple[Any, ...], **placement: Any) -> Reply:
        """One call of `worker.run_task`, as a Dask task."""
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        client = self.deployment.client
        if client.status != "running":
            raise ConnectionError(_SCHEDULER_LOST)
        key = f"sojourn-{uuid.uuid4().hex}"
        future = client.submit(self._remote, "run_task", *arguments, key=key, **placement)
        try:
            reply: Reply | None = await _outcome(_background_task(future))
        except KilledWorker:
            return WORKER_DIED, None
        except (CancelledError, CommClosedError):
            # The second, if the scheduler goes while the reply is being fetched.
            raise ConnectionError(_SCHEDULER_LOST) from None
        finally:
            future.release()
        if reply is None:
            return LOAD_FAILED, "it cannot import Sojourn; install the same version there as here"
        return reply

    async def _check_new_worker(self, job: Job, address: str, worker_id: str) -> bool:
        """Raise if a worker has other software. Return False if it has gone meanwhile."""
        if worker_id not in self._inventory_requests:
            request = self.deployment.client.run(self._remote, "inventory", workers=[address])
            self._inventory_requests[worker_id] = _background_task(request)
        try:
            answers = await _outcome(self._inventory_requests[worker_id])
        except OSError:
            self._inventory_requests.pop(worker_id, None)
            return False
        self._check_versions(job, address, answers[address])
        return True

    def _upload_job(self) -> Any:
        """A Dask future of the packed job, which is sent to the scheduler once."""
        if self._job_future is None or self._job_future.status in ("error", "cancelled"):
            import dask

            # Unlike scattered data, a task's arguments stay on the scheduler when a worker dies.
            with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
                key = f"sojourn_job-{uuid.uuid4().hex}"
                self._job_future = self.deployment.client.submit(bytes, self._packed_job, key=key)
        return self._job_future

    def _check_versions(self, job: Job, address: str, there: versions.Inventory | None) -> None:
        members = job.grid.signature.members.values()
        # A model that is not installed is sent with the job, so it cannot differ.
        models = {member.name for member in members if installed().models.get(member.name) is member}
        here = versions.inventory()
        if differences := versions.differences(here, there, models):
            raise InputError(
                f"the worker {address} is refused: {'; '.join(differences)}. "
                "Install the same packages there, and start the worker again"
            )
        assert there is not None
        for difference in set(versions.library_differences(here, there)) - self._warned_libraries:
            self._warned_libraries.add(difference)
            _log.warning("The worker %s may give other last digits: %s.", address, difference)

    def _release_workers(self) -> None:
        """Kill this run's children on workers that outlive it."""

        async def release() -> None:
            await self.deployment.client.run(self._remote, "release", self._run_id, on_error="ignore")

        # Should this fail, each worker kills them itself once they are idle.
        if self._job and self.deployment.client.status == "running":
            with suppress(OSError, CancelledError):
                self._on_event_loop(release()).result(_RELEASE_SECONDS)
