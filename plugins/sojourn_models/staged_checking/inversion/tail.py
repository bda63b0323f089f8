"""Small miss probabilities to relative accuracy, by exponential tilting.

Weighting each time T by e^(θT) moves the bulk of the distribution to the deadline t. Inverted there, as a
lattice and a filtered part, the tail has errors in proportion to Chernoff's bound E[e^(θ(T − t))], which
near the saddle point is not much above the tail itself. The tilt and the window of a time depend on that
time alone.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from sojourn_models.numerics.arrays import Array
from sojourn_models.numerics.laplace import InversionWindow, saddle_lines
from sojourn_models.staged_checking.durations import ParametricDuration
from sojourn_models.staged_checking.inversion.atoms import AtomLattice, Atoms
from sojourn_models.staged_checking.inversion.filtering import FilteredPart, affordable_resolutions
from sojourn_models.staged_checking.inversion.transform import JobTransform
from sojourn_models.staged_checking.job import StagedJob
from sojourn_models.staged_checking.schemes import Stage

RELATIVE_TOLERANCE = 1e-6
# Below this, the terms of the series underflow.
SMALLEST = 1e-280
_ALIASING = 36.0
_ROUNDOFF = 1e-15
# Past this cost a solve takes more than milliseconds, so it settles for fewer digits.
_SMALL_COST, _COARSE_TOLERANCE = 2**14, 1e-3
_MAX_RESOLUTION = 2**18
# The most by which the tilt may grow over one window, as an exponent.
_MAX_GROWTH = 128
_TIMES_PER_CHUNK = 64


class UpperTail:
    """The upper tail of the completion time of a `StagedJob` at one grid point."""

    def __init__(self, job: StagedJob) -> None:
        self._job = replace(job, groups=[_without_unused_durations(stage) for stage in job.groups])
        self._transform, self._atoms = JobTransform(self._job), Atoms(self._job)
        self._mean = job.mean.item()
        self._windows: dict[tuple[float, ...], _TiltedWindow] = {}

    def survival(self, times: Array) -> tuple[Array, Array]:
        """P(time > t) and its error, for times above the mean."""
        chunks = np.split(times, range(_TIMES_PER_CHUNK, len(times), _TIMES_PER_CHUNK))
        miss, error = np.hstack([self._survival(chunk) for chunk in chunks])
        return miss, error

    def _survival(self, times: Array) -> Array:
        tilts, log_transforms = self._tilt_grid
        log_bounds = log_transforms - times[:, None] * tilts
        chernoff = np.maximum(np.exp(log_bounds.min(axis=1)), SMALLEST)
        results = np.array([np.zeros(len(times)), chernoff])
        solvable = np.flatnonzero(chernoff > SMALLEST)
        # In the unit 1 / (the greatest tilt), the periods do not depend on the study's unit of time.
        indices, periods = saddle_lines(tilts / tilts[-1], log_bounds[solvable], _ALIASING)
        served: dict[tuple[float, ...], list[int]] = {}
        for at, index, period in zip(solvable, indices, periods / tilts[-1], strict=True):
            if math.isfinite(period):
                parts = 2 ** math.ceil(math.log2(max(tilts[index] * period / _MAX_GROWTH, 2)))
                span = period / parts
                start = self._mean + (times[at] - self._mean) // span * span
                served.setdefault((start, span, tilts[index], parts), []).append(int(at))
        for key, rows in served.items():
            if key not in self._windows:
                start, span, tilt, parts = key
                window = InversionWindow(start, span, tilt, int(parts))
                self._windows[key] = _TiltedWindow(self._transform, self._atoms, window)
            found = np.array(self._windows[key].survival(times[rows]))
            results[:, rows] = np.where(found[1] < chernoff[rows], found, results[:, rows])
        return results

    @cached_property
    def _tilt_grid(self) -> tuple[Array, Array]:
        """Tilts θ from near 0 to near where E[e^(θ·time)] diverges, and its logarithm at each."""
        limit = self._greatest_tilt()
        lowest = max(min(0.25 / (self._job.std.item() * limit), 2**-4), 2**-40)
        odds = 2 ** np.arange(math.floor(math.log2(lowest)), 14, 0.25)
        tilts = limit * odds / (1 + odds)
        logs = self._transform.log_transform(-tilts)
        return tilts, np.where(np.isfinite(logs), logs, np.inf)

    def _greatest_tilt(self) -> float:
        """Where the transform diverges or overflows, from below, to a part in a million."""
        tilts = 2.0 ** np.arange(-60, 60) / self._mean
        for _ in range(5):
            finite = np.isfinite(self._transform.log_transform(-tilts))
            finite[0], finite[-1] = True, False
            end = finite.argmin()
            tilts = np.linspace(tilts[end - 1], tilts[end], 33)
        return float(tilts[0])


def _without_unused_durations(stage: Stage) -> Stage:
    """A duration that never occurs must not make the transform diverge."""
    instant = ParametricDuration(np.zeros((1, 1)), np.zeros((1, 1)))
    if stage.failure_rate.any():
        return stage
    return stage._replace(repair=instant, reload=stage.reload if stage.fault_rate.any() else instant)


class _TiltedWindow:
    """The tail on one window of one tilt."""

    def __init__(self, transform: JobTransform, atoms: Atoms, window: InversionWindow) -> None:
        self._transform, self._window = transform, window
        s = np.array([-window.tilt])
        self._log_mass = transform.log_transform(s).item()
        # The filter's step must be short against 1 / tilt.
        self._resolutions = [
            n for n in affordable_resolutions(transform) if -2 * window.damping <= n <= _MAX_RESOLUTION
        ]
        self._lattices: list[AtomLattice] = []
        log_atomic_share = atoms.log_transform(s).item() - self._log_mass if atoms.exist else -math.inf
        for resolution in self._resolutions if log_atomic_share > math.log(_ROUNDOFF) else ():
            points = max(4 * resolution // window.windows_per_period, 4)
            lattice = AtomLattice(atoms, window, points, transform.chunk_size)
            if lattice.usable:
                self._lattices.append(lattice)
            if lattice.relative_error == 0:
                break
        share = -math.expm1(log_atomic_share) if self._lattices else 1.0
        self._filtered: FilteredPart | None = None
        if not (self._lattices and atoms.hold_all_mass):
            self._filtered = FilteredPart(transform, atoms if self._lattices else None, window, share)

    def survival(self, times: Array) -> tuple[Array, Array]:
        """P(time > t) and its error."""
        if not self._resolutions:
            return np.zeros(len(times)), np.ones(len(times))
        floor = self._roundoff(times) * np.exp(self._log_mass - self._window.tilt * times)
        on_lattice, lattice_error, filtered, filter_error = np.zeros((4, len(times)))
        at = np.arange(len(times))
        for lattice in self._lattices:
            on_lattice[at], lattice_error[at] = lattice(times[at])
            at = at[lattice_error[at] > floor[at] - RELATIVE_TOLERANCE * on_lattice[at]]
            if not len(at):
                break
        at = np.arange(len(times))
        for resolution in self._resolutions:
            if self._filtered is None or not len(at):
                break
            filtered[at], filter_error[at] = self._filtered(resolution, times[at])
            small = 4 * resolution * self._transform.cost <= _SMALL_COST
            tolerance = RELATIVE_TOLERANCE if small else _COARSE_TOLERANCE
            at = at[filter_error[at] > floor[at] - tolerance * (on_lattice + filtered)[at]]
        return -(on_lattice + filtered), lattice_error + filter_error + floor

    def _roundoff(self, times: Array) -> Array:
        """Roundoff and aliasing, relative to Chernoff's bound. Compare `JobTransform.roundoff`."""
        exponent = 1 + self._window.tilt * times
        attempts = np.minimum(times / self._transform.shortest_attempt, 1e5 * exponent * exponent)
        return _ROUNDOFF * (100 + 4 * exponent + attempts)
