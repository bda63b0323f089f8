"""Tells the supervisor which time counts against the time limit.

A model's first call may import SciPy and compile its kernels, which takes far longer than a point
does. So the clock pauses during both. numba has events for that. Python has none for the end of an
import, so a finder at the head of `sys.meta_path` wraps the loader of each new module.
"""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from sojourn.cluster.isolation.protocol import CLOCK_PAUSED, CLOCK_RUNNING


class Clock:
    """Sends a message whenever it stops or starts. It begins paused, and pauses may be nested.

    Only the main thread solves, so what other threads load does not pause it.
    """

    def __init__(self, send: Callable[[str], None]) -> None:
        self._send = send
        self._pauses = 1

    def pause(self) -> None:
        if threading.current_thread() is threading.main_thread():
            self._pauses += 1
            if self._pauses == 1:
                self._send(CLOCK_PAUSED)

    def resume(self) -> None:
        if threading.current_thread() is threading.main_thread():
            self._pauses -= 1
            if self._pauses == 0:
                self._send(CLOCK_RUNNING)

    @contextmanager
    def paused(self) -> Iterator[None]:
        self.pause()
        try:
            yield
        finally:
            self.resume()


def pause_while_loading(clock: Clock) -> None:
    """From now on, pause the clock while this process imports a module or numba compiles."""
    sys.meta_path.insert(0, _PausingFinder(clock))
    if "numba" in sys.modules:
        _pause_while_compiling(clock)


def _pause_while_compiling(clock: Clock) -> None:
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            clock.pause()

        def on_end(self, _: Any) -> None:
            clock.resume()

    # The lock is also held while a cached kernel is read.
    event.register("numba:compiler_lock", Listener())


class _PausingFinder:
    """Finds what the other finders would, and wraps its loader."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        # Another import hook may delegate to all the finders too, and so come back here.
        self._finding: set[str] = set()

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in self._finding:
            return None
        self._finding.add(name)
        try:
            with self._clock.paused():
                finders = [finder for finder in sys.meta_path if hasattr(finder, "find_spec")]
                specs = (finder.find_spec(name, path, target) for finder in finders)
                spec = next((spec for spec in specs if spec is not None), None)
        finally:
            self._finding.discard(name)
        # A namespace package has no loader, and no code to run.
        if spec is not None and hasattr(spec.loader, "exec_module"):
            loader: Any = _PausingLoader(spec, self._clock)
            spec.loader = loader
        return spec


class _PausingLoader:
    """Stands in for a spec's loader until the module's code runs, which sees only the real one."""

    def __init__(self, spec: ModuleSpec, clock: Clock) -> None:
        self._spec, self._clock = spec, clock
        self._loader: Any = spec.loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def create_module(self, spec: ModuleSpec) -> Any:
        # For an extension module, this loads the shared library.
        with self._clock.paused():
            return self._loader.create_module(spec)

    def exec_module(self, module: Any) -> None:
        self._spec.loader = self._loader
        if getattr(module, "__loader__", None) is self:
            module.__loader__ = self._loader
        with self._clock.paused():
            self._loader.exec_module(module)
            # Importing numba in advance would slow the start of every model that does not use it.
            if self._spec.name == "numba":
                _pause_while_compiling(self._clock)
