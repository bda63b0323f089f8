"""From one attempt to the whole job.

Let an attempt at stage j pass with probability P, restart the job with probability X, and last τ
on average. Each restart repeats all that went before, so the mean time to get through stage j is
m(j) = (1 + X/P)·m(j − 1) + τ/P. For equal stages this is a geometric sum, whatever their number.

The reciprocal of the job's Laplace transform, less 1, obeys the same recurrence, with transforms
for P and X, and with Δ = 1 − (the transform of a whole attempt) for τ and added to X. This is the
paper's formula, arranged so that nothing cancels.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn_models.numerics.special import Array, log1p, share, truncated_geometric
from sojourn_models.staged_checking.moments import Moments
from sojourn_models.staged_checking.schemes import MomentView, Stage, View, attempt, endings


@dataclass(frozen=True)
class Job:
    """A job at some points, one a column. Overflow is part of its arithmetic: silence NumPy around it.

    The rows of `groups`, laid end to end, are the kinds of stage. Either there is one kind, run
    `count` times, or `order` lists the kind of each stage of a plan.
    """

    scheme: str
    groups: Sequence[Stage]
    work: Array
    count: Array
    order: Array | None = None

    def by_kind(self, describe: Callable[[Stage], Iterable[Array]]) -> list[Array]:
        """The arrays that `describe` gives for each group, joined into a row for each kind."""
        if self.order is None:
            return list(describe(self.groups[0]))
        parts = [np.broadcast_arrays(*describe(stage)) for stage in self.groups]
        return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]

    def events(self, view: View) -> list[Moments]:
        """The three endings of an attempt, in a view that gives `Moments`."""
        fields = self.by_kind(
            lambda stage: [
                field for event in endings(self.scheme, stage, view) for field in vars(event).values()
            ]
        )
        return [Moments(*fields[first : first + 3]) for first in (0, 3, 6)]

    @cached_property
    def endings(self) -> list[Moments]:
        """An attempt passes the stage, repeats it, or restarts the job."""
        return self.events(MomentView())

    @cached_property
    def _attempt(self) -> list[Array]:
        return self.by_kind(lambda stage: attempt(self.scheme, stage))

    @cached_property
    def mean(self) -> Array:
        """The mean completion time; infinity where it overflows."""
        return self._total(self._attempt[0])

    @property
    def steps(self) -> Array:
        """The mean number of attempts, each counted with the tries that a reload needs."""
        exposed = self.scheme == "checkpoint"
        (tries,) = self.by_kind(lambda stage: [np.exp(exposed * stage.failure_rate * stage.reload.mean)])
        return self._total(tries)

    @property
    def infinite_variance(self) -> Array:
        """Where some stage's work has no variance, and no failure cuts its long runs short."""
        found = np.zeros(self.count.size, bool)
        for stage in self.groups:
            if stage.work.infinite_variance:
                found |= (stage.failure_rate[0] == 0) | (self.scheme == "vote")
        return found

    def _total(self, cost: Array) -> Array:
        """The mean, over the whole job, of what each attempt at a kind of stage costs."""
        _, passes, restarts = self._attempt
        cost, odds = cost / passes, restarts / passes
        if self.order is not None:
            growth = np.log1p(odds)[self.order]
            later = np.zeros_like(growth)
            later[:-1] = np.cumsum(growth[:0:-1], axis=0)[::-1]
            total = (cost[self.order] * np.exp(later)).sum(axis=0)
        elif restarts.any():
            total = cost * share(np.expm1(self.count * np.log1p(odds)), odds, self.count)
        else:
            total = cost * self.count
        return np.fmin(total, np.inf).ravel()  # NaN here is a quotient of two overflows.

    @cached_property
    def deviation(self) -> Array:
        """The job is a geometric number of passes that end in a restart, then one that gets through."""
        passed, repeated, restarted = self.endings
        repeats = repeated.repeats(repeated.weight / (passed.weight + restarted.weight))
        ahead, back = repeats * passed, repeats * restarted
        decay = np.log1p(restarted.weight / passed.weight)
        if self.order is None:
            through = np.sqrt(self.count) * ahead.deviation
            stages, variance = truncated_geometric(decay, self.count)
            spread = np.hypot(np.sqrt(stages) * ahead.deviation, np.sqrt(variance) * ahead.mean)
            lost = Moments(back.weight, stages * ahead.mean, spread) * back
            decay = self.count * decay
        else:
            through, lost, decay = self._passes_of_plan(ahead, back, decay)
        deviation = np.hypot(through, lost.repeats(np.expm1(decay)).deviation).ravel()
        return np.where(np.isinf(self.mean) | self.infinite_variance, np.inf, np.fmin(deviation, np.inf))

    def _passes_of_plan(self, ahead: Moments, back: Moments, decay: Array) -> tuple[Array, Moments, Array]:
        """The deviation of a pass that gets through, a pass that does not, and −log P(getting through)."""
        decay = decay[self.order]
        decays = np.cumsum(decay, axis=0)
        means = np.cumsum(ahead.mean[self.order], axis=0)
        deviations = np.hypot.accumulate(ahead.deviation[self.order], axis=0)
        reach = Moments(np.exp(-_before(decays)), _before(means), _before(deviations))
        stop = Moments(-np.expm1(-decay), back.mean[self.order], back.deviation[self.order])
        return deviations[-1], (reach * stop).any_row(), decays[-1]

    def log_transform(self, passed: Array, restarted: Array, unfinished: Array) -> Array:
        """The log of the job's transform, from P, X and Δ for each kind of stage."""
        leaving = restarted + unfinished
        passed = np.where(np.abs(passed) < 1e-300, 1e-300, passed)
        decay = log1p(leaving / passed)
        if self.order is None:
            decay = self.count * decay
            if not restarted.any():
                return -decay.ravel()
            stalled = -np.expm1(-decay) * share(unfinished, leaving, 1.0)
        else:
            decays = np.cumsum(decay[self.order], axis=0)
            decay = decays[-1]
            if not restarted.any():
                return -decay
            stalled = (np.exp(-_before(decays)) * (unfinished / (passed + leaving))[self.order]).sum(axis=0)
        return (-decay - np.log(np.exp(-decay) + stalled)).ravel()


def _before(running: Array) -> Array:
    """Running totals down the rows, without each row's own part."""
    return np.concatenate([np.zeros_like(running[:1]), running[:-1]])
