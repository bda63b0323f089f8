import pickle

import numpy as np
import pytest

import sojourn
from tests.core.toys import quietly


@sojourn.model(
    outputs=["sum", "ratio"], parameters=[sojourn.Parameter("b", "A time", unit="time", at_least=0)]
)
def pair(a: int, b=2.0, *, negate: bool = False, extra: float | None = None):
    sign = -1 if negate else 1
    return {"ratio": sign * a / b, "sum": a + b + (extra or 0)}


def test_arguments_become_parameters_with_their_types_and_defaults():
    found = sojourn.evaluate(pair, a=[1, 4], negate=[False, True])
    np.testing.assert_array_equal(found.ratio, [[0.5, -0.5], [2, -2]])
    assert sojourn.evaluate(pair, a=1, b="1 d", extra=5)["sum"] == 30
    with pytest.raises(sojourn.InputError, match="whole number"):
        sojourn.evaluate(pair, a=1.5)


def test_an_exception_fails_its_point_and_keeps_the_rest_in_place():
    with quietly():
        found = sojourn.evaluate(pair, a=range(40), b=[1, 0, 2])
    assert (found.status.sel(b=0) == 2).all()
    np.testing.assert_array_equal(found.ratio.sel(b=2), np.arange(40) / 2)
    assert "ZeroDivisionError" in found.attrs["reasons"]


def test_it_is_still_a_function_and_pickles_by_name():
    assert pair(1)["sum"] == 3
    assert pickle.loads(pickle.dumps(pair)) is pair


def test_the_wrong_number_of_answers_is_an_error():
    with pytest.raises(sojourn.InputError, match="a number for each of its outputs"):
        sojourn.evaluate(sojourn.model(lambda x: (x, x)), x=[1, 2])


def test_failures_and_odd_answers_keep_their_places_among_thousands_of_points():
    @sojourn.model(outputs=["same", "half"])
    def patchy(n: int):
        if n % 1500 == 7:
            raise StopIteration if n > 7 else ValueError
        return {"half": n / 2, "same": n} if n == 2400 else (n, 1j if n == 3900 else n / 2)

    with quietly():
        found = sojourn.evaluate(patchy, n=range(5000))
    failed = found.status == 2
    assert found.n[failed].values.tolist() == [7, 1507, 3007, 3900, 4507]
    np.testing.assert_array_equal(found.half[~failed], found.n[~failed] / 2)
