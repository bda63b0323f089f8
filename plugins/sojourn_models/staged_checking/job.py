"""From one attempt to the whole job.

Let an attempt at stage j pass with probability P, restart the job with probability X, and last τ
on average. Each restart repeats all that went before, so the mean time to get through stage j is
m(j) = (1 + X/P)·m(j − 1) + τ/P. For equal stages this is a geometric sum, whatever their number.

The reciprocal of the job's Laplace transform, less 1, obeys the same recurrence, with transforms
for P and X, and with Δ = 1 − (the transform of a whole attempt) for τ and added to X. This is the
formula of Kakubava and Mikadze (1978), arranged so that nothing cancels.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn_models.numerics.arrays import Array
from sojourn_models.numerics.special import log1p, safe_divide, truncated_geometric_moments
from sojourn_models.staged_checking.moments import EventMoments
from sojourn_models.staged_checking.schemes import (
    EventAlgebra,
    MomentAlgebra,
    Stage,
    attempt_summary,
    outcomes,
)


@dataclass(frozen=True)
class StagedJob:
    """A job at some grid points, one a column. Overflow to infinity is intended: silence NumPy around it.

    Attributes
    ----------
    groups
        Their rows, laid end to end, are the stage types.
    work, count
        The job's total mean work, and its number of stages.
    order
        For a plan, the type of each stage. None for equal stages, which have one type.
    """

    scheme: str
    groups: Sequence[Stage]
    work: Array
    count: Array
    order: Array | None = None

    def by_stage_type(self, describe: Callable[[Stage], Iterable[Array]]) -> list[Array]:
        """The arrays that `describe` gives for each group, joined into a row for each stage type."""
        if self.order is None:
            return list(describe(self.groups[0]))
        parts = [np.broadcast_arrays(*describe(stage)) for stage in self.groups]
        return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]

    def outcomes_in(self, algebra: EventAlgebra) -> list[EventMoments]:
        """The three outcomes of an attempt, in an algebra of `EventMoments`."""

        def flattened(stage: Stage) -> Iterator[Array]:
            for event in outcomes(self.scheme, stage, algebra):
                yield from (event.probability, event.mean, event.std)

        arrays = self.by_stage_type(flattened)
        return [EventMoments(*arrays[first : first + 3]) for first in (0, 3, 6)]

    @cached_property
    def outcomes(self) -> list[EventMoments]:
        """An attempt passes the stage, repeats it, or restarts the job."""
        return self.outcomes_in(MomentAlgebra())

    @cached_property
    def _summary(self) -> list[Array]:
        return self.by_stage_type(lambda stage: attempt_summary(self.scheme, stage))

    @cached_property
    def mean(self) -> Array:
        """The mean completion time; infinity where it overflows."""
        return self._expected_total(self._summary[0])

    @property
    def mean_attempts(self) -> Array:
        """The mean number of attempts, each counted with the tries that a reload needs."""
        reloads = self.scheme == "checkpoint"
        [tries] = self.by_stage_type(lambda stage: [np.exp(reloads * stage.failure_rate * stage.reload.mean)])
        return self._expected_total(tries)

    @property
    def infinite_variance(self) -> Array:
        """Where some stage's work has infinite variance, and no failure interrupts its long runs."""
        infinite = np.zeros(self.count.size, bool)
        for stage in self.groups:
            if stage.work.infinite_variance:
                infinite |= (stage.failure_rate[0] == 0) | (self.scheme == "vote")
        return infinite

    @property
    def deterministic(self) -> Array:
        """Where nothing can go wrong, and no length varies."""
        random = np.zeros(self.count.size, bool)
        for stage in self.groups:
            varies = ~stage.work.fixed | ~stage.check.fixed
            random |= (varies | (stage.fault_rate + stage.failure_rate > 0)).any(axis=0)
        return ~random

    def _expected_total(self, cost: Array) -> Array:
        """The mean, over the whole job, of what each attempt at a stage type costs."""
        _, passes, restarts = self._summary
        cost, odds = cost / passes, restarts / passes
        if self.order is not None:
            growth = np.log1p(odds)[self.order]
            later = np.zeros_like(growth)
            later[:-1] = np.cumsum(growth[:0:-1], axis=0)[::-1]
            total = (cost[self.order] * np.exp(later)).sum(axis=0)
        elif restarts.any():
            total = cost * safe_divide(np.expm1(self.count * np.log1p(odds)), odds, self.count)
        else:
            total = cost * self.count
        return np.fmin(total, np.inf).ravel()  # NaN here is a quotient of two overflows.

    @cached_property
    def std(self) -> Array:
        """The standard deviation of the completion time.

        The job is a geometric number of passes over the stages that end in a restart, and then a final one.
        A pass gets beyond a stage with probability exp(−hazard).
        """
        passed, repeated, restarted = self.outcomes
        repeats = repeated.geometric_sum(repeated.probability / (passed.probability + restarted.probability))
        advance, restart = repeats * passed, repeats * restarted
        hazard = np.log1p(restarted.probability / passed.probability)
        if self.order is None:
            final_pass_std = np.sqrt(self.count) * advance.std
            stages, variance = truncated_geometric_moments(hazard, self.count)
            spread = np.hypot(np.sqrt(stages) * advance.std, np.sqrt(variance) * advance.mean)
            failed_pass = EventMoments(restart.probability, stages * advance.mean, spread) * restart
            hazard = self.count * hazard
        else:
            final_pass_std, failed_pass, hazard = self._passes_of_plan(advance, restart, hazard)
        std = np.hypot(final_pass_std, failed_pass.geometric_sum(np.expm1(hazard)).std).ravel()
        return np.where(np.isinf(self.mean) | self.infinite_variance, np.inf, np.fmin(std, np.inf))

    def _passes_of_plan(
        self, advance: EventMoments, restart: EventMoments, hazard: Array
    ) -> tuple[Array, EventMoments, Array]:
        """The standard deviation of the final pass, a failed pass, and the hazard of a whole pass."""
        hazard = hazard[self.order]
        hazards = np.cumsum(hazard, axis=0)
        means = np.cumsum(advance.mean[self.order], axis=0)
        stds = np.hypot.accumulate(advance.std[self.order], axis=0)
        reached = EventMoments(np.exp(-_exclusive(hazards)), _exclusive(means), _exclusive(stds))
        restarted_there = EventMoments(-np.expm1(-hazard), restart.mean[self.order], restart.std[self.order])
        return stds[-1], (reached * restarted_there).sum_rows(), hazards[-1]

    def log_transform(self, passed: Array, restarted: Array, complement: Array) -> Array:
        """The log of the job's transform, from P, X and Δ (`complement`) for each stage type."""
        leaving = restarted + complement
        passed = np.where(np.abs(passed) < 1e-300, 1e-300, passed)
        hazard = log1p(leaving / passed)
        if self.order is None:
            hazard = self.count * hazard
            if not restarted.any():
                return -hazard.ravel()
            remainder = -np.expm1(-hazard) * safe_divide(complement, leaving, 1.0)
        else:
            hazards = np.cumsum(hazard[self.order], axis=0)
            hazard = hazards[-1]
            if not restarted.any():
                return -hazard
            reached = np.exp(-_exclusive(hazards))
            remainder = (reached * (complement / (passed + leaving))[self.order]).sum(axis=0)
        return (-hazard - np.log(np.exp(-hazard) + remainder)).ravel()

    def tilted_log_transform(
        self, passed: Array, repeated: Array, restarted: Array, complement: Array
    ) -> Array:
        """`log_transform` for Re s < 0, where P may be huge. NaN past a pole on the real axis."""
        leaving = restarted + complement
        passed = np.where(np.abs(passed) < 1e-300, 1e-300, passed)
        moving_on = np.where(np.abs(passed) > 1, 1 - repeated, passed + leaving)
        hazard = np.where(
            np.abs(leaving) < np.abs(passed) / 2, log1p(leaving / passed), np.log(moving_on / passed)
        )
        hazards = self.count * hazard if self.order is None else np.cumsum(hazard[self.order], axis=0)
        total = hazards[-1]
        if not self.outcomes[2].probability.any():
            return -total

        def over_a_pass(event: Array) -> Array:
            """The sum over the stages of reaching one, and of this event there."""
            if self.order is None:
                return (event * safe_divide(-np.expm1(-hazards), leaving, self.count / passed))[0]
            return (np.exp(-_exclusive(hazards)) * (event / moving_on)[self.order]).sum(axis=0)

        # Two forms of 1 − (a pass that ends in a restart). Each cancels where the other does not.
        if_seldom_passed, if_often = np.exp(-total) + over_a_pass(complement), 1 - over_a_pass(restarted)
        return -total - np.log(np.where(total.real > 0, if_seldom_passed, if_often))


def _exclusive(totals: Array) -> Array:
    """Cumulative totals down the rows, without each row's own part."""
    return np.concatenate([np.zeros_like(totals[:1]), totals[:-1]])
