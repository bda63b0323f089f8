"""`Batch.evaluate`."""

import json

import numpy as np
import pytest

import sojourn
from sojourn import Output, Parameter
from sojourn.plugin.registry import installed
from tests.core.cluster.support import TWO_WORKERS
from tests.core.study.steps.support import Moody, Recorded

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")


class Outer(sojourn.Model):
    name = "outer"
    parameters = (Parameter("x", "Passed on"), Parameter("price", "Its own", default=1))
    outputs = (Output("cost", "Price times the inner y"),)

    def __init__(self, inner, **settings):
        self.inner, self.settings = inner, settings

    def evaluate(self, batch, outputs):
        return {"cost": batch["price"] * batch.evaluate(self.inner, "y", x=batch["x"], **self.settings)["y"]}


def batch_of(size, **numbers):
    return sojourn.Batch(size, {name: np.array(values) for name, values in numbers.items()}, {}, "d")


def test_it_equals_a_direct_evaluation_with_units_reciprocals_and_questions():
    batch = batch_of(2, machines=[5, 9], time=[[1.0, 2.0, 30.0]])
    fleet = {"devices": 1, "mtbf": "240 h", "mttr": 2}
    found = batch.evaluate(
        "repair_modes",
        ["spares", "prob_level"],
        machines=batch["machines"],
        time=batch["time"],
        level=1,
        **fleet,
    )
    direct = sojourn.evaluate(
        "repair_modes", machines=[5, 9], time=[1, 2, 30], level=1, time_unit="d", **fleet
    )
    for name, values in found.items():
        np.testing.assert_allclose(values, direct[name], rtol=1e-12, strict=True)


def test_equal_points_are_solved_once():
    inner = Recorded()
    assert batch_of(4).evaluate(inner, "y", x=[1, 2, 1, 2], z=1)["y"].tolist() == [2, 3, 2, 3]
    assert (len(inner.points), inner.asked) == (2, {"y"})


@pytest.mark.parametrize(
    ("mood", "proven", "failures"),
    [
        ("none", True, {}),
        ("infeasible", True, {}),
        ("estimate", False, {}),
        ("error", False, {}),
        ("fail", False, {"moody: no two": 1}),
        ("raise", False, {"moody: ZeroDivisionError: two": 1}),
    ],
)
def test_what_the_inner_model_says_carries_over(mood, proven, failures):
    search = {"maximize": "cost", "over": "x"}
    result = sojourn.run(
        {"model": Outer(Moody(), mood=mood), "parameters": {"x": [1, 2, 3]}, "optimize": search}
    )
    assert (result.best.proven.item(), result.failures) == (proven, failures)
    assert json.loads(result.grid.attrs["called_models"]) == {"moody": "1"}


def test_a_value_outside_the_inner_domain_fails_its_point_alone():
    found = batch_of(2).evaluate("repair_modes", "availability", machines=[0, 1], devices=1, mtbf=3, mttr=1)
    np.testing.assert_allclose(found["availability"], [np.nan, 0.75])


@pytest.mark.parametrize(
    ("outputs", "columns", "message"),
    [
        ("yy", {"x": 1}, "did you mean 'y'"),
        ("y", {"xx": 1}, "did you mean 'x'"),
        ("y", {}, "needs a value for x"),
        ("y", {"x": [1, 2, 3]}, "one for each point"),
    ],
)
def test_a_wrong_call_says_why(outputs, columns, message):
    with pytest.raises(sojourn.InputError, match=message):
        batch_of(2).evaluate(Recorded(), outputs, **columns)


def test_a_new_version_of_the_inner_model_is_another_study(tmp_path):
    sojourn.run({"model": Outer(Moody(), mood="none"), "parameters": {"x": 1}}, out=tmp_path)
    result = sojourn.run({"model": Outer(Moody(), mood="none"), "parameters": {"x": 1}}, out=tmp_path)
    assert "moody" in result.grid.attrs["called_models"]
    with pytest.MonkeyPatch.context() as patch, pytest.raises(sojourn.InputError, match="version of moody"):
        patch.setattr(Moody, "version", "2")
        sojourn.run({"model": Outer(Moody(), mood="none"), "parameters": {"x": 1}}, out=tmp_path)


def test_so_is_a_new_version_of_an_installed_one(tmp_path, monkeypatch):
    class Named(Outer):
        def evaluate(self, batch, outputs):
            fleet = {"machines": batch["x"], "devices": 1, "mtbf": 3, "mttr": 1}
            return {"cost": batch.evaluate(self.inner, outputs="availability", **fleet)["availability"]}

    study = {"model": Named("repair_modes"), "parameters": {"x": 1}}
    assert sojourn.run(study, out=tmp_path).grid.cost == pytest.approx(0.75)
    monkeypatch.setattr(type(installed().models["repair_modes"].model), "version", "next")
    with pytest.raises(sojourn.InputError, match=r"version of repair_modes was \S+ and is now next"):
        sojourn.run(study, out=tmp_path)


def test_a_local_model_is_found_by_name_on_a_cluster(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import sojourn\n"
        "inner = sojourn.model(lambda x: x + 1, name='inner', version='3')\n"
        "class Outer(sojourn.Model):\n"
        "    name, parameters, outputs = 'outer', [sojourn.Parameter('x', '')], [sojourn.Output('y', '')]\n"
        "    def evaluate(self, batch, outputs):\n"
        "        return {'y': batch.evaluate('inner', 'value', x=batch['x'])['value']}\n"
        "outer = Outer()\n"
    )
    study = {"plugins": [tmp_path / "mine.py"], "model": "outer", "parameters": {"x": [1, 2]}}
    grid = sojourn.run(study, out=tmp_path / "out", cluster=TWO_WORKERS).grid
    assert (grid.y.values.tolist(), grid.attrs["called_models"]) == ([2, 3], '{"inner": "3"}')
