"""`dask scheduler` and `dask worker`, started apart from the study and in another folder."""

import json
import os
import shutil
import signal
import socket
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from distributed import Client

import sojourn
from sojourn.cluster import checking
from sojourn.sweep.job import Job
from tests.core.cluster.support import (
    ROOT,
    TIMEOUT,
    Sandbox,
    alive,
    certificates,
    expect_exit,
    parabola,
    process_tree,
    wait_for,
)

INSTALLED = """
import sojourn

@sojourn.model(outputs=["value"], version="{version}")
def doubling(x: float):
    return 2 * x
"""


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """A scheduler with one worker, which the tests must leave as they found it."""
    sandbox = Sandbox(tmp_path_factory.mktemp("shared"))
    try:
        _, sandbox.address = sandbox.scheduler()
        sandbox.only_worker = sandbox.worker(sandbox.address)
        yield sandbox
        assert sandbox.only_worker.poll() is None
    finally:
        sandbox.close()


def install(sandbox, version):
    """A folder for PYTHONPATH, with an installed plugin."""
    sandbox.write(f"v{version}/doubling_plugin.py", INSTALLED.format(version=version))
    info = f"v{version}/doubling-{version}.dist-info"
    sandbox.write(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: doubling\nVersion: {version}\n")
    sandbox.write(f"{info}/entry_points.txt", "[sojourn]\ndoubling = doubling_plugin\n")
    return {"PYTHONPATH": str(sandbox.folder / f"v{version}")}


def test_graphs_and_plugins_travel(sandbox, shared, monkeypatch):
    """The study's files are deleted before any worker hears of the study."""
    dumps = Job.dumps

    def without_files(job):
        shutil.rmtree(sandbox.folder / "study", ignore_errors=True)
        return dumps(job)

    plugin = "import sojourn\n@sojourn.model(outputs=['words'], parameters=[sojourn.Parameter(\n"
    plugin += "    'plan', 'A text', load=lambda file, unit: file.text().split())])\n"
    plugin += "def counting(plan, times: int):\n    return times * len(plan)\n"
    sandbox.write("study/counting.py", plugin)
    sandbox.write("study/plan.txt", "one two three")
    parameters = {"plan": "plan.txt", "times": [1, 2, 5]}
    study = sandbox.write(
        "study/s.yaml", {"model": "counting", "plugins": ["counting.py"], "parameters": parameters}
    )
    monkeypatch.setattr(Job, "dumps", without_files)
    assert sojourn.run(study, cluster=shared.address).grid.words.values.tolist() == [3, 6, 15]
    assert not study.exists()

    shutil.copytree(ROOT / "studies" / "data", sandbox.folder / "study")
    parameters = {"graph": "jobs23.csv", "processors": [1, 2]}
    study = sandbox.write(
        "study/s.yaml", {"model": "dag_execution", "parameters": parameters, "outputs": ["mean_time"]}
    )
    here = sojourn.run(study).grid
    xr.testing.assert_equal(sojourn.run(study, cluster=shared.address).grid, here)
    assert not study.exists()
    assert len(process_tree(shared.only_worker)) == 1


def test_a_search_sends_its_job_once_and_leaves_the_client_open(sandbox, shared, monkeypatch):
    optimize = {"minimize": "value", "over": {"x": {"from": 0, "to": 99}}, "method": "optuna", "trials": 25}
    study = sandbox.study(y=[0, 5], optimize=optimize)
    here = sojourn.run(study)
    sent, dumps = [], Job.dumps
    monkeypatch.setattr(Job, "dumps", lambda job: sent.append(job) or dumps(job))
    shared.log.unlink(missing_ok=True)
    with Client(shared.address, set_as_default=False) as client:
        there = sojourn.run(study, cluster=client)
        assert client.submit(abs, -1).result(TIMEOUT) == 1
    xr.testing.assert_equal(there.best, here.best)
    assert there.trials.equals(here.trials)
    assert len(sent) == len(set(sent))
    assert len(shared.calls()) >= 50
    assert len({call.pid for call in shared.calls()}) == 1


def test_a_killed_run_leaves_no_hang_on_a_shared_worker(sandbox, shared):
    shared.log.unlink(missing_ok=True)
    process = sandbox.run(sandbox.study(1, at=0, fault="hang"), "--cluster", shared.address)
    wait_for(lambda: shared.calls() or process.poll() is not None)
    _, child = process_tree(shared.only_worker)
    process.kill()
    wait_for(lambda: not alive([child]), "the hanging child to end")


def test_a_worker_without_the_plugin_is_refused(sandbox, shared):
    study = sandbox.write("s.yaml", {"model": "doubling", "parameters": {"x": [1, 2]}})
    process = sandbox.run(study, "--cluster", shared.address, env=install(sandbox, 1))
    assert "lacks the plugin of the model doubling" in expect_exit(2, process)

    process = sandbox.sojourn("cluster", "check", shared.address, "--json", env=install(sandbox, 1))
    assert "not ready" in expect_exit(2, process)
    (worker,) = json.loads(process.output())["workers"]
    assert worker["differences"] == ["it lacks the plugin of the model doubling"]


def test_a_late_worker_with_another_version_is_refused(sandbox):
    _, address = sandbox.scheduler()
    study = sandbox.write("s.yaml", {"model": "doubling", "parameters": {"x": [1, 2]}})
    process = sandbox.run(study, "--cluster", address, env=install(sandbox, 1))
    wait_for(
        lambda: (
            "Waiting for a worker, for up to 10 min" in process.error_output() or process.poll() is not None
        )
    )
    sandbox.worker(address, env=install(sandbox, 2))
    assert "version 2 of the model doubling, and this machine has 1" in expect_exit(2, process)
    assert not sojourn.load(sandbox.out).grid.status.any()


def test_no_worker_and_then_no_scheduler(sandbox):
    # This scheduler cannot import Sojourn, and need not.
    sandbox.write("bare/sojourn.py", "raise ImportError")
    bare = {"PYTHONPATH": str(sandbox.folder / "bare")}
    scheduler, address = sandbox.scheduler(env=bare)
    study = sandbox.study(1000, pause=0.05)
    with pytest.raises(sojourn.InputError, match=f"no worker came within 1 s.*dask worker {address}"):
        sojourn.run(study, cluster=sandbox.write("c.yaml", {"address": address, "wait": "1 s"}))

    without_sojourn = sandbox.worker(address, env=bare)
    with pytest.raises(sojourn.InputError, match="refused: it cannot import Sojourn"):
        sojourn.run(study, cluster=address)
    without_sojourn.kill()

    sandbox.worker(address)
    with ThreadPoolExecutor() as thread:
        running = thread.submit(sojourn.run, study, out=sandbox.out, cluster=address)
        wait_for(lambda: len(sandbox.calls()) > 20 or running.done())
        os.kill(scheduler.pid, signal.SIGKILL)
        with pytest.raises(ConnectionError, match="the scheduler has gone"):
            running.result(TIMEOUT)
    assert sojourn.load(sandbox.out).grid.status.any()


def test_nothing_listens_at_the_address(sandbox):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(sojourn.InputError, match=f"cannot connect to a scheduler at {address}"):
            sojourn.run(
                sandbox.study(1), cluster=sandbox.write("c.yaml", {"address": address, "wait": "1 s"})
            )


def test_tls(sandbox):
    tls = certificates(sandbox, "ours")
    flags = [
        word
        for key, name in tls.items()
        for word in (f"--tls-{key.replace('_', '-')}", sandbox.folder / name)
    ]
    _, address = sandbox.scheduler(*flags)
    assert address.startswith("tls://")
    sandbox.worker(address, *flags)
    study = sandbox.study(5)
    cluster = sandbox.write("c.yaml", {"kind": "scheduler", "address": address, "tls": tls})
    np.testing.assert_array_equal(sojourn.run(study, cluster=cluster).grid.value, parabola(range(5)))
    assert checking.check(str(cluster))["problems"] == []

    with pytest.raises(sojourn.InputError, match="needs certificates"):
        sojourn.run(study, cluster=address)
    cluster = sandbox.write(
        "c.yaml", {"address": address, "tls": certificates(sandbox, "other"), "wait": "2 s"}
    )
    with pytest.raises(sojourn.InputError, match=r"cannot connect.*certificate"):
        sojourn.run(study, cluster=cluster)
