"""The model `cost_income`: a Markov reward model on the fleet's states.

Money is linear in the mean numbers of machines and devices in each state. So one formula gives a rate from
the means, and the total up to a time from their integrals.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn import Batch, Given, InputError, Output, Parameter
from sojourn_models.fleet.accuracy import mean_error
from sojourn_models.fleet.capacity import ROUNDING, offered_load
from sojourn_models.fleet.cross_check import SPARES, Criterion, significant
from sojourn_models.fleet.declaration import LOAD_INPUTS, TRANSIENT_INPUTS
from sojourn_models.fleet.formulas import DirectFormula, Formula
from sojourn_models.fleet.model import FleetModel
from sojourn_models.fleet.solution import Quantities
from sojourn_models.numerics.arrays import Floats
from sojourn_models.outputs.accuracy import TRANSIENT_MEAN, Numbers, optional

_price = partial(Parameter, unit="money/time", at_least=0)

PRICES = (
    _price("machine_price", "What one working machine earns", label="machine price", example=20),
    _price("device_cost", "What one idle device loses", label="idle device cost", example=11),
    _price(
        "device_base_cost",
        "Upkeep of one device, busy or idle; device_cost if left out",
        label="device upkeep",
        default=None,
    ),
    _price(
        "parts_cost",
        "Parts for one repair",
        label="parts cost per repair",
        unit="money",
        default=0.0,
        example=70,
    ),
    _price(
        "overhead_cost",
        "Running cost of one machine, working or not",
        label="overhead per machine",
        default=0.0,
        example=5,
    ),
)


class _Accounts:
    """Money over a `duration`, from the quantities whose names start with `prefix`: "mean" or "total"."""

    def __init__(self, batch: Batch, quantities: Quantities, prefix: str, duration: Floats | float) -> None:
        self.batch, self.quantities, self.prefix, self.duration = batch, quantities, prefix, duration

    def parameter(self, name: str) -> NDArray[Any]:
        return self.batch[name][:, None]

    def time_in(self, state: str) -> Floats:
        """The mean time that all machines, or all devices, spend in this state."""
        return self.quantities[f"{self.prefix}_{state}"]

    def idle_cost(self) -> Floats:
        if f"{self.prefix}_idle" in self.quantities:
            idle = self.time_in("idle")
        else:
            idle = self.parameter("devices") * self.duration - self.time_in("busy")
        return self.parameter("device_cost") * idle

    def earnings(self) -> Floats:
        """What the working machines bring in, less the parts for repairs."""
        revenue = self.parameter("machine_price") * self.time_in("working")
        repairs = self.parameter("repair_rate") * self.time_in("busy")
        return revenue - self.parameter("parts_cost") * repairs

    def loss(self) -> Floats:
        downtime = self.time_in("failed") + self.time_in("switching")
        return self.parameter("machine_price") * downtime + self.idle_cost()

    def income(self) -> Floats:
        upkeep = self.parameter("device_base_cost" if "device_base_cost" in self.batch else "device_cost")
        overhead = self.parameter("overhead_cost") * self.parameter("machines")
        fixed_costs = upkeep * self.parameter("devices") + overhead
        return self.earnings() - fixed_costs * self.duration

    def variable_income(self) -> Floats:
        return self.earnings() - self.idle_cost()


def _rate(money: Callable[[_Accounts], Floats], *states: str) -> Formula:
    def apply(batch: Batch, quantities: Quantities) -> Floats:
        return money(_Accounts(batch, quantities, "mean", 1.0))

    return Formula(tuple(f"mean_{state}" for state in states), apply)


def _total(money: Callable[[_Accounts], Floats], *states: str) -> Formula:
    def apply(batch: Batch, quantities: Quantities) -> Floats:
        infinite = np.isinf(batch["time"])
        duration = np.where(infinite, np.nan, batch["time"])
        return np.where(infinite, np.nan, money(_Accounts(batch, quantities, "total", duration)))

    return Formula(tuple(f"total_{state}" for state in states), apply)


_RATES = {
    "loss_rate": _rate(_Accounts.loss, "failed", "switching", "busy"),
    "income_rate": _rate(_Accounts.income, "working", "busy"),
    "variable_income_rate": _rate(_Accounts.variable_income, "working", "busy"),
}
_TOTALS = {
    "loss": _total(_Accounts.loss, "failed", "switching", "busy"),
    "income": _total(_Accounts.income, "working", "busy"),
    "variable_income": _total(_Accounts.variable_income, "working", "busy"),
}
_NEEDS_FINITE_TIME = (
    "a total over infinite time has no value; give a finite time, or ask for a rate such as {}_rate"
)


def _rule_of_thumb_devices(batch: Batch) -> Floats:
    return np.ceil(offered_load(batch) * (1 - ROUNDING)) + np.ceil(batch["machines"] / 100)


def _loss_error(values: Floats, numbers: Numbers, duration: Any = 1.0) -> Floats:
    """The idle devices may be all of them less the busy ones."""
    cancellation = np.where(np.isinf(numbers["time"]), 1e-14, TRANSIENT_MEAN)
    idle = cancellation * np.minimum(numbers["devices"], numbers["machines"]) * numbers["device_cost"]
    return mean_error(values, numbers) + idle * duration


def _income_error(values: Floats, numbers: Numbers, duration: Any = 1.0) -> Floats:
    """Income is revenue less costs, and each of those has a relative error, however little is left."""
    machines, devices = numbers["machines"], numbers["devices"]
    # No more is repaired than the devices can, nor than was failed at the start or has failed since.
    backlog = np.where(np.isinf(numbers["time"]), 0, numbers["failed_at_start"]) * numbers["repair_rate"]
    repairs = np.minimum(devices * numbers["repair_rate"], machines * numbers["failure_rate"] + backlog)
    upkeep = np.maximum(numbers["device_cost"], optional(numbers, "device_base_cost", 0))
    costs = numbers["parts_cost"] * repairs + upkeep * devices + numbers["overhead_cost"] * machines
    return mean_error(np.abs(values) + 2 * costs * duration, numbers)


def _total_error(of_rate: Any, values: Floats, numbers: Numbers) -> Floats:
    return np.asarray(of_rate(values, numbers, numbers["time"]))


def _rate_output(name: str, meaning: str, label: str, *prices: str) -> Output:
    inputs = (*TRANSIENT_INPUTS, "machine_price", "device_cost", *prices)
    atol = _loss_error if name == "loss_rate" else _income_error
    return Output(
        name,
        meaning,
        label=label,
        unit="money/time",
        questions=("time",),
        depends_on=inputs,
        error=True,
        atol=atol,
    )


def _total_output(rate: Output) -> Output:
    meaning = f"{rate.meaning}, accumulated from time 0"
    atol = partial(_total_error, rate.atol)
    return replace(
        rate,
        name=rate.name.removesuffix("_rate"),
        meaning=meaning,
        label=f"total {rate.label}",
        unit="money",
        atol=atol,
    )


_RATE_OUTPUTS = (
    _rate_output("loss_rate", "Loss through machines down and devices idle", "loss"),
    _rate_output(
        "income_rate", "Income after all costs", "income", "parts_cost", "device_base_cost", "overhead_cost"
    ),
    _rate_output(
        "variable_income_rate", "Income after parts and idle devices", "variable income", "parts_cost"
    ),
)


def _per_time(design: Batch) -> str:
    return f"{design.currency} per {design.time_unit}".lstrip()


_LOSS_RATE = Criterion(
    "loss_rate",
    title=lambda design: f"loss ({_per_time(design)})",
    phrase=lambda value, design: f"a loss of {significant(value)} {_per_time(design)}",
    gap_in="loss",
)


class CostIncome(FleetModel):
    """What a fleet loses and earns, and so how many repair devices pay."""

    name = "cost_income"
    example_question = "How many repair devices lose this fleet the least money?"
    # The prices follow the fleet's four required parameters, and the log that may stand for three.
    parameters = (*FleetModel.parameters[:5], *PRICES, *FleetModel.parameters[5:])
    outputs = (
        *_RATE_OUTPUTS,
        *(_total_output(rate) for rate in _RATE_OUTPUTS),
        Output(
            "rule_of_thumb_devices",
            "The paper's quick choice: the mean number under repair, plus 1% of the fleet",
            label="devices by the rule of thumb",
            type=int,
            unit="devices",
            depends_on=LOAD_INPUTS,
        ),
        *FleetModel.outputs,
    )
    assumptions = (
        *FleetModel.assumptions,
        "Every working machine earns the same, however many are down, and money is not discounted.",
    )
    example_optimize: Mapping[str, Any] | None = {
        "minimize": "loss_rate",
        "over": {"devices": {"from": 1, "to": 100}},
    }

    formulas: Mapping[str, Formula] = {**FleetModel.formulas, **_RATES, **_TOTALS}
    direct_formulas: Mapping[str, DirectFormula] = {
        **FleetModel.direct_formulas,
        "rule_of_thumb_devices": _rule_of_thumb_devices,
    }
    linear_outputs = (*FleetModel.linear_outputs, *_RATES)

    def check(self, given: Given, outputs: Collection[str]) -> None:
        super().check(given, outputs)
        totals = [name for name in outputs if name in _TOTALS]
        if totals and np.isinf(given["time"]).all():
            raise InputError(_NEEDS_FINITE_TIME.format(totals[0]), key="time")

    def evaluate(self, batch: Batch, outputs: Collection[str]) -> Mapping[str, ArrayLike]:
        totals = [name for name in outputs if name in _TOTALS]
        if totals and np.isinf(batch["time"]).any():
            batch.undefined(totals, _NEEDS_FINITE_TIME.format("loss"))
        return super().evaluate(batch, outputs)

    def criteria(self, design: Batch) -> Sequence[Criterion]:
        has_prices = "machine_price" in design and "device_cost" in design
        return (_LOSS_RATE, SPARES) if has_prices else super().criteria(design)
