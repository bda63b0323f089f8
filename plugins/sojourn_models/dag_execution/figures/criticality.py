"""Plotly figures of a task graph, shaded by criticality index: how often a task is on the critical path."""

from html import escape
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn_models.dag_execution.graph import TaskGraph
from sojourn_models.numerics.arrays import Floats

_MAX_TASKS_DRAWN = 1500
_MAX_EDGES_DRAWN = 4000
_MAX_TASKS_NAMED = 60
_MAX_BARS = 15
_SHADES = [[0, "#e4e9ef"], [0.12, "#f6c177"], [0.5, "#e2683c"], [1, "#9c1c28"]]


def draw(graph: TaskGraph, criticality: Floats, time_unit: str) -> list[dict[str, Any]]:
    """The graph from left to right. One too large for names is followed by its most critical tasks."""
    ranked = np.lexsort((-graph.durations, -criticality))
    figures = [_network(graph, criticality, np.sort(ranked[:_MAX_TASKS_DRAWN]), time_unit)]
    if len(graph) > _MAX_TASKS_NAMED:
        critical = ranked[(graph.durations[ranked] > 0) & (criticality[ranked] > 0)]
        figures.append(_bars(graph, criticality, critical[:_MAX_BARS], time_unit))
    return figures


def _network(
    graph: TaskGraph, criticality: Floats, shown: NDArray[np.intp], time_unit: str
) -> dict[str, Any]:
    edges = graph.edges[np.isin(graph.edges, shown).all(axis=1)]
    x, y = _positions(graph, shown, edges)
    title = "How often each task is on the critical path"
    if len(shown) < len(graph):
        title += f": the {len(shown):,} most critical of {len(graph):,}"
    elif len(edges) > _MAX_EDGES_DRAWN:
        title += f", with {_MAX_EDGES_DRAWN:,} of the {len(edges):,} edges"
    edges = edges[np.argsort(-criticality[edges].min(axis=1), kind="stable")[:_MAX_EDGES_DRAWN]]
    # The most critical tasks are drawn last, on top.
    shown = shown[np.argsort(criticality[shown], kind="stable")]
    named = len(graph) <= _MAX_TASKS_NAMED
    lengths = np.sqrt(graph.durations[shown] / (graph.durations.max() or 1))
    tallest = int(np.bincount(x[shown]).max())
    lines = {
        "type": "scatter",
        "mode": "lines",
        "x": [value for ends in x[edges].tolist() for value in (*ends, None)],
        "y": [value for ends in y[edges].round(4).tolist() for value in (*ends, None)],
        "line": {"color": f"rgba(120, 130, 145, {0.6 if named else 0.15})", "width": 1},
        "hoverinfo": "skip",
    }
    dots = {
        "type": "scatter",
        "mode": "markers+text" if named else "markers",
        "x": x[shown].tolist(),
        "y": y[shown].round(4).tolist(),
        "text": [short_label(graph, task, 16) for task in shown] if named else None,
        "textposition": "top center",
        "cliponaxis": False,
        "hovertext": [_hover(graph, criticality, task, time_unit) for task in shown],
        "hoverinfo": "text",
        "marker": {
            "size": (8 + 18 * lengths if named else 4 + 8 * lengths).round(1).tolist(),
            "color": criticality[shown].round(4).tolist(),
            "colorscale": _SHADES,
            "cmin": 0,
            "cmax": 1,
            "opacity": 1,
            "line": {"color": "#78828f", "width": 1 if named else 0.3},
            "colorbar": {"tickformat": ".0%", "thickness": 12},
        },
    }
    layout = {
        "title": {"text": title},
        "showlegend": False,
        "height": min(max(200 + 50 * tallest, 360), 900 if named else 620),
        "xaxis": {
            "title": {"text": "Tasks run from left to right;<br>a larger dot is a longer task"},
            "showticklabels": False,
            "showgrid": False,
            "zeroline": False,
            "showline": False,
            "ticks": "",
        },
        "yaxis": {"visible": False, "autorange": "reversed"},
    }
    return {"data": [lines, dots], "layout": layout}


def _positions(
    graph: TaskGraph, shown: NDArray[np.intp], edges: NDArray[np.int64]
) -> tuple[NDArray[np.int64], Floats]:
    """A layered layout: a column for each depth, ordered by the barycentre heuristic to cut crossings."""
    depths = [0] * len(graph)
    for task in graph.order.tolist():
        for successor in graph.successors[task]:
            depths[successor] = max(depths[successor], depths[task] + 1)
    x, y = np.array(depths), np.zeros(len(graph))
    columns = [shown[x[shown] == depth] for depth in np.unique(x[shown])]
    predecessors: dict[int, list[int]] = {task: [] for task in shown.tolist()}
    successors: dict[int, list[int]] = {task: [] for task in shown.tolist()}
    for tail, head in edges.tolist():
        predecessors[head].append(tail)
        successors[tail].append(head)
    for neighbours, sweep in ((predecessors, columns), (successors, columns[::-1]), (predecessors, columns)):
        for column in sweep:
            barycentres = [
                y[neighbours[task]].mean() if neighbours[task] else y[task] for task in column.tolist()
            ]
            ordered = column[np.lexsort((y[column], barycentres))]
            y[ordered] = (np.arange(len(column)) + 0.5) / len(column) - 0.5
    # A slight wave keeps an edge that skips a column from running through the tasks in it.
    return x, y + 0.03 * np.sin(2.4 * x) * (len(graph) <= _MAX_TASKS_NAMED)


def _bars(graph: TaskGraph, criticality: Floats, tasks: NDArray[np.intp], time_unit: str) -> dict[str, Any]:
    places = list(range(len(tasks)))
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": criticality[tasks].round(4).tolist(),
        "y": places,
        "hovertext": [_hover(graph, criticality, task, time_unit) for task in tasks],
        "hoverinfo": "text",
        "marker": {"color": _SHADES[2][1]},
    }
    names = [short_label(graph, task, 40) for task in tasks]
    layout = {
        "title": {"text": "The tasks most often on the critical path"},
        "height": 130 + 22 * max(len(tasks), 3),
        "xaxis": {"title": {"text": "Share of runs"}, "tickformat": ".0%"},
        "yaxis": {"tickvals": places, "ticktext": names, "autorange": "reversed", "automargin": True},
    }
    return {"data": [bars], "layout": layout}


def short_label(graph: TaskGraph, task: int, width: int) -> str:
    """Long names tend to differ at their ends, so the middle is dropped."""
    text = graph.labels[task]
    if len(text) > width:
        text = f"{text[: width // 2 - 1]}…{text[-width // 2 :]}"
    return escape(text, quote=False)


def _hover(graph: TaskGraph, criticality: Floats, task: int, time_unit: str) -> str:
    duration = f"{graph.durations[task]:.4g} {escape(time_unit)}"
    return f"{short_label(graph, task, 100)}<br>{duration}<br>critical in {criticality[task]:.1%} of runs"
