"""What follows from the balance of flows alone, with no chain to solve."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sojourn import Batch
from sojourn_models.fleet.solution import Floats, Quantities

# A comparison that holds but for the rounding of its inputs holds.
ROUNDING = 1e-14
# Bounds are widened by the accuracy of the solver, so that they hold for its values too.
_SLACK = 1e-9


def unhindered_repairs(batch: Batch) -> Floats:
    """The mean number of machines under repair if none ever waited, switching aside."""
    return batch["machines"] * batch["failure_rate"] / (batch["failure_rate"] + batch["repair_rate"])


def high_capacity(batch: Batch) -> NDArray[np.bool_]:
    failure_rate, repair_rate = batch["failure_rate"], batch["repair_rate"]
    supply = batch["devices"] * (
        failure_rate + repair_rate + failure_rate * repair_rate / batch["switch_rate"]
    )
    return batch["machines"] * failure_rate <= supply * (1 + ROUNDING)


def transition_time(batch: Batch) -> Floats:
    """ln[(λ+μ)(mμ − (N−i)λ) / (μ(m(λ+μ) − Nλ))] / λ, in a form that holds down to λ = 0."""
    machines, devices, start = batch["machines"], batch["devices"], batch["failed_at_start"]
    failure_rate, repair_rate = batch["failure_rate"], batch["repair_rate"]
    balance = unhindered_repairs(batch)
    defined = (
        (np.minimum(start, devices) > balance)
        & (devices * repair_rate > (machines - start) * failure_rate)
        & (start <= machines)
    )
    if not defined.all():
        batch.undefined(
            ["transition_time"],
            "transition_time needs failed_at_start and devices above Nλ/(λ+μ), and repairs that outrun "
            "failures at the start; recovery_time is exact, and has no such conditions",
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        linear = (start - balance) / (repair_rate * (devices - balance))
        time = np.where(failure_rate > 0, np.log1p(failure_rate * linear) / failure_rate, linear)
    return np.where(defined, time, np.nan)


def extreme_means(batch: Batch) -> Iterator[Quantities]:
    """The stationary means at the least and at the greatest number working that is possible.

    Without bursts, λW = μB = νL ties every mean to W. It is at most what the devices sustain, and
    at most what it would be if none waited. A machine that fails finds no more than the mean number
    failed ahead of it, which makes 1/W at most the sum of those two limits' reciprocals.
    """
    machines, devices = batch["machines"][:, None], batch["devices"][:, None]
    busy_odds = (batch["failure_rate"] / batch["repair_rate"])[:, None]
    switch_odds = (batch["failure_rate"] / batch["switch_rate"])[:, None]
    limits = busy_odds / devices, (1 + busy_odds + switch_odds) / machines
    for working in ((1 - _SLACK) / (limits[0] + limits[1]), (1 + _SLACK) / np.maximum(*limits)):
        yield {
            "mean_working": working,
            "mean_busy": working * busy_odds,
            "mean_switching": working * switch_odds,
            "mean_failed": machines - working * (1 + switch_odds),
        }
