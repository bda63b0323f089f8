"""The study that `make run` runs, and the figures that its comment and the README give."""

import json
import shlex
import shutil

import pytest

import sojourn
from tests.conftest import ROOT
from tests.released.test_stored_formats import unpacked

STUDY = ROOT / "studies/gpu_fleet.yaml"
PRICES = {"machine_price": 16, "device_cost": 5}


@pytest.fixture(scope="module")
def headline():
    return sojourn.run(STUDY)


def prose(path):
    return " ".join(path.read_text(encoding="utf-8").replace("#", " ").split())


def test_the_answer_is_proven_and_stands_in_the_readme(headline):
    assert headline.best.proven.all()
    assert headline.trials is not None
    assert headline.answer.startswith("For 400 machines, keep 19 repair devices and 47 spares.")
    assert headline.answer.splitlines()[0] in prose(ROOT / "README.md")


def test_what_assuming_independent_failures_would_cost(headline):
    fleet = {"machines": 400, "failure_rate": 1.7784e-4, "mttr": 133.25, **PRICES}
    independent = sojourn.evaluate("cost_income", devices=range(1, 100), **fleet)
    devices = int(independent.loss_rate.idxmin())
    spares = independent.spares.sel(devices=devices).item()
    loss = headline.grid.loss_rate.sel(machines=400, devices=devices).item()
    excess = loss / headline.best.loss_rate.sel(machines=400).item() - 1
    short = sojourn.evaluate(
        "cost_income", devices=devices, burst=5.93, level=spares, **fleet
    ).prob_exceed.item()
    for path in (STUDY, ROOT / "README.md"):
        assert f"{devices} devices and {spares:.0f} spares" in prose(path)
        assert f"{loss:.0f} USD an hour, {excess:.0%} more" in prose(path)
        assert f"short {short:.0%} of the time" in prose(path)


def test_the_design_holds_on_the_log_that_its_rates_come_from(headline, public_data):
    file = public_data / "failures/infinitehbd/fault_trace.json"
    log = {"file": file, "machines": 400, "log_unit": "d", "since": 0}
    loss = sojourn.evaluate(
        "cost_income", log=log, solver="replay", devices=range(1, 401), **PRICES
    ).loss_rate
    chosen = loss.sel(devices=headline.best.devices.sel(machines=400).item()).item()
    assert chosen <= 1.1 * loss.min()
    figures = (
        f"19 devices lose {chosen:.0f} USD an hour, 13 lose {loss.sel(devices=13).item():.0f}, "
        f"and the best in hindsight, {int(loss.idxmin())}, lose {loss.min().item():.0f}"
    )
    assert figures in prose(STUDY)
    assert figures in prose(ROOT / "README.md")


def test_make_run_keeps_the_result_of_the_released_study(command, tmp_path):
    released = unpacked("format_1_models.tar.xz", tmp_path / "released")
    folder = tmp_path / "results/gpu_fleet"
    shutil.copytree(next(path.parent for path in released.rglob("optuna/**/grid.zarr")), folder)
    shutil.copytree(ROOT / "studies", tmp_path / "studies")

    def contents():
        return {
            path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"
        }

    before = contents()
    code, _, errors = command("run", "studies/gpu_fleet.yaml")
    assert code == 2
    assert "burst was 1 and is now 5.93" in errors
    assert "--keep-both" in errors
    recipe = next(line for line in (ROOT / "Makefile").read_text().splitlines() if "sojourn run" in line)
    for _ in range(2):
        code, out, _ = command(*shlex.split(recipe)[1:], "--json")
        assert (code, json.loads(out)["out"]) == (0, "results/gpu_fleet-2")
        assert "This is proven" in json.loads(out)["answer"]
    assert contents() == before
    assert "the best choice is devices = 13, where loss_rate is 173.4 per h" in sojourn.load(folder).answer
