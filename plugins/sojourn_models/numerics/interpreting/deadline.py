"""Stops an interpreted call when its time is up, or as soon as its outer loop shows that it will be."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from operator import length_hint
from typing import Any

# A loop's pace counts after this long.
_SECONDS_TO_MEASURE = 0.03


class _Call(threading.local):
    kernel: Callable[..., Any] | None = None
    # The process's CPU time, since threads that interpret take turns.
    deadline = math.inf
    # The outer loop's iterator, its length, and when it began.
    loop: tuple[Iterator[int], int, float] | None = None


_call = _Call()


def start_call(kernel: Callable[..., Any], seconds: float) -> None:
    _call.kernel, _call.deadline, _call.loop = kernel, time.process_time() + seconds, None


def outer_loop(values: Any, kernel: Callable[..., Any]) -> Any:
    """The same values. If `kernel` is the one that Python called, their progress is watched."""
    if kernel is not _call.kernel or type(values) is not range:
        return values
    _call.loop = (iterator := iter(values), len(values), time.process_time())
    return iterator


def check_deadline() -> None:
    end = time.process_time()
    if _call.loop is not None:
        iterator, length, began = _call.loop
        if end - began > _SECONDS_TO_MEASURE:
            end = began + (end - began) * length / max(length - length_hint(iterator), 1)
    if end > _call.deadline:
        raise TimeoutError("the kernel would take too long uncompiled")
