"""`recovery_time`: the mean first-passage time from the start until no failed machine waits for a device."""

import math

import numpy as np

from sojourn import Batch
from sojourn_models.fleet.solution import Fleet, Quantities
from sojourn_models.fleet.solvers import simulation
from sojourn_models.fleet.solvers.switching import CUTOFF, max_failed, truncated_shape
from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.compiling import kernel
from sojourn_models.numerics.markov.chain import make_chain
from sojourn_models.numerics.markov.stationary import first_passage_time
from sojourn_models.outputs.simulated_times import too_few_events

_MAX_UPDATES = 2e10
_TOO_LARGE = (
    "with switching, the chain of this fleet is too large for an exact recovery_time; "
    "use solver: simulate, or leave switch_rate out if a switch is far quicker than a repair"
)


def solve(batch: Batch) -> Quantities:
    simulated = batch.setting("solver") == "simulate"
    first, inverse = batch.distinct(*Fleet._fields, "runs", "seed")
    means, errors = np.zeros(len(first)), np.zeros(len(first))
    for row in np.flatnonzero(batch["failed_at_start"][first] > batch["devices"][first]):
        point = first[row]
        fleet = Fleet.at(batch, point)
        if fleet.has_invalid_start:
            continue
        if simulated:
            runs, seed = int(batch["runs"][point]), int(batch["seed"][point])
            means[row], errors[row], doubtful = simulation.recovery_time(fleet, runs, seed)
            if doubtful:
                batch.note(too_few_events("recovery_time"))
        elif math.isfinite(fleet.switch_rate):
            means[row] = _with_switching(fleet)
        else:
            numbers = [fleet.machines, 0, fleet.failure_rate, fleet.devices, fleet.repair_rate, fleet.burst]
            means[row] = first_passage_time(make_chain(np.array(numbers, float)), fleet.failed_at_start)
    batch.fail(np.isnan(means[inverse]), simulation.TOO_LONG if simulated else _TOO_LARGE)
    return {"recovery_time": means[inverse], "recovery_time_error": errors[inverse]}


def _with_switching(fleet: Fleet) -> float:
    """The mean time on the chain of (switching, failed); NaN if that is too large.

    Going down the failed counts, find for each number switching the mean time to step down, and
    the distribution of the number switching on arrival.
    """
    service = fleet.devices * fleet.repair_rate
    # An overloaded fleet recovers only on rare paths, where repairs come as fast as the failures.
    max_repair_rate = max(service, fleet.machines * fleet.failure_rate)
    width, top = truncated_shape(fleet, max_failed(fleet, CUTOFF), max_repair_rate, CUTOFF)
    if (top - fleet.devices) * (width + 30) ** 3 > _MAX_UPDATES:
        return math.nan

    switching, identity = np.arange(width), np.eye(width)
    switches = np.diag(switching[1:] * fleet.switch_rate, -1)
    repairs = service * identity[np.minimum(switching + 1, width - 1)]
    step, arrival = np.zeros(width), identity
    total, reached = 0.0, identity[int(fleet.switching_at_start)]
    with np.errstate(over="ignore", invalid="ignore"):
        for failed in range(top - 1, int(fleet.devices), -1):
            failures = np.maximum(fleet.machines - failed - switching, 0) * fleet.failure_rate
            moves = switches + failures[:, None] * arrival
            solved = _solve_absorbing(np.column_stack([moves, repairs, 1 + failures * step]))
            arrival, step = solved[:, :-1], solved[:, -1]
            if not np.isfinite(step).all():
                return math.inf
            if failed <= fleet.failed_at_start:
                total, reached = total + reached @ step, reached @ arrival
    return total


@kernel
def _solve_absorbing(system: Floats) -> Floats:
    """From each of n states, the probabilities of n exits and the mean reward until one is taken.

    A row of `system` has n rates of moves, n rates of exits, and a rate of reward. As in the GTH algorithm,
    each pivot is the sum of the rates that remain in its row, so nothing is subtracted and no digit is lost.
    """
    n = len(system)
    for pivot in range(n):
        row = system[pivot, pivot + 1 :]
        leaving = row[:-1].sum()
        for j in range(len(row)):
            row[j] /= leaving
        for i in range(n):
            if i != pivot:
                other, rate = system[i, pivot + 1 :], system[i, pivot]
                for j in range(len(row)):
                    other[j] += rate * row[j]
    return system[:, n:]
