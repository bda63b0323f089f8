"""A grid and a goal together: a set of candidates at each point that is not searched."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.study.grid.grid import Column, Grid
from sojourn.study.optimization.goal import Goal

MAX_OPTIMA = 1_000_000
# Enumeration holds the candidates of one point in memory.
MAX_CANDIDATES = 20_000_000

Choices = Mapping[str, NDArray[Any]]
"""For each variable, an array of its choices."""


@dataclass(frozen=True)
class SearchSpace:
    """A *row* is the flat position of a point of `outer`."""

    grid: Grid
    goal: Goal

    @cached_property
    def outer(self) -> Grid:
        """The grid less its searched axes. Each of its points gets an optimum."""
        return self.grid.changed(without=[variable.name for variable in self.goal.variables])

    @property
    def count(self) -> int | None:
        """How many candidates each point has; None if a variable is real."""
        counts = [variable.count for variable in self.goal.variables]
        return None if None in counts else math.prod(filter(None, counts))

    @cached_property
    def sample(self) -> Grid:
        """A grid of candidates in which a range has only its ends. It serves checks and workers."""
        return self._across(
            {v.name: np.array(v.ends) if v.span else np.arange(len(v.listed)) for v in self.goal.variables}
        )

    def enumerated(self) -> Grid:
        return self._across(
            {variable.name: np.arange(variable.count or 0) for variable in self.goal.variables}
        )

    def at(self, choices: Choices | None = None) -> Grid:
        """The outer grid with a choice at each row; the first choice if none is made yet."""
        return self.outer.changed(columns=self._chosen(choices))

    def completed(self, choices: Choices | None = None) -> Grid:
        """The whole grid, where a variable that has no value of its own takes these choices."""
        chosen = self._chosen(choices)
        return self.grid.changed(columns={n: c for n, c in chosen.items() if n not in self.grid.columns})

    def columns(self, rows: NDArray[np.intp], choices: Choices) -> dict[str, NDArray[Any]]:
        """Every column's values at some candidates. `rows` and `choices` broadcast together."""
        index = self.index(rows)
        columns = {
            name: np.atleast_1d(column.values[tuple(index[dim] for dim in column.dims)])
            for name, column in self.outer.columns.items()
        }
        for variable in self.goal.variables:
            columns |= {name: c.values for name, c in variable.columns(choices[variable.name], ()).items()}
        return columns

    def index(self, rows: NDArray[np.intp]) -> dict[str, NDArray[np.intp]]:
        """The position of each row along each outer dimension."""
        shape = self.outer.shape({})
        return dict(zip(self.outer.axes, np.unravel_index(rows, shape), strict=True)) if shape else {}

    def _across(self, choices: Choices) -> Grid:
        axes = {}
        columns: dict[str, Column] = {}
        for variable in self.goal.variables:
            axes[variable.name] = variable.labels(choices[variable.name])
            columns |= variable.columns(choices[variable.name], (variable.name,))
        return self.outer.changed(axes=axes, columns=columns)

    def _chosen(self, choices: Choices | None) -> dict[str, Column]:
        shape = self.outer.shape({})
        columns: dict[str, Column] = {}
        for variable in self.goal.variables:
            made = (
                np.full(shape, variable.ends[0]) if choices is None else choices[variable.name].reshape(shape)
            )
            columns |= variable.columns(made, tuple(self.outer.axes))
        return {name: replace(column, chosen=True) for name, column in columns.items()}
