"""The process in which a model runs: it reads requests on standard input, and answers on its output.

A request is a packed job, or None for the same job again, and a pickled task. The child says when
the point's clock runs, so that starting, importing and compiling count against no time limit.
"""

import ctypes
import importlib
import os
import pickle
import queue
import signal
import sys
import threading
from collections.abc import Callable
from typing import IO, TYPE_CHECKING, Any

from sojourn.errors import InputError, reason_for
from sojourn.version import __version__

if TYPE_CHECKING:
    from sojourn.sweep.job import Job

RUNNING, PAUSED, SOLVED, REFUSED = "running", "paused", "solved", "refused"
_PR_SET_PDEATHSIG = 1


def pack(job: "Job") -> bytes:
    return pickle.dumps((_versions(job), job.dumps()))


def _unpack(packed: bytes) -> "Job":
    from sojourn.sweep.job import Job

    wanted, payload = pickle.loads(packed)
    job = Job.loads(payload)
    # An upgrade on disk reaches a new child, though the worker that was checked knows nothing of it.
    if (found := _versions(job)) != wanted:
        raise InputError(f"it has {found}, but the study began with {wanted}")
    return job


def _versions(job: "Job") -> str:
    model = job.grid.signature.model
    return f"Sojourn {__version__} with version {model.version} of {model.name}"


class _Clock:
    """Tells the parent when time counts: while a task is being solved, and nothing is being loaded."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self._holds = 1
        self._hears_numba = False

    def hold(self, *_: Any) -> None:
        if threading.current_thread() is threading.main_thread():
            self._holds += 1
            if self._holds == 1:
                self._say(PAUSED)

    def release(self, *_: Any) -> None:
        if threading.current_thread() is threading.main_thread():
            self._holds -= 1
            if self._holds == 0:
                self._say(RUNNING)

    def excuse_loading(self) -> None:
        # Python has no hook for the end of an import, but every first import passes through here.
        machinery: Any = importlib._bootstrap
        load = machinery._find_and_load

        def excused(name: str, *rest: Any) -> Any:
            self.hold()
            try:
                module = load(name, *rest)
                if name == "numba" and not self._hears_numba:
                    self._excuse_compiling()
                return module
            finally:
                self.release()

        machinery._find_and_load = excused

    def _excuse_compiling(self) -> None:
        self._hears_numba = True
        from numba.core import event

        # The lock is also held while a cached kernel is read.
        listener = type("Listener", (event.Listener,), {"on_start": self.hold, "on_end": self.release})
        event.register("numba:compiler_lock", listener())


def _listen(stream: IO[bytes], requests: "queue.SimpleQueue[Any]") -> None:
    try:
        while True:
            requests.put(pickle.load(stream))
    finally:
        # The parent has gone.
        os._exit(0)


def serve() -> None:
    if sys.platform == "linux":
        # The listener cannot end this process while a model holds the interpreter's lock.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    # Whatever a model reads or prints must stay clear of the two pipes.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    requests: queue.SimpleQueue[tuple[bytes | None, bytes]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, requests), daemon=True).start()

    def say(kind: str, body: Any = None) -> None:
        pickle.dump((kind, body), outgoing)
        outgoing.flush()

    from sojourn.sweep.solve import solve

    clock = _Clock(say)
    clock.excuse_loading()
    while True:
        packed, task = requests.get()
        try:
            if packed is not None:
                job = _unpack(packed)
            points = pickle.loads(task).points(job.grid)
        except Exception as error:
            say(REFUSED, reason_for(error))
            return
        clock.release()
        outcome = solve(job, points)
        clock.hold()
        say(SOLVED, pickle.dumps(outcome, pickle.HIGHEST_PROTOCOL))
