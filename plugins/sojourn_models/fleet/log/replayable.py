"""Which fleets a log can be replayed for, and which models its rates can serve."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from sojourn import Batch, Given, InputError
from sojourn_models.fleet.log.logged_fleet import LoggedFleet

NO_LOG = "solver: replay plays a log of outages; give one, as in log: {file: outages.csv, machines: 256}"
NO_FINITE_TIME = (
    "a replay averages over the whole time of its log, so it has no value at a finite time; "
    "leave out time, or use solver: exact"
)
# A rate that has been through its reciprocal, or an axis, is still the log's.
_RTOL = 1e-9


class Restriction(NamedTuple):
    """A limit of a solver. `violated` is a flag, or a mask over the values of `parameter`."""

    violated: Any
    parameter: str
    reason: str


def differs_from_log(log: LoggedFleet, values: Batch | Mapping[str, Any], name: str) -> Any:
    """Where the values of a parameter are not what the log gives."""
    return ~np.isclose(values[name], getattr(log, name), rtol=_RTOL, atol=0)


def replay_restrictions(log: LoggedFleet, values: Batch | Mapping[str, Any]) -> Iterator[Restriction]:
    """What any model's replay needs: the log's own rates. The size of the fleet is the model's to check."""
    for name, forms, what in (
        ("failure_rate", "failure_rate and mtbf", "failure rate"),
        ("repair_rate", "repair_rate and mttr", "repair rate"),
        ("burst", "burst", "burst"),
    ):
        yield Restriction(
            differs_from_log(log, values, name),
            name,
            f"a replay plays the outages as they were logged, so it cannot take another {what}; "
            f"leave out {forms}, or use another solver",
        )


def too_many_machines(log: LoggedFleet) -> str:
    return (
        f"the log covers {log.machines:,} machines, and a larger fleet cannot be replayed; "
        "another solver scales the log's rates to any fleet"
    )


def require_estimable_rates(given: Given) -> None:
    """Refuse a study in which a solver other than `replay` would take its rates from too short a log."""
    if all(solver == "replay" for solver in given["solver"]):
        return
    for log in given.get("log", ()):
        takes_rates = any(
            not differs_from_log(log, given, name).all() for name in ("failure_rate", "repair_rate")
        )
        if log.why_not_estimable and takes_rates:
            raise InputError(f"{log.why_not_estimable}; only solver: replay can use this log", key="log")
