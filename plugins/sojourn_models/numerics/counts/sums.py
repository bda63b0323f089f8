"""The two kinds of count that are summed, and the statistics of their sum.

When members of a population do not compete, those present at the start and those that came later evolve
independently. The first are binomial and the second compound Poisson, and each closed-form distribution of
the repair and queueing models is such a sum. Means and variances need NumPy alone, so this module imports
no kernel. Those are in `moments` and `probabilities`, and take the counts as `pack` lays them out.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sojourn_models.numerics.arrays import Floats, Mask

Values: TypeAlias = NDArray[Any] | float

# Terms below e^-LOG_CUTOFF, about 1e-300, of the largest are left out of a distribution.
LOG_CUTOFF = 691.0
MAX_ORDER = 1000
MAX_TERMS = 2e7
MAX_OPERATIONS = 2e10
# What one step of Panjer's recursion costs beside its dot product, in multiplications.
_STEP_COST = 40

# The columns of a packed count. A binomial has GROUPS = −1.
SIZE, P, Q, GROUPS = range(4)


class Statistic(IntEnum):
    """A statistic of a count X."""

    PROB_EQUAL = 0  # P(X = level)
    PROB_BELOW = 1  # P(X < level)
    PROB_ABOVE = 2  # P(X > level)
    QUANTILE = 3  # the least s with P(X ≤ s) ≥ probability
    SURVIVAL_QUANTILE = 4  # the greatest w with P(X ≥ w) ≥ probability
    MEAN = 5
    VARIANCE = 6
    CENTRAL_MOMENT = 7
    RAW_MOMENT = 8


@dataclass(frozen=True)
class Binomial:
    """Bin(`size`, `p`). The complement `q` is given too, as 1 − p would lose a small one."""

    size: Values
    p: Values
    q: Values

    def mean(self) -> Values:
        return self.size * self.p

    def variance(self) -> Values:
        return self.size * self.p * self.q


@dataclass(frozen=True)
class CompoundPoisson:
    """The survivors at time t of groups of `size` that came at rate μ, each member leaving at rate λ.

    Here p = e^−λt, q = 1 − p and `groups` = μq/λ. With `size` 1 this is Poisson(`groups`).
    """

    groups: Values
    size: Values = 1.0
    p: Values = 0.0
    q: Values = 1.0

    def mean(self) -> Values:
        return self.size * self.groups

    def variance(self) -> Values:
        return self.mean() * (1 + (self.size - 1) / 2 * (1 + self.p))


Count: TypeAlias = Binomial | CompoundPoisson


def survival(rate: NDArray[Any], time: NDArray[Any]) -> tuple[Floats, Floats, Floats]:
    """p = e^(−rate·time), q = 1 − p, and the integral of p from time 0, q / rate. The rate may be 0."""
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        # Working in place spares large arrays, whose allocation costs as much as the exponential.
        exponent = rate * time
        np.negative(exponent, out=exponent)
        p = np.exp(exponent)
        q = np.expm1(exponent, out=exponent)
        np.negative(q, out=q)
        integral = q / rate
    if rate.min() == 0:
        constant = rate == 0
        return np.where(constant, 1.0, p), np.where(constant, 0.0, q), np.where(constant, time, integral)
    return p, q, integral


def pack(first: Binomial, second: Count, shape: tuple[int, ...]) -> Floats:
    """Two counts as one array for the kernels, of the shape (*shape, 2, 4)."""
    packed = np.empty((*shape, 2, 4))
    for index, count in enumerate((first, second)):
        packed[..., index, SIZE] = count.size
        packed[..., index, P] = count.p
        packed[..., index, Q] = count.q
        packed[..., index, GROUPS] = count.groups if isinstance(count, CompoundPoisson) else -1
    return packed


def exceeds_limits(count: Count) -> Mask:
    """Where its distribution would take too much memory or time. This mirrors `probabilities`."""
    jump = np.where(count.groups > 0, count.size, 1) if isinstance(count, CompoundPoisson) else 1
    with np.errstate(invalid="ignore", over="ignore"):
        terms = 2 * np.sqrt(2 * LOG_CUTOFF * count.variance()) + LOG_CUTOFF * jump
        varying_weights = np.where(count.p * count.q > 0, 47 * np.sqrt(jump * count.p * count.q) + 150, 0)
        operations = (count.mean() + terms / 2) * (np.minimum(varying_weights, jump) + _STEP_COST)
    return ~(terms <= MAX_TERMS) | ((jump > 1) & (operations > MAX_OPERATIONS))
