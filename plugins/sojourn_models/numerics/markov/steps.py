"""Two ways to carry a law forward in time, on a window of counts whose ends reflect."""

import math

import numpy as np
from numpy.typing import NDArray

from sojourn_models.numerics.compiling import kernel, kernel_with
from sojourn_models.numerics.markov.chain import Chain, Floats, down, up

Complexes = NDArray[np.complex128]

# A Padé approximant of exp(x) is 1 + x * Re(sum of weight / (pole - x)), over one pole of each
# conjugate pair. The fine one has degrees (7, 8) and order 15; the rough one (5, 6) and order 11.
FINE_POLES, FINE_WEIGHTS = np.array(
    [
        (10.169446006657514 + 1.6492017968222277j, -79.5905754601391 + 2677.567804294439j),
        (9.40637121369074 + 4.969217287623294j, 140.04096010933858 - 1283.866493593431j),
        (7.738688146830548 + 8.370879306237983j, -68.48528591495119 + 255.61749564148693j),
        (4.685494632821197 + 12.01057859981379j, 9.034901265751715 - 12.284949902007309j),
    ]
).T.copy()
ROUGH_POLES, ROUGH_WEIGHTS = np.array(
    [
        (7.49063752880963 + 1.621502388778394j, 3.348821469688606 + 244.32561323064888j),
        (6.47051493670157 + 4.900121147421387j, -0.9810796244982661 - 93.56277127820192j),
        (4.0388475344888 + 8.345600414872216j, -1.3677418451903398 + 9.766459121099855j),
    ]
).T.copy()
# These give the average of exp(x s) over s from 0 to 1.
AVERAGE_WEIGHTS = FINE_WEIGHTS / FINE_POLES

# Eight solves run side by side in vector instructions: the poles of one step, then of a second.
# In a row of floats, a complex number for each lane takes eight real parts and eight imaginary.
_LANES, SECOND = 8, 4
_CONSTANT, _RATIO, SCRATCH_ROW = range(0, 6 * _LANES, 2 * _LANES)
_SHIFT, _HELD, _CROSSING, _CARRIED, _STATE_ROW = range(0, 10 * _LANES, 2 * _LANES)

_fused = kernel_with(fastmath={"contract"})


@kernel
def jump_chances(chain: Chain, low: float, width: int) -> tuple[Floats, Floats, float]:
    """The rates up and down on a window, as shares of the greatest total rate, and that rate."""
    rise, fall = np.empty(width), np.empty(width)
    rate = 1e-300
    for i in range(width):
        rise[i] = up(chain, low + i) if i < width - 1 else 0.0
        fall[i] = down(chain, low + i) if i > 0 else 0.0
        rate = max(rate, rise[i] + fall[i])
    for i in range(width):
        rise[i] /= rate
        fall[i] /= rate
    return rise, fall, rate


@kernel
def poisson_weights(mean: float, cutoff: float) -> tuple[Floats, Floats]:
    """P(n jumps), and the share of the step spent after exactly n, for a `mean` of at most 512."""
    exactly = np.empty(2048)
    exactly[0] = math.exp(-mean)
    last = 0
    while last <= mean or exactly[last] > cutoff * min(mean, 1.0):
        exactly[last + 1] = exactly[last] * mean / (last + 1)
        last += 1
    share, running = np.empty(last + 1), 0.0
    for n in range(last, -1, -1):
        running += exactly[n] / (n + 1)
        share[n] = running
    return exactly[: last + 1], share


@_fused
def uniformize(
    law: Floats, rise: Floats, fall: Floats, spill: float, jumps: float, cutoff: float
) -> tuple[Floats, Floats]:
    """The law after a step in which a Poisson clock ticks `jumps` times on average, and its average.

    Both are mixtures of the laws after 0, 1, 2, ... ticks.
    All terms are positive, so each probability keeps its relative accuracy, but for the Poisson
    weights below `cutoff` that are left out. The cost is the width times the ticks.
    """
    width = len(law)
    exactly, share = poisson_weights(jumps, cutoff)
    after, average = np.zeros(width), np.zeros(width)
    # These have an empty count at either end, so that the sweep needs no special cases.
    now, then = np.zeros(width + 2), np.zeros(width + 2)
    from_below, stay, from_above = np.zeros(width), np.empty(width), np.zeros(width)
    for i in range(width):
        now[i + 1] = law[i]
        stay[i] = max(1 - rise[i] - fall[i], 0.0)
    for i in range(width - 1):
        from_below[i + 1], from_above[i] = rise[i], fall[i + 1]

    for n in range(len(exactly)):
        weight, portion = exactly[n], share[n]
        for i in range(width):
            after[i] += weight * now[i + 1]
            average[i] += portion * now[i + 1]
        if spill == 0:
            for i in range(width):
                then[i + 1] = from_below[i] * now[i] + stay[i] * now[i + 1] + from_above[i] * now[i + 2]
        else:
            rising = 0.0
            for i in range(width):
                rising = spill * rising + from_below[i] * now[i]
                then[i + 1] = (1 - spill) * rising + stay[i] * now[i + 1] + from_above[i] * now[i + 2]
            then[width] += spill * rising
        now, then = then, now
    return after, average


@kernel
def shifts_for(jumps: float, second_poles: Complexes, second_jumps: float) -> Complexes:
    """The lanes of `resolve` for a fine step of `jumps`, and a second step with the given poles."""
    shifts = np.ones(_LANES, np.complex128)
    for j in range(len(FINE_POLES)):
        shifts[j] = _scaled(FINE_POLES[j], 1 / jumps)
    for j in range(len(second_poles)):
        shifts[SECOND + j] = _scaled(second_poles[j], 1 / second_jumps)
    return shifts


@_fused
def resolve(
    law: Floats, rise: Floats, fall: Floats, spill: float, shifts: Complexes, scratch: Floats
) -> None:
    """Solve (shift - Q) x = Q law for each shift, into `scratch`: the work of an implicit step.

    Counts are eliminated from the bottom, by the balance across the cut above each. That needs no
    subtraction to find a pivot, so stiff rates lose no digits, and bursts cost nothing more.
    """
    # A length unknown to the compiler keeps it from unrolling the lanes before it vectorizes them.
    width, lanes = len(law), len(shifts)
    # In terms of the next x: what is held below the cut, and what rises across it.
    # What rises has a constant part too, which is carried along.
    state = np.zeros((1, _STATE_ROW))
    for j in range(lanes):
        _put(state, 0, _SHIFT + j, shifts[j])

    rising, inflow = 0.0, 0.0
    for i in range(width):
        top, rises = i == width - 1, rise[i]
        passing, falls = (0.0, 0.0) if top else (spill, fall[i + 1])
        rising = passing * rising + rises * law[i]
        outflow = 0.0 if top else rising - falls * law[i + 1]
        for j in range(lanes):
            below = _get(state, 0, _HELD + j) + _get(state, 0, _SHIFT + j)
            across = _scaled(_get(state, 0, _CROSSING + j), passing) + rises
            carried = _get(state, 0, _CARRIED + j)
            pivot = below + across
            inverse = _scaled(pivot.conjugate(), 1 / (pivot.real * pivot.real + pivot.imag * pivot.imag))
            # x[i] = constant + ratio * x[i + 1]
            constant = (_scaled(carried, 1 - passing) + (inflow - outflow)) * inverse
            ratio = _scaled(inverse, falls)
            _put(scratch, i, _CONSTANT + j, constant)
            _put(scratch, i, _RATIO + j, ratio)
            _put(state, 0, _HELD + j, below * ratio)
            _put(state, 0, _CROSSING + j, across * ratio)
            _put(state, 0, _CARRIED + j, _scaled(carried, passing) + across * constant)
        inflow = outflow

    for i in range(width - 2, -1, -1):
        for j in range(lanes):
            following = _get(scratch, i, _RATIO + j) * _get(scratch, i + 1, _CONSTANT + j)
            _put(scratch, i, _CONSTANT + j, _get(scratch, i, _CONSTANT + j) + following)


@_fused
def finish(law: Floats, scratch: Floats, lane: int) -> tuple[Floats, Floats]:
    """The law after the fine step that `resolve` left from this lane on, and its average over it."""
    after, average = np.empty(len(law)), np.empty(len(law))
    for i in range(len(law)):
        change, mean_change = 0.0, 0.0
        for j in range(len(FINE_WEIGHTS)):
            change += (FINE_WEIGHTS[j] * _get(scratch, i, lane + j)).real
            mean_change += (AVERAGE_WEIGHTS[j] * _get(scratch, i, lane + j)).real
        after[i], average[i] = law[i] + change, law[i] + mean_change
    return after, average


@_fused
def rough_error(law: Floats, scratch: Floats, after: Floats) -> Floats:
    """How far from `after` the rough step ends, if `resolve` took it as its second."""
    error = np.empty(len(law))
    for i in range(len(law)):
        change = 0.0
        for j in range(len(ROUGH_WEIGHTS)):
            change += (ROUGH_WEIGHTS[j] * _get(scratch, i, SECOND + j)).real
        error[i] = abs(law[i] + change - after[i])
    return error


@_fused
def _get(rows: Floats, row: int, place: int) -> complex:
    return complex(rows[row, place], rows[row, place + _LANES])


@_fused
def _put(rows: Floats, row: int, place: int, value: complex) -> None:
    rows[row, place], rows[row, place + _LANES] = value.real, value.imag


@_fused
def _scaled(number: complex, factor: float) -> complex:
    """A product that takes two multiplications, where `*` would take four."""
    return complex(number.real * factor, number.imag * factor)
