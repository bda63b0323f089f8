"""Charts of how the answer moves over the uncertain ranges."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sojourn.report.charts.chart import Chart, Figure, Selector
from sojourn.report.charts.style import (
    ACCENT,
    BLUE,
    INK,
    Measure,
    finite,
    label,
    numbers,
    plain_label,
    reference_line,
    rows_layout,
    scatter,
    sentences,
    spans_decades,
)
from sojourn.report.thinning import thinned
from sojourn.report.variables import is_numeric, output_names, point_at
from sojourn.result import Result

_MAX_POINTS, _MAX_BARS, _MAX_DOTS, _DOTS_A_CHART = 12, 40, 512, 30_000
_PALE = "#9dbfe0"


def sensitivity_charts(result: Result) -> Iterator[Chart]:
    if result.sensitivity is not None:
        yield from _SensitivityCharts(result, result.sensitivity).charts()


class _SensitivityCharts:
    def __init__(self, result: Result, dataset: xr.Dataset) -> None:
        self._dataset, self._search = dataset, result.search_summary
        self._ranges = result.provenance.study.uncertain
        self._inputs: list[str] = dataset["uncertain"].values.tolist()
        self._responses: list[str] = dataset["response"].values.tolist()
        self._dims = [str(dim) for dim in dataset["total_order"].dims[2:]]
        count = math.prod(dataset.sizes[dim] for dim in self._dims)
        self._points = [point_at(dataset, self._dims, index) for index in thinned(count, _MAX_POINTS)]
        if self._search:
            names = [*self._search.variables, "objective", "regret"]
        else:
            names = [name for name in output_names(dataset) if name in self._responses]
        self._sampled = [name for name in names if "sample" in dataset[name].dims]
        self._numeric = [name for name in self._sampled if is_numeric(dataset[name])]

    def charts(self) -> Iterator[Chart]:
        if not self._sampled:
            return
        title = ", ".join(self._measure(dim).title for dim in self._dims)
        points = [", ".join(plain_label(point[dim].item()) for dim in self._dims) for point in self._points]
        # The answer is about the last point.
        where = Selector(title, points, len(points) - 1, of_grid=True)
        yield Chart(self._distribution, [self._selector("show", self._sampled), where])
        if len(self._inputs) > 1:
            yield Chart(self._indices, [self._selector("variance of", self._responses), where])
        indices = self._points[-1]["total_order"].fillna(0).values[0]
        against = Selector(
            "against", [self._measure(name).text for name in self._inputs], int(indices.argmax())
        )
        yield Chart(self._dependence, [self._selector("show", self._numeric), against, where])

    def _measure(self, name: str) -> Measure:
        attrs = self._dataset[name].attrs
        if self._search and name == "objective":
            return _best(self._search.objective.expression, attrs)
        if self._search and name in self._search.variables:
            return _best(name, attrs)
        return Measure.of(name, attrs)

    def _selector(self, title: str, names: list[str]) -> Selector:
        return Selector(title, [self._measure(name).text for name in names])

    def _values(self, name: str, at: int) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        """A variable at each sample, and which samples to show: those with a feasible design."""
        point = self._points[at]
        values = point[name].values
        return values, point["feasible"].values if self._search else np.ones(len(values), dtype=bool)

    def _distribution(self, which: int, at: int) -> Figure:
        name, point = self._sampled[which], self._points[at]
        x, (values, feasible) = self._measure(name), self._values(name, at)
        share = Measure("share of samples").axis() | {"tickformat": ".0%"}
        bar = {"type": "bar", "marker": {"color": _PALE}, "showlegend": False}
        if is_numeric(values):
            centres, counts = _histogram(finite(values[feasible]))
            hover = f"{x.hover('x')}<br>%{{y:.1%}} of samples<extra></extra>"
            bar |= {"x": numbers(centres), "y": numbers(counts / len(values)), "hovertemplate": hover}
            layout: dict[str, Any] = {"xaxis": x.axis(centres), "yaxis": share, "bargap": 0.06}
            layout["shapes"] = list(_choice_lines(point, name))
            if counts.any():
                # Room above the bars for the lines' labels.
                layout["yaxis"] = share | {"range": [0, 1.15 * counts.max() / len(values)]}
        else:
            names, counts = np.unique(values[feasible].astype(object), return_counts=True)
            bar |= {"x": numbers(counts / len(values)), "y": list(range(len(names))), "orientation": "h"}
            bar |= {"hovertemplate": "%{x:.1%} of samples<extra></extra>"}
            layout = rows_layout(list(names)) | {"xaxis": share}
        lacking = len(values) - counts.sum()
        caption = sentences(
            x.definition,
            f"The ranges were sampled {len(values):,} times.",
            f"{lacking:,} samples have no feasible value." if lacking else "",
            "The nominal choice is the best at the values given, and the robust one is the best on average."
            if layout.get("shapes")
            else "",
        )
        title = f"How {x.name} varies"
        if x.label or self._search:
            title = f"The spread of the {x.text}" if x.label else f"How the {x.name} varies"
        return Figure(title, caption, [bar], layout)

    def _indices(self, which: int, at: int) -> Figure:
        point, y = self._points[at].isel(response=which), self._measure(self._responses[which])
        order = np.argsort(-point["total_order"].fillna(0).values, kind="stable")
        kinds = (
            ("total_order", "with the others (total)", BLUE),
            ("first_order", "alone (first order)", _PALE),
        )
        data = [
            {
                "type": "bar",
                "orientation": "h",
                "x": numbers(point[name].values[order].clip(0)),
                "y": list(range(len(order))),
                "name": text,
                "marker": {"color": colour},
                "hovertemplate": f"%{{x:.1%}} {text}<extra></extra>",
            }
            for name, text, colour in kinds
        ]
        layout = rows_layout([self._measure(self._inputs[n]).text for n in order], 44)
        layout["xaxis"] = Measure("share of the variance").axis() | {
            "tickformat": ".0%",
            "rangemode": "nonnegative",
        }
        caption = "Sobol indices, estimated from the samples. The first input is the most worth measuring."
        if not (point["total_order"] > 0).any():
            caption = f"There are no indices: {y.text} does not vary, or has no value at some samples."
        return Figure(f"Which inputs matter to {y.text}", caption, data, layout)

    def _dependence(self, which: int, against: int, at: int) -> Figure:
        name, source = self._numeric[which], self._inputs[against]
        x, y, (values, feasible) = self._measure(source), self._measure(name), self._values(name, at)
        figures = len(self._numeric) * len(self._inputs) * len(self._points)
        # Any prefix of a Sobol sequence is evenly spread.
        shown = np.flatnonzero(feasible)[: max(min(_DOTS_A_CHART // figures, _MAX_DOTS), 32)]
        xs, ys = self._dataset[source].values[shown], values[shown]
        marker = {"color": BLUE, "size": 5, "opacity": 0.55}
        data = [scatter(xs, ys, [y.hover("y"), x.hover("x")], mode="markers", marker=marker)]
        log = self._ranges[source].log and len(xs) > 0 and xs.max() > 8 * xs.min()
        layout = {"xaxis": x.axis(xs, bool(log)), "yaxis": y.axis(ys, spans_decades(ys))}
        caption = sentences(y.definition, "Each dot is one sample of all the uncertain inputs.")
        return Figure(f"{y.heading} against {x.text}", caption, data, layout)


def _best(name: str, attrs: Mapping[Any, Any]) -> Measure:
    """The measure of a variable's or the objective's value at each sample's optimum."""
    text = attrs.get("label")
    return Measure.of(f"best {name}", {**attrs, "label": f"{text} at the optimum" if text else ""})


def _histogram(values: NDArray[np.float64]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The bars' centres and counts. Whole numbers get bars of a whole width."""
    if not len(values) or np.ptp(values) <= 1e-12 * np.abs(values).max():
        return values[:1], np.full(len(values[:1]), len(values))
    bins: Any = _MAX_BARS
    if (values % 1 == 0).all() and np.abs(values).max() < 1e15:
        width = np.ceil((np.ptp(values) + 1) / _MAX_BARS)
        bins = np.arange(values.min() - 0.5, values.max() + width, width)
    counts, edges = np.histogram(values, bins)
    return (edges[:-1] + edges[1:]) / 2, counts


def _choice_lines(point: xr.Dataset, name: str) -> Iterator[dict[str, Any]]:
    """Labelled lines at the nominal and the robust choice of a decision variable."""
    if name == "objective" or f"{name}_nominal" not in point:
        return
    nominal, robust = (point[f"{name}_{kind}"].item() for kind in ("nominal", "robust"))
    marks = [(nominal, "nominal", INK), (robust, "robust", ACCENT)]
    if nominal == robust:
        marks = [(nominal, "nominal and robust", ACCENT)]
    for (at, text, colour), side in zip(sorted(marks), ("right", "left"), strict=False):
        if np.isfinite(at):
            line = reference_line("x", at, "", colour)
            place = {
                "text": label(f" {text}: {plain_label(at)} "),
                "textangle": 0,
                "xanchor": side,
                "yanchor": "top",
            }
            yield line | {"label": line["label"] | place}
