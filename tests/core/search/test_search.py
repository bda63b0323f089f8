import itertools

import numpy as np
import pytest
import xarray as xr

import sojourn
from sojourn import Output, Parameter
from sojourn.study.reading.source import StudySource
from tests.conftest import ROOT
from tests.core.search.support import bowl, searched
from tests.core.toys import Decay, recording

BOTH = pytest.mark.parametrize("method", ["grid", "optuna"])
LEAST_LOSS = [1, 2, 2, 3, 4, 5, 9, 13, 17, 21, 24, 32, 39, 74]
MOST_INCOME = [1, 1, 2, 3, 4, 5, 9, 13, 17, 20, 24, 31, 39, 74]


@BOTH
@pytest.mark.parametrize(
    ("study", "optima"), [("optimal_devices", LEAST_LOSS), ("optimal_devices_income", MOST_INCOME)]
)
def test_the_table_of_optimal_devices(study, optima, method):
    data = StudySource.of(ROOT / "studies" / f"{study}.yaml").data
    result = sojourn.run({**data, "optimize": data["optimize"] | {"method": method, "trials": 16}})
    assert result.best.devices.values.tolist() == optima
    assert (result.best.proven == (method == "grid")).all()
    if method == "optuna":
        assert not result.trials.duplicated(["machines", "devices"]).any()


@BOTH
def test_one_optimum_for_each_grid_point_with_its_near_optimal_range(method):
    model, calls = recording(bowl)
    result = searched(model, parameters={"centre": [20, 70]}, method=method)
    best = result.best
    assert best.n.values.tolist() == result.grid.n.values.tolist() == [20, 70]
    assert best.objective.values.tolist() == result.grid.value.values.tolist() == [1000, 1000]
    assert (best.n_low.values.tolist(), best.n_high.values.tolist()) == ([17, 67], [23, 73])
    assert len(calls) == len(set(calls)) == best.evaluations.sum()
    assert (result.trials is None) == (method == "grid")
    assert result.front is None


def test_a_searched_axis_is_swept_in_the_grid_and_computed_once():
    model, calls = recording(bowl)
    result = searched(model, parameters={"n": range(30, 50)}, over=["n"])
    assert result.best.n == 40
    assert not result.best.dims
    np.testing.assert_array_equal(result.grid.value, bowl(np.arange(30, 50)))
    assert len(calls) == 20


@BOTH
def test_ties_go_to_the_smallest_value(method):
    def plateau(n: int):
        return max(30 - n, 0) + 1 + 1e-16 * (n % 3 == 0)

    assert searched(recording(plateau)[0], method=method).best.n == 30


@BOTH
def test_a_constraint_binds_or_is_violated(method):
    model, _ = recording(bowl)
    best = searched(model, method=method, subject_to=["1 <= n < 25"]).best
    assert (best.n, best.feasible, best.binding, best.broken, best.n_high) == (24, True, "n < 25", "", 24)
    result = searched(model, method=method, subject_to="value <= 999")
    assert (result.best.n, result.best.feasible, result.best.broken) == (40, False, "value <= 999")
    assert "The nearest, n = 40, breaks value <= 999" in result.answer


def test_rounding_does_not_decide_a_constraint():
    def tenths(n: int):
        return n * 0.1

    model, _ = recording(tenths)
    for constraint, expected in {"value <= 0.3": 3, "value < 0.3": 2, "value == 0.3": 3}.items():
        assert searched(model, minimize=None, maximize="n", subject_to=constraint).best.n == expected


def test_an_optimum_on_the_edge_draws_a_warning():
    study = {
        "model": recording(bowl)[0],
        "optimize": {"minimize": "value", "over": {"n": {"from": 1, "to": 9}}},
    }
    with pytest.warns(sojourn.SojournWarning, match="upper edge of the range"):
        sojourn.run(study)


@BOTH
def test_a_search_steps_past_infinity_and_failures(method):
    def rough(n: int):
        return np.inf if n < 20 else bowl(n) / (n % 10 != 7)

    result = searched(recording(rough)[0], method=method, trials=100)
    assert (result.best.n, result.best.proven) == (40, False)
    assert "some candidates failed" in result.answer


def test_where_every_candidate_fails_nothing_is_feasible():
    def hopeless(n: int):
        return n / 0

    result = searched(recording(hopeless)[0])
    assert not result.best.feasible
    assert np.isnan(result.best.objective)
    assert result.failures == {"ZeroDivisionError: division by zero": 1}


def test_optuna_proves_an_optimum_by_trying_everything():
    best = searched(recording(bowl)[0], method="optuna", over={"n": [44, 38, 41, 5]}).best
    assert (best.n, best.proven, best.evaluations) == (41, True, 4)


def test_integers_reals_and_choices_together():
    def mixed(n: int, x: float, kind: str):
        return 1 + (n - len(kind) * 10) ** 2 + (np.log(x) - 1) ** 2 + (kind != "bb")

    over = {
        "n": {"from": 1, "to": 50},
        "x": {"from": 0.1, "to": 100, "log": True},
        "kind": ["a", "bb", "ccc"],
    }
    model, calls = recording(mixed)
    best = searched(model, over=over, trials=300).best
    assert (best.n, best.kind, best.proven) == (20, "bb", False)
    assert best.x.item() == pytest.approx(np.e, rel=1e-2)
    assert len(calls) == len(set(calls))


def test_a_real_variable_is_refined_within_the_budget():
    model, calls = recording(lambda x: 1 + (x - np.pi) ** 2)
    assert searched(model, over={"x": {"from": 0, "to": 10}}, trials=60).best.x.item() == pytest.approx(
        np.pi, 1e-4
    )
    assert len(calls) == 60


@BOTH
def test_a_search_over_cases(method):
    cases = [{"name": "dear", "amount": 2, "price": 9}, {"name": "cheap", "amount": 3, "price": 1}]
    optimize = {"minimize": "worth", "over": "case", "method": method}
    result = sojourn.run(
        {"model": Decay(), "parameters": {"time": [0, 1]}, "cases": cases, "optimize": optimize}
    )
    assert result.best.case.values.tolist() == ["cheap", "cheap"]
    np.testing.assert_allclose(result.best.worth, result.grid.worth.sel(case="cheap"), rtol=1e-14)


@pytest.mark.parametrize("objectives", [2, 3])
@BOTH
def test_the_front_is_the_non_dominated_designs(method, objectives):
    table = np.random.default_rng(objectives).integers(0, 1000, (7, 7, 3))

    def looked_up(n: int, k: int):
        return table[n, k]

    result = searched(
        recording(looked_up, outputs=["a", "b", "c"])[0],
        minimize=["a", "b"][: objectives - 1],
        maximize="c",
        over={"n": {"from": 0, "to": 6}, "k": {"from": 0, "to": 6}},
        subject_to="n + k > 1",
        method=method,
        trials=49,
    )
    costs = {
        p: (table[p] * [1, objectives - 2, -1]) for p in itertools.product(range(7), repeat=2) if sum(p) > 1
    }
    non_dominated = {
        p for p, c in costs.items() if not any((o <= c).all() and (o < c).any() for o in costs.values())
    }
    assert set(zip(result.front.n, result.front.k, strict=True)) == non_dominated


class Bounded(sojourn.Model):
    name = "bounded"
    parameters = (Parameter("n", "A count", type=int), Parameter("centre", "Of the bowl"))
    outputs = (Output("value", "A rough bowl"),)

    def evaluate(self, batch, outputs):
        return {"value": bowl(batch["n"], batch["centre"]) + 300 * np.sin(batch["n"]) ** 2}

    def bounds(self, batch, output):
        return bowl(batch["n"], batch["centre"]), np.inf


def test_bounds_rule_candidates_out_and_change_no_answer(tmp_path):
    options = {
        "parameters": {"centre": [11, 2500.5]},
        "over": {"n": {"from": 1, "to": 5000}},
        "tolerance": 0.3,
    }
    pruned = searched(Bounded(), tmp_path, **options).best
    everything = searched(Bounded(), method="grid", **options).best
    xr.testing.assert_equal(pruned.drop_vars("evaluations"), everything.drop_vars("evaluations"))
    assert pruned.proven.all()
    assert (pruned.evaluations < 200).all()
    xr.testing.assert_equal(searched(Bounded(), tmp_path, **options).best, pruned)


def test_auto_searches_a_range_too_vast_to_enumerate():
    result = searched(recording(bowl)[0], over={"n": {"from": 1, "to": 10**12}})
    assert (result.best.n, result.best.proven) == (40, False)


class Sampled(sojourn.Model):
    name = "sampled"
    parameters = (Parameter("n", "A count", type=int),)
    outputs = (Output("value", "An estimate", error=True),)

    def estimated(self, given):
        return ["value"]

    def evaluate(self, batch, outputs):
        batch.mark_estimated()
        return {"value": 1 / batch["n"], "value_error": 0.001}


@pytest.mark.parametrize(("limit", "marginal"), [(0.101, True), (0.105, False)])
def test_an_estimate_is_never_proven_and_a_marginal_constraint_is_reported(limit, marginal):
    result = searched(Sampled(), minimize="n", subject_to=f"value <= {limit}")
    assert (result.best.n, result.best.proven, result.best.value_error) == (10, False, 0.001)
    assert ("met only within the sampling error" in result.answer) == marginal


@BOTH
def test_a_stored_search_is_extended_and_not_repeated(tmp_path, method):
    model, calls = recording(bowl)
    searched(model, tmp_path, {"centre": 20}, method=method)
    calls.clear()
    searched(model, tmp_path, {"centre": 20}, method=method)
    assert calls == []
    extended = searched(model, tmp_path, {"centre": [70, 20]}, method=method)
    assert {centre for _, centre in calls} == {70}
    fresh = searched(model, None, {"centre": [70, 20]}, method=method)
    xr.testing.assert_equal(extended.best, fresh.best)
    xr.testing.assert_equal(extended.grid, fresh.grid)
    assert method == "grid" or extended.trials.equals(fresh.trials)


@BOTH
def test_the_grid_follows_an_optimum_that_moves(tmp_path, method):
    model, calls = recording(bowl)
    assert searched(model, tmp_path, over={"n": {"from": 1, "to": 9}}, method=method).grid.value == bowl(9)
    result = searched(model, tmp_path, method=method)
    assert (result.grid.n, result.grid.value, result.best.value) == (40, 1000, 1000)
    assert len(calls) == len(set(calls))


@BOTH
def test_failed_candidates_are_retried_on_request(tmp_path, method):
    def flaky(n: int):
        return bowl(n) / (n not in broken)

    broken = {40}
    model, _ = recording(flaky)
    assert searched(model, tmp_path, method=method).best.n == 39
    broken.clear()
    assert searched(model, tmp_path, method=method).best.n == 39
    result = searched(model, tmp_path, method=method, retry_failed=True)
    assert (result.best.n, result.grid.value) == (40, 1000)


def test_one_label_cannot_name_two_structures():
    first, second = ({"tasks": [{"id": "a", "duration": duration}]} for duration in (1, 2))
    parameters = {"graph": [first, second], "processors": 1}
    with pytest.raises(sojourn.InputError, match="two different values are both named 'graph 1'"):
        searched("dag_execution", None, parameters, minimize="total_work", over={"graph": [second, first]})


def test_another_question_is_another_study(tmp_path):
    model, _ = recording(bowl)
    searched(model, tmp_path)
    with pytest.raises(sojourn.InputError, match="the search was minimize value over n and is now"):
        searched(model, tmp_path, subject_to="n < 9")


def test_optuna_opens_the_journal(tmp_path):
    import optuna
    from optuna.storages.journal import JournalFileBackend, JournalStorage

    result = searched(recording(bowl)[0], tmp_path, {"centre": [20]}, method="optuna", subject_to="n >= 22")
    storage = JournalStorage(JournalFileBackend(str(tmp_path / "optuna.journal")))
    study = optuna.load_study(study_name="centre=20", storage=storage)
    assert study.best_params == {"n": 22}
    assert len(study.trials) == len(result.trials)


@pytest.mark.parametrize("parameters", [None, {"n": range(1, 101)}], ids=["free", "also an axis"])
@BOTH
def test_an_output_that_the_goal_ignores_does_not_move_the_optimum(method, parameters):
    def with_a_gap(n: int):
        return bowl(n), np.nan if n == 40 else 1

    result = searched(recording(with_a_gap, outputs=["value", "side"])[0], None, parameters, method=method)
    assert (result.best.n, result.best.objective, result.best.status) == (40, 1000, 2)
    assert result.failures == {"the model gave NaN for side": 1}
    assert any("NaN for side" in note for note in result.notes)


def test_a_file_that_comes_back_changed_is_noticed(tmp_path):
    def among(*names):
        over = {"graph": [tmp_path / name for name in names]}
        options = {"minimize": "total_work", "over": over, "method": "optuna"}
        return searched("dag_execution", tmp_path / "out", {"processors": 1, "task_cv": 0}, **options)

    for name, duration in {"a.csv": 5, "b.csv": 9}.items():
        (tmp_path / name).write_text(f"id,duration,after\nx,{duration},\n")
    among("a.csv", "b.csv")
    among("a.csv")
    (tmp_path / "b.csv").write_text("id,duration,after\nx,1,\n")
    with pytest.raises(sojourn.InputError, match=r"b\.csv has changed"):
        among("a.csv", "b.csv")


def test_a_tie_between_cases_goes_to_the_first_listed():
    optimize = {"minimize": "left", "over": {"case": np.array(["b", "a"])}}
    cases = [{"name": name, "amount": 1} for name in "ab"]
    assert sojourn.run({"model": Decay(), "cases": cases, "optimize": optimize}).best.case == "b"
