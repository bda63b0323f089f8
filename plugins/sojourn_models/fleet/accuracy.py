"""Bounds on the numerical error of the fleet's outputs at each point, for `Output.atol`."""

from typing import Any

import numpy as np

from sojourn_models.numerics.markov.small_probabilities import is_cheap
from sojourn_models.outputs.accuracy import (
    STATIONARY,
    TRANSIENT_MEAN,
    TRANSIENT_MOMENT,
    UNDERFLOW,
    Numbers,
    odd_moment_error,
    transient_probability_error,
)


def relative_error_of_means(numbers: Numbers) -> Any:
    # Just past capacity, the number failed is the fleet less the many that the devices sustain.
    cancellation = 1e-15 * numbers["machines"] / numbers["devices"]
    return np.where(np.isinf(numbers["time"]), STATIONARY, TRANSIENT_MEAN) + cancellation


def mean_error(values: Any, numbers: Numbers) -> Any:
    return relative_error_of_means(numbers) * np.abs(values)


def moment_error(values: Any, numbers: Numbers) -> Any:
    relative = np.where(np.isinf(numbers["time"]), 10 * relative_error_of_means(numbers), TRANSIENT_MOMENT)
    return relative * np.abs(values)


def central_moment_error(values: Any, numbers: Numbers) -> Any:
    # Where few are failed the distribution is skewed, and nothing cancels.
    load = numbers["machines"] * numbers["failure_rate"] / numbers["repair_rate"]
    skewed = (load < 0.1) & (numbers["failed_at_start"] == 0)
    variance = np.where(skewed, 0, numbers["machines"] * numbers["burst"])
    return moment_error(values, numbers) + odd_moment_error(numbers["order"], variance)


def probability_error(values: Any, numbers: Numbers) -> Any:
    machines, time = numbers["machines"], numbers["time"]
    rate = (
        machines * numbers["failure_rate"] + np.minimum(numbers["devices"], machines) * numbers["repair_rate"]
    )
    tails_kept = is_cheap(machines, rate * time) & np.isinf(numbers["switch_rate"])
    stationary = 10 * STATIONARY * values + UNDERFLOW
    return np.where(np.isinf(time), stationary, transient_probability_error(values, tails_kept))


def transition_time_error(values: Any, numbers: Numbers) -> Any:
    """It subtracts the offered load from the devices, and from the number failed at the start."""
    load = numbers["machines"] / (1 + numbers["repair_rate"] / numbers["failure_rate"])
    return 1e-15 * values * load / (np.minimum(numbers["devices"], numbers["failed_at_start"]) - load)
