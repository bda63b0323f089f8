"""The atoms of the completion time: the point masses of sample paths with fixed lengths alone.

Their times are sums of a few lengths. With these rounded to multiples of one step, the atoms lie
on a lattice, where a discrete Fourier transform finds them exactly. Most inputs have a common
step, so nothing is rounded. Otherwise the rounding bounds how far an atom can have moved, and the
mass within that distance of a deadline is the error.
"""

import math
from fractions import Fraction
from functools import cached_property, partial

import numpy as np

from sojourn_models.numerics.arrays import Array
from sojourn_models.numerics.laplace import ROUNDOFF_GAIN, InversionWindow, lattice_cdf
from sojourn_models.staged_checking.job import StagedJob
from sojourn_models.staged_checking.schemes import AtomAlgebra

# An atom this close to a deadline, relatively, is on it: the rest is rounding.
TIE_TOLERANCE = 1e-12
_LATTICE_TOLERANCE = TIE_TOLERANCE / 10
# Atoms moved by more of the finest steps than this are better left to the filtered inversion.
_MAX_SHIFT_STEPS = 100


class Atoms:
    """Arrays have the axes (outcome, stage type, 1): each outcome of an attempt has at most one atom."""

    def __init__(self, job: StagedJob) -> None:
        self._job = job
        events = job.outcomes_in(AtomAlgebra())
        self._weights = np.array(np.broadcast_arrays(*(event.probability for event in events)))
        lengths = np.array(np.broadcast_arrays(*(event.mean for event in events)))
        self.lengths = np.where(self._weights > 0, lengths, 0.0)
        self.restarts = bool(self._weights[2].any())
        # Taken outcome by outcome, this is exactly 0 where all lengths are fixed.
        totals = np.array(np.broadcast_arrays(*(event.probability for event in job.outcomes)))
        self._non_atomic = np.maximum(totals - self._weights, 0).sum(axis=0)
        self.hold_all_mass = not self._non_atomic.any()
        self.exist = bool(self._weights[0].all())
        self.mass = math.exp(self.log_transform(np.zeros(1)).item()) if self.exist else 0.0

    def log_transform(self, s: Array, lengths: Array | None = None) -> Array:
        """The log of the transform of the atoms, perhaps with other lengths for the outcomes."""
        lengths = self.lengths if lengths is None else lengths
        passed = self._weights[0] * np.exp(-s * lengths[0])
        restarted = self._weights[2] * np.exp(-s * lengths[2]) if self.restarts else self._weights[2]
        complement = self._non_atomic
        for weight, length in zip(self._weights, lengths, strict=True):
            if weight.any():
                complement = complement - weight * np.expm1(-s * length)
        if s[0].real >= 0:
            return self._job.log_transform(passed, restarted, complement)
        repeated = self._weights[1] * np.exp(-s * lengths[1])
        return self._job.tilted_log_transform(passed, repeated, restarted, complement)

    def min_time(self, lengths: Array) -> float:
        """The time in which every stage passes at once."""
        job = self._job
        if job.order is None:
            return (job.count * lengths[0]).item()
        return math.fsum(lengths[0, job.order, 0])


class AtomLattice:
    """The atoms within a window, on at most about `points` steps. Only a `usable` one may be called.

    Each atom's time beyond the minimum is off by at most `relative_error` of itself.
    """

    def __init__(self, atoms: Atoms, window: InversionWindow, points: int, chunk_size: int) -> None:
        self._atoms, self._chunk_size, self._min_time = atoms, chunk_size, atoms.min_time(atoms.lengths)
        self._window = window
        lengths = atoms.lengths.copy()
        if not atoms.restarts:
            lengths[0] = 0  # Each stage passes just once, which only shifts the distribution.
        distinct, finest = np.unique(lengths[lengths > 0]), window.span / points
        self._step = _common_step(distinct, finest) if len(distinct) else window.span
        self._rounded = np.round(lengths / self._step) * self._step
        self.relative_error = _rounding_error(distinct, self._step)
        first, last = window.start - self._min_time, window.start + window.span - self._min_time
        max_shift = self.relative_error * last
        self.usable = self.relative_error < 0.5 and max_shift <= _MAX_SHIFT_STEPS * finest
        # A tilt magnifies what rounding moves, all over the period.
        self.usable &= window.tilt * self.relative_error * (last + window.period) <= 1
        self._skipped = max(math.floor((first - 2 * max_shift) / self._step), 0)
        # Never shorter than the window, or the damping would make a stage's transform underflow.
        self._points = (window.span + 4 * max_shift) / self._step + 3
        # Phases grow with the number of steps, and their rounding adds up as a random walk.
        self.roundoff = ROUNDOFF_GAIN * 1e-16 * math.sqrt(atoms.min_time(self._rounded) / self._step)

    def __call__(self, times: Array) -> tuple[Array, Array]:
        """The mass of the atoms up to these times, and a bound on the effect of the rounded lengths."""
        steps = (times * (1 + TIE_TOLERANCE) - self._min_time) / self._step
        value = self._mass_up_to(steps)
        low = self._mass_up_to(steps * (1 - self.relative_error))
        high = self._mass_up_to(steps * (1 + self.relative_error))
        return value, np.maximum(high - value, value - low)

    def snap(self, time: float) -> float:
        """The lattice point that equals `time` up to roundoff, or else `time`."""
        point = self._min_time + round((time - self._min_time) / self._step) * self._step
        return point if abs(point - time) <= 4 * TIE_TOLERANCE * time else time

    def _mass_up_to(self, steps: Array) -> Array:
        return self._cdf.take((np.floor(steps) - self._skipped + 1).astype(np.int64), mode="clip")

    @cached_property
    def _cdf(self) -> Array:
        points = 2 ** math.ceil(math.log2(self._points))
        start = self._atoms.min_time(self._rounded) + self._skipped * self._step
        log_transform = partial(self._atoms.log_transform, lengths=self._rounded)
        window = self._window.moved(start, points * self._step)
        return np.append(0, lattice_cdf(log_transform, window, points, self._chunk_size))


def _common_step(lengths: Array, finest: float) -> float:
    """A step, no less than `finest`, of which the sorted lengths are multiples, or nearly so."""
    shortest = float(lengths[0])
    if shortest < finest:
        return finest
    max_parts, parts = int(shortest / finest), 1
    for length in lengths[1:]:
        ratio = length / shortest * parts
        if abs(ratio - round(ratio)) > _LATTICE_TOLERANCE * ratio:
            parts *= Fraction(ratio).limit_denominator(max_parts // parts).denominator
    # The best fraction serves two lengths well; many unrelated ones need the finest step.
    return min((shortest / parts, shortest / max_parts), key=lambda step: _rounding_error(lengths, step))


def _rounding_error(lengths: Array, step: float) -> float:
    """The greatest relative change that rounding to this step makes."""
    error = float(np.abs(np.round(lengths / step) * step / lengths - 1).max(initial=0))
    return error if error > _LATTICE_TOLERANCE else 0.0
