"""The fluid (mean-field) approximation with instant switching, solved in closed form.

It treats the mean numbers of failed and working machines, K and W = N − K, as if they were the counts:
K' = λW − μB, with B = min(K, m) devices busy. That is linear in each of two regimes, K ≤ m and K > m
(saturated). There a mean is start·e^−at + inflow·(1 − e^−at)/a, with a = λ + μ or a = λ. K is monotone, so it
crosses m at most once: when it starts in one regime and its equilibrium is in the other.
"""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn_models.numerics.arrays import Mask
from sojourn_models.numerics.counts.sums import survival

# The Taylor series of (e^-x − 1 + x)/x², highest power first, is used below this x, where that cancels.
SERIES_BELOW = 0.25
SERIES = tuple((-1) ** k / math.factorial(k) for k in range(13, 1, -1))


class FleetColumns(NamedTuple):
    """The parameters of many fleets, each a column with one row a point. `failed` is K at the start."""

    machines: NDArray[Any]
    devices: NDArray[Any]
    failure_rate: NDArray[Any]
    repair_rate: NDArray[Any]
    failed: NDArray[Any]


class Regime:
    """The solution at `times` if each fleet stayed in one regime: K > m where `saturated`."""

    def __init__(self, fleets: FleetColumns, saturated: Mask, times: NDArray[Any]) -> None:
        self.fleets, self.saturated, self.times = fleets, saturated, times
        n, m, lam, mu, _ = fleets
        # K' = inflow − rate·K
        self.rate, self.inflow = lam + mu, n * lam
        if saturated.any():
            self.rate = np.where(saturated, lam, self.rate)
            self.inflow = np.where(saturated, self.inflow - m * mu, self.inflow)
        self.decay, _, self.decay_integral = survival(self.rate, times)

    @np.errstate(divide="ignore", invalid="ignore")
    def crossing_time(self) -> NDArray[Any]:
        """When K reaches m, for fleets that head there; infinity if m is their equilibrium."""
        rate, failed = self.rate, self.fleets.failed
        linear = (self.fleets.devices - failed) / (self.inflow - rate * failed)
        return np.where(rate > 0, -np.log1p(-np.minimum(linear * rate, 1)) / rate, linear)

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def quantities(self, wanted: Collection[str]) -> dict[str, NDArray[Any]]:
        """The `wanted` means and totals. A total is its mean with each function of time integrated."""
        n, m, _, mu, failed = self.fleets
        saturated, t = self.saturated, self.times
        bases: dict[str, Any] = {"mean": (1.0, self.decay, self.decay_integral)}
        if any(name.startswith("total") for name in wanted):
            x = self.rate * t
            by_series = t * t * np.polyval(SERIES, x)
            double_integral = np.where(x < SERIES_BELOW, by_series, (t - self.decay_integral) / self.rate)
            bases["total"] = (t, self.decay_integral, double_integral)
        results = {}
        for name in wanted:
            prefix, state = name.split("_")
            constant, of_start, of_inflow = bases[prefix]
            if state == "switching":
                results[name] = np.zeros(t.shape)
            elif state == "working":
                results[name] = (n - failed) * of_start + np.where(saturated, m, n) * mu * of_inflow
            else:
                results[name] = failed * of_start + self.inflow * of_inflow
            if state == "busy":
                results[name] = np.where(saturated, m * constant, np.minimum(results[name], m * constant))
        return results


@np.errstate(invalid="ignore")
def solve_means(start: Regime, overloaded: Mask, wanted: Collection[str]) -> dict[str, NDArray[Any]]:
    """The `wanted` means and totals. `overloaded` marks the fleets whose equilibrium is saturated."""
    results = start.quantities(wanted)
    rows = np.flatnonzero(start.saturated != overloaded)
    if not len(rows):
        return results

    fleets = FleetColumns(*(column[rows] for column in start.fleets))
    saturated = start.saturated[rows]
    crossing, times = start.crossing_time()[rows], start.times[rows]
    crossed = times > crossing
    totals = [name for name in wanted if name.startswith("total")]
    before = Regime(fleets, saturated, crossing).quantities(totals)
    since = np.where(crossed, times - crossing, 0)
    after = Regime(fleets._replace(failed=fleets.devices), ~saturated, since).quantities(wanted)
    for name, values in results.items():
        values[rows] = np.where(crossed, before.get(name, 0) + after[name], values[rows])
    return results
