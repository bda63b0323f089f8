"""The program of a local or an SSH worker. processes.py starts it.

It reads its options and credentials as one line of JSON, says when it has started and when it has
joined the scheduler, and exits when standard input closes. That happens however the main process or
the SSH connection ends, so no worker is left behind.
"""

import json
import logging
import os
import sys
import threading
import warnings
from typing import Any, NoReturn

from sojourn.cluster.worker import release_all

STARTED = "sojourn worker started"
JOINED = "sojourn worker joined"


def main() -> None:
    print(STARTED, flush=True)
    import asyncio

    import dask

    from sojourn.cluster.launch.servers import WorkerWithoutHttp, host_facing, worker_config

    line = sys.stdin.readline()
    if not line:
        return
    options: dict[str, Any] = json.loads(line)
    scheduler = options["scheduler"]

    async def serve() -> None:
        worker = await WorkerWithoutHttp(
            scheduler,
            host=host_facing(scheduler),
            nthreads=options["threads"],
            memory_limit=0,
            death_timeout=60,
        )
        print(JOINED, flush=True)
        await worker.finished()

    threading.Thread(target=_exit_at_end_of_input, daemon=True).start()
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", "Creating scratch directories")
    dask.config.set(worker_config(options["tls"]))
    try:
        asyncio.run(serve())
    except (OSError, RuntimeError) as error:
        print(f"A worker cannot join the scheduler at {scheduler}: {error}", file=sys.stderr, flush=True)
        _exit(1)
    _exit(0)


def _exit_at_end_of_input() -> None:
    sys.stdin.read()
    _exit(0)


def _exit(code: int) -> NoReturn:
    release_all()
    os._exit(code)
