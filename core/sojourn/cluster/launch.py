"""Starts what a cluster file describes, and stops it again."""

import json
import logging
import os
import shlex
import shutil
import ssl
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import dask
from distributed import Client, Scheduler, Security, SpecCluster

from sojourn.cluster.isolation.supervisor import python_running, same_imports
from sojourn.cluster.spec import LOOPBACK, Listen, Local, Queue, Remote, Running, Spec, Ssh
from sojourn.cluster.worker import UNWATCHED
from sojourn.errors import InputError

_WORKER = python_running("sojourn.cluster.worker", "serve")
_CONNECT_SECONDS = 15.0
_STOP_SECONDS = 5.0


@dataclass(frozen=True)
class Deployment:
    """A cluster in use.

    Attributes:
        advice: What to look at if no worker comes.
        expected: How many workers were asked for.
        coming: How many of them are worth waiting for.
        tend: Replaces lost workers, and raises if none can start.
    """

    client: Any
    advice: str
    expected: int = 1
    coming: Callable[[], int] = lambda: 1
    tend: Callable[[], None] = lambda: None


def borrowed(client: Any) -> Deployment:
    return Deployment(client, f"Start workers with: dask worker {client.scheduler.address}")


@contextmanager
def deployed(spec: Spec) -> Iterator[Deployment]:
    with ExitStack() as stack:
        # Dask reports every lost worker and closed connection, though none needs the user's care.
        for name in ("distributed", "distributed.client", "tornado.application", "tornado.general"):
            stack.callback(logging.getLogger(name).setLevel, logging.getLogger(name).level)
            logging.getLogger(name).setLevel(logging.CRITICAL)
        security = _security(spec)
        if isinstance(spec, Running):
            yield borrowed(stack.enter_context(_connected(spec.address, security, spec.wait)))
            return
        cluster = stack.enter_context(_scheduler(spec, security))
        client = stack.enter_context(_connected(cluster.scheduler_address, security, spec.wait))
        advice = "The machine may be overloaded"
        if isinstance(spec, Remote):
            advice = f"Workers must be able to reach {cluster.scheduler_address}, which `listen` sets"
        if isinstance(spec, Queue):
            from sojourn.cluster.queues import QueueJobs

            advice = f"See whether the jobs are still queued, and read their logs. {advice}"
            # Jobs are all alike, and the later ones may wait for long, so one stands for all.
            yield Deployment(client, advice, tend=QueueJobs(cluster, spec, security).tend)
        else:
            assert isinstance(spec, Local | Ssh)
            workers = stack.enter_context(_processes(spec, cluster.scheduler_address))
            yield Deployment(
                client,
                advice,
                len(workers),
                coming=lambda: sum(not worker.failure for worker in workers),
                tend=lambda: _check_started(workers),
            )


def _security(spec: Spec) -> Security:
    """The file's certificates, or else those of Dask's own configuration."""
    if spec.tls is None:
        return Security()
    security = Security(**spec.tls.options())
    try:
        security.get_connection_args("client")
    except ssl.SSLError as error:
        raise InputError(f"the files under tls are not a PEM certificate with its key: {error}") from None
    return security


@contextmanager
def _connected(address: str, security: Security, wait: float) -> Iterator[Client]:
    if address.startswith("tls://") and not security.get_tls_config_for_role("client")["ca_file"]:
        raise InputError(f"{address} needs certificates: name them under tls in a cluster file")
    try:
        client = Client(address, security=security, timeout=min(wait, _CONNECT_SECONDS), set_as_default=False)
    except (OSError, RuntimeError) as error:
        cause = str(error.__cause__ or error).rpartition(">: ")[2]
        raise InputError(f"cannot connect to a scheduler at {address}: {cause}") from None
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close(timeout=_STOP_SECONDS)


@contextmanager
def _scheduler(spec: Spec, security: Security) -> Iterator[SpecCluster]:
    listen = spec.listen if isinstance(spec, Remote) else Listen(host=LOOPBACK)
    options = {
        **dict(listen),
        "protocol": "tls" if security.require_encryption else "tcp",
        "security": security,
        # The runner knows better than the scheduler what to do with the tasks of a dead worker.
        "allowed_failures": 0,
        # Dask's web server cannot be turned off, so it is kept to this machine, with nothing to serve.
        "dashboard": False,
        "dashboard_address": f"{LOOPBACK}:0",
    }
    try:
        with dask.config.set(UNWATCHED):
            cluster = SpecCluster(
                scheduler={"cls": Scheduler, "options": options}, security=security, name="sojourn"
            )
    except RuntimeError as error:
        raise InputError(f"cannot start a scheduler; check `listen`: {error.__cause__ or error}") from None
    try:
        yield cluster
    finally:
        _close(cluster)


def _close(cluster: SpecCluster) -> None:
    try:
        cluster.close()
    except KeyboardInterrupt:
        # An impatient second Ctrl-C must not leave jobs in a queue.
        cluster.close()
        raise


@contextmanager
def _processes(spec: Local | Ssh, scheduler: str) -> Iterator[list["_Worker"]]:
    options = {"scheduler_ip": scheduler, "nthreads": spec.threads, "tls": spec.tls and spec.tls.options()}
    if isinstance(spec, Local):
        options["host"] = LOOPBACK
        commands = [("this machine", [sys.executable, *_WORKER])] * spec.workers
    else:
        commands = [(host, _ssh(spec, host)) for host in spec.hosts]
    workers = [_Worker(host, command, options) for host, command in commands]
    try:
        yield workers
    finally:
        for worker in workers:
            worker.dismiss()
        for worker in workers:
            worker.join()


def _ssh(spec: Ssh, host: str) -> list[str]:
    if not shutil.which("ssh"):
        raise InputError("the kind ssh needs the ssh command, which is not on this machine's PATH")
    # The first value of an option wins, so the user's come first.
    options = [*spec.options, "BatchMode=yes", "ServerAliveInterval=30", "ConnectTimeout=30"]
    flags = [("-l", spec.user), ("-p", spec.port), ("-i", spec.identity_file), *(("-o", o) for o in options)]
    words = [word for flag, value in flags if value for word in (flag, str(value))]
    return ["ssh", "-T", *words, "--", host, f"exec {spec.shell_python} {shlex.join(_WORKER)}"]


def _check_started(workers: list["_Worker"]) -> None:
    if all(worker.failure for worker in workers):
        raise InputError(f"no worker could start. {workers[0].failure}")
    for worker in workers:
        if worker.failure and not worker.reported:
            worker.reported = True
            logging.getLogger("sojourn").warning("%s The other workers go on.", worker.failure)


class _Worker:
    """Keeps one worker running. It lives only while the pipe from this process is open.

    Dask's own launchers import the user's script again in each worker, and may leave workers on SSH hosts.
    """

    _STARTS = 10

    def __init__(self, host: str, command: list[str], options: dict[str, Any]) -> None:
        self.failure = ""
        self.reported = False
        self._host, self._command, self._options = host, command, options
        self._lock = threading.Lock()
        self._dismissed = False
        self._process: subprocess.Popen[bytes] | None = None
        self._thread = threading.Thread(target=self._keep, daemon=True)
        self._thread.start()

    def _keep(self) -> None:
        failures = 0
        while failures < self._STARTS:
            with self._lock:
                if self._dismissed:
                    return
                pipe = subprocess.PIPE
                # One thread a slot, or numerical libraries would crowd each other out.
                environment = {"OMP_NUM_THREADS": "1", **same_imports()}
                self._process = process = subprocess.Popen(
                    self._command, stdin=pipe, stdout=pipe, env=environment, start_new_session=True
                )
                assert process.stdin and process.stdout
                with suppress(OSError):
                    os.write(process.stdin.fileno(), json.dumps(self._options).encode() + b"\n")
            with process:
                # A login script may print too.
                joined = any(line.startswith((b"tcp://", b"tls://")) for line in process.stdout)
                process.stdout.read()
                code = process.wait()
            # Only a worker that was killed while it started is worth another try.
            failures = 0 if joined else failures + 1 if code < 0 else self._STARTS
        if not self._dismissed:
            self.failure = f"The worker on {self._host} ended with code {code}; its own words are above."

    def dismiss(self) -> None:
        with self._lock:
            self._dismissed = True
            if self._process and self._process.stdin:
                self._process.stdin.close()

    def join(self) -> None:
        self._thread.join(_STOP_SECONDS)
        if self._process:
            self._process.kill()
            self._process.wait()
