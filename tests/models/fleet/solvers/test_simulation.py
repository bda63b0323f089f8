import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sojourn
from tests.models.fleet.dense import Dense, Fleet

PRICES = {"machine_price": 20, "device_cost": 11, "parts_cost": 70}


def assert_within_error(found, name, expected):
    error = found[f"{name}_error"]
    assert (abs(found[name] - expected) <= 4.5 * error).all(), name
    assert (error < 0.05 * abs(expected)).all(), name


@pytest.mark.parametrize("more", [{}, {"burst": 3}, {"switch_rate": 2}, {"burst": 3, "switch_rate": 2}])
def test_exponential_repairs_agree_with_the_chain(more):
    fleet = Fleet(16, 2, 0.06, 0.5, failed_at_start=6, **more)
    dense = Dense(fleet)
    means = ["mean_failed", "mean_working", "mean_busy", *["mean_switching"] * ("switch_rate" in more)]
    outputs = (*means, "var_failed", "prob_exceed", "recovery_time")
    found = fleet.evaluate(*outputs, solver="simulate", time=[math.inf, 3], level=3, runs=20_000)
    for column, joint in enumerate([dense.stationary(), dense.at(3)[0]]):
        there = found.isel(time=column)
        for name in means:
            assert_within_error(there, name, dense.means(joint)[name])
        assert_within_error(there, "var_failed", joint @ dense.failed**2 - (joint @ dense.failed) ** 2)
        assert_within_error(there, "prob_exceed", joint @ (dense.failed > 3))
    assert_within_error(found, "recovery_time", dense.recovery_time())

    money = fleet.evaluate("loss", model="cost_income", solver="simulate", time=3, **PRICES)
    assert_within_error(money, "loss", dense.at(3)[1] @ (20 * (16 - dense.working) + 11 * (2 - dense.busy)))


@pytest.mark.parametrize("cv", [0, 0.5, 3])
def test_with_ample_devices_only_the_mean_repair_matters(cv):
    found = Fleet(40, 40, 0.1, 0.9).evaluate("mean_failed", "var_failed", solver="simulate", repair_cv=cv)
    assert_within_error(found, "mean_failed", 4)
    assert_within_error(found, "var_failed", 3.6)


@pytest.mark.parametrize("cv", [0, 2])
def test_one_device_follows_takacs_formula(cv):
    machines, rate = 8, 0.1
    # The Laplace transform of a repair of mean 1, at the failure rates of 1 to N - 1 machines.
    s = rate * np.arange(1, machines)
    transform = (1 + s * cv**2) ** (-1 / cv**2) if cv else np.exp(-s)
    terms = np.cumprod([1, *(1 / transform - 1)]) * [math.comb(machines - 1, n) for n in range(machines)]
    busy = 1 - 1 / (1 + machines * rate * terms.sum())
    found = Fleet(machines, 1, rate, 1).evaluate(
        "occupancy", "mean_downtime", solver="simulate", repair_cv=cv
    )
    assert_within_error(found, "occupancy", busy)
    assert_within_error(found, "mean_downtime", machines / busy - 1 / rate)


def test_fixed_repairs_end_on_time():
    fleet = Fleet(9, 2, 0, 0.5, failed_at_start=5)
    found = fleet.evaluate("mean_failed", "recovery_time", solver="simulate", repair_cv=0, time=[1, 3, 5, 7])
    assert found.mean_failed.values.tolist() == [5, 3, 1, 0]
    assert (found.recovery_time, found.mean_failed_error.max()) == (4, 0)


@pytest.mark.parametrize("time", [10, math.inf])
def test_standard_errors_match_the_scatter_over_seeds(time):
    fleet, outputs = Fleet(30, 2, 0.05, 0.8), ("mean_failed", "var_failed")
    found = fleet.evaluate(*outputs, solver="simulate", time=time, runs=1000, seed=range(120))
    exact = fleet.evaluate(*outputs, time=time)
    for name in outputs:
        scores = (found[name] - exact[name]) / found[f"{name}_error"]
        assert abs(scores.mean()) < 0.4
        assert 0.75 < scores.std() < 1.3


def test_spares_and_unseen_events_carry_errors():
    fleet = Fleet(2000, 2000, 1, 1)
    found = fleet.evaluate("spares", "prob_exceed", solver="simulate", time=0.5, level=1500, runs=1000)
    assert_within_error(found, "spares", stats.binom.ppf(0.99, 2000, -math.expm1(-1) / 2))
    assert (found.prob_exceed, found.prob_exceed_error) == (0, 0.003)


def test_a_point_ignores_its_neighbours():
    fleet, asked = Fleet(30, 3, 0.05, 0.8), {"solver": "simulate", "runs": 200, "repair_cv": 2}
    together = fleet.evaluate("mean_failed", devices=[2, 3], time=[1, 5, math.inf], **asked)
    alone = fleet.evaluate("mean_failed", time=[5, math.inf], **asked)
    assert_allclose(together.mean_failed.sel(devices=3)[1:], alone.mean_failed, rtol=0)


def test_too_many_events_are_refused():
    with pytest.raises(sojourn.InputError, match="fewer runs"):
        Fleet(10**6, 10**5, 0.1, 1).evaluate("mean_failed", solver="simulate", time=1000)
