"""From a log of outages to the rates that the models take: `sojourn fit`, and `fit` from Python.

`read/` has the formats that tools export, which `fleet.log` turns into outages and rates. `estimate/` checks
the fit and backtests its spares. `present/` writes these as text, a page or a study.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import sojourn

if TYPE_CHECKING:
    from sojourn_models.failure_log.fitting import fit

__all__ = ["fit", "sojourn_commands", "sojourn_readers"]


@sojourn.hookimpl
def sojourn_commands() -> list[Callable[..., None]]:
    from sojourn_models.failure_log import command

    return [command.fit]


@sojourn.hookimpl
def sojourn_readers() -> list[sojourn.Reader]:
    from sojourn_models.failure_log.read import READERS

    return list(READERS)


def __getattr__(name: str) -> Any:
    # Fitting imports pandas, which `sojourn --help` must not wait for.
    if name != "fit":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from sojourn_models.failure_log.fitting import fit

    return fit
