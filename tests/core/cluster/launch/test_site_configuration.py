"""A site's `jobqueue` settings apply as they do with dask-jobqueue's own clusters."""

from contextlib import closing

import dask
import pytest
from distributed import Security

from sojourn.cluster import checking
from sojourn.cluster.dask_internals import import_jobqueue
from sojourn.cluster.dask_pool import DaskPool
from sojourn.cluster.launch.job_main import worker_arguments
from sojourn.cluster.launch.job_script import JobTemplate
from sojourn.cluster.launch.scheduler import scheduler_options
from sojourn.cluster.spec import read_spec
from tests.core.cluster.support import listening


def site(kind="slurm", **settings):
    import_jobqueue()
    return dask.config.set({f"jobqueue.{kind}.{key}": value for key, value in settings.items()})


@pytest.mark.filterwarnings("ignore:With `tls")
@pytest.mark.parametrize("kind", ["slurm", "pbs", "sge", "lsf"])
def test_the_script_is_that_of_dask_jobqueue(stand_ins, kind):
    settings = {
        "name": "ours",
        "walltime": "07:00",
        "queue": "long",
        "python": "/site/python",
        "interface": "ib0",
        "local_directory": "$TMPDIR",
        "worker_extra_args": ["--lifetime", "55m"],
        "job_script_prologue": ["module load site"],
        "job_extra_directives": ["-x"],
    }
    with site(kind, **settings):
        ours = checking.script_of(str(stand_ins.queue(kind, tls=False)))
        job_class = getattr(import_jobqueue(), f"{kind.upper()}Cluster").job_cls
        theirs = job_class("tcp://SCHEDULER:PORT", name="sojourn-0", cores=1, memory="1 GB").job_script()
    # A nanny is the default.
    assert ours.replace("sojourn.cluster.launch.job_main ", "") == theirs.replace(" --nanny", "")
    assert "--lifetime 55m --interface ib0" in ours


def test_the_cluster_file_overrides_the_site(stand_ins):
    with site(walltime="07:00:00", python="/site/python"):
        script = checking.script_of(str(stand_ins.queue("slurm", walltime="1 h", python="/my/python")))
    assert "-t 01:00:00" in script
    assert "\n/my/python -m" in script
    assert "-t 01:00:00" in checking.script_of(str(stand_ins.queue("slurm")))


@pytest.mark.parametrize(
    ("settings", "listen", "expected"),
    [
        ({}, {}, (None, None, 0)),
        ({"interface": "ib0"}, {}, (None, "ib0", 0)),
        ({"interface": "ib0"}, {"port": 9}, (None, "ib0", 9)),
        ({"interface": "ib0"}, {"host": "head"}, ("head", None, 0)),
        ({"interface": "ib0", "scheduler_options": {"host": "head", "port": 7}}, {}, ("head", None, 7)),
        ({"scheduler_options": {"protocol": "tcp", "dashboard": True}}, {}, (None, None, 0)),
    ],
)
def test_where_the_scheduler_would_listen(stand_ins, settings, listen, expected):
    spec = read_spec(stand_ins.queue("slurm", listen=listen))
    with site(**settings):
        of_site = JobTemplate(spec, None).site_scheduler_options()
    options = scheduler_options(spec.listen, Security(require_encryption=True), of_site)
    assert (options.get("host"), options.get("interface"), options["port"]) == expected
    assert (options["protocol"], options["dashboard"]) == ("tls", False)


def test_a_site_can_neither_open_a_dashboard_nor_swap_the_credentials(stand_ins):
    arguments = ["--resources", "licence=1", "--dashboard", "--tls-cert", "gone.pem", "--tls-key=gone.key"]
    cluster = stand_ins.queue("slurm")
    with site(worker_extra_args=arguments, interface="lo"), closing(DaskPool(cluster)) as pool:
        client = pool.deployment.client
        assert client.submit(abs, -1, resources={"licence": 1}).result(120) == 1
        assert [host for host, _ in listening(stand_ins.job_processes())] == ["127.0.0.1"] * 2


def test_a_worker_listens_towards_the_scheduler_unless_the_site_says_where():
    assert "--host 127.0.0.1" in " ".join(worker_arguments("tls://127.0.0.1:1", []))
    assert "--host" not in worker_arguments("tls://127.0.0.1:1", ["--interface=ib0"])
