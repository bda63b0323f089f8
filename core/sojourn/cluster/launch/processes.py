"""Starts local and SSH workers as subprocesses, and restarts those that die.

Dask's own launchers import the user's script again in each worker, and may leave workers on SSH
hosts. These workers live only while their pipe from this process is open: see worker_main.py.
"""

import json
import logging
import os
import random
import re
import shlex
import shutil
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import IO, Any

from sojourn.cluster.isolation.supervisor import python_arguments, python_environment
from sojourn.cluster.launch.credentials import WorkerTls
from sojourn.cluster.launch.worker_main import JOINED, STARTED
from sojourn.cluster.spec import Local, Ssh
from sojourn.errors import InputError

_WORKER_ARGUMENTS = python_arguments("sojourn.cluster.launch.worker_main")
_MAX_STARTS = 10
_STOP_SECONDS = 5.0

# By default an sshd, such as a jump host's, drops connections once ten are logging in.
_LOGINS_AT_ONCE = 6
_LOGIN_SECONDS = 30
# ssh's exit code for its own faults, and the pauses between tries after one.
_SSH_FAULT = 255
_SSH_PAUSES = (1, 2, 4, 8)
# These do not pass, and a host may ban whoever keeps trying.
_SSH_REFUSAL = re.compile(
    rb"Permission denied \(|Too many authentication failures|Host key verification failed|Bad configuration"
)
_log = logging.getLogger("sojourn")


class WorkerProcesses:
    """All the workers of a local or an SSH cluster."""

    def __init__(self, spec: Local | Ssh, scheduler_address: str, tls: WorkerTls) -> None:
        options = {"scheduler": scheduler_address, "threads": spec.threads, "tls": tls}
        if isinstance(spec, Local):
            commands = [("this machine", [sys.executable, *_WORKER_ARGUMENTS])] * spec.workers
            logins = threading.Semaphore(spec.workers)
        else:
            commands = [(host, _ssh_command(spec, host)) for host in spec.hosts]
            logins = threading.Semaphore(_LOGINS_AT_ONCE)
        self._workers = [_WorkerProcess(host, command, options, logins) for host, command in commands]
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
        deadline = time.monotonic() + _STOP_SECONDS
        for worker in self._workers:
            worker.join(deadline)


def _ssh_command(spec: Ssh, host: str) -> list[str]:
    if not shutil.which("ssh"):
        raise InputError("the kind ssh needs the ssh command, which is not on this machine's PATH")
    # The first value of an option wins, so the user's come first.
    options = [*spec.options, "BatchMode=yes", "ServerAliveInterval=30", f"ConnectTimeout={_LOGIN_SECONDS}"]
    flags = [("-l", spec.user), ("-p", spec.port), ("-i", spec.identity_file), *(("-o", o) for o in options)]
    words = [word for flag, value in flags if value for word in (flag, str(value))]
    return ["ssh", "-T", *words, "--", host, f"exec {spec.shell_python} {shlex.join(_WORKER_ARGUMENTS)}"]


class _WorkerProcess:
    """Keeps one worker running. `failure` says why, once it has given up."""

    def __init__(
        self, host: str, command: list[str], options: dict[str, Any], logins: threading.Semaphore
    ) -> None:
        self.failure = ""
        self._host, self._command, self._options, self._logins = host, command, options, logins
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._process: subprocess.Popen[bytes] | None = None
        self._thread = threading.Thread(target=self._restart_until_stopped, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Ask the worker to exit, without waiting for it."""
        with self._lock:
            self._stopping.set()
            if self._process and self._process.stdin:
                self._process.stdin.close()

    def join(self, deadline: float) -> None:
        """Wait for the worker to exit, and kill it if it has not by the deadline."""
        self._thread.join(max(deadline - time.monotonic(), 0))
        if self._process:
            self._process.kill()
            self._process.wait()

    def _restart_until_stopped(self) -> None:
        failed_starts = 0
        while attempt := self._start():
            code = attempt.wait()
            if attempt.has_joined:
                failed_starts = 0
                continue
            failed_starts += 1
            if code == _SSH_FAULT and not attempt.was_refused and failed_starts <= len(_SSH_PAUSES):
                # The spread keeps hosts that were dropped together from coming back together.
                self._stopping.wait(_SSH_PAUSES[failed_starts - 1] * random.Random().uniform(0.5, 1))
            elif code >= 0 or failed_starts >= _MAX_STARTS:
                # Only one that a signal has killed while it started may do better next time.
                break
        if attempt and not self._stopping.is_set():
            tries = f" at the last of {failed_starts} tries" if failed_starts > 1 else ""
            self.failure = (
                f"The worker on {self._host} ended with code {code}{tries}; its error output is above."
            )

    def _start(self) -> "_Attempt | None":
        """Start the worker when its turn comes, and hold the turn until it has logged in."""
        with self._logins:
            with self._lock:
                if self._stopping.is_set():
                    return None
                attempt = _Attempt(self._command, self._options)
                self._process = attempt.process
            attempt.login_over.wait(_LOGIN_SECONDS)
        return attempt


class _Attempt:
    """One start of a worker's command, and what its output tells."""

    def __init__(self, command: list[str], options: dict[str, Any]) -> None:
        self.login_over = threading.Event()
        self.has_joined = self.was_refused = False
        self.process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE if command[0] == "ssh" else None,
            # One thread a slot, or numerical libraries would oversubscribe the cores.
            env={"OMP_NUM_THREADS": "1", **python_environment()},
            start_new_session=True,
        )
        self._output_reader = threading.Thread(
            target=self._read_output, args=(self.process.stdout,), daemon=True
        )
        self._error_reader = threading.Thread(
            target=self._pass_on_errors, args=(self.process.stderr,), daemon=True
        )
        self._output_reader.start()
        self._error_reader.start()
        assert self.process.stdin
        # The credentials go on standard input, which no other user can read, and ssh encrypts.
        with suppress(OSError):
            os.write(self.process.stdin.fileno(), json.dumps(options).encode() + b"\n")

    def wait(self) -> int:
        code = self.process.wait()
        assert self.process.stdin
        self.process.stdin.close()
        self._output_reader.join(_STOP_SECONDS)
        # A shared connection of ssh may outlive the command, and hold this pipe open.
        self._error_reader.join(1)
        return code

    def _read_output(self, stream: IO[bytes]) -> None:
        with stream:
            # A login script may print too.
            for line in stream:
                if STARTED.encode() in line:
                    self.login_over.set()
                self.has_joined |= JOINED.encode() in line
        self.login_over.set()

    def _pass_on_errors(self, stream: IO[bytes] | None) -> None:
        if stream is None:
            return
        with stream:
            for line in stream:
                self.was_refused |= bool(_SSH_REFUSAL.search(line))
                with suppress(OSError, ValueError):
                    print(line.decode(errors="replace").rstrip(), file=sys.stderr, flush=True)
