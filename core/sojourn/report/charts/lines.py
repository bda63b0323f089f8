"""Figures of values along one dimension: curves along numbers, and rows of dots along names."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.report.charts.chart import Trace
from sojourn.report.charts.style import (
    MUTED,
    Measure,
    finite,
    is_geometric,
    label,
    numbers,
    rows_layout,
    scatter,
    spans_decades,
)
from sojourn.report.variables import is_numeric

Floats = NDArray[np.float64]
Drawing = tuple[list[Trace], dict[str, Any]]

_MAX_MARKERS = 25


@dataclass(frozen=True)
class Series:
    """One line. `name` is its entry in the legend, and `setting` identifies it in a hover."""

    values: Floats
    colour: str
    name: str = ""
    setting: str = ""
    dashed: bool = False
    band: tuple[Floats, Floats] | None = None
    error: Floats | None = None

    def trace(self, x: Any, y: Any, hover: list[str], **more: Any) -> Trace:
        marker = {"color": self.colour, "size": more.pop("size", 5)}
        marker |= {"symbol": "circle-open"} if self.dashed else {}
        more |= {"name": label(self.name, 40)} if self.name else {}
        hover = [*hover, label(self.setting, 120)] if self.setting else hover
        return scatter(x, y, hover, marker=marker, legendgroup=self.colour, **more)

    def error_bars(self, where: Any) -> dict[str, Any]:
        if self.error is None or not finite(self.error).any():
            return {"visible": False}
        return {"array": numbers(self.error[where]), "color": self.colour, "thickness": 1, "width": 3}


def is_ordered(labels: NDArray[Any]) -> bool:
    """Whether labels are numbers, and enough of them for a curve."""
    return is_numeric(labels) and len(finite(labels)) >= 3


def curves(x: Measure, labels: NDArray[Any], y: Measure, series: list[Series]) -> Drawing:
    order = np.argsort(labels)
    drawn, infinite = order[np.isfinite(labels[order])], order[labels[order] == np.inf]
    values = np.concatenate([line.values for line in series])
    # With only the x axis logarithmic, a straight line would look like a steep rise.
    log = spans_decades(values) or (is_geometric(labels) and spans_decades(values, 10, crowded=1))
    hover = [y.hover("y"), x.hover("x")]
    data = [trace for line in series for trace in _band(labels, line, drawn, log, len(series))]
    for line in series:
        # A value between two gaps would not show in a plain line.
        dotted = len(drawn) <= _MAX_MARKERS or _has_isolated_value(line.values[drawn])
        stroke = {"color": line.colour, "width": 2, "dash": "dot" if line.dashed else "solid"}
        style: dict[str, Any] = {
            "mode": "lines+markers" if dotted else "lines",
            "line": stroke,
            "error_y": line.error_bars(drawn),
        }
        data.append(line.trace(labels[drawn], line.values[drawn], hover, **style))
    layout = {"xaxis": x.axis(labels, is_geometric(labels)), "yaxis": y.axis(values, log)}
    if len(infinite):
        # Infinity gets a strip of its own, past the end of the axis.
        layout["xaxis"]["domain"] = [0, 0.9]
        layout["xaxis2"] = {"domain": [0.93, 1], "tickvals": [0], "ticktext": ["∞"], "anchor": "y"}
        hover = [y.hover("y"), f"{label(x.text)} = ∞"]
        style = {"mode": "markers", "xaxis": "x2", "showlegend": False, "size": 8}
        data += [line.trace([0], line.values[infinite], hover, **style) for line in series]
    return data, layout


def dots(x: Measure, labels: NDArray[Any], y: Measure, series: list[Series]) -> Drawing:
    values = np.concatenate([line.values for line in series])
    rows, names = np.arange(len(labels)), [label(text) for text in labels]
    # Series are set a little apart, so that equal values do not hide each other.
    shifts = np.linspace(-0.2, 0.2, len(series) + 2)[1:-1] * min(len(series), 2)
    hover = [y.hover("x"), x.hover("hovertext")]
    style = {"mode": "markers", "size": 10, "hovertext": names}
    data = [
        line.trace(line.values, rows + shift, hover, error_x=line.error_bars(rows), **style)
        for line, shift in zip(series, shifts, strict=True)
    ]
    layout = rows_layout(list(labels))
    layout["yaxis"]["title"] = {"text": label(x.title)}
    return data, layout | {"xaxis": y.axis(values, spans_decades(values, 30))}


def dash_legend(names: list[str]) -> Iterator[Trace]:
    """Legend entries that say what solid and dotted lines stand for."""
    for name, dash in zip(names, ("solid", "dot"), strict=True):
        line = {"color": MUTED, "width": 2, "dash": dash}
        yield scatter([np.nan], [np.nan], mode="lines", line=line, name=label(name, 40))


def _band(labels: NDArray[Any], line: Series, drawn: Any, log: bool, lines: int) -> Iterator[Trace]:
    if line.band is None:
        return
    low, high = line.band
    known = np.isfinite(low[drawn]) & np.isfinite(high[drawn])
    if log and known.any():
        low = np.maximum(low, finite(line.values).min() / 2)
    # One outline for each run of known values, with a gap after it.
    runs = [run[known[run]] for run in np.split(np.arange(len(drawn)), np.flatnonzero(~known))]
    outlines = [(drawn[run], drawn[run][::-1]) for run in runs if len(run) > 1]
    if outlines:
        yield scatter(
            np.concatenate([np.r_[labels[out], labels[back], np.nan] for out, back in outlines]),
            np.concatenate([np.r_[low[out], high[back], np.nan] for out, back in outlines]),
            mode="none",
            fill="toself",
            # Two more hex digits make it translucent, the more so where many bands overlap.
            fillcolor=line.colour + ("26" if lines <= 3 else "12"),
            legendgroup=line.colour,
        )


def _has_isolated_value(values: Floats) -> bool:
    known = np.r_[False, np.isfinite(values), False]
    return bool((known[1:-1] & ~known[:-2] & ~known[2:]).any())
