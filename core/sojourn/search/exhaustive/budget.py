"""The time that `auto` may spend on a proof.

Each piece of work, be it bounds or candidates, is first timed on a sample, and is begun only if it would
fit into what is left. The samples are spread over the whole piece and grow to a thirty-second of it, so
they meet a costly stretch too. Work that overruns all the same is stopped.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from sojourn.plugin.calls.warm_up import kernel_mode, kernels_may_be_uncompiled
from sojourn.search.trials import TrialEvaluator
from sojourn.store.memory import Store
from sojourn.store.schema import PENDING, STATUS
from sojourn.study.optimization.space import SearchSpace
from sojourn.sweep.sweeper import Sweeper

# A proof is worth this much waiting, even where Optuna would be quicker.
SECONDS_FOR_A_PROOF = 20.0
_SECONDS_A_PROPOSAL = 0.01
# Work that was expected to fit is stopped at this multiple of the budget, and not just short of its end.
_OVERRUN = 1.5
_SHARE_FOR_BOUNDS, _WIDE_MARGIN = 0.5, 10
_SAMPLED_SHARE, _GROWTH, _MAX_SAMPLE = 32, 4, 2**17
# A shorter sample measures mostly overhead.
_SECONDS_TO_MEASURE = 0.05
# Kernels compile by themselves in a sample this long.
_SECONDS_SURELY_COMPILED = 4.0

Indices = NDArray[np.intp]
"""Candidates at grid points, as flat indices into the shape (points, candidates)."""


class OverBudgetError(Exception):
    """Enumeration would take longer than `auto` allows."""


class Budget:
    """The longer of `SECONDS_FOR_A_PROOF` and the time that Optuna would take.

    With `resumed`, the enumeration was begun by a run that did not end. It goes on as it began, whatever
    a new timing would say.
    """

    def __init__(self, space: SearchSpace, outputs: tuple[str, ...], sweeper: Sweeper, resumed: bool) -> None:
        self._space, self._sweeper, self._resumed = space, sweeper, resumed
        self._evaluator = TrialEvaluator(space, outputs, sweeper)
        self._trials = space.problem.trials * space.outer_grid.size
        self._size = (space.candidate_count or 0) * space.outer_grid.size
        self._random = np.random.default_rng(0)
        self._spent = 0.0
        self._seconds_a_candidate = 0.0

    @property
    def seconds(self) -> float:
        return max(SECONDS_FOR_A_PROOF, self._trials * (self._seconds_a_candidate + _SECONDS_A_PROPOSAL))

    def affords_bounds(self, bound: Callable[[Indices], object]) -> bool:
        def measure(sample: Indices) -> float:
            start = time.perf_counter()
            bound(sample)
            return time.perf_counter() - start

        def fits(each: float) -> bool:
            return each * self._size <= self.seconds * (1 if self._resumed else _SHARE_FOR_BOUNDS)

        # Bounds are formulas, whose cost varies little, so a wide margin needs no larger sample.
        return self._fits(self._size, measure, fits, lambda each: fits(_WIDE_MARGIN * each))

    def check_all_candidates(self) -> None:
        """Raise unless there is time to evaluate everything."""
        self._check(self._size, lambda sample: sample)

    def check_pending(self, store: Store, wanted: NDArray[np.bool_] | None) -> None:
        """Raise unless there is time for the pending candidates, or for those of them that are wanted."""
        if wanted is None and self._resumed:
            return
        pending = store.read(STATUS, {}) == PENDING
        indices = np.flatnonzero(pending if wanted is None else pending & wanted)
        self._check(len(indices), lambda sample: indices[sample])

    @contextmanager
    def spending(self) -> Iterator[float]:
        """Count the time of some work, and give the `time.monotonic` at which it must stop."""
        start = time.monotonic()
        try:
            yield start + _OVERRUN * self.seconds - self._spent
        finally:
            self._spent += time.monotonic() - start

    def _check(self, count: int, indices_of: Callable[[Indices], Indices]) -> None:
        def measure(sample: Indices) -> float:
            self._evaluator.seconds = 0
            self._evaluator.candidates(*self._space.split(indices_of(sample)))
            return self._evaluator.seconds / self._sweeper.runner.slots

        def fits(each: float) -> bool:
            self._seconds_a_candidate = each
            return each * count <= self.seconds - self._spent

        # Optuna would evaluate as many.
        if count > self._trials and not self._fits(count, measure, fits):
            raise OverBudgetError

    def _fits(
        self,
        count: int,
        measure: Callable[[Indices], float],
        fits: Callable[[float], bool],
        surely_fits: Callable[[float], bool] = lambda each: False,
    ) -> bool:
        """Whether work on `count` items fits, from the seconds that ever larger samples of them take."""
        sizes = [min(max(count // _SAMPLED_SHARE, min(count, _GROWTH)), _MAX_SAMPLE)]
        while sizes[0] > _GROWTH:
            sizes.insert(0, max(sizes[0] // _GROWTH, _GROWTH))
        for size in sizes:
            sample = ((np.arange(size) + self._random.random(size)) * (count / size)).astype(np.intp)
            seconds = measure(sample)
            if surely_fits(seconds / size):
                break
            if not fits(seconds / size) or seconds > _SECONDS_TO_MEASURE * size:
                # The time may have gone into loading or compiling the model, which happens only once.
                seconds = min(seconds, measure(sample))
            if not fits(seconds / size) and (seconds > _SECONDS_TO_MEASURE or size == sizes[-1]):
                if seconds < _SECONDS_SURELY_COMPILED and kernels_may_be_uncompiled():
                    # No proof is given up for the pace of kernels that have not been compiled yet.
                    with kernel_mode() as set_mode:
                        set_mode("compiled")
                        return self._fits(count, measure, fits, surely_fits)
                return False
        return True
