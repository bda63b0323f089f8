"""Starts local and SSH workers as subprocesses, and restarts those that die.

Dask's own launchers import the user's script again in each worker, and may leave workers on SSH
hosts. These workers live only while their pipe from this process is open: see worker_main.py.
"""

import json
import logging
import os
import shlex
import shutil
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

from sojourn.cluster.isolation.supervisor import python_arguments, python_environment
from sojourn.cluster.spec import LOOPBACK, Local, Ssh
from sojourn.errors import InputError

_WORKER_ARGUMENTS = python_arguments("sojourn.cluster.worker_main")
_MAX_STARTS = 10
_STOP_SECONDS = 5.0
_log = logging.getLogger("sojourn")


class WorkerProcesses:
    """All the workers of a local or an SSH cluster."""

    def __init__(self, spec: Local | Ssh, scheduler_address: str) -> None:
        options = {
            "scheduler_ip": scheduler_address,
            "nthreads": spec.threads,
            "tls": spec.tls.options() if spec.tls else None,
        }
        if isinstance(spec, Local):
            options["host"] = LOOPBACK
            commands = [("this machine", [sys.executable, *_WORKER_ARGUMENTS])] * spec.workers
        else:
            commands = [(host, _ssh_command(spec, host)) for host in spec.hosts]
        self._workers = [_WorkerProcess(host, command, options) for host, command in commands]
        self._reported: set[_WorkerProcess] = set()

    def __len__(self) -> int:
        return len(self._workers)

    def count_viable(self) -> int:
        """How many have joined, or may still join."""
        return sum(not worker.failure for worker in self._workers)

    def poll(self) -> None:
        """Warn once of each worker that cannot start, and raise if none can."""
        if self.count_viable() == 0:
            raise InputError(f"no worker could start. {self._workers[0].failure}")
        for worker in self._workers:
            if worker.failure and worker not in self._reported:
                self._reported.add(worker)
                _log.warning("%s The other workers go on.", worker.failure)

    def close(self) -> None:
        for worker in self._workers:
            worker.stop()
        for worker in self._workers:
            worker.join()


def _ssh_command(spec: Ssh, host: str) -> list[str]:
    if not shutil.which("ssh"):
        raise InputError("the kind ssh needs the ssh command, which is not on this machine's PATH")
    # The first value of an option wins, so the user's come first.
    options = [*spec.options, "BatchMode=yes", "ServerAliveInterval=30", "ConnectTimeout=30"]
    flags = [("-l", spec.user), ("-p", spec.port), ("-i", spec.identity_file), *(("-o", o) for o in options)]
    words = [word for flag, value in flags if value for word in (flag, str(value))]
    return ["ssh", "-T", *words, "--", host, f"exec {spec.shell_python} {shlex.join(_WORKER_ARGUMENTS)}"]


class _WorkerProcess:
    """Keeps one worker running. `failure` says why, once it has given up."""

    def __init__(self, host: str, command: list[str], options: dict[str, Any]) -> None:
        self.failure = ""
        self._host, self._command, self._options = host, command, options
        self._lock = threading.Lock()
        self._stopping = False
        self._process: subprocess.Popen[bytes] | None = None
        self._thread = threading.Thread(target=self._restart_until_stopped, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Ask the worker to exit, without waiting for it."""
        with self._lock:
            self._stopping = True
            if self._process and self._process.stdin:
                self._process.stdin.close()

    def join(self) -> None:
        """Wait for the worker to exit, and kill it if it does not."""
        self._thread.join(_STOP_SECONDS)
        if self._process:
            self._process.kill()
            self._process.wait()

    def _restart_until_stopped(self) -> None:
        failed_starts = 0
        while failed_starts < _MAX_STARTS:
            with self._lock:
                if self._stopping:
                    return
                self._process = process = self._start()
            with process:
                assert process.stdout
                # A login script may print too.
                joined = any(line.startswith((b"tcp://", b"tls://")) for line in process.stdout)
                process.stdout.read()
                code = process.wait()
            if joined:
                failed_starts = 0
            elif code < 0:
                # Killed by a signal while it started, so another try may succeed.
                failed_starts += 1
            else:
                break
        if not self._stopping:
            self.failure = f"The worker on {self._host} ended with code {code}; its error output is above."

    def _start(self) -> "subprocess.Popen[bytes]":
        process = subprocess.Popen(
            self._command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            # One thread a slot, or numerical libraries would oversubscribe the cores.
            env={"OMP_NUM_THREADS": "1", **python_environment()},
            start_new_session=True,
        )
        assert process.stdin
        with suppress(OSError):
            os.write(process.stdin.fileno(), json.dumps(self._options).encode() + b"\n")
        return process
