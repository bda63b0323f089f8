"""A later version of a model resumes the results of an earlier one."""

import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import sojourn
from sojourn import Output, Parameter
from sojourn.store.fingerprint import Fingerprint
from tests.core.toys import quietly

CALLS = []


class Bowl(sojourn.Model):
    name = "bowl"
    parameters = (
        Parameter("n", "Position", type=int),
        Parameter("centre", "Of the bowl", default=4.0),
        Parameter("weight", "Of the distance", default=1.0),
        Parameter("form", "Of the bowl", choices=("round",), default="round"),
        Parameter("time", "Since the start", default=1.0, question=True),
    )
    outputs = (
        Output("cost", "To minimise"),
        Output("size", "Of the design", depends_on=("n",)),
        Output("wear", "By then", questions=("time",), cheap=False),
    )

    def evaluate(self, batch, outputs):
        CALLS.extend((name, n) for name in outputs for n in batch["n"].tolist())
        return self.values(batch)

    def values(self, batch):
        n = batch["n"]
        cost = 1 + batch["weight"] * (n - batch["centre"]) ** 2
        return {"cost": cost, "size": 2 * n, "wear": n[:, None] * batch["time"]}


class Grown(Bowl):
    parameters = (
        *(replace(p, choices=("round", "flat")) if p.choices else p for p in Bowl.parameters),
        Parameter("offset", "Added to the cost", default=0.0),
        Parameter("lid", "Whether it has one", type=bool, default=False),
        Parameter("colour", "Optional", default=None),
    )
    outputs = (*Bowl.outputs, Output("depth", "Of the bowl"))

    def values(self, batch):
        found = super().values(batch)
        return found | {"cost": found["cost"] + batch["offset"], "depth": batch["weight"]}


class Faulty(Bowl):
    """Too cheap from 7 on, fails at 2, and has no wear after time 5."""

    def values(self, batch):
        found = super().values(batch)
        batch.fail(batch["n"] == 2, "cannot")
        wear = np.where(batch["time"] > 5, 0, found["wear"])
        return found | {"cost": np.where(batch["n"] >= 7, 0.5, found["cost"]), "wear": wear}


class Corrected(Bowl):
    version = "2"

    def changed_since(self, version, batch):
        if version != "1":
            return None
        return {"cost": batch["n"] >= 7, "wear": batch["time"] > 5, "status": batch["n"] == 2}


SEARCH = {"minimize": "cost", "over": {"n": {"from": 1, "to": 9}}}
UNCERTAIN = {"uncertain": {"weight": {"from": 1, "to": 2}}, "sensitivity": {"samples": 8}}
STUDIES = {
    "grid": {"parameters": {"n": range(1, 10), "centre": [3, 4]}},
    "cases": {"parameters": {"n": range(1, 10)}, "cases": [{"centre": 3}, {"centre": 4}]},
    "enumeration": {"parameters": {"centre": [3, 4]}, "optimize": SEARCH},
    "swept too": {"parameters": {"n": range(1, 10)}, "optimize": SEARCH},
    "optuna": {"parameters": {"centre": [3, 4]}, "optimize": SEARCH | {"method": "optuna"}},
    "sensitivity": {"parameters": {"n": range(1, 10)}} | UNCERTAIN,
    "robust": {"optimize": SEARCH} | UNCERTAIN,
}


@pytest.fixture(autouse=True)
def known_by_name_and_version(monkeypatch):
    """As the built-in models are. Any other must raise its version whenever its code changes."""
    monkeypatch.setattr(Fingerprint, "of", lambda model: Fingerprint())


def run(model, study, out=None, **parameters):
    CALLS.clear()
    study = study | {"model": model(), "parameters": study.get("parameters", {}) | parameters}
    return sojourn.run(study, out=out)


def assert_same(result, expected):
    for part in ("grid", "best", "sensitivity"):
        if getattr(expected, part) is not None:
            xr.testing.assert_equal(getattr(result, part), getattr(expected, part))
    assert result.trials is None or result.trials.equals(expected.trials)


@pytest.mark.parametrize("study", STUDIES.values(), ids=STUDIES)
def test_new_parameters_choices_and_outputs_cost_nothing(study, tmp_path):
    before = run(Bowl, study, tmp_path)
    for _ in range(2):
        with pytest.warns(sojourn.SojournWarning, match="lacks depth"):
            after = run(Grown, study, tmp_path)
        assert CALLS == []
        assert_same(after, before)


@pytest.mark.parametrize("name", ["grid", "enumeration", "optuna"])
def test_a_new_parameter_may_become_an_axis_that_has_its_default(name, tmp_path):
    study = STUDIES[name] | {"outputs": ["cost"]}
    run(Bowl, study, tmp_path)
    first = len(CALLS)
    with pytest.raises(sojourn.InputError, match="offset was 0 and is now 5"):
        run(Grown, study, tmp_path, offset=5)
    extended = run(Grown, study, tmp_path, offset=[5, 0])
    assert len(CALLS) == first
    assert_same(extended, run(Grown, study, offset=[5, 0]))


def test_dropping_the_list_of_outputs_asks_for_all_the_defaults(tmp_path):
    run(Bowl, STUDIES["grid"] | {"outputs": ["cost"]}, tmp_path)
    assert {"size", "depth"} <= set(run(Grown, STUDIES["grid"], tmp_path).grid)


@pytest.mark.parametrize("study", STUDIES.values(), ids=STUDIES)
def test_only_corrected_values_are_recomputed(study, tmp_path):
    with quietly():
        before = run(Faulty, study, tmp_path)
    assert_same(sojourn.load(tmp_path), before)
    with pytest.warns(
        sojourn.SojournWarning, match="Version 2 of bowl corrects version 1.* cost, the points"
    ):
        after = run(Corrected, study, tmp_path)
    if "uncertain" not in study or "optimize" not in study:
        assert {n for name, n in CALLS if name == "cost"} == {2, 7, 8, 9}
    if "optimize" not in study:
        assert {n for name, n in CALLS if name == "size"} <= {2}
    assert_same(after, run(Corrected, study))
    assert after.grid.attrs["model_version"] == "2"
    run(Corrected, study, tmp_path)
    assert CALLS == []


def test_a_correction_may_hold_for_some_values_of_a_question(tmp_path):
    study = {"parameters": {"time": [1, 6], "n": [3, 4]}, "outputs": ["wear"]}
    run(Faulty, study, tmp_path)
    with pytest.warns(sojourn.SojournWarning, match="changed: wear"):
        assert run(Corrected, study, tmp_path).grid.wear.values.tolist() == [[3, 4], [18, 24]]


def test_a_correction_elsewhere_costs_nothing_and_says_nothing(tmp_path, recwarn):
    run(Faulty, {}, tmp_path, n=[3, 4])
    run(Corrected, {}, tmp_path, n=[3, 4])
    assert CALLS == []
    assert not recwarn


def test_a_version_that_the_model_does_not_know_is_refused(tmp_path):
    run(type("Later", (Bowl,), {"version": "3"}), STUDIES["grid"], tmp_path)
    with pytest.raises(sojourn.InputError, match="version was 3 and is now 2"):
        run(Corrected, STUDIES["grid"], tmp_path)


@pytest.mark.parametrize("name", ["enumeration", "optuna", "robust"])
def test_an_interrupted_correction_goes_on(name, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with quietly():
        run(Faulty, STUDIES[name], tmp_path)
        with monkeypatch.context() as patch:
            patch.setattr(sojourn.sweep.runner.LocalRunner, "run", interrupt)
            with pytest.raises(KeyboardInterrupt):
                run(Corrected, STUDIES[name], tmp_path)
        assert json.loads(sojourn.load(tmp_path).grid.attrs["identity"])["first_version"] == "1"
        assert_same(run(Corrected, STUDIES[name], tmp_path), run(Corrected, STUDIES[name]))


@pytest.mark.parametrize(
    ("n", "notes"), [([7, 8], []), ([6, 7], ["Of the values from before the correction: A guess."])]
)
def test_a_correction_outdates_the_notes_that_the_model_no_longer_makes(n, notes, tmp_path):
    def noting(model, *texts):
        def values(self, batch):
            for text in texts:
                batch.note(text)
            return model.values(self, batch)

        return type(model.__name__, (model,), {"values": values})

    with quietly():
        run(noting(Faulty, "A guess.", "Round."), {"outputs": ["cost"]}, tmp_path, n=n)
        after = run(noting(Corrected, "Round."), {"outputs": ["cost"]}, tmp_path, n=n)
    assert after.notes == [*notes, "Round."]
