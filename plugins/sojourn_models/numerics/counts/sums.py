"""The sum of two independent counts: its moments, probabilities and quantiles.

When members of a population do not compete, those present at the start and those that came
later evolve independently. Each closed-form law of the repair and queueing models is such a sum.
Means and variances need NumPy alone; the kernels are imported only for the other questions.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sojourn import Batch
from sojourn_models.numerics.counts.questions import DEPTH, Ask

Values: TypeAlias = NDArray[Any] | float

MOST_ORDER = 1000
MOST_TERMS = 2e7
MOST_OPERATIONS = 2e10
# What one step of Panjer's recursion costs beside its dot product, in multiplications.
_STEP_COST = 40


@dataclass(frozen=True)
class Binomial:
    """Bin(`size`, `p`). The complement `q` is given too, as 1 − p would lose a small one."""

    size: Values
    p: Values
    q: Values

    def mean(self) -> Values:
        return self.size * self.p

    def variance(self) -> Values:
        return self.size * self.p * self.q


@dataclass(frozen=True)
class Arrivals:
    """The survivors at time t of groups of `size` that came at rate μ, each member leaving at rate λ.

    Here p = e^−λt, q = 1 − p and `groups` = μq/λ. With `size` 1 this is Poisson(`groups`).
    """

    groups: Values
    size: Values = 1.0
    p: Values = 0.0
    q: Values = 1.0

    def mean(self) -> Values:
        return self.size * self.groups

    def variance(self) -> Values:
        return self.mean() * (1 + (self.size - 1) / 2 * (1 + self.p))


def survival(rate: NDArray[Any], time: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """p = e^(−rate·time), q = 1 − p, and the mean time survived, q / rate. The rate may be 0."""
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        # Working in place spares large arrays, whose allocation costs as much as the exponential.
        q = rate * time
        p = np.exp(np.negative(q, out=q))
        span = np.negative(np.expm1(q, out=q), out=q) / rate
    if rate.min() == 0:
        return np.where(rate == 0, 1.0, p), np.where(rate == 0, 0.0, q), np.where(rate == 0, time, span)
    return p, q, span


def answer_sum(
    batch: Batch,
    first: Binomial,
    second: Binomial | Arrivals,
    asked: Mapping[str, Ask],
    where: NDArray[np.bool_] | None = None,
) -> dict[str, NDArray[Any]]:
    """The outputs `asked` about `first + second`, whose fields broadcast to (points, times).

    Each has the axes point, time and its own question. It is NaN outside `where`. Points whose
    law is past the size limits are failed in `batch`.
    """
    found: dict[str, Any] = {}
    for name, ask in asked.items():
        if ask == Ask.MEAN:
            found[name] = first.mean() + second.mean()
        elif ask == Ask.VARIANCE:
            found[name] = first.variance() + second.variance()
    if where is not None and not where.all():
        found = {name: np.where(where, values, np.nan) for name, values in found.items()}
    if len(found) == len(asked):
        return found

    shape = batch["time"].shape
    where = np.broadcast_to(True if where is None else where, shape).copy()
    parts = _packed(first, second, shape)
    for name, ask in asked.items():
        if ask in (Ask.CENTRAL_MOMENT, Ask.RAW_MOMENT):
            found[name] = _moments(batch, parts, where, central=ask == Ask.CENTRAL_MOMENT)
    if of_law := {name: ask for name, ask in asked.items() if name not in found}:
        too_large = where & (_too_large(first) | _too_large(second))
        batch.fail(
            too_large,
            f"the law is too large to compute (over {MOST_TERMS:.0e} terms or {MOST_OPERATIONS:.0e} "
            "operations); leave probabilities and quantiles out of `outputs`, since moments have no limit",
            questions=("time",),
        )
        found |= _law_answers(batch, parts, where & ~too_large, of_law)
    return found


def _packed(first: Binomial, second: Binomial | Arrivals, shape: tuple[int, ...]) -> NDArray[np.float64]:
    """The kernels' form of a part is (size, p, q, groups), with `groups` −1 for a binomial."""
    parts = np.empty((*shape, 2, 4))
    for index, part in enumerate((first, second)):
        groups = part.groups if isinstance(part, Arrivals) else -1
        for column, values in enumerate((part.size, part.p, part.q, groups)):
            parts[..., index, column] = values
    return parts


def _too_large(part: Binomial | Arrivals) -> NDArray[np.bool_]:
    """Whether the law of this part would take too much memory or time. It mirrors the kernels."""
    jump = np.where(part.groups > 0, part.size, 1) if isinstance(part, Arrivals) else 1
    with np.errstate(invalid="ignore", over="ignore"):
        terms = 2 * np.sqrt(2 * DEPTH * part.variance()) + DEPTH * jump
        ramp = np.where(part.p * part.q > 0, 47 * np.sqrt(jump * part.p * part.q) + 150, 0)
        operations = (part.mean() + terms / 2) * (np.minimum(ramp, jump) + _STEP_COST)
    return ~(terms <= MOST_TERMS) | ((jump > 1) & (operations > MOST_OPERATIONS))


def _moments(batch: Batch, parts: NDArray[Any], where: NDArray[np.bool_], central: bool) -> NDArray[Any]:
    from sojourn_models.numerics.counts.moments import moments_of_sums

    orders = batch["order"]
    batch.fail(orders > MOST_ORDER, f"`order` can be at most {MOST_ORDER}", questions=("order",))
    moments = moments_of_sums(parts, where, np.where(orders > MOST_ORDER, 0, orders), central)
    batch.fail(
        where[..., None] & ~np.isfinite(moments),
        "this moment is too large for a float; ask for a lower `order`",
        questions=("time", "order"),
    )
    return moments


def _law_answers(
    batch: Batch, parts: NDArray[Any], where: NDArray[np.bool_], asked: Mapping[str, Ask]
) -> dict[str, NDArray[Any]]:
    """All questions go to the kernel side by side, so that each law is built once."""
    from sojourn_models.numerics.counts.probabilities import ask_sums

    questions = [
        batch["probability" if ask in (Ask.CEILING, Ask.FLOOR) else "level"] for ask in asked.values()
    ]
    widths = [values.shape[1] for values in questions]
    asks = np.repeat(np.array(list(asked.values()), np.int64), widths)
    answers = ask_sums(parts, where, asks, np.hstack(questions, dtype=np.float64))
    return dict(zip(asked, np.split(answers, np.cumsum(widths)[:-1], axis=2), strict=True))
