"""The simulating solver, for what the Markov chain cannot model, such as repairs that are not exponential.

Runs fall into independent groups, and standard errors come from the jackknife, which leaves out one group at
a time. At a finite time each run starts from the given state. In the stationary state each group is one long
run: it warms up for 10 relaxation times, and is then observed for a quarter of one for each run that it
stands for, or longer if it would see too few of the events that matter.
"""

import math
from collections.abc import Collection, Iterator
from contextlib import suppress

import numpy as np

from sojourn import Batch
from sojourn_models.fleet.solution import (
    Fleet,
    Solution,
    failed_count_quantities,
    question_values,
    questions_for,
)
from sojourn_models.fleet.solvers import event_loop, sample_size
from sojourn_models.numerics.arrays import Floats, Mask
from sojourn_models.numerics.estimators import jackknife_error
from sojourn_models.numerics.markov import birth_death
from sojourn_models.numerics.markov.birth_death import Measures
from sojourn_models.numerics.markov.chain import Chain
from sojourn_models.numerics.markov.measures import VARIANCE, Distribution, Questions, fill_measures
from sojourn_models.numerics.rare_events import events_seen

MAX_EVENTS = 1e9
MAX_RECORDS = 1e8
GROUPS = 64
_WARM_UP, _OBSERVATION = 10, 0.25
# Warming up costs as much as 2,560 runs, so a stationary simulation gains little by making fewer than this.
_MIN_STATIONARY_RUNS = 1000
# For rare events it runs this many times as long as it must, if that takes no more events than these.
_MARGIN, MAX_EXTENDED_EVENTS = 4, 2e7
_TOTALS = [event_loop.TOTAL_FAILED, event_loop.TOTAL_SWITCHING, event_loop.TOTAL_BUSY]
_NO_OCCUPATION = np.empty(0)

TOO_LONG = (
    f"a simulation may take {MAX_EVENTS:,.0f} events a point, and {MAX_RECORDS:,.0f} for runs by times; "
    "ask for fewer runs or a shorter time, or use solver: exact"
)
_TOO_FEW_RUNS = f"standard errors come from {GROUPS} groups of runs, so a simulation makes at least that many"


class _TooLongError(Exception):
    pass


class _Tally:
    """Each group's histogram of the number failed at one time, and its sums with the same weights."""

    def __init__(self, runs: float, shortfall: tuple[float, float] | None = None) -> None:
        # How many independent runs it stands for, and its `sample_size.shortfall` if that is known at once.
        self.runs, self.shortfall = runs, shortfall
        # The least number failed, and the weights from there on.
        self.histograms: list[tuple[int, Floats]] = []
        # The number switching, then the totals of failed, switching and busy.
        self.sums: list[Floats] = []

    def estimate(self, fleet: Fleet, questions: Questions, rows: Floats) -> tuple[Floats, Floats]:
        """Fill `rows` from all groups, then without each. Returns the sums' means, and the spares' error."""
        low = min(first for first, _ in self.histograms)
        end = max(first + len(histogram) for first, histogram in self.histograms)
        weights = np.zeros((GROUPS, end - low))
        for group, (first, histogram) in enumerate(self.histograms):
            weights[group, first - low :][: len(histogram)] = histogram
        weights = _jackknife_sums(weights)
        # Measures need only the size and the servers.
        chain = Chain(fleet.machines, 0.0, 0.0, fleet.devices, fleet.repair_rate, 0.0)
        for row, histogram in zip(rows, weights, strict=True):
            fill_measures(chain, Distribution(float(low), histogram, 0.0), questions, row)

        # A quantile moves in steps, so its error is half the way to where two errors take it.
        whole = weights.sum(axis=1, keepdims=True)
        cdf, wanted = weights.cumsum(axis=1) / whole, questions.probabilities
        quantiles = np.searchsorted(cdf[0, :-1], wanted)
        cdf_error = np.maximum(
            jackknife_error(cdf[1:, quantiles]), np.sqrt(wanted * (1 - wanted) / self.runs)
        )
        band = np.searchsorted(cdf[0, :-1], [wanted - 2 * cdf_error, wanted + 2 * cdf_error])
        return _jackknife_sums(np.array(self.sums)) / whole, np.abs(band - quantiles).max(axis=0) / 2


def _jackknife_sums(groups: Floats) -> Floats:
    """The sum over all groups, followed by the sums without each."""
    whole = groups.sum(axis=0)
    return np.vstack([whole, whole - groups])


def solve(batch: Batch, times: Floats, wanted: Collection[str]) -> Solution:
    first, inverse = batch.distinct(*Fleet._fields, "runs", "seed", "time", *questions_for(wanted))
    times = times[first]
    questions = Questions.for_points(len(first), *question_values(batch, wanted, first))
    runs = np.maximum(batch["runs"][first], GROUPS)
    if batch["runs"].min() < GROUPS:
        batch.note(_TOO_FEW_RUNS)
    measures = Measures.unsolved((1 + GROUPS, *times.shape), questions)
    sums = np.full((1 + GROUPS, *times.shape, 1 + len(_TOTALS)), np.nan)
    spares_error = np.full(measures.quantile.shape[1:], np.nan)
    shortfall, independent_runs = np.zeros((*times.shape, 2)), np.full(times.shape, np.inf)

    for row, point in enumerate(first):
        fleet = Fleet.at(batch, point)
        if fleet.has_invalid_start:
            continue
        for columns, tally in _tallies(fleet, times[row], int(runs[row]), int(batch["seed"][point])):
            rows = np.empty((1 + GROUPS, measures.rows.shape[-1]))
            means, spares_error[row, columns] = tally.estimate(fleet, questions.at(row), rows)
            measures.rows[:, row, columns], sums[:, row, columns] = rows[:, None], means[:, None]
            independent_runs[row, columns] = tally.runs
            shortfall[row, columns] = tally.shortfall or sample_size.shortfall(
                fleet, times[row, columns][0], rows[0, VARIANCE], tally.runs
            )

    results = failed_count_quantities(measures)
    names = ("mean_switching", "total_failed", "total_switching", "total_busy")
    results.update(zip(names, np.moveaxis(sums, -1, 0), strict=True))
    results["mean_working"] = measures.sources - results["mean_switching"]
    machine_time = batch["machines"][first, None] * times
    results["total_working"] = machine_time - results["total_failed"] - results["total_switching"]

    solution = Solution(
        {name: values[0] for name, values in results.items()},
        [(np.isnan(measures.mean[0]), TOO_LONG)],
        {name: values[1:] for name, values in results.items()},
        {"spares": spares_error},
    )
    fleets = [Fleet.at(batch, point) for point in first]
    sample_size.allow_for_rare_events(solution, fleets, times, runs, shortfall, questions)
    tail = np.minimum(questions.probabilities, 1 - questions.probabilities)[:, None]
    solution.doubtful["spares"] = solution.doubtful["spares"] | (
        (independent_runs[..., None] * tail < 4) & (solution.errors["spares"] > 0)
    )
    return solution.take(inverse)


def _tallies(fleet: Fleet, times: Floats, runs: int, seed: int) -> Iterator[tuple[Mask, _Tally]]:
    """Each distinct time that is within the limits: a mask of its places in `times`, and its tally."""
    finite = np.unique(times[np.isfinite(times)])
    # Failures come no faster than devices clear them, but for those that fill the queue.
    throughput = min(fleet.machines * _cycle_rate(fleet), fleet.devices * fleet.repair_rate)
    under_repair = min(fleet.failed_at_start, fleet.devices)
    events = runs * (_events_per_failure(fleet) * throughput * finite + under_repair)
    finite = finite[events <= MAX_EVENTS]
    if 0 < runs * len(finite) <= MAX_RECORDS:
        with suppress(_TooLongError):
            yield from zip(times == finite[:, None], _transient(fleet, finite, runs, seed), strict=True)
    if np.isinf(times).any():
        with suppress(_TooLongError):
            yield np.isinf(times), _stationary(fleet, runs, seed)


def _cycle_rate(fleet: Fleet) -> float:
    """The long-run rate of failures of one machine, if it never waited for a device."""
    return fleet.failure_rate / (1 + fleet.failure_rate * (1 / fleet.repair_rate + 1 / fleet.switch_rate))


def _events_per_failure(fleet: Fleet) -> float:
    return 1 / fleet.burst + 1 + math.isfinite(fleet.switch_rate)


def _groups(fleet: Fleet, times: Floats, runs: int, seed: int, stop_at: float = -1.0) -> Iterator[Floats]:
    """The records of each group's runs."""
    budget = MAX_EVENTS
    for group in range(GROUPS):
        first, end = runs * group // GROUPS, runs * (group + 1) // GROUPS
        records = np.empty((end - first, len(times), event_loop.NUM_RECORDED))
        # Groups are alike, so if one takes twice its share of the events, the whole would exceed the limit.
        allowance = min(budget, 2 * MAX_EVENTS * (end - first) / runs)
        left, _, _ = event_loop.simulate_runs(
            fleet, seed, first, times, stop_at, allowance, records, _NO_OCCUPATION
        )
        if left < 0:
            raise _TooLongError
        budget -= allowance - left
        yield records


def _transient(fleet: Fleet, times: Floats, runs: int, seed: int) -> list[_Tally]:
    tallies = [_Tally(runs) for _ in times]
    for records in _groups(fleet, times, runs, seed):
        sums = records[..., [event_loop.SWITCHING, *_TOTALS]].sum(axis=0)
        failed_by_time = records[..., event_loop.FAILED].T.astype(int)
        for tally, failed, summed in zip(tallies, failed_by_time, sums, strict=True):
            tally.histograms.append((failed.min(), np.bincount(failed - failed.min()).astype(float)))
            tally.sums.append(summed)
    return tallies


def _stationary(fleet: Fleet, runs: int, seed: int) -> _Tally:
    # The fleet with exponential repairs gives the starting state and an estimate of the relaxation time.
    switch_ratio = fleet.failure_rate / fleet.switch_rate
    markovian = birth_death.solve(
        np.full((1, 1), np.inf),
        size=fleet.machines,
        servers=fleet.devices,
        service_rate=fleet.repair_rate,
        source_rate=fleet.failure_rate / (1 + switch_ratio),
        burst=fleet.burst,
    )
    # Rounded twice, so that the start is the same in every unit of time.
    failed = float(round(round(markovian.mean.item(), 7)))
    switching = np.floor(round((fleet.machines - failed) * switch_ratio / (1 + switch_ratio), 7))
    throughput = markovian.busy.item() * fleet.repair_rate
    relaxation = (1 + fleet.repair_cv**2) / fleet.repair_rate + 1 / fleet.switch_rate
    observation = relaxation * _OBSERVATION
    if throughput > 0:
        diffusion_time = (1 + fleet.repair_cv**2) * markovian.variance.item() / (throughput * fleet.burst)
        relaxation = max(relaxation, 2 * diffusion_time)
        # Where failures are rare, wait for about one incident a run.
        observation = max(relaxation * _OBSERVATION, fleet.burst / throughput)
    observed = observation * max(runs, _MIN_STATIONARY_RUNS)
    event_rate = throughput * _events_per_failure(fleet)
    # The clock must still resolve a repair at the end of a run.
    longest_run = 1e12 / fleet.repair_rate

    def shortfall(observed: float) -> tuple[float, float]:
        variance, memory = markovian.variance.item(), sample_size.memory(fleet)
        return sample_size.shortfall(fleet, math.inf, variance, observed / memory)

    if (factor := max(shortfall(observed))) > 1:
        affordable = min(MAX_EXTENDED_EVENTS / event_rate, GROUPS * longest_run / 2)
        # If the variance is out of reach, the mean may not be.
        factor = factor if factor * observed <= affordable else shortfall(observed)[0]
        if factor > 1 and factor * observed <= affordable:
            observed = min(_MARGIN * factor * observed, affordable)
    times = _WARM_UP * relaxation + np.array([0, observed / GROUPS])
    if GROUPS * times[1] * event_rate > MAX_EVENTS or times[1] > longest_run:
        raise _TooLongError

    fleet = fleet._replace(failed_at_start=failed, switching_at_start=float(switching))
    tally = _Tally(max(runs, _MIN_STATIONARY_RUNS, observed / relaxation), shortfall(observed))
    occupation = np.zeros(int(fleet.machines) + 1)
    records = np.empty((1, 2, event_loop.NUM_RECORDED))
    for group in range(GROUPS):
        _, lowest, highest = event_loop.simulate_runs(
            fleet, seed, -1 - group, times, -1.0, math.inf, records, occupation
        )
        tally.histograms.append((lowest, occupation[lowest : highest + 1].copy()))
        occupation[lowest : highest + 1] = 0
        before, after = records[0, :, event_loop.TOTAL_SWITCHING]
        tally.sums.append(np.array([after - before, *[np.nan] * len(_TOTALS)]))
    return tally


def recovery_time(fleet: Fleet, runs: int, seed: int) -> tuple[float, float, bool]:
    """Mean time until no failed machine waits for a device, its error, and whether that is in doubt.

    NaN if it takes too long.
    """
    runs = max(runs, GROUPS)
    try:
        groups = _groups(fleet, np.array([np.inf]), runs, seed, stop_at=fleet.devices)
        sums = _jackknife_sums(
            np.array([(records[:, 0, event_loop.CLOCK].sum(), len(records)) for records in groups])
        )
    except _TooLongError:
        return math.nan, math.nan, False
    means = sums[:, 0] / sums[:, 1]
    mean, error = means[0], float(jackknife_error(means[1:]))
    # With fixed repairs, only a failure before the end makes it vary.
    ends_at_once = fleet.failed_at_start == fleet.machines <= 2 * fleet.devices
    if fleet.repair_cv == 0 and (fleet.failure_rate == 0 or ends_at_once):
        return mean, 0.0, False
    too_few = sample_size.recovery_shortfall(fleet, mean, error * error * runs, runs) > 1
    events = events_seen(means[1:])
    if too_few or events < sample_size.ENOUGH_IN_GROUPS:
        return mean, math.hypot(error, error, 3 * mean / runs), True
    return mean, error * math.hypot(1, sample_size.skew_allowance(events)), False
