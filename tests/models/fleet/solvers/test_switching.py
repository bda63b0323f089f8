import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sojourn
from sojourn_models.fleet.solvers import switching
from tests.models.fleet.dense import Fleet, assert_matches_dense, log_uniform, random_fleet


@pytest.mark.parametrize("seed", range(18))
def test_distribution_matches_a_dense_solve(seed):
    fleet, rng = random_fleet(seed, 12, switches=True), np.random.default_rng([seed, 1])
    times = [
        log_uniform(rng, 1e-4, 1e5) / fleet.repair_rate,
        0.0,
        log_uniform(rng, 0.1, 10) / fleet.repair_rate,
    ]
    assert_matches_dense(fleet, times, order=12 if seed % 6 == 1 else 3)


def test_a_switch_of_seconds_after_a_repair_of_days():
    assert_matches_dense(Fleet(20, 2, 5e-4, 0.0075, switch_rate=3600, failed_at_start=9), [100, 2000, 1e6])


@pytest.mark.parametrize("switch_rate", [0.024, 5])
def test_exact_equals_closed_form_when_no_machine_waits(switch_rate):
    fleet = Fleet(150, 150, 0.024, 0.7, switch_rate=switch_rate, failed_at_start=30, switching_at_start=4)
    prices = {"machine_price": 20, "device_cost": 11, "parts_cost": 70}
    outputs = ("mean_failed", "mean_switching", "loss", "income")
    found = fleet.evaluate(
        *outputs, model="cost_income", time=[0.5, 6], solver=["exact", "closed_form"], **prices
    )
    for name in outputs:
        assert_allclose(*found[name].transpose("solver", ...), rtol=1e-9)


def test_points_with_and_without_switching_share_a_sweep():
    fleet = Fleet(30, 2, 0.05, 1, failed_at_start=10)
    found = fleet.evaluate("availability", switch_rate=[1, 1e9, math.inf], time=[4, math.inf])
    slow, quick, instant = found.availability.transpose("switch_rate", "time").values
    assert_allclose(quick, instant, rtol=1e-8)
    assert (slow < instant - 0.01).all()


@pytest.mark.parametrize("asked", [{"outputs": ["mean_failed"], "time": 10}, {"outputs": ["recovery_time"]}])
def test_a_chain_past_the_limit_is_refused_with_a_suggested_fix(asked):
    fleet = {
        "machines": 10**6,
        "devices": 35_000,
        "failure_rate": 0.024,
        "repair_rate": 0.7,
        "switch_rate": 2,
    }
    with pytest.raises(sojourn.InputError, match="solver: simulate"):
        sojourn.evaluate("repair_modes", failed_at_start=40_000, **fleet, **asked)


@pytest.mark.parametrize(
    ("fleet", "time"),
    [
        (Fleet(10**5, 10, 1e-4, 1, switch_rate=2), 1e6),
        (Fleet(20_000, 1, 1e-5, 1, switch_rate=0.5, failed_at_start=20_000), 1e5),
        (Fleet(10_000, 1, 1e-4, 1, switch_rate=100, failed_at_start=10_000), 1e5),
    ],
    ids=["slow to settle", "long backlog", "stiff front"],
)
def test_too_much_work_is_refused_before_any_step(fleet, time, monkeypatch):
    for step in ("uniformize", "pade"):
        monkeypatch.setattr(switching, step, lambda *_: pytest.fail("a step was taken"))
    with pytest.raises(sojourn.InputError, match="solver: simulate"):
        fleet.evaluate("mean_failed", time=time)


@pytest.mark.parametrize(
    "fleet",
    [
        Fleet(120, 1, 1 / 120, 1, switch_rate=200),
        Fleet(130, 6, 0.002, 1, switch_rate=400, failed_at_start=64),
        Fleet(100, 4, 0.012, 1, switch_rate=2.5, failed_at_start=50),
        Fleet(100, 2, 0.04, 1, switch_rate=5),
        Fleet(40, 3, 1, 1, switch_rate=0.05),
        Fleet(80, 2, 0, 1, switch_rate=3, failed_at_start=80),
    ],
)
def test_the_limit_is_within_a_small_factor_of_the_work_done(fleet, monkeypatch):
    works, jumps, make = [], [], switching.Work
    uniformize, pade = switching.uniformize, switching.pade
    monkeypatch.setattr(switching, "Work", lambda *a, **k: works.append(make(*a, **k)) or works[-1])
    monkeypatch.setattr(switching, "uniformize", lambda *a: jumps.append(2 * a[2] + 32) or uniformize(*a))
    monkeypatch.setattr(switching, "pade", lambda *a: jumps.append(works[0].implicit_jumps) or pade(*a))
    fleet.evaluate("mean_failed", time=1e9)
    assert 1 / 3 < works[0].estimate(1e9) / (sum(jumps) * works[0].jump) < 1.5
