"""The part of the completion time that is not on the lattice, by a filtered Fourier series."""

import numpy as np

from sojourn_models.numerics.arrays import Array
from sojourn_models.numerics.laplace import FilteredCdf, InversionWindow
from sojourn_models.staged_checking.inversion.atoms import Atoms
from sojourn_models.staged_checking.inversion.transform import JobTransform

_RESOLUTIONS = (2**10, 2**12, 2**14, 2**16, 2**18, 2**20)
_MAX_COST = 2**24


def affordable_resolutions(transform: JobTransform) -> list[int]:
    """The numbers of Fourier coefficients to try, in turn."""
    return [n for n in _RESOLUTIONS if n * transform.cost <= _MAX_COST] or [_RESOLUTIONS[0]]


class FilteredPart:
    """The distribution on a window without these `atoms`, if any. `share` of the mass is then left."""

    def __init__(
        self, transform: JobTransform, atoms: Atoms | None, window: InversionWindow, share: float
    ) -> None:
        self._transform, self._atoms, self._window, self.share = transform, atoms, window, share
        self._coefficients = np.empty(0, complex)
        self._filtered: dict[int, tuple[FilteredCdf, float]] = {}

    def __call__(self, resolution: int, times: Array) -> tuple[Array, Array]:
        """Its CDF and the error of truncation. Resolutions must first be asked for in ascending order."""
        if resolution not in self._filtered:
            self._filtered[resolution] = self._filter(resolution)
        cdf, high_frequency_mass = self._filtered[resolution]
        value, filter_error, density = cdf(times)
        # Both filters smooth out peaks that lie closer than a step, and so agree. Bound that error too.
        spacing = min(4 * cdf.step, self._transform.longest_attempt)
        return value, filter_error + high_frequency_mass * density * spacing

    def _filter(self, resolution: int) -> tuple[FilteredCdf, float]:
        """The CDF, and a bound on its transform at the filter's cutoff."""
        window, chunk_size = self._window, self._transform.chunk_size
        indices = np.arange(len(self._coefficients), resolution)
        more = window.coefficients(self._transform.log_transform, indices, chunk_size)
        if self._atoms:
            more -= window.coefficients(self._atoms.log_transform, indices, chunk_size)
        self._coefficients = np.append(self._coefficients, more)
        edge = window.bromwich_points(np.linspace(0.25, 0.5, 7) * resolution)
        envelope = self._transform.envelope(1j * edge.imag - window.tilt)
        return FilteredCdf(self._coefficients, window, self.share), max(envelope - (1 - self.share), 0)
