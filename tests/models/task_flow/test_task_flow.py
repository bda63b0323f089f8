import math

import numpy as np
import pytest
from scipy import linalg, stats

import sojourn

STATISTICS = ["mean_tasks", "var_tasks", "prob_level", "prob_exceed", "central_moment", "raw_moment"]
PARALLEL_BATCH = {"service_rate": 0.1, "machines": 100, "machines_per_task": 100, "tasks_at_start": 400}


def flow(outputs, **parameters):
    return sojourn.evaluate("task_flow", outputs=outputs, **parameters)


def generator_of(arrival_rate, task_rate, servers, states):
    generator = np.diag(task_rate * np.minimum(np.arange(1.0, states), servers), -1)
    generator += arrival_rate * np.eye(states, k=1)
    return generator - np.diag(generator.sum(axis=1))


@pytest.mark.parametrize("seed", range(15))
def test_transient_distribution_matches_the_chain(seed):
    rng = np.random.default_rng(seed)
    width, start = int(rng.integers(1, 5)), int(rng.integers(0, 30))
    machines = math.inf if seed % 5 == 0 else int(rng.integers(width, 40))
    arrival_rate, service_rate = rng.uniform(0, 12) * (seed % 4 > 0), rng.uniform(0.05, 0.5)
    time, levels = rng.uniform(0.1, 4), np.arange(200)
    generator = generator_of(arrival_rate, width * service_rate, np.floor(machines / width), len(levels))
    pmf = linalg.expm(generator * time)[start]
    found = flow(
        STATISTICS,
        arrival_rate=arrival_rate,
        service_rate=service_rate,
        machines=machines,
        machines_per_task=width,
        tasks_at_start=start,
        time=time,
        level=levels,
        order=4,
    )
    mean = pmf @ levels
    assert (found.prob_level >= 0).all()
    np.testing.assert_allclose(found.prob_level, pmf, atol=1e-10)
    np.testing.assert_allclose(found.prob_exceed, 1 - np.cumsum(pmf), atol=1e-10)
    np.testing.assert_allclose(
        [found.mean_tasks, found.var_tasks, found.central_moment, found.raw_moment],
        [mean, pmf @ (levels - mean) ** 2, pmf @ (levels - mean) ** 4, pmf @ levels**4],
        rtol=1e-8,
    )


@pytest.mark.parametrize("load", [0.01, 0.5, 0.999999])
def test_one_machine_has_a_geometric_queue(load):
    found = flow(STATISTICS[:4], arrival_rate=load, service_rate=1, machines=1, level=40)
    np.testing.assert_allclose(
        [found.mean_tasks, found.var_tasks, found.prob_level, found.prob_exceed],
        [load / (1 - load), load / (1 - load) ** 2, (1 - load) * load**40, load**41],
        rtol=1e-9,
    )


@pytest.mark.parametrize("machines", [12, 30, math.inf])
def test_transient_distribution_tends_to_the_stationary_one(machines):
    case = {"arrival_rate": 10, "service_rate": 1, "machines": machines, "tasks_at_start": 70}
    pmf = flow(["prob_level"], time=[600, math.inf], level=range(250), **case).prob_level
    np.testing.assert_allclose(pmf.sum("level"), 1, rtol=1e-10)
    np.testing.assert_allclose(pmf.isel(time=0), pmf.isel(time=1), atol=1e-10)


@pytest.mark.parametrize("seed", range(8))
def test_it_equals_group_repair_with_groups_of_one(seed):
    """Unlimited machines take the formula, and a million take the chain, which never fills them."""
    rng = np.random.default_rng(seed)
    rate, start = 10 ** rng.uniform(-3, 1), int(10 ** rng.uniform(0, 2.5))
    arrivals = rate * 10 ** rng.uniform(-1, 2.5)
    questions = {"time": np.array([0.1, 2, math.inf]) / rate, "level": range(500), "order": 4}
    names = ["mean_working", "var_working", "prob_level", "central_moment"]
    fleet = sojourn.evaluate(
        "group_repair",
        outputs=names,
        machines=start,
        group_size=1,
        failure_rate=rate,
        delivery_rate=arrivals,
        **questions,
    )
    tasks = flow(
        STATISTICS,
        machines=[10**6, math.inf],
        tasks_at_start=start,
        service_rate=rate,
        arrival_rate=arrivals,
        **questions,
    )
    for name in names:
        for found in tasks[name.replace("working", "tasks")].transpose("machines", ...):
            np.testing.assert_allclose(found, fleet[name], rtol=1e-8, atol=1e-10, err_msg=name)


@pytest.mark.parametrize(("machines", "start"), [(1, 7), (9, 3), (9, 40), (math.inf, 60)])
def test_drain_time_is_the_time_to_absorption(machines, start):
    visits = np.linalg.inv(-generator_of(0, 0.3, machines, start + 1)[1:, 1:])
    mean, square = visits.sum(axis=1)[-1], 2 * (visits @ visits).sum(axis=1)[-1]
    found = flow(["drain_mean", "drain_std"], service_rate=0.3, machines=machines, tasks_at_start=[0, start])
    np.testing.assert_allclose(found.drain_mean, [0, mean], rtol=1e-12)
    np.testing.assert_allclose(found.drain_std, [0, math.sqrt(square - mean**2)], rtol=1e-11)


def test_closed_form_of_a_parallel_batch_holds_only_before_the_end():
    with pytest.warns(sojourn.SojournWarning, match="before the mean reaches 0"):
        found = flow(STATISTICS[:2], solver="closed_form", time=[10, 39, 41, math.inf], **PARALLEL_BATCH)
    np.testing.assert_allclose(found.mean_tasks, [300, 10, math.nan, 0])
    np.testing.assert_allclose(found.var_tasks, [100, 390, math.nan, 0])


def test_closed_form_of_a_stream_says_that_it_ignores_waiting():
    with pytest.warns(sojourn.SojournWarning, match="ignores waiting"):
        found = flow(
            ["prob_exceed"], solver="closed_form", arrival_rate=10, service_rate=0.1, machines=105, level=120
        )
    assert float(found.prob_exceed) == pytest.approx(stats.poisson.sf(120, 100), rel=1e-10)


def test_an_overloaded_queue_still_has_a_transient():
    with pytest.warns(sojourn.SojournWarning, match="overloaded"):
        found = flow(
            STATISTICS[:2],
            arrival_rate=3,
            service_rate=1,
            machines=2,
            tasks_at_start=500,
            time=[50, math.inf],
        )
    np.testing.assert_allclose(found.mean_tasks, [550, math.nan], rtol=1e-8)
    np.testing.assert_allclose(found.var_tasks, [250, math.nan], rtol=1e-8)


@pytest.mark.parametrize(
    ("output", "changes", "message"),
    [
        ("mean_tasks", {"arrival_rate": 4}, "overloaded"),
        ("mean_tasks", {"arrival_rate": 4, "solver": "closed_form"}, "overloaded"),
        ("mean_tasks", {"arrival_rate": 0.3, "service_rate": 0.1, "machines": 3}, "overloaded"),
        ("mean_tasks", {"arrival_rate": 5, "time": 1e9}, "too far to follow"),
        ("mean_tasks", {"tasks_at_start": 10**9, "time": 1e8}, "too far to follow"),
        ("mean_tasks", {"machines_per_task": 5}, "no task can start"),
        ("mean_tasks", {"tasks_at_start": 9, "time": 1, "solver": "closed_form"}, "solver: exact"),
        ("drain_mean", {"arrival_rate": 1}, "only with a rate of 0"),
    ],
)
def test_questions_without_an_answer_are_explained(output, changes, message):
    with pytest.raises(sojourn.InputError, match=message):
        flow([output], **{"service_rate": 1, "machines": 4} | changes)
