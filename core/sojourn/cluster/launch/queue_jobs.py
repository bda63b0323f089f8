"""Keeps the wanted number of jobs in a queue of SLURM, PBS, SGE or LSF. Each job is one worker."""

import logging
import math
import threading
import time
from dataclasses import dataclass, field
from typing import Any

from distributed import SchedulerPlugin

from sojourn.cluster.dask_internals import count_runnable_tasks
from sojourn.cluster.launch.job_script import JobTemplate
from sojourn.cluster.launch.queue_commands import QueueCommands, SubmitError
from sojourn.cluster.spec import Queue
from sojourn.errors import InputError

_STEP_SECONDS = 0.5
# A job may have waited long for its place, so it is kept through short idle spells.
_IDLE_SECONDS = 30
# A job's nanny has this long to start a lost worker again.
_RESTART_SECONDS = 15
# The queue is asked about a job soon after its submission, and then ever less often.
_FIRST_STATUS_SECONDS = 5
_MAX_STATUS_SECONDS = 60
# Jobs that end before they join get at most one replacement for each job wanted, and this many more.
_EXTRA_REPLACEMENTS = 3
_log = logging.getLogger("sojourn")


@dataclass
class _Job:
    """`since` is when it was submitted, or when its worker last left."""

    id: str = ""
    has_joined: bool = False
    workers: frozenset[str] = frozenset()
    since: float = field(default_factory=time.monotonic)


class _Attendance(SchedulerPlugin):
    """Notes on each job when its worker joins or leaves. Polling would miss a short stay."""

    name = "sojourn-attendance"

    def __init__(self, jobs: dict[str, _Job]) -> None:
        self._jobs = jobs

    def add_worker(self, scheduler: Any, worker: str) -> None:
        name = str(scheduler.workers[worker].name)
        # With a site's `--nworkers`, Dask adds a number to the name.
        if job := self._jobs.get(name) or self._jobs.get(name.rpartition("-")[0]):
            job.workers, job.has_joined = job.workers | {worker}, True

    def remove_worker(self, scheduler: Any, worker: str, **details: Any) -> None:
        for job in list(self._jobs.values()):
            if worker in job.workers:
                job.since, job.workers = time.monotonic(), job.workers - {worker}


class QueueJobs:
    """Submits, replaces and cancels jobs in a thread of its own, since a queue's commands may be slow.

    Attributes
    ----------
    scheduler_plugin
        Start the scheduler with it, and then call `start`.
    """

    def __init__(self, spec: Queue, template: JobTemplate) -> None:
        self._spec, self._template = spec, template
        self._stopping, self._stopped = threading.Event(), threading.Event()
        self._commands = QueueCommands(spec.kind, template, self._stopping)
        self._jobs: dict[str, _Job] = {}
        self.scheduler_plugin = _Attendance(self._jobs)
        self._cluster: Any = None
        self._client: Any = None
        self._thread = threading.Thread(target=self._manage_until_stopped, daemon=True)

        self._submissions = self._most_jobs = 0
        self._last_status = -math.inf
        self._last_needed = time.monotonic()
        # Both are cleared when a job that worked ends: the queue may then take another.
        self._failed_starts = 0
        self._given_up = ""
        self._warned = False
        self._error: Exception | None = None

    def start(self, cluster: Any, client: Any) -> None:
        self._cluster, self._client = cluster, client
        self._thread.start()

    def poll(self) -> None:
        """Raise if no worker can come."""
        if self._error:
            raise self._error

    def close(self) -> None:
        """Cancel all jobs."""
        self._stopping.set()
        if self._thread.is_alive():
            try:
                self._stopped.wait()
            except (KeyboardInterrupt, SystemExit):
                # A second Ctrl-C must not leave jobs in the queue.
                self._stopped.wait()
                raise

    def _manage_until_stopped(self) -> None:
        try:
            while not self._stopping.is_set():
                self._template.credentials.touch_files()
                self._drop_ended_jobs()
                wanted = self._count_wanted()
                self._submit_missing_jobs(wanted)
                self._cancel_idle_jobs(wanted)
                self._report_giving_up()
                self._stopping.wait(_STEP_SECONDS)
        except Exception as error:
            self._error = error
        finally:
            try:
                self._commands.cancel([job.id for job in self._jobs.values() if job.id])
                self._commands.cancel_unknown_jobs()
            finally:
                self._stopped.set()

    def _count_wanted(self) -> int:
        """A core for every task in flight, within the file's range.

        A run keeps two tasks in flight for each core while work is left, so the cluster doubles until
        it is large enough. Dask's `Adaptive` needs a long queue of tasks, which a run never builds.
        """

        async def count_tasks() -> int:
            return count_runnable_tasks(self._cluster.scheduler)

        limits = self._spec.jobs
        if limits.min == limits.max:
            return limits.max
        tasks = self._cluster.sync(count_tasks)
        # The cluster exists only during a run, so it keeps at least one job.
        return min(max(math.ceil(tasks / self._spec.cores), limits.min, 1), limits.max)

    def _submit_missing_jobs(self, wanted: int) -> None:
        self._most_jobs = max(self._most_jobs, wanted)
        while len(self._jobs) < wanted and not self._given_up and not self._stopping.is_set():
            name = f"sojourn-{self._submissions}"
            self._submissions += 1
            # Its worker may join before the command returns.
            self._jobs[name] = job = _Job()
            try:
                job.id = self._commands.submit(self._template.job(self._scheduler_address(), name))
                job.since = time.monotonic()
            except SubmitError as error:
                del self._jobs[name]
                self._given_up = f"{self._commands.submit_name} refused the job: {error}"

    def _scheduler_address(self) -> str:
        scheduler = self._cluster.scheduler
        address = scheduler.contact_address or scheduler.address
        # A site's `contact_address` may name no protocol, or the one without TLS.
        return f"{scheduler.address.partition('://')[0]}://{address.rpartition('://')[2]}"

    def _drop_ended_jobs(self) -> None:
        now = time.monotonic()
        absent = {name: job for name, job in self._jobs.items() if not job.workers}
        ended = self._ask_which_ended(
            [job for job in absent.values() if now - job.since > _FIRST_STATUS_SECONDS]
        )
        for name, job in absent.items():
            if job.workers:
                continue
            if job.has_joined and (job.id in ended or now - job.since > _RESTART_SECONDS):
                self._commands.cancel([self._jobs.pop(name).id])
                self._failed_starts, self._given_up = 0, ""
            elif job.id in ended:
                self._count_failed_start(job)
                del self._jobs[name]

    def _ask_which_ended(self, jobs: list[_Job]) -> set[str]:
        if not jobs:
            return set()
        now = time.monotonic()
        youngest_age = now - max(job.since for job in jobs)
        if now - self._last_status < min(youngest_age / 2, _MAX_STATUS_SECONDS):
            return set()
        self._last_status = now
        return self._commands.ended([job.id for job in jobs])

    def _count_failed_start(self, job: _Job) -> None:
        self._failed_starts += 1
        if self._failed_starts > self._most_jobs + _EXTRA_REPLACEMENTS:
            others_work = any(other.has_joined for other in self._jobs.values())
            self._given_up = (
                f"{self._failed_starts} jobs ended before {'their workers' if others_work else 'any worker'} "
                f"joined; read the log of job {job.id} in {self._spec.log_directory or 'this folder'}, and "
                f"check `python`, `prologue` and `listen`.{self._template.credentials.suggested_fix}"
            ).removesuffix(".")

    def _cancel_idle_jobs(self, wanted: int) -> None:
        surplus = len(self._jobs) - wanted
        if surplus <= 0:
            self._last_needed = time.monotonic()
        elif time.monotonic() - self._last_needed > _IDLE_SECONDS:
            busy = {worker for worker, tasks in self._client.processing().items() if tasks}
            idle = [name for name, job in self._jobs.items() if not job.workers & busy]
            # Jobs that still wait for their place go first.
            for name in sorted(idle, key=lambda name: self._jobs[name].has_joined)[:surplus]:
                if workers := list(self._jobs[name].workers):
                    self._client.retire_workers(workers)
                self._commands.cancel([self._jobs.pop(name).id])

    def _report_giving_up(self) -> None:
        if not self._given_up or self._stopping.is_set():
            return
        if not self._jobs:
            raise InputError(self._given_up)
        if not self._warned and any(job.workers for job in self._jobs.values()):
            self._warned = True
            _log.warning("The run goes on with fewer jobs: %s.", self._given_up)
