"""The papers' approximations: the mean equations, and a law for each level of capacity."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn import Batch
from sojourn_models.markov.count_sums import Arrivals, Ask, Binomial, answer_sum, survival
from sojourn_models.repair_modes.capacity import high_capacity

_NUMBERS = (
    "machines",
    "devices",
    "failure_rate",
    "repair_rate",
    "switch_rate",
    "failed_at_start",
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
    found: dict[str, NDArray[Any]] = {}
    if means := [name for name in _MEANS if name in wanted]:
        from sojourn_models.repair_modes.mean_equations import solve_means

        numbers = np.array([batch[name] for name in _NUMBERS], dtype=np.float64)
        rows = np.array([_MEANS.index(name) for name in means], dtype=np.int64)
        found.update(zip(means, solve_means(numbers, np.ascontiguousarray(times), rows), strict=True))
    if asked := {name: ask for name, ask in _ASKS.items() if name in wanted}:
        found |= _law(batch, times, asked)
    return found


def _law(batch: Batch, times: NDArray[Any], asked: Mapping[str, Ask]) -> dict[str, NDArray[Any]]:
    """The high-capacity law or the low-capacity one, whichever holds at each point and time."""
    n, m, lam, mu, nu, failed = (batch[name][:, None] for name in _NUMBERS[:6])
    instant, overloaded = np.isinf(nu), ~high_capacity(batch)[:, None]
    if not instant.all():
        batch.undefined(
            asked, "The closed form has no variance or probabilities with switching; `solver: exact` has."
        )
    high, low = instant & ~overloaded, instant & overloaded
    independent = _high_capacity(n, lam, mu, failed, times)
    if not (low | (high & (failed > m))).any():
        return answer_sum(batch, *independent, asked, high)

    p, q, span = survival(lam, times)
    with np.errstate(invalid="ignore"):
        remaining, excess = Binomial(failed, p, q), Arrivals((n * lam - m * mu) * span)
        backlog = high & (failed > m) & np.isfinite(times)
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
    found = answer_sum(batch, *independent, asked, high & ~backlog)
    with np.errstate(invalid="ignore"):
        for name, values in answer_sum(batch, remaining, excess, asked, low).items():
            np.copyto(found[name], values, where=low if values.ndim == 2 else low[..., None])
    if "spares" in found:
        # A Poisson count has no upper end, but the fleet has.
        found["spares"] = np.minimum(found["spares"], n[..., None])
    return found


def _high_capacity(
    n: NDArray[Any], lam: NDArray[Any], mu: NDArray[Any], failed: NDArray[Any], times: NDArray[Any]
) -> tuple[Binomial, Binomial]:
    """With no queue the machines are independent: those failed at the start, and the others."""
    kept, _, span = survival(lam + mu, times)
    down, up = lam * span, mu * span
    return Binomial(failed, down + kept, up), Binomial(n - failed, down, up + kept)
