"""A search's candidates, point by point of the grid, as the figures and the terminal need them."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sojourn.report.charts.chart import Selector
from sojourn.report.charts.style import Measure, short
from sojourn.report.thinning import thinned
from sojourn.store.schema import STATUS

if TYPE_CHECKING:
    from sojourn.result import Result

_MOST_POINTS, _MOST_FROM_GRID = 30, 300
# A close view takes in the candidates within this share of the optimum, and some on each side in any case.
_CLOSE, _FEWEST_NEIGHBOURS = 0.15, 3


@dataclass(frozen=True)
class Point:
    """One point of `best`: its position, its labels, and the value of each variable there."""

    index: dict[str, int]
    labels: dict[str, Any]
    best: dict[str, Any]

    @property
    def name(self) -> str:
        return ", ".join(map(short, self.labels.values()))

    def rows(self, table: pd.DataFrame) -> pd.DataFrame:
        for dim, value in self.labels.items():
            table = table[table[dim] == value]
        return table


@dataclass(frozen=True)
class Window:
    """The stretch of a variable around its optimum, and the objective's values worth showing there."""

    left: float
    right: float
    bottom: float
    top: float


class Search:
    """The stored search of a result that has one."""

    def __init__(self, result: "Result") -> None:
        assert result.best is not None
        self.result, self.best = result, result.best
        described = result._search
        self.variables: list[str] = described["variables"]
        self.constraints: list[str] = described["constraints"]
        self.tolerance: float = described["tolerance"]
        self.aims = {aim["column"]: Measure.of(aim["text"], aim["attrs"]) for aim in described["objectives"]}
        self.senses = {aim["column"]: -1 if aim["maximize"] else 1 for aim in described["objectives"]}
        self.aim, self.sign = self.aims["objective"], self.senses["objective"]
        self.dims = [str(dim) for dim in self.best[STATUS].dims]
        self.ordered = [name for name in self.variables if self.best[name].dtype.kind in "iuf"]
        self.named = [name for name in self.variables if name not in self.ordered]

    def measure(self, name: str) -> Measure:
        return self.aims.get(name) or Measure.of(name, self.best[name].attrs if name in self.best else {})

    def points(self, table: pd.DataFrame | None) -> list[Point]:
        """A spread of the points at which a table has rows."""
        if table is None or table.empty:
            return []
        found = table[self.dims].drop_duplicates().to_dict("records") if self.dims else [{}]
        return [self._point(found[row]) for row in thinned(len(found), _MOST_POINTS)]

    def selector(self, points: list[Point]) -> Selector:
        """Its default is the first point with a feasible design, which the answer opens with."""
        names = ", ".join(self.measure(dim).title for dim in self.dims)
        feasible = [point.best["feasible"] for point in points]
        return Selector(names, [point.name for point in points], int(np.argmax(feasible)), of_grid=True)

    def curve(self, point: Point) -> pd.DataFrame:
        """The candidates with a finite objective, in the order of their values."""
        assert self.result._curve is not None
        rows = pd.concat([point.rows(self.result._curve), *self._swept(point)])
        rows = rows[np.isfinite(rows[["objective", *self.ordered]].astype(float)).all(axis=1)]
        return rows.drop_duplicates(self.variables).sort_values(self.ordered)

    def window(self, point: Point, curve: pd.DataFrame, name: str) -> Window | None:
        chosen, least = point.best[name], self.sign * point.best["objective"]
        if curve.empty or not np.isfinite([chosen, least]).all():
            return None
        xs, excess = curve[name].to_numpy(float), self.sign * curve["objective"].to_numpy() - least
        margin = max(_CLOSE, 3 * self.tolerance) * abs(least)
        close = np.r_[xs[(np.abs(excess) <= margin) & curve["feasible"].to_numpy(bool)], chosen]
        places = np.unique(xs)
        centre, first, last = np.searchsorted(places, [chosen, close.min(), close.max()])
        ends = [min(first - 1, centre - _FEWEST_NEIGHBOURS), max(last + 1, centre + _FEWEST_NEIGHBOURS)]
        left, right = places[np.clip(ends, 0, len(places) - 1)]
        inside = excess[(xs >= left) & (xs <= right)]
        reach = max(1.5 * margin, np.sort(np.abs(inside))[: _FEWEST_NEIGHBOURS + 1].max())
        bottom, top = sorted(self.sign * (least + np.clip([inside.min(), inside.max()], -reach, reach)))
        return Window(left, right, bottom, top) if left < right and bottom < top else None

    def _point(self, labels: dict[Any, Any]) -> Point:
        index = {dim: int(np.argmax(self.best[dim].values == value)) for dim, value in labels.items()}
        values = {
            str(name): self.best.variables[name].isel(index, missing_dims="ignore").values.item()
            for name in self.best.data_vars
        }
        return Point(index, labels, values)

    def _swept(self, point: Point) -> list[pd.DataFrame]:
        """The grid's values of the objective, if it sweeps the one variable and no constraint applies."""
        grid, name = self.result.grid, self.variables[0]
        if self.variables != self.ordered[:1] or self.constraints or self.aim.name not in grid.data_vars:
            return []
        if name not in grid[self.aim.name].dims:
            return []
        labels: NDArray[Any] = grid[name].values
        span = json.loads(grid.attrs["study"])["optimize"]["over"][name]
        if "from" not in span:
            return []
        within = np.flatnonzero((labels >= span["from"]) & (labels <= span["to"]))
        if not len(within):
            return []
        centre = np.abs(labels[within] - point.best[name]).argmin()
        around = np.arange(centre - _MOST_FROM_GRID // 6, centre + _MOST_FROM_GRID // 6).clip(
            0, len(within) - 1
        )
        at = within[np.union1d(thinned(len(within), _MOST_FROM_GRID // 2), around)]
        values = grid.variables[self.aim.name].isel(point.index | {name: at}, missing_dims="ignore").values
        return [pd.DataFrame({name: labels[at], "objective": values, "feasible": True})]
