"""The chosen design, held against the study's log."""

import pytest

import sojourn
from scripts.example_log import Fleet, simulate
from sojourn_models.fleet.cross_check import DISAGREEMENT, percent, significant
from tests.conftest import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")

LOG = {"file": ROOT / "studies/data/outages.csv", "machines": 256}
PRICES = {"machine_price": 16, "device_cost": 5}
LEAST_LOSS = {"minimize": "loss_rate", "over": {"devices": {"from": 1, "to": 60}}}


def run(model="repair_modes", optimize=None, **parameters):
    return sojourn.run({"model": model, "parameters": {"log": LOG} | parameters, "optimize": optimize})


@pytest.mark.parametrize(
    ("change", "devices", "replayed", "expected"),
    [
        ({"burst": 1}, 13, "417.6 per h and 75", (173, 20)),
        ({}, 19, "256.2 per h and 50", (222, 47)),
        ({"solver": "replay"}, 24, "234.3 per h and 41", (234, 41)),
    ],
)
def test_the_designs_for_the_gpu_log(public_data, change, devices, replayed, expected):
    path = public_data / "failures/infinitehbd/fault_trace.json"
    log = {"file": path, "machines": 400, "log_unit": "d", "since": 0}
    result = run("cost_income", LEAST_LOSS, log=log, **PRICES, **change)
    assert f"{devices} repair devices would have meant a loss of {replayed} spares" in result.answer
    assert (round(result.best.loss_rate.item()), result.best.spares) == expected
    if "solver" not in change:
        assert (
            f"expects a loss of {result.best.loss_rate:.1f} per h and {expected[1]} spares" in result.answer
        )
    assert (DISAGREEMENT in result.notes) == ("solver" not in change)


def test_the_sentences_and_the_figures_have_the_two_solvers_values():
    result = run(devices=7, probability=0.95, time=24, failed_at_start=3)
    both = sojourn.evaluate("repair_modes", log=LOG, devices=7, probability=0.95, solver=["exact", "replay"])
    for solver, opening in (("exact", "The model expects"), ("replay", "would have meant")):
        point = both.sel(solver=solver)
        figures = f"an availability of {point.availability:.2%} and {point.spares:.0f} spares"
        assert f"{opening} {figures}" in result.answer
    for figure, name in zip(result.model_figures, ("availability", "spares"), strict=True):
        at_design = [trace["y"][trace["x"].index(7)] for trace in figure["data"]]
        assert at_design == pytest.approx(both[name].values)


def test_a_log_that_obeys_the_model_draws_no_warning(tmp_path):
    rows = simulate(Fleet(400, 1e-3, 50), 50_000, seed=1)
    path = tmp_path / "log.csv"
    path.write_text("node,start,end\n" + "".join(f"{n},{s},{e}\n" for n, s, e in rows))
    result = run("cost_income", LEAST_LOSS, log={"file": path, "machines": 400, "log_unit": "h"}, **PRICES)
    assert "The model expects" in result.answer
    assert "differ" not in result.answer
    assert result.notes == []


def test_what_cannot_be_replayed_is_said_once():
    answer = run("cost_income", LEAST_LOSS, machines=[128, 256, 500, 1000], **PRICES).answer
    assert answer.count("The log covers 256 machines, so no larger fleet was checked") == 1
    assert "random sets of 128 of the log's 256 machines" in answer
    other_rates = run(devices=[5, 6], mttr=24)
    assert other_rates.answer.count("cannot be replayed at other rates") == 1
    assert other_rates.model_figures == []
    assert "records no switching" in run(devices=5, burst=1, switch_rate=1).answer


def test_a_study_without_prices_or_devices_is_no_fault():
    assert "an availability of" in run("cost_income", devices=9).answer
    result = run("cost_income")
    assert "Replayed" not in result.answer
    assert result.notes == []


def test_numbers_have_a_planners_digits():
    assert list(map(significant, (417.5547, 12345.6, 0.0123456, 999.97))) == [
        "417.6",
        "12,350",
        "0.01235",
        "1,000",
    ]
    assert list(map(percent, (0.96758, 0.9999876, 1.0))) == ["96.76%", "99.9988%", "100.00%"]
