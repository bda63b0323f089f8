"""Charts of a search as a whole: Optuna's trials, and the Pareto front."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sojourn.report.charts.candidate_traces import (
    MOST_DRAWN,
    bulk,
    designs,
    objective_axis,
    rejected,
)
from sojourn.report.charts.chart import Chart, Figure
from sojourn.report.charts.search_view import Point, Search
from sojourn.report.charts.style import (
    ACCENT,
    BLUE,
    FAINT,
    Measure,
    scatter,
    shades,
    spans_decades,
)
from sojourn.report.thinning import thinned
from sojourn.text import listing


def history_charts(search: Search) -> Iterator[Chart]:
    if points := search.points(search.result.trials):
        yield Chart(lambda at: _history(search, points[at]), [search.selector(points)])


def front_charts(search: Search) -> Iterator[Chart]:
    if points := search.points(search.result.front):
        yield Chart(lambda at: _front(search, points[at]), [search.selector(points)])


def _history(search: Search, point: Point) -> Figure:
    assert search.result.trials is not None
    rows = point.rows(search.result.trials)
    rows = rows.assign(trial=rows["trial"] + 1)
    record = search.sign * np.fmin.accumulate(
        (search.sign * rows["objective"]).where(rows["feasible"]).to_numpy()
    )
    steps = np.flatnonzero(np.isfinite(record) & (record != np.r_[np.nan, record[:-1]]))
    ends = np.r_[steps, len(rows) - 1]
    shown = rows.iloc[thinned(len(rows), MOST_DRAWN, steps[::-1][: MOST_DRAWN // 2])]
    line = {"color": ACCENT, "width": 2, "shape": "hv"}
    dot = {"color": BLUE, "size": 6, "opacity": 0.7}
    data = [
        *rejected(search, shown, "trial", "objective"),
        designs(search, shown[shown["feasible"]], "trial", "objective", marker=dot, name="trial"),
        scatter(rows["trial"].iloc[ends], record[ends], mode="lines", line=line, name="best so far"),
    ]
    layout = {
        "xaxis": Measure("trial").axis(rows["trial"]),
        "yaxis": objective_axis(search, rows["objective"], record[-1:]),
    }
    caption = f"{len(rows):,} candidates were tried."
    if len(steps):
        caption += f" The best {search.aim.name} came at trial {rows['trial'].iloc[steps[-1]]:,}."
    if layout["yaxis"]["type"] == "linear" and (most := bulk(search, rows["objective"])):
        layout["yaxis"]["range"] = [most[0] - 0.1 * np.ptp(most), most[1] + 0.1 * np.ptp(most)]
        caption += " The worst trials lie off the scale."
    return Figure(f"{search.aim.name}, trial by trial", caption, data, layout)


def _front(search: Search, point: Point) -> Figure:
    assert search.result.front is not None and search.result._curve is not None
    x, y, *more = search.aims
    front = point.rows(search.result.front).sort_values(x)
    shown, others = front.iloc[thinned(len(front), MOST_DRAWN)], point.rows(search.result._curve)
    style: dict[str, Any] = {"marker": {"color": ACCENT, "size": 7}, "name": "Pareto front"}
    layout = {}
    if more:
        colouring, layout["coloraxis"] = shades(shown[more[0]], search.aims[more[0]], log=False)
        style["marker"] = {"color": colouring, "coloraxis": "coloraxis", "size": 9}
    else:
        style |= {"mode": "lines+markers", "line": {"color": ACCENT, "width": 1}}
    beaten = {"marker": {"color": FAINT, "size": 5}, "name": "other feasible designs"}
    data = [
        designs(search, others[others["feasible"]], x, y, **beaten),
        designs(search, shown, x, y, **style),
    ]
    for axis, column in (("xaxis", x), ("yaxis", y)):
        layout[axis] = search.aims[column].axis(front[column], spans_decades(front[column], 20))
    wishes = (
        f"{'less' if search.senses[key] > 0 else 'more'} {aim.name}" for key, aim in search.aims.items()
    )
    caption = f"Better is {listing(wishes)}. On the front, one can be improved only at the cost of another."
    return Figure("The Pareto front", caption, data, layout)
