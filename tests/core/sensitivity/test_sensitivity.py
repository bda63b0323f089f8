import numpy as np
import pytest
import xarray as xr

import sojourn
from tests.core.toys import quietly, recording


def test_sobol_indices_of_the_ishigami_function():
    model, _ = recording(lambda a, b, c: np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a))
    study = {
        "model": model,
        "parameters": dict.fromkeys("abc", 0),
        "uncertain": {name: {"from": -np.pi, "to": np.pi} for name in "abc"},
        "sensitivity": {"samples": 4096},
    }
    found = sojourn.run(study).sensitivity.sel(response="value")
    np.testing.assert_allclose(found.first_order, [0.3139, 0.4424, 0], atol=0.02)
    np.testing.assert_allclose(found.total_order, [0.5576, 0.4424, 0.2437], atol=0.02)


def test_one_input_of_one_output_explains_it_all():
    study = {
        "model": recording(lambda x: x)[0],
        "parameters": {"x": 1},
        "uncertain": {"x": {"from": 0, "to": 2}},
    }
    assert sojourn.run(study).sensitivity.total_order.item() == pytest.approx(1, rel=0.05)


def newsvendor(stock: int, demand: float, shortage: float, unused: float = 0.0):
    return 1 + shortage * max(demand - stock, 0) + max(stock - demand, 0)


def stocked(model, out=None, **optimize):
    study = {
        "model": model,
        "parameters": {"demand": 50, "shortage": [3, 9]},
        "optimize": {"minimize": "value", "over": {"stock": {"from": 1, "to": 110}}} | optimize,
        "uncertain": {"demand": {"from": 0, "to": 100}, "unused": {"from": 0, "to": 1}},
        "sensitivity": {"samples": 64},
    }
    with quietly():
        return sojourn.run(study, out=out)


def test_regret_and_the_robust_choice_match_brute_force(tmp_path):
    model, calls = recording(newsvendor)
    result = stocked(model, tmp_path)
    found = result.sensitivity
    stock = xr.DataArray(np.arange(1, 111), dims="choice")
    cost = xr.apply_ufunc(np.vectorize(newsvendor), stock, found.demand, found.shortage).transpose(
        "shortage", ...
    )
    np.testing.assert_array_equal(found.stock, cost.argmin("choice") + 1)
    np.testing.assert_allclose(found.regret, cost.isel(choice=49) - cost.min("choice"), rtol=1e-12)
    np.testing.assert_array_equal(found.stock_robust, cost.mean("sample").argmin("choice") + 1)
    # The newsvendor's answer is the quantile shortage / (shortage + 1) of the demand.
    np.testing.assert_allclose(found.stock_robust, [75, 90], rtol=0.03)
    assert (found.total_order.sel(uncertain="unused") == 0).all()
    assert "matters most to value is demand" in result.answer

    calls.clear()
    xr.testing.assert_equal(stocked(model, tmp_path).sensitivity, found)
    assert calls == []


def test_under_a_constraint_the_robust_choice_holds_most_often():
    found = stocked(recording(newsvendor)[0], subject_to="stock >= demand").sensitivity
    assert (found.stock_robust == np.ceil(found.demand.max())).all()
    assert (found.feasible_robust == 1).all()
    np.testing.assert_allclose(found.feasible_nominal, 0.5, rtol=0.05)


def test_a_real_variable_is_discretized():
    study = {
        "model": recording(lambda x, centre: 1 + (x - centre) ** 2)[0],
        "parameters": {"centre": 2},
        "optimize": {"minimize": "value", "over": {"x": {"from": 0, "to": 8}}, "trials": 30},
        "uncertain": {"centre": {"from": 1, "to": 5}},
        "sensitivity": {"samples": 32},
    }
    with pytest.warns(sojourn.SojournWarning, match="x was tried at 129 values"):
        found = sojourn.run(study).sensitivity
    np.testing.assert_allclose(found.x, found.centre, rtol=0.04)
    assert found.x_robust.item() == pytest.approx(3, rel=0.04)


def test_failed_samples_are_left_out_of_the_robust_choice(tmp_path):
    def partial(x: int, u: float, kind: str):
        return (1 + (x - 10 - u) ** 2 + len(kind)) / (u <= 9)

    study = {
        "model": recording(partial)[0],
        "parameters": {"u": 1},
        "optimize": {"minimize": "value", "over": {"x": {"from": 1, "to": 30}, "kind": ["bb", "a"]}},
        "uncertain": {"u": {"from": 1, "to": 10}},
        "sensitivity": {"samples": 16},
    }
    with quietly():
        result = sojourn.run(study, out=tmp_path)
    found = result.sensitivity
    assert (found.x_nominal, found.x_robust, found.kind_robust) == (11, 15, "a")
    assert (found.x.isnull() == (found.u > 9)).all()
    assert "the best kind is a in" in result.answer
    assert result.report().exists()
