"""The typed parts of a result, which the report reads."""

import numpy as np

import sojourn
from sojourn.search.summary import ObjectiveSummary
from sojourn.store.stored_provenance import AbridgedList, StoredExpression, StoredInput, StoredRange
from tests.core.report.support import least_loss, shop
from tests.released.interface import interface


def test_the_search_summary_says_what_was_asked_and_what_failed(tmp_path):
    goal = least_loss(9, maximize="2 * service", subject_to="size >= 2", tolerance=0.05)
    shop(tmp_path, {"demand": [-1, 5]}, optimize=goal)
    result = sojourn.load(tmp_path)
    search = result.search_summary
    assert search.objectives == (
        ObjectiveSummary("objective", "loss", False, "What is lost", "money/h"),
        ObjectiveSummary("objective_2", "2 * service", True, "2 * service", "1"),
    )
    assert (search.method, search.variables, search.constraints) == ("grid", ("size",), ("size >= 2",))
    assert (search.candidates, search.tolerance_in_percent) == (9, "5%")
    assert search.failures == {"nobody comes to open": 9}
    assert result.any_failed


def test_a_plain_sweep_has_no_search():
    result = shop()
    assert (result.search_summary, result.objective_curve) == (None, None)
    assert result.finished
    assert not result.any_failed


def test_the_provenance_has_every_kind_of_value():
    parameters = {"demand": range(1500), "wage": {"expr": "1 + demand"}, "time": [1, np.inf]}
    provenance = shop(None, parameters, cases=[{"name": "a", "sign": "hi"}], outputs=["queue"]).provenance
    assert provenance.study.parameters == {
        "size": (1,),
        "demand": AbridgedList(0, 1499, 1500),
        "wage": StoredExpression("1 + demand"),
        "time": (1, "inf"),
    }
    assert provenance.study.cases == ({"name": "a", "sign": "hi"},)
    assert provenance.inputs["size"] == StoredInput("Counters", "counters", given=False)
    assert (provenance.model, provenance.assumptions) == ("shop", ("Customers are patient.",))


def test_the_provenance_has_the_searched_and_the_uncertain_ranges():
    study = shop(
        None,
        {"wage": 1},
        optimize={"minimize": "loss", "over": {"size": {"from": 1, "to": 20}, "sign": ["a", "bb"]}},
        uncertain={"wage": {"from": 1, "to": 2, "log": True}},
        sensitivity={"samples": 8},
    ).provenance.study
    assert study.searched == {"size": StoredRange(1, 20, log=False), "sign": ("a", "bb")}
    assert study.uncertain == {"wage": StoredRange(1, 2, log=True)}


def test_the_reports_own_parts_are_not_listed_as_stable_interface():
    prefix = "sojourn.Result."
    listed = {line.removeprefix(prefix).split()[0] for line in interface() if line.startswith(prefix)}
    assert listed == {"path", "answer", "notes", "failures", "plot", "report", "_repr_html_"}
