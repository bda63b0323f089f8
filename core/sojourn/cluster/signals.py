"""Lets clean-up run when the process is told to terminate."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn


@contextmanager
def exit_on_termination() -> Iterator[None]:
    """Make SIGTERM and SIGHUP raise `SystemExit`, so that queue jobs are cancelled on the way out.

    A handler that the program has installed is left in place.
    """
    unhandled = []
    # Only the main thread may set handlers, and Windows has no SIGHUP.
    if threading.current_thread() is threading.main_thread():
        numbers = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP")]
        unhandled = [number for number in numbers if signal.getsignal(number) is signal.SIG_DFL]
    for number in unhandled:
        signal.signal(number, _exit)
    try:
        yield
    finally:
        for number in unhandled:
            signal.signal(number, signal.SIG_DFL)


def _exit(number: int, frame: Any) -> NoReturn:
    raise SystemExit(128 + number)
