"""On a step, the answer is that of exact arithmetic, in every unit of time."""

import numpy as np
import pytest

import sojourn
from tests.models.dag_execution.plain import graph_of

pytestmark = [
    pytest.mark.filterwarnings("ignore::sojourn.SojournWarning"),
    pytest.mark.parametrize("unit", ["ms", "s", "min", "h", "d", "year"]),
]


def value(model, output, unit, **point):
    return sojourn.evaluate(model, outputs=[output], time_unit=unit, **point)[output].values


@pytest.mark.parametrize("solver", ["exact", "closed_form"])
def test_spares(unit, solver):
    def spares(machines, mtbf, probability):
        fleet = {"machines": machines, "devices": machines, "mtbf": f"{mtbf} h", "mttr": "1 h"}
        return value("repair_modes", "spares", unit, solver=solver, probability=probability, **fleet)

    assert spares(1, 9, 0.9) == 0
    assert spares(1, 9, 0.9 + 1e-10) == 1
    assert spares(2, 0.25, 0.04) == 0
    assert spares(100_001, 1, 0.5) == 50_000
    for nines in range(2, 12):
        assert spares(nines, 9, float("0." + "9" * nines)) == nines - 1


def test_assured(unit):
    half_life = {
        "failure_rate": f"{float(np.log(2))} / h",
        "time": "1 h",
        "delivery_rate": 0,
        "group_size": 1,
    }
    found = value("group_repair", "assured", unit, machines=3, probability=[0.125, 0.5, 0.875], **half_life)
    assert found.tolist() == [3, 2, 1]


def test_a_fleet_at_its_capacity(unit):
    fleet = {"machines": 70, "devices": 7, "mtbf": "6.3 h", "mttr": "0.7 h", "failed_at_start": 20}
    assert value("repair_modes", "high_capacity", unit, **fleet) == 1
    assert np.isnan(value("repair_modes", "transition_time", unit, **fleet))
    fleet |= {"mtbf": "7 h", "time": "1 h", "solver": "closed_form"}
    p = np.exp(-1 / 7)
    assert value("repair_modes", "var_failed", unit, **fleet) == pytest.approx(20 * p * (1 - p), rel=1e-12)


def test_fixed_repairs_that_end_on_the_time(unit):
    fleet = {"machines": 9, "devices": 1, "failure_rate": 0, "mttr": "0.1 h", "failed_at_start": 9}
    times = [f"{tenths / 10} h" for tenths in range(1, 10)]
    found = value("repair_modes", "mean_failed", unit, solver="simulate", repair_cv=0, time=times, **fleet)
    assert found.tolist() == list(range(8, -1, -1))


def test_a_batch_at_the_time_that_it_runs_out(unit):
    batch = {"machines": 1, "service_rate": "0.7 / h", "tasks_at_start": 21, "time": "30 h"}
    assert np.isnan(value("task_flow", "mean_tasks", unit, solver="closed_form", **batch))


def test_a_staged_jobs_quantile_and_deadline_on_an_atom(unit):
    job = {"scheme": "checkpoint", "work": "1 h", "stages": 1, "check_time": "0.1 h"}
    job["fault_rate"] = f"{float(np.log(10 / 9))} / h"
    found = value(
        "staged_checking", "time_quantile", unit, probability=[0.9, 0.99, 0.999999, 1 - 1e-9], **job
    )
    np.testing.assert_allclose(
        found, np.array([1, 2, 6, 9]) * sojourn.convert("1.1 h", time_unit=unit), 1e-10
    )
    missed = value("staged_checking", "miss_probability", unit, deadline=["3.3 h", "33 h"], **job)
    np.testing.assert_allclose(missed, [1e-3, 1e-30], rtol=1e-8)


def test_a_long_simulated_sum_that_ends_on_its_deadline(unit):
    job = {
        "scheme": "checkpoint",
        "work": "70000 h",
        "stages": 700_000,
        "check_time": 0,
        "deadline": "70000 h",
    }
    assert value("staged_checking", "miss_probability", unit, solver="simulate", runs=2, **job) == 0


def test_dalys_interval_at_its_jump(unit):
    found = value(
        "staged_checking", "daly_interval", unit, scheme="checkpoint", check_time="1.4 h", mtbf="0.7 h"
    )
    assert found == pytest.approx(sojourn.convert("0.7 h", time_unit=unit), rel=1e-12)


@pytest.mark.parametrize("discipline", ["longest", "shortest"])
def test_equal_durations_in_different_units_keep_the_files_order(unit, discipline):
    for first, second in (("1.1 h", "66 min"), ("66 min", "1.1 h")):
        graph = graph_of([first, first, second, "5 h"], lambda task: [2] if task == 3 else [])
        found = value(
            "dag_execution", "mean_time", unit, graph=graph, processors=2, task_cv=0, discipline=discipline
        )
        assert found == pytest.approx(sojourn.convert("7.2 h", time_unit=unit), rel=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_every_solver_scales(unit, seed):
    random = np.random.default_rng(seed)
    short, long, horizon = (f"{random.integers(low, 10 * low) / 10} h" for low in (1, 20, 40))
    fleet = {"machines": 12, "devices": 2, "mtbf": long, "mttr": short, "failed_at_start": 4, "level": 3}
    fleet |= {"time": [horizon, "inf"], "solver": ["exact", "closed_form", "simulate"], "runs": 100}
    job = {"work": long, "stages": 7, "check_time": short, "mtbf": horizon, "deadline": "150 h", "runs": 100}
    graph = graph_of([short, long, horizon, long], lambda task: [0] if task == 3 else [])
    times = ["mean_time", "miss_probability", "time_quantile"]
    for model, outputs, point in (
        ("repair_modes", ["mean_failed", "spares", "prob_exceed", "recovery_time"], fleet),
        ("staged_checking", times, job | {"scheme": "checkpoint", "solver": ["exact", "simulate"]}),
        ("dag_execution", times, {"graph": graph, "processors": 2, "deadline": long, "task_cv": [0, 0.5, 1]}),
    ):
        for output in outputs:
            scale = sojourn.convert("1 h", time_unit=unit) if "time" in output else 1
            found, in_hours = (value(model, output, each, **point) for each in (unit, "h"))
            np.testing.assert_allclose(found / scale, in_hours, rtol=1e-6, err_msg=output)
