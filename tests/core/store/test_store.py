"""A stored result opens anywhere, and is never computed twice or mixed with another."""

import json
import time
import warnings

import numpy as np
import pytest
import xarray as xr

import sojourn
from sojourn.atomic import atomic_write
from sojourn.study.grid import tiles
from tests.core.toys import Decay, quietly, recording

BASE = {"amount": [1, 2], "rate": [0.3, 1], "shape": ["a", "bb"], "time": [1, 2]}


def run(out, outputs=("left",), model=None, retry_failed=False, **changes):
    """The grid, and the cells that the model was asked for."""
    model = model or Decay()
    study = {"model": model, "parameters": BASE | changes, "outputs": list(outputs)}
    with quietly():
        return sojourn.run(study, out=out, retry_failed=retry_failed).grid, model.cells


@pytest.fixture(params=[5, 2**17], ids=["many chunks", "one chunk"])
def out(request, tmp_path, monkeypatch):
    monkeypatch.setattr(tiles.tile_sizes, "__defaults__", (request.param,))
    return tmp_path / "out"


def test_plain_xarray_opens_it_without_a_warning(out):
    grid, _ = run(out)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plain = xr.open_zarr(out / "grid.zarr").load()
    xr.testing.assert_equal(plain, run(None)[0])
    assert plain.attrs["format_version"] == 1
    assert json.loads(plain.attrs["study"])["parameters"]["price"] == 1
    assert json.loads(plain.attrs["versions"])["sojourn"] == sojourn.__version__
    xr.testing.assert_identical(sojourn.load(out).grid, grid)


def test_a_second_run_computes_nothing(out):
    first, _ = run(out)
    again, cells = run(out, amount=list(np.array([1, 2])), rate=[0.1 + 0.2, 1.0], price=1)
    assert cells == []
    xr.testing.assert_equal(again, first)


@pytest.mark.parametrize(
    "changes",
    [
        {"shape": ["a", "bb", "longname"]},
        {"rate": [0.2, 0.1 + 0.2, 0.3, 1, 4]},
        {"time": [3, 2, 1], "amount": np.arange(4)},
        {"outputs": ("left", "worth")},
        {"outputs": ("worth", "left"), "amount": [3, 2, 1], "time": [1, 1.5, 2]},
    ],
    ids=["label", "number", "question", "output", "all at once"],
)
def test_extending_computes_only_what_is_new(out, changes):
    _, old = run(out)
    extended, new = run(out, **changes)
    fresh, everything = run(None, **changes)
    xr.testing.assert_equal(extended, fresh)
    if "outputs" in changes and "time" in changes:
        # An old point lacks one output at old times and both at new ones. It is solved once for both.
        assert set(new) >= set(everything) - set(old)
    else:
        assert sorted(new) == sorted(set(everything) - set(old))


def test_a_fixed_value_may_grow_into_an_axis(out):
    run(out, amount=2)
    extended, new = run(out, amount=[1, 2])
    xr.testing.assert_equal(extended, run(None)[0])
    assert {cell[1] for cell in new} == {1}


class Newer(Decay):
    version = "2"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"price": 2}, "price was 1 and is now 2"),
        ({"price": [2, 3]}, "price was 1 and is now an axis without that value"),
        ({"amount": [1, 3]}, "amount has lost the value 2"),
        ({"amount": 1}, "amount is no longer an axis"),
        ({"outputs": ("worth",)}, "left is no longer asked for"),
        ({"price": {"expr": "amount"}}, "derived"),
        ({"model": Newer()}, "version was 1 and is now 2"),
    ],
)
def test_any_other_change_is_refused_and_nothing_is_lost(tmp_path, changes, cause):
    before, _ = run(tmp_path)
    with pytest.raises(sojourn.InputError, match=cause):
        run(tmp_path, **changes)
    xr.testing.assert_identical(sojourn.load(tmp_path).grid, before)


def test_a_changed_input_file_is_noticed(tmp_path):
    graph = tmp_path / "g.csv"
    study = {
        "model": "dag_execution",
        "parameters": {"graph": graph, "processors": 1},
        "outputs": ["total_work"],
    }
    graph.write_text("id,duration,after\na,1,\n")
    sojourn.run(study, out=tmp_path / "out")
    graph.write_text("id,duration,after\na,2,\n")
    with pytest.raises(sojourn.InputError, match=r"the content of graph .*g\.csv has changed"):
        sojourn.run(study, out=tmp_path / "out")
    assert sojourn.run(study, out=tmp_path / "out", overwrite=True).grid.total_work == 2


def test_cases_may_be_added_but_not_changed(tmp_path):
    def with_cases(*amounts):
        model = Decay()
        sojourn.run({"model": model, "cases": [{"amount": amount} for amount in amounts]}, out=tmp_path)
        return model.solves

    assert with_cases(1, 2) == [1, 2]
    assert with_cases(1, 2, 3) == [3]
    with pytest.raises(sojourn.InputError, match="case 2 has changed"):
        with_cases(1, 5, 3)


def test_other_files_in_the_folder_are_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "report.html").write_text("mine too")
    study = {"model": Decay(), "parameters": BASE}
    with pytest.raises(sojourn.InputError, match=r"already holds report\.html"):
        sojourn.run(study, out=tmp_path)
    sojourn.run(study, out=tmp_path, overwrite=True)
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_failed_points_keep_their_reason_until_they_are_retried(out):
    model = Decay()
    model.refused = 2
    grid, _ = run(out, model=model)
    assert grid.left.sel(amount=2).isnull().all()
    assert sojourn.load(out).failures == {"that amount is refused": 8}
    assert run(out)[1] == []
    retried, cells = run(out, retry_failed=True)
    assert {cell[1] for cell in cells} == {2}
    xr.testing.assert_equal(retried, run(None)[0])


@pytest.mark.parametrize("array", ["left", "worth", "status"])
@pytest.mark.parametrize("damage", ["cut", "emptied", "lost"])
def test_a_damaged_chunk_is_made_again(out, array, damage):
    whole, everything = run(out, ("left", "worth"), price=[1, 2])
    chunk = max(path for path in (out / "grid.zarr" / array / "c").rglob("*") if path.is_file())
    if damage == "lost":
        chunk.unlink()
    else:
        chunk.write_bytes(chunk.read_bytes()[: -3 if damage == "cut" else 0])
    repaired, cells = run(out, ("left", "worth"), price=[1, 2])
    xr.testing.assert_equal(repaired, whole)
    assert len(cells) <= len(everything) / 2


def test_what_a_killed_write_left_behind_is_removed(tmp_path):
    run(tmp_path)
    chunk = max(path for path in (tmp_path / "grid.zarr/left/c").rglob("*") if path.is_file())
    for file in (chunk, tmp_path / "figures.json"):
        # A write that is begun and never finished, as after a kill.
        write = atomic_write(file)
        write.__enter__().write_bytes(b"half")
        assert len(list(tmp_path.rglob("*.partial"))) == 1
        assert run(tmp_path)[1] == []
        assert list(tmp_path.rglob("*.partial")) == []


def test_an_interrupted_run_opens_says_so_and_resumes(tmp_path):
    def halting(x):
        time.sleep(0.004)
        if x == 30 and not halted:
            halted.append(x)
            raise KeyboardInterrupt
        return x

    halted = []
    model, calls = recording(halting)
    study = {"model": model, "parameters": {"x": range(50)}}
    with pytest.raises(KeyboardInterrupt):
        sojourn.run(study, out=tmp_path)
    partial = sojourn.load(tmp_path)
    done = set(partial.grid.x.values[partial.grid.status == 1].tolist())
    assert done
    assert "has not finished" in partial.answer
    calls.clear()
    np.testing.assert_array_equal(sojourn.run(study, out=tmp_path).grid.value, np.arange(50))
    assert {x for (x,) in calls} == set(range(50)) - done


def test_a_kill_while_a_grown_store_is_swapped_in_loses_nothing(tmp_path):
    whole, _ = run(tmp_path / "a")
    run(tmp_path / "b", amount=[1])
    (tmp_path / "a/grid.zarr").rename(tmp_path / "b/grid.new")
    (tmp_path / "b/grid.zarr").rename(tmp_path / "b/grid.old")
    grid, cells = run(tmp_path / "b")
    assert cells == []
    xr.testing.assert_equal(grid, whole)


@pytest.mark.parametrize("backup", ["grid.old", ".grid.zarr.old"])
@pytest.mark.parametrize("overwrite", [False, True])
def test_a_grid_that_is_left_only_as_its_backup_resumes_or_is_overwritten(tmp_path, backup, overwrite):
    whole, _ = run(tmp_path)
    (tmp_path / "grid.zarr").rename(tmp_path / backup)
    xr.testing.assert_equal(sojourn.load(tmp_path).grid, whole)
    if overwrite:
        study = {"model": Decay(), "parameters": BASE | {"amount": [7]}}
        with quietly():
            assert sojourn.run(study, out=tmp_path, overwrite=True).grid.amount.values.tolist() == [7]
    else:
        assert run(tmp_path)[1] == []


def test_a_users_own_folders_beside_the_grid_are_kept(tmp_path):
    files = [tmp_path / name / "mine.txt" for name in ("grid.old", "grid.new", "best.old")]
    for file in files:
        file.parent.mkdir()
        file.touch()
    run(tmp_path, amount=[1])
    run(tmp_path)
    with quietly():
        sojourn.run({"model": Decay(), "parameters": BASE}, out=tmp_path, overwrite=True)
    assert all(file.exists() for file in files)


def test_a_later_format_is_refused_with_advice(tmp_path):
    run(tmp_path)
    metadata = tmp_path / "grid.zarr/zarr.json"
    metadata.write_text(metadata.read_text().replace('"format_version": 1', '"format_version": 99'))
    with pytest.raises(sojourn.InputError, match=r"format 99.*upgrade"):
        sojourn.load(tmp_path)


def test_a_fixed_value_of_many_digits_may_grow_into_an_axis(tmp_path):
    run(tmp_path, rate=1 / 6)
    assert {cell[2] for cell in run(tmp_path, rate=[1 / 6, 2])[1]} == {2}


def test_large_whole_labels_are_not_taken_for_their_neighbours(tmp_path):
    run(tmp_path, amount=[10**13])
    assert {cell[1] for cell in run(tmp_path, amount=[10**13, 10**13 + 1])[1]} == {10**13 + 1}


def test_a_new_case_may_set_what_the_others_share(tmp_path):
    def with_cases(out, price, *cases):
        model = Decay()
        grid = sojourn.run({"model": model, "parameters": {"price": price}, "cases": cases}, out=out).grid
        return grid, model.solves

    old, new = {"amount": 1}, {"amount": 2, "price": 9}
    with_cases(tmp_path, 5, old)
    with pytest.raises(sojourn.InputError, match="case 1 has changed"):
        with_cases(tmp_path, 6, old, new)
    extended, solves = with_cases(tmp_path, 5, old, new)
    assert solves == [2]
    xr.testing.assert_equal(extended, with_cases(None, 5, old, new)[0])
