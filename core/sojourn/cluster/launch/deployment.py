"""Starts the scheduler, the client and the workers of a cluster file, and stops them in reverse order."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import Any

from distributed import Security

from sojourn.cluster.launch.credentials import security_of, worker_tls
from sojourn.cluster.launch.job_script import JobTemplate
from sojourn.cluster.launch.processes import WorkerProcesses
from sojourn.cluster.launch.queue_jobs import QueueJobs
from sojourn.cluster.launch.scheduler import connect, scheduler_options, start_scheduler
from sojourn.cluster.spec import LOOPBACK, Listen, Local, Queue, Running, Spec, Ssh

# These report every lost worker and closed connection, though the runner deals with them.
_NOISY_LOGGERS = ("distributed", "distributed.client", "tornado.application", "tornado.general")


@dataclass(frozen=True)
class Deployment:
    """A cluster in use.

    Attributes
    ----------
    suggested_fix
        What to look at if no worker joins.
    expected_workers
        How many workers were asked for.
    viable_workers
        How many of them have joined, or may still join.
    poll
        Replaces lost workers, and raises if none can start.
    """

    client: Any
    suggested_fix: str
    expected_workers: int = 1
    viable_workers: Callable[[], int] = lambda: 1
    poll: Callable[[], None] = lambda: None

    @classmethod
    def external(cls, client: Any) -> "Deployment":
        """A cluster that someone else has started, and will stop."""
        return cls(client, f"Start workers with: dask worker {client.scheduler.address}")


@contextmanager
def deploy(spec: Spec) -> Iterator[Deployment]:
    with ExitStack() as stack:
        for logger in map(logging.getLogger, _NOISY_LOGGERS):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        security = security_of(spec)
        if isinstance(spec, Running):
            address = f"tls://{spec.address}" if spec.tls and "://" not in spec.address else spec.address
            yield Deployment.external(stack.enter_context(connect(address, security, spec.wait)))
        elif isinstance(spec, Queue):
            yield _deploy_jobs(stack, spec, security)
        else:
            assert isinstance(spec, Local | Ssh)
            yield _deploy_processes(stack, spec, security)


def _deploy_jobs(stack: ExitStack, spec: Queue, security: Security) -> Deployment:
    template = JobTemplate(spec, worker_tls(security))
    jobs = QueueJobs(spec, template)
    stack.callback(template.credentials.remove_files)
    template.credentials.write_files()
    options = scheduler_options(spec.listen, security, template.site_scheduler_options())
    cluster = stack.enter_context(start_scheduler(options | {"plugins": [jobs.scheduler_plugin]}))
    address = cluster.scheduler_address
    client = stack.enter_context(connect(address, security, spec.wait))
    stack.callback(jobs.close)
    jobs.start(cluster, client)
    suggested_fix = (
        f"See whether the jobs are still queued, and read their logs.{template.credentials.suggested_fix} "
        f"{_network_hint(address)}"
    )
    # Only one worker is expected: the jobs are all alike, and later ones may be queued for long.
    return Deployment(client, suggested_fix, poll=jobs.poll)


def _deploy_processes(stack: ExitStack, spec: Local | Ssh, security: Security) -> Deployment:
    listen = spec.listen if isinstance(spec, Ssh) else Listen(host=LOOPBACK)
    address = stack.enter_context(start_scheduler(scheduler_options(listen, security, {}))).scheduler_address
    client = stack.enter_context(connect(address, security, spec.wait))
    workers = stack.enter_context(closing(WorkerProcesses(spec, address, worker_tls(security))))
    suggested_fix = _network_hint(address) if isinstance(spec, Ssh) else "The machine may be overloaded"
    return Deployment(client, suggested_fix, len(workers), workers.count_viable, workers.poll)


def _network_hint(scheduler_address: str) -> str:
    return f"Workers must be able to reach {scheduler_address}, which `listen` sets"
