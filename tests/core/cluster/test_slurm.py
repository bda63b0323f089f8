"""Against the real SLURM of scripts/with_slurm.sh."""

import os
import signal
import subprocess

import numpy as np
import psutil
import pytest

import sojourn
from tests.core.cluster.support import (
    assert_closed_to_strangers,
    certificates,
    expect_exit,
    parabola,
    wait_for,
)

pytestmark = pytest.mark.skipif("SOJOURN_TEST_SLURM" not in os.environ, reason="run scripts/with_slurm.sh")


def slurm(sandbox, **keys):
    common = {"kind": "slurm", "cores": 1, "memory": "1 GB", "listen": {"host": "127.0.0.1"}, "wait": "2 min"}
    return sandbox.write("slurm.yaml", common | {"log_directory": "logs"} | keys)


def jobs(states="pending,running"):
    return subprocess.check_output(["squeue", "-h", "-o", "%i", "-t", states], text=True).split()


def workers(sandbox):
    return {call.parent for call in sandbox.calls()}


def test_a_sweep_outlives_the_cancelling_of_its_jobs(sandbox):
    process = sandbox.run(
        sandbox.study(1000, pause=0.02, at=900, fault="kill"), "--cluster", slurm(sandbox, jobs=2)
    )
    sandbox.until_calls(50, process)
    cancelled = jobs()
    assert len(cancelled) == 2
    subprocess.run(["scancel", *cancelled], check=True)
    expect_exit(3, process)
    expected = np.where(np.arange(1000) == 900, np.nan, parabola(range(1000)))
    np.testing.assert_array_equal(sojourn.load(sandbox.out).grid.value, expected)
    assert not jobs()


def test_an_adaptive_cluster_grows(sandbox):
    process = sandbox.run(sandbox.study(100_000, pause=0.02), "--cluster", slurm(sandbox, jobs={"max": 3}))
    wait_for(lambda: len(workers(sandbox)) == 3 or process.poll() is not None, "three workers")
    assert len(jobs()) == 3
    process.terminate()
    expect_exit(143, process)
    assert not jobs()


def test_ctrl_c_cancels_running_and_waiting_jobs(sandbox):
    process = sandbox.run(sandbox.study(100_000, pause=0.02), "--cluster", slurm(sandbox, jobs=2, cores=2))
    sandbox.until_calls(10, process)
    assert len(jobs("running")) == len(jobs("pending")) == 1
    os.killpg(process.pid, signal.SIGINT)
    expect_exit(130, process)
    assert not jobs()


def test_an_adaptive_cluster_gives_idle_jobs_back(sandbox):
    study = sandbox.study(600, pause=0.05, at=599, fault="hang")
    process = sandbox.run(study, "--cluster", slurm(sandbox, jobs={"max": 2}))
    wait_for(lambda: len(workers(sandbox)) == 2 or process.poll() is not None, "two workers")
    wait_for(lambda: len(jobs()) == 1, "the idle job to end")
    assert len(sandbox.calls()) == 600
    # Nothing cancels the last job now, so it must see for itself that the scheduler has gone.
    process.kill()
    wait_for(lambda: not jobs(), "the last job to end")


@pytest.mark.parametrize("directives", [[], ["--export=NONE"], ["--export=PATH"]])
def test_credentials_reach_a_job_without_a_shared_disk(sandbox, directives):
    prologue = [f"rm {sandbox.home}/.sojourn-tls-*", f"export PROBE_LOG={sandbox.log}"]
    cluster = slurm(sandbox, directives=directives, prologue=prologue)
    process = sandbox.run(sandbox.study(100_000, pause=0.02), "--cluster", cluster)
    sandbox.until_calls(1, process)
    worker = psutil.Process(sandbox.calls()[0].parent)
    assert_closed_to_strangers(sandbox, [psutil.Process(process.pid), worker, worker.parent()], ports=3)
    secret = worker.parent().environ()["SOJOURN_JOB_CREDENTIALS"]
    (job,) = jobs()
    for command in (["show", "job", "--details", job], ["write", "batch_script", job, "-"]):
        assert secret not in subprocess.check_output(["scontrol", *command], text=True)
    process.terminate()
    expect_exit(143, process)
    assert not any(secret in log.read_text() for log in (sandbox.folder / "logs").iterdir())


def test_a_job_that_ends_before_it_joins_is_replaced(sandbox):
    cluster = slurm(sandbox, prologue=f"mkdir {sandbox.folder}/first && exit 1")
    expect_exit(0, sandbox.run(sandbox.study(3), "--cluster", cluster))
    assert len(list(sandbox.folder.glob("logs/*.err"))) == 2
    assert not sandbox.credential_files()


def test_check_with_tls(sandbox):
    process = sandbox.sojourn("cluster", "check", slurm(sandbox, tls=certificates(sandbox, "ours")))
    expect_exit(0, process)
    assert "Scheduler tls://" in process.output()
    assert "Ready: 1 worker" in process.output()
    assert not jobs()


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"queue": "none"}, "invalid partition"), ({"python": "/no/python"}, "ended before any worker joined")],
)
def test_jobs_that_cannot_work(sandbox, keys, words):
    assert words in expect_exit(2, sandbox.run(sandbox.study(1), "--cluster", slurm(sandbox, **keys)))
