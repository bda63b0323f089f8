"""Which solved values of version 1 of `dag_execution` have been corrected since."""

import math

import numpy as np

from sojourn import Batch
from sojourn_models.dag_execution.declaration import OUTPUTS
from sojourn_models.dag_execution.exact.groups import ChainTooLarge, group_tasks
from sojourn_models.dag_execution.graph import TaskGraph
from sojourn_models.dag_execution.solutions import SchedulingProblem, SimulatedSolution
from sojourn_models.numerics.arrays import Mask

# With more tasks, rounding could decide whether fixed durations meet a deadline that they end on.
_MANY_TASKS = 10_000


def changed_since_1(batch: Batch) -> dict[str, Mask]:
    """The errors of simulated points, and what rounding decided.

    Version 1 did not count interchangeable tasks. Where it simulated for that reason, its estimates stand.
    Where `exact` failed for that reason, it is tried again.
    """
    changed = {output.name: np.zeros(len(batch), bool) for output in OUTPUTS if output.error}
    retried = np.zeros(len(batch), bool)
    discipline = batch.setting("discipline")
    for row in range(len(batch)):
        problem = SchedulingProblem(batch, row)
        reordered = _had_another_order(problem.graph, discipline)
        limited = "processors" in batch and _is_simulated(problem, batch["processors"][row], discipline)
        for mask in changed.values():
            mask[row] = limited or reordered
        changed["miss_floor"][row] = "deadline" in batch and _is_simulated(problem, math.inf, discipline)
        if len(problem.graph) > _MANY_TASKS and not problem.cvs.any():
            changed["miss_probability"][row] = changed["miss_floor"][row] = True
        if problem.solver == "exact":
            retried[row] = _has_interchangeable_tasks(problem.graph)
    return changed | {"status": retried}


def _has_interchangeable_tasks(graph: TaskGraph) -> bool:
    try:
        return graph.total_work > 0 and not group_tasks(graph, "listed", lump=True).all_single
    except ChainTooLarge:
        return False


def _is_simulated(problem: SchedulingProblem, processors: float, discipline: str) -> bool:
    if problem.solver == "exact":
        return False
    return isinstance(problem.solve(processors, discipline, needs_distribution=False), SimulatedSolution)


def _had_another_order(graph: TaskGraph, discipline: str) -> bool:
    """Whether priorities that differ by rounding alone were told apart."""
    if discipline == "critical_path":
        priority = np.round(graph.bottom_levels / (graph.critical_path or 1), 12)
    elif discipline in ("longest", "shortest"):
        priority = graph.durations if discipline == "longest" else -graph.durations
    else:
        return False
    return not np.array_equal(np.argsort(-priority, kind="stable"), graph.by_priority(discipline))
