"""The distribution of a graph's completion time at speed 1, from whichever engine can give it.

The three kinds of solution have the same methods. Each returns a value and its standard error.

A solution is of the time from the end of `start_overhead`, multiplied by the speed. So one solution serves
every speed, unless other overheads or lags come between the tasks: no speed shortens those.
"""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import TypeAlias, cast

import numpy as np

from sojourn import Batch
from sojourn_models.dag_execution import simulation, spread
from sojourn_models.dag_execution.dispatching import Simulator
from sojourn_models.dag_execution.exact import chain
from sojourn_models.dag_execution.exact.groups import ChainTooLarge
from sojourn_models.dag_execution.exact.inversion import PhaseTypeDistribution
from sojourn_models.dag_execution.graph import graph_at
from sojourn_models.dag_execution.overheads import Overheads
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

    def __init__(self, solved: chain.AbsorbingChain, count_states: Callable[[], int]) -> None:
        self.chain, self.states = solved, cache(count_states)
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


def evaluate_distinct(function: Callable[[Floats], ValuesAndErrors], at: Floats) -> tuple[Floats, Floats]:
    """The values and errors of `function`, shaped as `at`. Each distinct argument is evaluated once."""
    distinct, inverse = np.unique(at.ravel(), return_inverse=True)
    values, errors = function(distinct)
    return values[inverse].reshape(at.shape), np.broadcast_to(errors, values.shape)[inverse].reshape(at.shape)


class SchedulingProblem:
    """One grid point of a batch, on any number of processors."""

    def __init__(self, batch: Batch, row: int) -> None:
        self.graph = graph_at(batch, row)
        self.cvs = self.graph.cvs_with_default(batch["task_cv"][row])
        self.solver = batch.setting("solver")
        self.max_states = int(batch["max_states"][row])
        self.runs, self.seed = (int(batch[name][row]) if name in batch else 0 for name in ("runs", "seed"))
        default = batch["default_duration"][row] if "default_duration" in batch else None
        self.overheads = Overheads.at(batch, row)
        self.has_delays = self.overheads.alter_schedule(self.graph)
        self.tasks_queue = self.overheads.tasks_queue(self.graph)
        between_tasks = self.overheads._replace(start_overhead=0.0)
        self._key = (default, batch["task_cv"][row], between_tasks, self.max_states, self.seed)

    def solve(
        self, processors: float, discipline: str, needs_distribution: bool, speed: float = 1.0
    ) -> GraphSolution:
        """Without `needs_distribution`, the solution may give only the mean and the standard deviation.

        The graph caches its latest solutions, since points that differ only in price, or a search's
        trials of speeds, come in separate batches.
        """
        count = int(min(processors, len(self.graph)))
        if count == len(self.graph) and not self.tasks_queue:
            discipline = "listed"
        speed = speed if self.has_delays else 1.0
        key = (*self._key, self.runs, self.solver, discipline, needs_distribution, speed)
        latest = self.graph.solution_cache
        with _CACHE_LOCK:
            for (other_key, other_count), solution in reversed(latest.items()):
                # Where no task ever waits, more processors give the same chain.
                none_wait = isinstance(solution, ExactSolution) and not solution.chain.tasks_wait
                if other_key == key and (other_count == count or (none_wait and other_count < count)):
                    latest.move_to_end((other_key, other_count))
                    return cast(GraphSolution, solution)
        solution = self._solve(count, discipline, needs_distribution, speed)
        with _CACHE_LOCK:
            latest[key, count] = solution
            while len(latest) > _MAX_CACHED or sum(map(_bytes_held, latest.values())) > _MAX_CACHED_BYTES:
                latest.popitem(last=False)
        return solution

    def _solve(self, count: int, discipline: str, needs_distribution: bool, speed: float) -> GraphSolution:
        def simulate(runs: int = self.runs) -> Floats:
            if self.has_delays:
                simulator = Simulator(self.graph, self.cvs, discipline, self.seed)
                return simulator.completion_times(count, self.overheads, runs, speed)
            return simulation.completion_times(self.graph, self.cvs, count, discipline, runs, self.seed)

        cvs = self.cvs[self.graph.durations > 0]
        in_series = count == 1 and not self.graph.has_lags
        deterministic = not cvs.any() and (discipline != "random" or in_series or len(cvs) == 0)

        def sample() -> TimeSample:
            tasks, times = len(self.graph), np.sort(simulate(1 if deterministic else self.runs))
            all_alike = not cvs.any() and not self.has_delays and is_constant(times)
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
        if self.has_delays:
            reason = "overheads or lags come between tasks, and durations or their order are random"
            suggested_fix = "set task_cv to 0, with a discipline other than random"
        elif (cvs == 1).all():
            try:
                problem = (self.graph, count, discipline, self.max_states)
                solved = chain.solve(*problem, needs_distribution)
                return ExactSolution(solved, partial(chain.count_states, solved, *problem))
            except ChainTooLarge as error:
                reason, suggested_fix = error.args
        if self.solver == "exact":
            raise NoExactSolution(f"{reason}; use solver auto or simulate, or {suggested_fix}")
        return SimulatedSolution(sample, self.runs, reason)

    def solve_unlimited(self, speed: float = 1.0, discipline: str = "listed") -> GraphSolution:
        """The solution on unlimited processors."""
        return self.solve(math.inf, discipline, True, speed)

    def miss_probabilities(
        self, solution: GraphSolution, speeds: Floats, deadlines: Floats
    ) -> tuple[Floats, Floats]:
        """At real deadlines, which broadcast with the speeds. Each distinct product is evaluated once."""
        # The factor keeps a deadline that is just met from being lost to rounding.
        left = speeds * (deadlines - self.overheads.start_overhead * (1 - 1e-15))
        misses, errors = evaluate_distinct(solution.miss_probabilities, np.maximum(left, 0))
        return np.where(left < 0, 1.0, misses), np.where(left < 0, 0.0, errors)

    def criticality_indices(self) -> Floats:
        """Each task's probability of lying on the critical path. A large graph gets fewer runs."""
        affordable = _MAX_CRITICALITY_WORK // (len(self.graph) + len(self.graph.edges))
        runs = min(self.runs, max(affordable, _MIN_CRITICALITY_RUNS))
        return simulation.criticality_indices(self.graph, self.cvs, runs, self.seed)
