"""These fail when Dask or dask-jobqueue changes what `dask_internals` relies on."""

import pytest
from distributed import Client, Event, LocalCluster, get_worker

from sojourn.cluster.dask_internals import cancellation_check, count_runnable_tasks
from tests.core.cluster.support import TIMEOUT, expect_exit, wait_for


@pytest.fixture
def client():
    options = {"processes": False, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, protocol="tcp", **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_a_running_task_sees_that_it_is_cancelled(client):
    def task(started, noticed):
        is_cancelled = cancellation_check(get_worker())
        if not is_cancelled():
            started.set()
        wait_for(is_cancelled)
        noticed.set()

    started, noticed = Event(), Event()
    future = client.submit(task, started, noticed)
    assert started.wait(TIMEOUT)
    future.release()
    assert noticed.wait(TIMEOUT)


def test_running_and_waiting_tasks_are_counted_and_finished_ones_are_not(client):
    def count():
        return client.run_on_scheduler(lambda dask_scheduler: count_runnable_tasks(dask_scheduler))

    go = Event()
    try:
        blocked = client.map(lambda _: go.wait(TIMEOUT), range(8))
        unplaced = client.submit(abs, -1, resources={"absent": 1})
        wait_for(lambda: count() == 9, "nine tasks")
    finally:
        go.set()
    client.gather(blocked)
    assert count() == 1
    assert not unplaced.done()


IN_A_THREAD = """
import signal
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from sojourn.cluster.dask_internals import import_jobqueue

with ThreadPoolExecutor() as thread:
    error = thread.submit(import_module, "dask_jobqueue").exception()
    assert "main thread" in str(error), "dask-jobqueue now imports in any thread: remove the workaround"
    assert thread.submit(import_jobqueue).result().SLURMCluster
assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
"""


def test_jobqueue_imports_outside_the_main_thread_only_with_the_workaround(sandbox):
    expect_exit(0, sandbox.start("-c", IN_A_THREAD))
