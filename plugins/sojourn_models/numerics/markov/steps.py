"""Two time steps for the forward equations p' = Qp, on a window of counts whose ends reflect.

Uniformization is explicit. With Λ the greatest total rate on the window, it mixes the distributions after
n = 0, 1, 2, ... jumps of the discrete chain I + Q/Λ, with Poisson weights. Its cost grows with Λt.

The Padé step is implicit. It replaces exp(Qt) by a rational function, which in partial fractions takes one
complex tridiagonal solve for each pole. Its cost does not depend on Λt.

Here Q is in units of Λ, and the length of a step is its mean number of `jumps`, Λt.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.compiling import kernel, kernel_with
from sojourn_models.numerics.markov.chain import Chain, birth_rate, death_rate

Complexes = NDArray[np.complex128]

# A Padé approximant of exp(x) is 1 + x * Re(sum of weight / (pole - x)), over one pole of each
# conjugate pair. HIGH has degrees (7, 8) and order 15. LOW, for the error estimate, has (5, 6) and order 11.
HIGH_POLES, HIGH_WEIGHTS = np.array(
    [
        (10.169446006657514 + 1.6492017968222277j, -79.5905754601391 + 2677.567804294439j),
        (9.40637121369074 + 4.969217287623294j, 140.04096010933858 - 1283.866493593431j),
        (7.738688146830548 + 8.370879306237983j, -68.48528591495119 + 255.61749564148693j),
        (4.685494632821197 + 12.01057859981379j, 9.034901265751715 - 12.284949902007309j),
    ]
).T.copy()
LOW_POLES, LOW_WEIGHTS = np.array(
    [
        (7.49063752880963 + 1.621502388778394j, 3.348821469688606 + 244.32561323064888j),
        (6.47051493670157 + 4.900121147421387j, -0.9810796244982661 - 93.56277127820192j),
        (4.0388475344888 + 8.345600414872216j, -1.3677418451903398 + 9.766459121099855j),
    ]
).T.copy()
# These give the average of exp(x s) over s from 0 to 1.
AVERAGE_WEIGHTS = HIGH_WEIGHTS / HIGH_POLES

# Eight solves run side by side in vector instructions: the poles of one step, then of a second.
# In a row of floats, a complex number for each lane takes eight real parts and eight imaginary.
_LANES, SECOND_STEP = 8, 4
_CONSTANT, _RATIO, SCRATCH_ROW = range(0, 6 * _LANES, 2 * _LANES)
_SHIFT, _BELOW, _CROSSING, _CARRIED, _STATE_ROW = range(0, 10 * _LANES, 2 * _LANES)

_fma_kernel = kernel_with(fastmath={"contract"})


@kernel
def jump_probabilities(chain: Chain, low: float, width: int) -> tuple[Floats, Floats, float]:
    """The birth and death rates on a window, divided by the uniformization rate, and that rate."""
    births, deaths = np.empty(width), np.empty(width)
    rate = 1e-300
    for i in range(width):
        births[i] = birth_rate(chain, low + i) if i < width - 1 else 0.0
        deaths[i] = death_rate(chain, low + i) if i > 0 else 0.0
        rate = max(rate, births[i] + deaths[i])
    for i in range(width):
        births[i] /= rate
        deaths[i] /= rate
    return births, deaths, rate


@kernel
def poisson_weights(mean: float, cutoff: float) -> tuple[Floats, Floats]:
    """P(n jumps), and the fraction of the step spent after exactly n, for a `mean` of at most 512."""
    poisson = np.empty(2048)
    poisson[0] = math.exp(-mean)
    last = 0
    while last <= mean or poisson[last] > cutoff * min(mean, 1.0):
        poisson[last + 1] = poisson[last] * mean / (last + 1)
        last += 1
    occupation, running = np.empty(last + 1), 0.0
    for n in range(last, -1, -1):
        running += poisson[n] / (n + 1)
        occupation[n] = running
    return poisson[: last + 1], occupation


@_fma_kernel
def uniformize(
    pmf: Floats, births: Floats, deaths: Floats, continuation: float, jumps: float, cutoff: float
) -> tuple[Floats, Floats]:
    """The distribution after a step of uniformization, and its time average over the step.

    All terms are positive, so each probability keeps its relative accuracy, but for the Poisson
    weights below `cutoff` that are left out. The cost is the width times the jumps.
    """
    width = len(pmf)
    poisson, occupation = poisson_weights(jumps, cutoff)
    after, average = np.zeros(width), np.zeros(width)
    # These have an empty count at either end, so that the sweep needs no special cases.
    current, following = np.zeros(width + 2), np.zeros(width + 2)
    from_below, stay, from_above = np.zeros(width), np.empty(width), np.zeros(width)
    for i in range(width):
        current[i + 1] = pmf[i]
        stay[i] = max(1 - births[i] - deaths[i], 0.0)
    for i in range(width - 1):
        from_below[i + 1], from_above[i] = births[i], deaths[i + 1]

    for n in range(len(poisson)):
        weight, fraction = poisson[n], occupation[n]
        for i in range(width):
            after[i] += weight * current[i + 1]
            average[i] += fraction * current[i + 1]
        if continuation == 0:
            for i in range(width):
                following[i + 1] = (
                    from_below[i] * current[i] + stay[i] * current[i + 1] + from_above[i] * current[i + 2]
                )
        else:
            upflow = 0.0
            for i in range(width):
                upflow = continuation * upflow + from_below[i] * current[i]
                landing = (1 - continuation) * upflow
                following[i + 1] = landing + stay[i] * current[i + 1] + from_above[i] * current[i + 2]
            following[width] += continuation * upflow
        current, following = following, current
    return after, average


@kernel
def pade_shifts(jumps: float, second_poles: Complexes, second_jumps: float) -> Complexes:
    """The shifts of a high-order step of `jumps`, and of a second step with the given poles."""
    shifts = np.ones(_LANES, np.complex128)
    for j in range(len(HIGH_POLES)):
        shifts[j] = _scaled(HIGH_POLES[j], 1 / jumps)
    for j in range(len(second_poles)):
        shifts[SECOND_STEP + j] = _scaled(second_poles[j], 1 / second_jumps)
    return shifts


@_fma_kernel
def solve_shifted(
    pmf: Floats, births: Floats, deaths: Floats, continuation: float, shifts: Complexes, scratch: Floats
) -> None:
    """Solve (shift - Q) x = Q pmf for each shift, into `scratch`: the work of an implicit step.

    Counts are eliminated from the bottom, by the balance across the cut above each. That needs no
    subtraction to find a pivot, so stiff rates lose no digits, and bursts cost nothing more.
    """
    # A length unknown to the compiler keeps it from unrolling the lanes before it vectorizes them.
    width, lanes = len(pmf), len(shifts)
    # In terms of the next x: the coefficients of the states below the cut, and of the flow up across it.
    # That flow has a constant part too, which is carried along.
    state = np.zeros((1, _STATE_ROW))
    for j in range(lanes):
        _put(state, 0, _SHIFT + j, shifts[j])

    upflow, inflow = 0.0, 0.0
    for i in range(width):
        top, birth = i == width - 1, births[i]
        continuing, death = (0.0, 0.0) if top else (continuation, deaths[i + 1])
        upflow = continuing * upflow + birth * pmf[i]
        outflow = 0.0 if top else upflow - death * pmf[i + 1]
        for j in range(lanes):
            below = _get(state, 0, _BELOW + j) + _get(state, 0, _SHIFT + j)
            across = _scaled(_get(state, 0, _CROSSING + j), continuing) + birth
            carried = _get(state, 0, _CARRIED + j)
            pivot = below + across
            inverse = _scaled(pivot.conjugate(), 1 / (pivot.real * pivot.real + pivot.imag * pivot.imag))
            # x[i] = constant + ratio * x[i + 1]
            constant = (_scaled(carried, 1 - continuing) + (inflow - outflow)) * inverse
            ratio = _scaled(inverse, death)
            _put(scratch, i, _CONSTANT + j, constant)
            _put(scratch, i, _RATIO + j, ratio)
            _put(state, 0, _BELOW + j, below * ratio)
            _put(state, 0, _CROSSING + j, across * ratio)
            _put(state, 0, _CARRIED + j, _scaled(carried, continuing) + across * constant)
        inflow = outflow

    for i in range(width - 2, -1, -1):
        for j in range(lanes):
            from_next = _get(scratch, i, _RATIO + j) * _get(scratch, i + 1, _CONSTANT + j)
            _put(scratch, i, _CONSTANT + j, _get(scratch, i, _CONSTANT + j) + from_next)


@_fma_kernel
def pade_result(pmf: Floats, scratch: Floats, lane: int) -> tuple[Floats, Floats]:
    """The distribution after the high-order step whose solves start at `lane`, and its time average."""
    after, average = np.empty(len(pmf)), np.empty(len(pmf))
    for i in range(len(pmf)):
        change, mean_change = 0.0, 0.0
        for j in range(len(HIGH_WEIGHTS)):
            change += (HIGH_WEIGHTS[j] * _get(scratch, i, lane + j)).real
            mean_change += (AVERAGE_WEIGHTS[j] * _get(scratch, i, lane + j)).real
        after[i], average[i] = pmf[i] + change, pmf[i] + mean_change
    return after, average


@_fma_kernel
def error_estimate(pmf: Floats, scratch: Floats, after: Floats) -> Floats:
    """The distance from `after` to the result of the low-order step, whose solves are in the second lanes."""
    error = np.empty(len(pmf))
    for i in range(len(pmf)):
        change = 0.0
        for j in range(len(LOW_WEIGHTS)):
            change += (LOW_WEIGHTS[j] * _get(scratch, i, SECOND_STEP + j)).real
        error[i] = abs(pmf[i] + change - after[i])
    return error


@_fma_kernel
def _get(rows: Floats, row: int, column: int) -> complex:
    return complex(rows[row, column], rows[row, column + _LANES])


@_fma_kernel
def _put(rows: Floats, row: int, column: int, value: complex) -> None:
    rows[row, column], rows[row, column + _LANES] = value.real, value.imag


@_fma_kernel
def _scaled(number: complex, factor: float) -> complex:
    """A product that takes two multiplications, where `*` would take four."""
    return complex(number.real * factor, number.imag * factor)
