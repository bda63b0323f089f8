"""The program of the process in which a model runs.

It reads requests on standard input, and writes replies to standard output: see protocol.py. It exits
when its parent does.
"""

import ctypes
import os
import pickle
import queue
import signal
import sys
import threading
from typing import IO, Any

from sojourn.cluster.isolation.clock import Clock, pause_while_loading
from sojourn.cluster.isolation.protocol import LOAD_FAILED, SOLVED, unpack_job
from sojourn.errors import reason_for

_PR_SET_PDEATHSIG = 1


def main() -> None:
    if sys.platform == "linux":
        # The reader thread cannot end this process while a model holds the interpreter's lock.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    incoming, outgoing = _take_over_pipes()
    requests: queue.SimpleQueue[tuple[bytes | None, bytes]] = queue.SimpleQueue()
    threading.Thread(target=_read_requests, args=(incoming, requests), daemon=True).start()

    def send(kind: str, body: Any = None) -> None:
        pickle.dump((kind, body), outgoing)
        outgoing.flush()

    from sojourn.sweep.allocator import raise_mmap_threshold
    from sojourn.sweep.solve import solve

    raise_mmap_threshold()
    clock = Clock(send)
    pause_while_loading(clock)
    while True:
        packed_job, task = requests.get()
        try:
            if packed_job is not None:
                job = unpack_job(packed_job)
            points = pickle.loads(task).points(job.grid)
        except Exception as error:
            send(LOAD_FAILED, reason_for(error))
            return
        clock.resume()
        outcome = solve(job, points)
        clock.pause()
        send(SOLVED, pickle.dumps(outcome, pickle.HIGHEST_PROTOCOL))


def _take_over_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """The pipes from and to the parent. A model then reads from nothing, and prints to standard error."""
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return incoming, outgoing


def _read_requests(stream: IO[bytes], requests: "queue.SimpleQueue[Any]") -> None:
    try:
        while True:
            requests.put(pickle.load(stream))
    finally:
        # The parent has gone.
        os._exit(0)
