"""How a joined study's names and units reach its reader."""

import pytest

import sojourn

FLEET = {"machines": 40, "mtbf": "100 h", "mttr": "5 h", "machine_price": 3, "device_cost": 2}
STEPS = {"steps": {"fleet": {"model": "cost_income", "parameters": FLEET}}}
CREW = {"optimize": {"minimize": "yearly_loss", "over": {"fleet.devices": {"from": 1, "to": 9}}}}


@pytest.mark.parametrize(
    ("text", "time_unit", "units"),
    [
        ("fleet.loss_rate * 8766", "h", "money"),
        ("365 * fleet.loss_rate", "d", "money"),
        ("fleet.loss_rate * 8766", "d", "1"),
        ("10 * fleet.devices + fleet.mean_failed", "h", "1"),
        ("2 * fleet.mean_working + fleet.mean_failed", "h", "machines"),
        ("10 * fleet.devices + fleet.loss_rate", "h", "money/h"),
    ],
)
def test_a_derived_name_has_a_unit_only_where_it_is_clear(text, time_unit, units):
    study = STEPS | {"derived": {"x": text}, "cases": [{"fleet.devices": 3}], "time_unit": time_unit}
    assert sojourn.run(study).grid["x"].attrs["units"] == units


def test_the_answer_speaks_of_a_derived_name_in_words():
    study = STEPS | CREW | {"derived": {"yearly_loss": "fleet.loss_rate * 8766"}, "currency": "USD"}
    assert "a yearly loss of 82,610 USD" in sojourn.run(study).answer


def test_a_bad_cell_of_the_cases_is_named_by_its_parameter(tmp_path):
    (tmp_path / "cases.csv").write_text("fleet.devices,fleet.mttr\n1,3 h\n2,oops\n")
    with pytest.raises(sojourn.InputError, match=r"cases\.csv:3: fleet\.mttr: expected a time"):
        sojourn.run(STEPS | {"cases": str(tmp_path / "cases.csv")})


@pytest.mark.parametrize(("width", "has_column"), [(200, True), (98, False)])
def test_the_column_proven_gets_no_block_of_its_own(command, monkeypatch, request, width, has_column):
    monkeypatch.setenv("COLUMNS", str(width))
    _, printed, _ = command("run", request.config.rootpath / "studies/ledger_crew.yaml")
    (header,) = (line for line in printed.splitlines() if line.startswith("prices.useful_time"))
    assert header.endswith("proven") == has_column
    assert "This is proven" in " ".join(printed.split())


def test_a_lone_step_over_time_has_the_answer_of_its_model():
    step = {"model": "cost_income", "parameters": FLEET | {"devices": [1, 2], "time": [1, 5, 10]}}
    joined = sojourn.run({"steps": {"fleet": step}, "outputs": ["fleet.mean_failed"]})
    assert joined.answer == sojourn.run(step | {"outputs": ["mean_failed"]}).answer


def test_a_name_in_place_of_a_value_is_told_of_expr():
    second = {"model": "cost_income", "parameters": FLEET | {"mttr": "fleet.mean_downtime"}}
    with pytest.raises(sojourn.InputError, match=r"write \{expr: fleet\.mean_downtime\}"):
        sojourn.run({"steps": STEPS["steps"] | {"second": second}})


def test_a_changed_link_is_named(tmp_path):
    def run(text):
        parameters = FLEET | {"devices": 2, "mttr": {"expr": text}}
        steps = STEPS["steps"] | {"second": {"model": "cost_income", "parameters": parameters}}
        sojourn.run({"steps": steps, "cases": [{"fleet.devices": 3}]}, out=tmp_path)

    run("fleet.mean_downtime")
    with pytest.raises(sojourn.InputError, match=r"second\.mttr was fleet\.mean_downtime and is now 2 \*"):
        run("2 * fleet.mean_downtime")
