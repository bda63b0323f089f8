import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

import sojourn
from scripts.example_log import example_log
from sojourn_models import failure_log
from sojourn_models.failure_log.present import plot
from sojourn_models.fleet.log.window import ObservationWindow
from tests.conftest import ROOT

EXAMPLE = ROOT / "studies" / "data" / "outages.csv"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the command on the example log, in a scratch folder, and give its standard output."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(EXAMPLE, "log.csv")
    app = typer.Typer()
    app.command()(*failure_log.sojourn_commands())

    def invoke(*arguments, log="log.csv"):
        done = CliRunner().invoke(app, [log, "--machines", "256", *arguments], catch_exceptions=False)
        assert done.exit_code == 0
        return done.stdout

    return invoke


def test_the_example_log_is_what_its_script_writes():
    assert EXAMPLE.read_text() == example_log()


def test_json_and_text_give_what_python_does(run):
    found = failure_log.fit(
        "log.csv", 256, where={"cause": ["gpu", "power"]}, probability=0.995, time_unit="d"
    )
    options = ["--where", "cause=gpu", "--where", "Cause=power", "--probability", "0.995", "--time-unit", "d"]
    data = json.loads(run("--json", *options))
    assert data == found.to_dict()
    assert list(data)[:6] == ["outages", "failure_rate", "mttr", "repair_cv", "burst", "spares"]
    assert [row["probability"] for row in data["backtest"]] == [0.9, 0.95, 0.99, 0.995]
    assert run(*options) == f"{found}\n"
    assert "mttr overstates hands-on repair time" in str(found)


@pytest.mark.parametrize("time_unit", ["h", "s", "year"])
def test_the_study_runs_as_it_is_and_gives_the_same_spares(run, time_unit):
    data = json.loads(run("--json", "--study", "new/study.yaml", "--time-unit", time_unit))
    grid = sojourn.run("new/study.yaml", out=None).grid
    assert grid.spares.sel(devices=256).values.tolist() == [
        row["burst"]["spares"] for row in data["backtest"]
    ]
    assert grid.mean_downtime.sel(devices=256).item() == pytest.approx(data["mttr"], rel=1e-6)


def test_no_file_is_replaced_unasked(run, tmp_path):
    (tmp_path / "study.yaml").write_text("mine")
    with pytest.raises(sojourn.InputError, match="--force"):
        run("--plot", "down.html", "--study", "study.yaml")
    assert (tmp_path / "study.yaml").read_text() == "mine"
    assert not (tmp_path / "down.html").exists()
    run("--study", "study.yaml", "--force")
    assert "repair_modes" in (tmp_path / "study.yaml").read_text()
    with pytest.raises(sojourn.InputError, match="different files"):
        run("--study", "log.csv", "--force")


def test_a_files_name_stays_text(run, tmp_path):
    name = "<img src=x>[red]\x1b{{1}}\nmodel: x.csv"
    shutil.copy("log.csv", name)
    text = run("--study", "study.yaml", "--plot", "down.html", log=name)
    assert text.startswith(r"<img src=x>[red]\x1b{{1}}\nmodel: x.csv: ")
    assert sojourn.InputFile("study.yaml").document().data["model"] == "repair_modes"
    page = (tmp_path / "down.html").read_text(encoding="utf-8")
    assert "&lt;img src=x&gt;" in page
    assert "<img src=x>" not in page
    assert "<script src" not in page


def test_a_thinned_curve_keeps_its_peak(monkeypatch):
    start = np.arange(100.0)
    end = np.where(start == 50, 52.2, start + 0.5)
    window = ObservationWindow(5, -np.inf, np.inf, np.arange(len(start)), start, end, np.sort(end)).within(
        0, 100
    )
    assert plot.steps(window)[1][98:106].tolist() == [1, 0, 1, 2, 1, 2, 1, 0]
    monkeypatch.setattr(plot, "_MAX_STEPS", 10)
    times, down = plot.steps(window)
    assert (times[0], times[-1], len(down), down.max()) == (0, 100, 10, 2)


def test_the_installed_command_separates_answers_warnings_and_errors(tmp_path):
    def call(*arguments):
        code = "from sojourn.cli import main; main()"
        command = [sys.executable, "-c", code, "fit", EXAMPLE, "--json", *arguments]
        return subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)

    warned = call("--machines", "256", "--until", "2025-01-20")
    assert warned.returncode == 0
    assert json.loads(warned.stdout)["outages"] < 50
    assert "rough" in warned.stderr
    refused = call("--machines", "9")
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "Traceback" not in refused.stderr


def test_listing_the_command_imports_nothing_heavy():
    code = (
        "import sys, sojourn_models.failure_log as plugin; plugin.sojourn_commands();"
        "print({'pandas', 'numba', 'scipy', 'xarray'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
