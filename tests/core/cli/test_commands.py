import json
import os
import subprocess
import sys

import pytest

from sojourn.plugin.registry import installed
from tests.conftest import ROOT

FLEET = ("machines=1", "mtbf=3d", "mttr=24")


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_run_prints_a_table_and_the_answer_with_its_units(command, tmp_path):
    code, out, _ = command("run", ROOT / "studies/gpu_fleet.yaml", "--set", "machines=400")
    assert code == 0
    assert out.startswith("How many repair slots should a GPU fleet keep?")
    assert "Keep 19 repair devices and 47 spares. Expect a loss of 221.5 USD per h" in out
    assert (tmp_path / "results/gpu_fleet/report.html").exists()


def test_run_as_json_with_overrides(command):
    overrides = ("--set", "machines=100,2000", "--set", "optimize.over.devices=1:90")
    code, out, _ = command("run", ROOT / "studies/optimal_devices.yaml", "--json", *overrides)
    found = strict(out)
    assert code == 0
    assert [(row["devices"], row["evaluations"], row["proven"]) for row in found["best"]] == [
        (5, 90, True),
        (74, 90, True),
    ]
    assert found["units"]["loss_rate"] == "money/h"


def test_an_override_replaces_the_other_form_of_a_rate(command):
    overrides = ("--set", "machines=1", "--set", "mtbf=1", "--set", "mttr=3")
    _, out, _ = command("run", ROOT / "studies/optimal_devices.yaml", "--json", *overrides)
    assert strict(out)["best"][0]["availability"] == pytest.approx(0.25, rel=1e-12)


def test_failed_points_give_exit_3_and_their_reason(command, tmp_path):
    (tmp_path / "s.yaml").write_text(
        "model: task_flow\nparameters: {arrival_rate: 3, service_rate: 1, machines: [2, 4]}"
    )
    code, out, err = command("run", "s.yaml", "--json")
    assert (code, strict(out)["done"], strict(out)["failed"]) == (3, 1, 1)
    assert "1 of 2 points failed" in err


def test_another_result_is_replaced_only_on_request(command, tmp_path):
    (tmp_path / "s.yaml").write_text("model: task_flow\nparameters: {arrival_rate: 3, service_rate: 1}")
    assert command("run", "s.yaml")[0] == 0
    code, _, err = command("run", "s.yaml", "--set", "arrival_rate=4")
    assert code == 2
    assert "arrival_rate was 3 and is now 4" in err
    code, out, _ = command("run", "s.yaml", "--set", "arrival_rate=4", "--overwrite")
    assert code == 0
    assert "Expect 4 tasks in the system on average" in out


def test_eval_takes_lists_ranges_and_units(command):
    code, out, _ = command(
        "eval", "repair_modes", *FLEET, "devices=1:2", "time=0,inf", "-o", "availability", "--json"
    )
    assert code == 0
    rows = [(row["devices"], row["time"], round(row["availability"], 12)) for row in strict(out)["grid"]]
    assert rows == [(1, 0, 1), (1, "inf", 0.75), (2, 0, 1), (2, "inf", 0.75)]


def test_eval_of_one_point_lists_its_outputs(command):
    code, out, _ = command(
        "eval", "repair_modes", *FLEET, "devices=1", "outputs=mean_downtime", "--time-unit", "d"
    )
    assert (code, out.split()) == (0, ["mean_downtime", "24", "d"])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("machines",), "expected KEY=VALUE"),
        (("machines=1", "machines=2"), "given twice"),
        (("machine=1",), "did you mean 'machines'"),
        ((*FLEET, "devices=9:1"), "the range is empty"),
    ],
)
def test_eval_refuses_bad_input(command, words, cause):
    code, out, err = command("eval", "repair_modes", *words)
    assert (code, out) == (2, "")
    assert cause in err


def test_models_lists_and_describes(command):
    assert "group_repair" in [model["name"] for model in strict(command("models", "--json")[1])]
    assert "failure_rate or mtbf" in command("models", "repair_modes")[1]
    described = strict(command("models", "repair_modes", "--json")[1])
    assert {"name": "time", "default": "inf"}.items() <= next(
        p for p in described["parameters"] if p["name"] == "time"
    ).items()


@pytest.mark.parametrize("model", sorted(installed().models))
def test_every_starter_study_runs_as_it_is(command, tmp_path, model):
    (tmp_path / "s.yaml").write_text(command("new", model)[1], encoding="utf-8")
    code, out, _ = command("run", "s.yaml", "--json")
    assert (code, strict(out)["failed"]) == (0, 0)


def test_a_starter_study_makes_up_no_value_for_a_side_question(command):
    assert "work" not in strict(command("new", "training_job", "--json")[1])["parameters"]
    assert "# work:" in command("new", "training_job")[1]


def test_a_limit_that_is_a_reciprocal_reads_as_a_round_number(command, tmp_path):
    (tmp_path / "s.yaml").write_text(
        command("new", "training_job")[1].replace("repair_rate: 0.02", "mttr: 0")
    )
    assert "at least 1e-50," in command("run", "s.yaml")[2]


def test_a_starter_study_as_json_runs_too(command, tmp_path):
    (tmp_path / "s.json").write_text(command("new", "repair_modes", "--json")[1])
    assert strict((tmp_path / "s.json").read_text())["model"] == "repair_modes"
    assert command("run", "s.json")[0] == 0


def test_control_characters_in_a_name_do_not_reach_the_terminal(command, tmp_path):
    (tmp_path / "s.yaml").write_text(
        'model: task_flow\ncases: [{name: "\\e[2J[red]", service_rate: 1}, {service_rate: 2}]\n'
        "parameters: {arrival_rate: 1}"
    )
    _, out, _ = command("run", "s.yaml")
    assert "\x1b" not in out
    assert "\\x1b[2J[red]" in out


def test_help_imports_no_heavy_library():
    script = (
        "import sys\nfrom sojourn.cli import application\napplication()\n"
        "print(*{'numba', 'scipy', 'pandas', 'xarray', 'dask', 'optuna', 'zarr'} & set(sys.modules))"
    )
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
        == "\n"
    )


def test_the_shell_completes_model_names():
    environment = os.environ | {
        "_SOJOURN_COMPLETE": "complete_bash",
        "COMP_WORDS": "sojourn eval cost_",
        "COMP_CWORD": "2",
    }
    done = subprocess.run([sys.executable, "-m", "sojourn"], env=environment, capture_output=True, text=True)
    assert done.stdout.split() == ["cost_income", "cost_ledger"]


def test_an_override_of_one_searched_range_keeps_the_others(command, tmp_path):
    (tmp_path / "s.yaml").write_text(
        "model: repair_modes\nparameters: {machines: 9, mtbf: 9, mttr: [2, 1], devices: [1, 2]}\n"
        "optimize: {maximize: availability, over: [devices, mttr]}"
    )
    (best,) = strict(command("run", "s.yaml", "--json", "--set", "optimize.over.devices=1:4")[1])["best"]
    assert (best["devices"], best["mttr"]) == (4, 1)
