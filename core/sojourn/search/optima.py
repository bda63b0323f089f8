"""Gathers the optimum of each grid point, and the tables of candidates that are stored with it."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.plugin.declaration import ERROR_SUFFIX
from sojourn.plugin.signature import ESTIMATED
from sojourn.search.candidates import INFEASIBLE, Candidates, bitmask
from sojourn.store.folder import CURVE, FRONT, TRIALS
from sojourn.store.schema import DONE, PENDING, STATUS
from sojourn.study.optimization.problem import Constraint
from sojourn.study.optimization.space import SearchSpace
from sojourn.study.optimization.variable import DecisionVariable

NamedArrays = dict[str, NDArray[Any]]

# A constraint this many standard errors from its limit may in truth lie on the other side.
_STANDARD_ERRORS = 2
# The objective's curve is for drawing, so it is kept for only so many grid points and candidates.
_MAX_POINTS_WITH_CURVES, _MAX_CURVES_A_POINT, _CURVE_SAMPLES = 200, 12, 120


class Optima:
    """The optimum at each point of `space.outer_grid`. The arrays are flat over those points.

    Attributes
    ----------
    choices
        Each decision variable's best choice.
    outputs
        The model's outputs there.
    diagnostics
        The other variables of `best`, such as `objective`, `feasible` and `proven`.
    tables
        The tables `trials`, `front` and `curve`, each as a list of pieces.
    failures
        How many candidates failed for each reason.
    """

    def __init__(self, space: SearchSpace, method: str) -> None:
        self.space, self.method = space, method
        self.choices: NamedArrays = {}
        self.outputs: NamedArrays = {}
        self.diagnostics: NamedArrays = {}
        self.tables: dict[str, list[NamedArrays]] = {TRIALS: [], FRONT: [], CURVE: []}
        self.failures: Counter[str] = Counter()
        self.notes: set[str] = set()

    def add(self, found: Candidates, exhaustive: bool) -> None:
        """Add the optima of some points. If `exhaustive`, a pending candidate was ruled out by a bound."""
        done = found.at_best(found.status) == DONE
        for name, values in found.outputs.items():
            self._put(self.outputs, name, found.points, np.where(done, found.at_best(values), np.nan))
        for name, values in found.choices.items():
            self._put(self.choices, name, found.points, values[found.best])
        for name, values in _diagnostics(found, exhaustive).items():
            self._put(self.diagnostics, name, found.points, values)

        if len(self.space.problem.objectives) > 1:
            for position in range(len(found.points)):
                self.tables[FRONT].append(candidate_table(found, position, found.pareto_front(position)))
        for position in np.flatnonzero(found.points < _MAX_POINTS_WITH_CURVES).tolist():
            self.tables[CURVE].append(candidate_table(found, position, _curve_candidates(found, position)))

    def _put(self, arrays: NamedArrays, name: str, points: NDArray[np.intp], values: NDArray[Any]) -> None:
        if name not in arrays:
            arrays[name] = np.zeros(self.space.outer_grid.size, values.dtype)
        arrays[name][points] = values


def variable_with_range(space: SearchSpace) -> DecisionVariable | None:
    """The integer variable that gets a near-optimal range, if there is just one."""
    inputs = space.grid.signature.inputs
    integers = [v for v in space.problem.variables if v.ordered and inputs[v.name].type is int]
    return integers[0] if len(integers) == 1 and len(space.problem.objectives) == 1 else None


def candidate_table(found: Candidates, position: int, index: NDArray[np.intp]) -> NamedArrays:
    """The candidates `index` of the grid point `found.points[position]`, with that point's labels."""
    space = found.space
    where = space.unravel(found.points[position : position + 1])
    columns = {dim: labels[where[dim]].repeat(len(index)) for dim, labels in space.outer_grid.axes.items()}
    columns |= {v.name: v.labels(found.choices[v.name][index]) for v in space.problem.variables}
    columns |= {name: v[position, index] for name, v in found.outputs.items() if name != ESTIMATED.name}
    status = found.status[position, index]
    for name, objective, cost in zip(
        objective_names(space), space.problem.objectives, found.costs, strict=True
    ):
        columns[name] = np.where(status != DONE, np.nan, objective.sign * cost[position, index])
    status = np.where(status == INFEASIBLE, np.uint8(DONE), status)
    return columns | {"feasible": found.feasible[position, index], STATUS: status}


def objective_names(space: SearchSpace) -> list[str]:
    return ["objective", *(f"objective_{n}" for n in range(2, len(space.problem.objectives) + 1))]


def _diagnostics(found: Candidates, exhaustive: bool) -> NamedArrays:
    problem = found.space.problem
    cost = np.where(found.at_best(found.has_value), found.at_best(found.costs[0]), np.nan)
    estimated = (found.outputs[ESTIMATED.name] > 0).any(axis=1)
    none_failed = (found.has_value | np.isin(found.status, (PENDING, INFEASIBLE))).all(axis=1)
    diagnostics = {
        "objective": cost * problem.objectives[0].sign,
        "feasible": found.at_best(found.feasible),
        "proven": exhaustive & ~estimated & none_failed,
        "estimated": estimated,
        "evaluations": np.count_nonzero(found.status != PENDING, axis=1),
    }
    if variable := variable_with_range(found.space):
        for end, index in zip(("low", "high"), found.near_optimal_range(variable.name), strict=True):
            diagnostics[f"{variable.name}_{end}"] = variable.labels(found.choices[variable.name][index])
    if problem.constraints:
        diagnostics["broken"] = _in_words(found.violated_constraints(found.best), problem.constraints)
        diagnostics["binding"] = _in_words(found.binding_constraints(), problem.constraints)
        diagnostics["marginal"] = _in_words(_marginal_constraints(found), problem.constraints)
    return diagnostics


def _curve_candidates(found: Candidates, position: int) -> NDArray[np.intp]:
    """The candidates to draw: one thinned curve for each value of a categorical variable."""
    evaluated = np.flatnonzero(found.status[position] == DONE)
    if not len(evaluated):
        return evaluated
    variables = found.space.problem.variables
    categorical = [v for v in variables if not v.ordered and len(v.listed) <= _MAX_CURVES_A_POINT]
    categories = found.choices[categorical[0].name][evaluated] if categorical else np.zeros(len(evaluated))
    kept = [found.best[position : position + 1]]
    for category in np.unique(categories):
        curve = evaluated[categories == category]
        violation = found.violation[position, curve]
        most_feasible = curve[violation == violation.min()]
        best = most_feasible[np.argmin(found.costs[0][position, most_feasible])]
        kept.append(_thinned_curve(curve, best))
    return np.unique(np.concatenate(kept))


def _thinned_curve(curve: NDArray[np.intp], best: int) -> NDArray[np.intp]:
    """An even sample, made denser toward the best, and toward the first for a logarithmic axis."""
    if len(curve) <= 4 * _CURVE_SAMPLES:
        return curve
    even = np.linspace(0, len(curve) - 1, _CURVE_SAMPLES).astype(np.intp)
    geometric = np.geomspace(1, len(curve), _CURVE_SAMPLES).astype(np.intp) - 1
    centre = np.searchsorted(curve, best)
    kept = np.concatenate([even, geometric, centre - geometric, centre + geometric])
    return curve[kept.clip(0, len(curve) - 1)]


def _marginal_constraints(found: Candidates) -> NDArray[np.int64]:
    """A bitmask of the constraints whose verdict at the best candidate lies within the sampling error."""
    flags = []
    for constraint, excess in zip(found.space.problem.constraints, found.excesses, strict=True):
        values = {name: found.at_best(found.values[name]) for name in constraint.names}
        violated = found.at_best(excess) > 0
        in_doubt = np.zeros(len(found.points), dtype=bool)
        for name in constraint.names:
            if name + ERROR_SUFFIX in found.outputs:
                error = _STANDARD_ERRORS * found.at_best(found.outputs[name + ERROR_SUFFIX])
                for shifted in (values[name] - error, values[name] + error):
                    in_doubt |= (constraint.excess(values | {name: shifted}) > 0) != violated
        flags.append(in_doubt & found.at_best(found.has_value))
    return bitmask(flags, len(found.points))


def _in_words(masks: NDArray[np.int64], constraints: Sequence[Constraint]) -> NDArray[Any]:
    """For each bitmask, the constraints that it selects, joined by `and`."""
    distinct, inverse = np.unique(masks, return_inverse=True)
    texts = [
        " and ".join(str(c) for bit, c in enumerate(constraints) if mask >> bit & 1) for mask in distinct
    ]
    return np.array(texts, dtype=object)[inverse]
