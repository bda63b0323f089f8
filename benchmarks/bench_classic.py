"""The closed forms against bare NumPy, and the group-repair distribution against a matrix exponential."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import sojourn
from benchmarks.harness import Growth, Ratio, growth, timed

POINTS = 10**6
NUMPY = "the formula in NumPy, on flat arrays"
# The example of V. Pavsky and K. Pavsky.
MACHINES, GROUP_SIZE, FAILURE_RATE, DELIVERY_RATE = 10_000, 20, 1e-3, 0.1


def measure() -> Iterator[Ratio | Growth]:
    for times in (1000, 1):
        yield closed_form(times)
        yield group_moments(times)
    for time in (1000, 8000):
        yield group_distribution(time)
    for machines, group_size in ((10**4, 20), (10**6, 1000), (10**7, 1000)):
        call = (
            "sojourn.evaluate('group_repair', outputs=['assured'], failure_rate=1e-3, time=700, "
            "machines={0}, group_size={1}, delivery_rate=1e-3 * {0} / {1})"
        )
        size = f"{machines:,} machines, groups of {group_size:,}"
        yield growth(
            "group_repair, transient distribution", size, call.format(machines, group_size), call.format(9, 3)
        )


def against_numpy(what, model, outputs, formula, axes, **fixed) -> Ratio:
    """Time the grid of `axes`. The peer gets the grid ready made, with one entry a point."""
    flat = [values.ravel() for values in np.meshgrid(*axes.values(), indexing="ij")]
    ours, found = timed(lambda: sojourn.evaluate(model, outputs=outputs, **axes, **fixed), repeats=9)
    theirs, expected = timed(lambda: formula(*flat), repeats=9)
    for name, values in zip(outputs, expected, strict=True):
        np.testing.assert_allclose(found[name].transpose(*axes).values.ravel(), values, rtol=1e-9)
    times = len(axes["time"])
    return Ratio(f"{what}: {POINTS // times:,} fleets × {times:,} times", ours, NUMPY, theirs, target=1 / 5)


def grid(times: int, longest: float, name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    return {
        name: values,
        "failure_rate": np.geomspace(1e-4, 1e-3, POINTS // times // len(values)),
        "time": np.linspace(longest, 0, times, endpoint=False),
    }


def closed_form(times: int) -> Ratio:
    """High capacity, whose formula is the cheapest for the peer: it needs no crossing."""
    failed, repair_rate = 5, 1.0

    def formula(machines, failure_rate, time):
        rate = failure_rate + repair_rate
        left = np.exp(-rate * time)
        down = failure_rate / rate * (1 - left)
        still_down = down + left
        new, old = (machines - failed) * down, failed * still_down
        return new + old, new * (1 - down) + old * (1 - still_down)

    return against_numpy(
        "repair_modes, closed-form mean and variance",
        "repair_modes",
        ["mean_failed", "var_failed"],
        formula,
        grid(times, 8, "machines", np.arange(100, 10_001, 100)),
        solver="closed_form",
        devices=20,
        failed_at_start=failed,
        repair_rate=repair_rate,
    )


def group_moments(times: int) -> Ratio:
    def formula(group_size, failure_rate, time):
        p = np.exp(-failure_rate * time)
        first, delivered = MACHINES * p, group_size * DELIVERY_RATE * (1 - p) / failure_rate
        return first + delivered, first * (1 - p) + delivered * (1 + (group_size - 1) / 2 * (1 + p))

    return against_numpy(
        "group_repair, mean and variance",
        "group_repair",
        ["mean_working", "var_working"],
        formula,
        grid(times, 8000, "group_size", np.arange(1, 101)),
        machines=MACHINES,
        delivery_rate=DELIVERY_RATE,
    )


def group_distribution(time: float) -> Ratio:
    # The fleet shrinks, so the chain can be cut a few groups above its start.
    states = MACHINES + 10 * GROUP_SIZE

    def by_sojourn():
        return sojourn.evaluate(
            "group_repair",
            outputs=["prob_level"],
            machines=MACHINES,
            group_size=GROUP_SIZE,
            failure_rate=FAILURE_RATE,
            delivery_rate=DELIVERY_RATE,
            time=time,
            level=range(states),
        ).prob_level.values

    def by_scipy():
        failures = FAILURE_RATE * np.arange(states)
        deliveries = np.where(np.arange(states) < states - GROUP_SIZE, DELIVERY_RATE, 0)
        flows = sparse.diags_array(
            [failures[1:], -failures - deliveries, deliveries[:-GROUP_SIZE]], offsets=[1, 0, -GROUP_SIZE]
        )
        return expm_multiply(flows * time, np.eye(1, states, MACHINES)[0])

    by_sojourn()
    ours, found = timed(by_sojourn)
    theirs, expected = timed(by_scipy)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)
    workload = f"group_repair, the whole distribution of the paper's example at {time:,} h"
    return Ratio(workload, ours, f"SciPy expm_multiply, {states:,} states", theirs, target=50)
