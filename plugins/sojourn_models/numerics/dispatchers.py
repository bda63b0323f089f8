"""Numba's side of a kernel. Importing this module loads numba, which is slow."""

import logging
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numba
from numba.core import event  # Numba's documented Event API.
from numba.core.registry import cpu_target

from sojourn_models.numerics import instructions
from sojourn_models.numerics.kernel_cache import guard_cache


class _CompilationNotice(event.Listener):
    """Says once why this run is slow. Numba raises the event only when its cache misses."""

    advice = "They are cached, so later runs start at once."
    shown = False

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.shown and module.startswith("sojourn_models"):
            self.shown = True
            logging.getLogger("sojourn").warning("Compiling numerical kernels. %s", self.advice)

    def on_end(self, ended: event.Event) -> None:
        pass


_notice = _CompilationNotice()
event.register("numba:compile", _notice)
_jit = partial(numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True)


def instruction_type(name: str) -> Any:
    """Numba's type for one of `instructions`, which may have been defined since this compile began."""
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(getattr(instructions, name))


def make_inner_dispatcher(function: Callable[..., Any], options: Mapping[str, Any]) -> Any:
    """The function as other kernels call it. It is cached within them, and Python cannot call it.

    For a small function, the code that unpacks Python's objects would take most of the time to compile.
    """
    return _jit(no_cpython_wrapper=True, **options)(function)


def make_dispatcher(function: Callable[..., Any], options: Mapping[str, Any], sources: bytes) -> Any:
    """The function under `numba.njit`, cached on disk for as long as `sources` is its sources' checksum."""
    jit = partial(_jit, **options)
    try:
        # The cache is beside the source, or in the user's cache folder where that is read-only.
        dispatcher = jit(cache=True)(function)
    except RuntimeError:
        _notice.advice = "No folder can keep them: set NUMBA_CACHE_DIR to a writable one."
        return jit(cache=False)(function)
    guard_cache(dispatcher, sources)
    return dispatcher
