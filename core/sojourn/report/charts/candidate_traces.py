"""The traces and axes that figures of a search's candidates share."""

from typing import Any

import numpy as np
import pandas as pd

from sojourn.report.charts.chart import Trace
from sojourn.report.charts.search_view import GridPoint, SearchView
from sojourn.report.charts.style import (
    FAINT,
    colours,
    finite,
    label,
    numbers,
    optimum_trace,
    plain_label,
    scatter,
)

MAX_CURVES, MAX_DRAWN, FEW_VALUES = 8, 600, 20
INFEASIBLE_MARKER = {"color": FAINT, "size": 6, "symbol": "circle-open"}
_MAX_MARKERS = 45


def candidate_trace(search: SearchView, rows: pd.DataFrame, x: str, y: str, **style: Any) -> Trace:
    """Candidates as a trace, whose hover gives the whole design."""
    others = [name for name in search.variables if name not in (x, y)]
    hover = [search.measure(y).hover("y"), search.measure(x).hover("x")]
    if others:
        hover += [search.measure(name).hover(f"customdata[{n}]") for n, name in enumerate(others)]
        style["customdata"] = [list(map(label, design)) for design in rows[others].itertuples(index=False)]
    return scatter(rows[x], rows[y], hover, **{"mode": "markers", **style})


def infeasible_traces(search: SearchView, rows: pd.DataFrame, x: str, y: str) -> list[Trace]:
    rows = rows[~rows["feasible"]]
    if rows.empty:
        return []
    return [candidate_trace(search, rows, x, y, marker=INFEASIBLE_MARKER, name="not feasible")]


def best_trace(search: SearchView, point: GridPoint, x: str, y: str, value: Any) -> Trace:
    """The diamond at a grid point's optimum, or at its nearest design if none is feasible."""
    design = [f"{search.measure(name).text} = {plain_label(point.best[name])}" for name in search.variables]
    kind = "optimum" if point.best["feasible"] else "nearest design"
    hover = [search.measure(y).hover("y"), *map(label, design)]
    legend = f"{kind}: {design[0]}" if len(design) == 1 else kind
    return optimum_trace([point.best[x]], [value], hover, name=label(legend))


def curve_traces(search: SearchView, rows: pd.DataFrame, x: str, y: str) -> list[Trace]:
    """A curve for each categorical choice, faint where infeasible; dots if a second number varies too."""
    groups = list(rows.groupby(search.categorical)) if search.categorical else []
    joined = len(search.numeric) == 1 and len(groups) <= MAX_CURVES
    groups = groups if 0 < len(groups) <= MAX_CURVES else [((), rows)]
    data = []
    for (names, group), colour in zip(groups, colours(len(groups), ordered=False), strict=True):
        line_mode = "lines+markers" if len(group) <= _MAX_MARKERS else "lines"
        style: dict[str, Any] = {"mode": line_mode if joined else "markers", "legendgroup": colour}
        if not group["feasible"].all():
            faint = style | {
                "line": {"color": colour, "width": 1},
                "marker": INFEASIBLE_MARKER | {"color": colour},
            }
            shown = group if joined else group[~group["feasible"]]
            data.append(candidate_trace(search, shown, x, y, opacity=0.45, **faint))
        style |= {"marker": {"color": colour, "size": 6}, "line": {"color": colour, "width": 2}}
        style |= {"name": label(", ".join(map(plain_label, names)), 40)} if names else {}
        trace = candidate_trace(search, group, x, y, **style)
        data.append(trace | {"y": numbers(group[y].where(group["feasible"]))})
    return data


def infeasible_remark(rows: pd.DataFrame) -> str:
    return "" if rows["feasible"].all() else "The faint candidates are not feasible."


def variable_axis(search: SearchView, name: str, values: Any, chosen: Any) -> dict[str, Any]:
    """Logarithmic if an optimum would otherwise be pressed against the axis's start."""
    values = finite(values)
    wide = len(values) > 2 and 0 < 30 * values.min() <= values.max()
    log = wide and np.min(chosen) < values.max() / 6
    return search.measure(name).axis(values, bool(log))


def objective_axis(search: SearchView, values: Any, optima: Any) -> dict[str, Any]:
    """Logarithmic if the optima would otherwise be lost beside far greater values."""
    values, optima = finite(values), finite(optima)
    if not len(optima) or not len(values) or values.min() <= 0 or optima.min() > values.max() / 10:
        return search.objective.axis(values)
    axis = search.objective.axis(values, log=True)
    # However high the curves climb, the optima stay in view, with room for their labels.
    low = np.log10(max(values.min(), optima.min() / 1e3))
    high = np.log10(min(values.max(), optima.max() * 1e3))
    axis["dtick"] = search.objective.axis([10**low, 10**high], log=True)["dtick"]
    return axis | {"range": [low - 0.1 * (high - low), high + 0.06 * (high - low)]}


def range_without_outliers(search: SearchView, values: Any) -> list[float] | None:
    """The range without the worst values, where a few of those would take up most of the scale."""
    if len(costs := finite(search.sign * values)) < FEW_VALUES:
        return None
    least, typical, worst = np.quantile(costs, [0, 0.85, 1])
    if 0 < 3 * (typical - least) < worst - least:
        return sorted([search.sign * least, search.sign * typical])
    return None
