"""The outputs of a count that is the sum of two independent ones: see `numerics.counts.sums`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sojourn import Batch
from sojourn_models.numerics.arrays import Floats, Mask
from sojourn_models.numerics.counts.sums import (
    MAX_OPERATIONS,
    MAX_ORDER,
    MAX_TERMS,
    Binomial,
    Count,
    Statistic,
    exceeds_limits,
    pack,
)

_MOMENTS = (Statistic.CENTRAL_MOMENT, Statistic.RAW_MOMENT)
_QUANTILES = (Statistic.QUANTILE, Statistic.SURVIVAL_QUANTILE)
_TOO_LARGE = (
    f"the distribution is too large to compute (over {MAX_TERMS:.0e} terms or {MAX_OPERATIONS:.0e} "
    "operations); leave probabilities and quantiles out of `outputs`, since moments have no limit"
)


def summarize_sum(
    batch: Batch,
    first: Binomial,
    second: Count,
    outputs: Mapping[str, Statistic],
    where: Mask | None = None,
) -> dict[str, Floats]:
    """Statistics of `first + second`.

    Parameters
    ----------
    batch
        Gives `time`, and `level`, `probability` and `order` as needed. Its points past a limit are failed.
    first, second
        Independent counts, whose fields broadcast to (points, times).
    outputs
        For each output's name, the statistic that it is.
    where
        The points and times to compute. The others are NaN.

    Returns
    -------
    dict
        Each output, with the axes point, time and its own question.
    """
    results: dict[str, Any] = {}
    for name, statistic in outputs.items():
        if statistic == Statistic.MEAN:
            results[name] = first.mean() + second.mean()
        elif statistic == Statistic.VARIANCE:
            results[name] = first.variance() + second.variance()
    if where is not None and not where.all():
        results = {name: np.where(where, values, np.nan) for name, values in results.items()}
    if len(results) == len(outputs):
        return results

    shape = batch["time"].shape
    where = np.broadcast_to(True if where is None else where, shape).copy()
    counts = pack(first, second, shape)
    for name, statistic in outputs.items():
        if statistic in _MOMENTS:
            results[name] = _moments(batch, counts, where, central=statistic == Statistic.CENTRAL_MOMENT)
    if remaining := {name: statistic for name, statistic in outputs.items() if name not in results}:
        too_large = where & (exceeds_limits(first) | exceeds_limits(second))
        batch.fail(too_large, _TOO_LARGE, questions=("time",))
        results |= _probabilities_and_quantiles(batch, counts, where & ~too_large, remaining)
    return results


def _moments(batch: Batch, counts: Floats, where: Mask, central: bool) -> Floats:
    from sojourn_models.numerics.counts.moments import moments_of_sums

    orders = batch["order"]
    batch.fail(orders > MAX_ORDER, f"`order` can be at most {MAX_ORDER}", questions=("order",))
    moments = moments_of_sums(counts, where, np.where(orders > MAX_ORDER, 0, orders), central)
    batch.fail(
        where[..., None] & ~np.isfinite(moments),
        "this moment is too large for a float; ask for a lower `order`",
        questions=("time", "order"),
    )
    return moments


def _probabilities_and_quantiles(
    batch: Batch, counts: Floats, where: Mask, outputs: Mapping[str, Statistic]
) -> dict[str, Floats]:
    """All outputs go to the kernel side by side, so that each distribution is built once."""
    from sojourn_models.numerics.counts.probabilities import statistics_of_sums

    arguments = [batch["probability" if each in _QUANTILES else "level"] for each in outputs.values()]
    widths = [values.shape[1] for values in arguments]
    statistics = np.repeat(np.array(list(outputs.values()), np.int64), widths)
    columns = statistics_of_sums(counts, where, statistics, np.hstack(arguments, dtype=np.float64))
    return dict(zip(outputs, np.split(columns, np.cumsum(widths)[:-1], axis=2), strict=True))
