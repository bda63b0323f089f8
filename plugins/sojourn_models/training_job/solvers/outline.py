"""A rough stationary state of the fleet, from which a simulation is sized and started.

It lets the job take each possible size at once, and lets every burst run its course. No output is taken from
it: it only says how long the fleet remembers, and how often to expect what a sample may have missed.
"""

from typing import NamedTuple

import numpy as np

from sojourn_models.numerics.arrays import Floats, Mask
from sojourn_models.training_job.job import JobParameters

_FIRST_COUNTS, _UNDERFLOW = 1024, -700


class Episodes(NamedTuple):
    """The share of the time spent in some state, and the length of a stay, or of a cluster of stays."""

    share: float
    length: float


class Outline(NamedTuple):
    """`cdf` is that of the number failed, and `stretch` the mean time to an interruption while running."""

    cdf: Floats
    event_rate: float
    relaxation_time: float
    stretch: float
    running: Episodes
    waiting: Episodes
    short: Episodes


@np.errstate(all="ignore")
def outline(job: JobParameters) -> Outline:
    """For one point, at which something can interrupt the job."""
    counts = _FIRST_COUNTS
    while True:
        failed = np.arange(min(counts, job.machines + 1))
        working = job.machines - failed
        size = np.minimum(working // job.replica_size * job.replica_size, job.full_size) * (
            working >= job.min_size
        )
        incidents = (size + job.standby_factor * (working - size)) * job.failure_rate / job.burst
        repairs = np.minimum(failed, job.devices) * job.repair_rate
        ratios = (incidents + (1 - 1 / job.burst) * repairs)[:-1] / repairs[1:]
        log_weights = np.concatenate([[0], np.cumsum(np.log(ratios))])
        log_weights -= log_weights.max()
        if counts > job.machines or log_weights[-1] < _UNDERFLOW:
            break
        counts *= 4
    p = np.exp(log_weights)
    p /= p.sum()
    tails = np.append(np.cumsum(p[:0:-1])[::-1], 0)

    def clustered(within: Mask) -> Episodes:
        """From the variance of a birth-death chain's time average, which is 2 × share × length / time."""
        share = p[within].sum()
        upper = within if within[-1] else ~within
        excess = np.where(upper, p[~upper].sum() * tails, p[upper].sum() * np.cumsum(p))[:-1]
        terms = np.where(p[1:] > 1e-290, excess / (p * repairs)[1:] * excess, 0)
        return Episodes(float(share), float(np.nan_to_num(terms.sum() / job.burst / share)))

    def episodes(within: Mask) -> Episodes:
        """Of the counts from some level up. Where they are too rare for `clustered`, a single stay serves."""
        if not within.any() or job.failure_rate == 0:
            return Episodes(0.0, 1 / (min(job.devices, job.machines) * job.repair_rate))
        first = within.argmax()
        stay = np.nan_to_num(np.exp(log_weights[first:] - log_weights[first]).sum(), nan=1, posinf=np.inf)
        share, length = clustered(within)
        return Episodes(share, max(length, float(stay / repairs[first])))

    throughput, running = p @ repairs, p @ (size > 0)
    variance = p @ np.square(failed - p @ failed)
    # As for a diffusion, whose jumps have the second moment 2 × burst × throughput in a unit of time.
    memory = variance / (throughput * min(job.burst, job.machines)) if throughput else 0.0
    mean_size = p @ size / running if running > 1e-100 else job.min_size
    return Outline(
        cdf=np.cumsum(p),
        event_rate=float(throughput * (1 + 1 / job.burst) + p @ size * job.interruption_rate),
        relaxation_time=float(max(memory, 1 / (job.failure_rate + job.repair_rate)) if throughput else 0),
        stretch=float(1 / (mean_size * job.interruption_rate)),
        running=clustered(size > 0),
        waiting=episodes(size == 0),
        short=episodes(size < job.full_size),
    )
