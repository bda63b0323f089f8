"""Combinations of parameters that have no answer: refused for a whole study, or marked point by point."""

from collections.abc import Collection

import numpy as np

from sojourn import Batch, Given, InputError
from sojourn_models.fleet.log.replayable import (
    NO_LOG,
    differs_from_log,
    replay_restrictions,
    require_estimable_rates,
    too_many_machines,
)
from sojourn_models.numerics.arrays import Mask
from sojourn_models.training_job.declaration import FINITE_WORK, JobLog
from sojourn_models.training_job.job import JobParameters

# Equal times that were written in different units may differ by rounding.
_ROUNDING = 1 + 1e-12
_NO_INTERVAL = "give the time of work between saves; only checkpoint_time: 0 with rollback: false needs none"
_LONG_DELAY = (
    "checkpoint_delay is longer than checkpoint_interval, "
    "but a checkpoint must be durable before the next begins"
)
_LARGE_INCIDENT = "incident_size is above burst, but the failures of one moment are part of one burst"
_NO_REPLICA = "no whole replica fits the job: replica_size is above job_machines"
_FEW_REPLICAS = (
    "min_replicas whole replicas do not fit the job: min_replicas × replica_size is above job_machines "
    "(without replica_size, the job is one replica)"
)
_NOT_EXACT = "an elastic job has no exact solution; use solver: auto, which simulates it"
_NO_STANDBY = (
    "a replay plays each outage whether its machine is busy or idle, so it cannot take a standby_factor; "
    "leave it out, or use another solver"
)
_NO_INCIDENT_SIZE = (
    "a replay plays the outages as they were logged, so it cannot take another incident_size; "
    "leave it out, or use another solver"
)
NO_FINITE_WORK = {
    "exact": "the time to finish a given work has no exact solution; use solver: auto, which simulates it",
    "replay": "a replay averages over the whole time of its log, so it gives no time to finish a given work; "
    "use solver: auto",
}


def check_job(given: Given) -> None:
    """Refuse a study in which no point describes a job."""
    if "checkpoint_interval" in given and _all_above(given, "checkpoint_delay", "checkpoint_interval"):
        raise InputError(_LONG_DELAY, key="checkpoint_delay")
    is_logged = any(not differs_from_log(log, given, "incident_size").all() for log in given.get("log", ()))
    if not is_logged and _all_above(given, "incident_size", "burst"):
        raise InputError(_LARGE_INCIDENT, key="incident_size")
    if "job_machines" not in given:
        return
    if "replica_size" in given and _all_above(given, "replica_size", "job_machines"):
        raise InputError(_NO_REPLICA, key="replica_size")
    most = given["job_machines"].max() // given["replica_size"].min() if "replica_size" in given else 1
    if given["min_replicas"].min() > most:
        raise InputError(_FEW_REPLICAS, key="min_replicas")


def check_interval(given: Given) -> None:
    if "checkpoint_interval" not in given and (any(given["rollback"]) or given["checkpoint_time"].any()):
        raise InputError(_NO_INTERVAL, key="checkpoint_interval")


def check_solver(given: Given, outputs: Collection[str]) -> None:
    """Refuse a study in which no solver can answer any point."""
    require_estimable_rates(given)
    solvers = set(given["solver"])
    if "replay" in solvers and "log" not in given:
        raise InputError(NO_LOG, key="solver")
    if solvers <= set(NO_FINITE_WORK) and any(name in outputs for name in FINITE_WORK):
        raise InputError(NO_FINITE_WORK[min(solvers)], key="solver")
    if solvers == {"exact"} and _is_always_elastic(given):
        raise InputError(_NOT_EXACT, key="solver")
    if solvers == {"replay"}:
        _check_replay(given)


def _check_replay(given: Given) -> None:
    logs = given["log"]
    for restrictions in zip(*(replay_restrictions(log, given) for log in logs), strict=True):
        if all(restriction.violated.all() for restriction in restrictions):
            raise InputError(restrictions[0].reason, key=restrictions[0].parameter)
    if (given["standby_factor"] != 1).all():
        raise InputError(_NO_STANDBY, key="standby_factor")
    if all(_has_other_incident_size(log, given).all() for log in logs):
        raise InputError(_NO_INCIDENT_SIZE, key="incident_size")
    largest = max(logs, key=lambda log: log.machines)
    if given["job_machines"].min() + given["spares"].min() > largest.machines:
        raise InputError(f"with the spares, too many: {too_many_machines(largest)}", key="job_machines")


def _is_always_elastic(given: Given) -> bool:
    if "replica_size" not in given or not given["failure_rate"].all():
        return False
    return bool(given["job_machines"].min() // given["replica_size"].max() > given["min_replicas"].max())


def _all_above(given: Given, name: str, limit: str) -> bool:
    return bool(given[name].min() > given[limit].max() * _ROUNDING)


def _has_other_incident_size(log: JobLog, values: Batch | Given) -> Mask:
    capped = np.minimum(values["incident_size"], log.burst)
    return ~np.isclose(capped, min(log.incident_size, log.burst), rtol=1e-9, atol=0)


def mark_invalid(batch: Batch, job: JobParameters, uses_interval: bool) -> Mask:
    """Mark the points that describe no job, and return them. To a search they are infeasible."""
    large_incident = batch["incident_size"] > batch["burst"] * _ROUNDING
    if "log" in batch:
        large_incident &= differs_from_log(batch.setting("log"), batch, "incident_size")
    rules = {
        _LARGE_INCIDENT: large_incident,
        _NO_REPLICA: job.full_size == 0,
        _FEW_REPLICAS: (job.min_size > job.full_size) & (job.full_size > 0),
    }
    if uses_interval and "checkpoint_interval" in batch:
        rules[_LONG_DELAY] = batch["checkpoint_delay"] > job.interval * _ROUNDING
    for reason, where in rules.items():
        batch.mark_infeasible(where, reason)
    return np.logical_or.reduce(list(rules.values()))


def unsolvable(batch: Batch, job: JobParameters, solver: str) -> dict[str, Mask]:
    """By reason, the points that this solver cannot answer."""
    if solver == "exact":
        return {_NOT_EXACT: job.is_elastic}
    if solver != "replay":
        return {}
    log = batch.setting("log")
    return {
        **{restriction.reason: restriction.violated for restriction in replay_restrictions(log, batch)},
        _NO_STANDBY: job.standby_factor != 1,
        _NO_INCIDENT_SIZE: _has_other_incident_size(log, batch),
        too_many_machines(log): job.machines > log.machines,
    }
