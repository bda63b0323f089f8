import numpy as np
import pytest

from sojourn import Output
from sojourn.study.grid.expression import Expression
from sojourn.study.grid.interval import Interval, enclose
from sojourn.study.grid.quantities import Units

EXPRESSIONS = [
    *("x + y", "x - n * y", "-x * y", "x / y", "x // y", "x % y", "n / x", "x ** 2", "x ** -2", "x ** y"),
    *("n ** x", "abs(x - y)", "sqrt(x)", "exp(x) - log(y)", "floor(x) + ceil(y)", "round(x * n)"),
    *("min(x, y, n)", "max(x, y) / (1 + x * x)", "x < y", "0 <= x < y", "floor(x) == n", "floor(x) != n"),
]


def parsed(text):
    return Expression.parse(text, "xyn", Units("h", {}))


@pytest.mark.parametrize("text", EXPRESSIONS)
def test_an_interval_holds_every_value_that_its_names_can_give(text):
    random = np.random.default_rng(0)
    low = random.uniform(-4, 4, (2, 300, 1))
    width = 10 ** random.uniform(-6, 1, low.shape)
    x, y = low + width * random.random((2, 300, 40))
    values = {"x": x, "y": y, "n": random.integers(-2, 4, (300, 1))}
    known = {name: Interval(low[i], low[i] + width[i]) for i, name in enumerate("xy")}
    found, interval = parsed(text)(values), enclose(parsed(text), values, known)
    assert (np.isnan(found) | ((interval.low <= found) & (found <= interval.high))).all()
    narrow = (width < 1e-4).all(axis=0) & ~np.isnan(found[:, :1])
    assert np.median(interval.radius[narrow]) < 1e-3


@pytest.mark.parametrize(
    ("text", "exact"),
    {
        "0.1 * n + 2": True,
        "n ** 2 / 3": True,
        "ceil(0.07 * n)": True,
        "1 - 0.5 ** n": False,
        "exp(-9 * n)": False,
    }.items(),
)
def test_arithmetic_on_parameters_is_exact_unless_it_can_lose_a_difference(text, exact):
    assert enclose(parsed(text), {"n": np.array(100)}, {}).exact == exact


def test_an_outputs_interval_follows_its_declaration():
    values = np.array([0.0, -2.0, np.inf])
    assert Interval.of_output(Output("a", "", type=int), values).exact.all()
    assert not Interval.of_output(Output("a", ""), values).exact.any()
    interval = Interval.of_output(Output("a", "", rtol=0.01, atol=0.1), values[:2], np.array([0, 0.5]))
    np.testing.assert_allclose([interval.low, interval.high], [[-0.1, -2.62], [0.1, -1.38]])
