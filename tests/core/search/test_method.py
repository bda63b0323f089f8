"""The time budget of `auto`, `prove`, and a search that replaces another.

The models here advance a made-up clock, so that no test waits or depends on the machine's speed.
"""

import os
import time

import numpy as np
import pytest
import xarray as xr

import sojourn
from sojourn import Output, Parameter
from sojourn.search.exhaustive.budget import SECONDS_FOR_A_PROOF
from sojourn.sweep import runner
from tests.core.search.support import bowl, searched
from tests.core.toys import recording


class Costly(sojourn.Model):
    name = "costly"
    parameters = (Parameter("n", "A count", type=int),)
    outputs = (Output("value", "A bowl, with a hole at 777"),)

    def __init__(self, seconds, bound=None, seconds_a_bound=0.0):
        self.seconds, self.bound, self.seconds_a_bound = seconds, bound, seconds_a_bound
        self.clock, self.evaluated = 0.0, []

    def evaluate(self, batch, outputs):
        self.clock += np.broadcast_to(self.seconds(batch["n"]), len(batch)).sum()
        self.evaluated += batch["n"].tolist()
        return {"value": np.where(batch["n"] == 777, 5, bowl(batch["n"]))}

    def bounds(self, batch, output):
        self.clock += self.seconds_a_bound * len(batch)
        return self.bound and (self.bound(batch["n"]), np.inf)


@pytest.fixture
def costly(monkeypatch):
    def make(*arguments):
        model = Costly(*arguments)
        real = time.monotonic
        for clock in ("monotonic", "perf_counter"):
            monkeypatch.setattr(time, clock, lambda: real() + model.clock)
        return model

    monkeypatch.setattr(runner, "usable_cores", lambda: 1)
    return make


def up_to(count):
    return {"n": {"from": 1, "to": count}}


def tight(n):
    return np.where(n == 777, 0, bowl(n))


@pytest.mark.parametrize(
    "costs",
    [
        (lambda n: 1e-3, np.zeros_like),
        (lambda n: 1e-3, tight, 1e-3),
        (lambda n: 0.05 * (n > 199_000),),
        (lambda n: 0.05 * (n % 100 == 3), np.zeros_like),
    ],
    ids=["useless bounds", "costly bounds", "a costly end", "a few costly ones"],
)
def test_auto_keeps_to_its_budget_and_says_what_it_has_not_shown(costly, costs):
    model = costly(*costs)
    result = searched(model, over=up_to(200_000))
    assert model.clock < 1.5 * SECONDS_FOR_A_PROOF
    assert not result.best.proven
    assert "would exceed the time budget" in result.answer


def test_work_that_overruns_is_stopped_and_its_best_is_kept(tmp_path, costly):
    model = costly(lambda n: 2e-3 * (tmp_path / "candidates.zarr").exists())
    first = searched(model, tmp_path, over=up_to(200_000))
    assert model.clock < 1.6 * SECONDS_FOR_A_PROOF
    assert (first.best.n, first.best.proven) == (777, False)
    model.evaluated.clear()
    again = searched(model, tmp_path, over=up_to(200_000))
    assert (model.evaluated, again.answer) == ([], first.answer)


def test_useful_bounds_still_give_a_proof(costly):
    best = searched(costly(lambda n: 0.01, tight), over=up_to(200_000)).best
    assert (best.n, best.proven) == (777, True)


def test_an_objective_of_parameters_is_its_own_bound(costly):
    model = costly(lambda n: 0.005)
    best = searched(model, minimize="n", subject_to="value <= 9", over=up_to(200_000)).best
    assert (best.n, best.proven) == (777, True)


def test_an_interrupted_enumeration_goes_on_whatever_a_new_timing_would_say(tmp_path, costly):
    seconds = [1e-3]

    def until_interrupted(n):
        if seconds == [1e-3] and (n > 2000).all() and (tmp_path / "candidates.zarr").exists():
            raise KeyboardInterrupt
        return seconds[0]

    model = costly(until_interrupted)
    with pytest.raises(KeyboardInterrupt):
        searched(model, tmp_path, over=up_to(5000))
    seconds[0] = 8e-3
    result = searched(model, tmp_path, over=up_to(5000))
    assert (result.best.n, result.best.proven, result.trials) == (777, True, None)


@pytest.mark.parametrize("bound", [None, tight])
@pytest.mark.parametrize("method", ["optuna", "auto"])
def test_prove_betters_optunas_optimum_and_keeps_its_trials(tmp_path, costly, method, bound):
    model = costly(lambda n: 0.05, bound, 1)
    tried = searched(model, tmp_path, method=method, over=up_to(2000))
    assert (tried.best.n, tried.best.proven) == (40, False)
    model.evaluated.clear()
    result = searched(model, tmp_path, method=method, over=up_to(2000), prove=True)
    assert (result.best.n, result.best.proven, result.grid.value) == (777, True, 5)
    assert result.trials.equals(tried.trials)
    assert len(model.evaluated) + len(tried.trials) == result.best.evaluations
    assert (result.best.evaluations == 2000) == (bound is None)
    model.evaluated.clear()
    xr.testing.assert_equal(
        searched(model, tmp_path, method=method, over=up_to(2000), prove=True).best, result.best
    )
    assert model.evaluated == []
    assert sojourn.load(tmp_path).report().exists()
    if method == "auto":
        assert searched(model, tmp_path, over=up_to(2000)).best.n == 777


def test_prove_evaluates_nothing_twice_and_owns_up_to_failures():
    def rough(n: int, centre: float, kind: str):
        return (bowl(n, centre) + len(kind)) / (centre < 50 or n % 2)

    model, calls = recording(rough)
    over = up_to(100) | {"kind": ["bb", "a"]}
    best = searched(model, None, {"centre": [20, 71]}, method="optuna", over=over, prove=True).best
    assert (best.n.values.tolist(), best.proven.values.tolist()) == ([20, 71], [True, False])
    assert len(calls) == len(set(calls)) == 400


@pytest.mark.parametrize(
    ("over", "message"),
    [({"centre": {"from": 1, "to": 2}}, "a real range"), (up_to(10**9), "leave prove out")],
)
def test_prove_refuses_what_cannot_be_enumerated(over, message):
    with pytest.raises(sojourn.InputError, match=message):
        searched(recording(bowl)[0], parameters={"n": 1}, over=over, prove=True)


@pytest.mark.parametrize("method", ["grid", "optuna"])
def test_a_search_says_when_it_replaces_an_optimum_of_other_ranges(tmp_path, method):
    model, _ = recording(bowl)

    def study(last):
        optimize = {"minimize": "value", "over": up_to(last), "method": method, "trials": 20}
        return {"model": model, "parameters": {"centre": [5, 40]}, "optimize": optimize}

    assert sojourn.run(study(100), out=tmp_path).notes == []
    assert sojourn.run(study(100), out=tmp_path).notes == []
    with pytest.warns(sojourn.SojournWarning) as caught:
        sojourn.run(study(9), out=tmp_path)
    assert (
        "This search, over n from 1 to 9, replaces the stored one over n from 1 to 100. "
        "The optimum at centre = 40 was n = 40 and is now n = 9."
    ) in [str(warning.message) for warning in caught]


def test_no_proof_is_given_up_for_the_pace_of_uncompiled_kernels(costly, monkeypatch):
    modes = set()

    def seconds(n):
        modes.add(os.environ["SOJOURN_KERNELS"])
        return 1e-5 if "compiled" in modes else 0.02

    monkeypatch.setenv("SOJOURN_KERNELS", "auto")
    assert searched(costly(seconds), over=up_to(20_000)).best.proven
    assert os.environ["SOJOURN_KERNELS"] == "auto"


@pytest.mark.parametrize(("chosen", "seen"), [("auto", {"auto", "eager"}), ("interpreted", {"interpreted"})])
def test_a_long_sweep_asks_kernels_to_compile_unless_the_user_chose(costly, monkeypatch, chosen, seen):
    modes = set()
    monkeypatch.setenv("SOJOURN_KERNELS", chosen)
    sojourn.evaluate(costly(lambda n: modes.add(os.environ["SOJOURN_KERNELS"]) or 0.03), n=range(100))
    assert (modes, os.environ["SOJOURN_KERNELS"]) == (seen, chosen)
