"""What `sojourn cluster check` does: tries a cluster without a study."""

import time
from contextlib import closing
from typing import Any

from sojourn.cluster import versions
from sojourn.cluster.dask_pool import DaskPool
from sojourn.cluster.signals import exit_on_termination
from sojourn.cluster.spec import Queue, read_spec
from sojourn.errors import InputError

_POLL_SECONDS = 0.1


def script_of(cluster: str) -> str:
    spec = read_spec(cluster)
    if not isinstance(spec, Queue):
        raise InputError(f"only slurm, pbs, sge and lsf have a job script, but the kind here is {spec.kind}")
    from sojourn.cluster.launch.credentials import security_of, worker_tls
    from sojourn.cluster.launch.job_script import JobTemplate

    return JobTemplate(spec, worker_tls(security_of(spec))).example_script()


def check(cluster: str) -> dict[str, Any]:
    """Each worker's software against this machine's. The cluster is ready if there are no `problems`."""
    with exit_on_termination(), closing(DaskPool(cluster)) as pool:
        deployment = pool.deployment
        _wait_for_workers(pool)
        threads, found = pool.threads, pool.inventories()
        scheduler = deployment.client.scheduler.address
    here = versions.inventory()
    workers = [
        _worker_report(here, found[address], address, threads[address]) for address in found.keys() & threads
    ]
    problems = []
    if differing := sum(bool(worker["differences"]) for worker in workers):
        problems.append(f"the software differs on {differing} of {len(workers)} workers")
    if len(workers) < deployment.expected_workers:
        problems.append(f"only {len(workers)} of {deployment.expected_workers} workers came")
    workers.sort(key=lambda worker: worker["address"])
    return {
        "kind": pool.spec.kind,
        "scheduler": scheduler,
        "here": here,
        "workers": workers,
        "problems": problems,
    }


def _wait_for_workers(pool: DaskPool) -> None:
    """Wait until all have joined, or until `wait` is over. If none has joined by then, `poll` raises."""
    deadline = time.monotonic() + pool.spec.wait
    while True:
        all_joined = len(pool.threads) >= pool.deployment.viable_workers()
        if pool.threads and (all_joined or time.monotonic() >= deadline):
            return
        pool.poll()
        time.sleep(_POLL_SECONDS)


def _worker_report(
    here: versions.Inventory, there: versions.Inventory | None, address: str, threads: int
) -> dict[str, Any]:
    differences = versions.differences(here, there, here["models"])
    remarks = versions.library_differences(here, there) if there and not differences else []
    return {"address": address, "threads": threads, "differences": differences, "remarks": remarks}
