"""The law of a graph's completion time at speed 1, from whichever engine can give it.

Every answer is a pair: the value and its standard error.
"""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias, cast

import numpy as np

from sojourn import Batch
from sojourn_models.dag_execution import simulation
from sojourn_models.dag_execution.exact import chain
from sojourn_models.dag_execution.exact.inversion import Law
from sojourn_models.dag_execution.graph import graph_at
from sojourn_models.numerics import estimators
from sojourn_models.numerics.sampling import Floats

Estimates: TypeAlias = tuple[Floats, Floats | float]

_KEEPING = threading.Lock()
_MOST_KEPT, _MOST_BYTES_KEPT = 128, 2**27
_MOST_CRITICALITY_WORK = 100_000_000
_FEWEST_CRITICALITY_RUNS = 200


class Unsolvable(Exception):
    """The exact solver was asked for and has no answer. The message says why, and what to try."""


class Exact:
    """From the Markov chain."""

    def __init__(self, solved: chain.Chain) -> None:
        self.chain = solved
        self._law = Law(solved)

    def mean(self) -> tuple[float, float]:
        return self.chain.mean * self.chain.unit, 0.0

    def std(self) -> tuple[float, float]:
        return self.chain.std * self.chain.unit, 0.0

    def misses(self, deadlines: Floats) -> Estimates:
        return self._law.survival(deadlines / self.chain.unit), 0.0

    def quantiles(self, probabilities: Floats) -> Estimates:
        return self.chain.unit * np.array([self._law.quantile(each) for each in probabilities]), 0.0


@dataclass(frozen=True)
class Fixed:
    """Nothing is left to chance, so one run is the whole law."""

    time: float

    def mean(self) -> tuple[float, float]:
        return self.time, 0.0

    def std(self) -> tuple[float, float]:
        return 0.0, 0.0

    def misses(self, deadlines: Floats) -> Estimates:
        return estimators.sample_miss_probabilities(np.array([self.time]), deadlines)[0], 0.0

    def quantiles(self, probabilities: Floats) -> Estimates:
        return np.full(len(probabilities), self.time), 0.0


class Sampled:
    """From simulated runs, which are made when first needed. `reason` is why `auto` chose them."""

    def __init__(self, simulate: Callable[[], Floats], runs: int, reason: str = "") -> None:
        self.runs, self.reason = runs, reason
        self._sample: Floats | Callable[[], Floats] = simulate

    @property
    def _times(self) -> Floats:
        # Python 3.11's cached_property would let only one thread simulate at a time.
        if callable(sample := self._sample):
            sample = self._sample = np.sort(sample())
        return sample

    def mean(self) -> tuple[float, float]:
        return estimators.sample_mean(self._times)

    def std(self) -> tuple[float, float]:
        return estimators.sample_std(self._times)

    def misses(self, deadlines: Floats) -> Estimates:
        return estimators.sample_miss_probabilities(self._times, deadlines)

    def quantiles(self, probabilities: Floats) -> Estimates:
        return estimators.sample_quantiles(self._times, probabilities)


Solution: TypeAlias = Exact | Fixed | Sampled


def _size(solution: Solution) -> int:
    if isinstance(solution, Exact):
        return sum(part.nbytes for part in solution.chain.steps)
    return 8 * solution.runs if isinstance(solution, Sampled) else 0


class Problem:
    """One point of a batch, on any number of processors."""

    def __init__(self, batch: Batch, row: int) -> None:
        self.graph = graph_at(batch, row)
        self.cvs = self.graph.cvs_with_default(batch["task_cv"][row])
        self.solver = batch.setting("solver")
        self.max_states = int(batch["max_states"][row])
        self.runs, self.seed = (int(batch[name][row]) if name in batch else 0 for name in ("runs", "seed"))
        default = batch["default_duration"][row] if "default_duration" in batch else None
        self._key = (default, batch["task_cv"][row], self.max_states, self.runs, self.seed)

    def solve(self, processors: float, discipline: str, whole_law: bool) -> Solution:
        """Without `whole_law`, the solution may give only the mean and the deviation.

        The graph keeps its latest solutions, since points that differ only in price, or a search's
        trials of speeds, come in separate batches.
        """
        count = int(min(processors, len(self.graph)))
        if count == len(self.graph):
            discipline = "listed"
        key, kept = (*self._key, self.solver, discipline, whole_law), self.graph.solutions
        with _KEEPING:
            for (other_key, other_count), solution in reversed(kept.items()):
                ample = isinstance(solution, Exact) and not solution.chain.queues and other_count < count
                if (other_count == count or ample) and other_key == key:
                    kept.move_to_end((other_key, other_count))
                    return cast(Solution, solution)
        solution = self._solve(count, discipline, whole_law)
        with _KEEPING:
            kept[key, count] = solution
            while len(kept) > _MOST_KEPT or sum(map(_size, kept.values())) > _MOST_BYTES_KEPT:
                kept.popitem(last=False)
        return solution

    def _solve(self, count: int, discipline: str, whole_law: bool) -> Solution:
        def simulate(runs: int = self.runs) -> Floats:
            return simulation.completion_times(self.graph, self.cvs, count, discipline, runs, self.seed)

        spreads = self.cvs[self.graph.durations > 0]
        fixed = not spreads.any() and (discipline != "random" or count == 1 or len(spreads) == 0)
        if self.solver == "simulate":
            return Sampled((lambda: simulate(1).repeat(self.runs)) if fixed else simulate, self.runs)
        if fixed:
            return Fixed(float(simulate(1)[0]))
        reason, mend = "the durations are not all exponential", "set task_cv and every task's cv to 1"
        if (spreads == 1).all():
            try:
                return Exact(chain.solve(self.graph, count, discipline, self.max_states, whole_law))
            except chain.ChainTooLarge as error:
                reason, mend = error.args
        if self.solver == "exact":
            raise Unsolvable(f"{reason}; use solver auto or simulate, or {mend}")
        return Sampled(simulate, self.runs, reason)

    def floor(self) -> Solution:
        """The solution on unlimited processors."""
        return self.solve(math.inf, "listed", whole_law=True)

    def critical_shares(self) -> Floats:
        """How often each task is on the critical path. A large graph gets fewer runs."""
        affordable = _MOST_CRITICALITY_WORK // (len(self.graph) + len(self.graph.edges))
        runs = min(self.runs, max(affordable, _FEWEST_CRITICALITY_RUNS))
        return simulation.critical_shares(self.graph, self.cvs, runs, self.seed)
