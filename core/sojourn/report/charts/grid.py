"""Charts of values over a grid: curves, heat maps and rows of dots, with selectors for the rest."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from sojourn.plugin.declaration import ERROR_SUFFIX
from sojourn.report.charts.chart import Chart, Figure
from sojourn.report.charts.grid_view import Sample, Sheet
from sojourn.report.charts.lines import Series, curves, dash_key, dots, is_ordered
from sojourn.report.charts.style import (
    Measure,
    colours,
    finite,
    is_geometric,
    label,
    numbers,
    sentences,
    shades,
    short,
    spans_decades,
)
from sojourn.text import listing

_CURVE_POINTS, _FINE_CURVE_POINTS, _MOST_ROWS, _HEAT_SIDE = 200, 1000, 40, 60
_MOST_HUES, _MOST_LINES, _LINES_OF_MANY = 8, 12, 7
# A trace's settings take as much of the page as this many numbers.
_NUMBERS_A_TRACE = 40


def grid_charts(
    dataset: xr.Dataset,
    names: Sequence[str],
    most_numbers: int,
    best: xr.Dataset | None = None,
    ranges: str = "",
) -> Iterator[Chart]:
    """Charts for each group of variables with the same dimensions. Large groups share `most_numbers`."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for name in names:
        dims = tuple(str(dim) for dim, size in dataset[name].sizes.items() if size > 1)
        if dims and not (name.endswith(ERROR_SUFFIX) and name.removesuffix(ERROR_SUFFIX) in names):
            groups.setdefault(dims, []).append(name)
    # A yes or a no is seen as well in the table, so it gets no chart of its own beside others.
    flags = {
        dims for dims, group in groups.items() if all(dataset[n].attrs.get("type") == "bool" for n in group)
    }
    points = {dims: len(group) * dataset[group[0]].size for dims, group in groups.items()}
    budget = most_numbers / max(sum(count > most_numbers / 10 for count in points.values()), 1)
    for dims in [dims for dims in groups if dims not in flags] or groups:
        yield from _charts(Sheet(dataset, groups[dims], list(dims), best, ranges), budget)


def _charts(sheet: Sheet, budget: float) -> Iterator[Chart]:
    """Deal out the dimensions: along, across or by colour, by dashes, and the rest to selectors."""
    sizes = {dim: sheet.dataset.sizes[dim] for dim in sheet.dims}
    ordered = [dim for dim in sizes if is_ordered(sheet.labels(dim))]
    asks = {dim: "question" in sheet.dataset[dim].attrs for dim in sizes}
    x = max(ordered or sizes, key=lambda dim: (dim in sheet.searched, sizes[dim] * (4 if asks[dim] else 1)))
    rest = sorted((dim for dim in sizes if dim != x), key=lambda dim: -sizes[dim])
    small = 4 * len(sheet.names) * math.prod(sizes.values()) <= budget
    counts = {x: _MOST_ROWS if not ordered else _FINE_CURVE_POINTS if small else _CURVE_POINTS}
    hue = next((dim for dim in rest if dim in ordered or sizes[dim] <= _MOST_HUES), None)
    if hue:
        counts[hue] = sizes[hue] if sizes[hue] <= _MOST_LINES else _LINES_OF_MANY
        pairs = (dim for dim in reversed(rest) if dim != hue and sizes[dim] == 2)
        if ordered and counts[hue] < _LINES_OF_MANY and (dash := next(pairs, None)):
            counts[dash] = 2
    kinds: list[tuple[type[_Lines | _Heat], dict[str, int]]] = [(_Lines, counts)]
    if hue and hue in ordered and sizes[hue] > _MOST_HUES:
        first = sizes[hue] > _MOST_LINES and not asks[x]
        kinds.insert(0 if first else 1, (_Heat, {x: _HEAT_SIDE, hue: _HEAT_SIDE}))
    for kind, drawn in kinds:
        yield kind(sheet, drawn, budget).chart()


class _Heat(Sample):
    def _cost(self, counts: list[int]) -> int:
        # Logarithmic colours need the plain values too, for the hover.
        return 2 * math.prod(counts) + _NUMBERS_A_TRACE

    def chart(self) -> Chart:
        return Chart(self._draw, self.selectors(self.sheet.names))

    def _draw(self, output: int, *at: int) -> Figure:
        x, y, z = map(self.sheet.measure, (*self.drawn, self.sheet.names[output]))
        xs, ys = (self.labels[dim] for dim in self.drawn)
        columns, rows = (np.argsort(v)[np.isfinite(np.sort(v))] for v in (xs, ys))
        values = self.values(z.name, at).T[np.ix_(rows, columns)]
        log = spans_decades(values)
        colouring, colour_axis = shades(values, z, log)
        hover = [z.hover("customdata" if log else "z"), x.hover("x"), y.hover("y")]
        trace = {
            "type": "heatmap",
            "x": numbers(xs[columns]),
            "y": numbers(ys[rows]),
            "z": colouring,
            "coloraxis": "coloraxis",
            "hoverongaps": False,
            "hovertemplate": "<br>".join(hover) + "<extra></extra>",
        } | ({"customdata": numbers(values)} if log else {})
        layout = {
            "xaxis": x.axis(xs, is_geometric(xs)) | {"showgrid": False},
            "yaxis": y.axis(ys, is_geometric(ys)) | {"showgrid": False},
            "coloraxis": colour_axis,
        }
        marks = [mark | {"marker": mark["marker"] | {"size": 8}} for mark in self.marks(at, x.name, y.name)]
        caption = sentences(z.explained, "The colours are logarithmic." if log else "", self.remarks(values))
        return Figure(f"{z.name} over {x.name} and {y.name}", caption, [trace, *marks], layout)


class _Lines(Sample):
    def _cost(self, counts: list[int]) -> int:
        # A band has two edges.
        return math.prod(counts[1:]) * (2 * counts[0] + _NUMBERS_A_TRACE) * (3 if self._banded() else 1)

    def _banded(self) -> bool:
        return any(self._spread(name) for name in self.sheet.names)

    def chart(self) -> Chart:
        self._options: list[tuple[str, ...]] = [(name,) for name in self.sheet.names]
        if len(self.sheet.dims) == 1:
            for alike in self._alike():
                self._options.insert(self._options.index(alike[:1]), alike)
        return Chart(self._draw, self.selectors([short(listing(names)) for names in self._options]))

    def _alike(self) -> Iterator[tuple[str, ...]]:
        """Outputs that ask to be compared: they have the same units, and their ranges overlap."""
        spreads = {name for output in self.sheet.names for name in self._spread(output)}
        values = {name: finite(self.values(name, ())) for name in self.sheet.names if name not in spreads}
        left = [name for name in values if len(values[name]) and not self._spread(name)]
        while left:
            first, attrs = values[left[0]], self.sheet.dataset[left[0]].attrs
            alike = tuple(
                name
                for name in left
                if all(self.sheet.dataset[name].attrs.get(key) == attrs.get(key) for key in ("units", "type"))
                and values[name].min() <= first.max()
                and values[name].max() >= first.min()
            )[:_MOST_HUES]
            left = [name for name in left if name not in alike]
            if len(alike) > 1:
                yield alike

    def _spread(self, name: str) -> tuple[str, ...]:
        """The variables that give this one a band: its two ends, or its deviation or variance."""
        if self.sheet.ranges and self.has(f"{name}_low"):
            return f"{name}_low", f"{name}_high"
        attrs = self.sheet.dataset.variables[name].attrs
        return tuple(attrs[key] for key in ("deviation", "variance") if self.has(attrs.get(key)))[:1]

    def _band(self, name: str, at: Sequence[int]) -> tuple[Any, Any] | None:
        spread = [self.values(other, at) for other in self._spread(name)]
        if len(spread) != 1:
            return (spread[0], spread[1]) if spread else None
        is_variance = self._spread(name)[0] == self.sheet.dataset.variables[name].attrs.get("variance")
        with np.errstate(invalid="ignore"):
            deviation = np.sqrt(spread[0]) if is_variance else spread[0]
            return self.values(name, at) - deviation, self.values(name, at) + deviation

    def _series(self, names: tuple[str, ...], at: Sequence[int]) -> Iterator[Series]:
        dims = self.drawn[1:]
        numeric = bool(dims) and self.labels[dims[0]].dtype.kind in "iuf"
        palette = colours(len(self.labels[dims[0]]) if dims else len(names), numeric)
        for position, name in enumerate(names):
            values, band = self.values(name, at), self._band(name, at)
            error = self.values(name + ERROR_SUFFIX, at) if self.has(name + ERROR_SUFFIX) else None
            for index in np.ndindex(values.shape[1:]):
                line = (slice(None), *index)
                settings = [short(self.labels[dim][n]) for dim, n in zip(dims, index, strict=True)]
                entry = settings[0] if dims else name if len(names) > 1 else ""
                # Of two that may coincide, one is dotted, so that both show.
                pair = len(palette) == 2 and len(dims) < 2 and not numeric
                yield Series(
                    values[line],
                    palette[index[0] if dims else position],
                    name="" if index[1:] == (1,) else entry,
                    setting=", ".join(map("{} = {}".format, dims, settings)) or entry,
                    dashed=index[1:] == (1,) or (pair and (*index, position)[0] == 1),
                    band=band and (band[0][line], band[1][line]),
                    error=None if error is None else error[line],
                )

    def _draw(self, option: int, *at: int) -> Figure:
        names, (dim, *others) = self._options[option], self.drawn
        measures = [self.sheet.measure(name) for name in names]
        x = self.sheet.measure(dim)
        y = measures[0] if len(names) == 1 else Measure("value", measures[0].units)
        series, labels = list(self._series(names, at)), self.labels[dim]
        remarks = [measure.explained for measure in measures]
        if is_ordered(labels):
            data, layout = curves(x, labels, y, series)
            if any("fill" in trace for trace in data):
                ranged = len(self._spread(names[0])) == 2
                remarks.append(
                    self.sheet.ranges if ranged else "The band is one standard deviation each way."
                )
            for other in others[1:]:
                data += dash_key([f"{other} = {short(text)}" for text in self.labels[other]])
            data += [mark for name in names for mark in self.marks(at, dim, name)][:1]
        else:
            data, layout = dots(x, labels, y, series)
        if others:
            layout["legend"] = {"title": {"text": label(self.sheet.measure(others[0]).title), "side": "top"}}
        if any(line.error is not None and finite(line.error).any() for line in series):
            remarks.append("The bars are one standard error each way.")
        remarks.append(self.remarks(np.concatenate([line.values for line in series])))
        return Figure(f"{listing(names)} against {dim}", sentences(*remarks), data, layout)
