"""Against the real sshd of scripts/with_sshd.sh."""

import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import psutil
import pytest

import sojourn
from tests.core.cluster.support import (
    alive,
    assert_closed_to_strangers,
    certificates,
    expect_exit,
    parabola,
    wait_for,
)

pytestmark = pytest.mark.skipif("SOJOURN_TEST_SSH" not in os.environ, reason="run scripts/with_sshd.sh")


def ssh(sandbox, **keys):
    folder = Path(os.environ["SOJOURN_TEST_SSH"])
    cluster = {
        "kind": "ssh",
        "hosts": ["127.0.0.1"] * 2,
        "port": int((folder / "port").read_text()),
        "identity_file": folder / "user_key",
        "options": [f"UserKnownHostsFile={folder}/known_hosts", f"SetEnv=PROBE_LOG={sandbox.log}"],
        "listen": {"host": "127.0.0.1"},
    }
    return sandbox.write("ssh.yaml", cluster | keys)


def test_a_sweep_with_tls_outlives_a_worker(sandbox):
    cluster = ssh(sandbox, tls=certificates(sandbox, "ours"))
    process = sandbox.run(sandbox.study(1000, pause=0.01), "--cluster", cluster)
    sandbox.until_calls(50, process)
    worker = psutil.Process(sandbox.calls()[0].parent)
    assert worker.parent().name().startswith("sshd")
    worker.kill()
    expect_exit(0, process)
    np.testing.assert_array_equal(sojourn.load(sandbox.out).grid.value, parabola(range(1000)))


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_a_stopped_run_leaves_nothing_on_the_hosts(sandbox, number, code):
    process = sandbox.run(sandbox.study(100_000, pause=0.01, at=5, fault="hang"), "--cluster", ssh(sandbox))
    sandbox.until_calls(200, process)
    remote = [psutil.Process(pid) for pid in {pid for call in sandbox.calls() for pid in call[2:]}]
    assert len(remote) == 4
    assert_closed_to_strangers(sandbox, [psutil.Process(process.pid), *remote], ports=3)
    os.killpg(process.pid, number)
    expect_exit(code, process)
    wait_for(lambda: not alive(remote), "the workers to end")


def test_check(sandbox):
    process = sandbox.sojourn("cluster", "check", ssh(sandbox))
    expect_exit(0, process)
    assert "Ready: 2 workers" in process.output()


def test_more_hosts_than_sshd_lets_log_in_at_once(sandbox):
    # This "Python" only counts the logins. Each must succeed at its first try.
    python = sandbox.write("python", f"#!/bin/sh\necho >>{sandbox.log}; exit 7")
    python.chmod(0o755)
    cluster = ssh(sandbox, hosts=["127.0.0.1"] * 30, python=python)
    stderr = expect_exit(2, sandbox.sojourn("cluster", "check", cluster))
    assert len(sandbox.log.read_text()) == 30
    assert "tries" not in stderr


def test_a_refused_key_is_not_tried_again(sandbox):
    key = sandbox.folder / "other_key"
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key], check=True)
    cluster = ssh(sandbox, hosts="127.0.0.1", identity_file=key)
    assert expect_exit(2, sandbox.sojourn("cluster", "check", cluster)).count("Permission denied") == 1


def test_hosts_without_python(sandbox):
    stderr = expect_exit(2, sandbox.run(sandbox.study(1), "--cluster", ssh(sandbox, python="/no/python")))
    assert "no worker could start" in stderr
    assert "/no/python" in stderr
