from collections import namedtuple
from dataclasses import make_dataclass
from datetime import timedelta
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sojourn
from tests.core.toys import quietly

BY_NAME = {
    "named tuple": namedtuple("Answer", "risk cost"),
    "dataclass": make_dataclass("Answer", ["risk", "cost"]),
    "dict": lambda risk, cost: {"risk": risk, "cost": cost, "note": "more"},
}
OF_ONE_POINT = BY_NAME | {
    "series": lambda risk, cost: pd.Series({"risk": risk, "cost": cost}),
    "data array": lambda risk, cost: xr.DataArray([risk, cost], {"what": ["risk", "cost"]}),
    "record": lambda risk, cost: np.array([(risk, cost)], [("risk", float), ("cost", float)])[0],
    "namespace": lambda risk, cost: SimpleNamespace(risk=risk, cost=cost),
    "capitals": namedtuple("Answer", "Risk Cost"),
    "other fields": lambda risk, cost: namedtuple("Answer", "price danger")(cost, risk),
    "series with no names": lambda risk, cost: pd.Series([cost, risk]),
    "array": lambda risk, cost: np.array([[cost], [risk]]),
    "other numbers": lambda risk, cost: (Decimal(cost), np.array([complex(risk)])),
}
OF_A_BATCH = BY_NAME | {
    "frame": lambda risk, cost: pd.DataFrame({"risk": risk, "cost": cost}),
    "lists": lambda risk, cost: {"risk": list(risk), "cost": cost.tolist()},
}
NOT_REAL = [
    (np.complex128(1 + 2j), "a complex number"),
    (1j, "a complex number"),
    (np.ma.masked, "a masked value"),
    (None, "None"),
    ("high", "the text 'high'"),
    (np.datetime64("2025-01-01"), "a date"),
    (np.timedelta64(1, "h"), "unit is not the declared"),
    (10**400, "too large"),
]


def as_function(function):
    return sojourn.model(function, outputs=["cost", "risk"], name="toy")


def as_class(function):
    class Toy(sojourn.Model):
        name = "toy"
        parameters = (sojourn.Parameter("x", "A number"),)
        outputs = (sojourn.Output("cost", "Cost"), sojourn.Output("risk", "Risk"))

        def evaluate(self, batch, outputs):
            return function(batch["x"])

    return Toy()


def assert_only_the_second_point_fails(model, reason):
    with quietly():
        found = sojourn.evaluate(model, x=[1, 2, 3])
    np.testing.assert_array_equal(found.cost, [1, np.nan, 3])
    assert found.status.values.tolist() == [1, 2, 1]
    assert reason in found.attrs["reasons"]


@pytest.mark.parametrize(
    ("wrap", "pack"),
    [
        *((as_function, pack) for pack in OF_ONE_POINT.values()),
        *((as_class, pack) for pack in OF_A_BATCH.values()),
    ],
    ids=[*OF_ONE_POINT, *OF_A_BATCH],
)
def test_outputs_are_matched_by_name(wrap, pack):
    found = sojourn.evaluate(wrap(lambda x: pack(x / 4, x * 10)), x=[1, 2])
    assert (found.cost.values.tolist(), found.risk.values.tolist()) == ([10, 20], [0.25, 0.5])


@pytest.mark.parametrize(("bad", "reason"), NOT_REAL, ids=lambda each: str(each)[:20])
def test_what_is_no_real_number_fails_its_point(bad, reason):
    assert_only_the_second_point_fails(as_function(lambda x: (x, bad if x == 2 else 0)), reason)
    model = as_class(lambda x: {"cost": x, "risk": [bad if each == 2 else 0 for each in x]})
    assert_only_the_second_point_fails(model, reason)


@pytest.mark.parametrize(
    ("risk", "reason"),
    [(lambda x: np.emath.sqrt(abs(x - 2) - 1), "complex"), (lambda x: np.ma.masked_equal(x, 2), "masked")],
)
def test_so_does_one_in_an_array(risk, reason):
    assert_only_the_second_point_fails(as_class(lambda x: {"cost": x, "risk": risk(x)}), reason)


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (None, "it returned None"),
        ((1, 2, 3), "it returned 3"),
        ({1, 2}, "it returned a set"),
        ("12", "it returned 1"),
        ({"cost": 1}, "and no risk"),
        (namedtuple("Answer", "risk price")(1, 2), "and no cost"),
        (([1, 2], 3), "2 for cost alone"),
        (np.ma.masked_equal([1, 2], 2), "masked"),
    ],
    ids=str,
)
def test_an_answer_of_the_wrong_shape_fails_its_point(bad, reason):
    assert_only_the_second_point_fails(as_function(lambda x: bad if x == 2 else (x, 0)), reason)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: None, "must return a mapping .* but returned None"),
        (lambda x: (x, x), "must return a mapping"),
        (lambda x: {"cost": np.zeros(7), "risk": 0}, r"shape \(7,\)"),
        (lambda x: {"cost": x[:, None], "risk": 0}, "shape"),
    ],
)
def test_a_batch_of_the_wrong_shape_is_an_error(function, message):
    with pytest.raises(sojourn.InputError, match=message):
        sojourn.evaluate(as_class(function), x=[1, 2])


def test_a_timedelta_is_converted_to_the_unit_of_time():
    wait = sojourn.Output("wait", "A time", unit="time")
    model = sojourn.model(lambda x: timedelta(minutes=x), outputs=[wait], name="toy")
    assert sojourn.evaluate(model, x=90).wait == 1.5
