import json
import math
import random
from fractions import Fraction

import pytest

import sojourn
from sojourn.study.grid.expression import Expression
from sojourn.study.grid.quantities import Units

UNITS = Units("h", {"x": "", "n": "machines", "wait": "time", "rate": "1/time"})
FLEET = {"machines": 100, "mtbf": 90, "mttr": 10}


def parse(text):
    return Expression.parse(text, UNITS.of_names, UNITS)


def value(text, **values):
    return parse(text)(values).item()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("ceil(0.07 * 100)", 7),
        ("floor(0.29 * 100)", 29),
        ("round(0.575 * 100)", 58),
        ("ceil((1 - 0.999999) * 1e6)", 1),
        ("floor(0.3 - 0.1 * 3)", 0),
        ("floor(log(1000) / log(10))", 3),
        ("1 // 0.1", 10),
        ("0.3 % 0.1", 0),
        ("0.1 * 3 <= 0.3", 1),
        ("0.1 * 3 > 0.3", 0),
        ("0.1 + 0.2 == 0.3", 1),
        ("0.1 + 0.2 != 0.3", 0),
        ("ceil(7.0000000000001)", 8),
        ("ceil(1e-300)", 1),
        ("1e-28 > 0", 1),
        ("floor(1e12 + 0.75)", 1e12),
        ("(2**52 + 1) % 2", 1),
        ("2**52 + 1 > 2**52", 1),
        ("0.5 % inf", 0.5),
        ("0.5 < inf", 1),
        ("-7 // 2", -4),
    ],
)
def test_rounding_decides_nothing(text, expected):
    assert value(text) == expected


def test_steps_agree_with_exact_fractions():
    draw = random.Random(1)
    forms = [
        "ceil(x * n)",
        "floor((1 - x) * n)",
        "round(x * n)",
        "n // x",
        "ceil(n / x)",
        "x * n >= 21",
        "n % x == 0",
    ]
    for form in forms:
        xs, ns = [Fraction(draw.randint(1, 99), 100) for _ in range(3000)], range(10, 30010, 10)
        exact = [eval(form, vars(math) | {"x": x, "n": n}) for x, n in zip(xs, ns, strict=True)]
        assert parse(form)({"x": list(map(float, xs)), "n": ns}).tolist() == exact


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("89.9%", 0.899),
        ("5 % * 200", 10),
        ("100% - x", 0.75),
        ("7 % 4", 3),
        ("7%4", 3),
        ("7 % -4", -1),
        ("7 % (x * 8)", 1),
        ("2 d + 90 min", 49.5),
        ("1h30m", 1.5),
        ("1:30:00", 1.5),
        ("1-02:00:00", 26),
        ("PT1H30M", 1.5),
        ("6 / d", 0.25),
        ("6 per 1000 h", 0.006),
        ("1e3", 1000),
        ("max(2,3)", 3),
    ],
)
def test_numbers_may_have_units(text, expected):
    assert value(text, x=0.25) == expected
    assert value(str(parse(text)), x=0.25) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x >= 11 h", "'11 h' is a time, but x is a plain number"),
        ("wait <= 5%", "is a plain number, but wait is a time"),
        ("2 / d < wait", "is a rate, but wait is a time"),
        ("rate + 1 d", "is a time, but rate is a rate"),
        ("max(rate, 1 d)", "is a time, but rate is a rate"),
        ("n <= 5%", "is a share, but n is in machines"),
        ("wait <= 90m", "write min"),
        ("wait <= 1:30", "hours and minutes, or"),
        ("n <= 1,000", "looks like one number"),
        ("ceil(0,07 * n)", "looks like one number"),
        ("max(n, 1,500)", "looks like one number"),
        ("max(n", "put quotes"),
    ],
)
def test_a_doubtful_expression_is_refused(text, message):
    with pytest.raises(sojourn.InputError, match=message):
        parse(text)


def test_the_text_of_an_expression_is_its_stored_identity():
    assert str(parse("ceil(0.070*n)%3+1e3")) == "ceil(0.07 * n) % 3 + 1000.0"


@pytest.mark.parametrize("time_unit", ["h", "min", "d"])
def test_constraints_are_read_as_parameters_are(time_unit):
    def best(*constraints, unit):
        search = {
            "minimize": "devices",
            "over": {"devices": {"from": 1, "to": 40}},
            "subject_to": constraints,
        }
        parameters = {"machines": 100, "mtbf": "90 h", "mttr": "10 h"}
        study = {"model": "repair_modes", "time_unit": unit, "parameters": parameters, "optimize": search}
        return sojourn.run(study).best.devices.item()

    with_units = best("availability >= 89.9%", "mean_downtime <= 11 h", unit=time_unit)
    assert with_units == best("availability >= 0.899", "mean_downtime <= 11", unit="h") > 10


def test_rounding_decides_no_constraint():
    search = {"maximize": "x", "over": {"x": [1, 2, 3, 4]}, "subject_to": "0.1 * x - 0.3 <= 0"}
    assert sojourn.run({"model": sojourn.model(lambda x: x, name="same"), "optimize": search}).best.x == 3


def test_a_derived_value_passes_no_rounding_error_on():
    last = sojourn.model(lambda a, b, c: c, name="last")
    found = sojourn.evaluate(last, a=0.999999, b={"expr": "1 - a"}, c={"expr": "ceil(b * 1e6)"})
    assert (found.b, found.value) == (1e-6, 1)


def test_a_derived_value_must_be_of_its_parameters_kind():
    with pytest.raises(sojourn.InputError, match="is a time, but devices is a plain number"):
        sojourn.evaluate("repair_modes", **FLEET, devices={"expr": "3 h"})


@pytest.mark.filterwarnings("ignore:The best machines lies on")
@pytest.mark.parametrize("method", [None, "grid", "optuna"])
def test_values_stored_with_a_rounding_error_are_recomputed(tmp_path, monkeypatch, method):
    from sojourn.search.journal import PointJournal
    from sojourn.store import identity
    from sojourn.study.grid.grid import Numbers

    parameters = FLEET | {"machines": [90, 100], "devices": {"expr": "ceil(0.07 * machines)"}}
    study = {"model": "repair_modes", "parameters": parameters, "outputs": ["mean_busy", "occupancy"]}
    if method:
        over = {"machines": parameters.pop("machines")}
        study["optimize"] = {"maximize": "occupancy", "over": over, "method": method}

    def checksum_without_version(journal, attrs, checksum=PointJournal._checksum):
        attrs.pop("version", None)
        return checksum(journal, attrs)

    with monkeypatch.context() as patch:
        unguarded = lambda study, of=identity.identity: of(study) | {"guards_rounding": None}  # noqa: E731
        patch.setattr("sojourn.store.provenance.identity", unguarded)
        patch.setattr(Numbers, "_derived", lambda self, name: self._grid.derived[name].unguarded(self))
        patch.setattr(PointJournal, "_checksum", checksum_without_version)
        stored = sojourn.run(study, out=tmp_path)
    assert not json.loads(stored.grid.attrs["identity"])["guards_rounding"]
    right = sojourn.run(study)
    assert not stored.grid.occupancy.equals(right.grid.occupancy)
    with pytest.warns(sojourn.SojournWarning, match="rounding error in devices"):
        assert sojourn.run(study, out=tmp_path).grid.equals(right.grid)
    monkeypatch.setattr("sojourn.sweep.runner.LocalRunner.run", None)
    again = sojourn.run(study, out=tmp_path)
    assert again.grid.equals(right.grid)
    assert ((again.best if method else again.grid).devices == 7).all()
