"""What is known of a value passes from step to step, and into the stored result."""

import json

import numpy as np
import pytest

import sojourn
from sojourn import Output, Parameter
from tests.conftest import ROOT
from tests.core.study.steps.support import Moody, Recorded, step

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")


def after(mood, **more):
    steps = {
        "up": step(Moody(), x=[1, 2, 3], mood=mood),
        "down": step(Recorded(lambda x, z: 4 * x), x="=up.y"),
    }
    return sojourn.run({"steps": steps, "derived": {"more": "down.y + 1"}, **more})


@pytest.mark.parametrize(
    ("mood", "reason"),
    [
        ("fail", "step up: no two"),
        ("raise", "step up: ZeroDivisionError: two"),
        ("undefined", "step down: x has no value, since up.y has none"),
    ],
)
def test_a_failed_point_names_its_step(mood, reason):
    result = after(mood)
    assert result.failures == {reason: 1}
    np.testing.assert_array_equal(result.grid.more, [5, np.nan, 13])
    assert result.notes == (["step up: Two has none."] if mood == "undefined" else [])


@pytest.mark.parametrize(
    ("mood", "proven"),
    [("", True), ("infeasible", True), ("error", True), ("fail", False), ("estimate", False)],
)
def test_what_stands_in_the_way_of_a_proof_passes_on(mood, proven):
    best = after(mood or "none", optimize={"maximize": "more", "over": "up.x"}).best
    assert (best["up.x"].item(), best.proven.item()) == (3, proven)


def test_a_standard_error_passes_through_a_model_and_an_expression():
    grid = after("estimate").grid
    np.testing.assert_allclose(grid["down.y_error"], [0, 1, 0], atol=1e-9)
    np.testing.assert_allclose(grid.more_error, [0, 1, 0], atol=1e-9)


@pytest.mark.parametrize(("gap", "proven"), [(1e-7, False), (1e-5, True)])
def test_a_numerical_error_is_magnified_as_the_next_model_magnifies_it(gap, proven):
    steps = {
        "a": step(Recorded(rtol=1e-6), x=[1, 1 + gap]),
        "b": step(Recorded(lambda x, z: x - 1), x="=a.y"),
    }
    best = sojourn.run({"steps": steps, "optimize": {"maximize": "b.y", "over": "a.x"}}).best
    assert (best["a.x"].item(), best.proven.item()) == (1 + gap if proven else 1, proven)


def test_exact_derived_values_may_tie_in_a_proof_and_rounded_ones_may_not():
    over = {"x": [1, 2, 3], "z": [1, 2, 3]}
    study = {"model": Recorded(), "derived": {"cost": "x + z", "flat": "1 - 1e-30 * y"}}
    assert sojourn.run(
        study | {"optimize": {"minimize": "cost", "over": over, "subject_to": "y > 2.5"}}
    ).best.proven
    assert not sojourn.run(study | {"optimize": {"minimize": "flat", "over": over}}).best.proven


def test_a_link_outside_its_domain_and_a_derived_nan_fail_their_points():
    fleet = step("repair_modes", machines="=a.y", devices=1, mtbf=10, mttr=1)
    study = {
        "steps": {"a": step(Recorded(), x=[2.5, 3, 4]), "fleet": fleet},
        "derived": {"root": "sqrt(3.5 - a.y)"},
    }
    domain, root = sorted(sojourn.run(study).failures, reverse=True)
    assert domain.startswith("step fleet: machines must be a whole number")
    assert root == "root = sqrt(3.5 - a.y) has no value here"


class Shelf(sojourn.Model):
    name = "shelf"
    parameters = (Parameter("stock", "Items"),)
    outputs = (Output("free", "Room left"),)

    def evaluate(self, batch, outputs):
        return {"free": 50 - batch["stock"]}

    def check(self, given, outputs):
        if given["stock"].max() > 50:
            raise sojourn.InputError("the shelf holds 50", key="stock")

    def bounds(self, batch, output):
        return 49.5 - batch["stock"], 50.5 - batch["stock"]


def test_a_check_that_reads_a_link_is_made_when_the_link_is_known():
    steps = {"a": step(Recorded(), x=[10, 60]), "shelf": step(Shelf(), stock="=a.y")}
    assert sojourn.run({"steps": steps}).failures == {"step shelf: stock: the shelf holds 50": 1}


def test_but_the_models_own_verdict_on_a_point_stands():
    fleet = step("repair_modes", machines="=a.y", devices=1, mtbf=9, mttr=1, failed_at_start=3, time=1)
    search = {"minimize": "fleet.mean_failed", "over": {"a.x": [1, 2, 3, 4]}}
    best = sojourn.run({"steps": {"a": step(Recorded()), "fleet": fleet}, "optimize": search}).best
    assert (best["a.x"].item(), best.proven.item()) == (3, True)


def test_a_step_needs_no_parameters():
    steps = {"a": {"model": sojourn.model(lambda: 2.0, name="two")}, "b": step(Recorded(), x="=a.value")}
    assert sojourn.run({"steps": steps}).grid["b.w"] == 4


def test_a_steps_bounds_rule_candidates_out_through_a_derived_name():
    search = {"minimize": "twice", "over": {"shelf.stock": {"from": -2000, "to": 50, "step": 1}}}
    study = {
        "steps": {"shelf": step(Shelf())},
        "derived": {"twice": "2 * shelf.free + 1"},
        "optimize": search,
    }
    best = sojourn.run(study).best
    assert (best["shelf.stock"].item(), best.proven.item()) == (50, True)
    assert best.evaluations < 500


class Corrected(Recorded):
    def changed_since(self, version, batch):
        return {"y": batch["x"] == 2} if version == "1" else None


def test_a_correction_of_one_step_recomputes_what_uses_it(tmp_path):
    def run(first, last):
        steps = {"a": step(first, x=[1, 2, 3]), "b": step(last, x="=a.y")}
        return sojourn.run({"steps": steps, "outputs": ["b.y"]}, out=tmp_path)

    run(Corrected(), Recorded())
    right = Corrected(lambda x, z: np.where(x == 2, 20, x), version="2")
    with pytest.raises(sojourn.InputError, match=r"has changed.* in step b"):
        run(right, Recorded(lambda x, z: -x))
    with pytest.raises(sojourn.InputError, match="version was a 1; b 1 and is now a 2; b 7"):
        run(right, Recorded(version="7"))
    right.points.clear()
    result = run(right, last := Recorded())
    np.testing.assert_array_equal(result.grid["b.y"], [1, 20, 3])
    assert last.points == [(20, 0)]
    assert [s["version"] for s in json.loads(result.grid.attrs["steps"])] == ["2", "1"]


def test_a_changed_link_is_another_study(tmp_path):
    def run(**more):
        sojourn.run({"steps": {"a": step(Recorded(), x=1), "b": step(Recorded(), x=1, **more)}}, out=tmp_path)

    run()
    with pytest.raises(sojourn.InputError, match="another study"):
        run(z="=a.y")


def test_advice_figures_and_the_drawing_name_their_steps(command, tmp_path):
    study = ROOT / "studies" / "deadline_on_failing_fleet.yaml"
    code, printed, _ = command("run", study, "--out", "out", "--set", "jobs.deadline=2000")
    assert code == 0
    assert "Step jobs: More processors cannot help" in printed
    page = (tmp_path / "out" / "report.html").read_text()
    assert ">speed = fleet.availability</text>" in page
    assert "<dt>Step fleet</dt><dd>repair_modes, version" in page
    assert '"jobs: ' in (tmp_path / "out" / "figures.json").read_text()


@pytest.mark.parametrize("method", ["grid", "optuna"])
def test_an_estimate_that_the_search_does_not_use_leaves_its_proof(method):
    steps = {"a": step(Recorded(), x=1), "noisy": step(Moody(), x="=a.y + 1", mood="estimate")}
    search = {"minimize": "a.y", "over": {"a.z": [0, 1, 2]}, "method": method, "prove": True}
    best = sojourn.run({"steps": steps, "optimize": search}).best
    assert (best.proven.item(), best["noisy.y_error"].item()) == (True, pytest.approx(0.25))


def test_one_model_in_two_steps_has_its_labels_told_apart():
    fleet = {"machines": 20, "mtbf": 50, "mttr": 5}
    steps = {"east": step("repair_modes", **fleet), "west": step("repair_modes", devices=2, **fleet)}
    search = {"minimize": "east.devices", "over": {"east.devices": [1, 2, 3, 4]}}
    search["subject_to"] = "east.availability > west.availability + 0.001"
    study = {"steps": steps, "outputs": "east.availability", "optimize": search}
    assert "3 east repair devices" in sojourn.run(study).answer
