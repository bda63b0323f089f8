"""Real and thinned ranges end at the true optimum, at the nominal values and at every sample."""

import numpy as np
import pytest
import xarray as xr

import sojourn
from sojourn import Output, Parameter
from sojourn.sensitivity import sampled_optima
from tests.core.toys import quietly, recording

RTOL = 1e-6


def formula(function, integers=""):
    """A batch model of `value` and `limit`, whose arguments are the parameters."""
    names = function.__code__.co_varnames[: function.__code__.co_argcount]

    class Formula(sojourn.Model):
        name = "formula"
        parameters = tuple(Parameter(n, n, type=int if n in integers else float) for n in names)
        outputs = (Output("value", "To minimise"), Output("limit", "To keep at most 1"))

        def evaluate(self, batch, outputs):
            value, limit = function(*(batch[n] for n in names))
            batch.mark_infeasible(np.isnan(value), "it cannot work")
            return {"value": value, "limit": limit}

    return Formula()


def analysed(model, over, out=None, **optimize):
    """A search in which `u` is 2, or from 1 to 3."""
    study = {
        "model": model,
        "parameters": {"u": 2},
        "optimize": {"minimize": "value", "over": over, "subject_to": "limit <= 1", "trials": 12} | optimize,
        "uncertain": {"u": {"from": 1, "to": 3}},
        "sensitivity": {"samples": 8},
    }
    with quietly():
        return sojourn.run(study, out=out)


def assert_optimum(result, **expected):
    for name, of_u in expected.items():
        np.testing.assert_allclose(result.best[name], of_u(2.0), rtol=3 * RTOL)
        np.testing.assert_allclose(result.sensitivity[name], of_u(result.sensitivity.u), rtol=RTOL)


@pytest.mark.parametrize("unit", ["h", "s"])
def test_the_longest_repair_that_keeps_the_availability(unit):
    study = {
        "model": "repair_modes",
        "time_unit": unit,
        "parameters": {"machines": 400, "devices": 14, "mtbf": "234 d"},
        "optimize": {
            "maximize": "mttr",
            "over": {"mttr": {"from": "1 h", "to": "1 year"}},
            "subject_to": "availability >= 0.995",
        },
        "uncertain": {"mtbf": {"from": "160 d", "to": "340 d"}},
    }
    with quietly():
        found = sojourn.run(study).sensitivity
    np.testing.assert_allclose(found.mttr, found.mtbf * 0.005 / 0.995, rtol=RTOL)
    hours = np.array([found.mttr_robust, found.regret_nominal, found.regret_robust]) / sojourn.convert(
        "1 h", "time", unit
    )
    np.testing.assert_allclose(hours, [19.41, 6.38, 10.74], rtol=1e-3)
    np.testing.assert_allclose(found.total_order, 1, rtol=0.01)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize(
    "function",
    [
        lambda x, u: ((x / u) + (u / x) - 2, 0 * x),
        lambda x, u: (abs(x - u) + 0.3 * x, 0 * x),
        lambda x, u: (-x, np.ceil(x / u)),
        lambda x, u: (np.where(x < u, np.nan, x), 0 * x),
        lambda x, u: (x, 1 + (x - u) * (x - 1.001 * u)),
    ],
    ids=["smooth", "kink", "step", "cannot work below", "narrow window"],
)
def test_one_real_variable(function, log):
    over = {"x": {"from": 0.01, "to": 5000, "log": log}}
    assert_optimum(analysed(formula(function), over), x=lambda u: u)


def test_two_real_variables_follow_a_curved_constraint():
    over = {name: {"from": 0.1, "to": 50} for name in "xy"}
    result = analysed(formula(lambda x, y, u: (x + 4 * y, u / (x * y))), over)
    assert_optimum(result, x=lambda u: 2 * np.sqrt(u), y=lambda u: np.sqrt(u) / 2)
    found = result.sensitivity
    np.testing.assert_allclose(found.x_robust, 2 * np.sqrt(found.u.max()), rtol=RTOL)


def test_each_integer_is_compared_at_its_own_best_real_value():
    over = {"n": {"from": 1, "to": 60}, "x": {"from": 0.01, "to": 900}}
    found = analysed(formula(lambda n, x, u: (n + 9 * x, 30 * u / (n * x)), "n"), over).sensitivity
    n = np.arange(1, 61)[:, np.newaxis]
    costs = n + 270 * found.u.values / n
    np.testing.assert_array_equal(found.n, costs.argmin(axis=0) + 1)
    np.testing.assert_allclose(found.objective, costs.min(axis=0), rtol=1e-8)


def test_each_category_is_compared_at_its_own_best_real_value():
    def priced(x: float, kind: str, u: float):
        return (1 + 9 * abs(x - 3.7 * u) if kind == "sharp" else 1.5 + abs(x - 60) / 100), 0

    model, _ = recording(priced, outputs=["value", "limit"])
    result = analysed(model, {"x": {"from": 0, "to": 128}, "kind": ["broad", "sharp"]})
    assert (result.sensitivity.kind == "sharp").all()
    assert_optimum(result, x=lambda u: 3.7 * u)


def test_a_thinned_range_ends_at_the_true_optimum(monkeypatch):
    monkeypatch.setattr(sampled_optima, "_MAX_CANDIDATES", 2400)
    model = formula(lambda n, u: (abs(n - 1e6 * u) + 0.3 * n, 0 * u), "n")
    found = analysed(model, {"n": {"from": 1, "to": 10**9}}).sensitivity
    near = np.floor(1e6 * found.u.values) + np.arange(2)[:, np.newaxis]
    np.testing.assert_array_equal(
        found.n, near[0] + (abs(near - 1e6 * found.u.values) + 0.3 * near).argmin(axis=0)
    )
    near = np.unique(near)[:, np.newaxis]
    assert found.n_robust == near[(abs(near - 1e6 * found.u.values) + 0.3 * near).mean(axis=1).argmin(), 0]


def test_the_robust_choice_is_refined_and_nothing_is_computed_again(tmp_path):
    model, calls = recording(lambda x, u: ((x - u * u) ** 2, 0), outputs=["value", "limit"])
    over = {"x": {"from": 0, "to": 100}}
    first = analysed(model, over, tmp_path)
    np.testing.assert_allclose(first.sensitivity.x_robust, (first.sensitivity.u**2).mean(), rtol=RTOL)
    calls.clear()
    again = analysed(model, over, tmp_path)
    assert calls == []
    xr.testing.assert_equal(again.sensitivity, first.sensitivity)
    xr.testing.assert_equal(again.best, first.best)


def test_what_varies_only_by_rounding_has_no_index():
    study = {
        "model": "repair_modes",
        "parameters": {"machines": 5, "devices": 14, "mtbf": 90, "mttr": 10},
        "uncertain": {"machines": {"from": 2, "to": 10}, "devices": {"from": 10, "to": 20}},
    }
    result = sojourn.run(study)
    indices = result.sensitivity[["first_order", "total_order"]].to_dataarray()
    assert (indices.sel(response="availability") == 0).all()
    assert (indices.sel(response="mean_failed", uncertain="machines") > 0.9).all()
    assert "matters most" not in result.answer


def test_nor_has_what_varies_only_by_the_tolerance_of_a_refinement():
    found = analysed(
        formula(lambda x, u: (u * (x / 7 + 7 / x), 0 * x)), {"x": {"from": 1, "to": 90}}
    ).sensitivity
    assert found.total_order.sel(response="x") == 0
    assert found.total_order.sel(response="objective") > 0.5
