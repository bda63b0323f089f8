"""A search's candidates at each grid point, as the figures and the terminal need them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sojourn.report.charts.chart import Selector
from sojourn.report.charts.style import Measure, plain_label
from sojourn.report.thinning import thinned
from sojourn.report.variables import is_numeric
from sojourn.report.wording import Labels
from sojourn.result import Result
from sojourn.store.schema import STATUS
from sojourn.store.stored_provenance import StoredRange

_MAX_POINTS = 30
# Of the grid's own values of the objective: how many evenly spaced, and on each side of the optimum.
_EVEN_FROM_GRID, _NEIGHBOURS_FROM_GRID = 150, 50
# A close-up takes in the candidates within this share of the optimum, and some on each side in any case.
_CLOSE, _MIN_NEIGHBOURS = 0.15, 3


@dataclass(frozen=True)
class GridPoint:
    """One point of `best`: its position, its labels, and the value of each variable there."""

    index: dict[str, int]
    labels: dict[str, Any]
    best: dict[str, Any]

    @property
    def name(self) -> str:
        return ", ".join(map(plain_label, self.labels.values()))

    def rows(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows of a table of candidates that belong to this point."""
        for dim, value in self.labels.items():
            table = table[table[dim] == value]
        return table


@dataclass(frozen=True)
class CloseUp:
    """The limits of the axes in a figure of the objective near its optimum."""

    left: float
    right: float
    bottom: float
    top: float


class SearchView:
    """The stored search of a result that has one.

    Attributes
    ----------
    objectives
        How to show each objective, by its column. `objective` and `sign` are those of the first.
    numeric, categorical
        The decision variables whose values are numbers, and the others.
    """

    def __init__(self, result: Result) -> None:
        summary = result.search_summary
        assert result.best is not None and summary is not None
        self.result, self.best, self.summary = result, result.best, summary
        labels = Labels(result)
        self.objectives = {
            o.column: Measure.of(o.expression, labels.attrs(o.column, o.attrs)) for o in summary.objectives
        }
        self.objective, self.sign = self.objectives["objective"], summary.objective.sign
        self.dims = [str(dim) for dim in self.best[STATUS].dims]
        self.variables = list(summary.variables)
        self.numeric = [name for name in self.variables if is_numeric(self.best[name])]
        self.categorical = [name for name in self.variables if name not in self.numeric]

    @property
    def is_over_one_number(self) -> bool:
        """Whether there is just one decision variable, and it is numeric."""
        return len(self.numeric) == 1 and not self.categorical

    def measure(self, name: str) -> Measure:
        if name in self.objectives:
            return self.objectives[name]
        return Measure.of(name, self.best[name].attrs if name in self.best else {})

    def texts(self, names: list[str]) -> list[str]:
        return [self.measure(name).text for name in names]

    def points(self, table: pd.DataFrame | None) -> list[GridPoint]:
        """An even sample of the grid points at which a table has rows."""
        if table is None or table.empty:
            return []
        found = table[self.dims].drop_duplicates().to_dict("records") if self.dims else [{}]
        return [self._point(found[index]) for index in thinned(len(found), _MAX_POINTS)]

    def selector(self, points: list[GridPoint]) -> Selector:
        """Its default is the first point with a feasible design, which the answer opens with."""
        names = ", ".join(self.measure(dim).title for dim in self.dims)
        feasible = [point.best["feasible"] for point in points]
        return Selector(names, [point.name for point in points], int(np.argmax(feasible)), of_grid=True)

    def curve(self, point: GridPoint) -> pd.DataFrame:
        """The candidates with a finite objective, sorted by the numeric variables."""
        assert self.result.objective_curve is not None
        rows = pd.concat([point.rows(self.result.objective_curve), *self._candidates_from_grid(point)])
        rows = rows[np.isfinite(rows[["objective", *self.numeric]].astype(float)).all(axis=1)]
        return rows.drop_duplicates(self.variables).sort_values(self.numeric)

    def close_up(self, point: GridPoint, curve: pd.DataFrame, name: str) -> CloseUp | None:
        """The part of a curve around the optimum, along the variable `name`; None if it is flat or empty."""
        chosen, least_cost = point.best[name], self.sign * point.best["objective"]
        if curve.empty or not np.isfinite([chosen, least_cost]).all():
            return None
        xs, gaps = curve[name].to_numpy(float), self.sign * curve["objective"].to_numpy() - least_cost
        margin = max(_CLOSE, 3 * self.summary.tolerance) * abs(least_cost)

        # Across: the close candidates, one more on each side, and a few neighbours in any case.
        close = np.append(xs[(np.abs(gaps) <= margin) & curve["feasible"].to_numpy(bool)], chosen)
        distinct = np.unique(xs)
        centre, first, last = np.searchsorted(distinct, [chosen, close.min(), close.max()])
        ends = [min(first - 1, centre - _MIN_NEIGHBOURS), max(last + 1, centre + _MIN_NEIGHBOURS)]
        left, right = distinct[np.clip(ends, 0, len(distinct) - 1)]

        # Upward: a little past the margin, or as far as it takes to show a few candidates.
        shown = gaps[(xs >= left) & (xs <= right)]
        height = max(1.5 * margin, np.sort(np.abs(shown))[: _MIN_NEIGHBOURS + 1].max())
        bottom, top = sorted(self.sign * (least_cost + np.clip([shown.min(), shown.max()], -height, height)))
        return CloseUp(left, right, bottom, top) if left < right and bottom < top else None

    def _point(self, labels: dict[Any, Any]) -> GridPoint:
        index = {dim: int(np.argmax(self.best[dim].values == value)) for dim, value in labels.items()}
        values = {
            str(name): self.best.variables[name].isel(index, missing_dims="ignore").values.item()
            for name in self.best.data_vars
        }
        return GridPoint(index, labels, values)

    def _candidates_from_grid(self, point: GridPoint) -> list[pd.DataFrame]:
        """The grid's values of the objective, if it sweeps the one variable and no constraint applies."""
        grid, name, objective = self.result.grid, self.variables[0], self.objective.name
        if not self.is_over_one_number or self.summary.constraints:
            return []
        if objective not in grid.data_vars or name not in grid[objective].dims:
            return []
        searched = self.result.provenance.study.searched[name]
        if not isinstance(searched, StoredRange):
            return []
        labels: NDArray[Any] = grid[name].values
        within = np.flatnonzero((labels >= searched.low) & (labels <= searched.high))
        if not len(within):
            return []
        centre = np.abs(labels[within] - point.best[name]).argmin()
        around = centre + np.arange(-_NEIGHBOURS_FROM_GRID, _NEIGHBOURS_FROM_GRID)
        at = within[np.union1d(thinned(len(within), _EVEN_FROM_GRID), around.clip(0, len(within) - 1))]
        values = grid.variables[objective].isel(point.index | {name: at}, missing_dims="ignore").values
        return [pd.DataFrame({name: labels[at], "objective": values, "feasible": True})]
