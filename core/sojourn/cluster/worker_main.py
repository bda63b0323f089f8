"""The program of a local or an SSH worker. processes.py starts it.

It reads its options as one line of JSON, prints its address once it has joined the scheduler, and
exits when standard input closes. That happens however the main process or the SSH connection ends,
so no worker is left behind.
"""

import json
import logging
import os
import sys
import threading
import warnings
from typing import Any, NoReturn

from sojourn.cluster.worker import release_all

# Dask monitors itself for its dashboard. Sojourn's own clusters have none, and the model can use the time.
NO_MONITORING_CONFIG = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


def main() -> None:
    import asyncio

    import dask
    from distributed import Security, Worker

    line = sys.stdin.readline()
    if not line:
        return
    options: dict[str, Any] = json.loads(line)
    tls = options.pop("tls")

    async def serve() -> None:
        worker = await Worker(
            **options,
            security=Security(**tls) if tls else None,
            dashboard_address="127.0.0.1:0",
            memory_limit=0,
            death_timeout=60,
        )
        print(worker.address, flush=True)
        await worker.finished()

    threading.Thread(target=_exit_at_end_of_input, daemon=True).start()
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", "Creating scratch directories")
    dask.config.set(NO_MONITORING_CONFIG)
    try:
        asyncio.run(serve())
    except (OSError, RuntimeError) as error:
        sys.exit(f"A worker cannot join the scheduler at {options['scheduler_ip']}: {error}")
    _exit()


def _exit_at_end_of_input() -> None:
    sys.stdin.read()
    _exit()


def _exit() -> NoReturn:
    release_all()
    os._exit(0)
