"""Finite times with switching: the chain on (switching, failed), which has no product form there.

It is cut to a box that it leaves with odds below 1e-24. Switching only slows failures, so the
chain without it bounds the number failed; and the number switching is bounded by that which
devices would feed if they never idled. Steps are chosen as in `markov.transient`.
"""

import math
from collections.abc import Iterator

import numpy as np

from sojourn_models.fleet.solution import PARTS, Fleet, Floats, Solution
from sojourn_models.fleet.solvers.switching_steps import pade, uniformize
from sojourn_models.numerics.markov.birth_death import HIGHEST_PLAIN_ORDER, Answers, questions_at
from sojourn_models.numerics.markov.chain import UNBOUNDED, Chain
from sojourn_models.numerics.markov.measures import Law, answer
from sojourn_models.numerics.markov.stationary import ceiling
from sojourn_models.numerics.markov.transient import TOLERANCE, stretch

MOST_STATES = 1_000_000
# Work is counted in updates of one state by uniformization.
MOST_WORK = 2e10
RARE, _VANISHING = 1e-24, 1e-280
_JUMPS_A_STEP = 512
_WIDEST_BAND = 4_000_000
_FEWEST_IMPLICIT_STEPS = 20

_TOO_LARGE = (
    f"with switching, a finite time is solved exactly up to {MOST_STATES:,} states (failed by switching) "
    "and about half a minute a point; try a shorter time, solver: closed_form or solver: simulate"
)


def most_failed(fleet: Fleet, odds: float) -> float:
    plain = Chain(fleet.machines, 0.0, fleet.failure_rate, fleet.devices, fleet.repair_rate, 0.0)
    return ceiling(plain, fleet.failed_at_start, odds)


def box_shape(fleet: Fleet, failed: float, feed: float, odds: float) -> tuple[int, int]:
    """How many counts of switching and of `failed` to keep, if repairs end no faster than `feed`."""
    fed = Chain(fleet.machines, min(feed, failed * fleet.repair_rate), 0.0, UNBOUNDED, fleet.switch_rate, 0.0)
    return int(ceiling(fed, fleet.switching_at_start, odds)) + 1, int(failed) + 1


class _Box:
    """The chain as arrays over (switching, failed), fit for moments up to `order`."""

    def __init__(self, fleet: Fleet, shape: tuple[int, int], order: float) -> None:
        switching, failed = np.indices(shape, dtype=float)
        working, busy = np.maximum(fleet.machines - failed - switching, 0), np.minimum(failed, fleet.devices)
        self.counts = np.stack([failed, working, switching, busy, fleet.devices - busy])
        failures, repairs = working * fleet.failure_rate, busy * fleet.repair_rate
        switches = switching * fleet.switch_rate
        rates = np.stack([failures, repairs, switches])
        rates[0, :, -1] = rates[1, -1, :] = 0
        self.rate = max(rates.sum(axis=0).max(), 1e-300)
        self.chances = np.pad(rates / self.rate, [(0, 0), (1, 1), (1, 1)])

        logs = np.zeros(shape)
        with np.errstate(divide="ignore"):
            logs[0, 1:] = np.log(failures[0, :-1] / repairs[0, 1:]).cumsum()
            logs[1:] = np.log(failures[:-1] / switches[1:])
        logs = logs.cumsum(axis=0)
        self.stationary = np.exp(logs - logs.max())
        self.stationary /= self.stationary.sum()
        spread = np.abs(failed - (failed * self.stationary).sum()) / shape[1]
        self._tested = np.stack([np.ones(shape), failed, working, switching, spread**order])

    def means(self, law: Floats) -> Floats:
        return np.einsum("pij,ij->p", self.counts, law) / law.sum()

    def norm(self, error: Floats, law: Floats) -> float:
        """The greatest relative effect of an error: on the total probability, a mean or the moment."""
        effects, sizes = (np.einsum("pij,ij->p", self._tested, np.abs(part)) for part in (error, law))
        return (effects / (sizes + _VANISHING)).max()


def _march(fleet: Fleet, box: _Box, times: Floats, odds: float) -> Iterator[tuple[Floats, Floats]]:
    """The law and the integrals of the means at ascending times, as far as the limit on work allows."""
    law, totals = np.zeros(box.stationary.shape), np.zeros(len(PARTS))
    law[int(fleet.switching_at_start), int(fleet.failed_at_start)] = 1
    now, stride, settled, budget = 0.0, 0.0, False, MOST_WORK

    band = len(law)
    jump_cost = law.size + 64 * band
    # In jumps. Implicit steps would blur the far tails on which high moments rest.
    implicit_cost = 500 + 8 * band**2 if odds == RARE and law.size * band <= _WIDEST_BAND else math.inf
    soonest_settled = 20 / (fleet.failure_rate + min(fleet.repair_rate, fleet.switch_rate))

    for due in times:
        fewest_jumps = min(min(due, soonest_settled) * box.rate, _FEWEST_IMPLICIT_STEPS * implicit_cost)
        while now < due and not settled:
            if budget < 0 or fewest_jumps * jump_cost > MOST_WORK:
                return
            if min(stride, due - now) * box.rate > implicit_cost:
                until = min(now + stride, due)
                after, average, error = pade(law, box.chances, (until - now) * box.rate)
                budget -= implicit_cost * jump_cost
                excess = box.norm(error, after) / TOLERANCE
                stride = (until - now) * stretch(excess)
                if not excess <= 1:
                    continue
            else:
                until = min(now + _JUMPS_A_STEP / box.rate, due)
                after, average = uniformize(law, box.chances, (until - now) * box.rate, odds)
                budget -= (2 * (until - now) * box.rate + 32) * jump_cost
                stride += (until - now) / 4
            totals += (until - now) * box.means(average)
            law, now = np.ascontiguousarray(after / after.sum()), until
            settled = box.norm(law - box.stationary, box.stationary) <= 5 * TOLERANCE
        reached = box.stationary if settled else np.maximum(law, 0)
        yield reached, totals + (due - now) * box.means(reached)


def follow(fleet: Fleet, times: Floats, row: int, answers: Answers, solution: Solution) -> None:
    """Write one row's finite times into `solution`, and into the `answers` of which it holds views."""
    asked = questions_at(answers.asked, row)
    columns = np.argsort(times[row])[: np.isfinite(times[row]).sum()]
    order = max([2, *asked.orders])
    odds = RARE if order <= HIGHEST_PLAIN_ORDER else _VANISHING

    # Bernstein's bound on the failures that can come before the last time.
    expected, depth = fleet.machines * fleet.failure_rate * float(times[row, columns[-1]]), -math.log(odds)
    arrivals = np.ceil(expected + math.sqrt(2 * depth * expected) + depth)
    failed = min(most_failed(fleet, odds), fleet.failed_at_start + arrivals)
    shape = box_shape(fleet, failed, fleet.devices * fleet.repair_rate, odds)

    unsolved = np.zeros(times.shape, bool)
    unsolved[row, columns] = True
    if math.prod(shape) <= MOST_STATES:
        box = _Box(fleet, shape, order)
        chain = Chain(fleet.machines, 0.0, 0.0, fleet.devices, fleet.repair_rate, 0.0)
        for column, (law, totals) in zip(
            columns, _march(fleet, box, times[row, columns], odds), strict=False
        ):
            answer(chain, Law(0.0, law.sum(axis=0), 0.0), asked, answers.rows[row, column])
            for part, mean, total in zip(PARTS, box.means(law), totals, strict=True):
                solution.values[f"mean_{part}"][row, column] = mean
                solution.values[f"total_{part}"][row, column] = total
            unsolved[row, column] = False
    if unsolved.any():
        solution.failures.append((unsolved, _TOO_LARGE))
