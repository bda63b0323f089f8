"""A structure that takes keywords, and supplies the numbers that a study leaves out."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

import sojourn
from sojourn import InputError, Output, Parameter, SojournWarning


def read_survey(file, time_unit, size=None, scale=1):
    if size is None:
        raise InputError("give the size")
    return SimpleNamespace(size=size, rate=scale * float(file.text()), weight=7.0)


class Surveyed(sojourn.Model):
    name = "surveyed"
    parameters = (
        Parameter("size", "Size", type=int, at_least=1),
        Parameter("rate", "Rate", unit="1/time", above=0, reciprocal="period"),
        Parameter("weight", "Weight", default=1.0),
        Parameter("extra", "Extra", default=0.0),
        Parameter(
            "survey",
            "A survey",
            default=None,
            load=read_survey,
            keywords=("size", "scale"),
            supplies=("size", "rate", "weight", "of_another_model"),
        ),
    )
    outputs = (Output("value", "Value"),)

    def evaluate(self, batch, outputs):
        return {"value": batch["size"] * batch["rate"] * batch["weight"] + batch["extra"]}


A, B = {"file": "a.txt", "size": 10}, {"file": "b.txt", "size": 100}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.txt").write_text("2")
    (tmp_path / "b.txt").write_text("3")


def run(out=None, **study):
    return sojourn.run({"model": Surveyed(), **study}, out=out)


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        ({"survey": A}, 140),
        ({"survey": A | {"scale": 2}}, 280),
        ({"survey": A, "weight": 1}, 20),
        ({"survey": A, "period": 4}, 17.5),
        ({"survey": A, "size": [1, 2]}, [14, 28]),
        ({"survey": [A, B]}, [140, 2100]),
        ({"survey": [A, A | {"scale": 2}]}, [140, 280]),
        ({"survey": [A, B], "extra": {"expr": "size / period"}}, [160, 2400]),
    ],
)
def test_what_is_left_out_comes_from_the_structure(parameters, expected):
    np.testing.assert_allclose(sojourn.evaluate(Surveyed(), **parameters).value, expected)


def test_supplied_numbers_are_coordinates_along_the_structures():
    grid = sojourn.evaluate(Surveyed(), survey=[A | {"name": "ours"}, B])
    assert grid["survey"].values.tolist() == ["ours", "b.txt"]
    assert grid["rate"].values.tolist() == [2, 3]


def test_a_bare_path_takes_the_one_number_beside_it_and_says_so():
    with pytest.warns(SojournWarning, match="survey does not give its own size, so the study's 5"):
        assert sojourn.evaluate(Surveyed(), survey="a.txt", size=5).value == 70
    with pytest.raises(InputError, match="survey: give the size"):
        sojourn.evaluate(Surveyed(), survey="a.txt", size=[5, 6])


def test_bad_keywords_and_values_are_refused():
    with pytest.raises(InputError, match="did you mean 'scale'"):
        sojourn.evaluate(Surveyed(), survey=A | {"scales": 2})
    with pytest.raises(InputError, match=r"rate: must be a number, above 0, but a\.txt gives -2"):
        sojourn.evaluate(Surveyed(), survey=A | {"scale": -1})


def test_a_case_that_lacks_a_number_takes_the_structures_and_not_the_default():
    shared = run(parameters={"survey": A}, cases=[{"weight": 1}, {"period": 1}])
    assert shared.grid.value.values.tolist() == [20, 70]
    own = run(cases=[{"weight": 1, "survey": A}, {"survey": B}])
    assert own.grid.value.values.tolist() == [20, 2100]
    with pytest.raises(InputError, match="this case has no weight, and survey is an axis"):
        run(parameters={"survey": [A, B]}, cases=[{"weight": 1}, {"extra": 1}])


def test_a_supplied_number_or_its_structure_may_be_searched():
    best = run(parameters={"survey": A}, optimize={"minimize": "value", "over": {"size": [3, 4, 5]}}).best
    assert best.value == 42
    best = run(optimize={"maximize": "value - size", "over": {"survey": [A, B]}}).best
    assert (best["survey"], best.value, best["rate"]) == ("b.txt", 2100, 3)


def test_a_supplied_number_may_be_uncertain():
    result = run(parameters={"survey": A}, uncertain={"period": {"from": 1, "to": 2}})
    assert result.grid.value == 140
    np.testing.assert_allclose(result.sensitivity.value, 70 / result.sensitivity.period)


def test_the_stored_study_and_the_report_say_what_was_supplied(tmp_path):
    result = run(parameters={"survey": A})
    assert json.loads(result.grid.attrs["study"])["parameters"]["rate"] == 2
    page = result.report("report.html").read_text(encoding="utf-8")
    assert "7, from survey" in page
    assert "a.txt (size: 10; SHA-256" in page


def test_another_file_keyword_or_source_of_a_number_is_another_study(tmp_path):
    run("out", parameters={"survey": A | {"scale": 1}})
    assert run("out", parameters={"survey": {"scale": 1} | A}).grid.value == 140
    with pytest.raises(InputError, match=r"content of survey a\.txt has changed"):
        run("out", parameters={"survey": A | {"scale": 2}})
    with pytest.raises(InputError, match="from survey"):
        run("out", parameters={"survey": A | {"scale": 1}, "weight": 1})
    (tmp_path / "a.txt").write_text("4")
    with pytest.raises(InputError, match=r"content of survey a\.txt has changed"):
        run("out", parameters={"survey": A | {"scale": 1}})
