"""Each output lies within its declared accuracy of a high-precision value, and proofs follow from that."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import sojourn
from sojourn.study.grid.interval import Interval
from sojourn_models.cost_income.model import CostIncome
from sojourn_models.task_flow.model import TaskFlow

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")


def assert_within_accuracy(model, point, expected, loosest):
    found = sojourn.evaluate(model.name, outputs=list(expected), **point)
    numbers = {p.name: p.default for p in model.parameters if isinstance(p.default, int | float)} | point
    numbers = {name: np.float64(value) for name, value in numbers.items()}
    for output in model.outputs:
        if output.name in expected:
            interval = Interval.of_output(output, found[output.name].values, None, numbers)
            exact = float(expected[output.name])
            assert interval.low <= exact <= interval.high, (output.name, point)
            assert interval.radius <= loosest.get(output.name, 2e-7 * abs(exact)), (output.name, point)


def fleet_distribution(machines, devices, rate, start, time):
    """With repairs at rate 1, by the product form or a matrix exponential."""
    generator = mp.zeros(machines + 1)
    weights = [mp.mpf(1)]
    for k in range(machines):
        up, down = (machines - k) * mp.mpf(rate), min(k + 1, devices)
        generator[k, k + 1], generator[k + 1, k] = up, down
        generator[k, k] -= up
        generator[k + 1, k + 1] -= down
        weights.append(weights[-1] * up / down)
    if math.isinf(time):
        return [weight / sum(weights) for weight in weights]
    return list(mp.expm(generator * time)[start, :])


@pytest.mark.parametrize("seed", range(24))
def test_fleets(seed):
    random = np.random.default_rng(seed)
    time = math.inf if seed % 2 else float(10 ** random.uniform(-1, 3))
    machines = int(random.integers(2, 200 if seed % 2 else 12))
    devices, level, start = (int(random.integers(low, machines)) for low in (1, 0, 0))
    rate = float(10 ** random.uniform(-3, 0)) if machines < 80 else float(10 ** random.uniform(-1.2, 0))
    point = {"machines": machines, "devices": devices, "failure_rate": rate, "repair_rate": 1, "time": time}
    point |= {"failed_at_start": start, "level": level, "order": 3, "machine_price": 20, "device_cost": 11}
    with mp.workdps(80):
        pmf = fleet_distribution(machines, devices, rate, start, time)
        failed, busy = (sum(p * min(k, most) for k, p in enumerate(pmf)) for most in (machines, devices))
        expected = {
            "mean_failed": failed,
            "mean_busy": busy,
            "availability": 1 - failed / machines,
            "var_failed": sum(p * (k - failed) ** 2 for k, p in enumerate(pmf)),
            "central_moment": sum(p * (k - failed) ** 3 for k, p in enumerate(pmf)),
            "prob_exceed": sum(pmf[level + 1 :]),
            "loss_rate": 20 * failed + 11 * (devices - busy),
            "income_rate": 20 * (machines - failed) - 11 * devices,
        }
    loosest = {"prob_exceed": 2e-9, "central_moment": 1e-5, "income_rate": 1e-7 * machines}
    assert_within_accuracy(CostIncome, point, expected, loosest)


@pytest.mark.parametrize("spare", [0.5, 1e-4, 1e-9])
def test_a_queue_near_overload(spare):
    point = {"arrival_rate": 0.3 * (1 - spare), "service_rate": 0.3, "machines": 1}
    with mp.workdps(40):
        load = 1 - mp.mpf(spare)
        expected = {"mean_tasks": load / spare, "var_tasks": load / spare**2}
    assert_within_accuracy(TaskFlow, point, expected, {name: 1e-5 * float(x) for name, x in expected.items()})


def best(model, parameters, **optimize):
    return sojourn.run({"model": model, "parameters": parameters, "optimize": optimize}).best


def test_small_probabilities_at_a_finite_time_keep_their_digits_and_can_be_proven():
    fleet = {"devices": 60, "failure_rate": 0.01, "repair_rate": 1, "time": 50, "machines": 60}
    levels, law = np.arange(60), stats.binom(60, 0.01 / 1.01 * -math.expm1(-1.01 * 50))
    found = sojourn.evaluate("repair_modes", outputs=["prob_exceed", "prob_level"], level=levels, **fleet)
    np.testing.assert_allclose(found.prob_exceed, law.sf(levels), rtol=1e-6)
    np.testing.assert_allclose(found.prob_level, law.pmf(levels), rtol=1e-6)
    over = {"level": {"from": 0, "to": 59}}
    least = best("repair_modes", fleet, minimize="level", over=over, subject_to=["prob_exceed <= 1e-30"])
    assert least.proven
    assert least.level == np.argmax(law.sf(levels) <= 1e-30)

    stream = {"arrival_rate": 2, "service_rate": 1, "machines": 500, "time": 3, "level": 60}
    found = sojourn.evaluate("task_flow", outputs=["prob_exceed"], **stream).prob_exceed
    assert found == pytest.approx(stats.poisson(-2 * math.expm1(-3)).sf(60), rel=1e-8, abs=0)


@pytest.mark.parametrize("more", [{"machines": 10**5, "devices": 10**4}, {"switch_rate": 2}], ids=str)
def test_a_small_probability_that_is_out_of_reach_is_noted(more):
    fleet = {"machines": 50, "devices": 5, "failure_rate": 0.01, "repair_rate": 1, "time": 20} | more
    with pytest.warns(sojourn.SojournWarning, match="reads 0 may be"):
        sojourn.evaluate("repair_modes", outputs=["prob_level"], level=45, **fleet)


def test_an_income_of_0_but_for_rounding_proves_nothing():
    fleet = {"machines": 7, "devices": 7, "mtbf": 9, "mttr": 1, "device_cost": 0.9}
    search = {"minimize": "machine_price", "subject_to": ["income_rate >= 0"]}
    assert not best("cost_income", fleet, over={"machine_price": [0.5, 1, 2]}, **search).proven
    assert best("cost_income", fleet, over={"machine_price": [0.5, 1.000001, 2]}, **search).proven


@pytest.mark.parametrize("solver", ["exact", "closed_form"])
def test_an_overloaded_queue_is_infeasible(solver):
    queue = {"arrival_rate": 0.6, "service_rate": 0.2, "solver": solver}
    over = {"machines": {"from": 1, "to": 20}}
    found = best("task_flow", queue, minimize="machines", over=over, subject_to=["mean_tasks <= 10"])
    assert (found.machines, found.proven) == (4, True)


@pytest.mark.parametrize(
    ("model", "parameters", "limit", "least"),
    [
        ("task_flow", {"service_rate": 1, "machines_per_task": 3, "tasks_at_start": 2}, "drain_mean <= 1", 3),
        ("repair_modes", {"devices": 1, "mtbf": 90, "mttr": 1, "failed_at_start": 5}, "recovery_time < 9", 5),
    ],
)
def test_too_few_machines_to_start_are_infeasible(model, parameters, limit, least):
    over = {"machines": {"from": 1, "to": 9}}
    found = best(model, parameters, minimize="machines", over=over, subject_to=[limit])
    assert (found.machines, found.proven) == (least, True)
