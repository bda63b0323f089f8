"""A CSV file has the same values with pyarrow and without."""

import csv
import sys

import numpy as np
import pytest
import xarray as xr

from sojourn.report.export import csv_rows, formats

EDGES = [0.0, -0.0, 1.0, -7.0, 1e10, 2.0**53, 1e16, 1e22, 1e-5, 1.5e-7, 5e-324, np.inf, -np.inf, np.nan]
TEXTS = ["=1+1", "-2", 'é, "so"\nlong', "", " @x", "a;b"]


@pytest.fixture
def dataset():
    random = np.random.default_rng(0)
    values = random.integers(0, 2**64, (len(TEXTS), 2, 1000), np.uint64).view(float)
    values[np.isnan(values)] = np.nan
    values[0, 0, : len(EDGES)] = EDGES
    dims = ("case", "flag", "n")
    return xr.Dataset(
        {
            "value": (dims, values),
            "count": ("n", [np.nan, np.inf, 1e12, *range(997)], {"type": "int"}),
            "missing": ("n", np.full(1000, np.nan)),
            "fixed": 3.0,
            "status": (dims, np.ones(values.shape, np.uint8)),
        },
        {"case": TEXTS, "flag": [True, False], "n": np.arange(1000) - 5},
    )


def columns_of(dataset, file):
    formats.write_csv(dataset, file)
    with file.open(encoding="utf-8", newline="") as stream:
        return {name: cells for name, *cells in zip(*csv.reader(stream), strict=True)}


def test_pyarrow_changes_no_value_and_no_text(dataset, tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "_PIECE_POINTS", 5000)
    with_arrow = csv_rows.row_formatter(dataset.value.size)
    fast = columns_of(dataset, tmp_path / "fast.csv")
    monkeypatch.setitem(sys.modules, "pyarrow.compute", None)
    assert csv_rows.row_formatter(dataset.value.size) is not with_arrow
    plain = columns_of(dataset, tmp_path / "plain.csv")

    for cells in (fast.pop("value"), plain.pop("value")):
        assert cells[:5] == ["0.0", "-0.0", "1.0", "-7.0", "10000000000.0"]
        assert [cell and repr(float(cell)) for cell in cells] == [
            "" if np.isnan(value) else repr(value) for value in dataset.value.values.ravel().tolist()
        ]
    assert fast == plain
    assert (fast["case"][0], fast["count"][:4]) == ("'=1+1", ["", "inf", "1000000000000", "0"])
