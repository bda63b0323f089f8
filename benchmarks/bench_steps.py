"""A study of two steps against its two models run apart, and how often a costly step is solved."""

from collections.abc import Iterator

import numpy as np

import sojourn
from benchmarks.harness import Figure, Ratio, in_turns

LEDGER = {"period": 8760, "useful_time": 7200, "device_upkeep": 90_000}
FLEET = {"machines": 400, "mtbf": 5616, "mttr": 133}
PRICES = ["machine_price", "device_cost"]


def _joined(ledger: dict, fleet: dict) -> np.ndarray:
    links = {name: {"expr": f"prices.{name}"} for name in PRICES}
    steps = {
        "prices": {"model": "cost_ledger", "parameters": ledger},
        "fleet": {"model": "cost_income", "parameters": fleet | links},
    }
    return sojourn.run({"steps": steps, "outputs": ["fleet.loss_rate"]}).grid["fleet.loss_rate"].values


def _apart(ledger: dict, fleet: dict) -> np.ndarray:
    prices = sojourn.evaluate("cost_ledger", outputs=PRICES, **ledger)
    passed = {"machine_price": prices.machine_price.values, "device_cost": prices.device_cost.item()}
    return sojourn.evaluate("cost_income", outputs="loss_rate", **passed, **fleet).loss_rate.values


def _solves_of_a_costly_step() -> int:
    solved = []
    costly = sojourn.model(lambda x: solved.append(x) or x, name="costly")
    fleet = FLEET | {"devices": range(1, 101), "device_cost": range(1, 1001)}
    steps = {
        "fleet": {"model": "cost_income", "parameters": fleet | {"machine_price": {"expr": "first.value"}}},
        "first": {"model": costly, "parameters": {"x": range(1, 11)}},
    }
    sojourn.run({"steps": steps, "outputs": ["fleet.loss_rate"]})
    return len(solved)


def measure() -> Iterator[Ratio | Figure]:
    for prices, crews in ((10_000, range(1, 101)), (1_000_000, 13)):
        ledger = LEDGER | {"depreciation": np.linspace(1e4, 1e5, prices)}
        fleet = FLEET | {"devices": crews}
        (ours, found), (theirs, expected) = in_turns(
            lambda ledger=ledger, fleet=fleet: _joined(ledger, fleet),
            lambda ledger=ledger, fleet=fleet: _apart(ledger, fleet),
        )
        np.testing.assert_allclose(found, expected, rtol=1e-12)
        workload = f"Two steps: a million points, {prices:,} of the first"
        yield Ratio(workload, ours, "The two models apart", theirs, target=1 / 1.5)
    yield Figure("Solves of a step with 10 values, in a million points", str(_solves_of_a_costly_step()))
