"""Against the real SLURM of scripts/with_slurm.sh."""

import os
import signal
import subprocess

import numpy as np
import pytest

import sojourn
from tests.core.cluster.support import certificates, ends_with, parabola, wait_for

pytestmark = pytest.mark.skipif("SOJOURN_TEST_SLURM" not in os.environ, reason="run scripts/with_slurm.sh")


def slurm(bench, **keys):
    common = {"kind": "slurm", "cores": 1, "memory": "1 GB", "listen": {"host": "127.0.0.1"}, "wait": "2 min"}
    return bench.write("slurm.yaml", common | {"log_directory": "logs"} | keys)


def jobs(states="pending,running"):
    return subprocess.check_output(["squeue", "-h", "-o", "%i", "-t", states], text=True).split()


def workers(bench):
    return {call.parent for call in bench.calls()}


def test_a_sweep_outlives_the_cancelling_of_its_jobs(bench):
    process = bench.run(
        bench.study(1000, pause=0.02, at=900, fault="kill"), "--cluster", slurm(bench, jobs=2)
    )
    bench.until_calls(50, process)
    cancelled = jobs()
    assert len(cancelled) == 2
    subprocess.run(["scancel", *cancelled], check=True)
    ends_with(3, process)
    expected = np.where(np.arange(1000) == 900, np.nan, parabola(range(1000)))
    np.testing.assert_array_equal(sojourn.load(bench.out).grid.value, expected)
    assert not jobs()


def test_an_adaptive_cluster_grows(bench):
    process = bench.run(bench.study(100_000, pause=0.02), "--cluster", slurm(bench, jobs={"max": 3}))
    wait_for(lambda: len(workers(bench)) == 3 or process.poll() is not None, "three workers")
    assert len(jobs()) == 3
    process.terminate()
    ends_with(143, process)
    assert not jobs()


def test_ctrl_c_cancels_running_and_waiting_jobs(bench):
    process = bench.run(bench.study(100_000, pause=0.02), "--cluster", slurm(bench, jobs=2, cores=2))
    bench.until_calls(10, process)
    assert len(jobs("running")) == len(jobs("pending")) == 1
    os.killpg(process.pid, signal.SIGINT)
    ends_with(130, process)
    assert not jobs()


def test_an_adaptive_cluster_gives_idle_jobs_back(bench):
    study = bench.study(600, pause=0.05, at=599, fault="hang")
    process = bench.run(study, "--cluster", slurm(bench, jobs={"max": 2}))
    wait_for(lambda: len(workers(bench)) == 2 or process.poll() is not None, "two workers")
    wait_for(lambda: len(jobs()) == 1, "the idle job to end")
    assert len(bench.calls()) == 600
    # Nothing cancels the last job now, so it must see for itself that the scheduler has gone.
    process.kill()
    wait_for(lambda: not jobs(), "the last job to end")


def test_check_with_tls(bench):
    process = bench.sojourn("cluster", "check", slurm(bench, tls=certificates(bench, "ours")))
    ends_with(0, process)
    assert "Scheduler tls://" in process.printed()
    assert "Ready: 1 worker" in process.printed()
    assert not jobs()


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"queue": "none"}, "invalid partition"), ({"python": "/no/python"}, "ended before any worker joined")],
)
def test_jobs_that_cannot_work(bench, keys, words):
    assert words in ends_with(2, bench.run(bench.study(1), "--cluster", slurm(bench, **keys)))
