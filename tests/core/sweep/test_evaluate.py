import numpy as np
import pytest
import xarray as xr

import sojourn
from sojourn.study.grid import tiles
from tests.core.toys import Decay, left_of, quietly, recording


def test_outputs_carry_only_their_own_dimensions_with_units():
    found = sojourn.evaluate(
        Decay(), time=[2, 0.5], amount=range(1, 4), price=[1, 7], level=np.array([0, 1]), time_unit="days"
    )
    assert found.left.dims == ("time", "amount")
    assert found.worth.dims == ("time", "amount", "price")
    assert found.margin.dims == ("time", "amount", "level")
    assert "doubled" not in found
    assert found.worth.attrs["units"] == "money/d"
    assert found.worth.attrs["long_name"] == "Its worth"
    left = left_of(found.amount, 1, found.time)
    xr.testing.assert_allclose(found.worth, (left * found.price).transpose(*found.worth.dims), rtol=1e-14)
    xr.testing.assert_allclose(found.margin, (left - found.level).transpose(*found.margin.dims), rtol=1e-14)


def test_an_axis_of_questions_costs_one_solve():
    model = Decay()
    sojourn.evaluate(model, amount=[1, 2], time=np.linspace(0, 1, 200), level=range(9))
    assert model.solves == [1, 2]


def test_an_output_whose_input_is_missing_is_left_out_or_explained():
    assert "margin" not in sojourn.evaluate(Decay(), amount=1)
    with pytest.raises(sojourn.InputError, match="margin needs a value for level"):
        sojourn.evaluate(Decay(), amount=1, outputs="margin")


def test_a_rate_may_be_given_as_a_time_but_not_as_both():
    found = sojourn.evaluate(Decay(), amount=1, life=["30 min", "inf"])
    np.testing.assert_allclose(found.left, [np.exp(-2), 1], rtol=1e-14)
    with pytest.raises(sojourn.InputError, match="give only one"):
        sojourn.evaluate(Decay(), amount=1, life=1, rate=1)


def test_derived_parameters_may_use_either_form_and_each_other():
    found = sojourn.evaluate(
        Decay(), price={"expr": "amount / life"}, amount={"expr": "0.07 * 100"}, rate=[1, 2]
    )
    np.testing.assert_allclose(found.worth, left_of(7, found.rate, 1) * 7 * found.rate, rtol=1e-14)
    np.testing.assert_array_equal(found.price, [7, 14])


def test_a_question_that_another_input_follows_is_solved_point_by_point():
    found = sojourn.evaluate(Decay(), amount=1, time=[1, 2], rate={"expr": "time"})
    np.testing.assert_allclose(found.left, np.exp([-1, -4]), rtol=1e-14)


def test_a_derived_value_outside_its_domain_fails_that_point_alone():
    with pytest.warns(sojourn.SojournWarning, match="rate must be a number, at least 0"):
        found = sojourn.evaluate(Decay(), amount=[1, 2, 3], rate={"expr": "amount - 2"})
    assert found.status.values.tolist() == [2, 1, 1]


def test_equal_numbers_name_one_point():
    found = sojourn.evaluate(Decay(), amount=[1, np.int64(1), 1.0], rate=[0.1 + 0.2, 0.3, np.pi])
    assert found.amount.values.tolist() == [1]
    assert found.rate.values.tolist() == [0.3, np.pi]


@pytest.mark.parametrize(
    ("span", "expected"),
    [
        ({"from": 0, "to": 0.3, "step": 0.1}, [0, 0.1, 0.2, 0.3]),
        ({"from": "12 h", "to": "2 d", "points": 3, "log": True}, [12, 24, 48]),
        ({"from": 1, "to": 3}, [1, 2, 3]),
    ],
)
def test_ranges_include_both_ends(span, expected):
    assert sojourn.evaluate(Decay(), amount=1, time=span).time.values.tolist() == expected


@pytest.mark.parametrize("seed", range(12))
def test_any_tiling_gives_the_formula(seed, monkeypatch):
    random = np.random.default_rng(seed)
    budget = int(random.integers(1, 200))
    monkeypatch.setattr(tiles.tile_sizes, "__defaults__", (budget,))
    axes = {
        "amount": range(1, random.integers(2, 8)),
        "rate": random.random(random.integers(1, 5)),
        "shape": ["a", "bb"],
        "time": random.random(random.integers(1, 5)),
        "level": [3, 1],
        "price": [2, 3],
    }
    model = Decay()
    model.refused = 2
    with quietly():
        found = sojourn.evaluate(model, **{name: axes[name] for name in random.permutation(list(axes))})
    left = left_of(found.amount, found.rate, found.time, found["shape"].str.len()).where(found.amount != 2)
    for name, expected in {"left": left, "worth": left * found.price, "margin": left - found.level}.items():
        xr.testing.assert_allclose(found[name], expected.transpose(*found[name].dims), rtol=1e-14)
    assert (found.status == xr.where(found.amount == 2, 2, 1)).all()


def test_a_model_that_raises_fails_only_the_points_at_fault():
    class Fragile(Decay):
        def evaluate(self, batch, outputs):
            if (batch["amount"] == 37).any():
                raise ZeroDivisionError("not 37")
            return super().evaluate(batch, outputs)

    with pytest.warns(sojourn.SojournWarning, match="1 of 100 points failed: ZeroDivisionError: not 37"):
        found = sojourn.evaluate(Fragile(), amount=range(100))
    assert np.flatnonzero(found.left.isnull()).tolist() == np.flatnonzero(found.status == 2).tolist() == [37]


def test_a_nan_is_never_quiet():
    model, _ = recording(lambda x: np.nan if x == 1 else x)
    with pytest.warns(sojourn.SojournWarning, match="the model gave NaN for value"):
        assert sojourn.evaluate(model, x=[0, 1]).status.values.tolist() == [1, 2]
    with pytest.raises(sojourn.InputError, match="the model gave NaN for value"):
        sojourn.evaluate(model, x=1)


def test_an_array_of_the_wrong_rank_is_not_broadcast_into_wrong_numbers():
    class Flat(Decay):
        def evaluate(self, batch, outputs):
            return {"left": batch["amount"]}

    with pytest.raises(sojourn.InputError, match="shape"):
        sojourn.evaluate(Flat(), amount=[1, 2], time=[1, 2], outputs="left")


def test_a_vast_grid_is_refused_with_its_size():
    with pytest.raises(sojourn.InputError, match="1,000,000,000,000 points"):
        sojourn.evaluate(Decay(), amount=range(10**4), rate=range(10**4), time=range(10**4))
    with pytest.raises(sojourn.InputError, match="would have 1,000,000,000,000"):
        sojourn.evaluate(Decay(), amount=range(10**12))
