"""The distribution of the completion time at one grid point: miss probabilities, quantiles and their errors.

The inversion windows share a start and grow fourfold. A time is answered in the shortest window that
holds it, at the lowest resolution that meets the tolerance there. So an axis of deadlines shares a few
inversions, and no answer depends on which others were asked for. Their errors are absolute, so a small
miss probability is found again by `tail`.
"""

from functools import cached_property

import numpy as np

from sojourn_models.numerics.arrays import Array
from sojourn_models.numerics.laplace import ALIASING_ERROR, InversionWindow
from sojourn_models.staged_checking.inversion.atoms import TIE_TOLERANCE, AtomLattice, Atoms
from sojourn_models.staged_checking.inversion.filtering import FilteredPart, affordable_resolutions
from sojourn_models.staged_checking.inversion.tail import RELATIVE_TOLERANCE, SMALLEST, UpperTail
from sojourn_models.staged_checking.inversion.transform import NEGLIGIBLE, JobTransform
from sojourn_models.staged_checking.job import StagedJob

TOLERANCE = 1e-6
MAX_EXACT_PLAN_ROWS = 10_000
TAIL_BELOW = 1e-4
# Up to this cost a solve takes milliseconds, so it aims far below the tolerance.
_SMALL_COST, _FINE_TOLERANCE = 2**14, 1e-10
_MAX_MEAN = 1e280
# Each step of the search for a quantile cuts its bracket into this many parts.
_SECTIONS = 32
# The two parts of a distribution, which are inverted apart.
_LATTICE, _FILTERED = 0, 1


class CompletionDistribution:
    """The distribution of the completion time of a `StagedJob` at one grid point."""

    def __init__(self, job: StagedJob) -> None:
        self._job = job
        self._mean, self._std = job.mean.item(), job.std.item()
        self._windows: dict[float, _WindowedDistribution] = {}

    def miss_probability(self, deadlines: Array) -> tuple[Array, Array]:
        """P(time > deadline), and its error. Where 0 is within that, it is the middle of what may be."""
        if self._job.deterministic.item():
            return 1.0 * (deadlines * (1 + TIE_TOLERANCE) < self._mean), np.zeros(len(deadlines))
        if self._mean > _MAX_MEAN:
            return np.ones(len(deadlines)), np.minimum(deadlines / _MAX_MEAN, 1)
        miss, error = self._survival(deadlines, np.full(len(deadlines), np.nan))
        unresolved, half = (miss < error) & (error > SMALLEST), np.minimum(miss + error, 1) / 2
        return np.where(unresolved, half, miss), np.where(unresolved, half, error)

    def quantiles(self, probabilities: Array) -> tuple[Array, Array]:
        """The least times that are met with these probabilities, and their errors.

        Each is searched for three times: on the computed CDF, and with its error taken off and added.
        """
        if self._mean > _MAX_MEAN:
            return np.full(len(probabilities), np.inf), np.zeros(len(probabilities))
        if self._job.deterministic.item():
            return np.full(len(probabilities), self._mean), np.zeros(len(probabilities))
        targets = np.tile(1 - probabilities, 3)[:, None]
        rounding = np.minimum(2.0**-53, 1e-3 * targets)  # Of a probability near 1.
        signs = np.repeat([-1, 0, 1], len(probabilities))[:, None]
        low = np.full(len(targets), max(self._transform.left_tail.cutoff, 0.0))
        high = quantile_bounds(self._mean, self._std, np.tile(probabilities, 3))[1] * (1 + 1e-9)
        rows = np.arange(len(targets))
        while (unconverged := high - low > 1e-12 * high + 1e-40 * self._mean).any():
            times = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, _SECTIONS + 1)
            miss, error = self._survival(times.ravel(), np.repeat(targets, _SECTIONS + 1))
            met = miss.reshape(times.shape) + signs * (error.reshape(times.shape) + rounding) <= targets
            met[:, 0], met[:, -1] = False, True
            first = met.argmax(axis=1)
            low = np.where(unconverged, times[rows, first - 1], low)
            high = np.where(unconverged, times[rows, first], high)
        snapped = [self._window(self._window_level(time)).snap(time) for time in high]
        early, found, late = np.reshape(snapped, (3, -1))
        if (apart := np.flatnonzero(found - early > TOLERANCE * found)).size:
            # A probability that lies on a step of the CDF but for rounding is met at that step.
            target = 1 - probabilities[apart]
            miss, error = self._survival(early[apart], target)
            is_flat = miss - self._survival((early + found)[apart] / 2, target)[0] <= error
            on_step = apart[is_flat & (error <= np.minimum(_FINE_TOLERANCE, RELATIVE_TOLERANCE * target))]
            found[on_step] = early[on_step]
        return found, np.maximum(late - found, found - early)

    def _survival(self, times: Array, targets: Array) -> tuple[Array, Array]:
        # Markov's and Chebyshev's bounds suffice far out in the tail.
        bound = np.minimum(self._mean / times, np.square(self._std / (times - self._mean)))
        late = (bound < NEGLIGIBLE) & (times > self._mean * (1 + 1e-9))
        miss, error = np.where(late, 0.0, 1.0), np.full(len(times), NEGLIGIBLE)
        inside = np.flatnonzero((times > self._transform.left_tail.cutoff) & ~late)
        levels = self._window_level(times[inside])
        for level in np.unique(levels):
            at = inside[levels == level]
            miss[at], error[at] = self._window(level).survival(times[at], targets[at])
        in_tail = (miss < TAIL_BELOW) & (error > RELATIVE_TOLERANCE * miss) & (times > self._mean)
        at = np.flatnonzero(in_tail & ~(np.abs(miss - targets) > 2 * error))
        if len(at) and self._transform.can_tilt:
            tail, tail_error = self._tail.survival(times[at])
            better = tail_error < error[at]
            miss[at[better]], error[at[better]] = np.maximum(tail[better], 0), tail_error[better]
        return miss, error

    @cached_property
    def _tail(self) -> UpperTail:
        return UpperTail(self._job)

    @cached_property
    def _transform(self) -> JobTransform:
        return JobTransform(self._job)

    @cached_property
    def _atoms(self) -> Atoms:
        return Atoms(self._job)

    @cached_property
    def _base_window(self) -> InversionWindow:
        start = self._transform.left_tail.window_start
        return InversionWindow(start, self._mean + 8 * min(self._std, self._mean) - start)

    def _window_level(self, times: Array) -> Array:
        return np.ceil(np.log2((times - self._base_window.start) / self._base_window.span) / 2)

    def _window(self, level: Array) -> "_WindowedDistribution":
        if float(level) not in self._windows:
            window = InversionWindow(self._base_window.start, self._base_window.span * 4.0 ** float(level))
            self._windows[float(level)] = _WindowedDistribution(self._transform, self._atoms, window)
        return self._windows[float(level)]


class _WindowedDistribution:
    """The distribution on one window: atoms on a lattice where they fit one, and the rest filtered."""

    def __init__(self, transform: JobTransform, atoms: Atoms, window: InversionWindow) -> None:
        self._transform = transform
        self._roundoff = transform.roundoff(window)
        self._resolutions = affordable_resolutions(transform)
        self._lattices: dict[int, AtomLattice] = {}
        for resolution in self._resolutions if atoms.mass > NEGLIGIBLE else ():
            lattice = AtomLattice(atoms, window, resolution // 2, transform.chunk_size)
            if lattice.usable:
                self._lattices[resolution] = lattice
            if lattice.relative_error == 0:
                break
        if self._lattices:
            self._filtered = FilteredPart(transform, atoms, window, 1 - atoms.mass)
        else:
            self._filtered = FilteredPart(transform, None, window, 1.0)

    def survival(self, times: Array, targets: Array) -> tuple[Array, Array]:
        """P(time > t) and its error.

        The search for a quantile needs only to know on which side of its target a probability lies, so
        refinement stops once that is decided. A target of NaN asks for full accuracy.
        """
        parts, errors = np.zeros((2, 2, len(times)))
        refinements = [(_LATTICE, resolution) for resolution in self._lattices]
        if self._filtered.share > 10 * NEGLIGIBLE:
            refinements += [(_FILTERED, resolution) for resolution in self._resolutions]
        unconverged = np.ones((2, len(times)), bool)
        for part, resolution in refinements:
            at = np.flatnonzero(unconverged[part])
            if not len(at):
                continue
            if part == _LATTICE:
                parts[part, at], errors[part, at] = self._lattices[resolution](times[at])
                errors[part, at] += self._lattices[resolution].roundoff
            else:
                parts[part, at], errors[part, at] = self._filtered(resolution, times[at])
            miss, error = 1 - parts[:, at].sum(axis=0), errors[part, at]
            small = 4 * resolution * self._transform.cost <= _SMALL_COST
            tolerance = np.clip(1e-3 * miss, _FINE_TOLERANCE, _FINE_TOLERANCE if small else TOLERANCE / 3)
            unknown = self._filtered.share if part == _LATTICE else 0
            decided = np.abs(miss - targets[at]) > 2 * error + unknown
            unconverged[part, at] = (error > np.maximum(tolerance, self._roundoff)) & ~decided
        miss = np.clip(1 - parts.sum(axis=0), 0, 1)
        return miss, np.minimum(errors.sum(axis=0) + self._roundoff + ALIASING_ERROR * miss, 1)

    def snap(self, time: float) -> float:
        """The atom that equals `time` up to roundoff, or else `time`."""
        return self._lattices[max(self._lattices)].snap(time) if self._lattices else time


def quantile_bounds(mean: Array | float, std: Array | float, probability: Array) -> tuple[Array, Array]:
    """Cantelli's and Markov's bounds on a quantile."""
    odds = np.sqrt(probability / (1 - probability))
    return np.fmax(mean - std / odds, 0), np.minimum(mean + std * odds, mean / (1 - probability))
