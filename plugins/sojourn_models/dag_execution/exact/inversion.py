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
  analytic for t > 0. Terms are added until two tapers agree, or until they have died out by themselves,
  as they soon do in a long chain. A value that does not converge is NaN.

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
from sojourn_models.numerics.bits import unsigned
from sojourn_models.numerics.compiling import no_alloc_kernel
from sojourn_models.numerics.laplace import saddle_lines
from sojourn_models.numerics.simd import LANES, aligned_empty, broadcast, load, store

_ALIASING = 30.0
_TAIL_THRESHOLD = 1e-3
_TOLERANCE = 1e-10
# The left tail has only absolute accuracy, which bounds the quantiles that can be found in it.
_MIN_PROBABILITY = 1e-8
_LOG_UNDERFLOW = -745.0
_FIRST_TERMS, _MAX_TERMS = 56, 2**16
# One sweep takes a vector of points s. With more, two levels would no longer stay in the cache.
_ROW = 2 * LANES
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
        """P(T ≤ t), for t up to 4 standard deviations past the mean.

        With a period of 4t or more, no term exceeds exp(30 / 4). The latest times need less, and so fewer
        terms. There G(t + P) is 1 but for less than 1/65 (Cantelli's inequality), so aliasing is known to
        within exp(-4) of itself, and is subtracted. A period of 18 deviations keeps the terms as small.
        """
        result = np.zeros(len(times))
        # The longest task alone has mean 1, so P(T ≤ t) ≤ t.
        late = times > MIN_RELATIVE_DURATION
        anchor = self._chain.mean + 4 * self._chain.std
        periods = 4 * anchor * 2 ** np.ceil(np.log2(times[late] / anchor))
        longest = max(2 * anchor, 18 * self._chain.std)
        periods = np.minimum(periods, longest)
        damping = np.where(periods >= 2 * anchor, _ALIASING - 4, _ALIASING)
        aliasing = np.where(periods >= 2 * anchor, 1 / np.expm1(damping), 0)
        result[late] = self._invert(times[late], damping / periods, periods) - aliasing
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
            died_out = count * np.abs(terms[:, -LANES:]).max(axis=1) <= tolerance
            fine = np.where(died_out, terms.real.sum(axis=1), fine)
            converged = died_out | (np.abs(fine - coarse) <= tolerance)
            result[unconverged[converged]] = fine[converged]
            unconverged = unconverged[~converged]
            count += LANES * (count // (6 * LANES))
        return result

    def _log_transform(self, points: NDArray[np.complex128]) -> NDArray[np.complex128]:
        chunks = np.resize(points, (-(-len(points) // LANES), LANES))
        rows, scaling = np.hstack([chunks.real, chunks.imag]), np.empty((len(chunks), _ROW))
        values = aligned_empty(2 * _ROW * self._widest)
        for row, row_scaling in zip(rows, scaling, strict=True):
            _backward_sweep(self._chain.transitions, row, values, row_scaling)
            row[:] = values[:_ROW]
        with np.errstate(divide="ignore"):
            logs = np.log(rows[:, :LANES] + 1j * rows[:, LANES:]) + scaling[:, :LANES]
        return np.asarray(logs, complex).ravel()[: len(points)]


@cache
def _taper(count: int) -> Floats:
    """Weights that fall from 1 to 0 along an error function, and are flat to 1e-15 at both ends."""
    return np.array([0.5 * math.erfc(11.4 * (term / count - 0.5)) for term in range(count)])


@no_alloc_kernel
def _backward_sweep(transitions: Transitions, points: Floats, values: Floats, scaling: Floats) -> None:
    """φ at each point s, from φ(state) = Σ rate · φ(target) / (s + Σ rate), last level first.

    A row is a vector of real parts and one of imaginary parts. `points` is one row, and `values` has room
    for a row for each state of two levels. The result is left in its first row, to be multiplied by the
    exponential of the first half of `scaling`. Each level adds a few roundings to its relative error.
    """
    levels, starts, targets, rate_indices, rates = transitions
    depth, half = len(levels) - 1, len(values) // 2
    zero, one = broadcast(0.0), broadcast(1.0)
    real, imaginary, scales = load(points, 0), load(points, LANES), one
    store(scaling, 0, zero)
    store(values, half * (depth & 1), one)
    store(values, half * (depth & 1) + LANES, zero)
    for level in range(depth - 1, -1, -1):
        place, following = half * (level & 1), half * (1 - (level & 1))
        if level == 0:
            # The first level is the instant of the start, which takes no time.
            real = imaginary = zero
        sizes = zero
        for state in range(unsigned(levels[level]), unsigned(levels[level + 1])):
            exit_rate, flow_real, flow_imaginary = real, zero, zero
            for index in range(starts[state], starts[state + unsigned(1)]):
                rate, target = broadcast(rates[rate_indices[index]]), following + _ROW * targets[index]
                exit_rate = exit_rate + rate
                flow_real = flow_real + rate * load(values, target)
                flow_imaginary = flow_imaginary + rate * load(values, target + LANES)
            factor = scales / (exit_rate * exit_rate + imaginary * imaginary)
            u = (flow_real * exit_rate + flow_imaginary * imaginary) * factor
            v = (flow_imaginary * exit_rate - flow_real * imaginary) * factor
            store(values, place, u)
            store(values, place + LANES, v)
            sizes = sizes + (abs(u) + abs(v))
            place += _ROW
        # A long chain would overflow, so the next level is scaled back when this one drifts far.
        store(scaling, LANES, sizes)
        for lane in range(LANES):
            size, scaling[LANES + lane] = scaling[LANES + lane], 1.0
            if level and (size > 1e30 or 1e-250 < size < 1e-30):
                scaling[LANES + lane] = 1 / size
                scaling[lane] += math.log(size)
        scales = load(scaling, LANES)
