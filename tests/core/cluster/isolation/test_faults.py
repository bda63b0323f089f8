"""Points that crash or hang, and workers that die."""

import json
import os
import signal
import warnings

import numpy as np
import psutil
import pytest
import xarray as xr

import sojourn
from tests.core.cluster.support import TWO_WORKERS, expect_exit, parabola, process_tree, reasons_of

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")

SLOW_TO_LOAD = """
import importlib, sys, time
import sojourn

sys.path.append({folder!r})
time.sleep({seconds})

@sojourn.model(outputs=["value"])
def slow_to_load(x: float):
    importlib.import_module("slow_module")
    import numba
    from numba.extending import overload

    def stub(x): ...

    @overload(stub)
    def compile_slowly(x):
        time.sleep({seconds})
        return lambda x: 2 * x

    return numba.njit(lambda x: stub(x))(x)
"""


def limited(study, time_limit):
    study.write_text(json.dumps(json.loads(study.read_text()) | {"time_limit": time_limit}))
    return study


def assert_only_one_failed(grid, x, words):
    assert grid.x.values[grid.status.values != 1].tolist() == [x]
    assert grid.status.sel(x=x) == 2
    np.testing.assert_array_equal(grid.value, np.where(grid.x == x, np.nan, parabola(grid.x)))
    assert [words in reason for reason in reasons_of(grid)] == [True]


def test_two_workers_give_the_numbers_of_one_process(tmp_path):
    parameters = {
        "machines": [10 * 2**k for k in range(7)],
        "devices": {"from": 1, "to": 11},
        "failure_rate": {"from": 1e-4, "to": 1e-1, "points": 13, "log": True},
        "repair_rate": 0.7,
    }
    study = {"model": "repair_modes", "parameters": parameters, "outputs": ["availability", "mean_failed"]}
    alone = sojourn.run(study).grid
    sojourn.run(study, out=tmp_path, cluster=TWO_WORKERS)
    with warnings.catch_warnings(action="error"):
        stored = xr.open_zarr(tmp_path / "grid.zarr").load()
    assert stored.availability.shape == (7, 11, 13)
    assert (stored.status == 1).all()
    xr.testing.assert_equal(stored, alone)


def test_one_crashing_point_among_a_thousand(sandbox):
    process = sandbox.run(sandbox.study(1000, at=613, fault="kill"), "--cluster", TWO_WORKERS)
    expect_exit(3, process)
    assert_only_one_failed(
        sojourn.load(sandbox.out).grid, 613, "killed its worker process every time (SIGKILL)"
    )
    assert len({call.parent for call in sandbox.calls()}) <= 2, "a worker itself was replaced"


def test_killed_workers_change_nothing(sandbox):
    process = sandbox.run(sandbox.study(1000, pause=0.01), "--cluster", TWO_WORKERS)
    sandbox.until_calls(50, process)
    listening = [
        connection.laddr.ip
        for member in process_tree(process)
        for connection in member.net_connections()
        if connection.status == psutil.CONN_LISTEN
    ]
    assert set(listening) == {"127.0.0.1"}

    # All at once, so that no worker is left that holds the job.
    victims = {worker.pid for worker in psutil.Process(process.pid).children()}
    assert len(victims) == 2
    for pid in victims:
        os.kill(pid, signal.SIGKILL)
    expect_exit(0, process)
    np.testing.assert_array_equal(sojourn.load(sandbox.out).grid.value, parabola(range(1000)))
    assert {call.parent for call in sandbox.calls()} - victims


def test_a_point_that_kills_its_worker(sandbox):
    grid = sojourn.run(sandbox.study(6, at=3, fault="kill_worker"), cluster=TWO_WORKERS).grid
    assert_only_one_failed(grid, 3, "worker died every time")


def test_a_point_is_not_blamed_for_one_death(sandbox):
    grid = sojourn.run(limited(sandbox.study(1, at=0, fault="kill_once"), "1 min")).grid
    assert len(sandbox.calls()) == 2
    assert grid.value.item() == parabola(0)


def test_a_model_that_exits(sandbox):
    grid = sojourn.run(limited(sandbox.study(1, at=0, fault="exit"), "1 min")).grid
    assert_only_one_failed(grid, 0, "exit code 7")


def test_a_model_may_print(sandbox, capfd):
    grid = sojourn.run(limited(sandbox.study(1, at=0, fault="print"), "1 min")).grid
    assert grid.value.item() == parabola(0)
    assert capfd.readouterr() == ("", "a word from the model\n")


def test_a_hang_fails_its_point_alone(sandbox):
    grid = sojourn.run(limited(sandbox.study(300, at=200, fault="hang"), "2 s")).grid
    assert_only_one_failed(grid, 200, "time limit of 2 s")
    assert not psutil.pid_exists(next(call.pid for call in sandbox.calls() if call.x == 200))


def test_starting_importing_and_compiling_count_against_no_limit(sandbox):
    sandbox.write("slow_module.py", "import time; time.sleep(1.2)")
    plugin = sandbox.write("slow.py", SLOW_TO_LOAD.format(folder=str(sandbox.folder), seconds=1.2))
    study = {"model": "slow_to_load", "plugins": [str(plugin)], "parameters": {"x": 4}, "time_limit": "1 s"}
    assert sojourn.run(study).grid.value.item() == 8


def test_a_plugin_that_loads_only_here_stops_the_run(sandbox):
    study = limited(sandbox.study(3), "1 min")
    plugin = sandbox.folder / "probe.py"
    plugin.write_text(f"{plugin.read_text()}\nif os.getpid() != {os.getpid()}: import not_installed\n")
    with pytest.raises(sojourn.InputError, match=r"cannot run the model probe.*not_installed"):
        sojourn.run(study, out=sandbox.out)
    assert not sojourn.load(sandbox.out).grid.status.any()


def test_a_finished_study_starts_no_cluster(sandbox, monkeypatch):
    study = sandbox.study(3)
    first = sojourn.run(study, out=sandbox.out).grid
    monkeypatch.setattr(
        "sojourn.cluster.launch.deployment.deploy", lambda spec: pytest.fail("it was started")
    )
    xr.testing.assert_equal(sojourn.run(study, out=sandbox.out, cluster=TWO_WORKERS).grid, first)
