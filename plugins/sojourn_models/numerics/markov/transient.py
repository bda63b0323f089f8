"""The law at finite times, followed on a window that moves with its mass.

Uniformization is cheap for each jump of the chain and takes any start, so it opens. Once the law
is smooth, implicit steps take over wherever they can pass many jumps at once. They grow with the
time, so that a long horizon costs its logarithm. Once the law has settled, nothing more is solved.

Errors never grow as the law moves on, so they add up at worst. An implicit step is kept when its
lower order is right to 2e-11, in total probability and relative to the mean; the higher order,
which is carried on, is hundreds of times closer. A window is widened until its ends hold less than
1e-18. Far tails thus have absolute accuracy only. Where they decide an answer, a `careful` run
uniformizes throughout and keeps probabilities down to 1e-300.
"""

import numpy as np
from numpy.typing import NDArray

from sojourn_models.numerics.compiling import kernel, kernel_with
from sojourn_models.numerics.markov import steps
from sojourn_models.numerics.markov.chain import Chain, Floats, down, lift, peak
from sojourn_models.numerics.markov.measures import (
    COUNT,
    MEANS,
    ROOM,
    VARIANCE,
    Law,
    Questions,
    answer,
    find_means,
)

# What became of each time. FADED: its mean is the remnant of a far tail, and needs a careful run.
DONE, FADED, TOO_LONG = range(3)

TOLERANCE = 2e-11
_CUTOFF, _CAREFUL_CUTOFF = 1e-20, 1e-300
_SMALLEST_MEAN = 1e-270
_FADING = 1e-3
# Work is counted in updates of one count by uniformization.
MOST_WORK = 6e10
_IMPLICIT_COST, _BURST_COST, _STEP_COST = 64, 4, 1e4
_WIDEST = 10**6


@kernel
def follow(
    chain: Chain,
    start: float,
    times: Floats,
    asked: Questions,
    careful: bool,
    budget: float,
    rows: Floats,
    totals: Floats,
) -> NDArray[np.int8]:
    """Fill in a row of answers, and the integrals of the means, for each of the ascending `times`."""
    fates = np.full(len(times), TOO_LONG, np.int8)
    law, settled = Law(start, np.ones(1), 0.0), False
    means, so_far = np.empty(MEANS), np.zeros(MEANS)
    now, stride, due = 0.0, 0.0, 0
    below, above = 32.0, 32.0
    greatest, scratch = 0.0, np.empty((0, steps.SCRATCH_ROW))

    while True:
        find_means(chain, law, means)
        greatest = 0.0 if careful else max(greatest, _scale(means))
        while due < len(times) and (settled or times[due] <= now):
            _record(chain, law, law, times[due] - now, so_far, asked, rows[due], totals[due])
            if settled:
                # The 1e-17 that was trimmed away can outweigh a tiny mean, until it too has settled.
                fates[due] = _fate(rows[due], 1e-6 * greatest) if times[due] < 16 * now else DONE
            else:
                fates[due] = _fate(rows[due], greatest)
            due += 1
        low, weights = _widened(chain, law, below, above)
        if due == len(times) or not budget >= 0 or len(weights) > _WIDEST:
            return fates

        rise, fall, rate = steps.jump_chances(chain, low, len(weights))
        cutoff = _CAREFUL_CUTOFF if careful else _CUTOFF
        implicit = not careful and stride * rate > _IMPLICIT_COST
        if implicit:
            until = min(now + stride, times[-1])
            jumps = (until - now) * rate
            if len(scratch) < len(weights):
                scratch = np.empty((2 * len(weights), steps.SCRATCH_ROW))
            steps.resolve(
                weights, rise, fall, chain.spill, steps.shifts_for(jumps, steps.ROUGH_POLES, jumps), scratch
            )
            after, average = steps.finish(weights, scratch, 0)
            budget -= _IMPLICIT_COST * len(weights) + _STEP_COST
        else:
            until = min(now + (512 if careful else 128) / rate, times[due])
            after, average = steps.uniformize(weights, rise, fall, chain.spill, (until - now) * rate, cutoff)
            sweeps = 3 * (until - now) * rate if careful else 2 * (until - now) * rate
            budget -= (sweeps + 32) * (_BURST_COST if chain.spill else 1) * len(weights) + _STEP_COST
        find_means(chain, Law(low, after, 0.0), means)
        if not careful:
            cutoff *= _scale(means)

        if implicit:
            excess = _norm(chain, low, steps.rough_error(weights, scratch, after), means) / TOLERANCE
            stride = (until - now) * stretch(excess)
            if not excess <= 1:
                continue
        cramped_below = low > 0 and max(abs(after[0]), abs(average[0])) > 100 * cutoff
        cramped_above = (
            low + len(after) <= chain.size and max(abs(after[-1]), abs(average[-1])) > 100 * cutoff
        )
        if cramped_below or cramped_above:
            below, above = below * (3 if cramped_below else 1), above * (3 if cramped_above else 1)
            stride = min(stride, until - now)
            continue

        # Times within a step branch off from its start, two at a solve.
        lane = 0
        while times[due] < until:
            span = times[due] - now
            if lane == 0:
                shifts = steps.shifts_for(span * rate, steps.FINE_POLES, (times[due + 1] - now) * rate)
                steps.resolve(weights, rise, fall, chain.spill, shifts, scratch)
            there, meanwhile = steps.finish(weights, scratch, lane)
            ended, passed = Law(low, there, 0.0), Law(low, meanwhile, 0.0)
            _record(chain, ended, passed, span, so_far, asked, rows[due], totals[due])
            fates[due] = _fate(rows[due], greatest)
            due, lane = due + 1, steps.SECOND - lane

        _add_means(chain, Law(low, average, 0.0), until - now, so_far)
        settled = _settle(chain, low, after, means, careful)
        moved = _trimmed(low, after, cutoff)
        margin = 16 + len(moved.weights) // 32
        below = margin + 2 * max(law.low - moved.low, 0.0)
        above = margin + 2 * max(moved.low + len(moved.weights) - law.low - len(law.weights), 0.0)
        if not implicit:
            stride = 1.5 * max(stride, _IMPLICIT_COST / 2 / rate)
        law, now = moved, until


@kernel
def stretch(excess: float) -> float:
    """The factor for the next stride. The error of the lower order goes as its twelfth power."""
    return max(0.2, min(0.9 * excess ** (-1 / 12), 4.0)) if excess >= 0 else 0.2


@kernel
def _scale(means: Floats) -> float:
    """How much probability lies off the ends of the chain, roughly: small means rest on it."""
    return max(min(1.0, means[COUNT], means[ROOM]), _SMALLEST_MEAN)


@kernel
def _fate(row: Floats, greatest: float) -> int:
    return FADED if _scale(row) < _FADING * greatest else DONE


@kernel_with(fastmath={"reassoc"})
def _norm(chain: Chain, low: float, error: Floats, means: Floats) -> float:
    """The greatest of an error's effects: on a probability, and relatively on the two means."""
    plain, on_count, on_room = 0.0, 0.0, 0.0
    for i in range(len(error)):
        plain += error[i]
        on_count += error[i] * (low + i)
        on_room += error[i] * (chain.size - low - i)
    return max(
        plain, on_count / max(means[COUNT], _SMALLEST_MEAN), on_room / max(means[ROOM], _SMALLEST_MEAN)
    )


@kernel
def _settle(chain: Chain, low: float, weights: Floats, means: Floats, careful: bool) -> bool:
    """Whether the weights are the stationary law of their window. If so, make them exactly that."""
    if not low <= peak(chain) < low + len(weights):
        return False
    target = np.empty(len(weights))
    middle = int(peak(chain) - low)
    target[middle] = total = 1.0
    for i in range(middle, 0, -1):
        target[i - 1] = target[i] * (down(chain, low + i) / lift(chain, low + i - 1))
        total += target[i - 1]
    for i in range(middle, len(target) - 1):
        target[i + 1] = target[i] * (lift(chain, low + i) / down(chain, low + i + 1))
        total += target[i + 1]
    error = np.empty(len(weights))
    for i in range(len(target)):
        target[i] /= total
        error[i] = abs(weights[i] - target[i])
        if careful and error[i] > 1e-10 * target[i] + 1e-250:
            return False
    if not _norm(chain, low, error, means) <= TOLERANCE:
        return False
    for i in range(len(target)):
        weights[i] = target[i]
    return True


@kernel
def _widened(chain: Chain, law: Law, below: float, above: float) -> tuple[float, Floats]:
    low = max(law.low - below, 0.0)
    high = min(law.low + len(law.weights) - 1 + above, chain.size)
    weights, offset = np.zeros(int(high - low) + 1), int(law.low - low)
    for i in range(len(law.weights)):
        weights[offset + i] = law.weights[i]
    return low, weights


@kernel
def _trimmed(low: float, weights: Floats, cutoff: float) -> Law:
    first, last = 0, len(weights) - 1
    while abs(weights[first]) <= cutoff:
        first += 1
    while abs(weights[last]) <= cutoff:
        last -= 1
    return Law(low + first, weights[first : last + 1], 0.0)


@kernel
def _add_means(chain: Chain, average: Law, span: float, totals: Floats) -> None:
    means = np.empty(MEANS)
    find_means(chain, average, means)
    for column in range(VARIANCE):
        totals[column] += span * means[column]


@kernel
def _record(
    chain: Chain,
    law: Law,
    average: Law,
    span: float,
    so_far: Floats,
    asked: Questions,
    row: Floats,
    totals: Floats,
) -> None:
    """Answer from `law`, which was reached `span` after the integrals were `so_far`."""
    weights = np.empty(len(law.weights))
    for i in range(len(weights)):
        weights[i] = max(law.weights[i], 0.0)
    answer(chain, Law(law.low, weights, 0.0), asked, row)
    for column in range(VARIANCE):
        totals[column] = so_far[column]
    _add_means(chain, average, span, totals)
