"""Progress on standard error."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sojourn.progress import Progress


@contextmanager
def shown_progress(log: bool) -> Iterator[Progress]:
    """Bars on a terminal. Elsewhere, such as in a job's log, a line now and then if `log` is set."""
    if not sys.stderr.isatty():
        yield _LogLines() if log else Progress()
        return
    from rich import console, progress

    columns = (progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn())
    terminal = console.Console(stderr=True)
    with progress.Progress("{task.description}", *columns, console=terminal, transient=True) as display:
        yield _Bar(display)


class _Bar(Progress):
    def __init__(self, display: Any) -> None:
        self._display = display
        self._task = display.add_task("Starting", total=None)

    def start(self, title: str, total: int, done: int = 0) -> None:
        self._display.reset(self._task, description=title, total=total, completed=done)

    def advance(self, points: int) -> None:
        self._display.advance(self._task, points)


class _LogLines(Progress):
    _INTERVAL_SECONDS = 30

    def start(self, title: str, total: int, done: int = 0) -> None:
        self._title, self._total, self._done = title, total, done
        self._log()

    def advance(self, points: int) -> None:
        self._done += points
        if time.monotonic() - self._logged_at > self._INTERVAL_SECONDS:
            self._log()

    def _log(self) -> None:
        self._logged_at = time.monotonic()
        if self._done < self._total:
            print(f"{self._title}: {self._done:,} of {self._total:,} points done", file=sys.stderr)
