"""Checkpoint intervals: Young's and Daly's estimates, and the optimum that they estimate."""

import numpy as np

from sojourn_models.numerics.arrays import Floats
from sojourn_models.outputs.young_daly import INTERVALS
from sojourn_models.training_job.job import JobParameters

RULES = ("young", "daly", "optimal")


@np.errstate(all="ignore")
def interval_by(rule: str, job: JobParameters) -> Floats:
    """The interval for the job at full size. It is infinite where nothing interrupts."""
    rate = job.full_size * job.interruption_rate
    if rule != "optimal":
        return INTERVALS[rule](job.checkpoint_time, rate)
    optimum = _optimal_exposure(rate * job.checkpoint_time) / rate
    return np.where(rate > 0, np.maximum(optimum, job.delay), np.inf)


def _optimal_exposure(save: Floats) -> Floats:
    """The u that maximises u / (e^(u + save) − 1), which is 1 + W(−e^(−1 − save)).

    Lambert's W loses half its digits for a short save. So take its series there, and otherwise Newton's
    method on x − 1 + e^−x = save, for the whole cycle x = u + save.
    """
    root = np.sqrt(2 * save)
    cycle = root + save
    for _ in range(6):
        slope = -np.expm1(-cycle)
        cycle -= (cycle - slope - save) / slope
    series = root * (1 - root / 3 + root**2 / 36 + root**3 / 270)
    return np.where(root < 1e-3, series, -np.expm1(-cycle))
