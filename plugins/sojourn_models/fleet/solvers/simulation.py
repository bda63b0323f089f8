"""The simulating solver, for what the chain cannot hold: repairs that are not exponential.

Runs fall into independent groups, and standard errors come from leaving out one group at a time.
At a finite time each run starts from the given state. In the stationary state each group is one
long run: it warms up for 10 relaxation times, and is then watched for a quarter of one for each
run that it stands for.
"""

import math
from collections.abc import Collection, Iterator
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from sojourn import Batch
from sojourn_models.fleet.solution import (
    Fleet,
    Floats,
    Solution,
    jackknife_error,
    law_quantities,
    question_values,
    questions_for,
)
from sojourn_models.fleet.solvers import event_loop
from sojourn_models.numerics.markov import birth_death
from sojourn_models.numerics.markov.birth_death import Answers, questions, questions_at
from sojourn_models.numerics.markov.chain import Chain
from sojourn_models.numerics.markov.measures import Law, Questions, answer

MOST_EVENTS = 1e9
MOST_RECORDS = 1e8
GROUPS = 64
_WARM_UP, _WATCH = 10, 0.25
_TOTALS = [event_loop.TOTAL_FAILED, event_loop.TOTAL_SWITCHING, event_loop.TOTAL_BUSY]
_NOT_WATCHED = np.empty(0)

TOO_LONG = (
    f"a simulation may take {MOST_EVENTS:,.0f} events a point, and {MOST_RECORDS:,.0f} for runs by times; "
    "ask for fewer runs or a shorter time, or use solver: exact"
)
_TOO_FEW_RUNS = f"standard errors come from {GROUPS} groups of runs, so a simulation makes at least that many"


class _TooLongError(Exception):
    pass


class _Tally:
    """What each group saw at one time: weights of the numbers failed, and sums with the same weights."""

    def __init__(self) -> None:
        self.laws: list[tuple[int, Floats]] = []
        # The number switching, then the totals of failed, switching and busy.
        self.sums: list[Floats] = []

    def estimate(self, fleet: Fleet, asked: Questions, runs: int, rows: Floats) -> tuple[Floats, Floats]:
        """Fill `rows` from all groups, then without each. Returns the sums' means, and the spares' error."""
        low = min(first for first, _ in self.laws)
        weights = np.zeros((GROUPS, max(first + len(law) for first, law in self.laws) - low))
        for group, (first, law) in enumerate(self.laws):
            weights[group, first - low :][: len(law)] = law
        weights = _leave_out(weights)
        chain = Chain(fleet.machines, 0.0, 0.0, fleet.devices, fleet.repair_rate, 0.0)
        for row, law in zip(rows, weights, strict=True):
            answer(chain, Law(float(low), law, 0.0), asked, row)

        # A quantile moves in steps, so its error is a quarter of the band of two errors each way.
        whole = weights.sum(axis=1, keepdims=True)
        below, wanted = weights.cumsum(axis=1) / whole, asked.probabilities
        found = np.searchsorted(below[0, :-1], wanted)
        doubt = np.maximum(jackknife_error(below[1:, found]), np.sqrt(wanted * (1 - wanted) / runs))
        band = np.searchsorted(below[0, :-1], [wanted - 2 * doubt, wanted + 2 * doubt])
        return _leave_out(np.array(self.sums)) / whole, (band[1] - band[0]) / 4


def _leave_out(groups: Floats) -> Floats:
    """The sum over all groups, followed by the sums without each."""
    whole = groups.sum(axis=0)
    return np.vstack([whole, whole - groups])


def solve(batch: Batch, times: Floats, wanted: Collection[str]) -> Solution:
    first, inverse = batch.distinct(*Fleet._fields, "runs", "seed", "time", *questions_for(wanted))
    times, asked = times[first], questions(len(first), *question_values(batch, wanted, first))
    runs = np.maximum(batch["runs"][first], GROUPS)
    if batch["runs"].min() < GROUPS:
        batch.note(_TOO_FEW_RUNS)
    answers = Answers.blank((1 + GROUPS, *times.shape), asked)
    sums = np.full((1 + GROUPS, *times.shape, 1 + len(_TOTALS)), np.nan)
    spares_error = np.full(answers.quantile.shape[1:], np.nan)

    for row, point in enumerate(first):
        fleet = Fleet.at(batch, point)
        if fleet.overfull:
            continue
        for columns, tally in _tallies(fleet, times[row], int(runs[row]), int(batch["seed"][point])):
            rows = np.empty((1 + GROUPS, answers.rows.shape[-1]))
            means, spares_error[row, columns] = tally.estimate(
                fleet, questions_at(asked, row), runs[row], rows
            )
            answers.rows[:, row, columns], sums[:, row, columns] = rows[:, None], means[:, None]

    found = law_quantities(answers)
    names = ("mean_switching", "total_failed", "total_switching", "total_busy")
    found.update(zip(names, np.moveaxis(sums, -1, 0), strict=True))
    found["mean_working"] = answers.room - found["mean_switching"]
    machine_time = batch["machines"][first, None] * times
    found["total_working"] = machine_time - found["total_failed"] - found["total_switching"]

    errors = {"spares": spares_error}
    for name in ("prob_level", "prob_exceed"):
        # What was never or always seen is still uncertain: 3 / runs bounds it at 95% confidence.
        error = jackknife_error(found[name][1:])
        errors[name] = np.where((error == 0) & (times > 0)[..., None], 3 / runs[:, None, None], error)
    return Solution(
        {name: values[0] for name, values in found.items()},
        [(np.isnan(answers.mean[0]), TOO_LONG)],
        {name: values[1:] for name, values in found.items()},
        errors,
    ).spread(inverse)


def _tallies(fleet: Fleet, times: Floats, runs: int, seed: int) -> Iterator[tuple[NDArray[np.bool_], _Tally]]:
    """Each distinct time that is within the limits: a mask of its places in `times`, and its tally."""
    finite = np.unique(times[np.isfinite(times)])
    # Failures come no faster than devices clear them, but for those that fill the queue.
    flow = min(fleet.machines * _cycle_rate(fleet), fleet.devices * fleet.repair_rate)
    finite = finite[runs * (_events_a_cycle(fleet) * flow * finite + _under_repair(fleet)) <= MOST_EVENTS]
    if 0 < runs * len(finite) <= MOST_RECORDS:
        with suppress(_TooLongError):
            yield from zip(times == finite[:, None], _transient(fleet, finite, runs, seed), strict=True)
    if np.isinf(times).any():
        with suppress(_TooLongError):
            yield np.isinf(times), _stationary(fleet, runs, seed)


def _cycle_rate(fleet: Fleet) -> float:
    """Failures of one machine, if it never waited for a device."""
    return fleet.failure_rate / (1 + fleet.failure_rate * (1 / fleet.repair_rate + 1 / fleet.switch_rate))


def _events_a_cycle(fleet: Fleet) -> float:
    return 1 / fleet.burst + 1 + math.isfinite(fleet.switch_rate)


def _under_repair(fleet: Fleet) -> float:
    return min(fleet.failed_at_start, fleet.devices)


def _groups(fleet: Fleet, times: Floats, runs: int, seed: int, goal: float = -1.0) -> Iterator[Floats]:
    """The records of each group's runs."""
    budget = MOST_EVENTS
    for group in range(GROUPS):
        first, end = runs * group // GROUPS, runs * (group + 1) // GROUPS
        records = np.empty((end - first, len(times), event_loop.RECORDED))
        # Groups are alike, so one that takes twice its share foretells the whole.
        share = min(budget, 2 * MOST_EVENTS * (end - first) / runs)
        left, _, _ = event_loop.play(fleet, seed, first, times, goal, share, records, _NOT_WATCHED)
        if left < 0:
            raise _TooLongError
        budget -= share - left
        yield records


def _transient(fleet: Fleet, times: Floats, runs: int, seed: int) -> list[_Tally]:
    tallies = [_Tally() for _ in times]
    for records in _groups(fleet, times, runs, seed):
        sums = records[..., [event_loop.SWITCHING, *_TOTALS]].sum(axis=0)
        for tally, failed, summed in zip(
            tallies, records[..., event_loop.FAILED].T.astype(int), sums, strict=True
        ):
            tally.laws.append((failed.min(), np.bincount(failed - failed.min()).astype(float)))
            tally.sums.append(summed)
    return tallies


def _stationary(fleet: Fleet, runs: int, seed: int) -> _Tally:
    # The fleet with exponential repairs tells where to start, and how long its memory is.
    switch_odds = fleet.failure_rate / fleet.switch_rate
    guide = birth_death.solve(
        np.full((1, 1), np.inf),
        size=fleet.machines,
        servers=fleet.devices,
        service_rate=fleet.repair_rate,
        source_rate=fleet.failure_rate / (1 + switch_odds),
        burst=fleet.burst,
    )
    failed, flow = float(round(guide.mean.item())), guide.busy.item() * fleet.repair_rate
    switching = np.floor((fleet.machines - failed) * switch_odds / (1 + switch_odds))
    relaxation = (1 + fleet.repair_cv**2) / fleet.repair_rate + 1 / fleet.switch_rate
    watch = relaxation * _WATCH
    if flow > 0:
        wander = (1 + fleet.repair_cv**2) * guide.variance.item() / (flow * fleet.burst)
        relaxation = max(relaxation, 2 * wander)
        # Where failures are rare, wait for about one incident a run.
        watch = max(relaxation * _WATCH, fleet.burst / flow)
    times = _WARM_UP * relaxation + np.array([0, watch * runs / GROUPS])
    # The clock must still resolve a repair at the end of a run.
    if GROUPS * times[1] * flow * _events_a_cycle(fleet) > MOST_EVENTS or times[1] * fleet.repair_rate > 1e12:
        raise _TooLongError

    fleet = fleet._replace(failed_at_start=failed, switching_at_start=float(switching))
    tally, spent, records = _Tally(), np.zeros(int(fleet.machines) + 1), np.empty((1, 2, event_loop.RECORDED))
    for group in range(GROUPS):
        _, least, most = event_loop.play(fleet, seed, -1 - group, times, -1.0, math.inf, records, spent)
        tally.laws.append((least, spent[least : most + 1].copy()))
        spent[least : most + 1] = 0
        before, after = records[0, :, event_loop.TOTAL_SWITCHING]
        tally.sums.append(np.array([after - before, *[np.nan] * len(_TOTALS)]))
    return tally


def recovery_time(fleet: Fleet, runs: int, seed: int) -> tuple[float, float]:
    """Mean time until no failed machine waits for a device, and its error; NaN if it takes too long."""
    try:
        groups = _groups(fleet, np.array([np.inf]), max(runs, GROUPS), seed, goal=fleet.devices)
        sums = _leave_out(
            np.array([(records[:, 0, event_loop.CLOCK].sum(), len(records)) for records in groups])
        )
    except _TooLongError:
        return math.nan, math.nan
    means = sums[:, 0] / sums[:, 1]
    return means[0], float(jackknife_error(means[1:]))
