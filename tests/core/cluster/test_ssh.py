"""Against the real sshd of scripts/with_sshd.sh."""

import os
import signal
from pathlib import Path

import numpy as np
import psutil
import pytest

import sojourn
from tests.core.cluster.support import alive, certificates, ends_with, parabola, wait_for

pytestmark = pytest.mark.skipif("SOJOURN_TEST_SSH" not in os.environ, reason="run scripts/with_sshd.sh")


def ssh(bench, **keys):
    folder = Path(os.environ["SOJOURN_TEST_SSH"])
    cluster = {
        "kind": "ssh",
        "hosts": ["127.0.0.1"] * 2,
        "port": int((folder / "port").read_text()),
        "identity_file": folder / "user_key",
        "options": [f"UserKnownHostsFile={folder}/known_hosts", f"SetEnv=PROBE_LOG={bench.log}"],
        "listen": {"host": "127.0.0.1"},
    }
    return bench.write("ssh.yaml", cluster | keys)


def test_a_sweep_with_tls_outlives_a_worker(bench):
    cluster = ssh(bench, tls=certificates(bench, "ours"))
    process = bench.run(bench.study(1000, pause=0.01), "--cluster", cluster)
    bench.until_calls(50, process)
    worker = psutil.Process(bench.calls()[0].parent)
    assert worker.parent().name().startswith("sshd")
    worker.kill()
    ends_with(0, process)
    np.testing.assert_array_equal(sojourn.load(bench.out).grid.value, parabola(range(1000)))


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_a_stopped_run_leaves_nothing_on_the_hosts(bench, number, code):
    process = bench.run(bench.study(100_000, pause=0.01, at=5, fault="hang"), "--cluster", ssh(bench))
    bench.until_calls(200, process)
    remote = [psutil.Process(pid) for pid in {pid for call in bench.calls() for pid in call[2:]}]
    assert len(remote) == 4
    os.killpg(process.pid, number)
    ends_with(code, process)
    wait_for(lambda: not alive(remote), "the workers to end")


def test_check(bench):
    process = bench.sojourn("cluster", "check", ssh(bench))
    ends_with(0, process)
    assert "Ready: 2 workers" in process.printed()


def test_hosts_without_python(bench):
    said = ends_with(2, bench.run(bench.study(1), "--cluster", ssh(bench, python="/no/python")))
    assert "no worker could start" in said
    assert "/no/python" in said
