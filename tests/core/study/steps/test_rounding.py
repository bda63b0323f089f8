"""A model's rounding errors decide nothing in what is derived from its outputs."""

import numpy as np

import sojourn


def test_an_output_that_is_whole_but_for_rounding_tips_no_step():
    @sojourn.model
    def rough(n: int, error: float) -> float:
        return n * (1 + error)

    @sojourn.model
    def echo(n: int) -> float:
        return n

    steps = {
        "a": {"model": rough, "parameters": {"n": 21, "error": [-1e-9, -5e-15, 5e-15, 1e-9]}},
        "b": {"model": echo, "parameters": {"n": {"expr": "floor(a.value)"}}},
    }
    derived = {"twice": "2 * a.value", "up": "ceil(twice)"}
    grid = sojourn.run({"steps": steps, "derived": derived}).grid
    assert grid["b.value"].values.tolist() == [20, 21, 21, 21]
    assert grid["up"].values.tolist() == [42, 42, 42, 43]


def test_a_difference_that_is_only_rounding_has_no_sobol_index():
    study = {
        "model": "repair_modes",
        "parameters": {"machines": 20, "devices": 30, "mtbf": 100, "mttr": 5},
        "derived": {"rest": "mean_failed + mean_working - machines", "down": "machines - mean_working"},
        "outputs": ["rest", "down"],
        "uncertain": {"mtbf": {"from": 80, "to": 120}, "mttr": {"from": 1, "to": 3}},
        "sensitivity": {"samples": 32},
    }
    found = sojourn.run(study).sensitivity
    assert np.ptp(found["rest"].values) > 0
    assert found.total_order.sel(response="rest").values.tolist() == [0, 0]
    assert (found.total_order.sel(response="down") > 0.05).all()
