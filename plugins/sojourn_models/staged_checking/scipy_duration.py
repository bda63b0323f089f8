"""A stage's work as any `scipy.stats` distribution, by quadrature.

The distribution is replaced by a mixture of fixed lengths: its own support if it is discrete, and
otherwise the nodes of adaptive Gauss–Legendre quadrature, on panels that are halved until each holds the
mass that the CDF gives it. The nodes must reproduce the mean and the variance, or it is refused.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from sojourn import InputError
from sojourn_models.numerics.arrays import Array
from sojourn_models.numerics.rare_events import ORDERS
from sojourn_models.numerics.special import exprel, log1p, safe_divide
from sojourn_models.staged_checking.durations import ParametricDuration
from sojourn_models.staged_checking.moments import EventMoments

_NODES_PER_PANEL = 12
# Over this many radians, a panel's nodes integrate a wave to about 1e-12.
_PHASE_PER_PANEL = 10.0
_MAX_PANELS = 3000
# A window ends where the damping is e^−8; lengths beyond it cannot change the CDF within.
_MAX_DAMPING = 12.0
_MAX_PHASE = 60_000.0
_MAX_SUPPORT = 100_000
_MOMENT_TOLERANCE = 1e-8
_NEGLIGIBLE = 1e-15
# SciPy's newer random variables, such as `stats.Uniform`, have other names for these methods.
_NEWER_NAMES = {"ppf": "icdf", "isf": "iccdf", "sf": "ccdf", "var": "variance"}


def is_distribution(value: object) -> bool:
    """Whether this is a SciPy distribution, of the older or the newer kind."""
    return hasattr(value, "cdf") and hasattr(value, "support")


class ScipyDuration:
    """A `Duration` of one row. Its length is the number of its nodes."""

    def __init__(self, distribution: Any) -> None:
        self._distribution = distribution
        try:
            mean, variance = float(distribution.mean()), float(self._call("var"))
        except TypeError:
            raise InputError(
                "give one distribution with all its parameters, such as gamma(2, scale=5)"
            ) from None
        if not 0 < mean < math.inf:
            raise InputError(f"the distribution's mean is {mean:g}, but it must be finite and above 0")
        if (negative := float(distribution.cdf(-1e-300))) > 1e-12:
            raise InputError(
                f"the distribution is negative with probability {negative:.2g}: truncate it at 0"
            )
        self.mean = np.array([[mean]])
        self.fixed = np.array([[variance == 0]])
        self.infinite_variance = not variance < math.inf
        with np.errstate(all="ignore"):
            self._discrete = _is_discrete(distribution)
            self._edges = np.empty(0) if self._discrete else self._fit_panels(mean)
            self._times, self._weights = (
                self._discrete_support() if self._discrete else self._nodes(self._edges)
            )
        self._check_moments(mean, variance)

    def __len__(self) -> int:
        return len(self._times)

    def cumulants(self, unit: float) -> Array:
        deviations = (self._times - self.mean.item()) / unit
        m2, m3, m4, m6 = (self._weights @ deviations**order for order in ORDERS)
        sixth = m6 - 15 * m4 * m2 - 10 * m3 * m3 + 30 * m2**3
        return np.array([m2, m3, m4 - 3 * m2 * m2, sixth])[:, None, None]

    def effective_length(self, rate: Array) -> Array:
        times, weights = self._times[:, None], self._weights[:, None]
        exposure = (weights * times * exprel(-rate * times)).sum(axis=0, keepdims=True)
        p_fault = rate * exposure
        p_no_fault = (weights * np.exp(-rate * times)).sum(axis=0, keepdims=True)
        if_faults_rare = exposure * safe_divide(-log1p(-p_fault), p_fault, 1.0)
        return np.where(p_fault < 0.5, if_faults_rare, -np.log(p_no_fault) / rate)

    def transform(self, s: Array, rate: Array) -> Array:
        times, weights, s = self._times, self._weights, s.ravel()
        if not np.iscomplexobj(s):
            return (np.exp(-np.outer(s + rate.item(), times)) @ weights)[None]
        if not self._discrete:
            times, weights = self._nodes(self._edges_resolving(np.abs(s).max(), s[0].real))
        spacing = (s[-1] - s[0]).imag / max(len(s) - 1, 1)
        damped = weights * np.exp(-(s[0] + rate.item()) * times)
        return _nonuniform_fft(spacing * times, damped, len(s))[None]

    def envelope(self, s: Array, rate: Array) -> Array:
        # The transform of a discrete distribution comes back to its full height, however far out.
        return np.abs(self.transform(s.real if self._discrete else s, rate))

    def fault_free(self, rate: Array) -> EventMoments:
        return self._mix(self._fixed_lengths.fault_free(rate))

    def faulty(self, absent_rate: Array, rate: Array) -> EventMoments:
        return self._mix(self._fixed_lengths.faulty(absent_rate, rate))

    def interrupted(self, rate: Array) -> EventMoments:
        return self._mix(self._fixed_lengths.interrupted(rate))

    @cached_property
    def quantile_table(self) -> tuple[Array, Array]:
        """Probabilities and quantiles, between which a simulator may interpolate linearly."""
        if self._discrete:
            # Each value stands at both ends of its jump in the CDF.
            cdf = np.append(0, np.cumsum(self._weights))
            return np.repeat(cdf, 2)[1:-1], np.repeat(self._times, 2)
        edges = _split(self._edges, np.full(len(self._edges) - 1, 128))
        return np.append(0, np.cumsum(self._masses(edges))), edges

    @property
    def _fixed_lengths(self) -> ParametricDuration:
        return ParametricDuration(self._times[:, None], np.zeros((1, 1)))

    def _mix(self, event: EventMoments) -> EventMoments:
        return event.with_probability(event.probability * self._weights[:, None]).sum_rows()

    def _call(self, name: str, *at: Any) -> Array:
        method = getattr(self._distribution, name, None) or getattr(self._distribution, _NEWER_NAMES[name])
        return np.asarray(method(*at), dtype=float)

    def _discrete_support(self) -> tuple[Array, Array]:
        """The values of a discrete distribution, and their probabilities."""
        if listed := _listed_support(self._distribution):
            return listed
        low, count = max(float(self._call("ppf", _NEGLIGIBLE)), 0.0), 1
        while self._call("sf", low + count) > _NEGLIGIBLE:
            count *= 2
            if count > _MAX_SUPPORT:
                raise InputError("the discrete distribution has too many values: use a continuous one")
        times = low + np.arange(count + 1)
        weights = self._call("pmf", times)
        return times[weights > 0], weights[weights > 0] / weights.sum()

    def _fit_panels(self, mean: float) -> Array:
        """Edges at even and at ever smaller probabilities, with more wherever the density is rough."""
        low, high = (float(end) for end in self._distribution.support())
        tail = 10.0 ** -np.arange(2, 16)
        levels = np.append(tail, np.arange(1, 8) / 8)
        edges = np.concatenate([[max(low, 0.0), high], self._call("ppf", levels), self._call("isf", tail)])
        edges = np.unique(edges[(edges >= 0) & np.isfinite(edges)])
        # A heavy tail holds much of the variance beyond any such probability.
        while edges[-1] < 1e100 * mean and self._call("sf", edges[-1]) * (edges[-1] / mean) ** 2 > 1e-11:
            edges = np.append(edges, 4 * edges[-1])
        while True:
            masses = self._masses(edges)
            mass_errors = np.abs(self._panels(edges)[1].sum(axis=1) - masses)
            # Beside a pole, the rounding of the edges themselves moves some mass.
            relative = 1e-10 + 1e-15 * edges[1:] / np.diff(edges)
            absolute = 1e-13 / (1 + (edges[1:] / mean) ** 2)
            accurate = mass_errors < np.maximum(relative * masses, absolute)
            divisible = np.diff(edges) > 1e-13 * (edges[1:] + mean)
            finer = np.unique(_split(edges, np.where(divisible & ~accurate, 2, 1)))
            if not len(edges) < len(finer) <= _MAX_PANELS:
                return edges
            edges = finer

    def _edges_resolving(self, frequency: float, damping: float) -> Array:
        """Edges that resolve this frequency, as far out as the damping leaves anything."""
        edges = self._edges
        horizon = self.mean.item() + min(_MAX_DAMPING / damping, _MAX_PHASE / frequency)
        if horizon < edges[-1]:
            edges = np.union1d(edges, [horizon])
        pieces = np.ceil(np.diff(edges) * frequency / _PHASE_PER_PANEL)
        matters = (edges[1:] <= horizon) & (self._masses(edges) > _NEGLIGIBLE)
        return _split(edges, np.where(matters, pieces, 1).astype(np.int64))

    def _masses(self, edges: Array) -> Array:
        below, above = self._call("cdf", edges), self._call("sf", edges)
        return np.maximum(np.where(below[1:] < 0.5, np.diff(below), -np.diff(above)), 0)

    def _panels(self, edges: Array) -> tuple[Array, Array]:
        nodes, weights = np.polynomial.legendre.leggauss(_NODES_PER_PANEL)
        half = np.diff(edges)[:, None] / 2
        times = edges[:-1, None] + half * (1 + nodes)
        return times, half * weights * self._call("pdf", times)

    def _nodes(self, edges: Array) -> tuple[Array, Array]:
        times, weights = self._panels(edges)
        sums = weights.sum(axis=1, keepdims=True)
        # The density may overflow at a pole, or underflow; the panel's mass is known all the same.
        shares = np.where((sums > 0) & (sums < np.inf), weights / sums, 1 / _NODES_PER_PANEL)
        weights = shares * self._masses(edges)[:, None]
        return times.ravel(), weights.ravel() / weights.sum()

    def _check_moments(self, mean: float, variance: float) -> None:
        errors = [self._weights @ self._times / mean - 1]
        if not self.infinite_variance:
            errors.append(
                (self._weights @ (self._times - mean) ** 2 - variance) / (variance + 1e-6 * mean**2)
            )
        if not np.abs(errors).max() < _MOMENT_TOLERANCE:
            raise InputError(
                f"the distribution's moments could be integrated only to {np.abs(errors).max():.1g}: "
                "truncate its tail, or use a smoother distribution"
            )


def _is_discrete(distribution: Any) -> bool:
    if not hasattr(distribution, "pdf"):
        return True
    # SciPy's newer random variables all have both a pdf and a pmf, and no public base class.
    return hasattr(distribution, "pmf") and distribution.pmf(distribution.median()) > 0


def _listed_support(distribution: Any) -> tuple[Array, Array] | None:
    """The values and probabilities of an `rv_discrete(values=(xk, pk))`, frozen or not; otherwise None.

    They need not be whole numbers, and no documented method lists them, so this reads the undocumented
    attributes `xk` and `pk`. test_plans.py fails if SciPy drops them.
    """
    family = getattr(distribution, "dist", distribution)
    if not hasattr(family, "xk"):
        return None
    # Freezing may have shifted the values by `loc`.
    return family.xk - family.xk[0] + float(distribution.support()[0]), family.pk / family.pk.sum()


def _split(edges: Array, pieces: Array) -> Array:
    """Edges with each panel cut into its number of equal pieces."""
    return np.interp(np.arange(pieces.sum() + 1), np.append(0, np.cumsum(pieces)), edges)


def _nonuniform_fft(angles: Array, weights: Array, count: int) -> Array:
    """Σ weights·e^(−ik·angles) for k < count, to about 1e-15.

    Each angle is a point of an FFT's grid plus an offset, and k·offset ≤ π/4 goes into a Taylor series.
    """
    size = 4 << (count - 1).bit_length()
    positions = angles * (size / (2 * np.pi))
    nearest = np.round(positions)
    bins, offsets = (nearest % size).astype(np.int64), positions - nearest
    total, factor = np.zeros(count, complex), np.ones(count, complex)
    for power in range(1, 17):
        binned = np.bincount(bins, weights.real, size) + 1j * np.bincount(bins, weights.imag, size)
        total += factor * np.fft.fft(binned)[:count]
        weights, factor = weights * offsets, factor * np.arange(count) * (-2j * np.pi / size / power)
    return total
