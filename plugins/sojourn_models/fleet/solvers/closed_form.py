"""The papers' approximations: the mean equations, and a law for each level of capacity."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn import Batch
from sojourn_models.fleet.capacity import high_capacity
from sojourn_models.fleet.solvers.fluid import Fleets, Side, solve_means
from sojourn_models.numerics.counts.questions import Ask
from sojourn_models.numerics.counts.sums import Arrivals, Binomial, answer_sum, survival

_NUMBERS = (
    "machines",
    "devices",
    "failure_rate",
    "repair_rate",
    "failed_at_start",
    "switch_rate",
    "switching_at_start",
)
_MEANS = [
    f"{kind}_{count}" for kind in ("mean", "total") for count in ("working", "failed", "switching", "busy")
]
_ASKS = {
    "var_failed": Ask.VARIANCE,
    "central_moment": Ask.CENTRAL_MOMENT,
    "raw_moment": Ask.RAW_MOMENT,
    "prob_level": Ask.AT,
    "prob_exceed": Ask.ABOVE,
    "spares": Ask.CEILING,
}


def solve(batch: Batch, times: NDArray[Any], wanted: Collection[str]) -> dict[str, NDArray[Any]]:
    """The `wanted` means, their totals over time, and answers about the law of the number failed."""
    fleets = Fleets(*(batch[name][:, None] for name in _NUMBERS[:5]))
    start = Side(fleets, fleets.failed > fleets.devices, times)
    instant, overloaded = np.isinf(batch["switch_rate"]), ~high_capacity(batch)[:, None]
    found: dict[str, NDArray[Any]] = {}
    if means := [name for name in _MEANS if name in wanted]:
        found = solve_means(start, overloaded, means)
        if not instant.all():
            from sojourn_models.fleet.solvers.fluid_switching import solve_switching_means

            numbers = np.array([batch[name][~instant] for name in _NUMBERS], dtype=np.float64)
            rows = np.array([_MEANS.index(name) for name in means], dtype=np.int64)
            for name, values in zip(
                means, solve_switching_means(numbers, times[~instant], rows), strict=True
            ):
                found[name][~instant] = values
    if asked := {name: ask for name, ask in _ASKS.items() if name in wanted}:
        found |= _law(batch, start, instant[:, None], overloaded, asked)
    return found


def _law(
    batch: Batch,
    start: Side,
    instant: NDArray[np.bool_],
    overloaded: NDArray[np.bool_],
    asked: Mapping[str, Ask],
) -> dict[str, NDArray[Any]]:
    """The high-capacity law or the low-capacity one, whichever holds at each point and time."""
    (n, m, lam, mu, failed), times = start.fleets, start.times
    if not instant.all():
        batch.undefined(
            asked, "The closed form has no variance or probabilities with switching; `solver: exact` has."
        )
    high, low = instant & ~overloaded, instant & overloaded
    if not (low | start.saturated).any():
        return answer_sum(batch, *_independent_machines(start), asked, high)

    p, q, span = survival(lam, times)
    with np.errstate(invalid="ignore"):
        remaining, excess = Binomial(failed, p, q), Arrivals((n * lam - m * mu) * span)
        backlog = high & start.saturated & np.isfinite(times)
        # While a backlog clears, the low-capacity law holds, unless its Poisson mean is negative.
        low = low | (backlog & (excess.mean() >= 0) & (remaining.mean() + excess.mean() > m))
    if (backlog & ~low).any():
        batch.undefined(
            asked,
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
            "The closed form's low-capacity law takes every device as busy from the start, "
            "so with fewer failed machines than devices its mean lies below `mean_failed`."
        )
    independent = _independent_machines(Side(start.fleets, np.zeros_like(high), times))
    found = answer_sum(batch, *independent, asked, high & ~backlog)
    with np.errstate(invalid="ignore"):
        for name, values in answer_sum(batch, remaining, excess, asked, low).items():
            np.copyto(found[name], values, where=low if values.ndim == 2 else low[..., None])
    if "spares" in found:
        # A Poisson count has no upper end, but the fleet has.
        found["spares"] = np.minimum(found["spares"], n[..., None])
    return found


def _independent_machines(unsaturated: Side) -> tuple[Binomial, Binomial]:
    """With no queue the machines are independent: those failed at the start, and the others."""
    n, _, lam, mu, failed = unsaturated.fleets
    kept, span = unsaturated.left, unsaturated.span
    down, up = lam * span, mu * span
    return Binomial(failed, down + kept, up), Binomial(n - failed, down, up + kept)
