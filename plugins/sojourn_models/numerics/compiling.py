"""How kernels are compiled: on first use, once, and with a word to the user.

Importing this loads numba, so a plugin's declaration must not: it imports its kernels in `evaluate`.
"""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel_with(**options: Any) -> Callable[[_Function], _Function]:
    """`kernel`, with further options for `numba.njit`, such as `inline` or `fastmath`."""

    def decorate(function: _Function) -> _Function:
        jit = numba.njit(nogil=True, error_model="numpy", **options)
        compiled = jit(function)
        try:
            # Beside the source, or in the user's cache folder where that is read-only.
            compiled.enable_caching()
        except RuntimeError:
            _announcer.advice = "No folder can keep them: set NUMBA_CACHE_DIR to a writable one."
        return cast(_Function, compiled)

    return decorate


class _Announcer(event.Listener):
    """Says once why the first run is slow. Numba raises the event only when its cache misses."""

    advice = "They are cached, so later runs start at once."
    said = False

    def on_start(self, started: event.Event) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("sojourn_models"):
            self.said = True
            logging.getLogger("sojourn").warning("Compiling numerical kernels. %s", self.advice)

    def on_end(self, ended: event.Event) -> None:
        pass


_announcer = _Announcer()
event.register("numba:compile", _announcer)

kernel = kernel_with()
