"""Numerical Laplace inversion by the Fourier-series method: a CDF on a window of time, from one FFT.

Sampling the transform at even steps along the Bromwich line s = damping + iω gives the Fourier
coefficients of the damped distribution, made periodic. The period here is three windows. The errors are:

- Aliasing. The damping shrinks the mass beyond the period to e^−23 = 1e-10 of itself.
- Roundoff. Undoing the damping magnifies it by at most e^(23/3).
- Truncation. `lattice_cdf` has none, and `FilteredCdf` estimates its own. Atoms make a truncated series
  oscillate (the Gibbs phenomenon), so callers invert them apart from the rest of a distribution.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sojourn_models.numerics.arrays import Array

_WINDOWS_PER_PERIOD = 3
_DAMPING = 23.0
ALIASING_ERROR = math.exp(-_DAMPING)
ROUNDOFF_GAIN = math.exp(_DAMPING / _WINDOWS_PER_PERIOD)
# Steps to either side of a time within which the two filters are compared.
_ERROR_RADIUS = 12
# The nodes of Lagrange interpolation between steps.
_STENCIL = np.arange(-3, 5)

LogTransform = Callable[[Array], Array]


@dataclass(frozen=True)
class InversionWindow:
    """Times from `start`, before which the distribution has negligible mass, to `span` later."""

    start: float
    span: float

    @property
    def period(self) -> float:
        return _WINDOWS_PER_PERIOD * self.span

    def bromwich_points(self, indices: Array) -> Array:
        """The values of s for the harmonics with these numbers."""
        return (_DAMPING + 2j * np.pi * indices) / self.period

    def coefficients(self, log_transform: LogTransform, indices: Array, chunk_size: int) -> Array:
        """The transform of the time since `start` at these harmonics, `chunk_size` of them at a time."""
        chunks = []
        for first in range(0, len(indices), chunk_size):
            s = self.bromwich_points(indices[first : first + chunk_size])
            chunks.append(np.exp(log_transform(s) + s * self.start))
        return np.concatenate(chunks)


def lattice_cdf(log_transform: LogTransform, window: InversionWindow, points: int, chunk_size: int) -> Array:
    """The CDF of a lattice distribution on `points` even steps of the window."""
    size = _WINDOWS_PER_PERIOD * points
    damped = np.fft.irfft(window.coefficients(log_transform, np.arange(size // 2 + 1), chunk_size), size)
    return np.cumsum(damped[:points] * np.exp(_DAMPING / size * np.arange(points)))


class FilteredCdf:
    """The CDF of a distribution of total `mass`, from its first Fourier coefficients.

    An eighth-order exponential filter truncates the series. The result converges fast wherever the CDF is
    smooth, whatever it does elsewhere. A second filter, half as wide, tells how far it has converged.
    """

    def __init__(self, coefficients: Array, window: InversionWindow, mass: float) -> None:
        harmonics = len(coefficients)
        self.step = window.period / (2 * harmonics)
        self._start = window.start
        s = window.bromwich_points(np.arange(harmonics))
        # A function of s, not of ω, so that the damping does not skew it.
        exponent = -36 * np.square(np.square(np.square(s * (self.step / np.pi))))
        integral, half = coefficients / s, harmonics // 2
        steps = np.arange(-_ERROR_RADIUS, 2 * harmonics // _WINDOWS_PER_PERIOD + _ERROR_RADIUS + 2)
        undamp = np.exp(_DAMPING / (2 * harmonics) * steps) / self.step
        fine = np.fft.irfft(integral * np.exp(exponent), 2 * harmonics)[steps] * undamp
        coarse = np.fft.irfft(integral[:half] * np.exp(2**8 * exponent[:half]), 2 * harmonics)[steps] * undamp
        self._values, self._differences = fine - ALIASING_ERROR * mass, np.abs(fine - coarse)

    def __call__(self, times: Array) -> tuple[Array, Array, Array]:
        """The values, their estimated errors, and the density.

        The error is 4 times the greatest difference between the filters nearby. At a jump, where both
        give its middle, that exceeds half the jump; at a smooth point it is far too cautious.
        """
        position = (times - self._start) / self.step + _ERROR_RADIUS
        index = position.astype(np.int64)
        offsets = (position - index)[:, None] - _STENCIL
        values = np.zeros(len(times))
        for node in _STENCIL:
            others = node != _STENCIL
            basis = np.prod(offsets[:, others] / (node - _STENCIL[others]), axis=1)
            values += self._values[index + node] * basis
        nearby = index[:, None] + np.arange(-_ERROR_RADIUS, _ERROR_RADIUS + 1)
        errors = 4 * self._differences[nearby].max(axis=1)
        density = np.abs(self._values[index + 2] - self._values[index - 1]) / (3 * self.step)
        return values, errors, density
