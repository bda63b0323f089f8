"""Who can connect, and where the credentials are on their way to the workers."""

import base64
import json
import os
import signal
import socket
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta

import dask
import psutil
import pytest
from cryptography import x509
from distributed import Security

import sojourn
from sojourn.cluster import checking
from sojourn.cluster.dask_pool import DaskPool
from sojourn.cluster.launch import job_credentials
from sojourn.cluster.launch.credentials import security_of, self_signed_certificate, worker_tls
from sojourn.cluster.launch.job_credentials import VARIABLE, JobCredentials
from sojourn.cluster.spec import Local, read_spec
from tests.core.cluster.support import (
    answers,
    assert_closed_to_strangers,
    expect_exit,
    identity_at,
    process_tree,
    wait_for,
)


def dask_certificates(file, roles=("client", "scheduler", "worker")):
    config = {f"distributed.comm.tls.{role}.cert": str(file) for role in roles}
    return dask.config.set(config | {"distributed.comm.tls.ca-file": str(file)})


@pytest.fixture
def pem(sandbox):
    return sandbox.write("site.pem", "".join(self_signed_certificate()))


def start_endless_run(sandbox, cluster):
    process = sandbox.run(sandbox.study(100_000, pause=0.1), "--cluster", cluster)
    sandbox.until_calls(1, process)
    return process


@pytest.mark.parametrize("kind", ["local", "ssh"])
def test_only_the_runs_own_client_is_served(sandbox, stand_ins, kind):
    cluster = stand_ins.ssh() if kind == "ssh" else sandbox.write("c.yaml", "workers: 1")
    before = set(psutil.Process().children())
    with closing(DaskPool(cluster)) as pool:
        client = pool.deployment.client
        client.wait_for_workers(1)
        (worker,) = set(psutil.Process().children()) - before
        addresses = assert_closed_to_strangers(sandbox, [psutil.Process(), worker], ports=2)
        own = client.security
        types = sorted(identity_at(address, own) for address in addresses)
        assert types == ["SchedulerWithoutHttp", "WorkerWithoutHttp"]
        own_file = sandbox.write("own.pem", own.tls_client_cert + own.tls_client_key)
        assert all(answers(address, own_file) for address in addresses)
        elsewhere = str([worker.cmdline(), worker.environ(), stand_ins.calls("ssh")])
        assert own.tls_worker_key.splitlines()[1] not in elsewhere


@pytest.mark.parametrize(
    ("kind", "stop", "code"), [("slurm", signal.SIGTERM, 143), ("pbs", signal.SIGINT, 130)]
)
def test_a_queue_keeps_the_credentials_private_and_removes_them(sandbox, stand_ins, kind, stop, code):
    process = start_endless_run(sandbox, stand_ins.queue(kind))
    processes = [*process_tree(process), *stand_ins.job_processes()]
    addresses = assert_closed_to_strangers(sandbox, processes, ports=3)

    files = sandbox.credential_files()
    assert {file.stat().st_mode & 0o777 for file in files} == {0o600}
    tls = json.loads(files[0].read_text())
    own = Security(tls_ca_file=tls["ca_file"], tls_client_cert=tls["cert"], tls_client_key=tls["key"])
    types = sorted(identity_at(address, own) for address in addresses)
    assert types == ["Nanny", "SchedulerWithoutHttp", "WorkerWithoutHttp"]

    secrets = tls["key"].splitlines()[1], base64.b64encode(files[0].read_bytes()).decode()
    public = [member.cmdline() for member in processes]
    os.killpg(process.pid, stop)
    public += [expect_exit(code, process), *map(stand_ins.texts, ("*.sh", "*.log", "*.calls"))]
    if kind == "pbs":
        public += stand_ins.texts("*.env")
    assert not any(secret in str(public) for secret in secrets)
    assert not sandbox.credential_files()
    assert not stand_ins.live_jobs()


def test_lsf_needs_no_shared_disk(sandbox, stand_ins):
    cluster = stand_ins.queue("lsf", prologue=f"rm {sandbox.home}/.sojourn-tls-*")
    assert checking.check(str(cluster))["workers"][0]["address"].startswith("tls://127.0.0.1:")
    assert stand_ins.calls("bsub") == [""]
    assert VARIABLE not in os.environ


def test_sge_without_a_shared_disk_names_the_way_out(sandbox, stand_ins):
    # Only the first job gets as far as Python, which is slow to start.
    prologue = ["mkdir first || exit", f"rm {sandbox.home}/.sojourn-tls-* {sandbox.folder}/.sojourn-tls-*"]
    with pytest.raises(sojourn.InputError, match=r"SGE has no private way.*`tls: false`"):
        checking.check(str(stand_ins.queue("sge", prologue=prologue)))
    assert any("`tls: false`" in log for log in stand_ins.texts("*.log"))


def test_so_does_a_queue_that_cannot_be_asked_about_its_jobs(sandbox, stand_ins):
    cluster = stand_ins.queue("pbs", prologue="exit", wait="1 s")
    stand_ins.install("qstat", "exit 1")
    with pytest.raises(sojourn.InputError, match=r"no worker came.*PBS has no private way.*`tls: false`"):
        checking.check(str(cluster))
    assert len(stand_ins.calls("qsub")) == 1
    assert not sandbox.credential_files()


def test_a_folder_that_cannot_be_written_stops_only_a_queue_that_needs_it(sandbox):
    tls = worker_tls(security_of(Local()))
    JobCredentials("slurm", tls, str(sandbox.folder / "gone")).write_files()
    with pytest.raises(sojourn.InputError, match=r"gone: No such file.*`tls: false`"):
        JobCredentials("pbs", tls, str(sandbox.folder / "gone")).write_files()


def test_a_job_takes_only_the_credentials_of_its_run(sandbox, monkeypatch):
    tls = worker_tls(security_of(Local()))
    ours, other = (JobCredentials("slurm", each, None) for each in (tls, worker_tls(security_of(Local()))))
    ours.write_files()
    _, digest, _, file = ours.job_arguments.split()
    monkeypatch.setenv(VARIABLE, other.environment[VARIABLE])
    assert job_credentials.receive(digest, [file]) == tls
    sandbox.write(file, base64.b64decode(other.environment[VARIABLE]).decode())
    with pytest.raises(SystemExit, match="finds its TLS credentials neither"):
        job_credentials.receive(digest, [file])


def test_the_files_of_killed_runs_are_cleared_away(sandbox):
    ended = sandbox.start("-c", "")
    ended.wait()
    here = socket.gethostname()
    names = {"killed": f"{here}-{ended.pid}", "live": f"{here}-{os.getpid()}", "far": "far-1", "old": "old-1"}
    files = {key: sandbox.write(f"home/.sojourn-tls-{name}-0123abcd", "") for key, name in names.items()}
    os.utime(files["old"], (0, time.time() - 2 * 86400))
    JobCredentials("slurm", worker_tls(security_of(Local())), None).write_files()
    assert [key for key, file in files.items() if file.exists()] == ["live", "far"]


@pytest.mark.parametrize(
    ("directives", "variable", "exported"),
    [
        (["--export=NONE"], None, VARIABLE),
        (["--export PATH,HOME"], None, f"PATH,HOME,{VARIABLE}"),
        (["--export=ALL"], "NONE", VARIABLE),
        (["--export=ALL,A=1"], None, None),
    ],
)
def test_slurm_exports_the_credentials_where_it_exports_little_else(
    stand_ins, monkeypatch, directives, variable, exported
):
    if variable:
        monkeypatch.setenv("SBATCH_EXPORT", variable)
    with closing(DaskPool(stand_ins.queue("slurm", directives=directives, prologue="sleep 60"))) as pool:
        assert pool.deployment
        wait_for(stand_ins.live_jobs)
    environment = dict(line.partition("=")[::2] for line in stand_ins.texts("*.env")[0].splitlines())
    assert environment.get("SBATCH_EXPORT") == exported


def test_the_certificate_suits_a_slow_clock_and_a_long_wait():
    certificate = x509.load_pem_x509_certificate(self_signed_certificate()[0].encode())
    now = datetime.now(UTC)
    assert certificate.not_valid_before_utc < now - timedelta(days=30)
    assert certificate.not_valid_after_utc > now + timedelta(days=365)


@pytest.mark.filterwarnings("error::sojourn.SojournWarning")
def test_tls_false_warns_and_true_is_the_default(sandbox, stand_ins):
    assert security_of(read_spec(stand_ins.ssh(tls=True))).require_encryption
    with pytest.warns(sojourn.SojournWarning, match="can run code as you"):
        report = checking.check(str(stand_ins.queue("sge", tls=False)))
    assert report["scheduler"].startswith("tcp://")
    assert "credentials" not in stand_ins.texts("*.sh")[0]


def test_the_certificates_of_dasks_configuration_are_used(sandbox, stand_ins, pem):
    with dask_certificates(pem), closing(DaskPool(stand_ins.queue("pbs"))) as pool:
        client = pool.deployment.client
        client.wait_for_workers(1)
        for address in (client.scheduler.address, *client.nthreads()):
            assert answers(("127.0.0.1", int(address.rpartition(":")[2])), pem)
        assert not sandbox.credential_files()


@pytest.mark.filterwarnings("error::sojourn.SojournWarning")
def test_a_configuration_that_lacks_a_role_or_a_file(sandbox, pem):
    with dask_certificates(pem, ["client"]):
        assert "PRIVATE KEY" in security_of(Local()).tls_client_key
    with dask_certificates(pem, ["scheduler"]), pytest.warns(sojourn.SojournWarning, match="makes its own"):
        assert "PRIVATE KEY" in security_of(Local()).tls_scheduler_key
    with dask_certificates("gone.pem"), pytest.raises(sojourn.InputError, match="Dask's configuration"):
        security_of(Local())


def test_a_key_that_the_configuration_holds_as_text_stays_out_of_the_script(stand_ins, pem):
    with dask_certificates(pem.read_text()):
        assert "BEGIN" not in checking.script_of(str(stand_ins.queue("slurm")))
