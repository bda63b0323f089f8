"""A grid and an optimisation problem together: a parametric family of problems.

A study of ``machines: [400, 4000]`` that searches over ``devices`` poses one problem for each number of
machines. The axes that are not searched form the *outer grid*, and each of its points gets an optimum.
A *candidate* is one choice of every decision variable. Candidates are further axes to the outer grid's,
so they can be evaluated and stored as any grid is.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.study.grid.grid import Column, Grid
from sojourn.study.optimization.problem import Problem

MAX_OPTIMA = 1_000_000
# Enumeration holds the candidates of one point in memory.
MAX_CANDIDATES = 20_000_000

Choices = Mapping[str, NDArray[Any]]
"""For each variable, an array of its choices."""


@dataclass(frozen=True)
class SearchSpace:
    """The candidates at each point of `outer_grid`. A point is named by its flat index there."""

    grid: Grid
    problem: Problem

    @cached_property
    def outer_grid(self) -> Grid:
        """The grid without its searched axes. Each of its points gets an optimum."""
        return self.grid.changed(without=[variable.name for variable in self.problem.variables])

    @property
    def candidate_count(self) -> int | None:
        """How many candidates each point has; None if a variable is real."""
        counts = [variable.count for variable in self.problem.variables]
        return None if None in counts else math.prod(filter(None, counts))

    @cached_property
    def endpoint_grid(self) -> Grid:
        """A small stand-in for `candidate_grid`, in which a range has only its ends, for checks and jobs."""
        return self._with_choices_as_axes(
            {v.name: np.array(v.ends) if v.span else np.arange(len(v.listed)) for v in self.problem.variables}
        )

    def candidate_grid(self) -> Grid:
        """Every candidate at every point. No variable may be a real range."""
        return self._with_choices_as_axes(
            {variable.name: np.arange(variable.count or 0) for variable in self.problem.variables}
        )

    def outer_grid_at(self, choices: Choices | None = None) -> Grid:
        """The outer grid with these choices, one for each point; the first choice if none is made yet."""
        return self.outer_grid.changed(columns=self._chosen_columns(choices))

    def full_grid_at(self, choices: Choices | None = None) -> Grid:
        """The whole grid, where a variable that has no value of its own takes these choices."""
        chosen = self._chosen_columns(choices)
        return self.grid.changed(columns={n: c for n, c in chosen.items() if n not in self.grid.columns})

    def columns(self, points: NDArray[np.intp], choices: Choices) -> dict[str, NDArray[Any]]:
        """Every column's values at some candidates. `points` and `choices` broadcast together."""
        index = self.unravel(points)
        columns = {
            name: np.atleast_1d(column.values[tuple(index[dim] for dim in column.dims)])
            for name, column in self.outer_grid.columns.items()
        }
        for variable in self.problem.variables:
            columns |= {name: c.values for name, c in variable.columns(choices[variable.name], ()).items()}
        return columns

    def split(self, indices: NDArray[np.intp]) -> tuple[NDArray[np.intp], Choices]:
        """The grid points and the choices of some flat indices into `candidate_grid`."""
        variables = self.problem.variables
        points, *choices = np.unravel_index(
            indices, (self.outer_grid.size, *(v.count or 0 for v in variables))
        )
        return points, {variable.name: chosen for variable, chosen in zip(variables, choices, strict=True)}

    def unravel(self, points: NDArray[np.intp]) -> dict[str, NDArray[np.intp]]:
        """The index of each point along each dimension of the outer grid."""
        shape = self.outer_grid.shape({})
        return dict(zip(self.outer_grid.axes, np.unravel_index(points, shape), strict=True)) if shape else {}

    def _with_choices_as_axes(self, choices: Choices) -> Grid:
        axes = {}
        columns: dict[str, Column] = {}
        for variable in self.problem.variables:
            axes[variable.name] = variable.labels(choices[variable.name])
            columns |= variable.columns(choices[variable.name], (variable.name,))
        return self.outer_grid.changed(axes=axes, columns=columns)

    def _chosen_columns(self, choices: Choices | None) -> dict[str, Column]:
        shape = self.outer_grid.shape({})
        columns: dict[str, Column] = {}
        for variable in self.problem.variables:
            if choices is None:
                chosen = np.full(shape, variable.ends[0])
            else:
                chosen = choices[variable.name].reshape(shape)
            columns |= variable.columns(chosen, tuple(self.outer_grid.axes))
        return {name: replace(column, chosen=True) for name, column in columns.items()}
