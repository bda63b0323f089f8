"""A distribution function on a window of time, from its Laplace transform, by one FFT.

Sampling the transform along s = damping + iω wraps the law around a period, here three windows
long. The damping shrinks what wraps to e^−23 = 1e-10 of the mass beyond the period, and magnifies
rounding by at most e^(23/3). Atoms and the rest of the law are inverted apart, since atoms make
any truncated series ring.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sojourn_models.numerics.special import Array

_PERIOD = 3
_DAMPING = 23.0
WRAPPED = math.exp(-_DAMPING)
MAGNIFICATION = math.exp(_DAMPING / _PERIOD)
# Steps to either side of a time within which the two filters are compared.
_REACH = 12
_STENCIL = np.arange(-3, 5)

LogTransform = Callable[[Array], Array]


@dataclass(frozen=True)
class Window:
    """Times from `start`, before which the law has no mass to speak of, to `span` later."""

    start: float
    span: float

    @property
    def period(self) -> float:
        return _PERIOD * self.span

    def points(self, indices: Array) -> Array:
        """Values of s: the harmonics of the period with these numbers, damped."""
        return (_DAMPING + 2j * np.pi * indices) / self.period

    def spectrum(self, log_transform: LogTransform, indices: Array, block: int) -> Array:
        """The transform of the time since `start`, worked out `block` harmonics at a time."""
        parts = (self.points(indices[first : first + block]) for first in range(0, len(indices), block))
        return np.concatenate([np.exp(log_transform(s) + s * self.start) for s in parts])


def lattice_cdf(log_transform: LogTransform, window: Window, points: int, block: int) -> Array:
    """The distribution function of a law that lies on `points` even steps of the window. It is exact."""
    size = _PERIOD * points
    damped = np.fft.irfft(window.spectrum(log_transform, np.arange(size // 2 + 1), block), size)
    return np.cumsum(damped[:points] * np.exp(_DAMPING / size * np.arange(points)))


class FilteredCdf:
    """The distribution function of a law of total `mass`, from the first harmonics of its spectrum.

    An eighth-order filter ends the series. The result converges fast wherever the law is smooth,
    whatever it does elsewhere. A second filter, half as wide, tells how far it has converged.
    """

    def __init__(self, spectrum: Array, window: Window, mass: float) -> None:
        harmonics = len(spectrum)
        self.step = window.period / (2 * harmonics)
        self._start = window.start
        s = window.points(np.arange(harmonics))
        # A function of s, not of ω, so that the damping does not skew it.
        exponent = -36 * np.square(np.square(np.square(s * (self.step / np.pi))))
        integral, half = spectrum / s, harmonics // 2
        steps = np.arange(-_REACH, 2 * harmonics // _PERIOD + _REACH + 2)
        undamp = np.exp(_DAMPING / (2 * harmonics) * steps) / self.step
        fine, coarse = (
            np.fft.irfft(filtered, 2 * harmonics)[steps] * undamp
            for filtered in (integral * np.exp(exponent), integral[:half] * np.exp(2**8 * exponent[:half]))
        )
        self._values, self._gaps = fine - WRAPPED * mass, np.abs(fine - coarse)

    def __call__(self, times: Array) -> tuple[Array, Array, Array]:
        """The values, their estimated errors, and the density.

        The error is 4 times the greatest gap between the filters nearby. At a jump, where both
        give its middle, that exceeds half the jump; at a smooth point it is far too cautious.
        """
        position = (times - self._start) / self.step + _REACH
        index = position.astype(np.int64)
        offsets = (position - index)[:, None] - _STENCIL
        values = np.zeros(len(times))
        for node in _STENCIL:
            others = node != _STENCIL
            values += self._values[index + node] * np.prod(
                offsets[:, others] / (node - _STENCIL[others]), axis=1
            )
        gaps = self._gaps[index[:, None] + np.arange(-_REACH, _REACH + 1)].max(axis=1)
        return values, 4 * gaps, np.abs(self._values[index + 2] - self._values[index - 1]) / (3 * self.step)
