"""The replaying solver, which assumes no law: its quantities are averages over the time of a log.

The whole logged fleet is played once, and its values are exact. A smaller fleet is drawn at random for each
run. Its law of the number down is pooled over the runs, and the jackknife gives the error of that sampling.
"""

from collections.abc import Collection

import numpy as np

from sojourn import Batch
from sojourn_models.fleet.log.logged_fleet import LoggedFleet
from sojourn_models.fleet.log.replay import replay, replay_random_fleets
from sojourn_models.fleet.log.replayable import NO_FINITE_TIME
from sojourn_models.fleet.solution import Solution, failed_count_quantities, question_values, questions_for
from sojourn_models.numerics.arrays import Array, Floats, Mask
from sojourn_models.numerics.estimators import jackknife_error
from sojourn_models.numerics.markov.birth_death import Measures
from sojourn_models.numerics.markov.chain import Chain
from sojourn_models.numerics.markov.measures import BUSY, Distribution, Questions, fill_measures
from sojourn_models.numerics.rare_events import ENOUGH_EXPECTED, is_constant

GROUPS = 64
MAX_OUTAGES_PLAYED = 2e9
_TOO_LONG = (
    f"a replay of random fleets may play {MAX_OUTAGES_PLAYED:,.0f} outages a point, "
    "counting the whole log for each run; ask for fewer runs"
)
_SELDOM_DRAWN = (
    "Each logged machine is drawn into too few of the random fleets, and one machine's outages may outweigh "
    "all others, so the errors cannot be trusted: raise runs."
)
_TOO_FEW_RUNS = (
    f"standard errors come from {GROUPS} groups of runs, so a replay draws at least that many fleets"
)


def solve(batch: Batch, times: Floats, wanted: Collection[str]) -> Solution:
    log: LoggedFleet = batch.setting("log")
    sampled = batch["machines"] < log.machines
    if (sampled & (batch["runs"] < GROUPS)).any():
        batch.note(_TOO_FEW_RUNS)
    draws = np.maximum(batch["runs"], GROUPS) * batch["machines"] / log.machines
    if (sampled & (draws < ENOUGH_EXPECTED.mean)).any():
        batch.note(_SELDOM_DRAWN)
    # All crews with which nothing waits share one replay.
    plays = np.column_stack(
        [
            batch["machines"],
            np.minimum(batch["devices"], log.ample_devices),
            np.where(sampled, np.maximum(batch["runs"], GROUPS), 1),
            np.where(sampled, batch["seed"], 0),
        ]
    )
    _, question_rows = batch.distinct(*questions_for(wanted))
    _, first, inverse = np.unique(
        np.column_stack([plays, question_rows]), axis=0, return_index=True, return_inverse=True
    )
    questions = Questions.for_points(len(first), *question_values(batch, wanted, first))
    measures = Measures.unsolved((1 + GROUPS * int(sampled.any()), len(first), times.shape[1]), questions)
    spares_error = np.zeros(measures.quantile.shape[1:])
    too_long = np.zeros((len(first), 1), bool)
    for row, (machines, devices, runs, seed) in enumerate(plays[first].tolist()):
        too_long[row] = runs * len(log.outages.start) > MAX_OUTAGES_PLAYED
        if machines <= log.machines and not too_long[row]:
            time_by_count, busy = _play(log, machines, devices, runs, seed)
            measures.rows[:, row] = _measures(machines, time_by_count, busy, questions.at(row))[:, None]
            spares_error[row] = _quantile_error(time_by_count, questions.probabilities[row], runs)

    results = failed_count_quantities(measures)
    # One row serves crews of several sizes, and a machine with two outages may hold two devices.
    del results["mean_idle"]
    results |= {"mean_working": measures.sources, "mean_switching": np.zeros_like(measures.mean)}
    results |= {name: np.full_like(measures.mean, np.nan) for name in wanted if name.startswith("total_")}
    solution = Solution({name: values[0] for name, values in results.items()}, [(too_long, _TOO_LONG)])
    if sampled.any():
        solution.replicates = {name: values[1:] for name, values in results.items()}
        solution.errors = {"spares": spares_error}
        _allow_for_unseen_fleets(solution, sampled[first], plays[first, 2])
    solution = solution.take(inverse.ravel())
    solution.failures.append((np.isfinite(times), NO_FINITE_TIME))
    return solution


def _allow_for_unseen_fleets(solution: Solution, sampled: Mask, runs: Array) -> None:
    """A value on which all random fleets agree may yet differ in one not drawn: the rule of three."""
    for name in solution.values.keys() - {"spares", "mean_switching"}:
        values = solution.values[name]
        by_point = (slice(None), *[np.newaxis] * (values.ndim - 1))
        all_agree = is_constant(solution.replicates[name])
        solution.unseen[name] = np.where(sampled[by_point] & all_agree, 3 / runs[by_point], 0.0)
        solution.doubtful[name] = np.zeros(values.shape, bool)


def _play(log: LoggedFleet, machines: int, devices: int, runs: int, seed: int) -> tuple[Floats, Floats]:
    """The time at each number down, and the devices' busy time.

    The first row is of all runs. For random fleets, a row without each group of runs follows.
    """
    counts = min(machines, log.outages.nodes) + 1
    if machines == log.machines:
        time_by_count = np.zeros((1, counts))
        busy = np.array([replay(log.outages, devices, time_by_count[0])])
    else:
        groups = np.zeros((GROUPS, counts))
        busy = replay_random_fleets(log.outages, log.machines, machines, devices, runs, seed, groups)
        time_by_count, busy = _whole_and_without_each(groups), _whole_and_without_each(busy)
    most_down = np.flatnonzero(time_by_count[0])[-1]
    return np.ascontiguousarray(time_by_count[:, : most_down + 1]), busy


def _whole_and_without_each(groups: Floats) -> Floats:
    whole = groups.sum(axis=0, keepdims=True)
    return np.concatenate([whole, whole - groups])


def _measures(machines: int, time_by_count: Floats, busy: Floats, questions: Questions) -> Floats:
    """A row of measures for each row of `time_by_count`."""
    rows = Measures.unsolved((len(busy),), questions).rows
    # Of the chain, only the size bears on the measures that are kept.
    chain = Chain(float(machines), 0.0, 0.0, 1.0, 1.0, 0.0)
    for row, weights in zip(rows, time_by_count, strict=True):
        fill_measures(chain, Distribution(0.0, weights, 0.0), questions, row)
    rows[:, BUSY] = busy / time_by_count.sum(axis=1)
    return rows


def _quantile_error(time_by_count: Floats, probabilities: Floats, runs: int) -> Floats:
    """A quantile moves in steps, so its error is a quarter of the band of two errors each way."""
    if len(time_by_count) == 1:
        return np.zeros(len(probabilities))
    cdf = time_by_count.cumsum(axis=1) / time_by_count.sum(axis=1, keepdims=True)
    error = jackknife_error(cdf[1:, np.searchsorted(cdf[0, :-1], probabilities)])
    low, high = np.searchsorted(cdf[0, :-1], [probabilities - 2 * error, probabilities + 2 * error])
    # Within one step it is still an estimate, which other runs could move.
    return np.maximum((high - low) / 4, 3 / runs)
