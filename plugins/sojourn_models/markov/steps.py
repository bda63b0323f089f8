"""Two ways to carry a law forward in time, on a window of counts whose ends reflect.

Each returns the law after the step, and the law averaged over the step.
"""

import math

import numpy as np

from sojourn_models._compile import kernel, kernel_with
from sojourn_models.markov.chain import Chain, Floats, down, up

# A Padé approximant of exp(x) is 1 + x * Re(sum of weight / (pole - x)), over one pole of each
# conjugate pair. The first three poles give degrees (5, 6), and the other four (7, 8).
POLES = np.array(
    [
        7.49063752880963 + 1.621502388778394j,
        6.47051493670157 + 4.900121147421387j,
        4.0388475344888 + 8.345600414872216j,
        10.169446006657514 + 1.6492017968222277j,
        9.40637121369074 + 4.969217287623294j,
        7.738688146830548 + 8.370879306237983j,
        4.685494632821197 + 12.01057859981379j,
    ]
)
WEIGHTS = np.array(
    [
        3.348821469688606 + 244.32561323064888j,
        -0.9810796244982661 - 93.56277127820192j,
        -1.3677418451903398 + 9.766459121099855j,
        -79.5905754601391 + 2677.567804294439j,
        140.04096010933858 - 1283.866493593431j,
        -68.48528591495119 + 255.61749564148693j,
        9.034901265751715 - 12.284949902007309j,
    ]
)
_AVERAGE_WEIGHTS = WEIGHTS / POLES
LOWER_DEGREE_POLES = 3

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
    """Mix the laws after 0, 1, 2, ... ticks of a Poisson clock that ticks `jumps` times on average.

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


@_fused
def pade(
    law: Floats, rise: Floats, fall: Floats, spill: float, jumps: float, poles: int
) -> tuple[Floats, Floats, Floats]:
    """One implicit step of any length, at a cost of one linear solve for each of the first `poles`.

    With all poles the step is of order 15, and the third result is its distance from the step of
    order 11, which stands for the error. With `LOWER_DEGREE_POLES` it is that step of order 11.

    Each solve is for (pole / jumps - Q) x = Q law. Counts are eliminated from the bottom, by the
    balance across the cut above each. That needs no subtraction to find a pivot, so stiff rates
    lose no digits, and bursts cost nothing more.
    """
    width = len(law)
    # x[i] = known[i] + slope[i] * x[i + 1], with the poles side by side to keep the processor full.
    known, slope = np.empty((width, poles), np.complex128), np.empty((width, poles), np.complex128)
    # In terms of the next x: what is held below the cut, and what rises across it, with its constant.
    shift, held = np.empty(poles, np.complex128), np.zeros(poles, np.complex128)
    crossing, carried = np.zeros(poles, np.complex128), np.zeros(poles, np.complex128)
    for j in range(poles):
        shift[j] = _scaled(POLES[j], 1 / jumps)

    rising, inflow = 0.0, 0.0
    for i in range(width):
        top = i == width - 1
        passing, falling = (0.0, 0.0) if top else (spill, fall[i + 1])
        rising = passing * rising + rise[i] * law[i]
        outflow = 0.0 if top else rising - falling * law[i + 1]
        for j in range(poles):
            below = held[j] + shift[j]
            across = _scaled(crossing[j], passing) + rise[i]
            pivot = below + across
            inverse = _scaled(pivot.conjugate(), 1 / (pivot.real * pivot.real + pivot.imag * pivot.imag))
            constant = (_scaled(carried[j], 1 - passing) + (inflow - outflow)) * inverse
            ratio = _scaled(inverse, falling)
            known[i, j], slope[i, j] = constant, ratio
            held[j], crossing[j] = below * ratio, across * ratio
            carried[j] = _scaled(carried[j], passing) + across * constant
        inflow = outflow

    after, average, error = np.empty(width), np.empty(width), np.empty(width)
    x = np.zeros(poles, np.complex128)
    best = LOWER_DEGREE_POLES if poles > LOWER_DEGREE_POLES else 0
    for i in range(width - 1, -1, -1):
        rough, change, mean_change = 0.0, 0.0, 0.0
        for j in range(poles):
            x[j] = known[i, j] + slope[i, j] * x[j]
            if j < best:
                rough += (WEIGHTS[j] * x[j]).real
            else:
                change += (WEIGHTS[j] * x[j]).real
                mean_change += (_AVERAGE_WEIGHTS[j] * x[j]).real
        after[i], average[i], error[i] = law[i] + change, law[i] + mean_change, abs(change - rough)
    return after, average, error


@_fused
def _scaled(number: complex, factor: float) -> complex:
    """A product that takes two multiplications, where `*` would take four."""
    return complex(number.real * factor, number.imag * factor)
