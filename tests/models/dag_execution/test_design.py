"""The model as a whole: figures from the means, the design procedure, the advice and the drawings."""

import json
import math
import re

import numpy as np
import plotly.graph_objects as go
import pytest
from numpy.testing import assert_allclose

import sojourn
from scripts.make_survey_workflow import survey
from sojourn_models.dag_execution.figures import criticality
from sojourn_models.dag_execution.model import DagExecution, _state_count_bound
from sojourn_models.dag_execution.readers import load_graph
from tests.conftest import ROOT
from tests.models.dag_execution.plain import evaluate, graph_of, random_graph, series

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")

JOBS = str(ROOT / "studies/data/jobs23.csv")


def cheapest(*constraints, **parameters):
    optimize = {
        "minimize": "cost",
        "over": {"processors": {"from": 1, "to": 8}},
        "subject_to": list(constraints),
    }
    parameters = {"graph": JOBS, "deadline": 2300, **parameters}
    return sojourn.run({"model": "dag_execution", "parameters": parameters, "optimize": optimize}).best


def design(graph, **changes):
    numbers = {
        "processors": 2.0,
        "task_cv": 1.0,
        "max_states": 10**6,
        "runs": 2000,
        "seed": 0,
        "processor_cost": 5.0,
    }
    numbers |= {"speed": [1.0], "deadline": [2300.0], "probability": [0.99], **changes}
    settings = {"graph": load_graph(graph, "h"), "solver": "auto", "discipline": "listed"}
    return sojourn.Batch(1, {name: np.array([value]) for name, value in numbers.items()}, settings, "h")


def advice(broken, **changes):
    return " ".join(DagExecution().advise(design(sojourn.InputFile(JOBS), **changes), broken))


def test_figures_from_the_means():
    outputs = "total_work critical_path serial_fraction speedup_bound amdahl_speedup speedup utilization cost"
    found = evaluate(graph_of([2, 2, 2, 2]), outputs, processors=[2, math.inf], processor_cost=3)
    assert (found.total_work, found.critical_path, found.serial_fraction) == (8, 2, 0.25)
    assert_allclose(found.speedup_bound, [2, 4])
    assert_allclose(found.amdahl_speedup, [1.6, 4])
    assert_allclose(found.speedup, [8 / 5, 8 / (2 * 25 / 12)])
    assert_allclose(found.utilization, [0.8, 0])
    assert_allclose(found.cost, [6, math.inf])


def test_a_graph_with_no_work():
    found = sojourn.evaluate("dag_execution", graph=series([0, 0]), processors=2, deadline=0)
    assert (found.mean_time, found.miss_probability, found.speed_needed, found.status) == (0, 0, 0, 1)
    assert np.isnan([found.speedup, found.serial_fraction]).all()


def test_default_duration_fills_only_the_gaps():
    found = evaluate(series([None, 3]), "mean_time total_work", processors=1, default_duration=["30 min", 2])
    assert_allclose([found.mean_time, found.total_work], [[3.5, 5]] * 2)
    with pytest.raises(sojourn.InputError, match="set default_duration"):
        evaluate(series([None, 3]), "mean_time", processors=1)


def test_the_speed_needed_just_meets_the_deadline():
    speed = float(evaluate(JOBS, "speed_needed", processors=2, deadline=1500, probability=0.999).speed_needed)
    found = evaluate(JOBS, "miss_probability", processors=2, deadline=1500, speed=speed)
    assert_allclose(found.miss_probability, 0.001, rtol=1e-8)


def test_a_quantile_too_far_left_fails_alone():
    found = evaluate(JOBS, "time_quantile", processors=2, probability=[1e-15, 0.5])
    assert found.status.values.tolist() == [2, 1]


@pytest.mark.parametrize(("limit", "fewest"), [(0.01, 3), (0.0075, 4)])
def test_fewest_processors_for_the_23_jobs(limit, fewest):
    best = cheapest(f"miss_probability <= {limit}")
    assert (best.processors, best.feasible, best.proven) == (fewest, True, True)
    assert "miss_probability_error" not in best


def test_a_limit_below_the_lower_bound_is_infeasible():
    best = cheapest("miss_probability <= 0.007")
    assert not best.feasible
    assert "0.007355" in json.dumps(best.to_dict(), default=str)


def test_a_simulated_optimum_is_not_proven():
    best = cheapest("miss_probability <= 0.2", task_cv=0.5, runs=500)
    assert (best.processors, best.feasible, best.proven) == (2, True, False)


def test_the_suggested_fixes():
    said = advice({"miss_probability": 0.007})
    assert re.search(r"cannot help.*0\.007355.*critical.*: 1 \(100%\), 23 \(100%\), 14", said)
    speed = float(re.search(r"from 1 to ([\d.]+)", said)[1])
    misses = evaluate(JOBS, "miss_probability", processors=2, deadline=2300, speed=[speed - 0.001, speed])
    assert misses.miss_probability[0] > 0.007 >= misses.miss_probability[1]


@pytest.mark.parametrize(
    ("broken", "changes", "said"),
    [
        ({"miss_probability": 0.008}, {}, "More processors would do"),
        ({"cost": 8}, {}, "from 8 to 10"),
        ({"mean_time": 1000}, {}, r"cannot help.*1223\.1 h.*to 1\.368"),
        ({"time_quantile": 2000}, {}, r"cannot help.* at 2000 h.*to 1\.168"),
        ({"miss_probability": 1e-5}, {"task_cv": 0.2}, r"below 0\.0015.*raise runs"),
    ],
)
def test_the_advice_answers_the_violated_constraint(broken, changes, said):
    assert re.search(said, advice(broken, **changes))


def test_the_quick_bound_on_states_holds():
    for seed in range(10):
        graph = random_graph(seed, 12)
        found = evaluate(graph, "states", processors=[1, 2, 3, 12], discipline="random")
        assert found.states.max() <= _state_count_bound(load_graph(graph, "h"))


def test_a_drawing_keeps_names_as_text():
    graph = {"tasks": [{"id": "<b>&", "duration": 1}, {"id": "z", "duration": 1, "after": ["<b>&"]}]}
    figure, *others = DagExecution().figures(design(graph))
    dots = go.Figure(figure).data[1]
    assert (dots.text, dots.x, dots.marker.color) == (("&lt;b&gt;&amp;", "z"), (0, 1), (1, 1))
    assert "<b>" not in json.dumps([figure, *others])


def test_a_large_graph_is_drawn_in_part(monkeypatch):
    monkeypatch.setattr(criticality, "_MAX_TASKS_DRAWN", 200)
    network, bars, *_ = map(
        go.Figure, DagExecution().figures(design(sojourn.InputFile(ROOT / "studies/data/survey1000.csv")))
    )
    assert len(network.data[1].x) == 200
    assert "200 most critical of 1,003" in network.layout.title.text
    assert bars.layout.yaxis.ticktext[:3] == ("merge", "stage_in", "publish")


def test_a_task_that_is_never_critical_gets_no_bar():
    _, bars, *_ = DagExecution().figures(design(graph_of([9] + [1] * 70), task_cv=0.0))
    assert bars["data"][0]["x"] == [1]


def test_the_survey_workflow_is_what_its_script_writes():
    rows = (ROOT / "studies/data/survey1000.csv").read_text().splitlines()[1:]
    assert rows == [",".join(map(str, row)) for row in survey()]
