"""The hooks that a plugin may implement.

A plugin is a module that an entry point in the group ``sojourn`` names, or a file under a study's
``plugins``. It marks each hook that it implements with `sojourn.hookimpl`. A module with no hook offers
the models that it holds.
"""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from sojourn.plugin.contract import Model
    from sojourn.plugin.reader import Reader

PROJECT = "sojourn"

hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)
"""The decorator that marks a plugin's `sojourn_models`, `sojourn_readers` or `sojourn_commands`."""


@hookspec
def sojourn_models() -> Iterable["Model"]:  # type: ignore[empty-body]
    """Return the models that this plugin adds.

    Returns
    -------
    iterable of Model
        Instances, with names that no other plugin uses.

    Examples
    --------
    >>> from pathlib import Path
    >>> import sojourn
    >>> source = '''
    ... import sojourn
    ...
    ... @sojourn.hookimpl
    ... def sojourn_models():
    ...     return [sojourn.model(lambda replicas: 0.5**replicas, name="all_down")]
    ... '''
    >>> _ = Path("mine.py").write_text(source)
    >>> study = {"plugins": ["mine.py"], "model": "all_down", "parameters": {"replicas": 3}}
    >>> sojourn.run(study).grid.value.item()
    0.125
    """


@hookspec
def sojourn_readers() -> Iterable["Reader"]:  # type: ignore[empty-body]
    """Return the file formats that this plugin adds.

    Returns
    -------
    iterable of Reader
        In the order in which they should be tried on a file.

    Examples
    --------
    >>> import sojourn
    >>> @sojourn.hookimpl
    ... def sojourn_readers():
    ...     def read(file):
    ...         return {"tasks": [{"id": word, "duration": 1} for word in file.text().split()]}
    ...
    ...     return [sojourn.Reader("graph", "task names", lambda file: file.path.suffix == ".names", read)]
    >>> sojourn_readers()[0].kind
    'graph'
    """


@hookspec
def sojourn_commands() -> Iterable[Callable[..., None]]:  # type: ignore[empty-body]
    """Return the commands that this plugin adds to ``sojourn``. Only installed plugins can add any.

    Returns
    -------
    iterable of callable
        Functions in Typer's style. Each becomes a command under its own name, unless that is taken.

    Examples
    --------
    This adds ``sojourn nines 0.999``:

    >>> import math
    >>> import sojourn
    >>> def nines(availability: float):
    ...     "Print an availability as a number of nines."
    ...     print(f"{-math.log10(1 - availability):.1f}")
    >>> @sojourn.hookimpl
    ... def sojourn_commands():
    ...     return [nines]
    >>> nines(0.999)
    3.0
    """
