"""The transient distribution, integrated on a window of counts that moves with its mass.

Uniformization is cheap for each jump of the chain and takes any start, so it comes first. Once the
distribution is smooth, implicit Padé steps take over wherever they can pass many jumps at once. They grow
with the time, so that a long horizon costs its logarithm. Integration stops at the stationary distribution.
A step moves the distribution by about one deviation, so one that has far to go leaps instead: see `fronts`.

The forward equations never amplify an error, so local errors add up at worst. An implicit step is accepted
when its lower order is right to 2e-11, in total probability and relative to the mean; the higher order,
which is carried on, is hundreds of times closer. A window is widened until its ends hold less than 1e-18.
Far tails thus have absolute accuracy only. Where a measure depends on them, a run with `keep_tails` uses
uniformization throughout and keeps probabilities down to 1e-300.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.compiling import kernel, kernel_with
from sojourn_models.numerics.markov import fronts, steps
from sojourn_models.numerics.markov.chain import Chain, death_rate, peak, upcrossing_rate
from sojourn_models.numerics.markov.measures import (
    COUNT,
    NUM_BASIC,
    NUM_MEANS,
    SOURCES,
    Distribution,
    Questions,
    fill_means,
    fill_measures,
)

# The status of each time. NEEDS_TAILS: a mean has decayed so far that the dropped tails matter.
DONE, NEEDS_TAILS, TOO_LONG = range(3)

TOLERANCE = 2e-11
_CUTOFF, _TAILS_CUTOFF = 1e-20, 1e-300
_MIN_MEAN = 1e-270
_MAX_DECAY = 1e-3
# Work is counted in updates of one count by uniformization.
MAX_WORK = 6e10
_IMPLICIT_COST, _BURST_COST, _STEP_COST = 64, 4, 1e4
_MAX_WIDTH = 10**6
# The work of the time steps before a leap is considered again. It doubles until there is one.
_FIRST_SPELL = 1e7
# What a spell of time steps hands to the next, beside the distribution and the integrals.
_NOW, _STEP_SIZE, _MAX_SCALE = range(3)


def integrate(
    chain: Chain,
    start: float,
    times: Floats,
    questions: Questions,
    keep_tails: bool,
    budget: float,
    rows: Floats,
    totals: Floats,
) -> NDArray[np.int8]:
    """Fill in a row of measures, and the integrals of the means, for each of the ascending `times`.

    Returns the status of each time. Those not reached within the `budget` of work are TOO_LONG.
    """
    status = np.full(len(times), TOO_LONG, np.int8)
    distribution, integrals, state = Distribution(start, np.ones(1), 0.0), np.zeros(NUM_MEANS), np.zeros(3)
    done, spell = 0, _FIRST_SPELL
    while done < len(times) and budget >= 0:
        span = float(times[done] - state[_NOW])
        leap = None if keep_tails else fronts.plan(chain, distribution, span)
        if leap and leap.work <= budget:
            distribution, increase = fronts.leap(chain, distribution, leap.span)
            integrals += increase
            state[_NOW] = times[done] if leap.span == span else state[_NOW] + leap.span
            # With no work allowed, the time is only recorded.
            budget, allowed, spell = budget - leap.work, -1.0, _FIRST_SPELL
        else:
            allowed, spell = min(spell, budget), 2 * spell
        low, weights, reached, work = _take_steps(
            chain,
            distribution,
            integrals,
            state,
            times[done:],
            questions,
            keep_tails,
            allowed,
            rows[done:],
            totals[done:],
            status[done:],
        )
        distribution, done, budget = Distribution(low, weights, 0.0), done + reached, budget - work
    return status


@kernel
def _take_steps(
    chain: Chain,
    distribution: Distribution,
    integrals: Floats,
    state: Floats,
    times: Floats,
    questions: Questions,
    keep_tails: bool,
    budget: float,
    rows: Floats,
    totals: Floats,
    status: NDArray[np.int8],
) -> tuple[float, Floats, int, float]:
    """Step on until the last time, or until the work exceeds `budget`.

    Returns the lowest count and the weights by then, how many times were reached, and the work done.
    """
    now, step_size, max_scale = state[_NOW], state[_STEP_SIZE], state[_MAX_SCALE]
    next_time, work, converged = 0, 0.0, False
    margin_below = margin_above = 32.0 + len(distribution.weights) // 8
    means, scratch = np.empty(NUM_BASIC), np.empty((0, steps.SCRATCH_ROW))

    while True:
        # Record the times that have been reached.
        fill_means(chain, distribution, means)
        max_scale = 0.0 if keep_tails else max(max_scale, _scale(means))
        while next_time < len(times) and (converged or times[next_time] <= now):
            span, row = times[next_time] - now, rows[next_time]
            _record(chain, distribution, distribution, span, integrals, questions, row, totals[next_time])
            if not converged:
                status[next_time] = _status(row, max_scale)
            elif times[next_time] < 16 * now:
                # The 1e-17 that was trimmed away can outweigh a tiny mean, until it too has converged.
                status[next_time] = _status(row, 1e-6 * max_scale)
            else:
                status[next_time] = DONE
            next_time += 1
        low, weights = _widened(chain, distribution, margin_below, margin_above)
        if len(weights) > _MAX_WIDTH:
            work = math.inf
        if next_time == len(times) or not work <= budget:
            state[_NOW], state[_STEP_SIZE], state[_MAX_SCALE] = now, step_size, max_scale
            return distribution.low, distribution.weights, next_time, work

        # Try one step.
        births, deaths, rate = steps.jump_probabilities(chain, low, len(weights))
        cutoff = _TAILS_CUTOFF if keep_tails else _CUTOFF
        implicit = not keep_tails and step_size * rate > _IMPLICIT_COST
        if implicit:
            until = min(now + step_size, times[-1])
            jumps = (until - now) * rate
            if len(scratch) < len(weights):
                scratch = np.empty((2 * len(weights), steps.SCRATCH_ROW))
            shifts = steps.pade_shifts(jumps, steps.LOW_POLES, jumps)
            steps.solve_shifted(weights, births, deaths, chain.continuation, shifts, scratch)
            after, average = steps.pade_result(weights, scratch, 0)
            work += _IMPLICIT_COST * len(weights) + _STEP_COST
        else:
            until = min(now + (512 if keep_tails else 128) / rate, times[next_time])
            jumps = (until - now) * rate
            after, average = steps.uniformize(weights, births, deaths, chain.continuation, jumps, cutoff)
            sweeps = 3 * (until - now) * rate if keep_tails else 2 * (until - now) * rate
            work += (sweeps + 32) * (_BURST_COST if chain.continuation else 1) * len(weights) + _STEP_COST
        fill_means(chain, Distribution(low, after, 0.0), means)
        if not keep_tails:
            cutoff *= _scale(means)

        # Reject it if its error is too large, or if mass has reached an end of the window.
        if implicit:
            error = steps.error_estimate(weights, scratch, after)
            error_ratio = _error_norm(chain, low, error, means) / TOLERANCE
            step_size = (until - now) * step_factor(error_ratio)
            if not error_ratio <= 1:
                continue
        leaks_below = low > 0 and max(abs(after[0]), abs(average[0])) > 100 * cutoff
        leaks_above = low + len(after) <= chain.size and max(abs(after[-1]), abs(average[-1])) > 100 * cutoff
        if leaks_below or leaks_above:
            margin_below *= 3 if leaks_below else 1
            margin_above *= 3 if leaks_above else 1
            step_size = min(step_size, until - now)
            continue

        # Times inside the step get their own steps from its start, two for each solve.
        lane = 0
        while times[next_time] < until:
            span = times[next_time] - now
            if lane == 0:
                shifts = steps.pade_shifts(span * rate, steps.HIGH_POLES, (times[next_time + 1] - now) * rate)
                steps.solve_shifted(weights, births, deaths, chain.continuation, shifts, scratch)
            final, mean = steps.pade_result(weights, scratch, lane)
            at_time, over_span = Distribution(low, final, 0.0), Distribution(low, mean, 0.0)
            _record(chain, at_time, over_span, span, integrals, questions, rows[next_time], totals[next_time])
            status[next_time] = _status(rows[next_time], max_scale)
            next_time, lane = next_time + 1, steps.SECOND_STEP - lane

        # Accept it. The next window leaves a wider margin on the side to which the mass moves.
        _add_means(chain, Distribution(low, average, 0.0), until - now, integrals)
        converged = _snap_to_stationary(chain, low, after, means, keep_tails)
        moved = _trimmed(low, after, cutoff)
        margin = 16 + len(moved.weights) // 32
        margin_below = margin + 2 * max(distribution.low - moved.low, 0.0)
        advance = moved.low + len(moved.weights) - distribution.low - len(distribution.weights)
        margin_above = margin + 2 * max(advance, 0.0)
        if not implicit:
            step_size = 1.5 * max(step_size, _IMPLICIT_COST / 2 / rate)
        distribution, now = moved, until


@kernel
def step_factor(error_ratio: float) -> float:
    """The factor for the next step size, given error / tolerance. The error goes as the size to the 12th."""
    return max(0.2, min(0.9 * error_ratio ** (-1 / 12), 4.0)) if error_ratio >= 0 else 0.2


@kernel
def _scale(means: Floats) -> float:
    """The scale for tolerances: 1, or a mean of the count or of the sources if that is smaller."""
    return max(min(1.0, means[COUNT], means[SOURCES]), _MIN_MEAN)


@kernel
def _status(row: Floats, max_scale: float) -> int:
    return NEEDS_TAILS if _scale(row) < _MAX_DECAY * max_scale else DONE


@kernel_with(fastmath={"reassoc"})
def _error_norm(chain: Chain, low: float, error: Floats, means: Floats) -> float:
    """The greatest of an error's effects: on a probability, and relatively on the two means."""
    on_probability, on_count, on_sources = 0.0, 0.0, 0.0
    for i in range(len(error)):
        on_probability += error[i]
        on_count += error[i] * (low + i)
        on_sources += error[i] * (chain.size - low - i)
    return max(
        on_probability, on_count / max(means[COUNT], _MIN_MEAN), on_sources / max(means[SOURCES], _MIN_MEAN)
    )


@kernel
def _snap_to_stationary(chain: Chain, low: float, weights: Floats, means: Floats, keep_tails: bool) -> bool:
    """Whether the weights are the stationary distribution of their window. If so, make them exactly that."""
    if not low <= peak(chain) < low + len(weights):
        return False
    target = np.empty(len(weights))
    middle = int(peak(chain) - low)
    target[middle] = total = 1.0
    for i in range(middle, 0, -1):
        target[i - 1] = target[i] * (death_rate(chain, low + i) / upcrossing_rate(chain, low + i - 1))
        total += target[i - 1]
    for i in range(middle, len(target) - 1):
        target[i + 1] = target[i] * (upcrossing_rate(chain, low + i) / death_rate(chain, low + i + 1))
        total += target[i + 1]
    error = np.empty(len(weights))
    for i in range(len(target)):
        target[i] /= total
        error[i] = abs(weights[i] - target[i])
        if keep_tails and error[i] > 1e-10 * target[i] + 1e-250:
            return False
    if not _error_norm(chain, low, error, means) <= TOLERANCE:
        return False
    for i in range(len(target)):
        weights[i] = target[i]
    return True


@kernel
def _widened(
    chain: Chain, distribution: Distribution, margin_below: float, margin_above: float
) -> tuple[float, Floats]:
    low = max(distribution.low - margin_below, 0.0)
    high = min(distribution.low + len(distribution.weights) - 1 + margin_above, chain.size)
    weights, offset = np.zeros(int(high - low) + 1), int(distribution.low - low)
    for i in range(len(distribution.weights)):
        weights[offset + i] = distribution.weights[i]
    return low, weights


@kernel
def _trimmed(low: float, weights: Floats, cutoff: float) -> Distribution:
    first, last = 0, len(weights) - 1
    while abs(weights[first]) <= cutoff:
        first += 1
    while abs(weights[last]) <= cutoff:
        last -= 1
    return Distribution(low + first, weights[first : last + 1], 0.0)


@kernel
def _add_means(chain: Chain, average: Distribution, span: float, totals: Floats) -> None:
    means = np.empty(NUM_BASIC)
    fill_means(chain, average, means)
    for column in range(NUM_MEANS):
        totals[column] += span * means[column]


@kernel
def _record(
    chain: Chain,
    distribution: Distribution,
    average: Distribution,
    span: float,
    integrals: Floats,
    questions: Questions,
    row: Floats,
    totals: Floats,
) -> None:
    """Fill in one time, which lies `span` after the end of `integrals`. `average` covers that span."""
    weights = np.empty(len(distribution.weights))
    for i in range(len(weights)):
        weights[i] = max(distribution.weights[i], 0.0)
    fill_measures(chain, Distribution(distribution.low, weights, 0.0), questions, row)
    for column in range(NUM_MEANS):
        totals[column] = integrals[column]
    _add_means(chain, average, span, totals)
