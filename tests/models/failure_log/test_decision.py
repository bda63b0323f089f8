"""The spares that `fit` recommends, what it says of a fleet that no model fits, and its study."""

import os
import shutil
import threading
from datetime import date

import pytest

import sojourn
from scripts.example_log import Fleet, simulate
from sojourn_models.failure_log import fit
from tests.conftest import ROOT
from tests.models.failure_log.logs import HEADER

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")

EXAMPLE = ROOT / "studies/data/outages.csv"
YEAR = 8760
WHOLE, SHIFT = "this fleet goes down as a whole", "this fleet's rates shift"


def said(found):
    return [opening for opening in (WHOLE, SHIFT) if any(text.startswith(opening) for text in found.warnings)]


def test_the_model_decides_where_it_asks_for_more_than_the_log_needed():
    found = fit(EXAMPLE, 256, since="2025-01-01", until="2026-01-01")
    assert (found.spares, found.spares_decided_by, said(found)) == (16, "model", [])
    assert "The model decided the spares: the burst model asks for 16, and the log needed 15." in str(found)


def test_the_record_decides_for_a_fleet_that_goes_down_whole(fitted):
    power_cuts = [(node, start, start + 60) for start in (2000, 6000) for node in range(40)]
    rows = [HEADER, *simulate(Fleet(40, 1e-3, 10), YEAR, seed=0), *power_cuts]
    found = fitted(rows, 40, log_unit="h", since=0, until=YEAR)
    assert found.backtest[-1]["burst"]["spares"] < found.spares == 40
    assert (found.spares_decided_by, said(found)) == ("record", [WHOLE])
    assert "The record decided the spares: the log needed 40" in str(found)


def test_a_small_fleet_that_is_all_down_by_chance_draws_no_such_warning(fitted):
    found = fitted([HEADER, *simulate(Fleet(3, 0.02, 20), YEAR, seed=0)], 3, log_unit="h")
    assert (found.spares, said(found)) == (3, [])


def test_rates_that_shift_show_on_the_second_half(fitted):
    before = [row for row in simulate(Fleet(300, 2e-4, 24), YEAR, seed=0) if row[2] < YEAR]
    after = [(n, YEAR + s, YEAR + e) for n, s, e in simulate(Fleet(300, 6e-4, 24), YEAR, seed=1)]
    assert said(fitted([HEADER, *before, *after], 300, log_unit="h")) == [SHIFT]


@pytest.mark.parametrize(
    ("file", "machines", "unit", "decided_by", "warnings"),
    [
        ("infinitehbd/fault_trace.json", 400, "d", "model", []),
        ("google2011/machine_events.csv.xz", 12_583, None, "model", []),
        ("grid5000/site3c1.csv.xz", 43, "h", "record", [WHOLE, SHIFT]),
        ("grid5000/site6c1.csv.xz", 97, "h", "record", [WHOLE]),
    ],
)
def test_the_published_logs(public_data, file, machines, unit, decided_by, warnings):
    found = fit(public_data / "failures" / file, machines, log_unit=unit, since=0)
    assert found.backtest[-1]["observed"]["spares"] <= found.spares <= machines
    assert (found.spares_decided_by, said(found)) == (decided_by, warnings)


def test_the_table_of_the_docs_is_what_its_script_prints(public_data):
    from scripts.backtest_designs import table

    assert table(public_data) in (ROOT / "docs/logs.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["log.csv", 'a "b" \\ #c: \x1b\n é😀.csv'])
def test_the_study_reads_the_log_as_the_fit_did_and_moves_with_it(tmp_path, name):
    (tmp_path / "here").mkdir()
    file = sojourn.InputFile(shutil.copy(EXAMPLE, tmp_path / "here" / name), encoding="utf-8")
    found = fit(file, 256, where={"cause": ("gpu", "power")}, since=date(2025, 2, 1), node="node")
    found.write_study(tmp_path / "here/study.yaml")
    result = sojourn.run((tmp_path / "here").rename(tmp_path / "there") / "study.yaml", out=None)
    assert result.grid.mean_downtime.sel(devices=256) == pytest.approx(found.mttr, rel=1e-9)
    assert result.answer.count("a confidence of 99%: Replayed on the log") == 4


def test_the_study_of_a_piped_log_has_its_rates(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[EXAMPLE.read_bytes()], daemon=True).start()
    found = fit(pipe, 256)
    found.write_study(tmp_path / "study.yaml")
    grid = sojourn.run(tmp_path / "study.yaml", out=None).grid
    assert grid.mean_downtime.sel(devices=256) == pytest.approx(found.mttr, rel=1e-6)
