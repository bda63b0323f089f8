"""Variables over a grid, and the part of them that a chart has room for."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sojourn.report.charts.chart import Chart, Selector, Trace
from sojourn.report.charts.style import Measure, optimum_trace, plain_label, sentences
from sojourn.report.thinning import extremes, positions_per_dimension, thinned
from sojourn.store.schema import STATUS
from sojourn.text import listing

_MAX_FIGURES, _MIN_SETTINGS, _MIN_VALUES_DRAWN = 240, 8, 24


@dataclass
class VariableGroup:
    """Variables that vary along the same dimensions, and the optima to mark among them."""

    dataset: xr.Dataset
    names: list[str]
    dims: list[str]
    best: xr.Dataset | None = None
    # For a variable with `<name>_low` and `<name>_high`: what that band means.
    band_caption: str = ""
    searched: list[str] = field(init=False)

    def __post_init__(self) -> None:
        self.searched = [d for d in self.dims if self.best is not None and d not in self.best[STATUS].dims]

    def labels(self, dim: str) -> NDArray[Any]:
        return self.dataset.variables[dim].values

    def measure(self, name: str) -> Measure:
        return Measure.of(name, self.dataset.variables[name].attrs)

    def texts(self, names: Sequence[str]) -> list[str]:
        return [self.measure(name).text for name in names]

    @cached_property
    def points_to_keep(self) -> list[dict[str, int]]:
        """The points that thinning must keep: the first optimum, and the first variable's extremes."""
        return [*self.first_optimum, *extremes(self.dataset[self.names[0]])]

    @cached_property
    def first_optimum(self) -> list[dict[str, int]]:
        if self.best is None or not self.searched:
            return []
        at = dict.fromkeys(self.dims, 0)
        for dim in self.searched:
            at[dim] = int(np.argmax(self.labels(dim) == self.best[dim].values.flat[0]))
        return [at]


class GridView(ABC):
    """The part of a group of variables that one chart shows. Only that part is read.

    `counts` has the dimensions to draw, with the most values of each. The others go to selectors,
    thinned until all the figures hold about `budget` numbers.
    """

    def __init__(self, group: VariableGroup, counts: Mapping[str, int], budget: float) -> None:
        self.group, self.drawn = group, list(counts)
        sizes = {dim: group.dataset.sizes[dim] for dim in group.dims}
        counts = {dim: min(count, sizes[dim]) for dim, count in counts.items()}
        others = {dim: size for dim, size in sizes.items() if dim not in counts}
        # Coarser figures are better than selectors with nothing to select.
        wanted = len(group.names) * min(math.prod(others.values()), _MIN_SETTINGS)
        while (
            wanted * self._numbers_a_figure(list(counts.values())) > budget
            and max(counts.values()) > _MIN_VALUES_DRAWN
        ):
            longest = max(counts, key=counts.__getitem__)
            counts[longest] = counts[longest] * 9 // 10
        figures = min(budget / self._numbers_a_figure(list(counts.values())), _MAX_FIGURES)
        selected = positions_per_dimension(others, figures / len(group.names))
        self.selector_dims = list(selected)
        self.positions = {}
        for dim, count in (selected | counts).items():
            # Finding the extremes reads the whole variable, so do it only if there is thinning.
            keep = [at[dim] for at in group.points_to_keep] if count < sizes[dim] else []
            self.positions[dim] = thinned(sizes[dim], count, keep)
        self.labels = {dim: group.labels(dim)[at] for dim, at in self.positions.items()}
        cut = [
            f"{len(at):,} of {sizes[dim]:,} values of {group.measure(dim).text}"
            for dim, at in self.positions.items()
            if len(at) < sizes[dim]
        ]
        self._thinning_remark = f"Thinned to {listing(cut)}." if cut else ""
        self._arrays: dict[str, NDArray[np.float64]] = {}

    @abstractmethod
    def chart(self) -> Chart:
        """The figures and their selectors."""

    @abstractmethod
    def _numbers_a_figure(self, counts: list[int]) -> int:
        """The numbers in one figure, with so many values along each drawn dimension."""

    def values(self, name: str, at: Sequence[int]) -> NDArray[np.float64]:
        """A variable over the drawn dimensions, at one setting of the selectors."""
        if name not in self._arrays:
            variable = self.group.dataset.variables[name]
            index = {dim: self.positions.get(str(dim), 0) for dim in variable.dims}
            part = variable.isel(index).compute()
            sizes = {dim: len(at) for dim, at in self.positions.items()}
            self._arrays[name] = part.set_dims(sizes).values.astype(float)
        return self._arrays[name][tuple(at)]

    def has(self, name: str | None) -> bool:
        """Whether a variable is there, and varies along no other dimensions than the group's."""
        found = self.group.dataset.variables.get(name)
        return found is not None and all(d in self.group.dims or n == 1 for d, n in found.sizes.items())

    def selectors(self, outputs: list[str]) -> list[Selector]:
        # A chart opens at the first optimum or, if it has none and is thinned, at the least value.
        opening = self.group.points_to_keep if self._thinning_remark else self.group.first_optimum
        return [Selector("show", outputs)] + [
            Selector(
                self.group.measure(dim).title,
                list(map(plain_label, self.labels[dim])),
                int(np.argmax(self.positions[dim] == opening[0][dim])) if opening else 0,
                of_grid=True,
            )
            for dim in self.selector_dims
        ]

    def optimum_marks(self, at: Sequence[int], x: str, y: str) -> list[Trace]:
        """The optima that lie in this figure, at their own values, which thinning cannot lose."""
        best, searched = self.group.best, self.group.searched
        if best is None or not set(searched) & set(self.drawn) or y not in best.variables:
            return []
        if any(dim not in self.group.dims and size > 1 for dim, size in best[STATUS].sizes.items()):
            return []
        index = {dim: self.positions[dim] for dim in self.drawn}
        index |= {dim: self.positions[dim][n : n + 1] for dim, n in zip(self.selector_dims, at, strict=True)}
        part = best.isel({dim: index[dim] for dim in index if dim not in searched})
        shown = part.variables["feasible"]
        for dim in searched:
            if dim not in (x, y):
                in_figure = np.isin(part[dim].values, self.group.labels(dim)[index[dim]])
                shown = shown & part.variables[dim].copy(data=in_figure)
        xs, ys = (part.variables[name].set_dims(shown.sizes).values[shown.values] for name in (x, y))
        hover = ["The optimum", self.group.measure(y).hover("y"), self.group.measure(x).hover("x")]
        return [optimum_trace(xs, ys, hover, name="optimum")] if len(xs) else []

    def remarks(self, values: NDArray[np.float64]) -> str:
        missing = {"no value": np.isnan(values).sum(), "an infinite value": np.isinf(values).sum()}
        gaps = [f"{n:,} {'point' if n == 1 else 'points'} with {what}" for what, n in missing.items() if n]
        return sentences(f"Not drawn: {listing(gaps)}." if gaps else "", self._thinning_remark)
