"""The law of the completion time at one point: miss probabilities and quantiles, with their errors.

Windows share a start and grow fourfold. A time is answered in the least window that holds it, at
the least resolution that meets the tolerance there. So an axis of deadlines shares a few solves,
and no answer depends on which others were asked for.
"""

from functools import cached_property

import numpy as np

from sojourn_models.numerics.laplace import WRAPPED, FilteredCdf, Window
from sojourn_models.numerics.special import Array
from sojourn_models.staged_checking.inversion.atoms import Atoms, Lattice
from sojourn_models.staged_checking.inversion.transform import NEGLIGIBLE, Spectrum
from sojourn_models.staged_checking.job import Job

TOLERANCE = 1e-6
MOST_PLAN_ROWS = 10_000
_RESOLUTIONS = (2**10, 2**12, 2**14, 2**16, 2**18, 2**20)
_MOST_COST = 2**24
# Up to this cost a solve takes milliseconds, so it aims far below the tolerance.
_SMALL_COST, _FINE_TOLERANCE = 2**14, 1e-10
_GREATEST_MEAN = 1e280
_SECTIONS = 32


class CompletionLaw:
    """The law of a `Job` of one point."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._mean, self._deviation = job.mean.item(), job.deviation.item()
        self._windows: dict[float, _WindowedLaw] = {}

    def miss(self, deadlines: Array) -> tuple[Array, Array]:
        """P(time > deadline), and its error."""
        if self._mean > _GREATEST_MEAN:
            return np.ones(len(deadlines)), np.minimum(deadlines / _GREATEST_MEAN, 1)
        return self._survival(deadlines, np.full(len(deadlines), np.nan))

    def quantiles(self, probabilities: Array) -> tuple[Array, Array]:
        """The least times that are met with these probabilities, and their errors.

        Each is searched for three times: on the computed law, and with its error taken off and added.
        """
        if self._mean > _GREATEST_MEAN:
            return np.full(len(probabilities), np.inf), np.zeros(len(probabilities))
        tails = np.tile(1 - probabilities, 3)[:, None]
        signs = np.repeat([-1, 0, 1], len(probabilities))[:, None]
        low = np.full(len(tails), max(self._spectrum.onset[0], 0.0))
        high = quantile_bounds(self._mean, self._deviation, np.tile(probabilities, 3))[1] * (1 + 1e-9)
        rows = np.arange(len(tails))
        while (wide := high - low > 1e-12 * high + 1e-40 * self._mean).any():
            times = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, _SECTIONS + 1)
            miss, error = self._survival(times.ravel(), np.repeat(tails, _SECTIONS + 1))
            met = miss.reshape(times.shape) + signs * error.reshape(times.shape) <= tails
            met[:, 0], met[:, -1] = False, True
            first = met.argmax(axis=1)
            low, high = np.where(wide, times[rows, first - 1], low), np.where(wide, times[rows, first], high)
        snapped = [self._window(self._level(time)).snap(time) for time in high]
        early, found, late = np.reshape(snapped, (3, -1))
        return found, np.maximum(late - found, found - early)

    def _survival(self, times: Array, tails: Array) -> tuple[Array, Array]:
        # Markov's and Chebyshev's bounds settle a time far beyond the law.
        bound = np.minimum(self._mean / times, np.square(self._deviation / (times - self._mean)))
        late = (bound < NEGLIGIBLE) & (times > self._mean * (1 + 1e-9))
        miss, error = np.where(late, 0.0, 1.0), np.full(len(times), NEGLIGIBLE)
        inside = np.flatnonzero((times > self._spectrum.onset[0]) & ~late)
        levels = self._level(times[inside])
        for level in np.unique(levels):
            at = inside[levels == level]
            miss[at], error[at] = self._window(level).survival(times[at], tails[at])
        return miss, error

    @cached_property
    def _spectrum(self) -> Spectrum:
        return Spectrum(self._job)

    @cached_property
    def _atoms(self) -> Atoms:
        return Atoms(self._job)

    @cached_property
    def _usual(self) -> Window:
        start = self._spectrum.onset[1]
        return Window(start, self._mean + 8 * min(self._deviation, self._mean) - start)

    def _level(self, times: Array) -> Array:
        return np.ceil(np.log2((times - self._usual.start) / self._usual.span) / 2)

    def _window(self, level: Array) -> "_WindowedLaw":
        if float(level) not in self._windows:
            window = Window(self._usual.start, self._usual.span * 4.0 ** float(level))
            self._windows[float(level)] = _WindowedLaw(self._spectrum, self._atoms, window)
        return self._windows[float(level)]


class _WindowedLaw:
    """The law on one window: atoms on a lattice where they fit one, and the rest filtered."""

    def __init__(self, spectrum: Spectrum, atoms: Atoms, window: Window) -> None:
        self._spectrum, self._atoms, self._window = spectrum, atoms, window
        self._noise = spectrum.rounding(window)
        self._resolutions = [n for n in _RESOLUTIONS if n * spectrum.cost <= _MOST_COST] or [_RESOLUTIONS[0]]
        self._lattices: dict[int, Lattice] = {}
        for resolution in self._resolutions if atoms.mass > NEGLIGIBLE else ():
            lattice = Lattice(atoms, window, resolution // 2, spectrum.block)
            if lattice.usable:
                self._lattices[resolution] = lattice
            if lattice.drift == 0:
                break
        self._rest = 1 - atoms.mass if self._lattices else 1.0
        self._harmonics = np.empty(0, complex)
        self._filtered: dict[int, tuple[FilteredCdf, float]] = {}

    def survival(self, times: Array, tails: Array) -> tuple[Array, Array]:
        """P(time > t) and its error. A time is left early once it is clearly to one side of its tail."""
        parts, errors = np.zeros((2, 2, len(times)))
        steps = [(0, resolution) for resolution in self._lattices]
        steps += [(1, resolution) for resolution in self._resolutions if self._rest > 10 * NEGLIGIBLE]
        unsettled = np.ones((2, len(times)), bool)
        for part, resolution in steps:
            at = np.flatnonzero(unsettled[part])
            if not len(at):
                continue
            if part == 0:
                parts[0, at], errors[0, at] = self._lattices[resolution](times[at])
            else:
                parts[1, at], errors[1, at] = self._smooth(resolution, times[at])
            miss, error = 1 - parts[:, at].sum(axis=0), errors[part, at]
            small = 4 * resolution * self._spectrum.cost <= _SMALL_COST
            wanted = np.clip(1e-3 * miss, _FINE_TOLERANCE, _FINE_TOLERANCE if small else TOLERANCE / 3)
            unknown = self._rest if part == 0 else 0
            clear = np.abs(miss - tails[at]) > 2 * error + unknown
            unsettled[part, at] = (error > np.maximum(wanted, self._noise)) & ~clear
        miss = 1 - parts.sum(axis=0)
        miss = np.where(miss > self._noise, np.minimum(miss, 1), 0)
        return miss, np.minimum(errors.sum(axis=0) + self._noise + WRAPPED * miss, 1)

    def snap(self, time: float) -> float:
        """The atom that `time` is but for rounding, or else `time`."""
        return self._lattices[max(self._lattices)].snap(time) if self._lattices else time

    def _smooth(self, resolution: int, times: Array) -> tuple[Array, Array]:
        if resolution not in self._filtered:
            self._filtered[resolution] = self._filter(resolution)
        cdf, rough = self._filtered[resolution]
        value, gap, density = cdf(times)
        # A comb finer than both filters leaves no gap between them, so its teeth are bounded apart.
        return value, gap + rough * density * min(4 * cdf.step, self._spectrum.longest)

    def _filter(self, resolution: int) -> tuple[FilteredCdf, float]:
        """The law less its lattice, and how much of it is still rough at the filter's edge."""
        window, block = self._window, self._spectrum.block
        indices = np.arange(len(self._harmonics), resolution)
        more = window.spectrum(self._spectrum.log_transform, indices, block)
        if self._lattices:
            more -= window.spectrum(self._atoms.log_transform, indices, block)
        self._harmonics = np.append(self._harmonics, more)
        edge = window.points(np.linspace(0.25, 0.5, 7) * resolution)
        rough = max(self._spectrum.envelope(1j * edge.imag) - (1 - self._rest), 0)
        return FilteredCdf(self._harmonics, window, self._rest), rough


def quantile_bounds(mean: Array | float, deviation: Array | float, probability: Array) -> tuple[Array, Array]:
    """Cantelli's and Markov's bounds on a quantile."""
    odds = np.sqrt(probability / (1 - probability))
    return np.fmax(mean - deviation / odds, 0), np.minimum(mean + deviation * odds, mean / (1 - probability))
