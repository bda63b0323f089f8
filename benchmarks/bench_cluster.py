"""Memory of a very large sweep, and how well two workers share costly points."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import sojourn
from benchmarks.harness import Figure, Growth, Ratio, growth, timed

# How many failure rates make each size.
_SIZES = {"10 million points": 1_000, "100 million points": 10_000}
_BUSY = """
import sojourn

@sojourn.model(outputs=["total"])
def busy(point: int, steps: int):
    return sum(step * step % 7 for step in range(steps)) + point
"""
_POINTS = 400
# Long enough that starting the cluster, which is counted, does not decide the ratio.
_WORK_SECONDS = 24


def measure() -> Iterator[Ratio | Growth | Figure]:
    yield from _memory()
    yield _machine_gain()
    yield from _two_workers()


def _fleets(rates: int) -> dict[str, Any]:
    parameters = {
        "machines": {"from": 1, "to": 100},
        "devices": {"from": 1, "to": 100},
        "failure_rate": {"from": 1e-4, "to": 1e-2, "points": rates},
        "repair_rate": 0.7,
    }
    return {"model": "repair_modes", "parameters": parameters, "outputs": ["availability"]}


def _memory() -> Iterator[Ratio | Growth]:
    rows = []
    for size, rates in _SIZES.items():
        with tempfile.TemporaryDirectory() as out:
            code = f"sojourn.run({_fleets(rates)!r}, out={out!r})"
            rows.append(growth("Sweep into Zarr", size, code, warm_up=f"sojourn.run({_fleets(2)!r})"))
            _check_stored(Path(out))
        yield rows[-1]
    small, large = (row.megabytes for row in rows)
    workload = "Peak memory of a sweep of 100 million points"
    yield Ratio(workload, large, "10 million points", small, target=1 / 1.3, unit="MB")
    yield Ratio(workload, large, "1 GB", 1e9 / 2**20, target=1, unit="MB")


def _check_stored(out: Path) -> None:
    grid = xr.open_zarr(out / "grid.zarr")
    assert (grid.status == 1).all()
    # With a device for every machine, the machines are independent.
    found = grid.availability.sel(machines=100, devices=100)
    np.testing.assert_allclose(found, 0.7 / (0.7 + found.failure_rate), rtol=1e-12)


def _machine_gain() -> Figure:
    """The most that a second worker can give here: cores may share hardware, or be busy."""

    def wall_seconds(processes: int) -> float:
        command = [sys.executable, "-c", "sum(step * step % 7 for step in range(3 * 10**7))"]
        start = time.perf_counter()
        for process in [subprocess.Popen(command) for _ in range(processes)]:
            process.wait()
        return time.perf_counter() - start

    gain = 2 * wall_seconds(1) / wall_seconds(2)
    return Figure("Two plain Python processes against one, on this machine", f"{gain:.2f} times as fast")


def _two_workers() -> Iterator[Ratio | Figure]:
    """Wall-clock times of whole runs, with the start and the stop of the cluster."""
    # The dear points come last, when the blocks have grown and little is left to even them out.
    costs = {
        "equal costs": np.ones(_POINTS),
        "a tenth of them 1,000 times dearer": np.where(np.arange(_POINTS) < 0.9 * _POINTS, 1, 1000),
    }
    seconds, _ = timed(lambda: sum(step * step % 7 for step in range(10**6)))
    all_steps = _WORK_SECONDS / seconds * 10**6
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "busy.py").write_text(_BUSY)
        starts = [_on_workers(folder, np.array([1]), 2)[0] for _ in range(3)]
        yield Figure("Starting and stopping two local workers", f"{statistics.median(starts):.1f} s")
        for title, cost in costs.items():
            steps = (cost * round(all_steps / cost.sum())).astype(int)
            (two, ours), (one, theirs) = (_on_workers(folder, steps, count) for count in (2, 1))
            assert (ours.status == 1).all()
            xr.testing.assert_equal(ours, theirs)
            yield Ratio(f"{_POINTS} points on two workers, {title} (wall clock)", two, "one worker", one, 1.7)


def _on_workers(folder: Path, steps: np.ndarray, workers: int) -> tuple[float, xr.Dataset]:
    cluster = folder / "cluster.yaml"
    cluster.write_text(f"workers: {workers}")
    cases = [
        {"name": str(point), "point": point, "steps": count} for point, count in enumerate(steps.tolist())
    ]
    study = {"model": "busy", "plugins": [str(folder / "busy.py")], "cases": cases}
    start = time.perf_counter()
    grid = sojourn.run(study, out=folder / "out", cluster=cluster, overwrite=True).grid.load()
    return time.perf_counter() - start, grid
