"""The number of working machines when failed ones leave and new ones come in groups.

With p = e^−λt, Bin(n, p) of the first n machines survive. Of a group that came s ago, Bin(r, e^−λs) do,
so the groups with exactly j survivors are a Poisson count, of mean Λ(j) = μ·P(Bin(r, p) < j)/(λj).
All these counts are independent, and the number working is Bin(n, p) + Σ j·Poisson(Λ(j)).
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sojourn import Batch, Given, InputError, Model, Output, Parameter
from sojourn_models.numerics.counts.sums import MAX_ORDER, Binomial, CompoundPoisson, Statistic, survival
from sojourn_models.outputs.accuracy import UNDERFLOW, Numbers, odd_moment_error, optional
from sojourn_models.outputs.count_sums import summarize_sum
from sojourn_models.parameters import FAILURE_RATE, LEVEL, ORDER, PROBABILITY, TIME

_STATISTICS = {
    "mean_working": Statistic.MEAN,
    "var_working": Statistic.VARIANCE,
    "central_moment": Statistic.CENTRAL_MOMENT,
    "raw_moment": Statistic.RAW_MOMENT,
    "prob_level": Statistic.PROB_EQUAL,
    "prob_below": Statistic.PROB_BELOW,
    "assured": Statistic.SURVIVAL_QUANTILE,
}
# Of the recurrences for probabilities and moments. The mean and the variance are exact but for rounding.
_RTOL = 1e-9


def _central_moment_error(values: ArrayLike, numbers: Numbers) -> ArrayLike:
    """Only what remains of the first fleet can be skewed to the left."""
    p = np.exp(-numbers["failure_rate"] * numbers["time"])
    return np.asarray(
        odd_moment_error(numbers["order"], np.nan_to_num(optional(numbers, "machines", 0) * p * (1 - p)))
    )


class GroupRepair(Model):
    """How many machines work when failed ones are replaced in groups?"""

    name = "group_repair"
    example_question = "How many machines work when replacements come in groups?"
    version = "2"
    parameters = (
        Parameter(
            "machines",
            "Machines working at the start; needed only at a finite time",
            label="machines",
            type=int,
            unit="machines",
            default=None,
            at_least=0,
            at_most=10**12,
            example=10_000,
        ),
        replace(FAILURE_RATE, example=0.001),
        Parameter(
            "group_size",
            "Machines in one delivery",
            label="machines per delivery",
            type=int,
            unit="machines",
            at_least=1,
            at_most=10**12,
            example=[10, 20, 40],
        ),
        Parameter(
            "delivery_rate",
            "Deliveries of a group",
            label="delivery rate",
            unit="1/time",
            at_least=0,
            example=0.1,
        ),
        replace(TIME, example=[0, 250, 500, 1000, 2000, 4000, 8000]),
        replace(LEVEL, meaning="A number of working machines", unit="machines"),
        replace(ORDER, at_most=MAX_ORDER),
        replace(PROBABILITY, meaning="Confidence of `assured`"),
    )
    outputs = (
        Output(
            "mean_working",
            "Mean machines working",
            label="machines working on average",
            unit="machines",
            questions=("time",),
            variance="var_working",
        ),
        Output(
            "var_working",
            "Variance of the number working",
            label="variance of the number working",
            unit="machines^2",
            questions=("time",),
        ),
        Output(
            "central_moment",
            "Central moment of the number working",
            label="central moment",
            questions=("time", "order"),
            rtol=_RTOL,
            atol=_central_moment_error,
        ),
        Output(
            "raw_moment",
            "Moment about zero of the number working",
            label="raw moment",
            questions=("time", "order"),
            rtol=_RTOL,
        ),
        Output(
            "prob_level",
            "P(working = level)",
            label="probability of exactly that level",
            percent=True,
            questions=("time", "level"),
            rtol=_RTOL,
            atol=UNDERFLOW,
        ),
        Output(
            "prob_below",
            "P(working < level)",
            label="probability of falling below the level",
            percent=True,
            questions=("time", "level"),
            rtol=_RTOL,
            atol=UNDERFLOW,
        ),
        Output(
            "assured",
            "Greatest w with P(working ≥ w) ≥ probability",
            label="assured working machines",
            type=int,
            unit="machines",
            questions=("time", "probability"),
        ),
    )
    assumptions = (
        "Machines fail independently at a constant rate, and a failed one leaves for good.",
        "Groups come at random (a Poisson stream), however many machines work.",
        "The fleet may grow without limit.",
    )

    def check(self, given: Given, outputs: Collection[str]) -> None:
        if "machines" not in given and (
            np.isfinite(given["time"]).any() or (given["failure_rate"] == 0).any()
        ):
            raise InputError("give the number of machines that work at the start", key="machines")

    def changed_since(self, version: str, batch: Batch) -> Mapping[str, ArrayLike] | None:
        # A probability on a step of the CDF was left to rounding.
        return {"assured": True} if version == "1" else None

    def evaluate(self, batch: Batch, outputs: Collection[str]) -> Mapping[str, ArrayLike]:
        machines = batch["machines"][:, None] if "machines" in batch else 0
        size, delivery_rate = batch["group_size"][:, None], batch["delivery_rate"][:, None]
        p, q, p_integral = survival(batch["failure_rate"][:, None], batch["time"])
        unbounded = np.isinf(p_integral)
        if unbounded.any():
            batch.fail(
                unbounded & (delivery_rate > 0),
                "with no failures the fleet grows for ever and has no stationary state; give a finite `time`",
                questions=("time",),
            )
            p_integral = np.where(unbounded, 0.0, p_integral)
        initial, delivered = Binomial(machines, p, q), CompoundPoisson(delivery_rate * p_integral, size, p, q)
        return summarize_sum(batch, initial, delivered, {name: _STATISTICS[name] for name in outputs})
