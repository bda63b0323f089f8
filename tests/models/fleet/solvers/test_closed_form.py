"""`solver: closed_form` through the public interface."""

import math

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

import sojourn

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")

STATISTICS = ["var_failed", "prob_level", "prob_exceed", "spares", "central_moment", "raw_moment"]
RATES = {"failure_rate": 0.024, "repair_rate": 0.7}
PRICES = {"machine_price": 20, "device_cost": 11, "device_base_cost": 9, "parts_cost": 70, "overhead_cost": 5}


def closed_form(outputs, model="repair_modes", **parameters):
    return sojourn.evaluate(model, outputs=outputs, solver="closed_form", **parameters)


def assert_solvers_agree(outputs, **case):
    exact = sojourn.evaluate("repair_modes", outputs=outputs, **case)
    found = closed_form(outputs, **case)
    for name in outputs:
        np.testing.assert_allclose(found[name], exact[name], rtol=1e-8, atol=1e-10, err_msg=name)


@pytest.mark.parametrize("seed", range(12))
def test_it_is_exact_with_a_device_for_each_machine(seed):
    rng = np.random.default_rng(seed)
    machines = int(10 ** rng.uniform(0, 3))
    failure_rate, repair_rate = 10 ** rng.uniform(-3, 1, 2)
    assert_solvers_agree(
        ["mean_failed", "mean_working", "mean_busy", "var_failed", "prob_level", "prob_exceed", "spares"],
        machines=machines,
        devices=machines,
        failure_rate=failure_rate,
        repair_rate=repair_rate,
        failed_at_start=int(rng.integers(machines + 1)),
        time=np.array([0, 0.05, 1, 6, math.inf]) / (failure_rate + repair_rate),
        level=range(machines + 1),
        probability=[0.1, 0.99],
    )


@pytest.mark.parametrize("switch_rate", [0.1, 0.5, 20])
def test_its_means_with_switching_are_exact_with_a_device_for_each_machine(switch_rate):
    assert_solvers_agree(
        ["mean_failed", "mean_working", "mean_switching", "mean_downtime"],
        machines=9,
        devices=9,
        failure_rate=0.1,
        repair_rate=0.5,
        switch_rate=switch_rate,
        failed_at_start=3,
        switching_at_start=2,
        time=[0.5, 8, math.inf],
    )


@pytest.mark.parametrize(("devices", "failed"), [(60, 0), (60, 45), (10, 10), (10, 300)])
def test_moments_agree_with_the_distribution(devices, failed):
    levels = np.arange(1500)
    found = closed_form(
        ["mean_failed", *STATISTICS],
        machines=1000,
        devices=devices,
        failed_at_start=failed,
        time=[0.3, 20, math.inf],
        level=levels,
        order=[2, 3, 6],
        **RATES,
    )
    pmf, level = found.prob_level, found.level.astype(float)
    assert (pmf >= 0).all()
    np.testing.assert_allclose(pmf.sum("level"), 1, rtol=1e-12)
    for expected, name in [
        (level, "mean_failed"),
        ((level - found.mean_failed) ** 2, "var_failed"),
        ((level - found.mean_failed) ** found.order, "central_moment"),
        (level**found.order, "raw_moment"),
    ]:
        np.testing.assert_allclose((pmf * expected).sum("level"), found[name], rtol=1e-9, err_msg=name)


def test_each_point_of_a_sweep_gets_the_distribution_of_its_capacity():
    found = closed_form(["prob_exceed"], machines=1000, devices=[20, 50], level=range(0, 900, 30), **RATES)
    low = stats.poisson.sf(found.level, 1000 - 20 * 0.7 / 0.024)
    high = stats.binom.sf(found.level, 1000, 0.024 / 0.724)
    np.testing.assert_allclose(found.prob_exceed.sel(devices=20), low, rtol=1e-9)
    np.testing.assert_allclose(found.prob_exceed.sel(devices=50), high, rtol=1e-9, atol=1e-250)


def test_spares_never_exceed_the_fleet():
    assert closed_form(["spares"], machines=20, devices=1, failure_rate=1, repair_rate=1).spares == 20


@pytest.mark.parametrize(
    ("changes", "reason"), [({"switch_rate": 10}, "with switching"), ({"failed_at_start": 40}, "backlog")]
)
def test_a_missing_distribution_is_nan_with_its_reason(changes, reason):
    with pytest.warns(sojourn.SojournWarning, match=reason):
        found = closed_form(
            ["mean_failed", *STATISTICS],
            machines=100,
            devices=10,
            time=2,
            level=3,
            order=3,
            **RATES,
            **changes,
        )
    assert found.mean_failed > 0
    assert all(found[name].isnull() for name in STATISTICS)


@pytest.mark.parametrize(("devices", "failed"), [(10, 4), (3, 20), (3, 0), (10, 60)])
@pytest.mark.parametrize("switch_rate", [0.5, math.inf])
def test_money_totals_integrate_their_rates(devices, failed, switch_rate):
    totals = ["loss", "income", "variable_income"]
    found = closed_form(
        [*totals, *(f"{name}_rate" for name in totals)],
        "cost_income",
        machines=100,
        devices=devices,
        failed_at_start=failed,
        switch_rate=switch_rate,
        time=np.linspace(0, 30, 6001),
        **RATES,
        **PRICES,
    )
    for name in totals:
        expected = integrate.simpson(found[f"{name}_rate"], x=found.time)
        assert float(found[name][-1]) == pytest.approx(expected, rel=1e-7)


def test_times_may_come_in_any_order():
    case = {"machines": 100, "devices": 36, "failure_rate": 1, "repair_rate": 1, "switch_rate": 1}
    shuffled = closed_form(["mean_failed"], time=[9, math.inf, 0, 1.2, 0.2], **case)
    ordered = closed_form(["mean_failed"], time=[0, 0.2, 1.2, 9, math.inf], **case)
    xr.testing.assert_equal(shuffled.mean_failed.sortby("time"), ordered.mean_failed)
