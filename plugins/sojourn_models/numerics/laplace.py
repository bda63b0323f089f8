"""Numerical Laplace inversion by the Fourier-series method: a CDF on a window of time, from one FFT.

Sampling the transform at even steps along the Bromwich line s = damping + iω gives the Fourier
coefficients of the damped distribution, made periodic. The period here is three windows. The errors are:

- Aliasing. The damping shrinks the mass beyond the period to e^−23 = 1e-10 of itself.
- Roundoff. Undoing the damping magnifies it by at most e^(23/3).
- Truncation. `lattice_cdf` has none, and `FilteredCdf` estimates its own. Atoms make a truncated series
  oscillate (the Gibbs phenomenon), so callers invert them apart from the rest of a distribution.

These errors are absolute. With a negative damping −θ, which is exponential tilting, the same series gives
−P(T > t), and they shrink with Chernoff's bound E[e^(θ(T − t))]. `saddle_lines` chooses θ and the period.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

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
# How far, in log terms, a line may lie above the saddle point.
_SADDLE_SLACK = 4.0

LogTransform = Callable[[Array], Array]


@dataclass(frozen=True)
class InversionWindow:
    """Times from `start` to `span` later.

    Without a `tilt`, the distribution must have negligible mass before `start`. With one, a CDF comes out
    less its total mass, and so as minus the upper tail.
    """

    start: float
    span: float
    tilt: float = 0.0
    windows_per_period: int = _WINDOWS_PER_PERIOD

    @property
    def period(self) -> float:
        return self.windows_per_period * self.span

    @property
    def damping(self) -> float:
        """The exponent by which one period is damped."""
        return -self.tilt * self.period if self.tilt else _DAMPING

    def moved(self, start: float, span: float) -> "InversionWindow":
        return replace(self, start=start, span=span)

    def bromwich_points(self, indices: Array) -> Array:
        """The values of s for the harmonics with these numbers."""
        return (self.damping + 2j * np.pi * indices) / self.period

    def coefficients(self, log_transform: LogTransform, indices: Array, chunk_size: int) -> Array:
        """The transform of the time since `start` at these harmonics, `chunk_size` of them at a time."""
        chunks = []
        for first in range(0, len(indices), chunk_size):
            s = self.bromwich_points(indices[first : first + chunk_size])
            chunks.append(np.exp(log_transform(s) + s * self.start))
        return np.concatenate(chunks)


def lattice_cdf(log_transform: LogTransform, window: InversionWindow, points: int, chunk_size: int) -> Array:
    """The CDF of a lattice distribution on `points` even steps of the window."""
    size = window.windows_per_period * points
    indices = np.arange(size // 2 + 1)
    coefficients = window.coefficients(log_transform, indices, chunk_size)
    undamp = np.exp(window.damping / size * np.arange(points))
    if not window.tilt:
        return np.cumsum(np.fft.irfft(coefficients, size)[:points] * undamp)
    # A tail reaches past the window, so it is summed in the transform.
    summed = coefficients / -np.expm1(-window.bromwich_points(indices) * (window.span / points))
    return np.fft.irfft(summed, size)[:points] * undamp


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
        steps = np.arange(-_ERROR_RADIUS, 2 * harmonics // window.windows_per_period + _ERROR_RADIUS + 2)
        undamp = np.exp(window.damping / (2 * harmonics) * steps) / self.step
        fine = np.fft.irfft(integral * np.exp(exponent), 2 * harmonics)[steps] * undamp
        coarse = np.fft.irfft(integral[:half] * np.exp(2**8 * exponent[:half]), 2 * harmonics)[steps] * undamp
        self._values = fine if window.tilt else fine - ALIASING_ERROR * mass
        self._differences = np.abs(fine - coarse)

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


class SaddleLines(NamedTuple):
    """For each time, the index of its tilt θ and the period, a power of 2, of the line Re s = −θ."""

    indices: Array
    periods: Array


def saddle_lines(tilts: Array, log_bounds: Array, aliasing: float) -> SaddleLines:
    """Lines near the saddle point, on which aliasing is below e^−`aliasing` of the best Chernoff bound.

    `log_bounds` has a row for each time t, of log E[e^(θ(T − t))] at the ascending `tilts` θ.
    """
    best = log_bounds.min(axis=1, keepdims=True)
    log_excess = log_bounds - best
    # Earlier periods add at most exp(-θP); later ones are held down by the bound of a greater θ.
    gaps = np.maximum(tilts[None, :] - tilts[:, None], 0)
    with np.errstate(divide="ignore"):
        later = ((log_excess[:, None, :] + aliasing) / gaps).min(axis=2)
    periods = np.maximum((aliasing - best) / tilts, later)
    periods[log_excess > _SADDLE_SLACK] = np.inf
    # Of the lines that need a short period, take the tilt index with most trailing zeros, so that
    # nearby times share a line.
    short = periods <= 2 * periods.min(axis=1, keepdims=True)
    numbers = np.arange(1, len(tilts) + 1)
    chosen = (short * (numbers & -numbers)).argmax(axis=1)
    return SaddleLines(chosen, 2 ** np.ceil(np.log2(periods[np.arange(len(chosen)), chosen])))
