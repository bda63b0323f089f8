"""A joined study gives what its models give when they are called by hand."""

import random
import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
import yaml

import sojourn
from tests.conftest import ROOT
from tests.core.cluster.support import TWO_WORKERS, wait_for
from tests.core.study.steps.support import Recorded, step

FLEET = {"mtbf": "100 h", "mttr": "5 h"}
PLUGIN = """
import os, time
import sojourn

@sojourn.model(outputs=["y", "w"])
def blend(x: float, z: float):
    if log := os.environ.get("BLEND_LOG"):
        with open(log, "a") as file:
            file.write(".")
        time.sleep(0.01)
    return x * 0.5 + z * z, x - z
"""


def random_study(seed):
    """Three to five steps in a random order, and every output as xarray's own arithmetic gives it."""
    rng = random.Random(seed)
    steps, known = {}, {}
    for number in range(rng.randint(3, 5)):
        name, written, values = f"s{number}", {}, {}
        for own in "xz":
            full = f"{name}.{own}"
            if known and (own == "x" or rng.random() < 0.3):
                first, second = rng.choice(sorted(known)), rng.choice(sorted(known))
                written[own] = {"expr": f"{first} - 0.25 * {second}"}
                values[own] = known[first] - 0.25 * known[second]
            else:
                written[own] = [n / 7 for n in rng.sample(range(1, 20), 3)]
                values[own] = xr.DataArray(written[own], {full: written[own]})
        x, z = values["x"], values["z"]
        steps[name] = {"model": "blend", "parameters": written}
        known |= {f"{name}.x": x, f"{name}.z": z, f"{name}.y": x * 0.5 + z * z, f"{name}.w": x - z}
    known["total"] = known["s0.y"] + known[f"{name}.w"]
    study = {
        "plugins": ["blend.py"],
        "steps": dict(rng.sample(sorted(steps.items()), len(steps))),
        "derived": {"total": f"s0.y + {name}.w"},
    }
    return study, {name: values for name, values in known.items() if not name.endswith((".x", ".z"))}


def written(study, folder):
    (folder / "blend.py").write_text(PLUGIN)
    (folder / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    return folder / "study.yaml"


def assert_as_by_hand(result, expected):
    assert (result.grid.status == 1).all()
    for name, values in expected.items():
        assert set(result.grid[name].dims) == set(values.dims)
        np.testing.assert_allclose(result.grid[name].transpose(*values.dims), values, rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("seed", range(15))
def test_random_steps_in_any_order_equal_calls_by_hand(seed, tmp_path):
    study, expected = random_study(seed)
    assert_as_by_hand(sojourn.run(written(study, tmp_path)), expected)


def test_and_so_they_do_on_a_cluster(tmp_path):
    study, expected = random_study(1)
    assert_as_by_hand(sojourn.run(written(study, tmp_path), cluster=TWO_WORKERS), expected)


def test_and_after_a_kill_and_a_resume_with_the_steps_in_another_order(tmp_path, monkeypatch):
    study, expected = random_study(2)
    path, log, out = written(study, tmp_path), tmp_path / "calls", tmp_path / "out"
    monkeypatch.setenv("BLEND_LOG", str(log))
    with subprocess.Popen([sys.executable, "-m", "sojourn", "run", path, "--out", out]) as process:
        wait_for(lambda: log.exists() and log.stat().st_size > 60)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    monkeypatch.delenv("BLEND_LOG")
    status = sojourn.load(out).grid.status
    assert 0 < int((status == 1).sum()) < status.size
    study["steps"] = dict(reversed(study["steps"].items()))
    assert_as_by_hand(sojourn.run(written(study, tmp_path), out=out), expected)


def test_the_sparing_example_is_proven():
    best = sojourn.run(ROOT / "studies" / "spare_racks.yaml").best
    assert (best["zone.level"].item(), best.proven.item()) == (22, True)


def test_questions_pass_into_derived_names_and_links():
    times, levels = [1, 10, 100], [0, 2]
    fleet = {"machines": [5, 9], "devices": 1, **FLEET, "time": times, "level": levels}
    by_hand = sojourn.evaluate("repair_modes", **fleet)
    steps = {
        "fleet": step("repair_modes", **fleet),
        "other": step("repair_modes", **fleet | {"time": [2, 3]}),
    }
    derived = {"mixed": "fleet.prob_exceed * fleet.time - other.availability"}
    grid = sojourn.run({"steps": steps, "derived": derived, "outputs": ["mixed"]}).grid
    other = sojourn.evaluate("repair_modes", **fleet | {"time": [2, 3]}).availability.sel(machines=9, time=3)
    found = grid.mixed.sel({"other.machines": 9, "other.time": 3})
    assert found.dims == ("fleet.machines", "fleet.time", "fleet.level")
    np.testing.assert_allclose(found, by_hand.prob_exceed * by_hand.time - other, rtol=1e-12)

    steps["other"] = step(Recorded(), x="=fleet.prob_exceed", z="=fleet.time")
    found = sojourn.run({"steps": steps}).grid["other.y"]
    np.testing.assert_allclose(found, by_hand.prob_exceed + by_hand.time, rtol=1e-9)


def test_a_link_may_be_a_reciprocal_or_a_question():
    steps = {
        "parts": step("repair_modes", machines=10, devices=[1, 2], **FLEET),
        "fleet": step(
            "repair_modes", machines=8, devices=2, mtbf=50, mttr="=parts.mean_downtime", level="=parts.spares"
        ),
    }
    outputs = ["fleet.prob_exceed", "fleet.repair_rate", "fleet.mttr"]
    grid = sojourn.run({"steps": steps, "outputs": outputs}).grid
    parts = sojourn.evaluate("repair_modes", machines=10, devices=[1, 2], **FLEET)
    by_hand = sojourn.broadcast(
        "repair_modes", machines=8, devices=2, mtbf=50, mttr=parts.mean_downtime, level=parts.spares
    )
    np.testing.assert_allclose(grid["fleet.prob_exceed"], by_hand.prob_exceed, rtol=1e-12)
    np.testing.assert_allclose(grid["fleet.repair_rate"] * grid["fleet.mttr"], 1, rtol=1e-15)


def test_a_study_of_one_model_may_have_derived_names_and_gain_them_later(tmp_path):
    study = {"model": "repair_modes", "parameters": {"machines": [10, 20], "devices": 2, **FLEET}}
    plain = sojourn.run(study, out=tmp_path).grid.load()
    grid = sojourn.run(study | {"derived": {"down": "(1 - availability) * mtbf"}}, out=tmp_path).grid
    np.testing.assert_allclose(grid.down, (1 - plain.availability) * 100, rtol=1e-15)
    assert (grid.down.units, grid.attrs["model"]) == ("h", "repair_modes")
    with pytest.raises(sojourn.InputError, match="derived value down has changed"):
        sojourn.run(study | {"derived": {"down": "1 - availability"}}, out=tmp_path)


@pytest.mark.filterwarnings("ignore:.*a replay of the log differ")
def test_a_log_supplies_its_numbers_and_is_cross_checked():
    plain = yaml.safe_load((ROOT / "studies" / "logged_fleet.yaml").read_text())["parameters"]
    log = plain["log"] | {"file": str(ROOT / "studies" / plain["log"]["file"])}
    alone = sojourn.run({"model": "repair_modes", "parameters": {"log": log, "devices": 12}})
    steps = {"fleet": step("repair_modes", log=log, devices=12), "b": step(Recorded(), x="=fleet.mtbf")}
    joined = sojourn.run({"steps": steps})
    assert joined.grid["fleet.availability"].item() == alone.grid.availability.item()
    assert joined.grid["b.y"].item() > 1
    assert alone.answer.split("\n")[-1] in joined.answer


@pytest.mark.parametrize("costly_axis_first", [True, False])
@pytest.mark.parametrize("others", [30, 40_000])
def test_a_step_is_solved_once_for_each_of_its_own_inputs(costly_axis_first, others):
    costly, cheap = Recorded(pause=0.03), Recorded()
    steps = [("a", step(costly, x=list(range(10)))), ("b", step(cheap, x="=a.y", z=list(range(others))))]
    result = sojourn.run({"steps": dict(steps[:: 1 if costly_axis_first else -1]), "outputs": ["b.y"]})
    assert sorted(costly.points) == [(x, 0) for x in range(10)]
    assert (costly.asked, cheap.asked) == ({"y"}, {"y"})
    assert len(cheap.points) == 10 * others
    assert result.grid["b.y"].sel({"a.x": 7, "b.z": 29}) == 36


@pytest.mark.parametrize("method", ["grid", "optuna"])
def test_and_through_a_search_and_its_samples(method):
    costly, unused = Recorded(), Recorded()
    steps = {"a": step(costly, x=list(range(10))), "b": step(Recorded(lambda x, z: (x - z) ** 2), x="=a.y")}
    steps |= {"c": step(Recorded(), x="=b.y", z=1), "unused": step(unused, x=1)}
    over = {"b.z": list(range(-1, 12))}
    study = {"steps": steps, "outputs": ["a.w", "c.w"], "uncertain": {"c.z": {"from": 1, "to": 2}}}
    study |= {"sensitivity": {"samples": 8}, "optimize": {"minimize": "c.y", "over": over, "method": method}}
    np.testing.assert_array_equal(sojourn.run(study).best["b.z"], range(10))
    assert (len(costly.points), unused.points) == (10, [])


def test_equal_values_of_a_link_are_solved_once():
    second = Recorded()
    sojourn.run({"steps": {"a": step(Recorded(), x=list(range(100))), "b": step(second, x="=a.y // 25")}})
    assert len(second.points) == 4


def test_a_full_cache_is_dropped_and_the_values_stay_right(monkeypatch):
    monkeypatch.setattr("sojourn.study.steps.cache.MAX_BYTES", 5000)
    first = Recorded()
    steps = {"b": step(Recorded(), x="=a.y", z=list(range(30))), "a": step(first, x=list(range(500)))}
    grid = sojourn.run({"steps": steps}).grid
    np.testing.assert_array_equal(grid["b.y"], grid["b.z"] + grid["a.x"])
    assert len(first.points) > 500


def test_points_whose_hashes_collide_are_told_apart(monkeypatch):
    monkeypatch.setattr("sojourn.plugin.calls.inputs._mixed", lambda bits: bits * np.uint64(0))
    steps = {"b": step(Recorded(), x="=a.y", z=list(range(30))), "a": step(Recorded(), x=list(range(9)))}
    grid = sojourn.run({"steps": steps}).grid
    np.testing.assert_array_equal(grid["b.y"], grid["b.z"] + grid["a.x"])
