"""The hooks that a plugin may implement."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from sojourn.plugin.contract import Model

PROJECT = "sojourn"

hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@hookspec
def sojourn_models() -> Iterable["Model"]:  # type: ignore[empty-body]
    """The models that this plugin adds."""


@hookspec
def sojourn_commands() -> Iterable[Callable[..., None]]:  # type: ignore[empty-body]
    """Functions in Typer's style. Each becomes a command under its own name."""
