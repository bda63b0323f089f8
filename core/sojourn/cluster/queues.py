"""Workers as jobs of SLURM, PBS, SGE or LSF, through dask-jobqueue."""

import logging
import math
import shlex
import shutil
import subprocess
import time
from contextlib import suppress
from typing import Any

from distributed import Adaptive, Security, Status

from sojourn.cluster.dask_internals import count_runnable_tasks, import_jobqueue
from sojourn.cluster.spec import LOOPBACK, Queue
from sojourn.errors import InputError

# A job may have waited long for its place, so it is kept through short idle spells.
_IDLE_SECONDS = 30
_SQUEUE_SECONDS = 15
_log = logging.getLogger("sojourn")


def job_script(spec: Queue) -> str:
    """The script of one job, with a stand-in for the scheduler's address. Nothing is started."""
    security = Security(**spec.tls.options()) if spec.tls else Security()
    address = f"{'tls' if security.require_encryption else 'tcp'}://SCHEDULER:PORT"
    job = _job_class(spec)(address, name="sojourn-0", **_job_options(spec, security))
    return str(job.job_script())


class QueueJobs:
    """Keeps a cluster's jobs submitted. The cluster cancels them when it closes.

    Attributes
    ----------
    worker_spec
        How a `SpecCluster` makes one job. Make the cluster with it, and then `attach` that.
    """

    def __init__(self, spec: Queue, security: Security) -> None:
        self._spec = spec
        self._cluster: Any = None
        base = _job_class(spec)
        self._command = shlex.split(base.submit_command)[0]
        if not shutil.which(self._command):
            raise InputError(f"the kind {spec.kind} needs {self._command}; run where jobs are submitted")
        # A fault in making a job, such as a log folder that cannot be made, would only be logged later.
        job_script(spec)
        self._refusals: list[str] = []
        self._warned = self._any_joined = False
        self._last_squeue = time.monotonic()
        self.worker_spec = {
            "cls": _recording_refusals(base, self._refusals),
            "options": _job_options(spec, security),
        }

    def attach(self, cluster: Any) -> None:
        self._cluster = cluster
        jobs = self._spec.jobs
        if jobs.min < jobs.max:
            cluster.adapt(
                _BacklogAdaptive,
                cores_per_job=self._spec.cores,
                minimum=jobs.min,
                maximum=jobs.max,
                interval="1s",
                wait_count=_IDLE_SECONDS,
            )

    def poll(self) -> None:
        """Submit the jobs that are missing, and raise if no worker can come."""
        cluster = self._cluster
        jobs = [job.job_id for job in list(cluster.workers.values())]
        accepted = [job for job in jobs if job]
        if jobs and not accepted:
            raise InputError(f"{self._command} refused the job: {self._refusals[-1]}")
        if accepted and self._refusals and not self._warned:
            self._warned = True
            _log.warning("%s refused some of the jobs: %s", self._command, self._refusals[-1])
        self._any_joined |= bool(cluster.scheduler_info["workers"])
        if accepted and not self._any_joined and self._have_ended(accepted):
            raise InputError(
                f"the jobs ended before any worker joined; read the log of job {accepted[0]} in "
                f"{self._spec.log_directory or 'this folder'}, and check `python`, `prologue` and `listen`"
            )
        cluster.loop.add_callback(lambda: cluster.scale(max(len(cluster.worker_spec), self._spec.jobs.min)))

    def _have_ended(self, jobs: list[str]) -> bool:
        if self._spec.kind != "slurm" or time.monotonic() - self._last_squeue < _SQUEUE_SECONDS:
            return False
        self._last_squeue = time.monotonic()
        with suppress(OSError, subprocess.TimeoutExpired):
            command = ["squeue", "--noheader", "--format=%i", f"--jobs={','.join(jobs)}"]
            answer = subprocess.run(command, capture_output=True, timeout=_SQUEUE_SECONDS, check=False)
            return answer.returncode == 0 and not answer.stdout.strip()
        return False


def _recording_refusals(base: Any, refusals: list[str]) -> type:
    """A job class that keeps the queue's refusals. Dask would only log them, and wait."""

    class Job(base):
        async def start(self) -> None:
            try:
                await super().start()
            except (OSError, RuntimeError, ValueError) as error:
                refusals.append(" ".join(str(error).rpartition("stderr:")[2].split()))
                self.status = Status.running

        async def close(self) -> None:
            await super().close()
            self.status = Status.closed

    return Job


class _BacklogAdaptive(Adaptive):
    """Asks for a core for every task in flight.

    A run keeps two tasks in flight for each core while work is left, so the cluster doubles until
    it is large enough. Dask's own rule needs a long queue of tasks, which a run never builds.
    """

    cluster: Any

    def __init__(self, cluster: Any, cores_per_job: int, **options: Any) -> None:
        super().__init__(cluster, **options)
        self._cores_per_job = cores_per_job

    async def target(self) -> int:
        tasks = count_runnable_tasks(self.cluster.scheduler)
        # The cluster exists only during a run, so it keeps at least one job.
        return max(math.ceil(tasks / self._cores_per_job), 1)


def _job_class(spec: Queue) -> Any:
    try:
        return getattr(import_jobqueue(), f"{spec.kind.upper()}Cluster").job_cls
    except ImportError:
        raise InputError(f"the kind {spec.kind} needs a package: pip install dask-jobqueue") from None


def _job_options(spec: Queue, security: Security) -> dict[str, Any]:
    hours, minutes = divmod(math.ceil(spec.walltime / 60), 60)
    arguments = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    if security.require_encryption:
        arguments += ["--protocol", "tls"]
        for key, path in security.get_tls_config_for_role("worker").items():
            if path and key != "ciphers":
                arguments += [f"--tls-{key.replace('_', '-')}", path]
    options = {
        "job_name": "sojourn",
        "cores": spec.cores,
        # Each of its threads has a child process, so one worker uses all the cores.
        "processes": 1,
        "memory": spec.memory,
        "walltime": f"{hours:02}:{minutes:02}" + ("" if spec.kind == "lsf" else ":00"),
        "queue": spec.queue,
        "account" if spec.kind in ("slurm", "pbs") else "project": spec.account,
        "python": spec.shell_python,
        "log_directory": spec.log_directory,
        "job_extra_directives": spec.directives or None,
        "job_script_prologue": spec.prologue or None,
        "worker_extra_args": [shlex.quote(argument) for argument in arguments],
    }
    return options | ({"resource_spec": spec.resources} if spec.resources else {})
