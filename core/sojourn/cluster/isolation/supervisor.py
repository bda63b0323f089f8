"""Starts, times and kills the child processes in which a model runs."""

import math
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from sojourn.cluster.isolation.protocol import (
    CANCELLED,
    CLOCK_PAUSED,
    CLOCK_RUNNING,
    CRASHED,
    LOAD_FAILED,
    SOLVED,
    TIMED_OUT,
    Reply,
)
from sojourn.plugin.calls.warm_up import KERNELS_VARIABLE

# A child that dies before the clock first runs has not reached the model, so no point is to blame.
_CRASHED_AT_START = "crashed at start"
_MAX_STARTS = 8
_POLL_SECONDS = 0.5
_EXIT_SECONDS = 5.0


def python_arguments(module: str) -> list[str]:
    """The arguments that make Python run a module's `main`. The current folder cannot shadow a package."""
    return ["-P", "-c", f"from {module} import main; main()"]


def python_environment() -> dict[str, str]:
    """An environment in which a new process finds the modules that this one does."""
    return {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}


class Supervisor:
    """Keeps one child for each thread that calls at once. A child is reused until a task goes wrong.

    The children's temporary files go under `scratch`.
    """

    def __init__(self, scratch: str | None = None) -> None:
        self._scratch = scratch
        self._lock = threading.Lock()
        self._children: set[_Child] = set()
        self._idle: list[_Child] = []
        self._closed = False

    def run_task(
        self, packed_job: bytes, task: bytes, timeout: float, is_cancelled: Callable[[], bool] = lambda: False
    ) -> Reply:
        """Solve a pickled task, unless that takes more than `timeout` seconds or is cancelled."""
        for _ in range(_MAX_STARTS):
            with self._lock:
                if self._closed:
                    return CANCELLED, None
                child = self._idle.pop() if self._idle else _Child(self._scratch)
                self._children.add(child)
            kind, body = child.run_task(packed_job, task, timeout, is_cancelled)
            with self._lock:
                if kind == SOLVED:
                    self._idle.append(child)
                else:
                    child.kill()
                    self._children.discard(child)
            if kind != _CRASHED_AT_START:
                return kind, body
        return LOAD_FAILED, f"its process ended before it reached a point ({body})"

    def close(self) -> None:
        with self._lock:
            self._closed = True
            while self._children:
                self._children.pop().kill()


class _Child:
    def __init__(self, scratch: str | None) -> None:
        self._packed_job: bytes | None = None
        self._messages: queue.SimpleQueue[tuple[float, str, Any]] = queue.SimpleQueue()
        # A killed child cannot remove its own temporary files.
        self._scratch = tempfile.mkdtemp(prefix="sojourn-child-", dir=scratch)
        started: Future[subprocess.Popen[bytes]] = Future()
        threading.Thread(target=self._start_and_read, args=(started,), daemon=True).start()
        self._process = started.result()

    def _start_and_read(self, started: "Future[subprocess.Popen[bytes]]") -> None:
        """Start the process, and queue its messages with their times of arrival.

        Linux kills the child when the thread that started it ends, so one thread does both.
        """
        # The clock pauses while a kernel compiles, but would count the time of running it uncompiled.
        environment = python_environment() | {"TMPDIR": self._scratch, KERNELS_VARIABLE: "compiled"}
        try:
            process = subprocess.Popen(
                [sys.executable, "-u", *python_arguments("sojourn.cluster.isolation.child")],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=environment,
                # Ctrl-C is for the parent to act on.
                start_new_session=True,
            )
        except OSError as error:
            started.set_exception(error)
            return
        started.set_result(process)
        assert process.stdout
        with process.stdout, suppress(EOFError, pickle.UnpicklingError):
            while True:
                kind, body = pickle.load(process.stdout)
                self._messages.put((time.monotonic(), kind, body))
        # Let a child that is exiting finish, so that its own exit code is reported.
        with suppress(subprocess.TimeoutExpired):
            process.wait(_EXIT_SECONDS)
        _kill_group(process)
        self._messages.put((time.monotonic(), CRASHED, _describe_exit(process.wait())))

    def run_task(
        self, packed_job: bytes, task: bytes, timeout: float, is_cancelled: Callable[[], bool]
    ) -> Reply:
        assert self._process.stdin
        # If the child has gone, its last message says how.
        with suppress(OSError, ValueError):
            pickle.dump((None if packed_job is self._packed_job else packed_job, task), self._process.stdin)
            self._process.stdin.flush()
        self._packed_job = packed_job
        return self._wait_for_reply(timeout, is_cancelled)

    def _wait_for_reply(self, timeout: float, is_cancelled: Callable[[], bool]) -> Reply:
        # There is a deadline only while the child's clock runs.
        remaining, deadline = timeout, math.inf
        reached_model = False
        while not is_cancelled():
            try:
                wait = min(max(deadline - time.monotonic(), 0), _POLL_SECONDS)
                arrival, kind, body = self._messages.get(timeout=wait)
            except queue.Empty:
                # A process that the model forked may hold the pipe open after the child's death.
                if self._process.poll() is not None:
                    _kill_group(self._process)
                elif time.monotonic() >= deadline:
                    return TIMED_OUT, None
                continue
            if kind == CLOCK_RUNNING:
                reached_model = True
                deadline = arrival + remaining
            elif kind == CLOCK_PAUSED:
                remaining, deadline = deadline - arrival, math.inf
            elif kind == CRASHED and not reached_model:
                return _CRASHED_AT_START, body
            else:
                return kind, body
        return CANCELLED, None

    def kill(self) -> None:
        if self._process.returncode is None:
            _kill_group(self._process)
        self._process.wait()
        assert self._process.stdin
        with suppress(OSError):
            self._process.stdin.close()
        shutil.rmtree(self._scratch, ignore_errors=True)


def _kill_group(process: "subprocess.Popen[bytes]") -> None:
    """Kill a child, with any program that its model has started."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()


def _describe_exit(code: int) -> str:
    with suppress(ValueError):
        return signal.Signals(-code).name
    return f"exit code {code}"
