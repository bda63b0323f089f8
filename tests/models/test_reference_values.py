"""Published and independently computed values, one case a line of `reference/values.jsonl`."""

import json

import numpy as np
import pytest

import sojourn
from tests.conftest import ROOT

CASES = [json.loads(line) for line in (ROOT / "tests/reference/values.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("kernels", ["compiled", "interpreted"])
@pytest.mark.parametrize("case", CASES, ids=[f"{c['part']}-{c['model']}-{i}" for i, c in enumerate(CASES, 1)])
def test_reference_value(case, kernels, monkeypatch, request, interpret_kernels):
    if kernels == "interpreted":
        if case["model"] == "training_job" and case["rtol"] == 0:
            pytest.skip("a long simulation; test_interpreting.py compares short ones")
        interpret_kernels()
    has_log = "log" in case["parameters"]
    monkeypatch.chdir(request.getfixturevalue("public_data").parent if has_log else ROOT / "studies")
    found = sojourn.evaluate(case["model"], outputs=list(case["expect"]), **case["parameters"])
    for name, expected in case["expect"].items():
        np.testing.assert_allclose(found[name], expected, rtol=case["rtol"], atol=case["atol"], err_msg=name)
