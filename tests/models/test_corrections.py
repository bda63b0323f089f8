"""A result of version 1 of a model resumes, and only what has been corrected since is computed again."""

import warnings

import pytest

import sojourn
from sojourn.plugin.registry import installed
from sojourn_models.dag_execution.exact import chain
from tests.models.dag_execution.plain import graph_of, series

FLEET = {"machines": 5, "devices": 2, "mtbf": 9, "mttr": 1}
JOB = {"scheme": "checkpoint", "work": 40, "stages": 30, "fault_rate": 0.05, "check_time": 0.2}
GRAPH = {"graph": series([1, 2]), "processors": 2, "deadline": 5}
NEARLY_EQUAL = graph_of([0.3, 0.1 + 0.2, 0.3])


@pytest.mark.parametrize(
    ("model", "parameters", "corrected"),
    [
        ("repair_modes", FLEET | {"level": 2}, None),
        ("repair_modes", FLEET | {"time": 3}, None),
        ("repair_modes", FLEET | {"time": 3, "level": 2}, "prob_exceed"),
        ("repair_modes", FLEET | {"probability": 0.99999}, "spares"),
        ("repair_modes", FLEET | {"solver": "closed_form"}, "spares"),
        ("repair_modes", FLEET | {"solver": "simulate"}, "mean_failed"),
        ("cost_income", FLEET | {"machine_price": 2, "device_cost": 1}, None),
        ("task_flow", {"arrival_rate": 1, "service_rate": 1, "machines": 2, "level": 3}, None),
        ("group_repair", {"failure_rate": 1, "group_size": 2, "delivery_rate": 3}, "assured"),
        ("staged_checking", JOB | {"deadline": 52}, None),
        ("staged_checking", JOB | {"deadline": [52, 80]}, "miss_probability"),
        ("staged_checking", JOB | {"solver": "simulate"}, "mean_time"),
        ("dag_execution", GRAPH, None),
        ("dag_execution", GRAPH | {"task_cv": 0.5}, "mean_time"),
        ("dag_execution", GRAPH | {"graph": NEARLY_EQUAL, "discipline": "longest"}, "mean_time"),
    ],
)
def test_only_corrected_outputs_are_computed(model, parameters, corrected, tmp_path, monkeypatch):
    study, model_class = {"model": model, "parameters": parameters}, type(installed().find(model).model)
    asked, evaluate = set(), model_class.evaluate
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with monkeypatch.context() as patch:
            patch.setattr(model_class, "version", "1")
            sojourn.run(study, out=tmp_path / "result")
        monkeypatch.setattr(model_class, "evaluate", lambda *call: asked.update(call[2]) or evaluate(*call))
        sojourn.run(study, out=tmp_path / "result")
    assert corrected in asked if corrected else not asked


@pytest.mark.parametrize(("solver", "solved_exactly"), [("auto", [1, 0]), ("exact", [1, 1])])
def test_like_tasks_keep_their_estimates_and_retry_their_failures(
    solver, solved_exactly, tmp_path, monkeypatch
):
    parameters = {"graph": graph_of([1] * 100), "processors": [1, 32], "solver": solver, "runs": 100}
    study = {"model": "dag_execution", "parameters": parameters, "outputs": ["mean_time", "solved_exactly"]}
    with warnings.catch_warnings(action="ignore"):
        with monkeypatch.context() as patch:
            patch.setattr(type(installed().find("dag_execution").model), "version", "1")
            patch.setattr(chain, "solve", chain.solve_plain)
            sojourn.run(study, out=tmp_path / "result")
        result = sojourn.run(study, out=tmp_path / "result")
    assert result.grid.solved_exactly.values.tolist() == solved_exactly


def test_overloaded_candidates_that_had_failed_become_infeasible(tmp_path, monkeypatch):
    search = {"minimize": "machines", "over": {"machines": {"from": 1, "to": 20}}}
    search["subject_to"] = ["mean_tasks <= 10"]
    study = {
        "model": "task_flow",
        "parameters": {"arrival_rate": 0.6, "service_rate": 0.2},
        "optimize": search,
    }
    with monkeypatch.context() as patch, pytest.warns(sojourn.SojournWarning, match="candidates failed"):
        patch.setattr(type(installed().find("task_flow").model), "version", "1")
        patch.setattr(sojourn.Batch, "mark_infeasible", sojourn.Batch.fail)
        sojourn.run(study, out=tmp_path / "result")
    with pytest.warns(sojourn.SojournWarning, match="recomputed"):
        result = sojourn.run(study, out=tmp_path / "result")
    assert result.best.proven
    assert not result.search_summary.failures
