"""Which points each `solver` can solve, and the call to it. A solver is imported when it is first used."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from sojourn import Batch, Given, InputError
from sojourn_models.fleet.solution import Solution
from sojourn_models.numerics.arrays import Floats


def solve(batch: Batch, times: Floats, wanted: Collection[str]) -> Solution:
    match batch.setting("solver"):
        case "closed_form":
            from sojourn_models.fleet.solvers import closed_form

            return Solution(closed_form.solve(batch, times, wanted))
        case "simulate":
            from sojourn_models.fleet.solvers import simulation

            return simulation.solve(batch, times, wanted)
        case _:
            from sojourn_models.fleet.solvers import exact

            return exact.solve(batch, times, wanted)


class _Restriction(NamedTuple):
    violated: Any  # A flag, or a mask over the points.
    parameter: str
    reason: str


def _restrictions(solver: str, values: Batch | Mapping[str, Any]) -> Iterator[_Restriction]:
    yield _Restriction(
        values["failed_at_start"] > values["machines"] - values["switching_at_start"],
        "failed_at_start",
        "failed_at_start and switching_at_start add up to more than machines; lower them",
    )
    if solver == "simulate":
        return
    yield _Restriction(
        values["repair_cv"] != 1,
        "repair_cv",
        f"solver: {solver} needs exponential repairs; for a repair_cv other than 1, use solver: simulate",
    )
    bursts = values["burst"] != 1
    if solver == "closed_form":
        yield _Restriction(bursts, "burst", "the closed forms do not cover bursts; use solver: exact")
    else:
        yield _Restriction(
            bursts & np.isfinite(values["switch_rate"]),
            "burst",
            "bursts together with switching have no exact solver; use solver: simulate",
        )


def fail_unsolvable_points(batch: Batch) -> None:
    for restriction in _restrictions(batch.setting("solver"), batch):
        batch.fail(restriction.violated, restriction.reason)


def require_a_solvable_point(given: Given) -> None:
    """Raise `InputError` if none of the study's solvers takes even the most favourable of its values."""
    favourable = {
        "machines": np.max(given["machines"]),
        "switch_rate": np.max(given["switch_rate"]),
        "repair_cv": min(given["repair_cv"], key=lambda cv: abs(cv - 1)),
        **{name: np.min(given[name]) for name in ("burst", "failed_at_start", "switching_at_start")},
    }
    violations = [
        [restriction for restriction in _restrictions(solver, favourable) if restriction.violated]
        for solver in given["solver"]
    ]
    if all(violations):
        first = violations[0][0]
        raise InputError(first.reason, key=first.parameter)
