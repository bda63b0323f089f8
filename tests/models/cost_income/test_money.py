import math
from dataclasses import asdict

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sojourn
from sojourn_models.cost_income.model import CostIncome
from tests.models.fleet.dense import Dense, Fleet, random_fleet

PRICES = {"machine_price": 20, "device_cost": 11, "parts_cost": 70, "overhead_cost": 5}
FLEET = Fleet(14, 3, 0.1, 0.7, switch_rate=4, failed_at_start=6)


def test_rates_and_totals_price_every_state():
    dense = Dense(FLEET)
    idle, parts = 3 - dense.busy, 70 * 0.7 * dense.busy
    by_state = {
        "loss": 20 * (14 - dense.working) + 11 * idle,
        "income": 20 * dense.working - 9 * 3 - parts - 5 * 14,
        "variable_income": 20 * dense.working - 11 * idle - parts,
    }
    pmf, integral = dense.at(2.5)
    for name, money in by_state.items():
        found = FLEET.evaluate(
            name, f"{name}_rate", model="cost_income", time=2.5, device_base_cost=9, **PRICES
        )
        assert_allclose([found[f"{name}_rate"], found[name]], [pmf @ money, integral @ money], rtol=1e-9)


def test_totals_need_a_finite_time():
    with pytest.raises(sojourn.InputError, match="income_rate"):
        FLEET.evaluate("income", model="cost_income", **PRICES)
    assert "loss" not in sojourn.evaluate("cost_income", **asdict(FLEET), **PRICES)
    with pytest.warns(sojourn.SojournWarning, match="finite time"):
        found = FLEET.evaluate("loss", "loss_rate", model="cost_income", time=[0, math.inf], **PRICES)
    assert_allclose(found.loss, [0, np.nan])
    assert np.isfinite(found.loss_rate).all()


def test_rule_of_thumb_rounds_both_parts_up():
    found = sojourn.evaluate(
        "cost_income",
        machines=[30, 300, 301],
        failure_rate=0.1,
        repair_rate=0.2,
        outputs=["rule_of_thumb_devices"],
    )
    assert found.rule_of_thumb_devices.values.tolist() == [11, 103, 105]


def batch_of(fleet, devices, time=math.inf):
    numbers = {**asdict(fleet), **PRICES, "repair_cv": 1.0}
    arrays = {name: np.array([value]) for name, value in numbers.items()}
    return sojourn.Batch(
        len(devices), arrays | {"devices": devices, "time": np.array([[time]])}, {"solver": "exact"}, "h"
    )


@pytest.mark.parametrize("seed", range(30))
def test_bounds_hold(seed):
    model, batch = CostIncome(), batch_of(random_fleet(seed, 500, switches=seed % 2), np.arange(1, 520))
    for name, values in model.evaluate(batch, model.linear_outputs).items():
        low, high = model.bounds(batch, name)
        assert ((low <= values) & (values <= high)).all(), name


def test_bounds_rule_out_most_crews():
    model, batch = CostIncome(), batch_of(Fleet(100_000, 1, 0.024, 0.7), np.arange(1, 10_001))
    least = model.evaluate(batch, ["loss_rate"])["loss_rate"].min()
    assert np.count_nonzero(model.bounds(batch, "loss_rate")[0] <= least) < 200


@pytest.mark.parametrize(("burst", "time"), [(3.0, math.inf), (1.0, 2.0)])
def test_no_bounds_where_flows_do_not_balance(burst, time):
    low, high = CostIncome().bounds(batch_of(Fleet(9, 1, 1, 1, burst), np.array([2]), time), "loss_rate")
    assert (low, high) == (-math.inf, math.inf)
