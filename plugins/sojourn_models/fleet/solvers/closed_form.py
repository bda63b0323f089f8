"""The papers' approximation: fluid equations for the means, and one distribution for each capacity regime."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn import Batch
from sojourn_models.fleet.capacity import high_capacity, net_failure_rate
from sojourn_models.fleet.solvers.fluid import FleetColumns, Regime, solve_means
from sojourn_models.numerics.arrays import Mask
from sojourn_models.numerics.counts.sums import Binomial, CompoundPoisson, Statistic, survival
from sojourn_models.outputs.count_sums import summarize_sum

# In the order of `solve_switching_means`. The first five are `FleetColumns`.
_PARAMETERS = (
    "machines",
    "devices",
    "failure_rate",
    "repair_rate",
    "failed_at_start",
    "switch_rate",
    "switching_at_start",
)
_MEANS = [
    f"{prefix}_{state}"
    for prefix in ("mean", "total")
    for state in ("working", "failed", "switching", "busy")
]
_STATISTICS = {
    "var_failed": Statistic.VARIANCE,
    "central_moment": Statistic.CENTRAL_MOMENT,
    "raw_moment": Statistic.RAW_MOMENT,
    "prob_level": Statistic.PROB_EQUAL,
    "prob_exceed": Statistic.PROB_ABOVE,
    "spares": Statistic.QUANTILE,
}


def solve(batch: Batch, times: NDArray[Any], wanted: Collection[str]) -> dict[str, NDArray[Any]]:
    """The `wanted` means, their totals over time, and statistics of the number failed."""
    fleets = FleetColumns(*(batch[name][:, None] for name in _PARAMETERS[:5]))
    start = Regime(fleets, fleets.failed > fleets.devices, times)
    instant, overloaded = np.isinf(batch["switch_rate"]), ~high_capacity(batch)[:, None]
    results: dict[str, NDArray[Any]] = {}
    if means := [name for name in _MEANS if name in wanted]:
        results = solve_means(start, overloaded, means)
        if not instant.all():
            from sojourn_models.fleet.solvers.fluid_switching import solve_switching_means

            numbers = np.array([batch[name][~instant] for name in _PARAMETERS], dtype=np.float64)
            rows = np.array([_MEANS.index(name) for name in means], dtype=np.int64)
            with_switching = solve_switching_means(numbers, times[~instant], rows)
            for name, values in zip(means, with_switching, strict=True):
                results[name][~instant] = values
    if statistics := {name: statistic for name, statistic in _STATISTICS.items() if name in wanted}:
        results |= _distribution_statistics(batch, start, instant[:, None], overloaded, statistics)
    return results


def _distribution_statistics(
    batch: Batch,
    start: Regime,
    instant: Mask,
    overloaded: Mask,
    statistics: Mapping[str, Statistic],
) -> dict[str, NDArray[Any]]:
    """From the high-capacity distribution or the low-capacity one, whichever holds at each point and time."""
    n, m, lam, mu, failed = start.fleets
    times = start.times
    if not instant.all():
        batch.undefined(
            statistics,
            "The closed form has no variance or probabilities with switching; `solver: exact` has.",
        )
    high, low = instant & ~overloaded, instant & overloaded
    if not (low | start.saturated).any():
        return summarize_sum(batch, *_independent_machines(start), statistics, high)

    p, q, p_integral = survival(lam, times)
    with np.errstate(invalid="ignore"):
        remaining, excess = (
            Binomial(failed, p, q),
            CompoundPoisson(net_failure_rate(n, m, lam, mu) * p_integral),
        )
        backlog = high & start.saturated & np.isfinite(times)
        # While a backlog clears, the low-capacity distribution holds, unless its Poisson mean is negative.
        low = low | (backlog & (excess.mean() >= 0) & (remaining.mean() + excess.mean() > m))
    if (backlog & ~low).any():
        batch.undefined(
            statistics,
            "The closed form has no variance or probabilities for a backlog that clears "
            "(high capacity, and more failed machines than devices at the start); `solver: exact` has.",
        )
    if low.any():
        batch.note(
            "With every device busy, the closed form's variance and probabilities can be far from "
            "the chain's; compare with `solver: exact`."
        )
    if (low & (failed < m) & np.isfinite(times)).any():
        batch.note(
            "The closed form's low-capacity distribution takes every device as busy from the start, "
            "so with fewer failed machines than devices its mean lies below `mean_failed`."
        )
    independent = _independent_machines(Regime(start.fleets, np.zeros_like(high), times))
    results = summarize_sum(batch, *independent, statistics, high & ~backlog)
    with np.errstate(invalid="ignore"):
        for name, values in summarize_sum(batch, remaining, excess, statistics, low).items():
            np.copyto(results[name], values, where=low if values.ndim == 2 else low[..., None])
    if "spares" in results:
        # A Poisson count has no upper end, but the fleet has.
        results["spares"] = np.minimum(results["spares"], n[..., None])
    return results


def _independent_machines(unsaturated: Regime) -> tuple[Binomial, Binomial]:
    """With no queue the machines are independent: those failed at the start, and the others."""
    n, _, lam, mu, failed = unsaturated.fleets
    # The transition probabilities of one machine: from working to failed, and from failed to working.
    goes_down, comes_up = lam * unsaturated.decay_integral, mu * unsaturated.decay_integral
    still_failed = Binomial(failed, goes_down + unsaturated.decay, comes_up)
    newly_failed = Binomial(n - failed, goes_down, comes_up + unsaturated.decay)
    return still_failed, newly_failed
