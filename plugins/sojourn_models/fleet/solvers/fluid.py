"""The mean equations when switching is instant: K' = λW − μB, with W = N − K and B = min(K, m).

On either side of K = m a mean is start·e^−at + inflow·(1 − e^−at)/a, where a is λ + μ below and λ
above. K is monotone, so it crosses m once at most: when it starts on one side and settles on the other.
"""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn_models.numerics.counts.sums import survival

# The series of (e^-x − 1 + x)/x², highest power first, serves below this x, where the formula cancels.
SERIES_BELOW = 0.25
SERIES = tuple((-1) ** k / math.factorial(k) for k in range(13, 1, -1))


class Fleets(NamedTuple):
    """Columns with one row a point."""

    machines: NDArray[Any]
    devices: NDArray[Any]
    failure: NDArray[Any]
    repair: NDArray[Any]
    failed: NDArray[Any]


class Side:
    """The solution at `times` if K stayed on one side of m: above it where `saturated`."""

    def __init__(self, fleets: Fleets, saturated: NDArray[np.bool_], times: NDArray[Any]) -> None:
        self.fleets, self.saturated, self.times = fleets, saturated, times
        n, m, lam, mu, _ = fleets
        # K' = inflow − rate·K
        self.rate, self.inflow = lam + mu, n * lam
        if saturated.any():
            self.rate = np.where(saturated, lam, self.rate)
            self.inflow = np.where(saturated, self.inflow - m * mu, self.inflow)
        self.left, _, self.span = survival(self.rate, times)

    @np.errstate(divide="ignore", invalid="ignore")
    def crossing_time(self) -> NDArray[Any]:
        """When K reaches m, for fleets that head there; infinity if it settles just there."""
        rate, failed = self.rate, self.fleets.failed
        span = (self.fleets.devices - failed) / (self.inflow - rate * failed)
        return np.where(rate > 0, -np.log1p(-np.minimum(span * rate, 1)) / rate, span)

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def amounts(self, wanted: Collection[str]) -> dict[str, NDArray[Any]]:
        """A total is its mean's formula on the integrals of the same functions of time."""
        (n, m, _, mu, failed), saturated, t = self.fleets, self.saturated, self.times
        bases: dict[str, Any] = {"mean": (1.0, self.left, self.span)}
        if any(name.startswith("total") for name in wanted):
            x = self.rate * t
            twice = np.where(x < SERIES_BELOW, t * t * np.polyval(SERIES, x), (t - self.span) / self.rate)
            bases["total"] = (t, self.span, twice)
        found = {}
        for name in wanted:
            kind, part = name.split("_")
            constant, of_start, of_inflow = bases[kind]
            if part == "switching":
                found[name] = np.zeros(t.shape)
            elif part == "working":
                found[name] = (n - failed) * of_start + np.where(saturated, m, n) * mu * of_inflow
            else:
                found[name] = failed * of_start + self.inflow * of_inflow
            if part == "busy":
                found[name] = np.where(saturated, m * constant, np.minimum(found[name], m * constant))
        return found


@np.errstate(invalid="ignore")
def solve_means(
    start: Side, overloaded: NDArray[np.bool_], wanted: Collection[str]
) -> dict[str, NDArray[Any]]:
    """The `wanted` ones of `mean_` and `total_` `working`, `failed`, `switching` and `busy`."""
    found = start.amounts(wanted)
    rows = np.flatnonzero(start.saturated != overloaded)
    if not len(rows):
        return found

    fleets, saturated = Fleets(*(column[rows] for column in start.fleets)), start.saturated[rows]
    crossing, times = start.crossing_time()[rows], start.times[rows]
    crossed = times > crossing
    before = Side(fleets, saturated, crossing).amounts([name for name in wanted if name.startswith("total")])
    since = np.where(crossed, times - crossing, 0)
    after = Side(fleets._replace(failed=fleets.devices), ~saturated, since).amounts(wanted)
    for name, values in found.items():
        values[rows] = np.where(crossed, before.get(name, 0) + after[name], values[rows])
    return found
