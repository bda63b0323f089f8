"""The prices of `cost_income`, derived from one machine's accounts."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn import Batch, Model, Output, Parameter
from sojourn_models.parameters import FAILURE_RATE, REPAIR_RATE

_OVERHEADS = ("depreciation", "consumables", "power", "premises")
# What each machine of a system adds to its cost. Upkeep goes by the number of devices instead.
_PER_MACHINE = (*_OVERHEADS, "parts")
_COSTS = (*_PER_MACHINE, "device_upkeep")
_SHARES = tuple(f"{item}_share" for item in _PER_MACHINE)


def _account(name: str, meaning: str, label: str, example: float) -> Parameter:
    return Parameter(
        name, f"{meaning} over the period", label=label, unit="money", default=0, at_least=0, example=example
    )


def _total(batch: Batch, items: Collection[str]) -> NDArray[Any]:
    return np.sum([batch[item] for item in items], axis=0)


def _parts_cost(batch: Batch) -> NDArray[Any]:
    """A machine with its own device is repaired once in 1/λ + 1/μ."""
    never_fails = batch["failure_rate"] == 0
    batch.fail(never_fails, "a machine that never fails has no cost per repair; give `failure_rate` above 0")
    with np.errstate(divide="ignore", invalid="ignore"):
        return batch["parts"] / batch["period"] * (1 / batch["failure_rate"] + 1 / batch["repair_rate"])


def _system_cost(batch: Batch) -> NDArray[Any]:
    per_machine = sum(batch[share] * batch[item] for share, item in zip(_SHARES, _PER_MACHINE, strict=True))
    return (batch["devices"] * batch["device_upkeep"] + batch["machines"] * per_machine) / batch["period"]


_FORMULAS: dict[str, Callable[[Batch], NDArray[Any]]] = {
    "machine_base_cost": lambda batch: _total(batch, _COSTS) / batch["useful_time"],
    "machine_price": lambda batch: _total(batch, (*_COSTS, "profit", "research")) / batch["useful_time"],
    "device_base_cost": lambda batch: batch["device_upkeep"] / batch["period"],
    "device_cost": lambda batch: batch["device_upkeep"] / batch["useful_time"],
    "parts_cost": _parts_cost,
    "overhead_cost": lambda batch: _total(batch, _OVERHEADS) / batch["period"],
    "system_cost": _system_cost,
}


class CostLedger(Model):
    """What do a machine's accounts make an hour of work, a device and a repair cost?"""

    name = "cost_ledger"
    example_question = "What does an hour of a machine cost, by its own accounts?"
    parameters = (
        Parameter(
            "period",
            "Time that the accounts cover",
            label="accounting period",
            unit="time",
            above=0,
            example="365 d",
        ),
        Parameter(
            "useful_time",
            "Time of useful work in the period",
            label="useful time",
            unit="time",
            above=0,
            example=["250 d", "300 d", "350 d"],
        ),
        _account("depreciation", "Depreciation of one machine and its equipment", "depreciation", 60_000),
        _account("device_upkeep", "Upkeep of one repair device or crew", "upkeep per device", 90_000),
        _account("parts", "Parts for one machine's repairs", "cost of parts", 3_000),
        _account("consumables", "Consumables of one machine", "cost of consumables", 500),
        _account("power", "Electricity for one machine", "cost of power", 9_000),
        _account("premises", "Premises and other overheads of one machine", "cost of premises", 6_000),
        _account("profit", "Planned profit from one machine", "planned profit", 15_000),
        _account(
            "research", "One machine's contribution to research and software", "research contribution", 5_000
        ),
        Parameter(
            "machines",
            "Machines in the system",
            label="machines",
            type=int,
            unit="machines",
            at_least=1,
            example=100,
        ),
        Parameter(
            "devices",
            "Repair devices in the system",
            label="repair devices",
            type=int,
            unit="devices",
            at_least=0,
            example=5,
        ),
        replace(FAILURE_RATE, example=0.001),
        replace(REPAIR_RATE, example=0.05),
        *(
            Parameter(
                share,
                f"Part of a lone machine's `{item}` that a machine in the system costs",
                label=f"share of {item}",
                percent=True,
                default=1,
                at_least=0,
                at_most=1,
            )
            for share, item in zip(_SHARES, _PER_MACHINE, strict=True)
        ),
    )
    outputs = (
        Output(
            "machine_base_cost",
            "Cost of a machine's useful time",
            label="machine cost",
            unit="money/time",
            depends_on=(*_COSTS, "useful_time"),
        ),
        Output(
            "machine_price",
            "Price of a machine's useful time, with profit and research",
            label="machine price",
            unit="money/time",
            depends_on=(*_COSTS, "profit", "research", "useful_time"),
        ),
        Output(
            "device_base_cost",
            "Cost of a device over all time",
            label="device upkeep",
            unit="money/time",
            depends_on=("device_upkeep", "period"),
        ),
        Output(
            "device_cost",
            "Cost of a device over useful time",
            label="idle device cost",
            unit="money/time",
            depends_on=("device_upkeep", "useful_time"),
        ),
        Output(
            "parts_cost",
            "Parts for one repair",
            label="parts cost per repair",
            unit="money",
            depends_on=("parts", "period", "failure_rate", "repair_rate"),
        ),
        Output(
            "overhead_cost",
            "Cost of a machine, working or not, without repairs",
            label="overhead per machine",
            unit="money/time",
            depends_on=(*_OVERHEADS, "period"),
        ),
        Output(
            "system_cost",
            "Cost of running the whole system",
            label="system cost",
            unit="money/time",
            depends_on=(*_COSTS, *_SHARES, "machines", "devices", "period"),
        ),
    )
    assumptions = (
        "The accounts are those of one machine that has a repair device to itself.",
        "The period is long enough for its repairs to be typical.",
    )

    def evaluate(self, batch: Batch, outputs: Collection[str]) -> Mapping[str, ArrayLike]:
        if "useful_time" in batch and "period" in batch:
            # Equal times given in different units may differ in the last digit.
            too_long = batch["useful_time"] > batch["period"] * (1 + 1e-12)
            batch.mark_infeasible(too_long, "`useful_time` is a part of `period`, so it cannot be longer")
        return {name: _FORMULAS[name](batch) for name in outputs}
