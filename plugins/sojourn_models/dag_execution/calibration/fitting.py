"""Fits the overheads so that the simulator gives the recorded times.

The misfit of a run is log(predicted / recorded), so small runs count as much as large ones. Its loss is
Cauchy's: past 25% it levels off, and one odd run cannot take over. Each unknown is scaled to the
share of a run that it explains. A ridge penalty on these shares spreads the time over the overheads that the
runs cannot tell apart, which predicts other runs better than picking one. A very slow link is penalised
too: runs that move few bytes would get one, and a run with large files would then seem to take for ever.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import approx_fprime, least_squares

from sojourn_models.dag_execution.calibration.runs import Run
from sojourn_models.dag_execution.dispatching import Simulator
from sojourn_models.dag_execution.overheads import Overheads
from sojourn_models.numerics.arrays import Floats

_LOSS_SCALE = 0.25
_MIN_RIDGE, _MAX_RIDGE = 0.005, 0.1
# With fewer runs, a close fit says nothing of their noise.
_RUNS_TO_JUDGE_NOISE = 7
# Wide enough to step over the small jumps of a list schedule.
_DIFFERENCE_STEP = 0.004
_NEGLIGIBLE_SHARE = 0.001
# In bytes a second: about Fast Ethernet.
_SLOW_LINK = 1e7
# Simulated tasks for one prediction, and for one made while fitting.
_WORK, _WORK_WHILE_FITTING = 200_000, 20_000
# Runs of the same tasks whose work differs by more than this factor had other inputs.
_SAME_WORK = 1.5


class FittedParameters(NamedTuple):
    """All that `dag_execution` needs to predict a run."""

    overheads: Overheads
    task_cv: float = 0.0
    speed: float = 1.0

    def parameters(self) -> dict[str, float]:
        """In seconds. An unlimited bandwidth and a speed of 1 are defaults, and left out."""
        finite = {name: value for name, value in self.overheads._asdict().items() if value < math.inf}
        return finite | {"task_cv": self.task_cv} | ({"speed": self.speed} if self.speed != 1 else {})

    def predict(self, run: Run, work: int = _WORK, processors: int | None = None) -> float:
        """The mean time of a run's graph, by default on its own processors."""
        cvs, processors = run.graph.cvs_with_default(self.task_cv), processors or run.processors
        if not cvs.any():
            return self._mean_time(run.at_fixed_durations, processors, 1)
        runs = min(max(work // len(run.graph), 2), 2000)
        return self._mean_time(Simulator(run.graph, cvs, "listed"), processors, runs)

    def at_fixed_durations(self, run: Run) -> float:
        return self._mean_time(run.at_fixed_durations, run.processors, 1)

    def _mean_time(self, simulator: Simulator, processors: int, runs: int) -> float:
        times = simulator.completion_times(processors, self.overheads, runs, self.speed)
        return self.overheads.start_overhead + float(times.sum()) / runs / self.speed


def fit_runs(runs: Sequence[Run]) -> FittedParameters:
    """The fit, to four digits."""
    problem = _LeastSquares(runs)
    unexplained = max(1 - float(np.median([run.uncalibrated_time / run.time for run in runs])), 0.02)
    # An overhead that is too small to hold up any task has no gradient, so start from above as well.
    guesses = [np.full(problem.unknowns, share) for share in (unexplained / 4, unexplained)]
    shares = min(map(problem.solve, guesses), key=problem.cost)
    for _ in range(2):
        problem.refine(shares)
        shares = problem.solve(shares)
    overheads, task_cv, speed = problem.fit_of(np.where(shares < _NEGLIGIBLE_SHARE, 0, shares))
    return FittedParameters(Overheads(*map(_rounded, overheads)), _rounded(task_cv), _rounded(speed))


def outrun_their_processors(runs: Sequence[Run]) -> bool:
    """Whether a quarter of the runs ended well before their tasks could on the recorded processors."""
    return 4 * sum(run.uncalibrated_time > 1.15 * run.time for run in runs) >= len(runs)


class _LeastSquares:
    """The unknowns are the four overheads' shares, and log(speed) if the runs outran their processors."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self._runs, self._times = runs, np.array([run.time for run in runs])
        self._task_cv = estimate_task_cv(runs) or 0.0
        exposures = np.mean([run.exposures / run.time for run in runs], axis=0)
        self._scales = np.divide(1, exposures, out=np.zeros(4), where=exposures > 0)
        self.unknowns = 4 + outrun_their_processors(runs)
        self._ridge = _MAX_RIDGE
        # Random durations are slow to simulate, so what they add is held constant within a solve.
        self._added_by_variation = np.ones(len(runs))

    def fit_of(self, shares: Floats) -> FittedParameters:
        start, task, launch, per_byte = (shares[:4] * self._scales).tolist()
        overheads = Overheads(start, task, launch, 1 / per_byte if per_byte else math.inf)
        return FittedParameters(overheads, self._task_cv, math.exp(shares[4:].sum()))

    def solve(self, guess: Floats) -> Floats:
        found = least_squares(
            self._residuals,
            np.maximum(guess, _NEGLIGIBLE_SHARE),
            lambda shares: approx_fprime(shares, self._residuals, _DIFFERENCE_STEP),
            bounds=(0, 20),
            ftol=1e-3,
            xtol=1e-3,
            max_nfev=25,
        )
        return np.asarray(found.x)

    def cost(self, shares: Floats) -> float:
        return float(np.square(self._residuals(shares)).sum())

    def refine(self, shares: Floats) -> None:
        """Allow for random durations, and weaken the penalty where the runs show little noise."""
        fit = self.fit_of(shares)
        ratios = [fit.predict(run, _WORK_WHILE_FITTING) / fit.at_fixed_durations(run) for run in self._runs]
        self._added_by_variation = np.array(ratios)
        if len(self._runs) >= _RUNS_TO_JUDGE_NOISE:
            self._ridge = float(np.clip(3 * np.median(np.abs(self._misfits(shares))), _MIN_RIDGE, _MAX_RIDGE))

    def _misfits(self, shares: Floats) -> Floats:
        predicted = list(map(self.fit_of(shares).at_fixed_durations, self._runs))
        return np.asarray(np.log(predicted * self._added_by_variation / self._times))

    def _residuals(self, shares: Floats) -> Floats:
        misfits = self._misfits(shares)
        # SciPy's own robust loss would apply to the penalty too.
        robust = np.sign(misfits) * _LOSS_SCALE * np.sqrt(np.log1p(np.square(misfits / _LOSS_SCALE)))
        slowness = math.log1p(_SLOW_LINK * shares[3] * self._scales[3])
        return np.concatenate([robust, self._ridge * np.append(shares, slowness)])


def estimate_task_cv(runs: Sequence[Run]) -> float | None:
    """The root mean square of the tasks' cv over repeats, weighted by duration. None without repeats."""
    weighted_squares, weights = 0.0, 0.0
    for repeats in repeated_workflows(runs):
        durations = np.array([run.durations_by_name[1] for run in repeats])
        durations = durations[:, durations.any(axis=0)]
        means = durations.mean(axis=0)
        weight = (len(repeats) - 1) * means / means.sum()
        weighted_squares += weight @ (durations / means).var(axis=0, ddof=1)
        weights += weight.sum()
    return round(math.sqrt(weighted_squares / weights), 6) if weights else None


def repeated_workflows(runs: Sequence[Run]) -> list[list[Run]]:
    """Groups of two or more runs with the same tasks and about the same work."""
    by_tasks: dict[tuple[tuple[str, ...], int], list[list[Run]]] = {}
    for run in sorted(runs, key=lambda run: run.graph.total_work):
        groups = by_tasks.setdefault((run.durations_by_name[0], len(run.graph.edges)), [])
        if groups and run.graph.total_work <= _SAME_WORK * groups[-1][-1].graph.total_work:
            groups[-1].append(run)
        else:
            groups.append([run])
    return [group for groups in by_tasks.values() for group in groups if len(group) > 1]


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
