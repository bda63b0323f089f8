import json
import re
import shlex

import pytest
from typer.testing import CliRunner

import sojourn
from sojourn.cli import application
from sojourn.cluster import versions
from sojourn.cluster.spec import read_spec
from sojourn.cluster.versions import inventory
from tests.core.cluster.support import TWO_WORKERS, expect_exit

QUEUE = "cores: 4\nmemory: 8 GB\n"
EXAMPLES = [
    re.sub(r"(?m)^# ", "", block.partition("\n")[2]) for block in TWO_WORKERS.read_text().split("# ---")[1:]
]


def check(*arguments):
    return (
        CliRunner()
        .invoke(application(), ["cluster", "check", *map(str, arguments)], catch_exceptions=False)
        .stdout
    )


def test_every_commented_example_is_valid(sandbox):
    for name in ("ca.pem", "client.pem", "client.key"):
        sandbox.write(f"certs/{name}", "")
    kinds = [read_spec(sandbox.write("c.yaml", example)).kind for example in EXAMPLES]
    assert kinds == ["scheduler", "scheduler", "ssh", "slurm", "pbs", "sge", "lsf"]


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("kind: local\nwokers: 2", 2, "did you mean 'workers'"),
        ("kind: slrum", 1, "did you mean 'slurm'"),
        ("workers: 0", 1, "greater than or equal to 1"),
        ("workers: 2.5", 1, "integer"),
        ("workers: 5000", 1, "workers times threads must be at most"),
        ("workers: 2\nworkers: 3", 2, "workers"),
        ("kind: local\nhosts: [a]", 2, "a key of the kind ssh"),
        ("kind: scheduler", 1, "'address' is missing"),
        ("\naddress: http://127.0.0.1:80", 2, "an address such as"),
        ("address: tls://127.0.0.1:1\ntls:\n  ca_file: gone.pem\n  cert: c.yaml", 3, "there is no file"),
        ("address: tcp://127.0.0.1:1\ntls: {ca_file: c.yaml, cert: c.yaml}", 1, "must start with tls://"),
        ("address: tcp://127.0.0.1:1\ntls: true", 1, "must start with tls://"),
        ("address: tls://127.0.0.1:1\ntls: false", 1, "must start with tcp://"),
        ("\ntls: 1", 2, "must be true, false, or a mapping"),
        ("tls:\n  ca_file: c.yaml\n  cret: c.yaml", 3, "did you mean 'cert'"),
        ("wait: -1", 1, "a time above 0"),
        ("kind: ssh\nhosts:\n- a\n- -v", 4, "one word"),
        ("kind: ssh\nhosts: a\nlisten: {hots: a}", 3, "did you mean 'host'"),
        ("kind: pbs\ncores: 4\nmemory: 8", 3, "an amount of memory"),
        (f"kind: slurm\n{QUEUE}walltime: 1:30", 4, "HH:MM:SS"),
        (f"kind: slurm\n{QUEUE}jobs: {{min: 3, max: 2}}", 4, "at least min"),
        (f"kind: slurm\n{QUEUE}jobs: 0", 4, "a whole number from 1"),
        (f'kind: slurm\n{QUEUE}queue: "short\\necho hello"', 4, "one word"),
        (f'kind: slurm\n{QUEUE}directives: ["--exclusive\\necho hello"]', 4, "one line"),
        (f"kind: slurm\n{QUEUE}log_directory: my logs", 4, "no spaces"),
        ("- local", 1, "a mapping"),
    ],
)
def test_a_bad_file_is_refused(sandbox, text, line, words):
    cluster = sandbox.write("c.yaml", text)
    with pytest.raises(sojourn.InputError, match=re.escape(words)) as caught:
        read_spec(cluster)
    assert (caught.value.file, caught.value.line) == (cluster, line)


def test_a_bad_file_is_refused_before_anything_is_written(sandbox):
    with pytest.raises(sojourn.InputError, match="unknown key"):
        sojourn.run(sandbox.study(1), out=sandbox.out, cluster=sandbox.write("c.yaml", "wokers: 2"))
    assert not sandbox.out.exists()


@pytest.mark.parametrize(("cluster", "words"), [("gone.yaml", "no cluster file"), (2, "distributed.Client")])
def test_what_is_no_cluster(sandbox, cluster, words):
    with pytest.raises(sojourn.InputError, match=words):
        sojourn.run(sandbox.study(1), cluster=cluster)


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        (
            "slurm",
            ["#SBATCH -t 01:30:00", "#SBATCH -p short", "#SBATCH -A 1234", "#SBATCH --cpus-per-task=4"],
        ),
        ("pbs", ["#PBS -l walltime=01:30:00", "#PBS -q short", "#PBS -A 1234"]),
        ("sge", ["#$ -l h_rt=01:30:00", "#$ -q short", "#$ -P 1234"]),
        ("lsf", ["#BSUB -W 01:30", "#BSUB -q short", '#BSUB -P "1234"', "#BSUB -n 4"]),
    ],
)
def test_job_scripts(sandbox, kind, lines):
    python = "/opt/it's my $HOME/python"
    keys = {
        "walltime": "90 min",
        "queue": "short",
        "account": 1234,
        "python": python,
        "prologue": "module load x",
    }
    cluster = sandbox.write(
        "c.yaml", {"kind": kind, "cores": 4, "memory": "8 GB", "log_directory": "logs", **keys}
    )
    script = check(cluster, "--script").splitlines()
    assert {*lines, "module load x"} <= set(script)
    assert shlex.split(script[-1])[:3] == [python, "-m", "sojourn.cluster.launch.job_main"]
    assert " distributed.cli.dask_worker tls://SCHEDULER:PORT " in script[-1]
    assert "--nthreads 4" in script[-1]
    assert json.loads(check(cluster, "--script", "--json"))["script"].splitlines() == script


def test_a_queue_leaves_ctrl_c_as_it_is(sandbox):
    code = (
        "import signal; from sojourn.cluster.checking import script_of; script_of('c.yaml')\n"
        "assert signal.getsignal(signal.SIGINT) is signal.default_int_handler"
    )
    sandbox.write("c.yaml", f"kind: slurm\n{QUEUE}")
    expect_exit(0, sandbox.start("-c", code))


def test_only_a_queue_has_a_script():
    with pytest.raises(sojourn.InputError, match="the kind here is local"):
        check(TWO_WORKERS, "--script")


def test_a_queue_that_refuses_the_job(sandbox, monkeypatch):
    monkeypatch.setenv("PATH", str(sandbox.folder / "bin"))
    cluster = sandbox.write("c.yaml", f"kind: pbs\n{QUEUE}listen: {{host: 127.0.0.1}}")
    with pytest.raises(sojourn.InputError, match="needs qsub"):
        check(cluster)
    sandbox.write("bin/qsub", "#!/bin/sh\necho Unknown queue >&2; exit 1").chmod(0o755)
    with pytest.raises(sojourn.InputError, match="qsub refused the job: Unknown queue"):
        check(cluster)


def test_the_cluster_at_the_root_is_ready():
    assert "Ready: 2 workers" in check(TWO_WORKERS)


def test_other_versions_are_named():
    here = inventory()
    assert versions.differences(here, dict(here), here["models"]) == []
    assert "Sojourn 0.0.1" in versions.differences(here, here | {"sojourn": "0.0.1"}, [])[0]
    assert "Python 3.2" in versions.differences(here, here | {"python": "3.2"}, [])[0]
    older = here | {"libraries": here["libraries"] | {"numpy": "1.0"}}
    assert versions.differences(here, older, here["models"]) == []
    assert "numpy 1.0" in versions.library_differences(here, older)[0]
