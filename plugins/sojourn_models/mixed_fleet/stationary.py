"""The stationary state of classes of machine whose crew shares its effort equally.

The network has a product form. With k = Σ kᵢ failed and m devices,

    p(k₁, k₂, …) ∝ Π C(Nᵢ, kᵢ)(λᵢ/μᵢ)^kᵢ × Π j / min(j, m) over j = 1..k.

The first product alone is a sum of independent binomials, and the second depends only on the total. So
P(k + 1)/P(k) is the binomials' ratio times (k + 1)/min(k + 1, m). By Newton's inequalities that falls with k:
the distribution has one mode, and we walk outward from it until the terms are below 1e-305. The cost is the
width of the distribution and not the size of the fleet. All terms are positive, so tails keep the relative
accuracy of the ratios, well within 1e-9.

Given the total, the crew no longer matters, and the classes share it as the binomials do.
"""

import bisect
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn_models.mixed_fleet.classes import MachineClasses
from sojourn_models.numerics.arrays import Array
from sojourn_models.numerics.counts.poisson_binomial import PoissonBinomial

SMALLEST_TERM = 1e-305
# Terms of the joint distribution that one class's distribution may take; some seconds of work.
MAX_JOINT_TERMS = 4e9
_TAIL_EXPONENT = -np.log(SMALLEST_TERM)


class TooWideError(Exception):
    """A class's distribution would take more than `MAX_JOINT_TERMS`."""


@dataclass(frozen=True)
class CountDistribution:
    """The probabilities of the counts from `first` on. All others are negligible."""

    first: int
    probabilities: Array

    @cached_property
    def counts(self) -> Array:
        return np.arange(self.first, self.first + len(self.probabilities))

    def mean_of(self, values: Array) -> float:
        return float(self.probabilities @ values)


class ClassMeans(NamedTuple):
    """For each class, the mean numbers of machines failed, of devices busy and of machines working."""

    failed: Array
    busy: Array
    working: Array


class UnlimitedCrew:
    """The classes with a device for every machine. Every crew's distribution is built from this."""

    def __init__(self, classes: MachineClasses) -> None:
        self.classes = classes
        self.odds = classes.failure_rate / classes.repair_rate
        self.can_fail = (self.odds > 0) & (classes.machines > 0)
        self.failed = self._sum_over(self.can_fail)
        self._without: dict[int, PoissonBinomial] = {}

    def failed_without(self, index: int) -> PoissonBinomial:
        """The number failed in all classes but one."""
        if index not in self._without:
            self._without[index] = self._sum_over(self.can_fail & (np.arange(len(self.odds)) != index))
        return self._without[index]

    def _sum_over(self, chosen: Array) -> PoissonBinomial:
        return PoissonBinomial(self.classes.machines[chosen], self.odds[chosen])


class StationaryState:
    """The classes with a crew of `devices`."""

    def __init__(self, unlimited: UnlimitedCrew, devices: int) -> None:
        self._unlimited, self._binomials, self._devices = unlimited, unlimited.failed, devices
        self.total = self._walk_from_mode()

    @property
    def mean_idle(self) -> float:
        return self.total.mean_of(np.maximum(self._devices - self.total.counts, 0))

    @cached_property
    def class_means(self) -> ClassMeans:
        total, unlimited = self.total, self._unlimited
        weights = total.probabilities * np.array([total.counts, np.minimum(total.counts, self._devices)])
        failed, busy = means = np.zeros((2, len(unlimited.odds)))
        for segment, part in self._binomials.segments(max(total.first - 1, 0), int(total.counts[-1])):
            # The step from k has the shares of the total k + 1.
            offset = segment.start + 1 - total.first
            at_totals = weights[:, part.start + offset : part.stop + offset]
            means[:, unlimited.can_fail] += at_totals @ segment.shares[part]
        # Failures balance repairs. Unlike machines less failed, this keeps a small number accurate.
        working = np.divide(
            busy, unlimited.odds, where=unlimited.can_fail, out=unlimited.classes.machines.copy()
        )
        return ClassMeans(failed, busy, working)

    def of_class(self, index: int) -> CountDistribution:
        """The distribution of the number failed in one class."""
        from sojourn_models.mixed_fleet.marginal import add_conditionals

        unlimited, totals = self._unlimited, self.total.counts
        if not unlimited.can_fail[index]:
            return CountDistribution(0, np.ones(1))
        size, others = int(unlimited.classes.machines[index]), unlimited.failed_without(index)
        means = self._conditional_means(int(unlimited.can_fail[:index].sum()))
        # Given the total, the class's count is a sum of Bernoulli counts, so Bernstein's inequality holds.
        variance = np.maximum(np.minimum.reduce([means, size - means, totals - means]), 0)
        reach = _TAIL_EXPONENT / 3 + np.sqrt(_TAIL_EXPONENT**2 / 9 + 2 * _TAIL_EXPONENT * variance)
        least = np.maximum(np.floor(means - reach), np.maximum(totals - others.size, 0)).astype(np.int64)
        most = np.minimum(np.ceil(means + reach), np.minimum(totals, size)).astype(np.int64)
        if (most - least).sum() > MAX_JOINT_TERMS:
            raise TooWideError
        first, first_other = int(least.min()), int((totals - most).min())
        own = np.arange(first, most.max())
        marginal = add_conditionals(
            self.total.probabilities,
            totals - first - first_other,
            least - first,
            np.clip(np.rint(means).astype(np.int64), least, most) - first,
            most - first,
            (size - own) / (own + 1) * unlimited.odds[index],
            others.ratios(first_other, int((totals - least).max())),
            SMALLEST_TERM,
        )
        return CountDistribution(first, marginal)

    def _conditional_means(self, column: int) -> Array:
        """The mean number failed in one class, given each total."""
        total = self.total
        segments = self._binomials.segments(max(total.first - 1, 0), int(total.counts[-1]))
        none_failed = [0.0] if total.first == 0 else []
        shares = np.concatenate([none_failed, *(segment.shares[part, column] for segment, part in segments)])
        return total.counts * shares

    def _steps(self, start: int, stop: int) -> Array:
        """P(k + 1)/P(k) for k from `start` up to `stop`."""
        return self._binomials.ratios(start, stop) * np.maximum(
            np.arange(start + 1, stop + 1) / self._devices, 1
        )

    def _mode(self) -> int:
        """By doubling and then bisection, which spares the counts far above it."""

        def falls(count: int) -> bool:
            return bool(self._steps(count, count + 1)[0] < 1)

        size, limit = self._binomials.size, 1
        while limit < size and not falls(limit):
            limit *= 2
        return bisect.bisect_left(range(min(limit, size)), True, lo=limit // 2, key=falls)

    def _walk_from_mode(self) -> CountDistribution:
        size, mode = self._binomials.size, self._mode()
        above, below = [np.ones(1)], [np.ones(1)]
        last = first = mode
        while last < size and above[-1][-1] > SMALLEST_TERM:
            stop = self._binomials.segment(last).stop
            above.append(above[-1][-1] * np.cumprod(self._steps(last, stop)))
            last = stop
        while first > 0 and below[-1][-1] > SMALLEST_TERM:
            start = self._binomials.segment(first - 1).start
            below.append(below[-1][-1] * np.cumprod(1 / self._steps(start, first)[::-1]))
            first = start
        terms = np.concatenate([np.concatenate(below)[:0:-1], *above])
        return CountDistribution(first, terms / terms.sum())
