"""Staged checking: means against a bare formula, the search for n, and the cost of the whole distribution."""

import json
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import sojourn
from benchmarks.harness import Figure, Growth, Ratio, growth, timed

PAPER = {"work": 40.0, "fault_rate": 0.05, "check_time": 0.2}
FAILING = PAPER | {"failure_rate": 0.005, "repair_time": 3.0}
TRAINING = {
    "scheme": "checkpoint",
    "work": "30 d",
    "machines": 2048,
    "failure_rate": "6.5 per 1000 d",
    "check_time": "5 min",
    "reload_time": "5 min",
    "stages": 1457,
}
MILLION = 10**6


def solve(output: str, **parameters: object) -> np.ndarray:
    return sojourn.evaluate("staged_checking", outputs=[output], **parameters)[output].values


def papers_mean(
    work: np.ndarray, stages: np.ndarray, fault_rate: np.ndarray, check: np.ndarray
) -> np.ndarray:
    """Voting with fixed times and no hard failures."""
    clean = np.exp(-fault_rate * work / stages)
    return (3 * work + stages * check) / (clean * clean * (3 - 2 * clean))


def million_means() -> Iterator[Ratio]:
    axes = {"stages": np.arange(1, 1001), "fault_rate": np.linspace(0.001, 0.1, 1000)}
    stages, rates = (axis.ravel().astype(float) for axis in np.meshgrid(*axes.values(), indexing="ij"))
    bare, expected = timed(
        partial(papers_mean, np.full(MILLION, 40.0), stages, rates, np.full(MILLION, 0.2)), 20
    )
    ours, found = timed(partial(solve, "mean_time", work=40, check_time=0.2, **axes), 20)
    np.testing.assert_allclose(found.ravel(), expected, rtol=1e-12)
    peer = "the β = 0 formula in NumPy"
    yield Ratio("A million means of voting, β = 0", ours, peer, bare, target=1 / 10)
    for scheme in ("vote", "duplex", "checkpoint"):
        ours, _ = timed(partial(solve, "mean_time", scheme=scheme, **FAILING | axes), 20)
        yield Ratio(f"A million means of {scheme}, with hard failures", ours, peer, bare, target=1 / 10)


def cost_by_stages() -> Iterator[Figure]:
    rates = np.linspace(0.001, 0.1, MILLION)
    for scheme in ("vote", "duplex", "checkpoint"):
        point = FAILING | {"scheme": scheme, "fault_rate": rates}
        costs = [timed(partial(solve, "mean_time", stages=n, **point))[0] for n in (10, MILLION, 10**12)]
        shown = ", ".join(f"{seconds * 1e9 / MILLION:.0f}" for seconds in costs)
        yield Figure(f"One mean of {scheme} at 10, a million and a trillion stages", f"{shown} ns")


def proven_optimum() -> Figure:
    study = {
        "model": "staged_checking",
        "parameters": PAPER,
        "outputs": ["mean_time"],
        "optimize": {"minimize": "mean_time", "over": {"stages": {"from": 1, "to": MILLION}}},
    }
    with tempfile.TemporaryDirectory() as folder:
        file, out = Path(folder, "study.yaml"), Path(folder, "result")
        file.write_text(json.dumps(study))
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(
            [sys.executable, "-m", "sojourn", "run", file, "--out", out], check=True, capture_output=True
        )
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        best = sojourn.load(out).best
        assert best.stages == 23 and best.proven
    return Figure(
        "`sojourn run`: the proven best of a million stage counts, start-up included", f"{seconds:.1f} s"
    )


def whole_distribution() -> Iterator[Figure]:
    for what, point, deadlines in (
        ("voting, fixed times", FAILING | {"stages": 23}, (130, 600)),
        ("voting, random times", FAILING | {"stages": 23, "work_cv": 0.3}, (130, 600)),
        ("a training job of 1,457 stages", TRAINING, (1000, 1100)),
    ):
        one, _ = timed(partial(solve, "miss_probability", deadline=np.mean(deadlines), **point))
        many, _ = timed(partial(solve, "miss_probability", deadline=np.linspace(*deadlines, 1000), **point))
        quantile, _ = timed(partial(solve, "time_quantile", **point))
        yield Figure(
            f"One deadline, 1,000 deadlines and a quantile: {what}",
            ", ".join(f"{seconds * 1e3:.0f}" for seconds in (one, many, quantile)) + " ms",
        )


def simulator() -> Figure:
    runs = 20_000
    solve("mean_time", solver="simulate", runs=2, **TRAINING)
    seconds, mean = timed(partial(solve, "mean_time", solver="simulate", runs=runs, **TRAINING))
    np.testing.assert_allclose(mean, solve("mean_time", **TRAINING), rtol=1e-3)
    rate = runs * TRAINING["stages"] / seconds / 1e6
    return Figure("Simulated stages of the training job", f"{rate:.0f} million a second")


def long_plans() -> Iterator[Growth]:
    for rows in (10**4, MILLION):
        plan = f"dict(work=np.linspace(1, 2, {rows}), fault_rate=0.01, failure_rate=1e-7)"
        yield growth(
            "Mean and deviation of a plan",
            f"{rows:,} stages",
            f"sojourn.evaluate('staged_checking', scheme='duplex', check_time=0.1, plan={plan})",
            "import numpy as np\nsojourn.evaluate('staged_checking', work=1, stages=1, check_time=0)",
        )


def measure() -> Iterator[Ratio | Growth | Figure]:
    yield from million_means()
    yield from cost_by_stages()
    yield proven_optimum()
    yield from whole_distribution()
    yield simulator()
    yield from long_plans()
