"""The robust design, and the regret of keeping one design whatever the uncertain parameters turn out to be.

The robust design is feasible at the most samples, and among such designs has the least mean cost: a
sample average approximation. It is sought among the nominal design and a shortlist of the samples' own
optima, and then improved by coordinate descent, so it is a local optimum.

A design's regret at a sample is its cost there less that of the sample's own optimum.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.search.best import best_attrs
from sojourn.search.candidates import Candidates, plus_tolerance
from sojourn.sensitivity.refining import SAMPLE
from sojourn.store.folder import Folder
from sojourn.store.schema import STATUS
from sojourn.study.grid.grid import Column
from sojourn.study.optimization.space import Choices, SearchSpace
from sojourn.sweep.sweeper import Sweeper

_CANDIDATE = "candidate"
_SHORTLIST = 32
# The moves of coordinate descent. Staying put comes first, so that it wins a tie.
_STEPS = np.array([0, -1, 1, -2, 2, -4, 4, -16, 16])
_MAX_ROUNDS = 30
# Mean costs this close, relatively, differ by rounding alone.
_TIE = 1e-12


@dataclass(frozen=True)
class EvaluatedDesign:
    """One design for each grid point. `costs` and `feasible` have the shape (points, samples).

    A cost is NaN where the evaluation failed.
    """

    choices: Choices
    costs: NDArray[np.float64]
    feasible: NDArray[np.bool_]


class DesignEvaluator:
    """Evaluates a few designs for each grid point at every sample. The samples are `space`'s last axis."""

    def __init__(
        self, space: SearchSpace, outputs: tuple[str, ...], folder: Folder, sweeper: Sweeper
    ) -> None:
        self.space, self._outputs, self._folder, self._sweeper = space, outputs, folder, sweeper
        self.samples = space.outer_grid.sizes[SAMPLE]
        self._sweeps = 0

    def best_of(self, designs: Choices) -> EvaluatedDesign:
        """Of designs in the shape (points, designs): the most often feasible, then the least in mean cost."""
        found = self._evaluate(designs)
        shape = (-1, self.samples, found.status.shape[1])
        costs = np.where(found.has_value, found.costs[0], np.nan).reshape(shape)
        feasible = found.feasible.reshape(shape)
        often = feasible.sum(axis=1)
        most_often = often == often.max(axis=1, keepdims=True)
        means = np.where(most_often, np.fmin(_mean_over_samples(costs), np.inf), np.inf)
        best = (most_often & (means <= plus_tolerance(means.min(axis=1, keepdims=True), _TIE))).argmax(axis=1)
        points = np.arange(len(best))
        choices = {name: values[points, best] for name, values in designs.items()}
        return EvaluatedDesign(choices, costs[points, :, best], feasible[points, :, best])

    def only(self, design: Choices) -> EvaluatedDesign:
        """One design for each grid point."""
        return self.best_of({name: choices[:, np.newaxis] for name, choices in design.items()})

    def _evaluate(self, designs: Choices) -> Candidates:
        outer, count = self.space.outer_grid, next(iter(designs.values())).shape[1]
        grid_dims = tuple(dim for dim in outer.axes if dim != SAMPLE)
        columns: dict[str, Column] = {}
        for variable in self.space.problem.variables:
            values = designs[variable.name].reshape(*outer.shape({}, grid_dims), count)
            columns |= variable.columns(values, (*grid_dims, _CANDIDATE))
        chosen = {name: replace(column, chosen=True) for name, column in columns.items()}
        grid = outer.changed(axes={_CANDIDATE: np.arange(count)}, columns=chosen)
        # A resumed analysis makes the same sweeps in the same order, and so finds each one's store.
        self._sweeps += 1
        store = self._folder.store(f"designs-{self._sweeps}", grid, self._outputs)
        store.set_chosen(grid)
        self._sweeper.sweep(store, "Comparing designs")
        outputs = {name: store.read_broadcast(name, {}).reshape(-1, count) for name in self._outputs}
        status = store.read_broadcast(STATUS, {}).reshape(-1, count)
        choices = {name: values.repeat(self.samples, axis=0) for name, values in designs.items()}
        return Candidates(self.space, np.arange(outer.size), choices, outputs, status)


def robust_design(evaluator: DesignEvaluator, nominal: Choices, optima: Choices) -> EvaluatedDesign:
    """The robust design at each grid point. `optima` has the best choices in the shape (points, samples)."""
    starts = {name: np.column_stack([nominal[name], listed]) for name, listed in _shortlist(optima).items()}
    robust = evaluator.best_of(starts)
    discrete = [v for v in evaluator.space.problem.variables if v.ordered and v.count]
    for _ in range(_MAX_ROUNDS):
        before = robust.choices
        for variable in discrete:
            neighbours = {
                name: choices[:, np.newaxis].repeat(len(_STEPS), axis=1)
                for name, choices in robust.choices.items()
            }
            neighbours[variable.name] = (neighbours[variable.name] + _STEPS).clip(*variable.ends)
            robust = evaluator.best_of(neighbours)
        if all((robust.choices[name] == choices).all() for name, choices in before.items()):
            break
    return robust


def regret_variables(
    space: SearchSpace, designs: Mapping[str, EvaluatedDesign], least_costs: NDArray[np.float64]
) -> dict[str, tuple[NDArray[Any], dict[str, Any]]]:
    """The values and attributes that compare the `nominal` and the `robust` design with each optimum."""
    for design in designs.values():
        # A refined optimum is only a local one, and only within a tolerance, so a design can beat it.
        least_costs = np.minimum(least_costs, np.where(design.feasible, design.costs, np.inf))
    variables = {}
    sign, objective_attrs = space.problem.objectives[0].sign, best_attrs(space, "objective")
    for kind, design in designs.items():
        for v in space.problem.variables:
            attrs = best_attrs(space, v.name) | {"long_name": f"The {kind} choice of {v.name}"}
            variables[f"{v.name}_{kind}"] = v.labels(design.choices[v.name]), attrs
        with np.errstate(invalid="ignore"):
            regret = np.where(design.feasible, design.costs - least_costs, np.nan)
        for name, values, attrs, meaning in (
            ("objective", sign * design.costs, objective_attrs, f"Mean objective of the {kind} choice"),
            ("regret", regret, objective_attrs, f"Mean regret of the {kind} choice, where it is feasible"),
            ("feasible", design.feasible * 1.0, {}, f"Share of samples where the {kind} choice holds"),
        ):
            variables[f"{name}_{kind}"] = _mean_over_samples(values), attrs | {"long_name": meaning}
        if kind == "nominal":
            meaning = "How much worse the nominal choice is than the best one"
            variables["regret"] = regret, objective_attrs | {"long_name": meaning}
    return variables


def _mean_over_samples(values: NDArray[Any]) -> NDArray[np.float64]:
    """`numpy.nanmean` along axis 1, without its warning where every sample is NaN."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=1) / np.count_nonzero(~np.isnan(values), axis=1)


def _shortlist(optima: Choices) -> dict[str, NDArray[Any]]:
    """For each grid point, evenly spaced ones of its distinct optima, from the least to the greatest."""
    # For each grid point, the first sample at which each distinct optimum occurs.
    distinct = [
        np.unique(np.column_stack(choices), axis=0, return_index=True)[1]
        for choices in zip(*optima.values(), strict=True)
    ]
    count = min(max(map(len, distinct)), _SHORTLIST)
    picked = np.array(
        [samples[np.linspace(0, len(samples) - 1, count).round().astype(np.intp)] for samples in distinct]
    )
    return {name: np.take_along_axis(choices, picked, axis=1) for name, choices in optima.items()}
