"""What follows from the balance of flows alone, with no chain to solve."""

from collections.abc import Iterator

import numpy as np

from sojourn import Batch
from sojourn_models.fleet.solution import Quantities
from sojourn_models.numerics.arrays import Floats, Mask

# A comparison that holds but for the rounding of its inputs holds.
ROUNDING = 1e-14
# Bounds are widened by the accuracy of the solver, so that they hold for its values too.
_SLACK = 1e-9


def offered_load(batch: Batch) -> Floats:
    """Nλ/(λ+μ): the mean number of machines under repair if none ever waited, switching aside."""
    return batch["machines"] * batch["failure_rate"] / (batch["failure_rate"] + batch["repair_rate"])


def high_capacity(batch: Batch) -> Mask:
    """Nλ ≤ m(λ + μ + λμ/ν): the load on the devices, with switching, is at most their number."""
    failure_rate, repair_rate = batch["failure_rate"], batch["repair_rate"]
    capacity = batch["devices"] * (
        failure_rate + repair_rate + failure_rate * repair_rate / batch["switch_rate"]
    )
    return batch["machines"] * failure_rate <= capacity * (1 + ROUNDING)


def transition_time(batch: Batch) -> Floats:
    """ln[(λ+μ)(mμ − (N−i)λ) / (μ(m(λ+μ) − Nλ))] / λ, in a form that holds down to λ = 0."""
    machines, devices, start = batch["machines"], batch["devices"], batch["failed_at_start"]
    failure_rate, repair_rate = batch["failure_rate"], batch["repair_rate"]
    load = offered_load(batch)
    defined = (
        (np.minimum(start, devices) > load * (1 + ROUNDING))
        & (devices * repair_rate > (machines - start) * failure_rate * (1 + ROUNDING))
        & (start <= machines)
    )
    if not defined.all():
        batch.undefined(
            ["transition_time"],
            "transition_time needs failed_at_start and devices above Nλ/(λ+μ), and repairs that outrun "
            "failures at the start; recovery_time is exact, and has no such conditions",
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        linear = (start - load) / (repair_rate * (devices - load))
        time = np.where(failure_rate > 0, np.log1p(failure_rate * linear) / failure_rate, linear)
    return np.where(defined, time, np.nan)


def net_failure_rate(machines: Floats, devices: Floats, failure_rate: Floats, repair_rate: Floats) -> Floats:
    """Nλ − mμ, which is 0 if it is so but for rounding."""
    failures, repairs = machines * failure_rate, devices * repair_rate
    return np.where(np.abs(failures - repairs) > ROUNDING * repairs, failures - repairs, 0.0)


def bounds_on_means(batch: Batch) -> Iterator[Quantities]:
    """The stationary means at the least and at the greatest number working that is possible.

    Without bursts, λW = μB = νL ties every mean to W. It is at most what the devices sustain, and
    at most what it would be if none waited. A machine that fails finds no more than the mean number
    failed ahead of it, which makes 1/W at most the sum of those two limits' reciprocals.
    """
    machines, devices = batch["machines"][:, None], batch["devices"][:, None]
    busy_ratio = (batch["failure_rate"] / batch["repair_rate"])[:, None]
    switch_ratio = (batch["failure_rate"] / batch["switch_rate"])[:, None]
    # The reciprocals of the two limits.
    saturated, without_waiting = busy_ratio / devices, (1 + busy_ratio + switch_ratio) / machines
    least = (1 - _SLACK) / (saturated + without_waiting)
    greatest = (1 + _SLACK) / np.maximum(saturated, without_waiting)
    for working in (least, greatest):
        yield {
            "mean_working": working,
            "mean_busy": working * busy_ratio,
            "mean_switching": working * switch_ratio,
            "mean_failed": machines - working * (1 + switch_ratio),
        }
