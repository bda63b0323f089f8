"""Every study that ships runs, and gives a report that a browser opens cleanly."""

import json

import pytest

import sojourn
from tests.conftest import ROOT

STUDIES = sorted((ROOT / "studies").glob("*.yaml"))


@pytest.mark.parametrize("study", STUDIES, ids=lambda study: study.stem)
def test_study_runs_and_its_report_opens(study, command, tmp_path, request):
    code, printed, errors = command("run", study, "--out", "out")
    assert code == 0, errors
    result = sojourn.load("out")
    question = result.grid.attrs["question"]
    assert question.endswith("?")
    assert question in printed
    assert json.loads(result.plot().to_json())["data"]

    # Asked for only now, so that the study runs where there is no browser too.
    reader = request.getfixturevalue("reader")
    page = reader.open(tmp_path / "out" / "report.html")
    assert page.inner_text("h1") == question
    assert page.locator(".answer p").all_inner_texts() == result.answer.split("\n")
    assert page.locator(".chart .cartesianlayer").count() == page.locator(".chart").count()
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), "it is wider than a phone"
    assert reader.troubles == []
