"""The rates of a birth-death chain whose births may come in bursts."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn_models.numerics.compiling import kernel

Floats = NDArray[np.float64]

# Stands for an unbounded size. Up to here, every count is exact as a float.
UNBOUNDED = 2.0**53


class Chain(NamedTuple):
    """A count from 0 to `size`. It rises at the rate `up`, and falls by one at the rate `down`.

    A rise goes on past each further state with probability `spill`, and stops at `size`.
    """

    size: float
    arrival_rate: float
    source_rate: float
    servers: float
    service_rate: float
    spill: float


@kernel
def make_chain(numbers: Floats) -> Chain:
    """The chain of six numbers in the order of its fields, the last being the mean burst.

    Bursts make rises rarer, so that the count grows as fast as it would without them.
    """
    size, servers, burst = min(numbers[0], UNBOUNDED), min(numbers[3], UNBOUNDED), numbers[5]
    return Chain(size, numbers[1] / burst, numbers[2] / burst, servers, numbers[4], 1 - 1 / burst)


@kernel
def up(chain: Chain, count: float) -> float:
    """The rate of rises from a count below `size`."""
    return chain.arrival_rate + chain.source_rate * (chain.size - count)


@kernel
def down(chain: Chain, count: float) -> float:
    return min(count, chain.servers) * chain.service_rate


@kernel
def lift(chain: Chain, count: float) -> float:
    """The stationary flow from `count` or below to above it, over the probability of `count`.

    What rises past a count balances what falls from it, and a share `spill` of that rises further.
    So p(k + 1) = p(k) * lift(k) / down(k + 1), with or without bursts.
    """
    return up(chain, count) + chain.spill * down(chain, count)


@kernel
def peak(chain: Chain) -> float:
    """The count with the most stationary flow through it. Without bursts it is the mode."""
    offered = chain.arrival_rate + chain.source_rate * (chain.size + 1)
    relief = (1 - chain.spill) * chain.service_rate
    count = np.floor(offered / (chain.source_rate + relief))
    if count >= chain.servers:
        count = max(chain.servers, np.floor((offered - relief * chain.servers) / chain.source_rate))
    return min(count, chain.size)
