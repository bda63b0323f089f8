"""`mixed_fleet`: against convolving the classes with NumPy, and its growth with the distribution's width."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import stats

import sojourn
from benchmarks.harness import Figure, Ratio, timed

CLASSES = 50


def _fleet(machines: int, mean_failed: float) -> dict:
    odds = np.geomspace(1, 100, CLASSES)
    return {
        "name": [f"class {index}" for index in range(CLASSES)],
        "machines": machines // CLASSES,
        "failure_rate": odds / odds.mean() * mean_failed / machines,
        "repair_rate": 1,
    }


def _solve(classes: dict, devices: int) -> tuple[float, float]:
    found = sojourn.evaluate(
        "mixed_fleet", classes=classes, devices=devices, outputs=["mean_failed", "var_failed"]
    )
    return found.mean_failed.item(), found.var_failed.item()


def _convolved(classes: dict, devices: int) -> tuple[float, float]:
    """The product form, with each binomial and each partial sum cut to the counts that a float can hold."""
    first, terms = 0, np.ones(1)
    for odds in classes["failure_rate"]:
        own = stats.binom.pmf(np.arange(classes["machines"] + 1), classes["machines"], odds / (1 + odds))
        kept = np.flatnonzero(own > 1e-150)
        terms = np.convolve(terms, own[kept])
        held = np.flatnonzero(terms > 1e-150)
        first, terms = first + kept[0] + held[0], terms[held]
    counts = first + np.arange(len(terms))
    terms = terms * np.cumprod(np.maximum(counts / devices, 1))
    mean = np.average(counts, weights=terms)
    return mean, np.average((counts - mean) ** 2, weights=terms)


def measure() -> Iterator[Ratio | Figure]:
    classes, devices = _fleet(10**6, 20_000), 19_300
    ours, found = timed(lambda: _solve(classes, devices))
    theirs, expected = timed(lambda: _convolved(classes, devices))
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    yield Ratio("Mixed fleet: 50 classes, a million machines", ours, "NumPy convolution, cut by hand", theirs)

    for machines, mean in ((10**5, 2000), (10**6, 2000), (10**7, 2000), (10**7, 200_000)):
        classes = _fleet(machines, mean)
        seconds, (_, variance) = timed(lambda classes=classes, mean=mean: _solve(classes, 2 * mean))
        yield Figure(
            f"Mixed fleet of 50 classes: {machines:,} machines, deviation {math.sqrt(variance):.0f}",
            f"{1000 * seconds:.2g} ms" if seconds < 0.01 else f"{1000 * seconds:.0f} ms",
        )
