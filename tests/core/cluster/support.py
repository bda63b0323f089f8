"""Real processes for the tests: runs of the command line, and Dask started as a user would start it."""

import asyncio
import json
import os
import shutil
import socket
import ssl
import subprocess
import sys
import time
from collections import namedtuple
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

ROOT = Path(__file__).parents[3]
TWO_WORKERS = ROOT / "dask_cluster.yaml"
PROBE = Path(__file__).with_name("probe.py")
# Generous, since it only ends a test that has gone wrong.
TIMEOUT = 180

Call = namedtuple("Call", "x y pid parent")


def wait_for(condition, what="a condition"):
    deadline = time.monotonic() + TIMEOUT
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return found


def alive(processes):
    def runs(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return [process for process in processes if runs(process)]


def parabola(x, y=0):
    return (np.asarray(x) - 37 - y) ** 2 / 7


class Sandbox:
    """A test's own folder, with the probe's log and the processes that the test has started."""

    def __init__(self, folder):
        self.folder = folder
        self.log = folder / "calls.log"
        self.out = folder / "out"
        self.home = folder / "home"
        self.home.mkdir()
        self._started = []

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content if isinstance(content, str) else json.dumps(content, default=str))
        return path

    def study(self, points=None, optimize=None, **parameters):
        """A study of the probe, over `points` values of x from 0."""
        if points:
            parameters["x"] = {"from": 0, "to": points - 1}
        study = {"model": "probe", "plugins": ["probe.py"], "parameters": parameters}
        shutil.copy(PROBE, self.folder)
        return self.write("study.yaml", study | ({"optimize": optimize} if optimize else {}))

    def calls(self):
        lines = self.log.read_text().split("\n")[:-1] if self.log.exists() else []
        return [Call(*map(int, line.split())) for line in lines]

    def start(self, *arguments, cwd=None, env=None):
        """Python with these arguments, in a process group of its own, as a shell would start it."""
        number = len(self._started)
        out, err = (self.folder / f"{number}.{name}" for name in ("out", "err"))
        with out.open("w") as stdout, err.open("w") as stderr:
            process = subprocess.Popen(
                [sys.executable, *map(str, arguments)],
                cwd=cwd or self.folder,
                env={**os.environ, "PROBE_LOG": str(self.log), "COLUMNS": "500", **(env or {})},
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )
        process.output, process.error_output = out.read_text, err.read_text
        self._started.append(process)
        return process

    def sojourn(self, *arguments, env=None):
        return self.start("-c", "from sojourn.cli import main; main()", *arguments, env=env)

    def run(self, study, *flags, env=None):
        return self.sojourn("run", study, "--out", self.out, *flags, env=env)

    def credential_files(self):
        return list(self.folder.rglob(".sojourn-tls-*"))

    def until_calls(self, count, process):
        wait_for(lambda: len(self.calls()) >= count or process.poll() is not None, f"{count} calls")
        assert process.poll() is None, process.error_output()

    def scheduler(self, *flags, **options):
        """`dask scheduler` on a free port of loopback. Returns the process and its address."""
        file = self.folder / f"scheduler-{len(self._started)}.json"
        process = self._dask("scheduler", "--port", 0, "--scheduler-file", file, *flags, **options)

        def address():
            assert process.poll() is None, process.error_output()
            with suppress(OSError, ValueError):
                return json.loads(file.read_text())["address"]

        return process, wait_for(address, "the scheduler")

    def worker(self, address, *flags, **options):
        process = self._dask("worker", address, "--nthreads", 1, "--no-nanny", *flags, **options)
        wait_for(lambda: "Registered to" in process.error_output() or process.poll() is not None, "a worker")
        assert process.poll() is None, process.error_output()
        return process

    def _dask(self, role, *flags, env=None):
        elsewhere = self.folder / "elsewhere"
        elsewhere.mkdir(exist_ok=True)
        quiet = {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False", "TMPDIR": str(elsewhere)}
        loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        return self.start("-m", "dask", role, *flags, *loopback, cwd=elsewhere, env=quiet | (env or {}))

    def close(self):
        for process in self._started:
            if process.poll() is None:
                for member in process_tree(process):
                    with suppress(psutil.NoSuchProcess):
                        member.kill()
                process.wait()


def process_tree(process):
    """A process and all that it has started."""
    parent = psutil.Process(process.pid)
    return [parent, *parent.children(recursive=True)]


def expect_exit(code, process):
    """Wait for a process, and return its standard error."""
    assert process.wait(TIMEOUT) == code, process.error_output()
    assert "Traceback" not in process.error_output()
    return process.error_output()


def reasons_of(grid):
    return list(json.loads(grid.attrs["reasons"]).values())


def certificates(sandbox, name):
    from distributed import Security

    made = Security.temporary()
    cert, key = (
        sandbox.write(f"{name}.pem", made.tls_client_cert),
        sandbox.write(f"{name}.key", made.tls_client_key),
    )
    return {"ca_file": cert.name, "cert": cert.name, "key": key.name}


def listening(processes):
    """The host and port of each socket on which these processes listen."""
    sockets = [found for process in processes for found in process.net_connections("inet")]
    return sorted({tuple(found.laddr) for found in sockets if found.status == psutil.CONN_LISTEN})


def identity_at(address, security):
    """The type of the Dask server at a host and port, if it takes a request with these credentials."""
    from distributed import rpc

    async def ask():
        arguments = security.get_connection_args("client")
        url = f"{'tls' if arguments['ssl_context'] else 'tcp'}://{address[0]}:{address[1]}"
        async with rpc(url, connection_args=arguments, timeout=5) as server:
            return (await server.identity())["type"]

    return asyncio.run(ask())


def answers(address, certificate=None, tls=True):
    """Whether a server says anything to a client that accepts every server. Dask's speak first."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if certificate:
        context.load_cert_chain(certificate)
    with socket.create_connection(address, TIMEOUT) as plain, suppress(ssl.SSLError, ConnectionError):
        if tls:
            with context.wrap_socket(plain) as secured:
                return bool(secured.recv(1))
        plain.sendall(b"GET /health HTTP/1.0\r\n\r\n")
        # 0x15 starts a TLS alert.
        return plain.recv(1) not in (b"", b"\x15")
    return False


def assert_closed_to_strangers(sandbox, processes, ports):
    """The processes listen on so many ports, all on loopback, and each turns away other credentials."""
    from sojourn.cluster.launch.credentials import self_signed_certificate

    other_run = sandbox.write("other_run.pem", "".join(self_signed_certificate()))
    addresses = listening(processes)
    assert [host for host, _ in addresses] == ["127.0.0.1"] * ports
    for address in addresses:
        assert not answers(address, tls=False)
        assert not answers(address)
        assert not answers(address, other_run)
    return addresses
