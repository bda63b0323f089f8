"""The spread that a simulation of the graph should see, by which `rare_events` judges its sample."""

import heapq
import math

import numpy as np

from sojourn_models.dag_execution.graph import TaskGraph
from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.rare_events import ORDERS, gamma_cumulants

_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(16)
# A gamma distribution of this shape is as good as normal.
_MAX_SHAPE = 1e4


def expected_cumulants(graph: TaskGraph, cvs: Floats, processors: int, mean: float) -> Floats:
    """Rough cumulants of the completion time, in multiples of its `mean`.

    A task delays the end by what it takes beyond its slack. Where the processors are too few, it also
    delays the end by its share of their work.
    """
    random = (cvs > 0) & (graph.durations > 0)
    durations, cvs = graph.durations[random] / mean, cvs[random]
    slack = np.maximum(1 - _longest_paths_through(graph)[random] / mean, 0)
    cumulants = _excess_moments(durations * cvs, cvs, slack)
    if processors * graph.critical_path <= graph.total_work:
        cumulants += gamma_cumulants(durations / processors, durations * cvs * cvs / processors).sum(axis=1)
    return cumulants


def _longest_paths_through(graph: TaskGraph) -> Floats:
    earliest_starts, durations = [0.0] * len(graph), graph.durations.tolist()
    for task in graph.order.tolist():
        end = earliest_starts[task] + durations[task]
        for successor in graph.successors[task]:
            earliest_starts[successor] = max(earliest_starts[successor], end)
    return np.array(earliest_starts) + graph.bottom_levels


def _excess_moments(stds: Floats, cvs: Floats, slack: Floats) -> Floats:
    """Σ E[(duration − mean − slack)₊^order] over the tasks, by Gauss–Laguerre quadrature."""
    distinct, inverse = np.unique(np.maximum(cvs, _MAX_SHAPE**-0.5) ** -2, return_inverse=True)
    shapes, log_gammas = distinct[inverse], np.array([math.lgamma(shape) for shape in distinct])[inverse]
    # In multiples of each distribution's scale.
    scales, stretch = stds / np.sqrt(shapes), np.maximum(np.sqrt(shapes) / 4, 1)
    thresholds = shapes + np.minimum(slack / scales, 1e6)
    moments = np.zeros(len(ORDERS))
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        at = thresholds + stretch * node
        mass = weight * stretch * np.exp(node + (shapes - 1) * np.log(at) - at - log_gammas)
        moments += [mass @ (scales * stretch * node) ** order for order in ORDERS]
    return moments


def order_never_matters(graph: TaskGraph, processors: int) -> bool:
    """Whether, with fixed durations, a processor only ever chooses among tasks that are alike."""
    durations, successors = graph.durations.tolist(), graph.successors
    unmet = np.bincount(graph.edges[:, 1], minlength=len(graph)).tolist()
    released = [task for task in range(len(graph)) if not unmet[task]]
    # The ready tasks, by their duration and successors.
    ready: dict[tuple[float, ...], list[int]] = {}
    running: list[tuple[float, int]] = []
    now = 0.0

    def finish(task: int) -> None:
        for successor in successors[task]:
            unmet[successor] -= 1
            if not unmet[successor]:
                released.append(successor)

    while released or ready or running:
        while released:
            task = released.pop()
            if durations[task]:
                ready.setdefault((durations[task], *successors[task]), []).append(task)
            else:
                finish(task)
        if len(ready) > 1 and 0 < processors - len(running) < sum(map(len, ready.values())):
            return False
        while ready and len(running) < processors:
            kind, tasks = next(iter(ready.items()))
            heapq.heappush(running, (now + kind[0], tasks.pop()))
            if not tasks:
                del ready[kind]
        now = running[0][0] if running else now
        while running and running[0][0] <= now * (1 + 1e-12):
            finish(heapq.heappop(running)[1])
    return True
