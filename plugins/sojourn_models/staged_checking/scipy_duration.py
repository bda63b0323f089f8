"""A stage's work as any `scipy.stats` distribution.

The law is replaced by weighted fixed lengths: its own values if it is discrete, and otherwise
Gauss–Legendre nodes on panels that are halved until each holds the mass that the law gives it.
The nodes must reproduce the law's mean and variance, or the law is refused.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from sojourn import InputError
from sojourn_models.numerics.special import Array, exprel, log1p, share
from sojourn_models.staged_checking.durations import Parametric
from sojourn_models.staged_checking.moments import Moments

_NODES_A_PANEL = 12
# Over this many radians, a panel's nodes integrate a wave to about 1e-12.
_PHASE_A_PANEL = 10.0
_MOST_PANELS = 3000
# A window ends where the damping is e^−8; lengths beyond it cannot change the law within.
_DAMPED, _MOST_WAVES = 12.0, 60_000.0
_MOST_VALUES = 100_000
_MOMENT_TOLERANCE = 1e-8
_NEGLIGIBLE = 1e-15
_NEWER_NAMES = {"ppf": "icdf", "isf": "iccdf", "sf": "ccdf", "var": "variance"}


def is_distribution(value: object) -> bool:
    """Whether this is a SciPy distribution, of the older or the newer kind."""
    return hasattr(value, "cdf") and hasattr(value, "support")


class Distributed:
    """A `Duration` of one row. Its length is the number of its nodes."""

    def __init__(self, law: Any) -> None:
        self._law = law
        self._discrete = not hasattr(law, "pdf") or any(
            base.__name__ == "DiscreteDistribution" for base in type(law).__mro__
        )
        try:
            mean, variance = float(law.mean()), float(self._ask("var"))
        except TypeError:
            raise InputError(
                "give one distribution with all its parameters, such as gamma(2, scale=5)"
            ) from None
        if not 0 < mean < math.inf:
            raise InputError(f"the distribution's mean is {mean:g}, but it must be finite and above 0")
        if (negative := float(law.cdf(-1e-300))) > 1e-12:
            raise InputError(
                f"the distribution is negative with probability {negative:.2g}: truncate it at 0"
            )
        self.mean = np.array([[mean]])
        self.fixed = np.array([[variance == 0]])
        self.infinite_variance = not variance < math.inf
        with np.errstate(all="ignore"):
            self._edges = np.empty(0) if self._discrete else self._fit_panels(mean)
            self._times, self._weights = self._values() if self._discrete else self._nodes(self._edges)
        self._verify(mean, variance)

    def __len__(self) -> int:
        return len(self._times)

    def slope(self, rate: Array) -> Array:
        times, weights = self._times[:, None], self._weights[:, None]
        exposure = (weights * times * exprel(-rate * times)).sum(axis=0, keepdims=True)
        hit, missed = rate * exposure, (weights * np.exp(-rate * times)).sum(axis=0, keepdims=True)
        return np.where(hit < 0.5, exposure * share(-log1p(-hit), hit, 1.0), -np.log(missed) / rate)

    def transform(self, s: Array, rate: Array) -> Array:
        times, weights, s = self._times, self._weights, s.ravel()
        if not np.iscomplexobj(s):
            return (np.exp(-np.outer(s + rate.item(), times)) @ weights)[None]
        if not self._discrete:
            times, weights = self._nodes(self._resolving(np.abs(s).max(), s[0].real))
        spacing = (s[-1] - s[0]).imag / max(len(s) - 1, 1)
        return _harmonics(spacing * times, weights * np.exp(-(s[0] + rate.item()) * times), len(s))[None]

    def envelope(self, s: Array, rate: Array) -> Array:
        # The transform of a discrete law comes back to its full height, however far out.
        return np.abs(self.transform(s.real if self._discrete else s, rate))

    def survives(self, rate: Array) -> Moments:
        return self._mix(self._lengths.survives(rate))

    def struck(self, spared: Array, rate: Array) -> Moments:
        return self._mix(self._lengths.struck(spared, rate))

    def cut(self, rate: Array) -> Moments:
        return self._mix(self._lengths.cut(rate))

    @cached_property
    def table(self) -> tuple[Array, Array]:
        """Probabilities and quantiles, between which a simulator may interpolate linearly."""
        if self._discrete:
            return np.repeat(np.append(0, np.cumsum(self._weights)), 2)[1:-1], np.repeat(self._times, 2)
        edges = _split(self._edges, np.full(len(self._edges) - 1, 128))
        return np.append(0, np.cumsum(self._masses(edges))), edges

    @property
    def _lengths(self) -> Parametric:
        return Parametric(self._times[:, None], np.zeros((1, 1)))

    def _mix(self, event: Moments) -> Moments:
        return event.weighted(event.weight * self._weights[:, None]).any_row()

    def _ask(self, name: str, *at: Any) -> Array:
        method = getattr(self._law, name, None) or getattr(self._law, _NEWER_NAMES[name])
        return np.asarray(method(*at), dtype=float)

    def _values(self) -> tuple[Array, Array]:
        family = getattr(self._law, "dist", self._law)
        if hasattr(family, "xk"):
            return family.xk - family.xk[0] + float(self._law.support()[0]), family.pk / family.pk.sum()
        low, count = max(float(self._ask("ppf", _NEGLIGIBLE)), 0.0), 1
        while self._ask("sf", low + count) > _NEGLIGIBLE:
            count *= 2
            if count > _MOST_VALUES:
                raise InputError("the discrete distribution has too many values: use a continuous one")
        times = low + np.arange(count + 1)
        weights = self._ask("pmf", times)
        return times[weights > 0], weights[weights > 0] / weights.sum()

    def _fit_panels(self, mean: float) -> Array:
        """Edges at even and at ever smaller probabilities, with more wherever the density is rough."""
        low, high = (float(end) for end in self._law.support())
        tail = 10.0 ** -np.arange(2, 16)
        levels = np.append(tail, np.arange(1, 8) / 8)
        edges = np.concatenate([[max(low, 0.0), high], self._ask("ppf", levels), self._ask("isf", tail)])
        edges = np.unique(edges[(edges >= 0) & np.isfinite(edges)])
        # A heavy tail holds much of the variance beyond any such probability.
        while edges[-1] < 1e100 * mean and self._ask("sf", edges[-1]) * (edges[-1] / mean) ** 2 > 1e-11:
            edges = np.append(edges, 4 * edges[-1])
        while True:
            masses = self._masses(edges)
            gaps = np.abs(self._panels(edges)[1].sum(axis=1) - masses)
            # Beside a pole, the rounding of the edges themselves moves some mass.
            relative = 1e-10 + 1e-15 * edges[1:] / np.diff(edges)
            rough = ~(gaps < np.maximum(relative * masses, 1e-13 / (1 + (edges[1:] / mean) ** 2)))
            finer = np.unique(_split(edges, 1 + (rough & (np.diff(edges) > 1e-13 * (edges[1:] + mean)))))
            if not len(edges) < len(finer) <= _MOST_PANELS:
                return edges
            edges = finer

    def _resolving(self, frequency: float, damping: float) -> Array:
        """Edges that resolve this frequency, as far out as the damping leaves anything."""
        edges = self._edges
        horizon = self.mean.item() + min(_DAMPED / damping, _MOST_WAVES / frequency)
        if horizon < edges[-1]:
            edges = np.union1d(edges, [horizon])
        pieces = np.ceil(np.diff(edges) * frequency / _PHASE_A_PANEL)
        matters = (edges[1:] <= horizon) & (self._masses(edges) > _NEGLIGIBLE)
        return _split(edges, np.where(matters, pieces, 1).astype(np.int64))

    def _masses(self, edges: Array) -> Array:
        below, above = self._ask("cdf", edges), self._ask("sf", edges)
        return np.maximum(np.where(below[1:] < 0.5, np.diff(below), -np.diff(above)), 0)

    def _panels(self, edges: Array) -> tuple[Array, Array]:
        nodes, weights = np.polynomial.legendre.leggauss(_NODES_A_PANEL)
        half = np.diff(edges)[:, None] / 2
        times = edges[:-1, None] + half * (1 + nodes)
        return times, half * weights * self._ask("pdf", times)

    def _nodes(self, edges: Array) -> tuple[Array, Array]:
        times, weights = self._panels(edges)
        sums = weights.sum(axis=1, keepdims=True)
        # The density may overflow at a pole, or underflow; the panel's mass is known all the same.
        shares = np.where((sums > 0) & (sums < np.inf), weights / sums, 1 / _NODES_A_PANEL)
        weights = shares * self._masses(edges)[:, None]
        return times.ravel(), weights.ravel() / weights.sum()

    def _verify(self, mean: float, variance: float) -> None:
        errors = [self._weights @ self._times / mean - 1]
        if not self.infinite_variance:
            errors.append(
                (self._weights @ (self._times - mean) ** 2 - variance) / (variance + 1e-6 * mean**2)
            )
        if not np.abs(errors).max() < _MOMENT_TOLERANCE:
            raise InputError(
                f"the distribution's moments could be integrated only to {np.abs(errors).max():.1g}: "
                "truncate its tail, or use a smoother law"
            )


def _split(edges: Array, pieces: Array) -> Array:
    """Edges with each panel cut into its number of equal pieces."""
    return np.interp(np.arange(pieces.sum() + 1), np.append(0, np.cumsum(pieces)), edges)


def _harmonics(angles: Array, weights: Array, count: int) -> Array:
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
