"""Charts of values over a grid: curves, heat maps and rows of dots, with selectors for the rest."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sojourn.plugin.declaration import ERROR_SUFFIX
from sojourn.report.charts.chart import Chart, Figure
from sojourn.report.charts.grid_view import GridView, VariableGroup
from sojourn.report.charts.lines import Series, curves, dash_legend, dots, is_ordered
from sojourn.report.charts.style import (
    Measure,
    colour_scale,
    colours,
    finite,
    is_geometric,
    label,
    numbers,
    plain_label,
    sentences,
    spans_decades,
)
from sojourn.report.variables import is_numeric
from sojourn.text import listing

_CURVE_POINTS, _FINE_CURVE_POINTS, _MAX_ROWS, _HEAT_SIDE = 200, 1000, 40, 60
_MAX_HUES, _MAX_LINES, _LINES_OF_MANY = 8, 12, 7
# A trace's settings take as much of the page as this many numbers.
_NUMBERS_A_TRACE = 40
_COMPARED = ("units", "type", "percent")


def grid_charts(
    dataset: xr.Dataset,
    names: Sequence[str],
    max_numbers: int,
    best: xr.Dataset | None = None,
    band_caption: str = "",
) -> Iterator[Chart]:
    """Charts for each group of variables with the same dimensions. Large groups share `max_numbers`."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for name in names:
        dims = tuple(str(dim) for dim, size in dataset[name].sizes.items() if size > 1)
        if dims and not (name.endswith(ERROR_SUFFIX) and name.removesuffix(ERROR_SUFFIX) in names):
            groups.setdefault(dims, []).append(name)
    # The table shows booleans just as well, so they get a chart only if nothing else does.
    charted = [
        dims
        for dims, group in groups.items()
        if any(dataset[name].attrs.get("type") != "bool" for name in group)
    ]
    large = sum(len(group) * dataset[group[0]].size > max_numbers / 10 for group in groups.values())
    budget = max_numbers / max(large, 1)
    for dims in charted or groups:
        yield from _charts(VariableGroup(dataset, groups[dims], list(dims), best, band_caption), budget)


def _charts(group: VariableGroup, budget: float) -> Iterator[Chart]:
    """Assign the dimensions to the x axis, to colour (or a heat map's y axis), to dashes and to selectors."""
    sizes = {dim: group.dataset.sizes[dim] for dim in group.dims}
    ordered = [dim for dim in sizes if is_ordered(group.labels(dim))]
    questions = {dim for dim in sizes if "question" in group.dataset[dim].attrs}

    def priority_for_x(dim: str) -> tuple[bool, int]:
        """A searched dimension, or else the longest. A question, such as `time`, counts fourfold."""
        return dim in group.searched, sizes[dim] * (4 if dim in questions else 1)

    x = max(ordered or sizes, key=priority_for_x)
    others = sorted((dim for dim in sizes if dim != x), key=lambda dim: -sizes[dim])
    if ordered:
        small = 4 * len(group.names) * math.prod(sizes.values()) <= budget
        counts = {x: _FINE_CURVE_POINTS if small else _CURVE_POINTS}
    else:
        counts = {x: _MAX_ROWS}
    hue = next((dim for dim in others if dim in ordered or sizes[dim] <= _MAX_HUES), None)
    if hue:
        counts[hue] = sizes[hue] if sizes[hue] <= _MAX_LINES else _LINES_OF_MANY
        dash = next((dim for dim in reversed(others) if dim != hue and sizes[dim] == 2), None)
        if dash and ordered and counts[hue] < _LINES_OF_MANY:
            counts[dash] = 2
    views: list[GridView] = [_LineChart(group, counts, budget)]
    if hue and hue in ordered and sizes[hue] > _MAX_HUES:
        heat_map_first = sizes[hue] > _MAX_LINES and x not in questions
        views.insert(0 if heat_map_first else 1, _HeatMap(group, {x: _HEAT_SIDE, hue: _HEAT_SIDE}, budget))
    return (view.chart() for view in views)


class _HeatMap(GridView):
    def _numbers_a_figure(self, counts: list[int]) -> int:
        # Logarithmic colours need the plain values too, for the hover.
        return 2 * math.prod(counts) + _NUMBERS_A_TRACE

    def chart(self) -> Chart:
        return Chart(self._draw, self.selectors(self.group.texts(self.group.names)))

    def _draw(self, output: int, *at: int) -> Figure:
        x, y, z = map(self.group.measure, (*self.drawn, self.group.names[output]))
        xs, ys = (self.labels[dim] for dim in self.drawn)
        columns, rows = _finite_ascending(xs), _finite_ascending(ys)
        values = self.values(z.name, at).T[np.ix_(rows, columns)]
        log = spans_decades(values)
        colouring, colour_axis = colour_scale(values, z, log)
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
        marks = [
            mark | {"marker": mark["marker"] | {"size": 8}} for mark in self.optimum_marks(at, x.name, y.name)
        ]
        caption = sentences(z.definition, "The colours are logarithmic." if log else "", self.remarks(values))
        return Figure(f"{z.heading} over {x.text} and {y.text}", caption, [trace, *marks], layout)


def _finite_ascending(labels: NDArray[Any]) -> NDArray[np.intp]:
    order = np.argsort(labels)
    return order[np.isfinite(labels[order])]


class _LineChart(GridView):
    def _numbers_a_figure(self, counts: list[int]) -> int:
        # A band adds its two edges to a line.
        curves_a_line = 3 if any(self._band_variables(name) for name in self.group.names) else 1
        return math.prod(counts[1:]) * (2 * counts[0] + _NUMBERS_A_TRACE) * curves_a_line

    def chart(self) -> Chart:
        self._options: list[tuple[str, ...]] = [(name,) for name in self.group.names]
        if len(self.group.dims) == 1:
            for comparable in self._comparable_outputs():
                self._options.insert(self._options.index(comparable[:1]), comparable)
        options = [plain_label(listing(self.group.texts(names))) for names in self._options]
        return Chart(self._draw, self.selectors(options))

    def _comparable_outputs(self) -> Iterator[tuple[str, ...]]:
        """Outputs to draw together: they have the same units, and their ranges overlap."""
        spreads = {name for output in self.group.names for name in self._band_variables(output)}
        values = {name: finite(self.values(name, ())) for name in self.group.names if name not in spreads}
        remaining = [name for name in values if len(values[name]) and not self._band_variables(name)]
        while remaining:
            first, attrs = values[remaining[0]], self.group.dataset[remaining[0]].attrs
            comparable = tuple(
                name
                for name in remaining
                if all(self.group.dataset[name].attrs.get(key) == attrs.get(key) for key in _COMPARED)
                and values[name].min() <= first.max()
                and values[name].max() >= first.min()
            )[:_MAX_HUES]
            remaining = [name for name in remaining if name not in comparable]
            if len(comparable) > 1:
                yield comparable

    def _band_variables(self, name: str) -> tuple[str, ...]:
        """The variables that give this one a band: its two ends, or its deviation or variance."""
        if self.group.band_caption and self.has(f"{name}_low"):
            return f"{name}_low", f"{name}_high"
        attrs = self.group.dataset.variables[name].attrs
        return tuple(attrs[key] for key in ("deviation", "variance") if self.has(attrs.get(key)))[:1]

    def _band(self, name: str, at: Sequence[int]) -> tuple[Any, Any] | None:
        sources = self._band_variables(name)
        if not sources:
            return None
        if len(sources) == 2:
            return self.values(sources[0], at), self.values(sources[1], at)
        spread = self.values(sources[0], at)
        is_variance = sources[0] == self.group.dataset.variables[name].attrs.get("variance")
        with np.errstate(invalid="ignore"):
            deviation = np.sqrt(spread) if is_variance else spread
            return self.values(name, at) - deviation, self.values(name, at) + deviation

    def _series(self, names: tuple[str, ...], at: Sequence[int]) -> Iterator[Series]:
        dims = self.drawn[1:]
        numeric = bool(dims) and is_numeric(self.labels[dims[0]])
        palette = colours(len(self.labels[dims[0]]) if dims else len(names), numeric)
        # Of two lines that may coincide, one is dotted, so that both show.
        pair = len(palette) == 2 and len(dims) < 2 and not numeric
        for position, name in enumerate(names):
            values, band = self.values(name, at), self._band(name, at)
            error = self.values(name + ERROR_SUFFIX, at) if self.has(name + ERROR_SUFFIX) else None
            for index in np.ndindex(values.shape[1:]):
                line = (slice(None), *index)
                settings = [plain_label(self.labels[dim][n]) for dim, n in zip(dims, index, strict=True)]
                entry = self.group.measure(name).text if len(names) > 1 else ""
                if dims:
                    entry = settings[0]
                colour = index[0] if dims else position
                # The second value of the dimension shown by dashes shares the first one's legend entry.
                second_dash = index[1:] == (1,)
                yield Series(
                    values[line],
                    palette[colour],
                    name="" if second_dash else entry,
                    setting=", ".join(map("{} = {}".format, self.group.texts(dims), settings)) or entry,
                    dashed=second_dash or (pair and colour == 1),
                    band=band and (band[0][line], band[1][line]),
                    error=None if error is None else error[line],
                )

    def _draw(self, option: int, *at: int) -> Figure:
        names, (dim, *others) = self._options[option], self.drawn
        measures = [self.group.measure(name) for name in names]
        x = self.group.measure(dim)
        y = (
            measures[0]
            if len(names) == 1
            else Measure("value", measures[0].units, percent=measures[0].percent)
        )
        series, labels = list(self._series(names, at)), self.labels[dim]
        remarks = [measure.definition for measure in measures]
        if is_ordered(labels):
            data, layout = curves(x, labels, y, series)
            if any("fill" in trace for trace in data):
                ranged = len(self._band_variables(names[0])) == 2
                remarks.append(
                    self.group.band_caption if ranged else "The band is one standard deviation each way."
                )
            for other in others[1:]:
                data += dash_legend(
                    [f"{self.group.measure(other).text} = {plain_label(text)}" for text in self.labels[other]]
                )
            data += [mark for name in names for mark in self.optimum_marks(at, dim, name)][:1]
        else:
            data, layout = dots(x, labels, y, series)
        if others:
            layout["legend"] = {"title": {"text": label(self.group.measure(others[0]).title), "side": "top"}}
        if any(line.error is not None and finite(line.error).any() for line in series):
            remarks.append("The bars are one standard error each way.")
        remarks.append(self.remarks(np.concatenate([line.values for line in series])))
        shown = listing([measures[0].heading, *self.group.texts(names[1:])])
        return Figure(f"{shown} against {x.text}", sentences(*remarks), data, layout)
