"""The speed at which a mean or a quantile of the completion time meets a limit, overheads and all."""

import math
from collections.abc import Callable

import numpy as np

from sojourn_models.dag_execution.solutions import GraphSolution, SchedulingProblem, SimulatedSolution

# A limit that this speed does not meet is out of reach.
_MAX_SPEED = 1e9

Statistic = Callable[[GraphSolution], tuple[float, float]]


def quantile_at(probability: float) -> Statistic:
    def quantile(solution: GraphSolution) -> tuple[float, float]:
        times, errors = solution.quantiles(np.array([probability]))
        return float(times[0]), float(np.max(errors))

    return quantile


def speed_for(
    problem: SchedulingProblem,
    processors: float,
    discipline: str,
    statistic: Statistic,
    limit: float,
    needs_distribution: bool = True,
) -> tuple[float, float]:
    """The speed and its standard error. It is infinite if the overheads alone exceed the limit.

    The time is piecewise linear in the slowness, 1 / speed, so Brent's method needs few simulations.
    """
    budget = limit - problem.overheads.start_overhead
    at_speed_1 = problem.solve(processors, discipline, needs_distribution)
    if not problem.has_delays:
        time, error = statistic(at_speed_1)
        return (time / budget, error / budget) if budget > 0 else (math.inf, 0.0)

    from scipy.optimize import brentq

    tried: dict[float, tuple[float, float]] = {}

    def excess(slowness: float) -> float:
        if slowness not in tried:
            time, error = statistic(
                problem.solve(processors, discipline, needs_distribution, speed=1 / slowness)
            )
            tried[slowness] = slowness * time - budget, slowness * error
        return tried[slowness][0]

    low, high = 1 / _MAX_SPEED, 1.0
    if excess(low) > 0:
        return math.inf, 0.0
    if problem.graph.total_work == 0:
        return 0.0, 0.0
    while excess(high) <= 0:
        low, high = high, 4 * high
    brentq(excess, low, high, xtol=1e-30, rtol=1e-5 if isinstance(at_speed_1, SimulatedSolution) else 1e-11)
    # A schedule can jump, so take the end of the last bracket that does meet the limit.
    slowness = max(each for each, (over, _) in tried.items() if over <= 0)
    error = tried[slowness][1]
    if error == 0:
        return 1 / slowness, 0.0
    change_over_a_tenth = excess(slowness) - excess(0.9 * slowness)
    return 1 / slowness, 0.1 * error / max(change_over_a_tenth, 0.1 * error) / slowness
