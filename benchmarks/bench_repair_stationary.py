"""A million exact stationary points into Zarr, against a NumPy solver in a loop and under xyzpy."""

import itertools
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import sojourn
from benchmarks.harness import Ratio, growth, in_turns

WORKLOAD = "A million exact stationary points into Zarr"
OUTPUTS = ["mean_failed", "var_failed", "availability"]
REPAIR_RATE = 0.7
AXES = {
    "machines": np.arange(100, 10_001, 100),
    "devices": np.arange(1, 101),
    "failure_rate": np.geomspace(1e-4, 1e-2, 100),
}
# The peers take an even sample of the grid, with the same mean size, and their time is scaled up.
SAMPLE = {
    "machines": AXES["machines"],
    "devices": AXES["devices"][5::10],
    "failure_rate": AXES["failure_rate"][5::10],
}
SCALE = 100


def study(axes):
    parameters = {name: values.tolist() for name, values in axes.items()}
    return {
        "model": "repair_modes",
        "parameters": {**parameters, "repair_rate": REPAIR_RATE},
        "outputs": OUTPUTS,
    }


def ours(axes, folder):
    return sojourn.run(study(axes), out=Path(tempfile.mkdtemp(dir=folder), "result"))


def numpy_point(machines, devices, failure_rate):
    failed = np.arange(machines + 1.0)
    ratios = (machines - failed[:-1]) * (failure_rate / REPAIR_RATE) / np.minimum(failed[1:], devices)
    logs = np.zeros(machines + 1)
    np.cumsum(np.log(ratios), out=logs[1:])
    pmf = np.exp(logs - logs.max())
    pmf /= pmf.sum()
    mean = pmf @ failed
    return mean, pmf @ (failed - mean) ** 2, 1 - mean / machines


def numpy_loop():
    points = itertools.product(*(values.tolist() for values in SAMPLE.values()))
    return np.array([numpy_point(*point) for point in points]).T


def xyzpy_sweep(folder):
    import xyzpy

    grid = xyzpy.Runner(numpy_point, var_names=OUTPUTS).run_combos(SAMPLE, verbosity=0)
    grid.to_zarr(tempfile.mkdtemp(dir=folder), consolidated=False)
    return [grid[name].values.ravel() for name in OUTPUTS]


def against_peers():
    with tempfile.TemporaryDirectory() as folder:
        ours(SAMPLE, folder)
        peers = [("A loop over a NumPy solver", numpy_loop, 100)]
        if find_spec("xyzpy"):
            peers.append(("xyzpy over a NumPy solver", lambda: xyzpy_sweep(folder), 800))
        (seconds, result), *others = in_turns(lambda: ours(AXES, folder), *(peer[1] for peer in peers))
        sampled = result.grid.sel(SAMPLE, method="nearest").transpose(*AXES)
        answers = [sampled[name].values.ravel() for name in OUTPUTS]
        for (name, _, target), (theirs, their_answers) in zip(peers, others, strict=True):
            np.testing.assert_allclose(their_answers, answers, rtol=1e-8)
            yield Ratio(WORKLOAD, seconds, f"{name} (1% of the points, scaled)", theirs * SCALE, target)


def at_ten_times_the_size():
    warm_up = (
        "import tempfile, numpy as np\nfrom benchmarks.bench_repair_stationary import AXES, SAMPLE, ours\n"
    )
    sweep = "with tempfile.TemporaryDirectory() as folder: ours({}, folder)".format
    for rates in (100, 1000):
        axes = f"AXES | {{'failure_rate': np.geomspace(1e-4, 1e-2, {rates})}}"
        yield growth(
            "Stationary sweep into Zarr", f"{rates * 10**4:,} points", sweep(axes), warm_up + sweep("SAMPLE")
        )
    call = (
        "sojourn.evaluate('repair_modes', outputs=['mean_failed'], machines={0}, repair_rate=1, "
        "failure_rate=0.05, devices=[{0} // 21 + spare for spare in range(-500, 500)])"
    ).format
    for machines in (10**5, 10**6, 10**7):
        yield growth(
            "1,000 stationary points near saturation", f"N {machines:,}", call(machines), call(10**5)
        )


def measure():
    yield from against_peers()
    yield from at_ten_times_the_size()
