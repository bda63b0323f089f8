"""The atoms of the completion time: the histories made of fixed lengths alone.

Their times are sums of a few lengths. With these rounded to multiples of one step, the atoms lie
on a lattice, where a discrete Fourier transform finds them exactly. Most inputs have a common
step, so nothing is rounded. Otherwise the rounding bounds how far an atom can have moved, and the
mass within that distance of a deadline is the error.
"""

import math
from fractions import Fraction
from functools import cached_property

import numpy as np

from sojourn_models.numerics.laplace import MAGNIFICATION, Window, lattice_cdf
from sojourn_models.numerics.special import Array
from sojourn_models.staged_checking.job import Job
from sojourn_models.staged_checking.schemes import AtomView

# An atom this close to a deadline, relatively, is on it: the rest is rounding.
_ON_TIME = 1e-12
_EXACT_FIT = _ON_TIME / 10
# Atoms moved by more of the finest steps than this are better left to the filtered inversion.
_GREATEST_DRIFT = 100


class Atoms:
    """Arrays have the axes (ending, kind of stage, 1): an attempt has at most one atom an ending."""

    def __init__(self, job: Job) -> None:
        self._job = job
        events = job.events(AtomView())
        self._weights = np.array(np.broadcast_arrays(*(event.weight for event in events)))
        lengths = np.array(np.broadcast_arrays(*(event.mean for event in events)))
        self.lengths = np.where(self._weights > 0, lengths, 0.0)
        self.restarts = bool(self._weights[2].any())
        # Taken ending by ending, this is exactly 0 where all lengths are fixed.
        wholes = np.array(np.broadcast_arrays(*(event.weight for event in job.endings)))
        self._rest = np.maximum(wholes - self._weights, 0).sum(axis=0)
        self.mass = math.exp(self.log_transform(np.zeros(1)).item()) if self._weights[0].all() else 0.0

    def log_transform(self, s: Array, lengths: Array | None = None) -> Array:
        """The log of the transform of the atoms, perhaps with other lengths for the endings."""
        lengths = self.lengths if lengths is None else lengths
        passed = self._weights[0] * np.exp(-s * lengths[0])
        restarted = self._weights[2] * np.exp(-s * lengths[2]) if self.restarts else self._weights[2]
        unfinished = self._rest
        for weight, length in zip(self._weights, lengths, strict=True):
            if weight.any():
                unfinished = unfinished - weight * np.expm1(-s * length)
        return self._job.log_transform(passed, restarted, unfinished)

    def least(self, lengths: Array) -> float:
        """The time in which every stage passes at once."""
        job = self._job
        return (job.count * lengths[0]).item() if job.order is None else math.fsum(lengths[0, job.order, 0])


class Lattice:
    """The atoms within a window, on at most about `points` steps. Only a `usable` one may be called.

    Each atom's time beyond the least one is off by a share `drift` at most.
    """

    def __init__(self, atoms: Atoms, window: Window, points: int, block: int) -> None:
        self._atoms, self._block, self._least = atoms, block, atoms.least(atoms.lengths)
        lengths = atoms.lengths.copy()
        if not atoms.restarts:
            lengths[0] = 0  # Each stage passes just once, which only shifts the law.
        distinct, finest = np.unique(lengths[lengths > 0]), window.span / points
        self._step = _common_step(distinct, finest) if len(distinct) else window.span
        self._rounded = np.round(lengths / self._step) * self._step
        self.drift = _misfit(distinct, self._step)
        first, last = window.start - self._least, window.start + window.span - self._least
        reach = self.drift * last
        self.usable = self.drift < 0.5 and reach <= _GREATEST_DRIFT * finest
        self._skipped = max(math.floor((first - 2 * reach) / self._step), 0)
        # Never shorter than the window, or the damping would make a stage's transform underflow.
        self._points = (window.span + 4 * reach) / self._step + 3
        # Phases grow with the number of steps, and their rounding adds up as a random walk.
        self._noise = MAGNIFICATION * 1e-16 * math.sqrt(atoms.least(self._rounded) / self._step)

    def __call__(self, times: Array) -> tuple[Array, Array]:
        """The mass of the atoms up to these times, and a bound on the error that rounding made."""
        steps = (times * (1 + _ON_TIME) - self._least) / self._step
        low, value, high = (
            self._cdf.take((np.floor(steps * stretch) - self._skipped + 1).astype(np.int64), mode="clip")
            for stretch in (1 - self.drift, 1, 1 + self.drift)
        )
        return value, np.maximum(high - value, value - low) + self._noise

    def snap(self, time: float) -> float:
        """The lattice point that `time` is but for rounding, or else `time`."""
        point = self._least + round((time - self._least) / self._step) * self._step
        return point if abs(point - time) <= 4 * _ON_TIME * time else time

    @cached_property
    def _cdf(self) -> Array:
        points = 2 ** math.ceil(math.log2(self._points))
        window = Window(self._atoms.least(self._rounded) + self._skipped * self._step, points * self._step)
        cdf = lattice_cdf(lambda s: self._atoms.log_transform(s, self._rounded), window, points, self._block)
        return np.append(0, cdf)


def _common_step(lengths: Array, finest: float) -> float:
    """A step, no less than `finest`, of which the sorted lengths are multiples, or nearly so."""
    shortest = float(lengths[0])
    if shortest < finest:
        return finest
    most, parts = int(shortest / finest), 1
    for length in lengths[1:]:
        ratio = length / shortest * parts
        if abs(ratio - round(ratio)) > _EXACT_FIT * ratio:
            parts *= Fraction(ratio).limit_denominator(most // parts).denominator
    # The best fraction serves two lengths well; many unrelated ones need the finest step.
    return min((shortest / parts, shortest / most), key=lambda step: _misfit(lengths, step))


def _misfit(lengths: Array, step: float) -> float:
    """The greatest relative change that rounding to this step makes."""
    misfit = float(np.abs(np.round(lengths / step) * step / lengths - 1).max(initial=0))
    return misfit if misfit > _EXACT_FIT else 0.0
