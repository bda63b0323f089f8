import pytest

import sojourn


class Stock(sojourn.Model):
    """Spares against a demand."""

    name = "stock"
    parameters = (
        sojourn.Parameter("demand", "Expected demand", type=int),
        sojourn.Parameter("spares", "In stock", type=int),
    )
    outputs = (sojourn.Output("margin", "Spares left over"),)

    def evaluate(self, batch, outputs):
        return {"margin": batch["spares"] - batch["demand"]}

    def cross_check(self, design):
        spares = design["spares"][0]
        if spares == 13:
            raise ValueError("no record")
        if spares < 3:
            design.note("The record <b>disagrees</b>.")
        return [f"{spares} spares were held against the record."]


def study(demand):
    search = {"minimize": "spares", "over": {"spares": {"from": 0, "to": 20}}, "subject_to": "margin >= 0"}
    return {"model": Stock(), "parameters": {"demand": demand}, "optimize": search}


def test_each_feasible_optimum_is_cross_checked_in_the_stored_answer_and_the_report(tmp_path):
    with pytest.warns(sojourn.SojournWarning, match="disagrees"):
        sojourn.run(study([2, 5, 99]), out=tmp_path)
    result = sojourn.load(tmp_path)
    assert [line for line in result.answer.splitlines() if "record" in line] == [
        "At demand = 2: 2 spares were held against the record.",
        "At demand = 5: 5 spares were held against the record.",
    ]
    page = result.report().read_text(encoding="utf-8")
    assert "5 spares were held against the record." in page
    assert "&lt;b&gt;disagrees" in page


def test_a_sentence_that_holds_of_several_points_is_said_once():
    result = sojourn.run({"model": Stock(), "parameters": {"demand": [1, 2, 3], "spares": 4}})
    assert result.answer.splitlines()[1:] == ["4 spares were held against the record."]


def test_a_fault_in_the_cross_check_does_not_cost_the_result():
    with pytest.warns(sojourn.SojournWarning, match="cross-check could not be made: ValueError: no record"):
        assert sojourn.run(study(13)).best.spares == 13
