"""The decorators that make a function a kernel: interpreted while its work is small, then compiled.

Compiling a kernel takes seconds, which is longer than a small input takes in Python. So a kernel that is
not in numba's cache is interpreted, from the same source, until it has used up an allowance of CPU time.
The call under way is then undone and made again in compiled code, as is one that Python cannot run. A large
input therefore loses at most the allowance. Numba is not imported until a kernel needs it.

Both ways give the same bits, except where a kernel allows `fastmath` or uses `simd`. The environment variable
SOJOURN_KERNELS, set to `compiled` or `interpreted`, forces one of them. In a long sweep the core sets it to
`eager`, which shortens the allowance.

Compiled kernels release the interpreter's lock. All follow NumPy's rules for division by zero.
"""

import logging
import math
import os
import time
from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

import numpy as np

from sojourn_models.numerics.interpreting.arithmetic import Unsigned, from_numpy
from sojourn_models.numerics.interpreting.deadline import start_call
from sojourn_models.numerics.interpreting.snapshot import Snapshot
from sojourn_models.numerics.interpreting.translation import translate
from sojourn_models.numerics.kernel_cache import has_changed, is_cached, sources_digest

_Function = TypeVar("_Function", bound=Callable[..., Any])

# In each mode, the CPU seconds for which one kernel may be interpreted. Compiling one takes about 2.
_ALLOWANCES = {"auto": 2.0, "eager": 0.05, "compiled": 0.0, "interpreted": math.inf}


class Kernel:
    """A function that Python and other kernels can call."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self.py_func, self._options = function, options
        # Now, since an upgrade may replace the sources while this process runs.
        self._sources = sources_digest(function.__module__ or "")
        self._call: Callable[..., Any] = self._first_call
        self._seconds_interpreted = 0.0

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._call(*arguments, **keywords)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    @cached_property
    def dispatcher(self) -> Any:
        """What `numba.njit` makes of the function."""
        from sojourn_models.numerics.dispatchers import make_dispatcher

        return make_dispatcher(self.py_func, self._options, self._sources)

    @property
    def _numba_type_(self) -> Any:
        """Numba's protocol for the type of a global, by which one compiled kernel calls another."""
        from numba import typeof

        return typeof(self._inner)

    @cached_property
    def _inner(self) -> Any:
        from sojourn_models.numerics.dispatchers import make_inner_dispatcher

        return make_inner_dispatcher(self.py_func, self._options)

    @cached_property
    def translated(self) -> Callable[..., Any]:
        """The function as interpreted kernels call it."""
        if has_changed(self.py_func.__module__ or ""):
            raise OSError(f"the source of {self.py_func.__module__} has changed since it was imported")
        return translate(self.py_func, _for_interpreter)

    def interpret(self, *arguments: Any, **keywords: Any) -> Any:
        """Call it in Python, however long that takes."""
        return self._interpret_for(math.inf, arguments, keywords)

    def _first_call(self, *arguments: Any, **keywords: Any) -> Any:
        if _allowance() == math.inf:
            self._call = self.interpret
        elif is_cached(self.py_func, self._sources):
            self._call = self.dispatcher
        else:
            self._call = self._interpret_or_compile
        return self._call(*arguments, **keywords)

    def _interpret_or_compile(self, *arguments: Any, **keywords: Any) -> Any:
        start, snapshot = time.thread_time(), None
        try:
            if (left := _allowance() - self._seconds_interpreted) > 0:
                snapshot = Snapshot((*arguments, *keywords.values()))
                return self._interpret_for(left, arguments, keywords)
        except Exception as error:
            # If the fault is the caller's, the compiled kernel reports it.
            logging.getLogger(__name__).debug("%s is compiled: %r", self.py_func.__name__, error)
            if snapshot is not None:
                snapshot.restore()
        finally:
            self._seconds_interpreted += time.thread_time() - start
        self._call = self.dispatcher
        return self._call(*arguments, **keywords)

    def _interpret_for(self, seconds: float, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        start_call(self.py_func, seconds)
        named = {name: _for_interpreter(value) for name, value in keywords.items()}
        with np.errstate(all="ignore"):
            return _for_caller(self.translated(*_for_interpreter(arguments), **named))


class _Intrinsic(Kernel):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, {})
        self.translated = self._call = function

    @cached_property
    def _numba_type_(self) -> Any:
        from sojourn_models.numerics.dispatchers import instruction_type

        return instruction_type(self.py_func.__name__)


def _allowance() -> float:
    mode = os.environ.get("SOJOURN_KERNELS") or "auto"
    if mode not in _ALLOWANCES:
        raise ValueError(f"SOJOURN_KERNELS must be one of {', '.join(_ALLOWANCES)}, but is {mode!r}")
    return _ALLOWANCES[mode]


def _for_interpreter(value: Any) -> Any:
    if isinstance(value, Kernel):
        return value.translated
    if isinstance(value, tuple):
        return _same_tuple(value, list(map(_for_interpreter, value)))
    # Numba takes an integer as unsigned only where it does not fit otherwise.
    return Unsigned(value) if type(value) is int and value >= 2**63 else from_numpy(value)


def _for_caller(value: Any) -> Any:
    if isinstance(value, tuple):
        return _same_tuple(value, list(map(_for_caller, value)))
    return int(value) if type(value) is Unsigned else value


def _same_tuple(original: tuple[Any, ...], items: list[Any]) -> tuple[Any, ...]:
    return type(original)(*items) if hasattr(original, "_fields") else tuple(items)


def intrinsic(function: _Function) -> _Function:
    """Interpreted kernels call this function as it is, and compiled ones its namesake in `instructions`."""
    return cast(_Function, _Intrinsic(function))


def kernel_with(**options: Any) -> Callable[[_Function], _Function]:
    """`kernel`, with further options for `numba.njit`, such as `fastmath`."""

    def decorate(function: _Function) -> _Function:
        return cast(_Function, Kernel(function, options))

    return decorate


kernel = kernel_with()

# For kernels that allocate nothing and run in an inner loop. Numba counts references to each array
# argument with atomic instructions, which cost more than a random draw: with them the simulator of
# staged_checking takes twice as long. No public option turns them off, so this is a private one.
# test_compiling.py fails if it stops working.
_NO_REFERENCE_COUNTS = {"_nrt": False}
no_alloc_kernel = kernel_with(**_NO_REFERENCE_COUNTS)
inline_no_alloc_kernel = kernel_with(**_NO_REFERENCE_COUNTS, forceinline=True)
