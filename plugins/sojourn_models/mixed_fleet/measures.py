"""The outputs of `mixed_fleet`, from the stationary state of one crew size."""

import math
from functools import cached_property

import numpy as np

from sojourn import Batch
from sojourn_models.mixed_fleet.classes import MachineClasses
from sojourn_models.mixed_fleet.stationary import CountDistribution, StationaryState
from sojourn_models.numerics.arrays import Array


class ClassMeasures:
    """One method for each output, at some `rows` of a batch, of the class `index` or of all."""

    def __init__(
        self, classes: MachineClasses, state: StationaryState, index: int | None, batch: Batch, rows: Array
    ) -> None:
        self._classes, self._state, self._index, self._batch, self._rows = classes, state, index, batch, rows
        self._counted = slice(None) if index is None else slice(index, index + 1)

    def mean_failed(self) -> float:
        return self._state.class_means.failed[self._counted].sum()

    def mean_working(self) -> float:
        return self._state.class_means.working[self._counted].sum()

    def mean_busy(self) -> float:
        return self._state.class_means.busy[self._counted].sum()

    def availability(self) -> float:
        if machines := self._classes.machines[self._counted].sum():
            return min(self.mean_working() / machines, 1.0)
        self._batch.undefined(["availability"], "a class with no machines has no availability")
        return math.nan

    def mean_downtime(self) -> float:
        """By Little's law."""
        if repairs := (self._classes.repair_rate * self._state.class_means.busy)[self._counted].sum():
            return self.mean_failed() / repairs
        self._batch.undefined(["mean_downtime"], "machines that never fail have no mean_downtime")
        return math.nan

    def loss_rate(self) -> Array:
        failed, prices = self._state.class_means.failed, self._classes.machine_price
        unpriced = np.isnan(prices)
        loss = failed[~unpriced] @ prices[~unpriced] + self._given("device_cost") * self._state.mean_idle
        return loss + failed[unpriced].sum() * self._given("machine_price") if unpriced.any() else loss

    def var_failed(self) -> float:
        failed = self._distribution
        return failed.mean_of((failed.counts - failed.mean_of(failed.counts)) ** 2)

    def prob_level(self) -> Array:
        return self._at_levels(self._distribution.probabilities, below=0.0)

    def prob_exceed(self) -> Array:
        return self._at_levels(self._exceedance, below=1.0)

    def spares(self) -> Array:
        from sojourn_models.numerics.ties import allowed_miss, least_cover

        failed, probability = self._distribution, self._given("probability")
        covers, allowed = (np.vectorize(rule)(probability) for rule in (least_cover, allowed_miss))
        # Each tail is summed from its own end, so that a small one keeps its accuracy.
        from_below = np.searchsorted(np.cumsum(failed.probabilities), covers)
        from_above = np.searchsorted(-self._exceedance, -allowed)
        return failed.first + np.where(probability < 0.5, from_below, from_above)

    @cached_property
    def _distribution(self) -> CountDistribution:
        return self._state.total if self._index is None else self._state.of_class(self._index)

    @cached_property
    def _exceedance(self) -> Array:
        """P(failed > count) at each count of the distribution."""
        return np.minimum(np.append(np.cumsum(self._distribution.probabilities[:0:-1])[::-1], 0.0), 1.0)

    def _at_levels(self, values: Array, below: float) -> Array:
        padded = np.concatenate([[below], values, [0.0]])
        return padded.take(self._given("level") - self._distribution.first + 1, mode="clip")

    def _given(self, name: str) -> Array:
        return self._batch[name][self._rows]
