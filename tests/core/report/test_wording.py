import json

import pytest

import sojourn
from sojourn.report.answer.phrases import Term
from sojourn.report.wording import digits_to_tell_apart, in_full, rounded
from sojourn.sweep import runner
from tests.conftest import ROOT

SHARE = {"percent": True}
PRICED = {"machines": 100, "failure_rate": 0.024, "repair_rate": 0.7, "machine_price": 20, "device_cost": 11}
LEAST_LOSS = {"minimize": "loss_rate", "over": {"devices": {"from": 1, "to": 20}}}
STUDY = {"model": "cost_income", "parameters": PRICED, "outputs": ["loss_rate"], "optimize": LEAST_LOSS}


@pytest.mark.parametrize(
    ("value", "attrs", "text"),
    [
        (173.365, {}, "173.4"),
        (9999.7, {}, "10,000"),
        (1234567.0, {}, "1,235,000"),
        (1234567.0, {"type": "int"}, "1,234,567"),
        (0.99997, {}, "0.99997"),
        (0.975842, SHARE, "97.58%"),
        (0.99997, SHARE, "99.997%"),
        (1 - 1.2e-9, SHARE, "99.99999988%"),
        (1.0, SHARE, "100%"),
        (0.0, SHARE, "0%"),
        (0.00757, SHARE, "0.757%"),
        (1.2e-9, SHARE, "1.2e-09"),
    ],
)
def test_a_computed_value_has_few_digits(value, attrs, text):
    assert rounded(value, attrs) == text


def test_choices_are_in_full_and_close_values_stay_apart():
    shown = [in_full(value, {}) for value in (133.25, 1234567.5, 16384, 0.1 + 0.2, 1 / 3)]
    assert shown == ["133.25", "1,234,567.5", "16,384", "0.3", "0.333333"]
    assert digits_to_tell_apart([173.36, 173.38], {}) == 5


@pytest.mark.parametrize(
    ("label", "units", "value", "text"),
    [
        ("repair devices", "devices", 1, "1 repair device"),
        ("repair devices", "devices", 1000, "1,000 repair devices"),
        ("machines down at the start", "machines", 1, "1 machine down at the start"),
        ("assured working machines", "machines", 1, "1 assured working machine"),
        ("copies", "1", 1, "1 copy"),
        ("switches", "1", 1, "1 switch"),
        ("processors", "processors", float("inf"), "unlimited processors"),
        ("MTTR", "h", 24.0, "an MTTR of 24 h"),
        ("useful time", "h", 1.0, "a useful time of 1 h"),
        ("loss", "money/h", 2.5, "a loss of 2.5 per h"),
        ("income", "USD/h", 2.5, "an income of 2.5 USD per h"),
        ("failure rate", "1/h", 0.5, "a failure rate of 0.5 per h"),
        ("solver", "1", "exact", 'the solver "exact"'),
        ("", "h", 24.0, "x = 24 h"),
    ],
)
def test_a_value_with_its_label(label, units, value, text):
    assert Term("x", {"label": label, "units": units}).choice(value) == text


def test_a_broken_limit_does_not_look_met():
    @sojourn.model(
        parameters=[sojourn.Parameter("n", "Copies", label="copies", type=int)],
        outputs=[sojourn.Output("up", "Share up", label="availability", percent=True)],
    )
    def copies(n):
        return 0.9599999 / n

    search = {"minimize": "n", "over": {"n": [1, 2]}, "subject_to": "up >= 0.96"}
    answer = sojourn.run({"model": copies, "optimize": search}).answer
    assert (
        "1 copy, has an availability of 95.99999%, but must have an availability of at least 96%." in answer
    )


def test_the_currency_is_only_a_label(tmp_path, monkeypatch):
    first = sojourn.run(STUDY, out=tmp_path)
    assert first.answer.startswith("Keep 5 repair devices. Expect a loss of 95.15 per h.")
    monkeypatch.setattr(runner.LocalRunner, "run", lambda *_: pytest.fail("a point was computed again"))
    result = sojourn.run(STUDY | {"currency": "EUR"}, out=tmp_path)
    assert "a loss of 95.15 EUR per h" in sojourn.load(tmp_path).answer
    assert result.plot().layout.yaxis.title.text == "loss (EUR per h)"
    assert "money per h" not in result.report().read_text(encoding="utf-8")
    assert result.best.loss_rate.attrs == first.best.loss_rate.attrs
    assert result.best.loss_rate.units == "money/h"


def test_cross_checks_and_the_models_figures_have_the_currency_and_json_does_not(command):
    _, out, _ = command("run", ROOT / "studies/logged_fleet.yaml", "--set", "currency=CHF", "--json")
    found = json.loads(out)
    assert "would have meant a loss of 92.75 CHF per h" in found["answer"]
    assert found["units"]["loss_rate"] == "money/h"
    assert "loss (CHF per h)" in json.dumps(sojourn.load(found["out"]).model_figures)


def test_labels_and_the_currency_stay_text(tmp_path, reader):
    markup = "<img src=x onerror=alert(1)>"

    @sojourn.model(
        parameters=[sojourn.Parameter("n", "Copies", label=f"{markup} copies", type=int)],
        outputs=[sojourn.Output("cost", "Of all", label=f"{markup} cost", unit="money")],
    )
    def copies(n, size):
        return n + size / n

    search = {"minimize": "cost", "over": {"n": {"from": 1, "to": 20}}}
    study = {"model": copies, "currency": markup, "parameters": {"size": [9, 16, 25]}, "optimize": search}
    page = reader.open(sojourn.run(study).report(tmp_path / "report.html"))
    assert f"cost of 6 {markup}" in page.inner_text(".answer")
    assert (page.locator("img").count(), reader.troubles) == (0, [])


def test_a_wide_table_goes_on_in_a_second_block(command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    _, out, _ = command("run", ROOT / "studies/gpu_fleet.yaml", "--set", "machines=400,1024")
    headers = [line for line in out.splitlines() if line.startswith("machines  devices")]
    assert len(headers) == 2
    assert max(map(len, headers)) <= 60
    assert {"loss_rate", "availability", "spares", "proven"} <= set(" ".join(headers).split())


def test_a_tie_is_told_with_labels_and_each_unit_once():
    fleet = {"machines": 100, "mtbf": 40, "mttr": [1.5, 3]}
    search = {"maximize": "availability", "over": {"devices": [100, 200]}}
    answer = sojourn.run({"model": "repair_modes", "parameters": fleet, "optimize": search}).answer
    tie = "100 repair devices would tie with 200 repair devices, within the error of the availability"
    assert f"at an MTTR of 1.5 h, {tie}" in answer


def test_an_estimate_is_followed_by_its_error():
    fleet = {"machines": 10, "devices": 2, "mtbf": 40, "mttr": 2, "solver": "simulate", "runs": 100}
    result = sojourn.run({"model": "repair_modes", "parameters": fleet, "outputs": ["availability"]})
    value, error = 100 * result.grid.availability.item(), 100 * result.grid.availability_error.item()
    assert result.answer == f"Expect an availability of {value:.4g}% (error {error:.2g}%)."
