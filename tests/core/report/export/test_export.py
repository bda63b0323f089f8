import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sojourn.report.export import formats, parts
from tests.core.report.support import least_loss, shop

FORMULAS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1+1", "\t=1+1"]
READERS = {
    "csv": pd.read_csv,
    "parquet": pd.read_parquet,
    "nc": lambda file: xr.load_dataset(file, engine="h5netcdf").to_dataframe().reset_index(),
}


def rows_of(file):
    with Path(file).open(encoding="utf-8", newline="") as stream:
        return list(csv.reader(stream))


@pytest.mark.parametrize("ending", READERS)
def test_the_grid_comes_back_whole_from_its_pieces(ending, command, monkeypatch):
    monkeypatch.setattr(formats, "_PIECE_POINTS", 5)
    axes = {"size": [1, 2, 3], "demand": [-1, 0.1, 7, np.inf], "sign": ["open", 'é, "so"\nlong']}
    grid = shop("out", axes).grid
    code, printed, _ = command("export", "out", f"grid.{ending}", "--json")
    assert (code, json.loads(printed)["points"]) == (0, 24)

    found = READERS[ending](f"grid.{ending}").set_index(list(axes)).sort_index()
    expected = grid.to_dataframe().reset_index().set_index(list(axes)).sort_index()
    assert found.index.tolist() == expected.index.tolist()
    for name in ("loss", "service", "status"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-14)
    reasons = [f"nobody comes to {sign}" if demand < 0 else "" for _, demand, sign in found.index]
    assert found.reason.fillna("").tolist() == reasons


def test_netcdf_and_parquet_keep_units_and_provenance(command):
    from pyarrow.parquet import read_schema

    shop("out", {"demand": [3, 4]}, optimize=least_loss(), name="corner")
    for file in ("best.nc", "best.parquet"):
        command("export", "out", file, "--part", "best")
    best, schema = xr.load_dataset("best.nc", engine="h5netcdf"), read_schema("best.parquet")
    assert (best.attrs["name"], best.loss.units, best.proven.dtype) == ("corner", "money/h", bool)
    assert (schema.metadata[b"name"], schema.field("loss").metadata[b"units"]) == (b"corner", b"money/h")


@pytest.mark.parametrize("ending", READERS)
def test_every_part_can_be_written(ending, command):
    ranges = {"wage": {"from": 1, "to": 2}, "demand": {"from": 5, "to": 9}}
    goal = least_loss(method="optuna", trials=4, subject_to=["service > 0.1"])
    one = shop("one", {"wage": 1, "demand": 7}, optimize=goal, uncertain=ranges, sensitivity={"samples": 8})
    two = shop("two", optimize=least_loss(15, maximize="service"))
    for folder, part, column, expected in [
        ("one", "trials", "objective", one.trials.objective),
        ("one", "sensitivity", "regret", one.sensitivity.regret),
        ("one", "sobol", "total_order", one.sensitivity.total_order),
        ("two", "front", "size", two.front["size"]),
    ]:
        assert command("export", folder, f"{part}.{ending}", "--part", part)[0] == 0
        np.testing.assert_allclose(
            READERS[ending](f"{part}.{ending}")[column], np.ravel(expected), rtol=1e-12
        )
    # A result without dimensions is one row.
    assert command("export", "one", f"best.{ending}", "--part", "best")[0] == 0
    best = (
        xr.load_dataset("best.nc", engine="h5netcdf") if ending == "nc" else READERS[ending](f"best.{ending}")
    )
    assert (best["size"].item(), best["feasible"].item()) == (7, True)


def test_formulas_stay_text_and_negative_numbers_stay_numbers(command):
    names = [*FORMULAS, "a;=1+1", "-3"]
    cases = [
        {"name": f"case{n}" if name != name.strip() else name, "sign": name} for n, name in enumerate(names)
    ]
    shop("out", {"size": [-2], "wage": -1.5}, cases=cases)
    command("export", "out", "grid.csv")
    header, *rows = rows_of("grid.csv")
    columns = dict(zip(header, zip(*rows, strict=True), strict=True))
    assert list(columns["sign"]) == [*(f"'{name}" for name in FORMULAS), "a;=1+1", "-3"]
    assert columns["case"][0] == "'=1+1"
    assert (columns["size"][0], columns["loss"][0]) == ("-2", "-116.0")
    assert '"a;=1+1"' in Path("grid.csv").read_text(encoding="utf-8")


def test_a_header_like_a_formula_stays_text(tmp_path):
    formats.write_csv(xr.Dataset({"-cost": ("row", [-1.0])}), tmp_path / "table.csv")
    assert rows_of(tmp_path / "table.csv") == [["'-cost"], ["-1.0"]]


def test_only_its_own_untouched_file_is_replaced_unasked(command):
    shop("out", {"size": [1, 2]})
    file = Path("grid.csv")
    file.write_text("my notes")
    code, _, errors = command("export", "out", file)
    assert (code, file.read_text()) == (2, "my notes")
    assert "--overwrite" in errors
    assert command("export", "out", file, "--overwrite")[0] == 0
    assert command("export", "out", file)[0] == 0
    file.write_text(edited := file.read_text() + "total,345\n")
    assert command("export", "out", file)[0] == 2
    assert file.read_text() == edited


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["grid.xlsx"], "must end in .csv, .nc, .parquet"),
        (["grid.csv", "--part", "front"], "several objectives"),
        (["grid.csv", "--part", "all"], "'all' is not one of"),
        (["grid.parquet"], 'pip install ".[parquet]"'),
        (["out/figures.json/grid.csv"], "cannot write"),
    ],
)
def test_bad_requests_name_their_cause_and_write_nothing(words, cause, command, tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "find_spec", lambda name: None)
    shop("out")
    code, _, errors = command("export", "out", *words)
    assert code == 2
    assert cause in errors
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
