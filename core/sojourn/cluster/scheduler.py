"""Starts a Dask scheduler in this process, and connects a client to one."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import dask
from distributed import Client, Scheduler, Security, SpecCluster

from sojourn.cluster.spec import LOOPBACK, Listen, Remote, Spec
from sojourn.cluster.worker_main import NO_MONITORING_CONFIG
from sojourn.errors import InputError

_CONNECT_SECONDS = 15.0
_CLOSE_SECONDS = 5.0


def security_of(spec: Spec) -> Security:
    """The file's certificates, or else those of Dask's own configuration."""
    if spec.tls is None:
        return Security()
    security = Security(**spec.tls.options())
    try:
        security.get_connection_args("client")
    except ssl.SSLError as error:
        raise InputError(f"the files under tls are not a PEM certificate with its key: {error}") from None
    return security


@contextmanager
def connect(address: str, security: Security, wait: float) -> Iterator[Client]:
    if address.startswith("tls://") and not security.get_tls_config_for_role("client")["ca_file"]:
        raise InputError(f"{address} needs certificates: name them under tls in a cluster file")
    try:
        client = Client(address, security=security, timeout=min(wait, _CONNECT_SECONDS), set_as_default=False)
    except (OSError, RuntimeError) as error:
        cause = str(error.__cause__ or error).rpartition(">: ")[2]
        raise InputError(f"cannot connect to a scheduler at {address}: {cause}") from None
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close(timeout=_CLOSE_SECONDS)


@contextmanager
def start_scheduler(
    spec: Spec, security: Security, worker: dict[str, Any] | None = None
) -> Iterator[SpecCluster]:
    """A cluster with no workers yet. If it is scaled, it makes them from the specification `worker`."""
    listen = spec.listen if isinstance(spec, Remote) else Listen(host=LOOPBACK)
    options = {
        **dict(listen),
        "protocol": "tls" if security.require_encryption else "tcp",
        "security": security,
        # The runner retries the tasks of a dead worker itself, since it can split them.
        "allowed_failures": 0,
        # Dask's web server cannot be turned off, so it is kept to this machine, with nothing to serve.
        "dashboard": False,
        "dashboard_address": f"{LOOPBACK}:0",
    }
    try:
        with dask.config.set(NO_MONITORING_CONFIG):
            cluster = SpecCluster(
                scheduler={"cls": Scheduler, "options": options},
                worker=worker,
                security=security,
                name="sojourn",
            )
    except RuntimeError as error:
        raise InputError(f"cannot start a scheduler; check `listen`: {error.__cause__ or error}") from None
    try:
        yield cluster
    finally:
        _close(cluster)


def _close(cluster: SpecCluster) -> None:
    try:
        cluster.close()
    except KeyboardInterrupt:
        # A second Ctrl-C must not leave jobs in a queue.
        cluster.close()
        raise
