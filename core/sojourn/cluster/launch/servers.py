"""Dask's scheduler and worker as Sojourn starts them: each has one port, which TLS guards.

Dask also opens an HTTP port on each, which asks for no certificate, and has no option against it.
The tests list the processes' sockets, so they fail if Dask comes to open it in another way.
"""

import socket
from typing import Any

from distributed import Scheduler, Security, Worker
from distributed.comm import get_address_host_port

from sojourn.cluster.launch.credentials import WorkerTls
from sojourn.cluster.launch.tls_sockets import QueueClearingSecurity

# Dask monitors itself for its dashboard. Sojourn's own clusters have none, and the model can use the time.
NO_MONITORING_CONFIG = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


class SchedulerWithoutHttp(Scheduler):
    def __init__(self, *arguments: Any, security: Security | None = None, **options: Any) -> None:
        options["security"] = QueueClearingSecurity.like(security)
        super().__init__(*arguments, **options)

    def start_http_server(self, *arguments: Any, **options: Any) -> None:
        pass


class WorkerWithoutHttp(Worker):
    def __init__(self, *arguments: Any, security: Security | None = None, **options: Any) -> None:
        options["security"] = QueueClearingSecurity.like(security)
        super().__init__(*arguments, **options)

    def start_http_server(self, *arguments: Any, **options: Any) -> None:
        pass


def worker_config(tls: WorkerTls) -> dict[str, Any]:
    """Dask's settings for a worker. They take the place of the certificates that its machine names."""
    config = NO_MONITORING_CONFIG | {"distributed.comm.require-encryption": tls is not None}
    if tls is None:
        return config
    return config | {
        "distributed.comm.tls.ca-file": tls["ca_file"],
        "distributed.comm.tls.worker.cert": tls["cert"],
        "distributed.comm.tls.worker.key": tls["key"],
        "distributed.comm.tls.ciphers": tls["ciphers"],
    }


def host_facing(scheduler_address: str) -> str:
    """This machine's address on its route to the scheduler. Left alone, Dask listens on every interface."""
    host, port = get_address_host_port(scheduler_address)
    routes = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
    # Like Dask, prefer IPv4 where a name has both.
    family, kind, _, _, address = min(routes, key=lambda route: route[0] != socket.AF_INET)
    with socket.socket(family, kind) as probe:
        # This sends nothing: it only looks up the route.
        probe.connect(address)
        own_host = probe.getsockname()[0]
    return f"[{own_host}]" if family == socket.AF_INET6 else str(own_host)
