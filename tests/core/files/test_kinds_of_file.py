"""A study, a table of cases, a graph, a plan and a log give one answer in whatever form they are saved."""

import pytest

import sojourn
from sojourn_models.failure_log import fit
from tests.core.files.forms import TABLE_FORMS, TEXT_FORMS, save_table

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
every_table_form = pytest.mark.parametrize("form", TABLE_FORMS)

STUDY = """\
# Wie viele Geräte?
model: repair_modes
parameters:
  machines: 10
  devices: 10
  failure_rate: 1e-2
cases:
  - {name: Zürich, mttr: 25 h}
outputs: [availability]
"""


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_a_study(tmp_path, form):
    (tmp_path / "study.yaml").write_bytes(TEXT_FORMS[form](STUDY))
    grid = sojourn.run(tmp_path / "study.yaml", out=None).grid
    assert grid.availability.sel(case="Zürich").item() == pytest.approx(100 / 125)


@every_table_form
def test_a_table_of_cases(tmp_path, form):
    rows = [["name", "mttr", "failure_rate"], ["Zürich", 12.5, 0.02], ["Köln", "1 d", 0.125]]
    study = {
        "model": "repair_modes",
        "parameters": {"machines": 10, "devices": 10},
        "cases": str(save_table(tmp_path, rows, form)),
        "outputs": ["availability"],
    }
    grid = sojourn.run(study, out=None).grid
    assert grid.availability.to_series().to_dict() == pytest.approx({"Zürich": 1 / 1.25, "Köln": 1 / 4})


@every_table_form
def test_a_graph(tmp_path, form):
    rows = [
        ["id", "duration", "after"],
        ["prüfen", 1.5, ""],
        ["b", 2, "prüfen"],
        ["c", 4.25, "prüfen, b"],
        ["d", 1, "b"],
    ]
    graph = save_table(tmp_path, rows, form)
    found = sojourn.evaluate("dag_execution", graph=graph, outputs=["total_work", "critical_path"])
    assert (found.total_work.item(), found.critical_path.item()) == (8.75, 7.75)


@every_table_form
def test_a_plan(tmp_path, form):
    columns = {"work": [1.5, 2.25, 3], "fault_rate": [0.05, 0, 0.125], "failure_rate": [0.01, 0.02, 1e-05]}
    rows = [list(columns), *map(list, zip(*columns.values(), strict=True))]
    from_file, from_mapping = (
        sojourn.evaluate("staged_checking", scheme="duplex", plan=plan, check_time=0.2, outputs=["mean_time"])
        for plan in (save_table(tmp_path, rows, form), columns)
    )
    assert from_file.mean_time.item() == from_mapping.mean_time.item()


@every_table_form
def test_a_log(tmp_path, form):
    outages = [
        [f"Gerät {day % 3}", f"2025-03-0{day} 10:00", f"2025-03-0{day} 1{day}:00"] for day in range(1, 6)
    ]
    found = fit(save_table(tmp_path, [["node", "start_time", "end_time"], *outages], form), machines=3)
    assert (found.outages, found.mttr, found.failure_rate) == pytest.approx((5, 3, 5 / (3 * 101 - 15)))
