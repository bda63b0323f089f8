"""Each file of a result is damaged in each way in turn. No wrong number comes of it, and a run repairs it."""

import json
import shutil
import tarfile
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sojourn
from sojourn.store.disk.metadata import BACKUP
from sojourn.study.grid import tiles
from sojourn.sweep import sweeper
from sojourn.sweep.job import Job
from sojourn.sweep.runner import LocalRunner
from tests.conftest import ROOT
from tests.core.toys import quietly

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")

PARTS = ("grid", "best", "sensitivity", "trials", "front", "objective_curve")


@sojourn.model(outputs=["cost"])
def bowl(n: int, centre: float = 3.0, weight: float = 1.0):
    if n == 2:
        raise ValueError("not there")
    return 1 + weight * (n - centre) ** 2


def search(high, **more):
    return {"optimize": {"minimize": "cost", "over": {"n": {"from": 1, "to": high}}} | more}


def sampled(high):
    return {"uncertain": {"weight": {"from": 1, "to": high}}, "sensitivity": {"samples": 8}}


# Each study as it was run first, and as it was run last.
STUDIES = {
    "grid": (
        {"parameters": {"n": [3, 2, 1]}, "cases": [{"centre": 1}]},
        {"parameters": {"n": [1, 2, 3]}, "cases": [{"centre": 1}, {"centre": 5}]},
    ),
    "enumeration": (search(1), search(6)),
    "optuna": (search(1, method="optuna"), search(6, method="optuna")),
    "sensitivity": ({"parameters": {"n": 1}} | sampled(3), {"parameters": {"n": 1}} | sampled(2)),
}


@pytest.fixture
def solved(monkeypatch):
    """A list that gains the size of each task that is evaluated."""
    sizes, run = [], LocalRunner.run

    def counting(self, job: Job, tasks, done):
        run(self, job, tasks, lambda task, outcome: (sizes.append(task.size), done(task, outcome)))

    monkeypatch.setattr(LocalRunner, "run", counting)
    return sizes


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr("os.fsync", lambda descriptor: None)


def files(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def put_back(folder, contents):
    shutil.rmtree(folder)
    for name, content in contents.items():
        if content is not None:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)


def damages(last, earlier):
    for name, content in sorted(last.items()):
        ways = {"deleted": None, "emptied": b"", "cut short": content[: len(content) // 2]}
        for way, damaged in (ways | {"put back": earlier.get(name, content)}).items():
            if damaged != content:
                yield name, way, damaged


def assert_same(result, expected, what=""):
    for part in PARTS:
        found, wanted = getattr(result, part), getattr(expected, part)
        assert found is None if wanted is None else found is not None and found.equals(wanted), (part, what)
    assert result.failures == expected.failures, what


def assert_right_or_refused(folder, expected, what):
    try:
        result = sojourn.load(folder)
    except sojourn.InputError as error:
        assert "damaged" in str(error), what
        assert "Run its study again" in str(error), what
    else:
        assert_same(result, expected, what)


def role(name, way):
    """Files of one role are repaired alike. A run after each damage to each file would take minutes."""
    group, *within = name.parts
    if name.name == "zarr.json" and not name.parent.name.endswith(".zarr"):
        return "metadata of an array", way == "put back"
    if group in ("curve.zarr", "trials.zarr", "sensitivity.zarr"):
        return group
    if group == "best.zarr" and within[0] not in ("n", "cost", "status", "zarr.json"):
        return "a finding of the search"
    return name, way == "put back"


@pytest.mark.parametrize(("first", "last"), STUDIES.values(), ids=STUDIES)
def test_every_file_in_every_way(first, last, tmp_path, solved):
    out, study = tmp_path / "out", last | {"model": bowl}
    sojourn.run(first | {"model": bowl}, out=out)
    earlier = files(out)
    expected = sojourn.run(study, out=out)
    intact = files(out)
    solved.clear()
    assert_same(expected, sojourn.run(study))
    everything, repaired = sum(solved), set()
    for name, way, damaged in damages(intact, earlier):
        if damaged is None:
            (out / name).unlink()
        else:
            (out / name).write_bytes(damaged)
        assert_right_or_refused(out, expected, (name, way))
        if role(name, way) in repaired:
            (out / name).write_bytes(intact[name])
            continue
        repaired.add(role(name, way))
        solved.clear()
        assert_same(sojourn.run(study, out=out), expected, (name, way))
        holds_values = name.name == "optuna.journal" or {"cost", "n", "estimated"} & set(name.parts)
        # Without a status or a reason, the failed points are tried again.
        assert sum(solved) <= (everything if holds_values and name.suffix != ".json" else 2), (name, way)
        put_back(out, intact)


def released(tmp_path, name):
    with tarfile.open(ROOT / "tests/released/format_1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / name, tmp_path / f"{name}.yaml"


@pytest.mark.parametrize(
    ("name", "file"),
    [
        *product(["uncertain"], ["grid.zarr/zarr.json", "grid.zarr/cost/c", "grid.zarr/cost/zarr.json"]),
        *product(["uncertain"], ["grid.zarr/centre/c", "grid.zarr/status/c", "grid.zarr/reason/c"]),
        *product(["uncertain"], ["best.zarr/n/c", "best.zarr/proven/c", "candidates.zarr/zarr.json"]),
        *product(["uncertain"], ["candidates.zarr/n/c", "sensitivity.zarr/zarr.json", "figures.json"]),
        *product(["front"], ["grid.zarr/case/c", "best.zarr/zarr.json", "trials.zarr/n/c", "optuna.journal"]),
    ],
)
def test_a_result_of_the_first_release(name, file, tmp_path):
    out, study = released(tmp_path, name)
    expected, intact = sojourn.load(out), files(out)
    target = min(path for path in intact if path.is_relative_to(file))
    for damaged in (None, b"", intact[target][: len(intact[target]) // 2]):
        put_back(out, intact | {target: damaged})
        assert_right_or_refused(out, expected, damaged)
    repaired = sojourn.run(study, out=out)
    for part in ("grid", "best"):
        old = getattr(expected, part)
        xr.testing.assert_equal(getattr(repaired, part)[list(old)], old)


def as_first_release(out):
    """Take from a result all that the first release did not write."""
    for name in (".manifest.json", ".runs.json", f"grid.zarr/{BACKUP}"):
        (out / name).unlink()
    metadata = json.loads((out / "grid.zarr/zarr.json").read_text())
    identity = json.loads(metadata["attributes"]["identity"])
    kept = {key: identity[key] for key in ("whole", "fixed", "contents", "outputs")}
    metadata["attributes"]["identity"] = json.dumps(kept)
    del metadata["attributes"]["axis_checksums"]
    (out / "grid.zarr/zarr.json").write_text(json.dumps(metadata))


LINE = {"model": bowl, "parameters": {"n": range(3, 43)}}


@pytest.mark.parametrize("left", ["finished", "killed", "first release"])
@pytest.mark.parametrize("tile", [16, 2**17])
def test_a_chunk_from_the_middle_of_the_run_costs_only_the_points_that_it_lacks(
    left, tile, tmp_path, solved, monkeypatch
):
    monkeypatch.setattr(tiles.tile_sizes, "__defaults__", (tile,))
    monkeypatch.setattr(sweeper, "_MAX_BUFFERED_BLOCKS", 1)
    chunk, versions, flush = tmp_path / "grid.zarr/cost/c/0", [], sweeper._Sweep._flush

    def recording_flush(self):
        flush(self)
        versions.append(chunk.read_bytes())

    with monkeypatch.context() as patch:
        patch.setattr(sweeper._Sweep, "_flush", recording_flush)
        expected = sojourn.run(LINE, out=tmp_path)
    chunk.write_bytes(versions[0])
    lacking = int(xr.open_zarr(tmp_path / "grid.zarr", chunks=None).cost.isnull().sum())
    assert 0 < lacking < min(tile, 40)
    if left == "killed":
        (tmp_path / ".manifest.json").unlink()
    elif left == "first release":
        as_first_release(tmp_path)
    with pytest.raises(sojourn.InputError, match=r"damaged: grid\.zarr/cost/c/0"):
        sojourn.load(tmp_path)
    solved.clear()
    assert_same(sojourn.run(LINE, out=tmp_path), expected)
    assert sum(solved) == lacking


@pytest.mark.parametrize("name", ["grid", "enumeration", "optuna"])
def test_a_file_of_the_study_that_was_overwritten_is_never_believed(name, tmp_path):
    study = STUDIES[name][1] | {"model": bowl}
    sojourn.run(
        study | {"model": sojourn.model(lambda n, centre=3, weight=1: -n, outputs=["cost"])}, out=tmp_path
    )
    other = files(tmp_path)
    expected = sojourn.run(study, out=tmp_path, overwrite=True)
    intact = files(tmp_path)
    for file in intact.keys() & other.keys():
        is_values = {"cost", "c"} <= set(file.parts) and file.parts[0] in ("grid.zarr", "candidates.zarr")
        if is_values or file.as_posix() in ("grid.zarr/zarr.json", "optuna.journal", ".manifest.json"):
            put_back(tmp_path, intact | {file: other[file]})
            assert_right_or_refused(tmp_path, expected, file)
            assert_same(sojourn.run(study, out=tmp_path), expected, file)


def test_a_changed_bit_is_found(tmp_path):
    expected = sojourn.run(LINE, out=tmp_path)
    content = bytearray((chunk := tmp_path / "grid.zarr/cost/c/0").read_bytes())
    content[len(content) // 2] ^= 1
    chunk.write_bytes(content)
    with pytest.raises(sojourn.InputError, match="damaged"):
        sojourn.load(tmp_path)
    assert_same(sojourn.run(LINE, out=tmp_path), expected)


def test_export_and_report_say_that_it_is_damaged(command, tmp_path):
    sojourn.run(LINE, out="out")
    Path("out/grid.zarr/cost/c/0").unlink()
    for arguments in (("export", "out", "x.csv"), ("report", "out")):
        code, _, error = command(*arguments)
        assert code == 2
        assert "is damaged" in error
        assert "Run its study again" in error
    assert not Path("x.csv").exists()


def test_an_empty_zarr_json_after_a_kill_costs_nothing(tmp_path, solved):
    expected = sojourn.run(LINE, out=tmp_path)
    (tmp_path / ".manifest.json").unlink()
    for file in tmp_path.rglob("zarr.json"):
        file.write_bytes(b"")
    solved.clear()
    assert_same(sojourn.run(LINE, out=tmp_path), expected)
    assert solved == []
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "grid.zarr", consolidated=False), expected.grid)


def test_values_that_nothing_describes_are_set_aside_and_computed_again(tmp_path):
    expected = sojourn.run(LINE, out=tmp_path)
    as_first_release(tmp_path)
    (tmp_path / "grid.zarr/zarr.json").write_bytes(b"")
    with pytest.raises(sojourn.InputError, match="--overwrite"):
        sojourn.run({"model": bowl, "parameters": {"n": 1, "centre": [1, 2]}}, out=tmp_path)
    with pytest.warns(sojourn.SojournWarning, match=r"kept in grid\.damaged"):
        assert_same(sojourn.run(LINE, out=tmp_path), expected)


def test_lost_labels_are_not_taken_from_another_study(tmp_path):
    sojourn.run(LINE, out=tmp_path)
    (tmp_path / "grid.zarr/n/c/0").unlink()
    with pytest.raises(sojourn.InputError, match="labels of an axis"):
        sojourn.run(LINE | {"parameters": {"n": range(4, 44)}}, out=tmp_path)


def test_a_nan_that_the_model_explains_is_no_damage(tmp_path, solved):
    class Queue(sojourn.Model):
        name = "queue"
        parameters = (sojourn.Parameter("load", "Of the server"),)
        outputs = (sojourn.Output("length", "Of the queue"),)

        def evaluate(self, batch, outputs):
            batch.undefined(["length"], "An unstable queue has no length.")
            return {"length": np.where(batch["load"] < 1, batch["load"], np.nan)}

    study = {"model": Queue(), "parameters": {"load": [0.5, 2]}}
    expected = sojourn.run(study, out=tmp_path)
    solved.clear()
    sojourn.run(study, out=tmp_path)
    as_first_release(tmp_path)
    assert_same(sojourn.run(study, out=tmp_path), expected)
    assert solved == []


@pytest.mark.parametrize("way", ["cut short", "joined to the next", "deleted", "a digit changed"])
def test_each_line_of_the_journal(way, tmp_path, solved):
    study = {"model": bowl, "parameters": {"centre": [1, 4]}} | search(3, method="optuna")
    with quietly():
        expected = sojourn.run(study, out=tmp_path)
    lines = (journal := tmp_path / "optuna.journal").read_bytes().splitlines(keepends=True)
    for index, line in enumerate(lines):
        damaged = {
            "cut short": line[:40] + b"\n",
            "joined to the next": line[:40],
            "deleted": b"",
            "a digit changed": line.replace(b'"cost":', b'"cost":-'),
        }[way]
        if damaged != line:
            journal.write_bytes(b"".join([*lines[:index], damaged, *lines[index + 1 :]]))
            solved.clear()
            assert_same(sojourn.run(study, out=tmp_path), expected, index)
            assert sum(solved) <= 1, index
