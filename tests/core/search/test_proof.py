"""What is called proven, and what is said where it is not."""

import itertools
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import sojourn
from sojourn import Output, Parameter
from tests.core.search.support import bowl, searched
from tests.core.toys import quietly, recording

BOTH = pytest.mark.parametrize("method", ["grid", "optuna"])
STAGED = {"scheme": "checkpoint", "work": 40, "fault_rate": 0.05, "check_time": 0.2, "deadline": 80}


def toy(function, **declared):
    return recording(function, outputs=[Output("value", "A value", **declared)])[0]


@BOTH
def test_values_that_round_to_the_same_number_prove_nothing(tmp_path, method):
    def availability(n: int):
        return 1 - 1e-5**n

    options = {"minimize": None, "maximize": "value", "over": {"n": [1, 2, 3, 4, 5]}, "method": method}
    assert not searched(toy(availability), tmp_path, **options).best.proven
    assert "not proven: n = 3 ties with n = 4 and 1 other candidate," in sojourn.load(tmp_path).answer


@pytest.mark.parametrize(
    ("declared", "n", "proven"), [({}, 40, True), ({"rtol": 1e-4}, 40, True), ({"atol": 2}, 39, False)]
)
def test_a_difference_within_the_declared_accuracy_is_a_tie(declared, n, proven):
    best = searched(toy(bowl, **declared)).best
    assert (best.n, best.proven) == (n, proven)


@pytest.mark.parametrize(
    ("objective", "proven"), [("value", True), ("value + 1e15", False), ("value - value + n", True)]
)
def test_errors_pass_through_the_objective(objective, proven):
    assert searched(toy(bowl), minimize=objective).best.proven == proven


class Inverted(sojourn.Model):
    """It has numerical errors, and does not say so beforehand."""

    name = "inverted"
    parameters = (Parameter("n", "A count", type=int), Parameter("error", "At n = 90"))
    outputs = (Output("value", "A bowl", error=True),)

    def evaluate(self, batch, outputs):
        return {"value": bowl(batch["n"]), "value_error": batch["error"] * (batch["n"] == 90)}


def test_a_poorly_known_candidate_spoils_the_proof_but_not_the_choice():
    result = searched(Inverted(), parameters={"error": [100, 3000]})
    assert result.best.n.values.tolist() == [40, 40]
    assert result.best.proven.values.tolist() == [True, False]
    assert "only 1 of 2 points: at error = 3,000, n = 40 ties with n = 90," in result.answer


def test_truly_equal_costs_are_proven_at_the_smallest_choice():
    def steps(n: int, k: int):
        return max(30 - n, 0), bowl(n)

    outputs = [Output("count", "Whole", type=int), Output("value", "Ignores k", depends_on=("n",))]
    model, over = recording(steps, outputs)[0], {"n": {"from": 1, "to": 50}, "k": [3, 1, 2]}
    for objective, n in {"count": 30, "value": 40, "0.1 * abs(n - 7.5)": 7}.items():
        best = searched(model, minimize=objective, over=over).best
        assert (best.n, best.k, best.proven) == (n, 1, True)


@pytest.mark.parametrize(
    ("limit", "n", "doubted"), [(0.1005, 10, 10), (0.0995, 11, 10), (0.105, 10, None), (0.0095, 100, 100)]
)
def test_a_constraint_within_its_error_of_its_limit_proves_nothing(limit, n, doubted):
    def inverse(n: int):
        return 1 / n

    result = searched(toy(inverse, atol=0.001), minimize="n", subject_to=f"value <= {limit}")
    assert (result.best.n, result.best.proven) == (n, doubted is None)
    assert doubted is None or f"whether value <= {limit} holds at n = {doubted} depends" in result.answer


def test_an_undecided_constraint_at_a_worse_candidate_does_not_matter():
    best = searched(toy(bowl), subject_to=["value <= 1100", "0.1 * n <= 4"]).best
    assert (best.n, best.proven) == (40, True)


@pytest.mark.parametrize(
    "constraint", ["availability >= 0.9", "availability - 0.9 >= 0", "mean_downtime <= 1 h"]
)
def test_a_constraint_that_is_just_met_holds_in_every_unit(constraint):
    for unit in ("s", "min", "h", "d"):
        study = {"model": "repair_modes", "time_unit": unit}
        study["parameters"] = {"machines": 7, "mtbf": "9 h", "mttr": "1 h"}
        study["optimize"] = {
            "minimize": "devices",
            "over": {"devices": [5, 6, 7, 8]},
            "subject_to": constraint,
        }
        with quietly():
            assert sojourn.run(study).best.devices == 7


@pytest.mark.parametrize("objectives", [2, 3])
@pytest.mark.parametrize("seed", range(12))
def test_a_proven_front_is_the_same_whatever_the_errors(seed, objectives):
    random = np.random.default_rng(seed)
    table, atol = random.random((4, 4, 3)), [1e-5, 0.01, 0.1][seed % 3]

    def looked_up(n: int, k: int):
        return table[n, k]

    model, _ = recording(looked_up, [Output(name, name, atol=atol) for name in "abc"])
    over = {"n": {"from": 0, "to": 3}, "k": {"from": 0, "to": 3}}
    result = searched(model, minimize=["n", "a", "b"][:objectives], over=over, subject_to="c <= 0.8")
    assert result.best.proven or atol > 1e-5
    assert result.best.proven or "depends on less than the error" in result.answer
    for _ in range(40 if result.best.proven else 0):
        true = table + atol * random.choice([-1, 1], table.shape)
        designs = (p for p in itertools.product(range(4), repeat=2) if true[p][2] <= 0.8)
        costs = {p: np.array([p[0], *true[p]][:objectives]) for p in designs}
        front = {p for p, c in costs.items() if not any((o <= c).all() for q, o in costs.items() if q != p)}
        assert set(zip(result.front.n, result.front.k, strict=True)) == front


def test_small_miss_probabilities_are_told_apart_or_nothing_is_proven():
    over = {"stages": {"from": 1, "to": 200}}
    least = searched("staged_checking", None, STAGED, minimize="miss_probability", over=over).best
    options = {"minimize": "stages", "over": over, "subject_to": "miss_probability <= 1e-12"}
    fewest = searched("staged_checking", None, STAGED, **options).best
    assert least.stages == 92 or not least.proven
    assert fewest.stages == 28 or not fewest.proven


QUEUE = """
import sojourn

class Queue(sojourn.Model):
    name = "queue"
    parameters = (sojourn.Parameter("n", "Servers", type=int), sojourn.Parameter("load", "Offered"))
    outputs = (sojourn.Output("length", "Jobs"),)

    def evaluate(self, batch, outputs):
        batch.mark_infeasible(batch["n"] <= batch["load"], "it is overloaded")
        return {"length": batch["load"] / (batch["n"] - batch["load"] + 1e-3)}
"""


@pytest.fixture
def run_queue(tmp_path, command):
    def run(**study):
        (tmp_path / "queue.py").write_text(
            QUEUE + "\n@sojourn.hookimpl\ndef sojourn_models():\n    return [Queue()]\n"
        )
        (tmp_path / "s.yaml").write_text(json.dumps({"model": "queue", "plugins": ["queue.py"], **study}))
        return command("run", "s.yaml")[0], sojourn.load(tmp_path / "results" / "s")

    return run


@pytest.mark.parametrize("swept", [{}, {"n": list(range(1, 21))}], ids=["free", "also an axis"])
@BOTH
def test_a_design_that_cannot_work_is_infeasible_and_has_not_failed(run_queue, method, swept):
    optimize = {"minimize": "n", "over": {"n": {"from": 1, "to": 20}}, "subject_to": "length <= 10"}
    for _ in ("fresh", "resumed"):
        code, result = run_queue(parameters={"load": [3, 50]} | swept, optimize=optimize | {"method": method})
        assert (code, result.failures, result.best.n[0]) == (0, {}, 4)
        assert result.best.feasible.values.tolist() == [True, False]
        assert result.best.proven.all()
        assert "At load = 50, no design is feasible" in result.answer


def test_an_optimum_that_cannot_work_is_not_proven(run_queue):
    _, result = run_queue(parameters={"load": 3}, optimize={"minimize": "n", "over": {"n": [3, 4]}})
    assert not result.best.proven
    assert "the best design cannot work (it is overloaded)" in result.answer


def test_in_a_plain_grid_it_has_no_value_and_a_reason(run_queue):
    code, result = run_queue(parameters={"load": 3, "n": [3, 4]})
    assert (code, result.failures) == (3, {"it is overloaded": 1})
    assert np.isnan(result.grid.length.values).tolist() == [True, False]


def failed_machines(n, solver):
    fleet = {"machines": 8, "devices": n, "mtbf": 9, "mttr": 1, "solver": solver, "runs": 20}
    return n + 9 * sojourn.evaluate("repair_modes", outputs="mean_failed", **fleet).mean_failed.item()


def in_a_thread(*arguments):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(failed_machines, *arguments).result()


@pytest.mark.parametrize("inner", [failed_machines, in_a_thread])
def test_a_model_that_simulates_inside_is_estimated(inner):
    def wrapper(n: int, simulate: int):
        return inner(n, "simulate" if simulate else "exact")

    for simulate in (0, 1):
        best = searched(toy(wrapper), parameters={"simulate": simulate}, over={"n": [1, 2, 3]}).best
        assert (best.estimated, best.proven) == (simulate, not simulate)


def test_only_the_points_that_simulate_are_estimated():
    def wrapper(n: int, simulate: int):
        return failed_machines(n, "simulate" if simulate else "exact")

    best = searched(toy(wrapper), parameters={"simulate": [0, 1]}, over={"n": [1, 2, 3]}).best
    assert best.proven.values.tolist() == [True, False]


def test_a_stored_simulation_is_an_estimate_too(tmp_path):
    fleet = {"machines": 8, "devices": [1, 2], "mtbf": 9, "mttr": 1, "solver": "simulate", "runs": 20}
    study = {"model": "repair_modes", "parameters": fleet, "outputs": ["mean_failed"]}
    with quietly():
        sojourn.run(study, out=tmp_path)

    def wrapper(n: int):
        return sojourn.run(study, out=tmp_path).grid.mean_failed.sel(devices=n).item()

    assert searched(toy(wrapper), over={"n": [1, 2]}, method="optuna", batch=1).best.estimated


def test_another_threads_simulation_is_not_a_models_own():
    called, simulated = threading.Event(), threading.Event()

    def waiting(n: int):
        called.set()
        return simulated.wait(60) * bowl(n)

    with ThreadPoolExecutor(1) as pool:
        pool.submit(lambda: called.wait(60) and failed_machines(1, "simulate") and simulated.set())
        assert searched(toy(waiting), method="grid").best.proven


def test_a_model_that_simulates_inside_is_estimated_on_a_cluster():
    from distributed import Client, LocalCluster

    def wrapper(n: int):
        fleet = {"machines": 8, "devices": n, "mtbf": 9, "mttr": 1, "solver": "simulate", "runs": 20}
        return sojourn.evaluate("repair_modes", outputs="mean_failed", **fleet).mean_failed.item()

    study = {"model": sojourn.model(wrapper), "optimize": {"minimize": "value", "over": {"n": [1, 2]}}}
    options = {
        "n_workers": 1,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client, quietly():
        best = sojourn.run(study, cluster=client).best
    assert (best.estimated, best.proven) == (True, False)
