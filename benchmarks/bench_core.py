"""The orchestrator's own cost: trivial sweeps against xyzpy, a proven optimum against Optuna, start-up."""

import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import sojourn
from benchmarks.harness import Ratio, growth, timed

AXES = {"a": range(1000), "b": range(100), "c": range(100)}
# xyzpy takes every tenth value of the first axis, and its time is scaled up.
SAMPLE = AXES | {"a": range(0, 1000, 10)}
SCALE = 10

FLEET = {"machines": 100_000, "failure_rate": 0.024, "repair_rate": 0.7}
PRICES = {"machine_price": 20, "device_cost": 11, "parts_cost": 70, "overhead_cost": 5}


def trivial(a: int, b: int, c: int):
    return a * b + 0.5 * c


class Trivial(sojourn.Model):
    name = "trivial"
    parameters = tuple(sojourn.Parameter(name, "A count", type=int) for name in AXES)
    outputs = (sojourn.Output("value", "Next to no work"),)

    def evaluate(self, batch, outputs):
        return {"value": trivial(batch["a"], batch["b"], batch["c"])}


def into_zarr(model, axes, folder):
    return sojourn.run({"model": model, "parameters": axes}, out=Path(tempfile.mkdtemp(dir=folder), "result"))


def trivial_sweeps():
    import xyzpy

    with tempfile.TemporaryDirectory() as folder:

        def peer():
            grid = xyzpy.Runner(trivial, var_names="value").run_combos(SAMPLE, verbosity=0)
            grid.to_zarr(tempfile.mkdtemp(dir=folder), consolidated=False)
            return grid

        theirs, expected = timed(peer, budget=8)
        for kind, model, target in (
            ("batch model", Trivial(), 10),
            ("scalar function", sojourn.model(trivial), 1),
        ):
            into_zarr(model, SAMPLE, folder)
            ours, result = timed(lambda model=model: into_zarr(model, AXES, folder), budget=8)
            np.testing.assert_array_equal(result.grid.value.sel(a=list(SAMPLE["a"])), expected.value)
            workload = f"A trivial {kind}, 10 million points into Zarr"
            yield Ratio(workload, ours, "xyzpy (10% of the points, scaled)", theirs * SCALE, target)


def least_loss(machines=100_000, most=10_000):
    optimize = {"minimize": "loss_rate", "over": {"devices": {"from": 1, "to": most}}}
    parameters = FLEET | PRICES | {"machines": machines}
    study = {"model": "cost_income", "parameters": parameters, "outputs": ["loss_rate"], "optimize": optimize}
    return sojourn.run(study).best


def optuna_alone():
    import optuna

    machines = FLEET["machines"]
    failed = np.arange(machines + 1.0)
    ups = np.log((machines - failed[:-1]) * FLEET["failure_rate"] / FLEET["repair_rate"])
    log_failed = np.log(failed[1:])

    def loss(trial):
        devices = trial.suggest_int("devices", 1, 10_000)
        logs = np.zeros(machines + 1)
        np.cumsum(ups - np.minimum(log_failed, np.log(devices)), out=logs[1:])
        law = np.exp(np.maximum(logs - logs.max(), -700))
        idle = np.maximum(devices - failed, 0)
        return (PRICES["machine_price"] * (law @ failed) + PRICES["device_cost"] * (law @ idle)) / law.sum()

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0))
    study.optimize(loss, n_trials=200)
    return study


def proven_optimum():
    least_loss()
    ours, best = timed(least_loss)
    theirs, study = timed(optuna_alone)
    at_theirs = sojourn.evaluate("cost_income", outputs="loss_rate", **study.best_params, **FLEET, **PRICES)
    np.testing.assert_allclose(at_theirs.loss_rate, study.best_value, rtol=1e-8)
    assert best.proven and best.loss_rate <= at_theirs.loss_rate
    workload = f"The m of least loss among 1 to 10,000, proven, N 100,000 (m = {best.devices.item():,})"
    peer = f"Optuna over a NumPy solver, 200 trials (m = {study.best_params['devices']:,})"
    yield Ratio(workload, ours, peer, theirs, 20)


def start_up():
    """Wall time of whole commands. They take turns, so that all meet the same machine."""
    command = str(Path(sys.executable).with_name("sojourn"))
    small = "eval repair_modes machines=400 devices=10:14 mtbf=234d mttr=133h"
    commands = [[sys.executable, "-c", "import xarray"], [command, "--help"], [command, *small.split()]]
    best = [np.inf] * len(commands)
    for _ in range(7):
        for index, words in enumerate(commands):
            start = time.perf_counter()
            subprocess.run(words, check=True, stdout=subprocess.DEVNULL)
            best[index] = min(best[index], time.perf_counter() - start)
    peer = '`python -c "import xarray"`'
    yield Ratio("`sojourn --help`, wall time", best[1], peer, best[0], 1)
    yield Ratio("A small warm `sojourn eval`, wall time", best[2], peer, best[0], 1 / 2.5)


def at_ten_times_the_size():
    imports = "import tempfile\nfrom benchmarks.bench_core import *\n"
    sweep = (
        "with tempfile.TemporaryDirectory() as f: into_zarr(Trivial(), AXES | {{'a': range({})}}, f)".format
    )
    for size in (100, 1000, 10_000):
        yield growth(
            "A trivial batch model into Zarr", f"{size * 10**4:,} points", sweep(size), imports + sweep(1)
        )
    for machines in (10**5, 10**6, 10**7):
        size = f"N {machines:,}, m to {machines // 10:,}"
        code = f"assert least_loss({machines}, {machines // 10}).proven"
        yield growth("The m of least loss, proven", size, code, imports + "least_loss()")


def measure():
    if find_spec("xyzpy"):
        yield from trivial_sweeps()
    yield from proven_optimum()
    yield from start_up()
    yield from at_ten_times_the_size()
