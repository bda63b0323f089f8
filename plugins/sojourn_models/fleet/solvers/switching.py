"""The transient chain on (switching, failed). Unlike the stationary one, it has no product form.

It is truncated to a rectangle that it leaves with a probability below 1e-24. Switching only slows failures,
so the chain without it bounds the number failed. The number switching is bounded by the M/M/∞ queue that the
devices would feed if they never idled. Steps are chosen as in `markov.transient`.
"""

import math
from collections.abc import Iterator

import numpy as np

from sojourn_models.fleet.solution import STATES, Fleet, Solution
from sojourn_models.fleet.solvers.switching_steps import pade, uniformize
from sojourn_models.fleet.solvers.switching_work import Work
from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.markov.birth_death import (
    MAX_ORDER_WITHOUT_TAILS,
    Measures,
    small_probabilities_of,
)
from sojourn_models.numerics.markov.chain import UNBOUNDED, Chain
from sojourn_models.numerics.markov.measures import NUM_BASIC, Distribution, fill_measures
from sojourn_models.numerics.markov.small_probabilities import ABSOLUTE_ERROR
from sojourn_models.numerics.markov.stationary import truncation_point
from sojourn_models.numerics.markov.transient import TOLERANCE, step_factor

MAX_STATES = 1_000_000
# A time whose estimated work is more is refused at once. Any other may overrun by this factor.
MAX_WORK, _OVERRUN = 2e10, 3
CUTOFF, _TAILS_CUTOFF = 1e-24, 1e-280
_JUMPS_PER_STEP = 512

_TOO_LARGE = (
    f"with switching, a finite time is solved exactly up to {MAX_STATES:,} states (failed by switching) "
    "and about half a minute a point; try a shorter time, solver: closed_form or solver: simulate"
)


def _without_switching(fleet: Fleet) -> Chain:
    return Chain(fleet.machines, 0.0, fleet.failure_rate, fleet.devices, fleet.repair_rate, 0.0)


def max_failed(fleet: Fleet, cutoff: float) -> float:
    """A number failed that is reached with a probability below `cutoff`."""
    return truncation_point(_without_switching(fleet), fleet.failed_at_start, cutoff)


def truncated_shape(fleet: Fleet, failed: float, max_repair_rate: float, cutoff: float) -> tuple[int, int]:
    """How many counts of switching and failed to keep, if repairs end at `max_repair_rate` at most."""
    repairs = min(max_repair_rate, failed * fleet.repair_rate)
    dominating = Chain(fleet.machines, repairs, 0.0, UNBOUNDED, fleet.switch_rate, 0.0)
    return int(truncation_point(dominating, fleet.switching_at_start, cutoff)) + 1, int(failed) + 1


class _TruncatedChain:
    """The chain as arrays over (switching, failed), with an error norm for moments up to `order`."""

    def __init__(self, fleet: Fleet, shape: tuple[int, int], order: float) -> None:
        switching, failed = np.indices(shape, dtype=float)
        working, busy = np.maximum(fleet.machines - failed - switching, 0), np.minimum(failed, fleet.devices)
        self.counts = np.stack([failed, working, switching, busy, fleet.devices - busy])
        failures, repairs = working * fleet.failure_rate, busy * fleet.repair_rate
        switches = switching * fleet.switch_rate
        rates = np.stack([failures, repairs, switches])
        rates[0, :, -1] = rates[1, -1, :] = 0
        self.rate = max(rates.sum(axis=0).max(), 1e-300)
        self.jump_probabilities = np.pad(rates / self.rate, [(0, 0), (1, 1), (1, 1)])

        # The stationary distribution, by its product form.
        logs = np.zeros(shape)
        with np.errstate(divide="ignore"):
            logs[0, 1:] = np.log(failures[0, :-1] / repairs[0, 1:]).cumsum()
            logs[1:] = np.log(failures[:-1] / switches[1:])
        logs = logs.cumsum(axis=0)
        self.stationary = np.exp(logs - logs.max())
        self.stationary /= self.stationary.sum()
        deviation = np.abs(failed - (failed * self.stationary).sum()) / shape[1]
        self._test_functions = np.stack([np.ones(shape), failed, working, switching, deviation**order])

    def means(self, pmf: Floats) -> Floats:
        return np.einsum("pij,ij->p", self.counts, pmf) / pmf.sum()

    def error_norm(self, error: Floats, pmf: Floats) -> float:
        """The greatest relative effect of an error: on the total probability, a mean or the moment."""
        effects, sizes = (np.einsum("pij,ij->p", self._test_functions, np.abs(part)) for part in (error, pmf))
        return (effects / (sizes + _TAILS_CUTOFF)).max()


def _integrate(
    fleet: Fleet, chain: _TruncatedChain, times: Floats, cutoff: float
) -> Iterator[tuple[Floats, Floats]]:
    """The distribution and the integrals of the means at ascending times, up to one that is too much work."""
    pmf, totals = np.zeros(chain.stationary.shape), np.zeros(len(STATES))
    pmf[int(fleet.switching_at_start), int(fleet.failed_at_start)] = 1
    now, step_size, converged, budget = 0.0, 0.0, False, _OVERRUN * MAX_WORK

    # Implicit steps would blur the far tails on which high moments depend.
    work = Work(fleet, pmf.shape, chain.rate, allow_implicit=cutoff == CUTOFF)

    for time in times:
        if not converged and work.exceeds(MAX_WORK, float(time)):
            return
        while now < time and not converged:
            if budget < 0:
                return
            if min(step_size, time - now) * chain.rate > work.implicit_jumps:
                until = min(now + step_size, time)
                after, average, error = pade(pmf, chain.jump_probabilities, (until - now) * chain.rate)
                budget -= work.implicit_jumps * work.jump
                error_ratio = chain.error_norm(error, after) / TOLERANCE
                step_size = (until - now) * step_factor(error_ratio)
                if not error_ratio <= 1:
                    continue
            else:
                until = min(now + _JUMPS_PER_STEP / chain.rate, time)
                after, average = uniformize(pmf, chain.jump_probabilities, (until - now) * chain.rate, cutoff)
                budget -= (2 * (until - now) * chain.rate + 32) * work.jump
                step_size += (until - now) / 4
            totals += (until - now) * chain.means(average)
            pmf, now = np.ascontiguousarray(after / after.sum()), until
            converged = chain.error_norm(pmf - chain.stationary, chain.stationary) <= 5 * TOLERANCE
        reached = chain.stationary if converged else np.maximum(pmf, 0)
        yield reached, totals + (time - now) * chain.means(reached)


def solve_transient(fleet: Fleet, times: Floats, row: int, measures: Measures, solution: Solution) -> None:
    """Write one row's finite times into `solution`, and into the `measures` of which it holds views."""
    questions = measures.questions.at(row)
    columns = np.argsort(times[row])[: np.isfinite(times[row]).sum()]
    order = max([2, *questions.orders])
    cutoff = CUTOFF if order <= MAX_ORDER_WITHOUT_TAILS else _TAILS_CUTOFF

    # Bernstein's bound on the failures that can come before the last time.
    expected = fleet.machines * fleet.failure_rate * float(times[row, columns[-1]])
    log_cutoff = -math.log(cutoff)
    arrivals = np.ceil(expected + math.sqrt(2 * log_cutoff * expected) + log_cutoff)
    failed = min(max_failed(fleet, cutoff), fleet.failed_at_start + arrivals)
    shape = truncated_shape(fleet, failed, fleet.devices * fleet.repair_rate, cutoff)

    unsolved = np.zeros(times.shape, bool)
    unsolved[row, columns] = True
    if math.prod(shape) <= MAX_STATES:
        chain = _TruncatedChain(fleet, shape, order)
        solved = _integrate(fleet, chain, times[row, columns], cutoff)
        for column, (pmf, totals) in zip(columns, solved, strict=False):
            marginal = Distribution(0.0, pmf.sum(axis=0), 0.0)
            fill_measures(_without_switching(fleet), marginal, questions, measures.rows[row, column])
            for state, mean, total in zip(STATES, chain.means(pmf), totals, strict=True):
                solution.values[f"mean_{state}"][row, column] = mean
                solution.values[f"total_{state}"][row, column] = total
            unsolved[row, column] = False
    most = fleet.machines if fleet.failure_rate > 0 else fleet.failed_at_start
    small = small_probabilities_of(measures.rows[row], times[row], questions.levels, most)
    probabilities = measures.rows[row, :, NUM_BASIC : NUM_BASIC + small.shape[1]]
    measures.unresolved |= bool((probabilities[small] < ABSOLUTE_ERROR).any())
    if unsolved.any():
        solution.failures.append((unsolved, _TOO_LARGE))
