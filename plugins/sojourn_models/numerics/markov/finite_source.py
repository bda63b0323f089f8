"""Shortcuts to the stationary means of a chain with sources only, and no bursts.

Sweeps of millions of points mostly ask for no more than this. Each shortcut is right to 1e-11
relative, and declines a chain for which it cannot be.
"""

import math

import numpy as np

from sojourn_models.numerics.compiling import kernel
from sojourn_models.numerics.markov.chain import Chain, Floats, down, up
from sojourn_models.numerics.markov.measures import BUSY, COUNT, IDLE, ROOM, VARIANCE

_CONVERGED = 1e-14
# With less room than this, an overloaded chain is too narrow for sums about a count below its queue.
_LEAST_SUSTAINED = 10
_DECLINED = (math.nan,) * 5


@kernel
def shortcut_means(chain: Chain, rows: Floats, point: int) -> bool:
    """Fill in the means of this point, if a shortcut serves.

    With no queue, sources are independent and the count is binomial. With no idle server, the room
    that is left is Poisson.
    """
    if chain.arrival_rate > 0 or chain.spill > 0:
        return False
    cycle = 1 / (chain.source_rate + chain.service_rate)
    count, free_share = chain.size * chain.source_rate * cycle, chain.service_rate * cycle
    if chain.servers >= chain.size or _out_of_reach(chain.servers, count):
        room, busy, variance = chain.size * free_share, count, count * free_share
        idle = chain.servers - chain.size + room if chain.servers >= chain.size else chain.servers - count
    else:
        sustained = chain.servers * chain.service_rate / chain.source_rate
        if _out_of_reach(chain.size - chain.servers, sustained):
            count, room, variance, busy, idle = (
                chain.size - sustained,
                sustained,
                sustained,
                chain.servers,
                0.0,
            )
        else:
            count, room, variance, busy, idle = _with_queue(chain, sustained, np.floor(count))
    rows[point, COUNT], rows[point, ROOM], rows[point, VARIANCE] = count, room, variance
    rows[point, BUSY], rows[point, IDLE] = busy, idle
    return not math.isnan(count)


@kernel
def _out_of_reach(count: float, mean: float) -> bool:
    """Whether a Poisson or binomial law of this mean gets to `count` with odds below 2e-15 (Chernoff)."""
    return count > mean and count * math.log(count / mean) - count + mean > 34


@kernel
def _with_queue(chain: Chain, sustained: float, centre: float) -> tuple[float, float, float, float, float]:
    """Sum the queue in one piece, then walk down over the counts with idle servers. NaN to decline."""
    total, rising, rising_twice = _queue_fraction(chain.size - chain.servers, sustained)
    if math.isnan(total):
        if sustained < _LEAST_SUSTAINED:
            return _DECLINED
        total, rising, rising_twice = _queue_series(chain.size - chain.servers, sustained)
    # Sums run about `centre`, which is near the mean, so that little cancels.
    gap = chain.servers - 1 - centre
    first, second = gap * total + rising, gap * gap * total + (2 * gap - 1) * rising + rising_twice
    count, weight, busy, idle = chain.servers, 1.0, chain.servers * total, 0.0
    while count > 0 and weight > 1e-16 * total:
        weight *= down(chain, count) / up(chain, count - 1)
        count -= 1
        total += weight
        first += weight * (count - centre)
        second += weight * (count - centre) ** 2
        busy += weight * count
        idle += weight * (chain.servers - count)
        if weight > 1e100:  # Rather than overflow.
            return _DECLINED
    rest = first / total
    return centre + rest, chain.size - centre - rest, second / total - rest * rest, busy / total, idle / total


@kernel
def _queue_fraction(room: float, sustained: float) -> tuple[float, float, float]:
    """I(0), I(1) and I(2), where I(r) sums (j + 1)...(j + r) w(j) over the lengths j of the queue.

    The weights are w(0) = 1 and w(j + 1) = w(j) (room - j) / sustained. With s = sustained - room,
    I(r) / I(r - 1) = r sustained / (s - r - 1 + I(r + 1) / I(r)). While the terms of this continued
    fraction are positive, each two convergents enclose it; if it has not converged by then, NaN.
    """
    slack = sustained - room
    if slack < 2 * math.sqrt(sustained) + 8 or slack > 1e100:
        return math.nan, math.nan, math.nan
    # The convergents of I(2) / I(1) are slack * top / bottom.
    unit, spread = 1 / slack, sustained / slack / slack
    top_before, top, bottom_before, bottom, r = 1.0, 0.0, 0.0, 1.0, 2
    while abs(top * bottom_before - top_before * bottom) > _CONVERGED * top * bottom_before:
        above, beside = r * spread, 1 - (r + 1) * unit
        if beside <= 0 or r > 100:
            return math.nan, math.nan, math.nan
        top_before, top = top, beside * top + above * top_before
        bottom_before, bottom = bottom, beside * bottom + above * bottom_before
        r += 1
    second_ratio = slack * top / bottom
    first_ratio = sustained / (slack - 2 + second_ratio)
    total = sustained / (slack - 1 + first_ratio)
    return total, total * first_ratio, total * first_ratio * second_ratio


@kernel
def _queue_series(room: float, sustained: float) -> tuple[float, float, float]:
    """The same sums term by term, for a chain near saturation. No term needs a division."""
    unit, weight, place = 1 / sustained, 1.0, 1.0
    total, rising, rising_twice = 0.0, 0.0, 0.0
    while weight > 1e-17 * total:
        total += weight
        rising += weight * place
        rising_twice += weight * (place * (place + 1))
        weight *= (room + 1 - place) * unit
        place += 1
    return total, rising, rising_twice
