"""The main process is killed, interrupted or starved of disk, and the next run finishes its work."""

import multiprocessing
import os
import random
import resource
import signal
import time
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sojourn
from sojourn.sweep.blocks import BlockSizer
from tests.core.cluster.support import (
    TIMEOUT,
    TWO_WORKERS,
    alive,
    expect_exit,
    parabola,
    process_tree,
    wait_for,
)

KILLS = 20
THREADS = 2


def start_run(sandbox, study):
    """`sojourn.run` in a new process. It is forked from one that has done the imports, to save their time."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        ["sojourn.running", "sojourn.store.disk.zarr_store", "sojourn.search.optuna_search", "dask.array"]
    )
    code = (
        f"import os, sojourn; os.environ['PROBE_LOG'] = {str(sandbox.log)!r}\n"
        f"os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:{THREADS}])\n"
        f"sojourn.run({str(study)!r}, out={str(sandbox.out)!r})"
    )
    process = context.Process(target=exec, args=(code, {}), daemon=True)
    process.start()
    return process


def killed_runs(sandbox, study, total):
    """Kill one run after another at a random moment, and yield the points that each had begun."""
    rng = random.Random(0)
    for number in range(KILLS):
        before = len(sandbox.calls())
        process = start_run(sandbox, study)
        # Some die while they create or open the folder, and the others in the midst of the work.
        early = number < 3 or rng.random() < 0.15
        goal = before + (0 if early else rng.randint(1, total // 30))
        wait_for(lambda goal=goal, process=process: len(sandbox.calls()) >= goal or not process.is_alive())
        time.sleep(rng.uniform(0, 0.3 if early else 0.03))
        process.kill()
        process.join(TIMEOUT)
        assert process.exitcode == -signal.SIGKILL
        yield {call[:2] for call in sandbox.calls()[before:]}


def finished_in(folder):
    """The values of x whose result a store holds, read as anyone may read it.

    A kill between a block's values and its status leaves them held but not yet marked as done.
    """
    if not (folder / "grid.zarr").exists():
        return set()
    grid = xr.open_zarr(folder / "grid.zarr", chunks=None, consolidated=False)
    done = grid.x.values[(grid.status.values == 1) | grid.value.notnull().values]
    np.testing.assert_array_equal(grid.value.sel(x=done), parabola(done))
    return set(done.tolist())


def search_study(sandbox, y_values, pause=0.0):
    over = {"x": {"from": 0, "to": 200}}
    optimize = {"minimize": "value", "over": over, "method": "optuna", "trials": 40, "seed": 1}
    return sandbox.study(y=list(range(y_values)), pause=pause, optimize=optimize)


def assert_same_search(result, uninterrupted):
    xr.testing.assert_equal(result.best, uninterrupted.best)
    xr.testing.assert_equal(result.grid, uninterrupted.grid)
    pd.testing.assert_frame_equal(result.trials, uninterrupted.trials)
    np.testing.assert_array_equal(result.best.x, 37 + result.best.y)


def test_a_sweep_survives_twenty_kills(sandbox):
    points = 1600
    study = sandbox.study(points, pause=0.008)
    in_flight = points // BlockSizer.BLOCKS_PER_SLOT
    stored = set()
    for begun in killed_runs(sandbox, study, points):
        begun = {x for x, _ in begun}
        assert not begun & stored
        before, stored = stored, finished_in(sandbox.out)
        assert before <= stored
        assert len(begun - stored) <= in_flight
    assert 0 < len(stored) < points

    sandbox.log.unlink()
    result = sojourn.run(study, out=sandbox.out)
    assert sorted(call.x for call in sandbox.calls()) == sorted(set(range(points)) - stored)
    xr.testing.assert_equal(result.grid, sojourn.run(sandbox.study(points)).grid)


def test_a_search_survives_twenty_kills(sandbox):
    study = search_study(sandbox, y_values=8, pause=0.02)
    uninterrupted = sojourn.run(study, out=sandbox.folder / "uninterrupted")
    needed = Counter(call[:2] for call in sandbox.calls())
    sandbox.log.unlink()

    runs = list(killed_runs(sandbox, study, needed.total()))
    before = len(sandbox.calls())
    result = sojourn.run(study, out=sandbox.out)
    runs.append({call[:2] for call in sandbox.calls()[before:]})

    assert_same_search(result, uninterrupted)
    assert set().union(*runs) == set(needed)
    assert 0 < len(runs[-1]) < len(needed)
    # A trial of this cost is a block of its own, so each thread has one in flight.
    once = {point for point, count in needed.items() if count == 1}
    for number, begun in enumerate(runs):
        assert len(begun & once & set().union(*runs[number + 1 :])) <= THREADS


@pytest.mark.parametrize("array", ["value", "status"])
def test_a_cut_off_chunk_costs_at_most_its_own_points(sandbox, array):
    y_values, points = 2, 70_000
    study = sandbox.study(y=list(range(y_values)), x={"from": 0, "to": points - 1})
    uninterrupted = sojourn.run(study, out=sandbox.out).grid.load()
    chunks = sorted(path for path in (sandbox.out / "grid.zarr" / array / "c").rglob("*") if path.is_file())
    assert len(chunks) == y_values
    os.truncate(chunks[1], chunks[1].stat().st_size // 2)
    sandbox.log.unlink()

    xr.testing.assert_equal(sojourn.run(study, out=sandbox.out).grid, uninterrupted)
    assert len(sandbox.calls()) == (points if array == "value" else 0)


def test_a_torn_last_journal_line_costs_one_trial(sandbox):
    study = search_study(sandbox, y_values=2, pause=0.02)
    process = start_run(sandbox, study)
    wait_for(lambda: len(sandbox.calls()) >= 20)
    process.kill()
    process.join(TIMEOUT)
    journal = sandbox.out / "optuna.journal"
    os.truncate(journal, journal.stat().st_size - 25)

    result = sojourn.run(study, out=sandbox.out)
    resumed = len(sandbox.calls())
    sandbox.log.unlink()
    assert_same_search(result, sojourn.run(study, out=sandbox.folder / "uninterrupted"))
    assert 1 <= resumed - len(sandbox.calls()) <= 1 + THREADS


def test_a_full_disk_leaves_a_readable_store(sandbox):
    points = 40_000
    study = sandbox.study(points)
    # Only the store is to meet the limit.
    process = sandbox.run(study, env={"PROBE_LOG": os.devnull, "PYTHONDONTWRITEBYTECODE": "1"})
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (20_000, 20_000))
    stderr = expect_exit(1, process)
    assert "too large" in stderr
    assert "again" in stderr

    stored = finished_in(sandbox.out)
    assert 0 < len(stored) < points
    np.testing.assert_array_equal(sojourn.run(study, out=sandbox.out).grid.value, parabola(range(points)))
    assert len(sandbox.calls()) == points - len(stored)


def test_a_second_run_is_refused_while_the_first_lives(sandbox):
    study = sandbox.study(points=1, pause=600)
    first = start_run(sandbox, study)
    try:
        wait_for(sandbox.calls)
        assert "another run is using" in expect_exit(2, sandbox.run(study))
        with pytest.raises(sojourn.InputError, match="another run is using"):
            sojourn.run(study, out=sandbox.out, overwrite=True)
        assert (sandbox.out / "grid.zarr").exists()
    finally:
        first.kill()
        first.join(TIMEOUT)
    assert sojourn.run(sandbox.study(points=1), out=sandbox.out, overwrite=True).grid.status.all()


@pytest.mark.parametrize(
    ("number", "code", "flags"),
    [
        (signal.SIGINT, 130, ()),
        (signal.SIGINT, 130, ("--cluster", TWO_WORKERS)),
        (signal.SIGTERM, 143, ("--cluster", TWO_WORKERS)),
        (signal.SIGKILL, -signal.SIGKILL, ("--cluster", TWO_WORKERS)),
    ],
    ids=["ctrl-c", "ctrl-c on a cluster", "sigterm", "sigkill"],
)
def test_a_stopped_run_leaves_no_process(sandbox, number, code, flags):
    # On a cluster, not even a point that hangs may hold the run up.
    study = sandbox.study(100_000, pause=0.005, at=40, fault="hang" if flags else "none")
    process = sandbox.run(study, *flags)
    sandbox.until_calls(100, process)
    if flags:
        wait_for(lambda: 40 in {call.x for call in sandbox.calls()})
        wait_for(lambda: len({call.pid for call in sandbox.calls()}) == 2)
    started = process_tree(process)
    assert len(started) == (5 if flags else 1)

    # A terminal signals the whole group.
    (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
    stderr = expect_exit(code, process)
    if number == signal.SIGKILL:
        wait_for(lambda: not alive(started), "the workers to end")
    assert not alive(started)
    if number == signal.SIGINT:
        assert "same command" in stderr
    assert finished_in(sandbox.out)
