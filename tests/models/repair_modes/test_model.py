import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sojourn
from tests.models.fleet.dense import Fleet, random_fleet

FLEET = Fleet(100, 5, 0.024, 0.7)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"failed_at_start": 90, "switching_at_start": 11}, "more than machines"),
        ({"repair_cv": 2}, "use solver: simulate"),
        ({"burst": 2, "switch_rate": 1}, "use solver: simulate"),
        ({"burst": 2, "solver": "closed_form"}, "use solver: exact"),
    ],
)
def test_a_question_without_an_answer_is_refused(given, message):
    with pytest.raises(sojourn.InputError, match=message):
        FLEET.evaluate("availability", **given)


@pytest.mark.parametrize("solver", ["exact", "closed_form", "simulate"])
def test_an_impossible_start_fails_its_point_alone(solver):
    with pytest.warns(sojourn.SojournWarning, match="more than machines"):
        found = FLEET.evaluate("mean_failed", machines=[10, 100], failed_at_start=20, time=0, solver=solver)
    assert_allclose(found.mean_failed, [np.nan, 20])


@pytest.mark.parametrize("seed", range(9))
def test_exact_equals_closed_form_when_no_machine_waits(seed):
    fleet = random_fleet(seed, 2000)
    outputs = ("mean_failed", "var_failed", "availability", "mean_downtime", "prob_exceed")
    times = [0.7 / (fleet.failure_rate + fleet.repair_rate), math.inf]
    found = fleet.evaluate(
        *outputs, devices=fleet.machines, time=times, level=2, solver=["exact", "closed_form"]
    )
    for name in outputs:
        tolerance = {"atol": 1e-11} if name == "prob_exceed" else {"rtol": 1e-9}
        assert_allclose(*found[name].transpose("solver", ...), **tolerance, err_msg=name)


def test_downtime_is_stationary_whatever_the_time():
    found = FLEET.evaluate("mean_downtime", "mean_failed", time=[1, 2])
    assert found.mean_downtime == FLEET.evaluate("mean_downtime").mean_downtime


def test_high_capacity_includes_its_edge():
    found = Fleet(30, 10, 0.1, 0.2).evaluate("high_capacity", devices=[8, 9, 10], switch_rate=[0.5, math.inf])
    assert found.high_capacity.transpose("devices", ...).values.tolist() == [[0, 0], [1, 0], [1, 1]]


def test_transition_time_is_the_papers_formula_where_that_has_a_value():
    with pytest.warns(sojourn.SojournWarning, match="recovery_time is exact"):
        found = FLEET.evaluate("transition_time", failed_at_start=[3, 20], failure_rate=[0, 0.024])
    printed = math.log(0.724 * (3.5 - 80 * 0.024) / (0.7 * (5 * 0.724 - 2.4))) / 0.024
    assert_allclose(found.transition_time.sel(failure_rate=0.024), [np.nan, printed], rtol=1e-12)
    assert_allclose(found.transition_time.sel(failure_rate=0), [3 / 3.5, 20 / 3.5], rtol=1e-12)
