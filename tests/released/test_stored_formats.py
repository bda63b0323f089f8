"""Results that a release stored open whole in every later one. Never remake an archive; add one."""

import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sojourn
from sojourn.sweep import runner
from tests.core.toys import quietly

BUILT_IN = ["grid", "cases", "optuna", "front", "sensitivity", "graph", "stages"]


def unpacked(name, folder):
    with tarfile.open(Path(__file__).with_name(name)) as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture
def stored(tmp_path):
    """Two studies, each with its result, of cost = 10 + weight (n - centre)² and risk = 1 / n."""
    return unpacked("format_1.tar.xz", tmp_path)


@pytest.fixture
def built_in(tmp_path):
    """The studies `BUILT_IN`, of the built-in models, each with its result."""
    return unpacked("format_1_models.tar.xz", tmp_path)


@pytest.fixture
def nothing_computed(monkeypatch):
    monkeypatch.setattr(runner.LocalRunner, "run", lambda *_: pytest.fail("a point was computed again"))


def test_a_sweep_with_failures_optima_and_sensitivity(stored):
    result = sojourn.load(stored / "uncertain")
    grid = result.grid
    expected = (10 + 2 * (grid.n - grid.centre) ** 2).where(grid.centre > 0)
    np.testing.assert_array_equal(grid.cost, expected)
    assert result.failures == {"ValueError: no such centre": 6}
    best = result.best.sel(centre=[2, 5])
    assert best.n.values.tolist() == [3, 5]
    assert best.binding.values.tolist() == ["risk <= 0.4", ""]
    assert best.proven.all()
    found = result.sensitivity.sel(centre=2)
    np.testing.assert_allclose(found.objective, 10 + found.weight, rtol=1e-14)
    assert "Where is the bottom of the bowl?" in result.report().read_text(encoding="utf-8")


def test_trials_and_a_front(stored):
    result = sojourn.load(stored / "front")
    assert len(result.trials) == 12
    assert result.front.groupby("case").n.apply(list).to_dict() == {
        "a": [2, 3, 4, 5, 6],
        "longname": [4, 5, 6],
    }
    assert "Pareto front has 5 designs" in result.answer


@pytest.mark.parametrize("study", ["uncertain", "front"])
def test_running_it_again_computes_nothing(stored, study, nothing_computed):
    before = sojourn.load(stored / study).best
    with quietly():
        assert sojourn.run(stored / f"{study}.yaml", out=stored / study).best.equals(before)


@pytest.mark.parametrize("study", BUILT_IN)
def test_a_built_in_models_result_opens_with_all_that_plain_xarray_finds(built_in, study):
    result = sojourn.load(built_in / study)
    for part in ("grid", "best", "trials", "front", "sensitivity"):
        path, loaded = built_in / study / f"{part}.zarr", getattr(result, part)
        assert (loaded is not None) == path.exists()
        for name, array in xr.open_zarr(path, chunks=None).variables.items() if path.exists() else ():
            np.testing.assert_array_equal(np.asarray(loaded[name]), array.values)
    assert result.answer
    assert study in result.report().read_text(encoding="utf-8")


@pytest.mark.parametrize("study", BUILT_IN)
def test_a_built_in_models_result_resumes_with_nothing_computed(built_in, study, nothing_computed):
    before = sojourn.load(built_in / study)
    before.grid.load()
    with quietly():
        after = sojourn.run(built_in / f"{study}.yaml", out=built_in / study)
    for part in ("grid", "best", "trials", "front", "sensitivity"):
        old, new = getattr(before, part), getattr(after, part)
        assert new is None if old is None else new[list(old)].equals(old), part


@pytest.mark.parametrize("study", ["optuna", "front", "sensitivity"])
def test_a_search_summary_is_written_as_it_was_stored(built_in, study):
    result = sojourn.load(built_in / study)
    assert result.search_summary.to_json() == result.best.attrs["search"]
