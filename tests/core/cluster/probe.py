"""A local plugin that logs its calls and injects faults.

The environment variable PROBE_LOG names the log, so that results do not depend on its path.
"""

import ctypes
import os
import signal
import sys
import time
from pathlib import Path

import sojourn


@sojourn.model(outputs=["value"])
def probe(x: int, y: int = 0, pause: float = 0.0, at: int = -1, fault: str = "none"):
    """A parabola with its least value at x = 37 + y."""
    log = os.environ.get("PROBE_LOG", os.devnull)
    file = os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    os.write(file, f"{x} {y} {os.getpid()} {os.getppid()}\n".encode())
    os.close(file)
    if pause:
        time.sleep(pause)
    if x == at:
        _inject_fault(fault, Path(log).with_name("has_crashed"))
    return (x - 37 - y) ** 2 / 7


def _inject_fault(fault: str, has_crashed: Path) -> None:
    if fault == "kill" or (fault == "kill_once" and not has_crashed.exists()):
        has_crashed.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    elif fault == "kill_worker":
        os.kill(os.getppid(), signal.SIGKILL)
        time.sleep(600)
    elif fault == "exit":
        sys.exit(7)
    elif fault == "hang":
        # Without releasing the interpreter's lock, as a loop in C would.
        ctypes.PyDLL(None).sleep(600)
    elif fault == "print":
        print("a word from the model")
