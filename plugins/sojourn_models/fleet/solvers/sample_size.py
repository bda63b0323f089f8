"""Whether a simulation of a fleet sees enough of the events that matter: see `numerics.rare_events`."""

import math
from typing import Any

import numpy as np

from sojourn_models.fleet.solution import Fleet, Solution
from sojourn_models.numerics.arrays import Floats, Mask
from sojourn_models.numerics.estimators import jackknife_error
from sojourn_models.numerics.markov.measures import Questions
from sojourn_models.numerics.rare_events import (
    ENOUGH_EXPECTED,
    ORDERS,
    Events,
    events_seen,
    expected_events,
    gamma_cumulants,
    is_constant,
)

_PROBABILITIES = ("prob_level", "prob_exceed")
_MOMENTS = ("var_failed", "raw_moment", "central_moment")
# Fewer runs than this leave a variance skewed, even of an everyday distribution.
_MIN_RUNS_FOR_VARIANCE = 500
# Effective numbers of events. Below the first an error allows for skewness, and below the second for unseen
# events too. Below the last two it is in doubt: they are low, as the skewness of so few groups is noisy.
_SKEWED_BELOW, _FEW_EVENTS = 150, 30
ENOUGH_IN_GROUPS, _ENOUGH_FOR_MOMENTS = 8, 3


def memory(fleet: Fleet) -> float:
    """About how long the effect of a long repair or of a burst lasts."""
    burst = min(fleet.burst, fleet.machines)
    return max(fleet.repair_cv**2, 1) / fleet.repair_rate + (burst - 1) / (fleet.devices * fleet.repair_rate)


def shortfall(fleet: Fleet, time: float, variance: float, runs: float) -> Events:
    """How many times the `runs` the mean and the variance of the number failed need, at this time.

    Two rare things can pile up failed machines: a burst, and long repairs that hold all the devices at once.
    """
    arrivals, long_repair = fleet.machines * fleet.failure_rate, fleet.repair_cv**2 / fleet.repair_rate
    burst = min(fleet.burst, fleet.machines)
    lasts = (1 + (burst - 1) / fleet.devices) / fleet.repair_rate
    cumulants = arrivals / fleet.burst * min(time, lasts) * _jump_moments(burst, fleet.machines)
    if fleet.repair_cv > 1 and arrivals > 0 and fleet.devices < fleet.machines:
        failures = arrivals * min(time, long_repair)
        long_repairs = (failures + fleet.failed_at_start * (time < long_repair)) / fleet.repair_cv**2
        log_all_held = (
            fleet.devices * math.log(long_repairs) - math.lgamma(fleet.devices + 1)
            if long_repairs
            else -math.inf
        )
        cumulants += math.exp(min(log_all_held, 0)) * _jump_moments(
            1 + failures / fleet.devices, fleet.machines
        )
    if not cumulants.any():
        return Events(0, 0)
    with np.errstate(divide="ignore"):
        return Events(*np.divide(ENOUGH_EXPECTED, expected_events(cumulants, variance, runs)))


def recovery_shortfall(fleet: Fleet, mean: float, variance: float, runs: int) -> float:
    """How many times the `runs` a recovery time of this `mean` needs, for its failures and long repairs."""
    step = 1 / (fleet.devices * fleet.repair_rate) / mean if mean else math.inf
    if not step < 1e30:
        return math.inf
    incidents = fleet.machines * fleet.failure_rate / fleet.burst * mean
    cumulants = incidents * _jump_moments(fleet.burst, fleet.machines) * step ** np.array(ORDERS)
    cumulants += gamma_cumulants(1.0, step * fleet.repair_cv**2)
    events = expected_events(cumulants, variance / mean / mean, runs).mean
    return ENOUGH_EXPECTED.mean / events if events else math.inf


def _jump_moments(mean: float, most: float) -> Floats:
    """Roughly, of a geometric number of machines that is cut off at `most`."""
    size = min(mean, most)
    return np.array(
        [min(math.prod(size + j * (size - 1) for j in range(order)), most**order) for order in ORDERS]
    )


def _is_random(name: str, fleet: Fleet, times: Floats) -> Mask:
    """At which of these times the quantity can differ from run to run."""
    first_repair = 1 / fleet.repair_rate * (1 - 1e-12) if fleet.repair_cv == 0 else 0.0
    repairing = (times >= first_repair) & (times > 0)
    can_fail = (fleet.failure_rate > 0) & (
        repairing if fleet.failed_at_start == fleet.machines else times > 0
    )
    still_settling = np.isfinite(times) & (times > 0)
    if name.endswith("_switching"):
        repaired = repairing & (can_fail | (still_settling & (fleet.failed_at_start > 0)))
        return math.isfinite(fleet.switch_rate) & (
            repaired | (still_settling & (fleet.switching_at_start > 0))
        )
    random = can_fail | (still_settling & (fleet.repair_cv > 0 and fleet.failed_at_start > 0))
    if name.endswith("_working"):
        return random | _is_random("mean_switching", fleet, times)
    if name.endswith(("_busy", "_idle")) and fleet.failed_at_start >= fleet.devices:
        return random & repairing
    return random


def allow_for_rare_events(
    solution: Solution, fleets: list[Fleet], times: Floats, runs: Floats, short: Floats, questions: Questions
) -> None:
    """Fill in `unseen` and `doubtful`. `short` has the `shortfall` of each point and time, on a last axis.

    What was seldom or never seen gets the rule of three: it may take up 3 in all the runs. That bounds a
    probability. A mean also depends on how large the events are, so its error is then in doubt.
    """
    machines, devices = np.array([(fleet.machines, fleet.devices) for fleet in fleets]).T[..., None]
    few_failures = (short[..., 0] > 1) | (events_seen(solution.replicates["mean_failed"]) < ENOUGH_IN_GROUPS)
    for name, replicates in solution.replicates.items():
        extra_axis = (..., None) if replicates.ndim > 3 else (...,)
        random = np.array([_is_random(name, fleet, at) for fleet, at in zip(fleets, times, strict=True)])
        random = random[extra_axis] & _may_vary(name, machines, questions)
        events = events_seen(replicates)
        rule_of_three = (3 / runs[:, None] * (times if name.startswith("total_") else 1))[extra_axis]
        if name in (*_PROBABILITIES, "spares"):
            # Where few runs or none fail, the rule of three holds. A long excursion may outlast a run.
            few, doubtful = events < _FEW_EVENTS, ((short[..., 0] > 1) & np.isinf(times))[extra_axis]
        elif name in _MOMENTS:
            few_runs = np.isfinite(times) & (runs[:, None] < _MIN_RUNS_FOR_VARIANCE)
            few = (few_failures | few_runs | (short[..., 1] > 1))[extra_axis] | (events < _ENOUGH_FOR_MOMENTS)
            doubtful = few
        elif name.endswith(("_busy", "_idle")):
            # A saturated crew seldom has a device idle, and then only for a moment.
            few = events < _FEW_EVENTS
            doubtful = (events < ENOUGH_IN_GROUPS) & (solution.values["mean_busy"] < devices / 2)
        else:
            few = doubtful = (events < ENOUGH_IN_GROUPS) | ((short[..., 0] > 1) & ("switching" not in name))
        if name == "spares":
            solution.errors[name] = np.where(random, np.maximum(solution.errors[name], rule_of_three), 0)
        else:
            seen = np.where(is_constant(replicates), 0, jackknife_error(replicates))
            unseen = np.where(few | doubtful, np.hypot(seen, rule_of_three), seen * skew_allowance(events))
            solution.unseen[name] = np.where(random, unseen, 0)
            solution.replicates[name] = np.where(is_constant(replicates), solution.values[name], replicates)
        solution.doubtful[name] = random & doubtful
    can_wait = np.isinf(times) & (devices < machines)
    solution.unseen["mean_failed"] = np.hypot(
        solution.unseen["mean_failed"], can_wait * _unseen_waiting(solution, runs)
    )


def _unseen_waiting(solution: Solution, runs: Floats) -> Floats:
    """The length of an outage varies only with the waiting, which may be far rarer than failures."""
    waiting = solution.replicates["mean_failed"] - solution.replicates["mean_busy"]
    failed = solution.values["mean_failed"]
    few = (events_seen(waiting) < _FEW_EVENTS) | (waiting[0] < 1e-12 * failed)
    return np.where(few, np.hypot(jackknife_error(waiting), 3 / runs[:, None] * failed), 0)


def skew_allowance(events: Floats) -> Floats:
    """What to add in quadrature to a standard error of 1, for the skewness that so few events leave.

    By the first term of its Edgeworth expansion, that moves an interval's far end by 3/4 of the skewness.
    """
    factor = 1 + 0.75 / np.sqrt(np.maximum(events, 1))
    return np.where(events < _SKEWED_BELOW, np.sqrt(factor * factor - 1), 0)


def _may_vary(name: str, machines: Floats, questions: Questions) -> Any:
    """Some questions have one answer, whatever the distribution is."""
    if name in _PROBABILITIES:
        return (questions.levels < machines + (name == "prob_level"))[:, None]
    if name.endswith("_moment"):
        return (questions.orders > (name == "central_moment"))[:, None]
    return True
