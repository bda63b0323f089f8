"""Charts of how the answer moves over the uncertain ranges."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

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
    rows_layout,
    rule,
    scatter,
    sentences,
    short,
    spans_decades,
)
from sojourn.report.table import output_names
from sojourn.report.thinning import thinned

if TYPE_CHECKING:
    from sojourn.result import Result

_MOST_POINTS, _MOST_BARS, _MOST_DOTS, _DOTS_A_CHART = 12, 40, 512, 30_000
_PALE = "#9dbfe0"


def sensitivity_charts(result: "Result") -> Iterator[Chart]:
    if result.sensitivity is not None:
        yield from _Sensitivity(result, result.sensitivity).charts()


class _Sensitivity:
    def __init__(self, result: "Result", dataset: xr.Dataset) -> None:
        self._dataset, self._search = dataset, result._search
        self._ranges = json.loads(result.grid.attrs["study"])["uncertain"]
        self._inputs: list[str] = dataset["uncertain"].values.tolist()
        self._responses: list[str] = dataset["response"].values.tolist()
        self._dims = [str(dim) for dim in dataset["total_order"].dims[2:]]
        shape = dataset["total_order"].shape[2:]
        self._points = [
            dataset.isel(dict(zip(self._dims, np.unravel_index(row, shape) if shape else (), strict=True)))
            for row in thinned(int(np.prod(shape)), _MOST_POINTS)
        ]
        moving = (
            [*self._search["variables"], "objective", "regret"] if self._search else output_names(dataset)
        )
        self._moving = [
            name
            for name in moving
            if "sample" in dataset[name].dims
            and name in (*self._responses, "regret", *self._search.get("variables", ()))
        ]

    def charts(self) -> Iterator[Chart]:
        points = [", ".join(short(point[dim].item()) for dim in self._dims) for point in self._points]
        # The answer speaks of the last point.
        where = Selector(
            ", ".join(self._measure(dim).title for dim in self._dims), points, len(points) - 1, of_grid=True
        )
        if not self._moving:
            return
        yield Chart(self._spread, [self._selector("show", self._moving), where])
        if len(self._inputs) > 1:
            yield Chart(self._indices, [self._selector("variance of", self._responses), where])
        self._numeric = [name for name in self._moving if self._dataset[name].dtype.kind in "iuf"]
        shares = self._points[-1]["total_order"].fillna(0).values[0]
        against = Selector("against", self._inputs, int(shares.argmax()))
        yield Chart(self._dependence, [self._selector("show", self._numeric), against, where])

    def _measure(self, name: str) -> Measure:
        attrs = self._dataset[name].attrs
        if self._search and name == "objective":
            return Measure.of(f"best {self._search['objectives'][0]['text']}", attrs)
        return Measure.of(f"best {name}" if name in self._search.get("variables", ()) else name, attrs)

    def _selector(self, title: str, names: list[str]) -> Selector:
        return Selector(title, [self._measure(name).name for name in names])

    def _values(self, name: str, at: int) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        """A variable at each sample, and where it counts: not where no design is feasible."""
        point = self._points[at]
        values = point[name].values
        return values, point["feasible"].values if self._search else np.ones(len(values), dtype=bool)

    def _spread(self, which: int, at: int) -> Figure:
        name, point = self._moving[which], self._points[at]
        x, (values, counted) = self._measure(name), self._values(name, at)
        share = Measure("share of samples").axis() | {"tickformat": ".0%"}
        bar = {"type": "bar", "marker": {"color": _PALE}, "showlegend": False}
        if values.dtype.kind in "iuf":
            centres, counts = _histogram(finite(values[counted]))
            hover = f"{x.hover('x')}<br>%{{y:.1%}} of samples<extra></extra>"
            bar |= {"x": numbers(centres), "y": numbers(counts / len(values)), "hovertemplate": hover}
            layout: dict[str, Any] = {"xaxis": x.axis(centres), "yaxis": share, "bargap": 0.06}
            layout["shapes"] = list(_kept_choices(point, name))
            if counts.any():
                # Room above the bars for the lines' labels.
                layout["yaxis"] = share | {"range": [0, 1.15 * counts.max() / len(values)]}
        else:
            names, counts = np.unique(values[counted].astype(object), return_counts=True)
            bar |= {"x": numbers(counts / len(values)), "y": list(range(len(names))), "orientation": "h"}
            bar |= {"hovertemplate": "%{x:.1%} of samples<extra></extra>"}
            layout = rows_layout(list(names)) | {"xaxis": share}
        lacking = len(values) - counts.sum()
        caption = sentences(
            x.explained,
            f"The ranges were sampled {len(values):,} times.",
            f"{lacking:,} samples have no feasible value." if lacking else "",
            "The nominal choice is the best at the values given, and the robust one is the best on average."
            if layout.get("shapes")
            else "",
        )
        return Figure(
            f"How the {x.name} varies" if self._search else f"How {x.name} varies", caption, [bar], layout
        )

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
        layout = rows_layout([self._inputs[n] for n in order], 44)
        layout["xaxis"] = Measure("share of the variance").axis() | {
            "tickformat": ".0%",
            "rangemode": "nonnegative",
        }
        caption = "Sobol indices, estimated from the samples. The first input is the most worth measuring."
        if not (point["total_order"] > 0).any():
            caption = f"There are no indices: {y.name} does not vary, or has no value at some samples."
        return Figure(f"Which inputs matter to {y.name}", caption, data, layout)

    def _dependence(self, which: int, against: int, at: int) -> Figure:
        name, source = self._numeric[which], self._inputs[against]
        x, y, (values, counted) = self._measure(source), self._measure(name), self._values(name, at)
        figures = len(self._numeric) * len(self._inputs) * len(self._points)
        # Any first stretch of a Sobol sequence is evenly spread.
        shown = np.flatnonzero(counted)[: max(min(_DOTS_A_CHART // figures, _MOST_DOTS), 32)]
        xs, ys = self._dataset[source].values[shown], values[shown]
        marker = {"color": BLUE, "size": 5, "opacity": 0.55}
        data = [scatter(xs, ys, [y.hover("y"), x.hover("x")], mode="markers", marker=marker)]
        log = self._ranges[source]["log"] and len(xs) > 0 and xs.max() > 8 * xs.min()
        layout = {"xaxis": x.axis(xs, bool(log)), "yaxis": y.axis(ys, spans_decades(ys))}
        caption = sentences(y.explained, "Each dot is one sample of all the uncertain inputs.")
        return Figure(f"{y.name} against {x.name}", caption, data, layout)


def _histogram(values: NDArray[np.float64]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The bars' centres and counts. Whole numbers get bars of a whole width."""
    if not len(values) or np.ptp(values) <= 1e-12 * np.abs(values).max():
        return values[:1], np.full(len(values[:1]), len(values))
    bins: Any = _MOST_BARS
    if (values % 1 == 0).all() and np.abs(values).max() < 1e15:
        width = np.ceil((np.ptp(values) + 1) / _MOST_BARS)
        bins = np.arange(values.min() - 0.5, values.max() + width, width)
    counts, edges = np.histogram(values, bins)
    return (edges[:-1] + edges[1:]) / 2, counts


def _kept_choices(point: xr.Dataset, name: str) -> Iterator[dict[str, Any]]:
    if name == "objective" or f"{name}_nominal" not in point:
        return
    nominal, robust = (point[f"{name}_{kind}"].item() for kind in ("nominal", "robust"))
    marks = [(nominal, "nominal", INK), (robust, "robust", ACCENT)]
    if nominal == robust:
        marks = [(nominal, "nominal and robust", ACCENT)]
    for (at, text, colour), side in zip(sorted(marks), ("right", "left"), strict=False):
        if np.isfinite(at):
            line = rule("x", at, "", colour)
            place = {
                "text": label(f" {text}: {short(at)} "),
                "textangle": 0,
                "xanchor": side,
                "yanchor": "top",
            }
            yield line | {"label": line["label"] | place}
