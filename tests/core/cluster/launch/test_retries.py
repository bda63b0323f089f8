"""Passing faults of ssh and of the queues."""

from contextlib import closing

import pytest

import sojourn
from sojourn.cluster import checking
from sojourn.cluster.dask_pool import DaskPool
from tests.core.cluster.support import wait_for

TIMED_OUT = "sbatch: error: Batch job submission failed: Socket timed out on send/recv operation"
DROPPED = "kex_exchange_identification: Connection closed by remote host"


def test_ssh_is_tried_again(stand_ins):
    cluster = stand_ins.ssh()
    stand_ins.fail("ssh", DROPPED, DROPPED)
    assert checking.check(str(cluster))["problems"] == []
    assert len(stand_ins.calls("ssh")) == 3


@pytest.mark.parametrize(("message", "tries"), [(DROPPED, 5), ("me@node: Permission denied (publickey).", 1)])
def test_but_not_for_ever(stand_ins, capsys, message, tries):
    cluster = stand_ins.ssh()
    stand_ins.fail("ssh", *[message] * 20)
    with pytest.raises(sojourn.InputError, match=r"no worker could start.*code 255"):
        checking.check(str(cluster))
    assert len(stand_ins.calls("ssh")) == capsys.readouterr().err.count(message) == tries


def test_hosts_log_in_a_few_at_a_time(stand_ins):
    login = "echo 1 >>logins; sleep 0.2; echo -1 >>logins; echo sojourn worker started; cat >/dev/null"
    with closing(DaskPool(stand_ins.ssh(login, hosts=["node"] * 20))) as pool:
        assert pool.deployment
        wait_for(lambda: "".join(stand_ins.texts("logins")).count("-1") == 20)
    changes = list(map(int, stand_ins.texts("logins")[0].split()))
    assert 1 < max(sum(changes[:end]) for end in range(40)) < 10


def test_a_run_outlives_faults_of_the_queue_and_a_job_that_never_joins(sandbox, stand_ins):
    cluster = stand_ins.queue("slurm", exports=False, prologue="mkdir first && exit 1")
    stand_ins.fail("sbatch", TIMED_OUT, "a message that nobody has seen before")
    stand_ins.fail("squeue", "slurm_load_jobs error: Unable to contact slurm controller")
    stand_ins.fail("scancel", "scancel: error: Socket timed out")
    assert sojourn.run(sandbox.study(3), cluster=cluster).grid.status.all()
    assert len(stand_ins.calls("sbatch")) == 4
    assert stand_ins.calls("scancel")[0] == stand_ins.calls("scancel")[1]
    assert not stand_ins.live_jobs()


@pytest.mark.parametrize(("message", "tries"), [(TIMED_OUT, 6), ("invalid partition specified: x", 1)])
def test_a_submission_is_not_tried_for_ever(sandbox, stand_ins, message, tries):
    cluster = stand_ins.queue("slurm", jobs=3)
    stand_ins.fail("sbatch", *[message] * 50)
    with pytest.raises(sojourn.InputError, match=f"sbatch refused the job: {message}"):
        checking.check(str(cluster))
    assert len(stand_ins.calls("sbatch")) == tries
    assert not sandbox.credential_files()


@pytest.mark.parametrize("kind", ["slurm", "pbs", "sge", "lsf"])
def test_nor_is_a_job_replaced_for_ever(stand_ins, kind):
    with pytest.raises(sojourn.InputError, match="ended before any worker joined"):
        checking.check(str(stand_ins.queue(kind, jobs=2, prologue="exit 1")))
    # Five replacements are allowed. The last is not made if two jobs are found to have ended at once.
    assert len(stand_ins.texts("*.job")) in (2 + 4, 2 + 5)


def test_a_job_whose_id_was_lost_is_cancelled_too(sandbox, stand_ins):
    cluster = stand_ins.queue("slurm", prologue="sleep 60")
    sandbox.write("bin/lose_answer", "")
    with closing(DaskPool(cluster)) as pool:
        assert pool.deployment
        wait_for(lambda: len(stand_ins.live_jobs()) == 2)
    assert not stand_ins.live_jobs()
    name = stand_ins.calls("scancel")[-1].removeprefix("--name=")
    assert f"#SBATCH -J {name}\n" in stand_ins.texts("*.sh")[0]
