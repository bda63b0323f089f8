"""Gathers the optimum of each grid point, and the tables of candidates that are stored with it."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.plugin.signature import ESTIMATED
from sojourn.search.candidates import INFEASIBLE, Candidates, bitmask
from sojourn.search.proof import Doubt, Verdict, judge
from sojourn.store.folder import CURVE, FRONT, TRIALS
from sojourn.store.schema import DONE, PENDING, STATUS
from sojourn.study.grid.interval import Floats
from sojourn.study.optimization.problem import Constraint
from sojourn.study.optimization.space import SearchSpace
from sojourn.study.optimization.variable import DecisionVariable

NamedArrays = dict[str, NDArray[Any]]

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
    objective_errors
        A bound on the numerical error of each `objective`.
    tables
        The tables `trials`, `front` and `curve`, each as a list of pieces.
    failures
        How many candidates failed for each reason.
    over_budget
        Whether `auto` gave enumeration up for lack of time.
    """

    def __init__(self, space: SearchSpace, method: str) -> None:
        self.space, self.method = space, method
        self.choices: NamedArrays = {}
        self.outputs: NamedArrays = {}
        self.diagnostics: NamedArrays = {}
        self.objective_errors = np.zeros(space.outer_grid.size)
        self.tables: dict[str, list[NamedArrays]] = {TRIALS: [], FRONT: [], CURVE: []}
        self.failures: Counter[str] = Counter()
        self.notes: set[str] = set()
        self.over_budget = False
        self._doubts: dict[Doubt, str] = {}

    def add(self, found: Candidates, least_left: Floats | None = None) -> None:
        """Add the optima of some points. `least_left` bounds the cost of the candidates not evaluated."""
        verdict = judge(found, least_left)
        self._doubts = verdict.reasons | self._doubts
        done = found.at_best(found.status) == DONE
        for name, values in found.outputs.items():
            self._put(self.outputs, name, found.points, np.where(done, found.at_best(values), np.nan))
        for name, values in found.choices.items():
            self._put(self.choices, name, found.points, values[found.best])
        for name, values in _diagnostics(found, verdict.proven).items():
            self._put(self.diagnostics, name, found.points, values)
        self.objective_errors[found.points] = found.at_best(found.cost_errors[0])

        if len(self.space.problem.objectives) > 1:
            for position in range(len(found.points)):
                self.tables[FRONT].append(candidate_table(found, position, found.pareto_front(position)))
        for position in np.flatnonzero(found.points < _MAX_POINTS_WITH_CURVES).tolist():
            self.tables[CURVE].append(candidate_table(found, position, _curve_candidates(found, position)))

    def mark_unworkable(self, where: NDArray[np.bool_], reason: str) -> None:
        """Take back the proof of optima that cannot work, as outputs that the search left out have shown."""
        verdict = Verdict(self.diagnostics["proven"])
        text = f"the model says that the best design cannot work ({reason}), so add a constraint on an output"
        verdict.add(Doubt.UNWORKABLE, where & self.diagnostics["feasible"], lambda _: text)
        self.diagnostics["proven"], self._doubts = verdict.proven, verdict.reasons | self._doubts
        self.notes |= {f"{text[0].upper()}{text[1:]}." for text in verdict.reasons.values()}

    def why_unproven(self) -> tuple[str, ...]:
        """Each reason why some optimum is not proven, as a clause."""
        doubts = dict(self._doubts)
        if Doubt.UNEVALUATED in doubts and self.method == "optuna" and not self.space.problem.prove:
            evaluations, count = self.diagnostics["evaluations"], self.space.candidate_count
            fewest, most = evaluations.min(), evaluations.max()
            tried = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
            among = f" of the {count:,}" if count else ""
            each = " at each point" if self.space.outer_grid.axes else ""
            doubts[Doubt.UNEVALUATED] = f"Optuna tried {tried}{among} candidates{each}"
        return tuple(doubts[doubt] for doubt in Doubt if doubt in doubts)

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


def _diagnostics(found: Candidates, proven: NDArray[np.bool_]) -> NamedArrays:
    problem = found.space.problem
    cost = np.where(found.at_best(found.has_value), found.at_best(found.costs[0]), np.nan)
    diagnostics = {
        "objective": cost * problem.objectives[0].sign,
        "feasible": found.at_best(found.feasible),
        "proven": proven,
        "estimated": found.estimated.any(axis=1),
        "evaluations": np.count_nonzero(found.status != PENDING, axis=1),
    }
    if variable := variable_with_range(found.space):
        for end, index in zip(("low", "high"), found.near_optimal_range(variable.name), strict=True):
            diagnostics[f"{variable.name}_{end}"] = variable.labels(found.choices[variable.name][index])
    if problem.constraints:
        diagnostics["broken"] = _in_words(found.violated_constraints(found.best), problem.constraints)
        diagnostics["binding"] = _in_words(found.binding_constraints(), problem.constraints)
        marginal = (found.at_best(doubt & found.estimated) for doubt in found.undecided_constraints)
        diagnostics["marginal"] = _in_words(bitmask(marginal, len(found.points)), problem.constraints)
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


def _in_words(masks: NDArray[np.int64], constraints: Sequence[Constraint]) -> NDArray[Any]:
    """For each bitmask, the constraints that it selects, joined by `and`."""
    distinct, inverse = np.unique(masks, return_inverse=True)
    texts = [
        " and ".join(str(c) for bit, c in enumerate(constraints) if mask >> bit & 1) for mask in distinct
    ]
    return np.array(texts, dtype=object)[inverse]
