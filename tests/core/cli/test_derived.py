"""A derived parameter is shown wherever the outputs are."""

import json

import pandas as pd
import pytest

import sojourn
from sojourn.report.html import tables

STUDY = "model: repair_modes\noutputs: [availability]\nparameters:\n  mtbf: 90\n  mttr: 10\n"
DERIVED = "  devices: {expr: ceil(0.07 * machines)}\n"


@pytest.mark.parametrize(
    ("rest", "part", "devices"),
    [
        ("  machines: 100", "grid", [7]),
        ("  machines: [100, 200]", "grid", [7, 14]),
        ("  machines: 100\n  repair_cv: 1\ncases: [{name: a}, {name: b}]", "grid", [7, 7]),
        ("optimize: {maximize: machines, over: {machines: [50, 100]}}", "best", [7]),
        ("  machines: 100\noptimize: {minimize: mttr, over: {mttr: [5, 6]}}", "best", [7]),
    ],
)
def test_in_run_the_report_and_exports(command, tmp_path, rest, part, devices):
    (tmp_path / "s.yaml").write_text(STUDY + DERIVED + rest)
    assert "devices" in command("run", "s.yaml")[1].split("\n\nStored")[0].split()
    assert [row["devices"] for row in json.loads(command("run", "s.yaml", "--json")[1])[part]] == devices
    assert "devices" in str(tables.results(sojourn.load("results/s")))
    assert command("export", "results/s", "out.csv", "--part", part)[0] == 0
    assert pd.read_csv("out.csv").devices.tolist() == devices


def test_in_eval(command):
    words = "eval", "repair_modes", "mtbf=90", "mttr=1:30:00", "devices={expr: ceil(0.07 * machines)}"
    assert command(*words, "machines=100")[1].split()[:2] == ["devices", "7"]
    rows = json.loads(command(*words, "machines=100,200", "--json")[1])["grid"]
    assert [row["devices"] for row in rows] == [7, 14]
