"""The number of working machines when failed ones leave and new ones come in groups.

With p = e^−λt, the first n machines leave Bin(n, p). A group that came s ago leaves Bin(r, e^−λs),
so the groups with exactly j survivors are a Poisson count, of mean Λ(j) = μ·P(Bin(r, p) < j)/(λj).
All these counts are independent, and the number working is Bin(n, p) + Σ j·Poisson(Λ(j)).
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sojourn import Batch, Given, InputError, Model, Output, Parameter
from sojourn_models.numerics.counts.questions import Ask
from sojourn_models.numerics.counts.sums import MOST_ORDER, Arrivals, Binomial, answer_sum, survival
from sojourn_models.parameters import FAILURE_RATE, LEVEL, ORDER, PROBABILITY, TIME

_ASKS = {
    "mean_working": Ask.MEAN,
    "var_working": Ask.VARIANCE,
    "central_moment": Ask.CENTRAL_MOMENT,
    "raw_moment": Ask.RAW_MOMENT,
    "prob_level": Ask.AT,
    "prob_below": Ask.BELOW,
    "assured": Ask.FLOOR,
}


class GroupRepair(Model):
    """How many machines work when failed ones are replaced in groups?"""

    name = "group_repair"
    parameters = (
        Parameter(
            "machines",
            "Machines working at the start; needed only at a finite time",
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
            type=int,
            unit="machines",
            at_least=1,
            at_most=10**12,
            example=[10, 20, 40],
        ),
        Parameter("delivery_rate", "Deliveries of a group", unit="1/time", at_least=0, example=0.1),
        replace(TIME, example=[0, 250, 500, 1000, 2000, 4000, 8000]),
        replace(LEVEL, meaning="A number of working machines", unit="machines"),
        replace(ORDER, at_most=MOST_ORDER),
        replace(PROBABILITY, meaning="Confidence of `assured`"),
    )
    outputs = (
        Output(
            "mean_working",
            "Mean machines working",
            unit="machines",
            questions=("time",),
            variance="var_working",
        ),
        Output("var_working", "Variance of the number working", unit="machines^2", questions=("time",)),
        Output("central_moment", "Central moment of the number working", questions=("time", "order")),
        Output("raw_moment", "Moment about zero of the number working", questions=("time", "order")),
        Output("prob_level", "P(working = level)", questions=("time", "level")),
        Output("prob_below", "P(working < level)", questions=("time", "level")),
        Output(
            "assured",
            "Greatest w with P(working ≥ w) ≥ probability",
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

    def evaluate(self, batch: Batch, outputs: Collection[str]) -> Mapping[str, ArrayLike]:
        machines = batch["machines"][:, None] if "machines" in batch else 0
        size, delivery_rate = batch["group_size"][:, None], batch["delivery_rate"][:, None]
        p, q, span = survival(batch["failure_rate"][:, None], batch["time"])
        endless = np.isinf(span)
        if endless.any():
            batch.fail(
                endless & (delivery_rate > 0),
                "with no failures the fleet grows for ever and has no stationary state; give a finite `time`",
                questions=("time",),
            )
            span = np.where(endless, 0.0, span)
        first, delivered = Binomial(machines, p, q), Arrivals(delivery_rate * span, size, p, q)
        return answer_sum(batch, first, delivered, {name: _ASKS[name] for name in outputs})
