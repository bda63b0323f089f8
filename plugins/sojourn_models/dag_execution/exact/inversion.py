"""The phase-type distribution of a chain's completion time T, from its Laplace transform φ(s) = E exp(-sT).

One sweep back through the levels gives φ at many points s, at a cost that does not depend on how
far apart the rates are. The trapezoidal rule on the line Re s = c, with step 2π/P, then gives

    Σ over whole m of exp(-cmP) G(t + mP) = (1/P) Σ over whole k of exp(st) φ(s)/s,  s = c + 2πik/P,

where G(t) is P(T ≤ t) for c > 0, and -P(T > t) for c < 0. There are three errors.

- Aliasing: the terms m ≠ 0 on the left. The period P is chosen so that they are provably below exp(-30):
  in absolute terms in the body of the distribution, and relative to Chernoff's bound in the tail.
- Rounding, in proportion to the largest term. In the tail c lies near the saddle point, where the
  terms are hardly larger than the answer, so a miss probability of 1e-100 keeps its leading digits.
- Truncation of the sum on the right. A smooth taper makes it converge geometrically, as G is
  analytic for t > 0. Terms are added until two tapers agree; a value that does not converge is NaN.

One line serves a whole band of times, and the line used for t depends on t alone.
"""

import math
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from sojourn_models.dag_execution.exact.chain import AbsorbingChain
from sojourn_models.dag_execution.exact.groups import MIN_RELATIVE_DURATION
from sojourn_models.dag_execution.exact.levels import Transitions
from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.compiling import inline_no_alloc_kernel, kernel_with
from sojourn_models.numerics.laplace import saddle_lines

_ALIASING = 30.0
_TAIL_THRESHOLD = 1e-3
_TOLERANCE = 1e-10
# The left tail has only absolute accuracy, which bounds the quantiles that can be found in it.
_MIN_PROBABILITY = 1e-8
_LOG_UNDERFLOW = -745.0
_FIRST_TERMS, _MAX_TERMS = 64, 2**16
# The points s that one sweep takes together, in vector instructions.
_LANES = 32
_SWEEP_BYTES = 2**28
_TIMES_PER_CHUNK = 256


class PhaseTypeDistribution:
    """The distribution of the completion time, in the chain's own unit of time."""

    def __init__(self, chain: AbsorbingChain) -> None:
        self._chain = chain
        self._widest = int(np.diff(chain.transitions.levels).max())
        self._line_cache: dict[tuple[float, float], NDArray[np.complex128]] = {}

    def survival(self, times: Floats) -> Floats:
        """P(T > t), to about 1e-11, and to about 1e-9 of itself in the tail."""
        parts = np.split(times, range(_TIMES_PER_CHUNK, len(times), _TIMES_PER_CHUNK))
        return np.concatenate([self._survival(part) for part in parts])

    def quantile(self, probability: float) -> float:
        """The t with P(T ≤ t) = `probability`, by secant steps on log odds against log t."""
        if probability < _MIN_PROBABILITY:
            return math.nan
        target = math.log(probability) - math.log1p(-probability)

        def excess(log_time: float) -> float:
            time = np.array([math.exp(log_time)])
            above = self._survival(time)[0]
            below = 1 - above if above < 0.5 else self._cdf(time)[0]
            return math.log(max(below, 1e-300)) - math.log(max(above, 1e-300)) - target

        # The first guess is that of a log-logistic distribution with the same moments.
        stride = 0.5 * self._chain.std / self._chain.mean
        new = math.log(self._chain.mean) + stride * min(max(target, -4), 4)
        at_new = excess(new)
        stride = -math.copysign(stride, at_new)
        old, at_old = new, at_new
        while at_old * at_new > 0:
            old, at_old, new, stride = new, at_new, new + stride, 2 * stride
            at_new = excess(new)
        # The Illinois rule keeps the root between the two points.
        while abs(at_new) > 1e-10 and abs(new - old) > 1e-12:
            middle = new - at_new * (new - old) / (at_new - at_old)
            at_middle = excess(middle)
            old, at_old = (new, at_new) if at_middle * at_new < 0 else (old, at_old / 2)
            new, at_new = middle, at_middle
        return math.nan if math.isnan(at_new) else math.exp(new)

    def _survival(self, times: Floats) -> Floats:
        result = np.zeros(len(times))
        body = times < self._chain.mean + 4 * self._chain.std
        result[body] = 1 - self._cdf(times[body])
        tail = (result < _TAIL_THRESHOLD) & np.isfinite(times)
        if tail.any():
            result[tail] = self._tail(times[tail])
        return np.clip(result, 0, 1)

    def _cdf(self, times: Floats) -> Floats:
        """P(T ≤ t). With a period of 4t or more, no term exceeds exp(30 / 4)."""
        result = np.zeros(len(times))
        # The longest task alone has mean 1, so P(T ≤ t) ≤ t.
        late = times > MIN_RELATIVE_DURATION
        anchor = self._chain.mean + 4 * self._chain.std
        periods = 4 * anchor * 2 ** np.ceil(np.log2(times[late] / anchor))
        result[late] = self._invert(times[late], _ALIASING / periods, periods)
        return result

    def _tail(self, times: Floats) -> Floats:
        """P(T > t), on the line c = -θ. Chernoff's bound is P(T > t) ≤ φ(-θ) exp(-θt) for each θ."""
        tilts, log_transforms = self._tilt_grid
        bounds = log_transforms - times[:, None] * tilts
        result = np.zeros(len(times))
        representable = bounds.min(axis=1) > _LOG_UNDERFLOW
        chosen, period = saddle_lines(tilts, bounds[representable], _ALIASING)
        result[representable] = -self._invert(times[representable], -tilts[chosen], period)
        return result

    @cached_property
    def _tilt_grid(self) -> tuple[Floats, Floats]:
        """Tilts θ from near 0 to near 1, where φ(-θ) has its first pole, and log φ(-θ) at each."""
        odds = 2 ** np.arange(math.log2(0.25 / self._chain.std), 14, 0.25)
        tilts = odds / (1 + odds)
        return tilts, self._log_transform(-tilts + 0j).real

    def _invert(self, times: Floats, abscissas: Floats, periods: Floats) -> Floats:
        result = np.empty(len(times))
        for abscissa, period in set(zip(abscissas.tolist(), periods.tolist(), strict=True)):
            shared = (abscissas == abscissa) & (periods == period)
            result[shared] = self._sum_line(times[shared], abscissa, period)
        return result

    def _sum_line(self, times: Floats, abscissa: float, period: float) -> Floats:
        result = np.full(len(times), np.nan)
        unconverged = np.arange(len(times))
        count = _FIRST_TERMS
        while len(unconverged) and count <= _MAX_TERMS:
            points = abscissa + 2j * np.pi / period * np.arange(count)
            known = self._line_cache.get((abscissa, period), np.empty(0, complex))
            if len(known) < count:
                known = np.append(known, self._log_transform(points[len(known) :]))
                self._line_cache[abscissa, period] = known
            terms = 2 / period * np.exp(known[:count] + times[unconverged, None] * points) / points
            terms[:, 0] /= 2
            fewer = count * 7 // 8
            fine = (terms.real * _taper(count)).sum(axis=1)
            coarse = (terms.real[:, :fewer] * _taper(fewer)).sum(axis=1)
            rounding = 1e-15 * math.sqrt(len(self._chain.transitions.levels)) * np.abs(terms).sum(axis=1)
            tolerance = _TOLERANCE * np.minimum(np.abs(fine), 0.1) + rounding + 1e-320
            converged = np.abs(fine - coarse) <= tolerance
            result[unconverged[converged]] = fine[converged]
            unconverged = unconverged[~converged]
            count += _LANES * max(1, count // (4 * _LANES))
        return result

    def _log_transform(self, points: NDArray[np.complex128]) -> NDArray[np.complex128]:
        lanes = min(max(_SWEEP_BYTES // (32 * self._widest), 8), _LANES)
        values = np.empty((2, self._widest, 2 * lanes))
        logs = []
        for first in range(0, len(points), lanes):
            chunk = np.resize(points[first : first + lanes], lanes)
            log_scales = _backward_sweep(
                self._chain.transitions, chunk.real.copy(), chunk.imag.copy(), values
            )
            with np.errstate(divide="ignore"):
                logs.append(np.log(values[0, 0, :lanes] + 1j * values[0, 0, lanes:]) + log_scales)
        return np.concatenate(logs, dtype=complex)[: len(points)]


@cache
def _taper(count: int) -> Floats:
    """Weights that fall from 1 to 0 along an error function, and are flat to 1e-15 at both ends."""
    return np.array([0.5 * math.erfc(11.4 * (term / count - 0.5)) for term in range(count)])


@kernel_with(fastmath={"contract"})
def _backward_sweep(transitions: Transitions, real: Floats, imaginary: Floats, values: Floats) -> Floats:
    """φ at each point s, from φ(state) = Σ rate · φ(target) / (s + Σ rate), last level first.

    `values` holds two levels, with a row for each state: real parts, then imaginary parts. The
    result is left in its first row, to be multiplied by the exponential of what is returned.
    """
    levels, starts = transitions.levels, transitions.starts
    lanes = len(real)
    depth = len(levels) - 1
    log_scales, scales, sizes = np.zeros(lanes), np.ones(lanes), np.zeros(lanes)
    inflow = np.zeros(2 * lanes)
    for lane in range(lanes):
        values[depth & 1, 0, lane], values[depth & 1, 0, lanes + lane] = 1.0, 0.0
    for level in range(depth - 1, -1, -1):
        current, following = values[level & 1], values[1 - (level & 1)]
        # The first level is the instant of the start, which takes no time.
        takes_time = 1.0 if level else 0.0
        for state in range(levels[level + 1] - levels[level]):
            exit_rate = 0.0
            first, end = starts[levels[level] + state], starts[levels[level] + state + 1]
            # Four transitions to a pass over the lanes, as loads and stores are what limits the speed.
            for index in range(first, end, 4):
                rate_a, a = _transition(transitions, index, end)
                rate_b, b = _transition(transitions, index + 1, end)
                rate_c, c = _transition(transitions, index + 2, end)
                rate_d, d = _transition(transitions, index + 3, end)
                exit_rate += rate_a + rate_b + rate_c + rate_d
                for lane in range(2 * lanes):
                    flow = rate_a * following[a, lane] + rate_b * following[b, lane]
                    flow += rate_c * following[c, lane] + rate_d * following[d, lane]
                    inflow[lane] = flow if index == first else inflow[lane] + flow
            for lane in range(lanes):
                other = np.uint64(lanes + lane)
                x, y = exit_rate + takes_time * real[lane], takes_time * imaginary[lane]
                factor = scales[lane] / (x * x + y * y)
                u = (inflow[lane] * x + inflow[other] * y) * factor
                v = (inflow[other] * x - inflow[lane] * y) * factor
                current[state, lane], current[state, other] = u, v
                sizes[lane] += abs(u) + abs(v)
        # A long chain would overflow, so the next level is scaled back when this one drifts far.
        for lane in range(lanes):
            scales[lane] = 1.0
            if level and (sizes[lane] > 1e30 or 1e-250 < sizes[lane] < 1e-30):
                scales[lane] = 1 / sizes[lane]
                log_scales[lane] += math.log(sizes[lane])
            sizes[lane] = 0.0
    return log_scales


@inline_no_alloc_kernel
def _transition(transitions: Transitions, index: int, end: int) -> tuple[float, np.uint32]:
    """A transition's rate and target. Past a state's last one, the rate is 0."""
    place = np.uint64(min(index, end - 1))
    rate = transitions.rates[transitions.rate_indices[place]] if index < end else 0.0
    return rate, transitions.targets[place]
