"""A folder means one thing to every reader and writer, whatever its name and its file system."""

import errno
import fcntl
import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import sojourn
from sojourn.store.disk import lock
from sojourn.store.integrity import loading
from sojourn_models.failure_log import fit
from tests.conftest import ROOT


@sojourn.model
def product(a: int, b: int = 1):
    return a * b


def study(a=(1, 2), b=1):
    return {"model": product, "parameters": {"a": list(a), "b": b}}


@pytest.fixture
def home(tmp_path, monkeypatch):
    for name in ("home", "work"):
        (tmp_path / name).mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path / "work")
    return tmp_path / "home"


@pytest.mark.parametrize(
    "name",
    [
        "run::1",
        "s3://bucket/x",
        "file:x",
        "memory://x",
        "a*[b]?#%20 $HOME é",
        "~no_such_user",
        "x.zip",
        "./~",
    ],
)
def test_no_character_is_special(name, home):
    sojourn.run(study(), out=name)
    result = sojourn.run(study([1, 2, 3]), out=name)
    assert (Path.cwd() / name / "grid.zarr").is_dir()
    for folder in (name, result.path):
        assert sojourn.load(folder).grid.value.values.tolist() == [1, 2, 3]
    assert list(home.iterdir()) == []


def test_a_tilde_is_the_home_folder_in_every_command(command, home):
    (home / "mine.py").write_text("import sojourn\ntwice = sojourn.model(lambda n: 2 * n, name='twice')")
    (home / "s.yaml").write_text("model: twice\nplugins: [~/mine.py]\nparameters: {n: [1, 2]}")
    (home / "log.csv").write_bytes((ROOT / "studies/data/outages.csv").read_bytes())
    for arguments in (
        ("run", "~/s.yaml", "--out", "~/res"),
        ("report", "~/res"),
        *(("export", "~/res", f"~/a::b.{kind}") for kind in ("csv", "nc", "parquet")),
        ("eval", "twice", "n=1", "--plugin", "~/mine.py"),
        ("fit", "~/log.csv", "--machines", 256, "--study", "~/fitted.yaml"),
    ):
        assert command(*arguments)[0] == 0, arguments
    assert sojourn.run("~/s.yaml", out="~/res").report("~/page.html") == home / "page.html"
    fit("~/log.csv", machines=256).write_plot("~/down.html")
    written = {"res", "a::b.csv", "a::b.nc", "a::b.parquet", "fitted.yaml", "page.html", "down.html"}
    assert written <= {path.name for path in home.iterdir()}
    assert list(Path.cwd().iterdir()) == []


@pytest.fixture(params=["read as it is used", "dask"])
def large(request, monkeypatch):
    """Makes every grid count as too large to read at once."""
    monkeypatch.setattr(loading, "_SMALL_GRID", 0)
    if request.param == "dask":
        monkeypatch.setattr(loading, "_LARGE_GRID", 0)


def test_a_result_outlives_a_change_of_directory(home, large):
    result = sojourn.run(study(), out="res")
    os.chdir(home)
    sojourn.run(study(b=5), out="res")
    assert result.grid.value.values.tolist() == [1, 2]
    assert result.report() == home.parent / "work/res/report.html"


def test_a_model_may_change_the_directory(home):
    model = sojourn.model(lambda a: os.chdir(home) or a, name="wanderer")
    assert (
        sojourn.run({"model": model, "parameters": {"a": [1, 2]}}, out="res").path == home.parent / "work/res"
    )
    assert list(home.iterdir()) == []


@pytest.mark.parametrize(
    "later", [study(b=5), study([3, 2, 1]), study(b=[1, 2])], ids=["other", "longer", "wider"]
)
def test_a_kept_result_says_that_its_folder_has_changed(later, tmp_path, large):
    kept = sojourn.run(study(), out=tmp_path)
    sojourn.run(study(), out=tmp_path)
    assert pickle.loads(pickle.dumps(kept.grid)).value.values.tolist() == [1, 2]
    sojourn.run(later, out=tmp_path, overwrite=later == study(b=5))
    for use in (lambda: kept.grid.value.values, kept.report):
        with pytest.raises(sojourn.InputError, match="has changed since"):
            use()


def test_a_result_that_is_still_running_fills_up_until_another_run_begins(tmp_path, large):
    class Watched(sojourn.Model):
        name = "watched"
        parameters = (sojourn.Parameter("a", "A count", type=int),)
        outputs = (sojourn.Output("value", "The same"),)

        def evaluate(self, batch, outputs):
            seen.append(sojourn.load(tmp_path))
            return {"value": batch["a"]}

    seen = []
    sojourn.run({"model": Watched(), "parameters": {"a": [1, 2]}}, out=tmp_path)
    assert seen[0].grid.value.values.tolist() == [1, 2]
    sojourn.run(study(b=5), out=tmp_path, overwrite=True)
    with pytest.raises(sojourn.InputError, match="has changed since"):
        seen[0].grid.value.load()


@pytest.mark.parametrize(
    "settings",
    [
        {"default_zarr_format": 2},
        {"array.order": "F", "array.write_empty_chunks": False, "json_indent": None},
    ],
)
def test_zarrs_settings_change_nothing(settings, tmp_path):
    search = {"optimize": {"minimize": "value", "over": {"b": [0, 1]}}}
    with zarr.config.set(settings):
        sojourn.run(study(b=[1, 2]) | search, out=tmp_path)
        result = sojourn.run(study([1, 2, 3], b=[1, 2]) | search, out=tmp_path)
    np.testing.assert_array_equal(result.grid.value, [[1, 2], [2, 4], [3, 6]])
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "best.zarr", zarr_format=3), result.best)


HOLDER = """
import errno, fcntl, sys
from pathlib import Path

def no_locks(*_):
    raise OSError(errno.ENOLCK, "No locks available")

fcntl.flock = no_locks
from sojourn.store.disk import lock

lock._HEARTBEAT_SECONDS = 0.05
with lock.locked(Path(sys.argv[1])):
    print(flush=True)
    sys.stdin.read()
"""


def test_without_file_locks_one_run_writes_and_a_dead_one_holds_nothing(tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", no_locks)
    command = [sys.executable, "-c", HOLDER, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline()
        with pytest.raises(sojourn.InputError, match="another run is using"):
            sojourn.run(study(), out=tmp_path)
        holder.send_signal(signal.SIGKILL)
    abandoned = (tmp_path / ".lease").read_text()
    assert sojourn.run(study(), out=tmp_path).grid.value.values.tolist() == [1, 2]

    # As if it had died on another host, where nobody can ask after it.
    assert os.uname().nodename in abandoned
    (tmp_path / ".lease").write_text(
        abandoned.replace(os.uname().nodename, "elsewhere").replace("30.0", "0.3")
    )
    monkeypatch.setattr(lock, "_LEASE_SECONDS", 0.3)
    monkeypatch.setattr(lock, "_HEARTBEAT_SECONDS", 0.05)
    assert sojourn.run(study(), out=tmp_path).grid.value.values.tolist() == [1, 2]
