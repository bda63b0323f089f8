"""Starts a Dask scheduler in this process, and connects a client to one."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import dask
from distributed import Client, Security, SpecCluster

from sojourn.cluster.launch.servers import NO_MONITORING_CONFIG, SchedulerWithoutHttp
from sojourn.cluster.spec import Listen
from sojourn.errors import InputError

_CONNECT_SECONDS = 15.0
_CLOSE_SECONDS = 5.0


@contextmanager
def connect(address: str, security: Security, wait: float) -> Iterator[Client]:
    if address.startswith("tls://") and not security.get_tls_config_for_role("client")["ca_file"]:
        raise InputError(
            f"{address} needs certificates: name them under tls in a cluster file, or in Dask's configuration"
        )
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


def scheduler_options(listen: Listen, security: Security, site: dict[str, Any]) -> dict[str, Any]:
    """The keywords of the scheduler. `listen` overrides the site's options, and nothing overrides TLS."""
    options = dict(site)
    if listen.host or listen.interface:
        options |= {"host": listen.host, "interface": listen.interface}
    return options | {
        "port": listen.port or options.get("port") or 0,
        "protocol": "tls" if security.require_encryption else "tcp",
        "security": security,
        # The runner retries the tasks of a dead worker itself, since it can split them.
        "allowed_failures": 0,
        "dashboard": False,
        "jupyter": False,
    }


@contextmanager
def start_scheduler(options: dict[str, Any]) -> Iterator[SpecCluster]:
    """A cluster that is only a scheduler, on an event loop of its own."""
    try:
        with dask.config.set(NO_MONITORING_CONFIG):
            scheduler = {"cls": SchedulerWithoutHttp, "options": options}
            cluster = SpecCluster(scheduler=scheduler, security=options["security"], name="sojourn")
    except RuntimeError as error:
        raise InputError(f"cannot start a scheduler; check `listen`: {error.__cause__ or error}") from None
    try:
        yield cluster
    finally:
        cluster.close()
