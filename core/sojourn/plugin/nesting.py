"""Tells a model's caller that the model has itself used estimates.

A model may call `sojourn.evaluate` or `sojourn.run`. If that simulates, what the model makes of it is an
estimate too, whether or not its author says so. Both calls are in one process, also on a cluster, so the
inner one finds the outer one through a context variable. A thread does not inherit that, so one that a
model may have started reports to the calls that were under way before the thread existed.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

from sojourn.plugin.declaration import ERROR_SUFFIX

if TYPE_CHECKING:
    import xarray as xr

_Listener = Callable[[], None]

# A value with a greater relative error is no better than an estimate to a model that drops the error.
NEGLIGIBLE_ERROR = 1e-6

_innermost: ContextVar[_Listener | None] = ContextVar("innermost", default=None)
_older_threads: dict[_Listener, list[threading.Thread]] = {}


@contextmanager
def on_inner_estimate(listener: _Listener) -> Iterator[None]:
    """Call `listener` whenever the code inside gets estimates from Sojourn."""
    token = _innermost.set(listener)
    _older_threads[listener] = threading.enumerate()
    try:
        yield
    finally:
        del _older_threads[listener]
        _innermost.reset(token)


def report_estimate() -> None:
    """Say that the caller gets estimates. Outside a model this does nothing."""
    for listener in _listeners():
        listener()


def report_errors_of(*datasets: "xr.Dataset | None") -> None:
    """Report datasets that have errors worth knowing of. They may be stored ones, with nothing computed."""
    if _listeners() and any(_has_errors(dataset) for dataset in datasets if dataset is not None):
        report_estimate()


def _listeners() -> list[_Listener]:
    if listener := _innermost.get():
        return [listener]
    thread = threading.current_thread()
    return [listener for listener, older in _older_threads.copy().items() if thread not in older]


def _has_errors(dataset: "xr.Dataset") -> bool:
    names = (str(name) for name in dataset.data_vars if f"{name}{ERROR_SUFFIX}" in dataset)
    return any((dataset[name + ERROR_SUFFIX] > NEGLIGIBLE_ERROR * abs(dataset[name])).any() for name in names)
