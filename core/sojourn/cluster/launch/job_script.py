"""Job scripts, from dask-jobqueue's job classes, which apply the site's `jobqueue` configuration.

Its cluster classes are not used. They submit with this process's environment, so the credentials
would have to be exported to all that it starts, or be put on a shared disk. They neither retry a
submission nor notice a job that ends before it joins, and they drop the error output of `bsub`. All
of that lies in their private methods. The one thing that they add to the job classes is how the site's
configuration reaches the scheduler, which `site_scheduler_options` repeats.
"""

import math
import secrets
from typing import Any

import dask

from sojourn.cluster.dask_internals import import_jobqueue
from sojourn.cluster.launch.credentials import WorkerTls
from sojourn.cluster.launch.job_credentials import JobCredentials
from sojourn.cluster.spec import Queue
from sojourn.errors import InputError

_JOB_MAIN = "sojourn.cluster.launch.job_main"
# A setting with one of these values is dask-jobqueue's own default, and not the site's choice.
_DEFAULT_NAME = "dask-worker"
_DEFAULT_WALLTIMES = ("00:30:00", "00:30")


class JobTemplate:
    """Makes the jobs of one run.

    Attributes
    ----------
    unique_name
        The jobs' name in the queue, which no other run has; or None if the site names them.
    """

    def __init__(self, spec: Queue, tls: WorkerTls) -> None:
        self._spec = spec
        try:
            self._job_class = getattr(import_jobqueue(), f"{spec.kind.upper()}Cluster").job_cls
        except ImportError:
            raise InputError(f"the kind {spec.kind} needs a package: pip install dask-jobqueue") from None
        self.credentials = JobCredentials(spec.kind, tls, self._site("shared-temp-directory"))
        site_names_jobs = self._site("name") not in (None, _DEFAULT_NAME)
        self.unique_name = None if site_names_jobs else f"sojourn-{secrets.token_hex(3)}"

    def job(self, scheduler_address: str, worker_name: str) -> Any:
        """A `dask_jobqueue.core.Job`, which is not submitted."""
        return self._job_class(scheduler_address, name=worker_name, **self._options())

    def example(self) -> Any:
        """A job with a stand-in for the scheduler's address."""
        return self.job(f"{'tcp' if self._spec.tls is False else 'tls'}://SCHEDULER:PORT", "sojourn-0")

    def example_script(self) -> str:
        """The script of a job, with stand-ins for what differs from run to run."""
        script = self.credentials.with_stand_ins(self.example().job_script())
        return script.replace(self.unique_name, "sojourn-RUN") if self.unique_name else script

    def site_scheduler_options(self) -> dict[str, Any]:
        """The site's `scheduler-options`, with the workers' `interface` unless they say where to listen."""
        options = {
            key.replace("-", "_"): value for key, value in (self._site("scheduler-options") or {}).items()
        }
        if "host" not in options and "interface" not in options:
            options["interface"] = self._site("interface")
        return options

    def _site(self, key: str) -> Any:
        return dask.config.get(f"jobqueue.{self._spec.kind}.{key}", None)

    def _options(self) -> dict[str, Any]:
        """The cluster file's settings. For each None, dask-jobqueue takes the site's."""
        spec = self._spec
        command = (_JOB_MAIN, self.credentials.job_arguments, self._site("worker-command"))
        options = {
            "job_name": self.unique_name,
            "cores": spec.cores,
            # Each of its threads has a child process, so one worker uses all the cores.
            "processes": 1,
            "memory": spec.memory,
            "walltime": self._walltime(),
            "queue": spec.queue,
            "account" if spec.kind in ("slurm", "pbs") else "project": spec.account,
            "python": spec.shell_python if spec.python or not self._site("python") else None,
            "log_directory": spec.log_directory,
            "job_extra_directives": spec.directives or None,
            "job_script_prologue": spec.prologue or None,
            "worker_command": " ".join(filter(None, command)),
        }
        return options | ({"resource_spec": spec.resources} if spec.resources else {})

    def _walltime(self) -> str | None:
        site_sets_it = self._site("walltime") not in (None, *_DEFAULT_WALLTIMES)
        if site_sets_it and "walltime" not in self._spec.model_fields_set:
            return None
        hours, minutes = divmod(math.ceil(self._spec.walltime / 60), 60)
        return f"{hours:02}:{minutes:02}" + ("" if self._spec.kind == "lsf" else ":00")
