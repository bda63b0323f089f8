"""The distribution of a graph's completion time at speed 1, from whichever engine can give it.

The three kinds of solution have the same methods. Each returns a value and its standard error.
"""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias, cast

import numpy as np

from sojourn import Batch
from sojourn_models.dag_execution import simulation, spread
from sojourn_models.dag_execution.exact import chain
from sojourn_models.dag_execution.exact.inversion import PhaseTypeDistribution
from sojourn_models.dag_execution.graph import graph_at
from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.estimators import TimeSample, sample_miss_probabilities
from sojourn_models.numerics.rare_events import is_constant

ValuesAndErrors: TypeAlias = tuple[Floats, Floats | float]

_CACHE_LOCK = threading.Lock()
_MAX_CACHED, _MAX_CACHED_BYTES = 128, 2**27
_MAX_CRITICALITY_WORK = 100_000_000
_MIN_CRITICALITY_RUNS = 200


class NoExactSolution(Exception):
    """The exact solver was asked for and has no answer. The message says why, and what to try."""


class ExactSolution:
    """From the Markov chain."""

    def __init__(self, solved: chain.AbsorbingChain) -> None:
        self.chain = solved
        self._distribution = PhaseTypeDistribution(solved)

    def mean(self) -> tuple[float, float]:
        return self.chain.mean * self.chain.unit, 0.0

    def std(self) -> tuple[float, float]:
        return self.chain.std * self.chain.unit, 0.0

    def miss_probabilities(self, deadlines: Floats) -> ValuesAndErrors:
        return self._distribution.survival(deadlines / self.chain.unit), 0.0

    def quantiles(self, probabilities: Floats) -> ValuesAndErrors:
        return self.chain.unit * np.array([self._distribution.quantile(each) for each in probabilities]), 0.0


@dataclass(frozen=True)
class DeterministicSolution:
    """From one run of this many `tasks`, where nothing is random."""

    time: float
    tasks: int

    def mean(self) -> tuple[float, float]:
        return self.time, 0.0

    def std(self) -> tuple[float, float]:
        return 0.0, 0.0

    def miss_probabilities(self, deadlines: Floats) -> ValuesAndErrors:
        return sample_miss_probabilities(np.array([self.time]), deadlines, self.tasks)[0], 0.0

    def quantiles(self, probabilities: Floats) -> ValuesAndErrors:
        return np.full(len(probabilities), self.time), 0.0


class SimulatedSolution:
    """From simulated runs, which are made when first needed. `reason` is why `auto` chose them."""

    def __init__(self, simulate: Callable[[], TimeSample], runs: int, reason: str = "") -> None:
        self.runs, self.reason = runs, reason
        self._sample: TimeSample | Callable[[], TimeSample] = simulate

    @property
    def sample(self) -> TimeSample:
        # Python 3.11's cached_property would let only one thread simulate at a time.
        if callable(sample := self._sample):
            sample = self._sample = sample()
        return sample

    def mean(self) -> tuple[float, float]:
        return self.sample.mean()

    def std(self) -> tuple[float, float]:
        return self.sample.std()

    def miss_probabilities(self, deadlines: Floats) -> ValuesAndErrors:
        return self.sample.miss_probabilities(deadlines)

    def quantiles(self, probabilities: Floats) -> ValuesAndErrors:
        return self.sample.quantiles(probabilities)


GraphSolution: TypeAlias = ExactSolution | DeterministicSolution | SimulatedSolution


def _bytes_held(solution: GraphSolution) -> int:
    if isinstance(solution, ExactSolution):
        return sum(part.nbytes for part in solution.chain.transitions)
    return 8 * solution.runs if isinstance(solution, SimulatedSolution) else 0


class SchedulingProblem:
    """One grid point of a batch, on any number of processors."""

    def __init__(self, batch: Batch, row: int) -> None:
        self.graph = graph_at(batch, row)
        self.cvs = self.graph.cvs_with_default(batch["task_cv"][row])
        self.solver = batch.setting("solver")
        self.max_states = int(batch["max_states"][row])
        self.runs, self.seed = (int(batch[name][row]) if name in batch else 0 for name in ("runs", "seed"))
        default = batch["default_duration"][row] if "default_duration" in batch else None
        self._key = (default, batch["task_cv"][row], self.max_states, self.runs, self.seed)

    def solve(self, processors: float, discipline: str, needs_distribution: bool) -> GraphSolution:
        """Without `needs_distribution`, the solution may give only the mean and the standard deviation.

        The graph caches its latest solutions, since points that differ only in price, or a search's
        trials of speeds, come in separate batches.
        """
        count = int(min(processors, len(self.graph)))
        if count == len(self.graph):
            discipline = "listed"
        key, cache = (*self._key, self.solver, discipline, needs_distribution), self.graph.solution_cache
        with _CACHE_LOCK:
            for (other_key, other_count), solution in reversed(cache.items()):
                # Where no task ever waits, more processors give the same chain.
                none_wait = isinstance(solution, ExactSolution) and not solution.chain.tasks_wait
                if other_key == key and (other_count == count or (none_wait and other_count < count)):
                    cache.move_to_end((other_key, other_count))
                    return cast(GraphSolution, solution)
        solution = self._solve(count, discipline, needs_distribution)
        with _CACHE_LOCK:
            cache[key, count] = solution
            while len(cache) > _MAX_CACHED or sum(map(_bytes_held, cache.values())) > _MAX_CACHED_BYTES:
                cache.popitem(last=False)
        return solution

    def _solve(self, count: int, discipline: str, needs_distribution: bool) -> GraphSolution:
        def simulate(runs: int = self.runs) -> Floats:
            return simulation.completion_times(self.graph, self.cvs, count, discipline, runs, self.seed)

        cvs = self.cvs[self.graph.durations > 0]
        deterministic = not cvs.any() and (discipline != "random" or count == 1 or len(cvs) == 0)

        def sample() -> TimeSample:
            tasks, times = len(self.graph), np.sort(simulate(1 if deterministic else self.runs))
            all_alike = not cvs.any() and is_constant(times)
            if deterministic or (all_alike and spread.order_never_matters(self.graph, count)):
                return TimeSample(times[:1].repeat(self.runs), deterministic=True, terms=tasks)
            mean = max(times.mean(), self.graph.critical_path)
            cumulants = spread.expected_cumulants(self.graph, self.cvs, count, mean)
            return TimeSample(times, cumulants, mean, terms=tasks)

        if self.solver == "simulate":
            return SimulatedSolution(sample, self.runs)
        if deterministic:
            return DeterministicSolution(float(simulate(1)[0]), len(self.graph))
        reason = "the durations are not all exponential"
        suggested_fix = "set task_cv and every task's cv to 1"
        if (cvs == 1).all():
            try:
                return ExactSolution(
                    chain.solve(self.graph, count, discipline, self.max_states, needs_distribution)
                )
            except chain.ChainTooLarge as error:
                reason, suggested_fix = error.args
        if self.solver == "exact":
            raise NoExactSolution(f"{reason}; use solver auto or simulate, or {suggested_fix}")
        return SimulatedSolution(sample, self.runs, reason)

    def solve_unlimited(self) -> GraphSolution:
        """The solution on unlimited processors."""
        return self.solve(math.inf, "listed", needs_distribution=True)

    def criticality_indices(self) -> Floats:
        """Each task's probability of lying on the critical path. A large graph gets fewer runs."""
        affordable = _MAX_CRITICALITY_WORK // (len(self.graph) + len(self.graph.edges))
        runs = min(self.runs, max(affordable, _MIN_CRITICALITY_RUNS))
        return simulation.criticality_indices(self.graph, self.cvs, runs, self.seed)
