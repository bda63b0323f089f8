"""Which points each `solver` can solve, and the call to it. A solver is imported when it is first used."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from sojourn import Batch, Given, InputError
from sojourn_models.fleet.log import replayable
from sojourn_models.fleet.log.logged_fleet import LoggedFleet
from sojourn_models.fleet.log.replayable import Restriction
from sojourn_models.fleet.solution import Solution
from sojourn_models.numerics.arrays import Floats

REPLAY_HAS_NO_RECOVERY = "a replay has no recovery_time, since the log sets its start; use solver: exact"
_START_TOO_LARGE = "failed_at_start and switching_at_start add up to more than machines; lower them"


def solve(batch: Batch, times: Floats, wanted: Collection[str]) -> Solution:
    match batch.setting("solver"):
        case "closed_form":
            from sojourn_models.fleet.solvers import closed_form

            return Solution(closed_form.solve(batch, times, wanted))
        case "simulate":
            from sojourn_models.fleet.solvers import simulation

            return simulation.solve(batch, times, wanted)
        case "replay":
            from sojourn_models.fleet.solvers import replay

            return replay.solve(batch, times, wanted)
        case _:
            from sojourn_models.fleet.solvers import exact

            return exact.solve(batch, times, wanted)


def _restrictions(solver: str, values: Batch | Mapping[str, Any]) -> Iterator[Restriction]:
    yield Restriction(
        values["failed_at_start"] > values["machines"] - values["switching_at_start"],
        "failed_at_start",
        _START_TOO_LARGE,
    )
    if solver == "simulate":
        return
    yield Restriction(
        values["repair_cv"] != 1,
        "repair_cv",
        f"solver: {solver} needs exponential repairs; for a repair_cv other than 1, use solver: simulate",
    )
    bursts = values["burst"] != 1
    if solver == "closed_form":
        yield Restriction(bursts, "burst", "the closed forms do not cover bursts; use solver: exact")
    else:
        yield Restriction(
            bursts & np.isfinite(values["switch_rate"]),
            "burst",
            "bursts together with switching have no exact solver; use solver: simulate",
        )


def _replay_restrictions(log: LoggedFleet, values: Batch | Mapping[str, Any]) -> Iterator[Restriction]:
    yield Restriction(values["machines"] > log.machines, "machines", replayable.too_many_machines(log))
    yield from replayable.replay_restrictions(log, values)
    for name, default, reason in (
        ("repair_cv", 1, "each outage keeps its logged length"),
        ("switch_rate", np.inf, "a logged outage lasts until its machine is back in service"),
        ("failed_at_start", 0, "the log says which machines were down at its start"),
        ("switching_at_start", 0, "the log says which machines were down at its start"),
    ):
        yield Restriction(values[name] != default, name, f"a replay takes no {name}, since {reason}")


def fail_unsolvable_points(batch: Batch) -> None:
    solver = batch.setting("solver")
    if solver == "replay":
        restrictions = _replay_restrictions(batch.setting("log"), batch)
    else:
        restrictions = _restrictions(solver, batch)
    for restriction in restrictions:
        # No solver could take a fleet that is smaller than its start.
        mark = batch.mark_infeasible if restriction.reason == _START_TOO_LARGE else batch.fail
        mark(restriction.violated, restriction.reason)


def require_a_solvable_point(given: Given, outputs: Collection[str]) -> None:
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
        if solver != "replay"
    ]
    if "replay" in given["solver"]:
        if "log" not in given:
            raise InputError(replayable.NO_LOG, key="solver")
        violations += [_replay_violations(log, given, outputs) for log in given["log"]]
    if all(violations):
        first = violations[0][0]
        raise InputError(first.reason, key=first.parameter)


def _replay_violations(log: LoggedFleet, given: Given, outputs: Collection[str]) -> list[Restriction]:
    """The restrictions that no value of the study meets."""
    restrictions = [
        *_replay_restrictions(log, given),
        Restriction(np.isfinite(given["time"]), "time", replayable.NO_FINITE_TIME),
        Restriction("recovery_time" in outputs, "solver", REPLAY_HAS_NO_RECOVERY),
    ]
    return [restriction for restriction in restrictions if np.all(restriction.violated)]
