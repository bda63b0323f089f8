"""Tries a cluster without a study."""

import time
from contextlib import closing
from typing import Any

from sojourn.cluster import versions
from sojourn.cluster.backend import unwinding_on_termination
from sojourn.cluster.dask_pool import DaskPool
from sojourn.cluster.spec import Queue, read_spec
from sojourn.cluster.worker import inventory
from sojourn.errors import InputError

_POLL_SECONDS = 0.1


def script_of(cluster: str) -> str:
    spec = read_spec(cluster)
    if not isinstance(spec, Queue):
        raise InputError(f"only slurm, pbs, sge and lsf have a job script, but the kind here is {spec.kind}")
    from sojourn.cluster.queues import job_script

    return job_script(spec)


def check(cluster: str) -> dict[str, Any]:
    """Each worker's software against this machine's. The cluster is ready if there are no `problems`."""
    with unwinding_on_termination(), closing(DaskPool(cluster)) as pool:
        deployment = pool.deployment
        deadline = time.monotonic() + pool.spec.wait
        # With no worker at all, `tend` raises in the end.
        while not pool.workers or (len(pool.workers) < deployment.coming() and time.monotonic() < deadline):
            pool.tend()
            time.sleep(_POLL_SECONDS)
        threads, found = pool.workers, pool.inventories()
        scheduler = deployment.client.scheduler.address
    here = inventory()
    workers = [
        _compared(here, found[address], address, threads[address]) for address in found.keys() & threads
    ]
    problems = []
    if differing := sum(bool(worker["differences"]) for worker in workers):
        problems.append(f"the software differs on {differing} of {len(workers)} workers")
    if len(workers) < deployment.expected:
        problems.append(f"only {len(workers)} of {deployment.expected} workers came")
    workers.sort(key=lambda worker: worker["address"])
    return {
        "kind": pool.spec.kind,
        "scheduler": scheduler,
        "here": here,
        "workers": workers,
        "problems": problems,
    }


def _compared(
    here: versions.Inventory, there: versions.Inventory | None, address: str, threads: int
) -> dict[str, Any]:
    differences = versions.differences(here, there, here["models"])
    remarks = versions.other_libraries(here, there) if there and not differences else []
    return {"address": address, "threads": threads, "differences": differences, "remarks": remarks}
