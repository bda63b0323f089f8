"""Reading a study of several models: its names, its units and its bad input."""

import csv
import json
from pathlib import Path

import pytest

import sojourn

STUDY = """\
steps:
  prices:
    model: cost_ledger
    parameters: {period: 365 d, useful_time: 300 d, depreciation: 60000, device_upkeep: 90000}
  fleet:
    model: cost_income
    parameters:
      machines: 400
      mtbf: 234 d
      mttr: 133 h
      machine_price: {expr: prices.machine_price}
      device_cost: {expr: prices.device_cost}
derived:
  yearly: fleet.loss_rate * 8766
outputs: [fleet.availability, yearly]
optimize: {minimize: yearly, over: {fleet.devices: {from: 1, to: 30}}}
"""
MTTR = "mttr: 133 h"


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("steps:", "model: repair_modes\nsteps:", 1, "model: a study with steps has its model inside"),
        ("derived:", "parameters: {}\nderived:", 13, "parameters: a study with steps"),
        ("cost_income", "cost_incom", 6, "did you mean 'cost_income'"),
        ("    parameters:\n", "    params:\n", 7, "did you mean 'parameters'"),
        ("machines: 400", "machine: 400", 8, "did you mean 'machines'"),
        ("machines: 400", "machines: -4", 8, "steps.fleet.parameters.machines: must be a whole number"),
        ("machines: 400", "solver: exact", 7, "needs a value for fleet.machines"),
        ("machines: 400", "machines: 400\n      solver: replay", 9, "steps.fleet.parameters.solver"),
        ("useful_time: 300 d, ", "", 4, "needs a value for prices.useful_time"),
        ("prices.machine_price", "price.machine_price", 11, "unknown step 'price'; did you mean 'prices'"),
        ("prices.machine_price", "prices.machine_prize", 11, "did you mean 'prices.machine_price'"),
        ("fleet.loss_rate *", "loss_rate *", 14, "did you mean 'fleet.loss_rate'"),
        ("fleet.loss_rate *", "fleet.level *", 14, "uses fleet.level, which has no value"),
        ("[fleet.availability", "[fleet.availabilty", 15, "did you mean 'fleet.availability'"),
        ("{fleet.devices", "{flet.devices", 16, "did you mean 'fleet'"),
        ("{fleet.devices", "{fleet.device_cost", 16, "an expression gives its value"),
        ("  yearly:", "  fleet: 1\n  yearly:", 14, "would hide a step"),
        ("  yearly:", "  status: 1\n  yearly:", 14, "would hide a name that results use"),
        ("  yearly:", "  yearly_error: 1\n  yearly:", 14, "would hide the error of yearly"),
        ("  prices:", "  my-prices:", 2, "cannot name a step"),
        (
            "60000",
            "{expr: yearly}",
            4,
            "cycle of the steps prices -> fleet -> prices: prices.depreciation needs yearly, which needs "
            "fleet.loss_rate, which needs fleet.",
        ),
        (MTTR, "mttr: {expr: fleet.mean_downtime}", 10, "fleet.mttr needs fleet.mean_downtime, which needs"),
        (MTTR, "mttr: {expr: prices.machine_price}", 10, "is a rate, but fleet.mttr is a time"),
        (MTTR, "mttr: {expr: 2 * prices.machine_price}", 10, "is a rate, but fleet.mttr is a time"),
        (MTTR, "mttr: {expr: 1 / prices.period}", 10, "is a rate, but fleet.mttr is a time"),
        (MTTR, "mttr: {expr: prices.period * prices.machine_price}", 10, "is a plain number, but"),
        (
            MTTR,
            "mttr: {expr: prices.period + prices.machine_price}",
            10,
            "is a time, but 'prices.machine_price'",
        ),
        ("to: 30}}", "to: 30}}, subject_to: fleet.mttr < fleet.loss_rate", 16, "is a time, but"),
    ],
)
def test_bad_input_is_refused_at_its_line(tmp_path, old, new, line, message):
    assert old in STUDY
    (tmp_path / "study.yaml").write_text(STUDY.replace(old, new, 1))
    with pytest.raises(sojourn.InputError) as raised:
        sojourn.run(tmp_path / "study.yaml", out=tmp_path / "out")
    assert message in str(raised.value)
    assert (raised.value.file, raised.value.line) == (tmp_path / "study.yaml", line)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "written",
    [
        "mttr: {expr: prices.period / 60}",
        "mttr: {expr: 1000 / prices.machine_price}",
        "mttr: {expr: prices.depreciation / prices.machine_price / 50}",
        "mttr: {expr: mtbf / 40 + 1 h}",
        f"{MTTR}\n      parts_cost: {{expr: prices.machine_price * 8766}}",
    ],
)
def test_units_that_can_be_right_are_allowed(tmp_path, written):
    (tmp_path / "study.yaml").write_text(STUDY.replace(MTTR, written))
    assert sojourn.run(tmp_path / "study.yaml").best.proven


def test_a_derived_name_may_not_hide_one_of_a_lone_model():
    with pytest.raises(sojourn.InputError, match="would hide a parameter of repair_modes"):
        sojourn.run({"model": "repair_modes", "derived": {"mtbf": 1}})


def test_a_step_may_have_the_name_of_a_unit():
    one = {"model": sojourn.model(lambda x: x, name="same"), "parameters": {"x": 4}}
    study = {"steps": {"d": one, "P1": one}, "derived": {"h": "2 / d.value + P1.value", "more": "9 / h"}}
    assert sojourn.run(study).grid.more == 2


@pytest.mark.parametrize("key", ["fleet.repair_rate", "steps.fleet.parameters.repair_rate"])
def test_set_takes_a_steps_names_wherever_they_stand(command, key):
    Path("study.yaml").write_text(STUDY)
    settings = [f"{key}=1 per 10 h", "optimize.over.fleet.devices.to=9", "derived.yearly=fleet.loss_rate"]
    code, printed, errors = command("run", "study.yaml", "--json", *(f"--set={text}" for text in settings))
    assert code == 0, errors
    assert '"fleet.devices_low"' in printed
    stored = json.loads(sojourn.load(json.loads(printed)["out"]).grid.attrs["study"])
    assert stored["parameters"]["fleet.repair_rate"] == 0.1
    assert stored["optimize"]["over"]["fleet.devices"]["to"] == 9
    assert stored["derived"] == {"yearly": "fleet.loss_rate"}
    code, _, errors = command("run", "study.yaml", "--set", "fleet.machines=0")
    assert (code, "--set: steps.fleet.parameters.machines: must be" in errors) == (2, True)


def test_cases_from_a_table_uncertain_ranges_and_export_use_the_full_names(command):
    Path("cases.csv").write_text("name,fleet.mttr (d),prices.profit\nslow,10,0\nfast,2,50000\n")
    more = "cases: cases.csv\nuncertain: {fleet.mtbf: {from: 200 d, to: 300 d}}\nsensitivity: {samples: 8}\n"
    Path("study.yaml").write_text(STUDY.replace(f"      {MTTR}\n", "") + more)
    result = sojourn.run("study.yaml", out="out")
    assert result.best["fleet.mttr"].values.tolist() == [240, 48]
    assert result.sensitivity is not None
    for suffix in ("csv", "nc"):
        code, _, errors = command("export", "out", f"best.{suffix}")
        assert code == 0, errors
    with Path("best.csv").open() as file:
        assert {"fleet.devices", "yearly"} <= set(next(csv.reader(file)))
