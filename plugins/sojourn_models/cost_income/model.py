"""The model `cost_income`: prices on the mean numbers of machines and devices in each state.

Money is linear in the means, so a total is its rate's formula on their integrals over time.
"""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn import Batch, Given, InputError, Output, Parameter
from sojourn_models.fleet.capacity import ROUNDING, unhindered_repairs
from sojourn_models.fleet.declaration import FLEET, RATES
from sojourn_models.fleet.model import FleetModel, Formula
from sojourn_models.fleet.solution import Floats, Quantities

_price = partial(Parameter, unit="money/time", at_least=0)

PRICES = (
    _price("machine_price", "What one working machine earns", example=20),
    _price("device_cost", "What one idle device loses", example=11),
    _price("device_base_cost", "Upkeep of one device, busy or idle; device_cost if left out", default=None),
    _price("parts_cost", "Parts for one repair", unit="money", default=0.0, example=70),
    _price("overhead_cost", "Running cost of one machine, working or not", default=0.0, example=5),
)


class _Accounts:
    """The three sums of money: at a moment from the means, or up to it from their totals."""

    def __init__(self, batch: Batch, found: Quantities, kind: str) -> None:
        self.batch, self.found, self.kind = batch, found, kind
        self.span = 1.0 if kind == "mean" else np.where(np.isinf(batch["time"]), np.nan, batch["time"])

    def given(self, name: str) -> NDArray[Any]:
        return self.batch[name][:, None]

    def amount(self, part: str) -> Floats:
        return self.found[f"{self.kind}_{part}"]

    def idle_cost(self) -> Floats:
        if f"{self.kind}_idle" in self.found:
            return self.given("device_cost") * self.amount("idle")
        return self.given("device_cost") * (self.given("devices") * self.span - self.amount("busy"))

    def earnings(self) -> Floats:
        """What the working machines bring in, less the parts for repairs."""
        repairs = self.given("repair_rate") * self.amount("busy")
        return self.given("machine_price") * self.amount("working") - self.given("parts_cost") * repairs

    def loss(self) -> Floats:
        return (
            self.given("machine_price") * (self.amount("failed") + self.amount("switching"))
            + self.idle_cost()
        )

    def income(self) -> Floats:
        upkeep = self.given("device_base_cost" if "device_base_cost" in self.batch else "device_cost")
        fixed = upkeep * self.given("devices") + self.given("overhead_cost") * self.given("machines")
        return self.earnings() - fixed * self.span

    def variable_income(self) -> Floats:
        return self.earnings() - self.idle_cost()


def _formula(money: Callable[[_Accounts], Floats], parts: Collection[str], kind: str) -> Formula:
    def apply(batch: Batch, found: Quantities) -> Floats:
        accounts = _Accounts(batch, found, kind)
        return (
            money(accounts) if kind == "mean" else np.where(np.isnan(accounts.span), np.nan, money(accounts))
        )

    return Formula(tuple(f"{kind}_{part}" for part in parts), apply)


def rule_of_thumb_devices(batch: Batch) -> Floats:
    return np.ceil(unhindered_repairs(batch) * (1 - ROUNDING)) + np.ceil(batch["machines"] / 100)


_BASIC = (*FLEET, "machine_price", "device_cost")
# For each sum of money: its meaning, its formula, the means in that, and the parameters it depends on.
_MONEY = {
    "loss": (
        "Loss through machines down and devices idle",
        _Accounts.loss,
        ("failed", "switching", "busy"),
        _BASIC,
    ),
    "income": (
        "Income after all costs",
        _Accounts.income,
        ("working", "busy"),
        (*_BASIC, "parts_cost", "device_base_cost", "overhead_cost"),
    ),
    "variable_income": (
        "Income after parts and idle devices",
        _Accounts.variable_income,
        ("working", "busy"),
        (*_BASIC, "parts_cost"),
    ),
}
_KINDS = (("mean", "_rate", "", "money/time"), ("total", "", ", accumulated from time 0", "money"))
_ENDLESS = "a total over infinite time has no value; give a finite time, or ask for a rate such as {}_rate"


class CostIncome(FleetModel):
    """What a fleet loses and earns, and so how many repair devices pay."""

    name = "cost_income"
    parameters = (*FleetModel.parameters[:4], *PRICES, *FleetModel.parameters[4:])
    outputs = (
        *(
            Output(
                name + suffix, meaning + remark, unit=unit, questions=("time",), depends_on=inputs, error=True
            )
            for _, suffix, remark, unit in _KINDS
            for name, (meaning, _, _, inputs) in _MONEY.items()
        ),
        Output(
            "rule_of_thumb_devices",
            "The paper's quick choice: the mean number under repair, plus 1% of the fleet",
            type=int,
            unit="devices",
            depends_on=RATES,
        ),
        *FleetModel.outputs,
    )
    assumptions = (
        *FleetModel.assumptions,
        "Every working machine earns the same, however many are down, and money is not discounted.",
    )
    example_optimize = {"minimize": "loss_rate", "over": {"devices": {"from": 1, "to": 100}}}  # noqa: RUF012

    formulas = {  # noqa: RUF012
        **FleetModel.formulas,
        **{
            name + suffix: _formula(money, parts, kind)
            for kind, suffix, _, _ in _KINDS
            for name, (_, money, parts, _) in _MONEY.items()
        },
    }
    shortcuts = {**FleetModel.shortcuts, "rule_of_thumb_devices": rule_of_thumb_devices}  # noqa: RUF012
    linear = (*FleetModel.linear, *(f"{name}_rate" for name in _MONEY))

    def check(self, given: Given, outputs: Collection[str]) -> None:
        super().check(given, outputs)
        totals = [name for name in outputs if name in _MONEY]
        if totals and np.isinf(given["time"]).all():
            raise InputError(_ENDLESS.format(totals[0]), key="time")

    def evaluate(self, batch: Batch, outputs: Collection[str]) -> Mapping[str, ArrayLike]:
        totals = [name for name in outputs if name in _MONEY]
        if totals and np.isinf(batch["time"]).any():
            batch.undefined(totals, _ENDLESS.format("loss"))
        return super().evaluate(batch, outputs)
