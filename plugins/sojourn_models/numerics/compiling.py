"""The decorators that make a function a numba kernel, compiled on first use and cached on disk.

Kernels release the interpreter's lock, and follow NumPy's rules for division by zero. Importing this
module loads numba, which is slow, so a plugin imports its kernels in `evaluate` and not at the top.
"""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
from numba.core import event  # Numba's documented Event API.

from sojourn_models.numerics.kernel_cache import guard_cache

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _CompilationNotice(event.Listener):
    """Says once why the first run is slow. Numba raises the event only when its cache misses."""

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


def kernel_with(**options: Any) -> Callable[[_Function], _Function]:
    """`kernel`, with further options for `numba.njit`, such as `fastmath`."""
    jit = partial(numba.njit, nogil=True, error_model="numpy", **options)

    def decorate(function: _Function) -> _Function:
        try:
            # The cache is beside the source, or in the user's cache folder where that is read-only.
            compiled = jit(cache=True)(function)
            guard_cache(compiled)
        except RuntimeError:
            _notice.advice = "No folder can keep them: set NUMBA_CACHE_DIR to a writable one."
            compiled = jit(cache=False)(function)
        return cast(_Function, compiled)

    return decorate


kernel = kernel_with()

# For kernels that allocate nothing and run in an inner loop. Numba counts references to each array
# argument with atomic instructions, which cost more than a random draw: with them the simulator of
# staged_checking takes twice as long. No public option turns them off, so this is a private one.
# test_compiling.py fails if it stops working.
_NO_REFERENCE_COUNTS = {"_nrt": False}
no_alloc_kernel = kernel_with(**_NO_REFERENCE_COUNTS)
inline_no_alloc_kernel = kernel_with(**_NO_REFERENCE_COUNTS, forceinline=True)
