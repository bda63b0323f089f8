"""Starts, times and ends the child processes in which a model runs."""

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

from sojourn.cluster.isolation.child import PAUSED, REFUSED, RUNNING, SOLVED

CRASHED, LATE, ABANDONED = "crashed", "late", "abandoned"
_STILLBORN = "stillborn"
_STARTS = 8
_POLL_SECONDS = 0.5

Reply = tuple[str, Any]
"""What came of an attempt, and its pickled outcome or a text. Only built-in types, since it travels."""


def python_running(module: str, function: str) -> list[str]:
    """The arguments that make Python call a function. The current folder cannot shadow a package."""
    return ["-P", "-c", f"from {module} import {function}; {function}()"]


def same_imports() -> dict[str, str]:
    """An environment in which a new process finds the modules that this one does."""
    return {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}


class Children:
    """Children that are reused from task to task: one for each thread that calls at once."""

    def __init__(self, scratch: str | None = None) -> None:
        self._scratch = scratch
        self._lock = threading.Lock()
        self._all: set[_Child] = set()
        self._idle: list[_Child] = []
        self._closed = False

    def attempt(
        self, job: bytes, task: bytes, seconds: float, abandoned: Callable[[], bool] = lambda: False
    ) -> Reply:
        """Solve a task of a packed job, unless that takes more than `seconds` or is `abandoned`."""
        for _ in range(_STARTS):
            with self._lock:
                if self._closed:
                    return ABANDONED, None
                child = self._idle.pop() if self._idle else _Child(self._scratch)
                self._all.add(child)
            kind, body = child.attempt(job, task, seconds, abandoned)
            with self._lock:
                if kind == SOLVED:
                    self._idle.append(child)
                else:
                    child.end()
                    self._all.discard(child)
            if kind != _STILLBORN:
                return kind, body
        return REFUSED, f"its process ended before it reached a point ({body})"

    def close(self) -> None:
        with self._lock:
            self._closed = True
            while self._all:
                self._all.pop().end()


class _Child:
    def __init__(self, scratch: str | None) -> None:
        self._job: bytes | None = None
        self._messages: queue.SimpleQueue[tuple[float, str, Any]] = queue.SimpleQueue()
        # A killed child cannot remove its own temporary files.
        self._scratch = tempfile.mkdtemp(prefix="sojourn-child-", dir=scratch)
        started: Future[subprocess.Popen[bytes]] = Future()
        threading.Thread(target=self._attend, args=(started,), daemon=True).start()
        self._process = started.result()

    def _attend(self, started: "Future[subprocess.Popen[bytes]]") -> None:
        # Linux ends the child with the thread that started it, so this thread stays to the last.
        try:
            process = subprocess.Popen(
                [sys.executable, "-u", *python_running("sojourn.cluster.isolation.child", "serve")],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=same_imports() | {"TMPDIR": self._scratch},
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
        # A child that is on its way out keeps its own exit code.
        with suppress(subprocess.TimeoutExpired):
            process.wait(_POLL_SECONDS * 10)
        _kill_group(process)
        self._messages.put((time.monotonic(), CRASHED, _cause(process.wait())))

    def attempt(self, job: bytes, task: bytes, seconds: float, abandoned: Callable[[], bool]) -> Reply:
        assert self._process.stdin
        # If the child has gone, its last message says how.
        with suppress(OSError, ValueError):
            pickle.dump((None if job is self._job else job, task), self._process.stdin)
            self._process.stdin.flush()
        self._job = job
        begun, deadline = False, math.inf
        while not abandoned():
            try:
                wait = min(max(deadline - time.monotonic(), 0), _POLL_SECONDS)
                at, kind, body = self._messages.get(timeout=wait)
            except queue.Empty:
                # A process that the model forked may hold the pipe open after the child's death.
                if self._process.poll() is not None:
                    _kill_group(self._process)
                elif time.monotonic() >= deadline:
                    return LATE, None
                continue
            if kind == RUNNING:
                begun, deadline = True, at + seconds
            elif kind == PAUSED:
                seconds, deadline = deadline - at, math.inf
            else:
                return _STILLBORN if kind == CRASHED and not begun else kind, body
        return ABANDONED, None

    def end(self) -> None:
        if self._process.returncode is None:
            _kill_group(self._process)
        self._process.wait()
        assert self._process.stdin
        with suppress(OSError):
            self._process.stdin.close()
        shutil.rmtree(self._scratch, ignore_errors=True)


def _kill_group(process: "subprocess.Popen[bytes]") -> None:
    """End a child, with any program that its model has started."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()


def _cause(code: int) -> str:
    with suppress(ValueError):
        return signal.Signals(-code).name
    return f"exit code {code}"
