"""What a search has found, gathered row by row."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.plugin.declaration import ERROR_SUFFIX
from sojourn.plugin.signature import ESTIMATED
from sojourn.search.candidates import Candidates, bits
from sojourn.store.schema import DONE, FAILED, PENDING, STATUS
from sojourn.study.optimization.goal import Constraint
from sojourn.study.optimization.space import SearchSpace
from sojourn.study.optimization.variable import DecisionVariable

Table = dict[str, NDArray[Any]]

# A constraint this many standard errors from its limit may in truth lie on the other side.
_STANDARD_ERRORS = 2
# The curve is for drawing, so it is kept for only so many rows and candidates.
_CURVE_ROWS, _CURVES_A_ROW, _CURVE_POINTS = 200, 12, 120


class Findings:
    """The optimum of each row of a space.

    Attributes:
        choices, outputs, facts: Arrays over the rows. The facts become variables of `best`.
        tables: Pieces of the tables `trials`, `front` and `curve`.
        failures: How many candidates failed for each reason.
    """

    def __init__(self, space: SearchSpace, method: str) -> None:
        self.space, self.method = space, method
        self.choices: Table = {}
        self.outputs: Table = {}
        self.facts: Table = {}
        self.tables: dict[str, list[Table]] = {"trials": [], "front": [], "curve": []}
        self.failures: Counter[str] = Counter()
        self.notes: set[str] = set()

    def add(self, found: Candidates, exhaustive: bool) -> None:
        """Take the optima of some rows. If `exhaustive`, a pending candidate was ruled out by a bound."""
        goal = self.space.goal
        estimated = (found.outputs[ESTIMATED.name] > 0).any(axis=1)
        facts = {
            "objective": np.where(found.at(found.valued), found.at(found.costs[0]), np.nan)
            * goal.objectives[0].sign,
            "feasible": found.at(found.feasible),
            "proven": exhaustive & ~estimated & (found.valued | (found.status == PENDING)).all(axis=1),
            "estimated": estimated,
            "evaluations": np.count_nonzero(found.status != PENDING, axis=1),
        }
        if variable := ranged_variable(self.space):
            for end, index in zip(("low", "high"), found.near_range(variable.name), strict=True):
                facts[f"{variable.name}_{end}"] = variable.labels(found.choices[variable.name][index])
        if goal.constraints:
            facts["broken"] = _texts(found.broken_at(found.best), goal.constraints)
            facts["binding"] = _texts(found.binding(), goal.constraints)
            facts["marginal"] = _texts(_marginal(found), goal.constraints)
        done = found.at(found.status) == DONE
        outputs = {name: np.where(done, found.at(values), np.nan) for name, values in found.outputs.items()}
        choices = {name: values[found.best] for name, values in found.choices.items()}
        for arrays, new in ((self.facts, facts), (self.outputs, outputs), (self.choices, choices)):
            for name, values in new.items():
                if name not in arrays:
                    arrays[name] = np.zeros(self.space.outer.size, values.dtype)
                arrays[name][found.rows] = values
        self._add_tables(found)

    def _add_tables(self, found: Candidates) -> None:
        if len(self.space.goal.objectives) > 1:
            self.tables["front"] += [table(found, row, found.front(row)) for row in range(len(found.rows))]
        for row in np.flatnonzero(found.rows < _CURVE_ROWS).tolist():
            self.tables["curve"].append(table(found, row, _curve_points(found, row)))


def ranged_variable(space: SearchSpace) -> DecisionVariable | None:
    """The integer variable that gets a near-optimal range, if there is just one."""
    inputs = space.grid.signature.inputs
    whole = [v for v in space.goal.variables if v.ordered and inputs[v.name].type is int]
    return whole[0] if len(whole) == 1 and len(space.goal.objectives) == 1 else None


def table(found: Candidates, row: int, index: NDArray[np.intp]) -> Table:
    """Some candidates of one row, with the labels of its grid point."""
    space = found.space
    where = space.index(found.rows[row : row + 1])
    columns = {dim: labels[where[dim]].repeat(len(index)) for dim, labels in space.outer.axes.items()}
    columns |= {v.name: v.labels(found.choices[v.name][index]) for v in space.goal.variables}
    columns |= {name: values[row, index] for name, values in found.outputs.items() if name != ESTIMATED.name}
    failed = found.status[row, index] == FAILED
    for name, objective, cost in zip(objective_names(space), space.goal.objectives, found.costs, strict=True):
        columns[name] = np.where(failed, np.nan, objective.sign * cost[row, index])
    return columns | {"feasible": found.feasible[row, index], STATUS: found.status[row, index]}


def objective_names(space: SearchSpace) -> list[str]:
    return ["objective", *(f"objective_{n}" for n in range(2, len(space.goal.objectives) + 1))]


def _curve_points(found: Candidates, row: int) -> NDArray[np.intp]:
    """The evaluated candidates of a row, thinned for each of a few named choices apart."""
    evaluated = np.flatnonzero(found.status[row] == DONE)
    named = [v for v in found.space.goal.variables if not v.ordered and len(v.listed) <= _CURVES_A_ROW]
    kinds = found.choices[named[0].name][evaluated] if named else np.zeros(len(evaluated))
    kept = [found.best[row : row + 1] if len(evaluated) else evaluated]
    for kind in np.unique(kinds):
        curve = evaluated[kinds == kind]
        nearest = curve[found.violation[row, curve] == found.violation[row, curve].min()]
        kept.append(_thinned(curve, nearest[np.argmin(found.costs[0][row, nearest])]))
    return np.unique(np.concatenate(kept))


def _thinned(curve: NDArray[np.intp], best: int) -> NDArray[np.intp]:
    """An even spread, with ever more points toward the best, and toward the first for a log axis."""
    if len(curve) <= 4 * _CURVE_POINTS:
        return curve
    away = np.geomspace(1, len(curve), _CURVE_POINTS).astype(np.intp) - 1
    centre = np.searchsorted(curve, best)
    even = np.linspace(0, len(curve) - 1, _CURVE_POINTS).astype(np.intp)
    return curve[np.concatenate([even, away, centre - away, centre + away]).clip(0, len(curve) - 1)]


def _marginal(found: Candidates) -> NDArray[np.int64]:
    """The constraints that the sampling error of an output could turn, at the best candidate."""
    flags = []
    for constraint, excess in zip(found.space.goal.constraints, found.excesses, strict=True):
        values = {name: found.at(found.values[name]) for name in constraint.names}
        turns = np.zeros(len(found.rows), dtype=bool)
        for name in constraint.names:
            if name + ERROR_SUFFIX in found.outputs:
                error = _STANDARD_ERRORS * found.at(found.outputs[name + ERROR_SUFFIX])
                for shifted in (values[name] - error, values[name] + error):
                    turns |= (constraint.excess(values | {name: shifted}) > 0) != (found.at(excess) > 0)
        flags.append(turns & found.at(found.valued))
    return bits(flags, len(found.rows))


def _texts(masks: NDArray[np.int64], constraints: Sequence[Constraint]) -> NDArray[Any]:
    distinct, inverse = np.unique(masks, return_inverse=True)
    texts = [
        " and ".join(str(c) for bit, c in enumerate(constraints) if mask >> bit & 1) for mask in distinct
    ]
    return np.array(texts, dtype=object)[inverse]
