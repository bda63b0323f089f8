"""Charts of a search as a whole: Optuna's trials, and the Pareto front."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sojourn.report.charts.candidate_traces import (
    MAX_DRAWN,
    candidate_trace,
    infeasible_traces,
    objective_axis,
    range_without_outliers,
)
from sojourn.report.charts.chart import Chart, Figure
from sojourn.report.charts.search_view import GridPoint, SearchView
from sojourn.report.charts.style import (
    ACCENT,
    BLUE,
    FAINT,
    Measure,
    colour_scale,
    scatter,
    spans_decades,
)
from sojourn.report.thinning import thinned
from sojourn.text import listing


def history_charts(search: SearchView) -> Iterator[Chart]:
    if points := search.points(search.result.trials):
        yield Chart(lambda at: _history(search, points[at]), [search.selector(points)])


def front_charts(search: SearchView) -> Iterator[Chart]:
    if points := search.points(search.result.front):
        yield Chart(lambda at: _front(search, points[at]), [search.selector(points)])


def _history(search: SearchView, point: GridPoint) -> Figure:
    assert search.result.trials is not None
    rows = point.rows(search.result.trials)
    rows = rows.assign(trial=rows["trial"] + 1)
    costs = (search.sign * rows["objective"]).where(rows["feasible"]).to_numpy()
    best_so_far = search.sign * np.fmin.accumulate(costs)
    improvements = np.flatnonzero(np.isfinite(best_so_far) & (best_so_far != np.r_[np.nan, best_so_far[:-1]]))
    ends = np.r_[improvements, len(rows) - 1]
    shown = rows.iloc[thinned(len(rows), MAX_DRAWN, improvements[::-1][: MAX_DRAWN // 2])]
    line = {"color": ACCENT, "width": 2, "shape": "hv"}
    dot = {"color": BLUE, "size": 6, "opacity": 0.7}
    data = [
        *infeasible_traces(search, shown, "trial", "objective"),
        candidate_trace(search, shown[shown["feasible"]], "trial", "objective", marker=dot, name="trial"),
        scatter(rows["trial"].iloc[ends], best_so_far[ends], mode="lines", line=line, name="best so far"),
    ]
    layout = {
        "xaxis": Measure("trial").axis(rows["trial"]),
        "yaxis": objective_axis(search, rows["objective"], best_so_far[-1:]),
    }
    caption = f"{len(rows):,} candidates were tried."
    if len(improvements):
        best_trial = rows["trial"].iloc[improvements[-1]]
        caption += f" The best {search.objective.text} came at trial {best_trial:,}."
    if layout["yaxis"]["type"] == "linear" and (usual := range_without_outliers(search, rows["objective"])):
        layout["yaxis"]["range"] = [usual[0] - 0.1 * np.ptp(usual), usual[1] + 0.1 * np.ptp(usual)]
        caption += " The worst trials lie off the scale."
    return Figure(f"{search.objective.heading}, trial by trial", caption, data, layout)


def _front(search: SearchView, point: GridPoint) -> Figure:
    assert search.result.front is not None and search.result.objective_curve is not None
    x, y, *more = search.objectives
    front = point.rows(search.result.front).sort_values(x)
    shown, others = front.iloc[thinned(len(front), MAX_DRAWN)], point.rows(search.result.objective_curve)
    style: dict[str, Any] = {"marker": {"color": ACCENT, "size": 7}, "name": "Pareto front"}
    layout = {}
    if more:
        colouring, layout["coloraxis"] = colour_scale(shown[more[0]], search.objectives[more[0]], log=False)
        style["marker"] = {"color": colouring, "coloraxis": "coloraxis", "size": 9}
    else:
        style |= {"mode": "lines+markers", "line": {"color": ACCENT, "width": 1}}
    dominated = {"marker": {"color": FAINT, "size": 5}, "name": "other feasible designs"}
    data = [
        candidate_trace(search, others[others["feasible"]], x, y, **dominated),
        candidate_trace(search, shown, x, y, **style),
    ]
    for axis, column in (("xaxis", x), ("yaxis", y)):
        layout[axis] = search.objectives[column].axis(front[column], spans_decades(front[column], 20))
    senses = (
        f"{'more' if o.maximize else 'less'} {search.objectives[o.column].text}"
        for o in search.summary.objectives
    )
    caption = f"Better is {listing(senses)}. On the front, one can be improved only at the cost of another."
    return Figure("The Pareto front", caption, data, layout)
