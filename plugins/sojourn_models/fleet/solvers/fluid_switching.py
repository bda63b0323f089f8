"""The fluid approximation with switching: the mean numbers of working, failed and switching machines.

    W' = νL − λW,    K' = λW − μB,    L' = μB − νL,    B = min(K, m)

On either side of K = m they are linear, and each mean has the Laplace transform

    (start·s² + middle·s + constant) / (s·(s² + σs + π)).

So it is a sum of three functions of time, `_basis`, which stay accurate whether the roots are
distinct, equal, complex or zero. A path is a few such segments, joined where K crosses m.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sojourn_models.fleet.solvers.fluid import SERIES, SERIES_BELOW
from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.compiling import kernel

Triple: TypeAlias = tuple[float, float, float]

# The oscillation is so damped that a path crosses K = m only a few times.
_MAX_SEGMENTS = 16
_ROUNDING = 2.0**-48
# e^-x is 0 beyond this.
_UNDERFLOW_EXPONENT = 750.0


class Coefficients(NamedTuple):
    """N, m, λ, μ and ν."""

    machines: float
    devices: float
    failure_rate: float
    repair_rate: float
    switch_rate: float


class FluidSegment(NamedTuple):
    """A solution on one side of K = m. Its triples are (working, failed, switching).

    The roots are −slow ± iω and −fast ∓ iω, with ω = 0 or slow = fast.
    """

    slow: float
    fast: float
    omega: float
    start: Triple
    middle: Triple
    constant: Triple


@kernel
def _segment(coefficients: Coefficients, saturated: bool, start: Triple) -> FluidSegment:
    """The solution from `start` while every device is busy, or while no machine waits."""
    n, m, lam, mu, nu = coefficients
    working, failed, switching = start
    if saturated:
        middle = (
            nu * (working + switching),
            (lam + nu) * failed + lam * working - m * mu,
            lam * switching + m * mu,
        )
        constant = (m * mu * nu, (n * lam - m * mu) * nu - m * mu * lam, m * mu * lam)
        return FluidSegment(min(lam, nu), max(lam, nu), 0.0, start, middle, constant)
    middle = (
        (mu + nu) * working + nu * switching,
        (lam + nu) * failed + lam * working,
        (lam + mu) * switching + mu * failed,
    )
    constant = (n * mu * nu, n * lam * nu, n * lam * mu)
    sigma, pi = lam + mu + nu, lam * mu + lam * nu + mu * nu
    discriminant = ((nu - lam - mu) / sigma) ** 2 - 4 * (lam / sigma) * (mu / sigma)
    half_gap = sigma / 2 * math.sqrt(abs(discriminant))
    if discriminant < 0:
        return FluidSegment(sigma / 2, sigma / 2, half_gap, start, middle, constant)
    fast = sigma / 2 + half_gap
    return FluidSegment(min(pi / fast, fast), fast, 0.0, start, middle, constant)


@kernel
def _decay(rate: float, t: float) -> Triple:
    """e^(−rate·t), its integral from 0, and the integral of that."""
    x = rate * t
    if x > SERIES_BELOW:
        decay = math.exp(-x)
        integral = (1 - decay) / rate
        return decay, integral, (t - integral) / rate
    double_integral = 0.0
    for coefficient in SERIES:
        double_integral = coefficient + x * double_integral
    integral = 1 - x * double_integral
    return 1 - x * integral, t * integral, t * t * double_integral


@kernel
def _basis(segment: FluidSegment, t: float) -> tuple[float, float, float, float]:
    """The inverse transforms of s, 1, 1/s and 1/s² over s² + σs + π. Each integrates the one before."""
    slow, fast, omega = segment.slow, segment.fast, segment.omega
    sigma, pi = slow + fast, slow * fast + omega * omega
    if fast * t < 0.5:
        # The formulas below cancel at short times; Taylor's series does not.
        e0 = e1 = e2 = e3 = before = 0.0
        derivative = inverse_factorial = 1.0
        for k in range(1, 20):
            term = derivative * inverse_factorial
            e0 += term
            e1 += term / k
            e2 += term / (k * (k + 1))
            e3 += term / (k * (k + 1) * (k + 2))
            before, derivative = derivative, -sigma * t * derivative - pi * t * t * before
            inverse_factorial /= k
        return e0, e1 * t, e2 * t * t, e3 * t * t * t
    decay, integral, double_integral = _decay(slow, t)
    if omega > 0:
        e1 = decay * math.sin(omega * t) / omega
        e0 = decay * math.cos(omega * t) - slow * e1
        e2 = (1 - e0 - sigma * e1) / pi
        return e0, e1, e2, (t - e1 - sigma * e2) / pi
    e1 = decay * _decay(fast - slow, t)[1]
    e2 = (integral - e1) / fast
    return math.exp(-fast * t) - slow * e1, e1, e2, (double_integral - e2) / fast


@kernel
def _combine(segment: FluidSegment, a: float, b: float, c: float) -> Triple:
    start, middle, constant = segment.start, segment.middle, segment.constant
    return (
        start[0] * a + middle[0] * b + constant[0] * c,
        start[1] * a + middle[1] * b + constant[1] * c,
        start[2] * a + middle[2] * b + constant[2] * c,
    )


@kernel
def _state(segment: FluidSegment, t: float) -> Triple:
    e0, e1, e2, _ = _basis(segment, t)
    return _combine(segment, e0, e1, e2)


@kernel
def _turning_times(coefficients: Coefficients, saturated: bool, segment: FluidSegment) -> tuple[float, float]:
    """The first two times at which K' = 0, or infinity. Later extrema are smaller."""
    _, m, lam, mu, nu = coefficients
    working, failed, switching = segment.start
    slope = lam * working - mu * (m if saturated else failed)
    curvature = lam * (nu * switching - lam * working) - (0.0 if saturated else mu * slope)
    # K'·e^(slow·t) = slope + drift·∫e^(−gap·t), or slope·cos ωt + drift·(sin ωt)/ω.
    drift, gap, omega = curvature + segment.slow * slope, segment.fast - segment.slow, segment.omega
    if omega > 0:
        first = math.atan2(-slope * omega, drift) % math.pi / omega
        return first, first + math.pi / omega
    span = -slope / drift
    if not (span >= 0 and span * gap < 1):
        return math.inf, math.inf
    first = -math.log1p(-span * gap) / gap if span * gap else span
    return first, math.inf


@kernel
def _crossing_time(
    coefficients: Coefficients, saturated: bool, final_regime: bool, segment: FluidSegment
) -> float:
    """When K first leaves its side of m, or infinity. `final_regime`: the equilibrium is on this side."""
    m, outward = coefficients.devices, -1.0 if saturated else 1.0
    noise = _ROUNDING * (coefficients.machines if saturated else m)
    # K is monotone between extrema, so the first one that lies across m brackets the crossing.
    inside, across = 0.0, math.inf
    for turn in _turning_times(coefficients, saturated, segment):
        if turn < math.inf and across == math.inf:
            if outward * (_state(segment, turn)[1] - m) > noise:
                across = turn
            else:
                inside = turn
    if across == math.inf:
        if final_regime:
            return across
        across = inside + 1 / segment.fast
        while outward * (_state(segment, across)[1] - m) <= 0:
            if not segment.slow * across < _UNDERFLOW_EXPONENT:
                return math.inf
            inside, across = across, 2 * across
    for _ in range(100):  # Bisection, down to adjacent floats.
        middle = (inside + across) / 2
        if middle in (inside, across):
            break
        if outward * (_state(segment, middle)[1] - m) > 0:
            across = middle
        else:
            inside = middle
    return across


@kernel
def _equilibrium(coefficients: Coefficients, saturated: bool) -> Triple:
    n, m, lam, mu, nu = coefficients
    if saturated:
        return m * mu / lam, n - m * mu / lam - m * mu / nu, m * mu / nu
    cycle = lam + mu + lam * mu / nu
    return n * mu / cycle, n * lam / cycle, n * lam * mu / nu / cycle


@kernel
def solve_switching_means(numbers: Floats, times: Floats, rows: NDArray[np.int64]) -> Floats:
    """The means and their integrals from time 0, of shape (rows, points, times).

    `numbers` has a column a point: N, m, λ, μ, K at the start, a finite ν, and L at the start.
    `rows` picks from W, K, L, B, ∫W, ∫K, ∫L and ∫B. Integrals up to infinity are NaN.
    """
    results = np.full((len(rows), *times.shape), np.nan)
    for point in range(len(times)):
        n, m, lam, mu, failed, nu, switching = numbers[:, point]
        coefficients = Coefficients(n, m, lam, mu, nu)
        overloaded, saturated = n * lam > m * (lam + mu + lam * mu / nu), failed > m
        state = (n - failed - switching, failed, switching)

        horizon = -1.0
        for column in range(times.shape[1]):
            if times[point, column] < math.inf:
                horizon = max(horizon, times[point, column])
                continue
            equilibrium = _equilibrium(coefficients, overloaded)
            for i, row in enumerate(rows):
                if row < 4:
                    results[i, point, column] = equilibrium[row] if row < 3 else min(equilibrium[1], m)

        begin, totals = 0.0, (0.0, 0.0, 0.0, 0.0)
        for _ in range(_MAX_SEGMENTS):
            if begin > horizon:
                break
            segment = _segment(coefficients, saturated, state)
            length = _crossing_time(coefficients, saturated, saturated == overloaded, segment)
            for column in range(times.shape[1]):
                if begin <= times[point, column] < begin + length:
                    values = _advance(segment, m, saturated, totals, times[point, column] - begin)
                    for i, row in enumerate(rows):
                        results[i, point, column] = values[row]
            begin += length
            if begin <= horizon:
                values = _advance(segment, m, saturated, totals, length)
                state, totals, saturated = (values[0], m, values[2]), values[4:], not saturated
    return results


@kernel
def _advance(
    segment: FluidSegment,
    devices: float,
    saturated: bool,
    totals: tuple[float, float, float, float],
    t: float,
) -> tuple[float, float, float, float, float, float, float, float]:
    """W, K, L and B at time `t` of a segment, then their integrals added to `totals`."""
    e0, e1, e2, e3 = _basis(segment, t)
    now, increase = _combine(segment, e0, e1, e2), _combine(segment, e1, e2, e3)
    return (
        now[0],
        now[1],
        now[2],
        devices if saturated else min(now[1], devices),
        totals[0] + increase[0],
        totals[1] + increase[1],
        totals[2] + increase[2],
        totals[3] + (devices * t if saturated else increase[1]),
    )
