"""The rates of a birth-death chain whose births may come in geometric batches, called bursts."""

from typing import NamedTuple

import numpy as np

from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.compiling import kernel

# Stands for an unbounded size. Up to here, every count is exact as a float.
UNBOUNDED = 2.0**53


class Chain(NamedTuple):
    """A queue whose state is the count of customers, from 0 to `size`.

    Attributes
    ----------
    arrival_rate
        The rate of births from an infinite source.
    source_rate
        The rate of births from each of the `size - count` sources that are outside the queue.
    continuation
        The probability that a burst goes on past each further state. It stops at `size`.
    """

    size: float
    arrival_rate: float
    source_rate: float
    servers: float
    service_rate: float
    continuation: float


@kernel
def make_chain(numbers: Floats) -> Chain:
    """The chain of six numbers in the order of its fields, the last being the mean size of a burst.

    The birth rates are divided by that size, so that the count grows as fast as it would without bursts.
    """
    size, servers, burst = min(numbers[0], UNBOUNDED), min(numbers[3], UNBOUNDED), numbers[5]
    return Chain(size, numbers[1] / burst, numbers[2] / burst, servers, numbers[4], 1 - 1 / burst)


@kernel
def birth_rate(chain: Chain, count: float) -> float:
    """The rate of births, or of bursts of them, at a count below `size`."""
    return chain.arrival_rate + chain.source_rate * (chain.size - count)


@kernel
def death_rate(chain: Chain, count: float) -> float:
    return min(count, chain.servers) * chain.service_rate


@kernel
def upcrossing_rate(chain: Chain, count: float) -> float:
    """The stationary flow up across the cut above `count`, divided by the probability of `count`.

    The flow up across the cut below balances the deaths at `count`, and a fraction `continuation` of it
    crosses this cut too. So p(k + 1) = p(k) * upcrossing_rate(k) / death_rate(k + 1), even with bursts.
    """
    return birth_rate(chain, count) + chain.continuation * death_rate(chain, count)


@kernel
def peak(chain: Chain) -> float:
    """The count with the most stationary flow through it. Without bursts it is the mode."""
    offered = chain.arrival_rate + chain.source_rate * (chain.size + 1)
    net_service_rate = (1 - chain.continuation) * chain.service_rate
    count = np.floor(offered / (chain.source_rate + net_service_rate))
    if count >= chain.servers:
        count = max(chain.servers, np.floor((offered - net_service_rate * chain.servers) / chain.source_rate))
    return min(count, chain.size)
