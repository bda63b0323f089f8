"""`log` as a parameter, in place of rates."""

import inspect
import json
import shutil

import numpy as np
import pytest

import sojourn
from sojourn import InputError, InputFile, SojournWarning
from sojourn_models.failure_log import fit
from sojourn_models.fleet.log.parameter import LOG as PARAMETER
from tests.conftest import ROOT

PATH = ROOT / "studies/data/outages.csv"
LOG = {"file": PATH, "machines": 256}
pytestmark = pytest.mark.filterwarnings(
    "ignore:The model and a replay", "ignore:log.csv", "ignore:.*with only .* outages"
)


def test_it_takes_every_keyword_of_fit():
    assert set(PARAMETER.keywords) == set(inspect.signature(fit).parameters) - {"log"}


@pytest.mark.parametrize("unit", ["h", "d"])
def test_the_rates_are_those_of_fit(unit):
    keywords = {"where": {"cause": ["gpu", "memory"]}, "since": "2025-02-01"}
    fitted = fit(PATH, 256, time_unit=unit, **keywords)
    rates = {"failure_rate": fitted.failure_rate, "mttr": fitted.mttr, "burst": fitted.burst}
    expected = sojourn.evaluate("repair_modes", machines=256, devices=6, time_unit=unit, **rates)
    found = sojourn.evaluate("repair_modes", log=LOG | keywords, devices=6, time_unit=unit)
    for name in ("mean_failed", "spares", "mean_downtime"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-12)


def test_a_bare_path_takes_the_studys_machines():
    with pytest.warns(SojournWarning, match="log does not give its own machines"):
        bare = sojourn.evaluate("repair_modes", log=PATH, machines=256, devices=6)
    assert bare.mean_failed == sojourn.evaluate("repair_modes", log=LOG, devices=6).mean_failed


def test_incident_size_counts_the_moments_and_is_capped_at_the_burst(tmp_path):
    starts = [0, 60, 120, 181, 5000, 9000, 9000, 20000]
    path = tmp_path / "log.csv"
    path.write_text("node,start,end\n" + "".join(f"{n},{s},{s + 3000}\n" for n, s in enumerate(starts)))
    log = PARAMETER.load(InputFile(path), "h", machines=100, log_unit="s", until=10**6)
    assert log.incident_size == 8 / 5 < log.burst
    steady = PARAMETER.load(InputFile(path), "h", machines=100, log_unit="s", until=12000)
    assert steady.incident_size == steady.burst < 7 / 4


def test_the_gpu_log_has_small_incidents_and_a_large_burst(public_data):
    file = InputFile(public_data / "failures/infinitehbd/fault_trace.json")
    log = PARAMETER.load(file, "h", machines=400, log_unit="d", since=0)
    assert (round(log.burst, 2), round(log.incident_size, 2)) == (5.93, 1.15)


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (PATH, "log: a log lacks the machines that never failed"),
        ({"machines": 4}, "log: must name a file"),
        (LOG | {"machines": 10}, r"more than log\.machines 10"),
        (LOG | {"machines": "many"}, r"log\.machines: expected a whole number"),
        (LOG | {"since": "soon"}, r"log\.since"),
        (LOG | {"where": "cause=gpu"}, r"log\.where: must be a mapping"),
        (LOG | {"node": ["a"]}, r"log\.node: must be a text"),
        (LOG | {"probability": 0.9}, "give it beside log"),
        (LOG | {"until": "2025-01-09"}, "too few outages .* only solver: replay can use this log"),
        (LOG | {"since": "2024-01-01", "until": "2024-02-01"}, "too few outages"),
    ],
)
def test_a_bad_log_is_refused_in_the_words_of_a_study(log, message):
    with pytest.raises(InputError, match=message):
        sojourn.evaluate("repair_modes", log=log, devices=6)


def test_a_refusal_says_that_a_value_came_from_the_log():
    with pytest.raises(InputError, match="the study leaves burst out, so it comes from log"):
        sojourn.evaluate("repair_modes", log=LOG, devices=6, solver="closed_form")


def test_eval_takes_a_log(command):
    code, out, _ = command(
        "eval", "repair_modes", f"log={{file: {PATH}, machines: 256}}", "devices=6", "--json"
    )
    assert code == 0
    expected = sojourn.evaluate("repair_modes", log=LOG, devices=6).mean_failed.item()
    assert str(expected) in json.dumps(json.loads(out))


def test_workers_need_no_file(tmp_path, monkeypatch):
    """The log is deleted as soon as the study is read."""
    from sojourn import running

    def read_and_delete(*arguments, **keywords):
        study = read_study(*arguments, **keywords)
        path.unlink()
        return study

    path, read_study = tmp_path / "log.csv", running.read_study
    shutil.copy(PATH, path)
    (tmp_path / "cluster.yaml").write_text("kind: local\nworkers: 1\n")
    monkeypatch.setattr(running, "read_study", read_and_delete)
    parameters = {"log": LOG | {"file": path}, "solver": ["exact", "replay"], "devices": [6, 9]}
    grid = sojourn.run(
        {"model": "repair_modes", "parameters": parameters}, cluster=tmp_path / "cluster.yaml"
    ).grid
    expected = sojourn.evaluate("repair_modes", **parameters | {"log": LOG})
    np.testing.assert_array_equal(grid.mean_failed, expected.mean_failed)
