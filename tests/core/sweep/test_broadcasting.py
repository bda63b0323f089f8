import numpy as np
import pytest
import xarray as xr

import sojourn

ADD = sojourn.model(lambda x, z=0.0: x + 10 * z, name="add")
FLEET = {"machines": 10, "devices": 1, "mtbf": 100}


def along(dim, values, labels=None, **attrs):
    return xr.DataArray(values, None if labels is None else {dim: labels}, [dim], attrs=attrs)


@pytest.mark.parametrize(
    ("x", "z"),
    [
        (along("site", [1, 2, 1], list("abc")), along("site", [4, 5, 6], list("cba"))),
        (along("a", [1, 2]), along("b", [4, 5, 6])),
        (xr.DataArray([[1, 2], [3, 4]], dims=["a", "b"]), xr.DataArray([[5, 6], [7, 9]], dims=["b", "a"])),
        (along("z", [1, 2], [7, 8]), along("x", [4, 5, 6], [0, 1, 2])),
        (along("a", [1, 2], [3, 4]).assign_coords(tag=("a", ["p", "q"])), xr.DataArray(3)),
    ],
)
def test_arrays_broadcast_as_in_xarray(x, z):
    xr.testing.assert_equal(sojourn.broadcast(ADD, x=x, z=z).value, x + 10.0 * z)


def test_a_list_is_an_axis_and_pairs_with_a_dimension_of_its_name():
    first = sojourn.evaluate(ADD, x=[1, 2])
    assert sojourn.broadcast(ADD, x=[2, 1], z=first.value).value.sel(x=2) == 22
    assert sojourn.broadcast(ADD, z=[1, 2, 3], x=first.value).value.dims == ("z", "x")
    assert sojourn.broadcast(ADD, x=along("x", [5, 6])).x.values.tolist() == [5, 6]


def test_settings_and_questions_may_be_paired_too():
    solver, time = along("run", ["exact", "closed_form"]), along("run", [5.0, 9.0])
    found = sojourn.broadcast("repair_modes", **FLEET, mttr=2, solver=solver, time=time).availability
    both = sojourn.evaluate("repair_modes", **FLEET, mttr=2, solver=solver.values, time=[5, 9]).availability
    np.testing.assert_allclose(found, np.diag(both), rtol=1e-12)
    found = sojourn.broadcast("repair_modes", **FLEET, mttr=2, time=along("when", [9.0, 5.0, 9.0]))
    np.testing.assert_allclose(found.availability, both[0, [1, 0, 1]], rtol=1e-12)
    assert found.mean_downtime.dims == ()


def test_units_are_converted_and_checked():
    in_days = sojourn.broadcast("repair_modes", **FLEET, mttr=along("a", [0.5], units="d"))
    assert in_days.availability.item() == sojourn.evaluate("repair_modes", **FLEET, mttr=12).availability
    with pytest.raises(sojourn.InputError, match="mttr: the array is in 1/h, which is a rate"):
        sojourn.broadcast("repair_modes", **FLEET, mttr=along("a", [0.5], units="1/h"))


def test_a_nan_fails_its_points_alone():
    with pytest.warns(sojourn.SojournWarning, match="2 of 4 points failed: x is NaN"):
        found = sojourn.broadcast(ADD, x=along("a", [np.nan, 1]), z=[1, 2])
    np.testing.assert_array_equal(found.value, [[np.nan, np.nan], [11, 21]])
    np.testing.assert_array_equal(found.status, [[2, 2], [1, 1]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": along("a", [1, 2]), "z": along("a", [1, 2, 3])}, "cannot be paired"),
        ({"x": along("a", [1], [0]), "z": along("a", [1], [1])}, "no label of the dimension a"),
        ({"x": along("value", [1])}, "has the name of an output"),
        ({"x": along("a", [np.inf])}, "x: must be a number"),
        ({"xx": along("a", [1])}, "did you mean 'x'"),
    ],
)
def test_bad_arrays_are_refused(arguments, message):
    with pytest.raises(sojourn.InputError, match=message):
        sojourn.broadcast(ADD, **arguments)
