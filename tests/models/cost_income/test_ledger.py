import pytest

import sojourn

ACCOUNTS = {
    "period": 1000,
    "useful_time": 800,
    "depreciation": 4000,
    "device_upkeep": 8000,
    "parts": 1200,
    "consumables": 300,
    "power": 500,
    "premises": 2000,
    "profit": 2400,
    "research": 800,
    "failure_rate": 0.02,
    "repair_rate": 0.1,
}


def test_prices_of_a_worked_example():
    found = sojourn.evaluate("cost_ledger", machines=10, devices=2, premises_share=0.25, **ACCOUNTS)
    expected = {
        "machine_base_cost": 20,
        "machine_price": 24,
        "device_base_cost": 8,
        "device_cost": 10,
        "parts_cost": 72,
        "overhead_cost": 6.8,
        "system_cost": 81,
    }
    assert {name: float(found[name]) for name in expected} == pytest.approx(expected)


def test_its_prices_charge_a_lone_machine_exactly_its_accounts():
    prices = sojourn.evaluate("cost_ledger", **ACCOUNTS)
    names = ("device_cost", "device_base_cost", "parts_cost", "overhead_cost")
    found = sojourn.evaluate(
        "cost_income",
        outputs=["income_rate"],
        machines=1,
        devices=1,
        failure_rate=0.02,
        repair_rate=0.1,
        machine_price=0,
        **{name: float(prices[name]) for name in names},
    )
    assert float(found.income_rate) * ACCOUNTS["period"] == pytest.approx(-16_000)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"useful_time": 1001}, "cannot be longer"),
        ({"failure_rate": 0}, "never fails"),
        ({"parts_share": 2}, "parts_share"),
    ],
)
def test_impossible_accounts_are_refused(changes, message):
    with pytest.raises(sojourn.InputError, match=message):
        sojourn.evaluate("cost_ledger", **ACCOUNTS | changes)
