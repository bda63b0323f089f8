"""Exact answers to sizing questions about unreliable computer systems.

A *model* turns parameters into outputs. `evaluate` computes them on a grid of parameter values, `run`
also optimises and stores a *study*, and `load` opens what was stored. Models are plugins: see `model`
for one made of a plain function, and `Model` for the full contract.

The names here, with `sojourn.testing.check_model`, are the whole public interface. They are imported
on first use, which keeps the command line quick to start.

Examples
--------
>>> import sojourn
>>> one = sojourn.evaluate("repair_modes", machines=1, devices=1, mtbf="3 d", mttr="1 d")
>>> round(one.availability.item(), 9)
0.75
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sojourn.version import __version__ as __version__

if TYPE_CHECKING:
    from sojourn.api import broadcast, evaluate, load, run
    from sojourn.errors import InputError, SojournWarning
    from sojourn.files import InputFile, Table
    from sojourn.plugin.calls.batch import Batch
    from sojourn.plugin.contract import Given, Model
    from sojourn.plugin.declaration import Output, Parameter
    from sojourn.plugin.hooks import hookimpl
    from sojourn.plugin.preview import Preview
    from sojourn.plugin.reader import Reader
    from sojourn.plugin.registry import readers
    from sojourn.plugin.scalar import model
    from sojourn.result import Result
    from sojourn.units import convert

_MODULE_OF = {
    "Batch": "plugin.calls.batch",
    "Given": "plugin.contract",
    "InputError": "errors",
    "InputFile": "files",
    "Model": "plugin.contract",
    "Output": "plugin.declaration",
    "Parameter": "plugin.declaration",
    "Preview": "plugin.preview",
    "Reader": "plugin.reader",
    "Result": "result",
    "SojournWarning": "errors",
    "Table": "files",
    "broadcast": "api",
    "convert": "units",
    "evaluate": "api",
    "hookimpl": "plugin.hooks",
    "load": "api",
    "model": "plugin.scalar",
    "readers": "plugin.registry",
    "run": "api",
}

__all__ = [
    "Batch",
    "Given",
    "InputError",
    "InputFile",
    "Model",
    "Output",
    "Parameter",
    "Preview",
    "Reader",
    "Result",
    "SojournWarning",
    "Table",
    "broadcast",
    "convert",
    "evaluate",
    "hookimpl",
    "load",
    "model",
    "readers",
    "run",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'sojourn' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"sojourn.{_MODULE_OF[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
