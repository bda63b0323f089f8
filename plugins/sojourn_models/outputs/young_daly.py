"""The usual estimates of the best work between checkpoints. Both ignore silent faults."""

import numpy as np

from sojourn_models.numerics.arrays import Array


def young_interval(check_time: Array, failure_rate: Array) -> Array:
    """√(2cM), for a check c and a mean time between failures M (Young 1974)."""
    return np.where(failure_rate > 0, np.sqrt(2 * check_time / failure_rate), np.inf)


def daly_interval(check_time: Array, failure_rate: Array) -> Array:
    """√(2cM)·(1 + r/3 + r²/9) − c with r = √(c/2M), or M where c ≥ 2M (Daly 2006)."""
    r = np.sqrt(check_time * failure_rate / 2)
    short_check = r < 1 - 1e-14  # The formula jumps at r = 1, so rounding must not decide.
    return np.where(
        short_check, young_interval(check_time, failure_rate) * (1 - r / 3) ** 2, 1 / failure_rate
    )


INTERVALS = {"young": young_interval, "daly": daly_interval}
