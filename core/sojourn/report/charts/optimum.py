"""Charts of the best choice for one objective: its curve, and the constraints that limit it."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sojourn.errors import InputError
from sojourn.report.charts.candidate_traces import (
    FEW_VALUES,
    INFEASIBLE_MARKER,
    MAX_CURVES,
    MAX_DRAWN,
    best_trace,
    candidate_trace,
    curve_traces,
    infeasible_remark,
    infeasible_traces,
    objective_axis,
    variable_axis,
)
from sojourn.report.charts.chart import Chart, Figure, Selector
from sojourn.report.charts.lines import Series, curves, is_ordered
from sojourn.report.charts.search_view import GridPoint, SearchView
from sojourn.report.charts.style import (
    ACCENT,
    BLUE,
    Measure,
    colour_scale,
    colours,
    finite,
    label,
    numbers,
    optimum_trace,
    plain_label,
    reference_line,
    rows_layout,
    scatter,
    sentences,
    spans_decades,
)
from sojourn.report.thinning import thinned
from sojourn.report.variables import is_numeric
from sojourn.study.grid.expression import Expression
from sojourn.study.grid.quantities import Units
from sojourn.text import listing, number

_MAX_ROWS = 30
# Colours reach no further than this factor from the best value.
_COLOUR_RATIO = 1000
_COMPARISON = re.compile(r" [<>=]=? ")


def optimum_charts(search: SearchView) -> Iterator[Chart]:
    if not (points := search.points(search.result.objective_curve)):
        return
    where = search.selector(points)
    if by_axis := _best_category_along_axis(search):
        yield Chart(lambda: by_axis)
    if not search.numeric:
        yield Chart(lambda at: _ranked_choices(search, points[at]), [where])
        return
    if len(search.numeric) > 1:
        yield Chart(lambda at: _candidate_map(search, points[at]), [where])
    best = points[where.default].best
    deciding = best.get("binding") or best.get("broken", "")
    of_objective = list(_objective_charts(search, points))
    of_constraints = list(_constraint_charts(search, points, deciding))
    if deciding and len(search.numeric) == 1:
        # A binding or violated constraint explains the choice, so it comes first.
        yield from of_constraints + of_objective
    else:
        yield from of_objective + of_constraints


def _objective_charts(search: SearchView, points: list[GridPoint]) -> Iterator[Chart]:
    # The objective may be the variable itself, and a straight line shows nothing.
    if search.variables == [search.objective.name]:
        return
    feasible = [point for point in points if point.best["feasible"]]
    if len(feasible) > 1 and len(search.variables) == 1:
        drawn = [feasible[n] for n in thinned(len(feasible), MAX_CURVES)]
        yield Chart(lambda: _overview_figure(search, drawn))
    few = search.curve(points[0])[search.numeric[0]].nunique() <= FEW_VALUES
    view = Selector("view", ["near the optimum", "all candidates"], int(few))
    yield Chart(
        lambda at, x, whole: _objective_figure(search, points[at], search.numeric[x], bool(whole)),
        [search.selector(points), Selector("against", search.texts(search.numeric)), view],
    )


def _constraint_charts(search: SearchView, points: list[GridPoint], deciding: str) -> Iterator[Chart]:
    if limits := list(_constrained_outputs(search)):
        texts = [text for text, _, _ in limits]
        which = Selector("constraint", texts, int(np.argmax([text in deciding for text in texts])))
        yield Chart(
            lambda n, at, x: _constraint_figure(search, points[at], search.numeric[x], *limits[n]),
            [which, search.selector(points), Selector("against", search.texts(search.numeric))],
        )


def _best_category_along_axis(search: SearchView) -> Figure | None:
    """Where along the grid's one axis each categorical choice is the best, if it is not always the same."""
    best = search.best
    if not search.categorical or len(search.dims) != 1:
        return None
    labels = best[search.dims[0]].values
    if not is_ordered(labels):
        return None
    at = thinned(len(labels), MAX_DRAWN)
    at = at[best["feasible"].values[at]]
    chosen = np.array(
        [", ".join(plain_label(best[name].values[i]) for name in search.categorical) for i in at]
    )
    names = list(dict.fromkeys(chosen.tolist()))
    if not 1 < len(names) <= MAX_CURVES:
        return None
    series = [
        Series(np.where(chosen == name, best["objective"].values[at], np.nan), colour, name, name)
        for name, colour in zip(names, colours(len(names), ordered=False), strict=True)
    ]
    data, layout = curves(search.measure(search.dims[0]), labels[at], search.objective, series)
    caption = sentences(search.objective.definition, "The colour says which choice attains it.")
    return Figure(
        f"The best {listing(search.texts(search.categorical))}, by {search.measure(search.dims[0]).text}",
        caption,
        data,
        layout,
    )


def _overview_figure(search: SearchView, points: list[GridPoint]) -> Figure:
    """The objective's whole curve at several grid points."""
    (name,), objective = search.variables, search.objective
    hover = [objective.hover("y"), search.measure(name).hover("x")]
    data, tables = [], [search.curve(point) for point in points]
    numeric = len(search.dims) == 1 and is_numeric(search.best[search.dims[0]])
    for point, rows, colour in zip(points, tables, colours(len(points), numeric), strict=True):
        line, values = {"color": colour, "width": 2}, rows["objective"].where(rows["feasible"])
        where = label(f"{', '.join(search.texts(search.dims))} = {point.name}", 120)
        data.append(
            scatter(rows[name], values, [*hover, where], mode="lines", line=line, name=label(point.name, 40))
        )
    xs, ys = ([point.best[key] for point in points] for key in (name, "objective"))
    side = "bottom center" if search.sign > 0 else "top center"
    data.append(optimum_trace(xs, ys, hover, text=[label(number(x, 3)) for x in xs], textposition=side))
    everything = pd.concat(tables)
    layout = {
        "xaxis": variable_axis(search, name, everything[name], xs),
        "yaxis": objective_axis(search, everything["objective"], ys),
        "legend": {"title": {"text": label(search.selector(points).name), "side": "top"}},
    }
    total = search.best["feasible"].size
    caption = sentences(
        objective.definition,
        search.measure(name).definition,
        "A diamond marks each curve's optimum.",
        f"These are {len(points)} of {total:,} curves." if len(points) < total else "",
    )
    return Figure(
        f"{objective.heading} against {search.measure(name).text}, by {listing(search.texts(search.dims))}",
        caption,
        data,
        layout,
    )


def _objective_figure(search: SearchView, point: GridPoint, x: str, whole: bool) -> Figure:
    rows, best, objective = search.curve(point), point.best, search.objective
    close_up = None if whole else search.close_up(point, rows, x)
    layout: dict[str, Any] = {}
    if close_up:
        rows = rows[rows[x].between(close_up.left, close_up.right)]
        padding = 0.08 * (close_up.top - close_up.bottom)
        layout["yaxis"] = objective.axis() | {"range": [close_up.bottom - padding, close_up.top + padding]}
    else:
        layout["yaxis"] = objective_axis(search, rows["objective"], [best["objective"]])
    layout["xaxis"] = variable_axis(search, x, rows[x], best[x])
    remarks = [objective.definition, infeasible_remark(rows)]
    if best["feasible"] and (low := best.get(f"{x}_low")) != (high := best.get(f"{x}_high")):
        shade = {"type": "rect", "x0": low, "x1": high, "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
        layout["shapes"] = [shade | {"fillcolor": ACCENT + "1c", "line": {"width": 0}}]
        remarks.append(
            f"In the shaded range, {search.measure(x).text} from {number(low)} to {number(high)}, "
            f"{objective.text} can be within {search.summary.tolerance_in_percent} of its best."
        )
    if len(search.numeric) > 1:
        others = search.texts([name for name in search.numeric if name != x])
        remarks.append(f"Each dot is a candidate; they differ in {listing(others)} too.")
    data = [
        *curve_traces(search, rows, x, "objective"),
        best_trace(search, point, x, "objective", best["objective"]),
    ]
    title = f"{objective.heading} against {search.measure(x).text}"
    if close_up:
        title = (
            f"{title}, near the optimum"
            if search.measure(x).label
            else f"{objective.heading} near the best {x}"
        )
    return Figure(title, sentences(*remarks), data, layout)


def _constrained_outputs(search: SearchView) -> Iterator[tuple[str, str, float | None]]:
    """Each constraint that has a bare output on one side: its text, the output, and a constant limit."""
    assert search.result.objective_curve is not None
    for text in search.summary.constraints:
        sides = _COMPARISON.split(text)
        if len(sides) != 2:
            continue
        for name, other in (sides, sides[::-1]):
            if name in search.result.objective_curve and name not in (*search.variables, *search.dims):
                yield text, name, _constant(other, search.result.grid.attrs["time_unit"])


def _constant(text: str, time_unit: str) -> float | None:
    """The value of an expression that has no names, such as `0.97` or `11 h`."""
    try:
        return float(Expression.parse(text, (), Units(time_unit, {}))({}))
    except InputError:
        return None


def _constraint_figure(
    search: SearchView, point: GridPoint, x: str, text: str, name: str, limit: float | None
) -> Figure:
    rows, y = search.curve(point), search.measure(name)
    chosen = rows[(rows[search.variables] == [point.best[v] for v in search.variables]).all(axis=1)]
    data = curve_traces(search, rows, x, name) + [best_trace(search, point, x, name, v) for v in chosen[name]]
    layout: dict[str, Any] = {
        "xaxis": variable_axis(search, x, rows[x], point.best[x]),
        "yaxis": y.axis(rows[name]),
    }
    values = finite(rows[name])
    if limit is not None and np.isfinite(limit) and len(values):
        layout["shapes"] = [reference_line("y", limit, text)]
        layout["yaxis"] = _axis_around_limit(y, values, limit)
    caption = sentences(y.definition, infeasible_remark(rows))
    return Figure(f"{y.heading} against {search.measure(x).text}, with its limit", caption, data, layout)


def _axis_around_limit(y: Measure, values: Any, limit: float) -> dict[str, Any]:
    """An axis on which the two sides of a limit can be told apart."""
    low, high = min(values.min(), limit), max(values.max(), limit)
    if low > 0 and 10 * limit < high:
        ends = np.array([max(low, limit / 1e3), min(high, limit * 1e3)])
        return y.axis(ends, log=True) | {"range": numbers(np.log10(ends) + np.array([-0.2, 0.2]))}
    if reach := 5 * min(limit - low, high - limit):
        low, high = max(low, limit - reach), min(high, limit + reach)
    padding = 0.08 * (high - low)
    return y.axis() | ({"range": [low - padding, high + padding]} if padding else {})


def _candidate_map(search: SearchView, point: GridPoint) -> Figure:
    """The candidates over two numeric variables, coloured by the objective."""
    rows, (x, y) = search.curve(point), search.numeric[:2]
    feasible = rows[rows["feasible"]]
    # The best are drawn last, on top.
    feasible = feasible.sort_values("objective", ascending=search.sign < 0)
    shades = _with_worst_clipped(search, feasible["objective"].to_numpy(float))
    colouring, colour_axis = colour_scale(shades, search.objective, spans_decades(shades, 10))
    marker = {"color": colouring, "coloraxis": "coloraxis", "size": 8}
    trace = candidate_trace(search, feasible, x, y, marker=marker)
    trace["hovertext"] = list(map(label, feasible["objective"]))
    trace["hovertemplate"] = f"{search.objective.hover('hovertext')}<br>{trace['hovertemplate']}"
    layout = {
        "xaxis": variable_axis(search, x, rows[x], point.best[x]),
        "yaxis": variable_axis(search, y, rows[y], point.best[y]),
        "coloraxis": colour_axis | {"reversescale": search.sign < 0},
    }
    total = point.best["evaluations"]
    caption = sentences(
        search.objective.definition,
        "Darker is better.",
        "The worst lie off the scale." if (shades != feasible["objective"]).any() else "",
        f"These are {len(rows):,} of the {total:,} candidates evaluated." if len(rows) < total else "",
    )
    data = [*infeasible_traces(search, rows, x, y), trace, best_trace(search, point, x, y, point.best[y])]
    return Figure(f"The candidates, over {listing(search.texts([x, y]))}", caption, data, layout)


def _with_worst_clipped(search: SearchView, values: Any) -> Any:
    """Values to colour by, where the worst would leave all the good ones in one shade."""
    if not len(values):
        return values
    costs = search.sign * values
    least = costs.min()
    if len(costs) >= FEW_VALUES and 0 < 3 * (reach := 2 * np.median(costs - least)) < np.ptp(costs):
        values = search.sign * np.minimum(costs, least + reach)
    best = search.sign * least
    return values.clip(best / _COLOUR_RATIO, best * _COLOUR_RATIO) if values.min() > 0 else values


def _ranked_choices(search: SearchView, point: GridPoint) -> Figure:
    rows = search.curve(point).sort_values(["feasible", "objective"], ascending=[False, search.sign > 0])
    rows = rows.head(_MAX_ROWS)
    names = [", ".join(map(plain_label, design)) for design in rows[search.variables].itertuples(index=False)]
    values, feasible = rows["objective"].to_numpy(), rows["feasible"].to_numpy(bool)
    places = np.arange(len(rows))
    hover = [search.objective.hover("x")]
    data = [
        scatter(values[feasible], places[feasible], hover, mode="markers", marker={"color": BLUE, "size": 9})
    ]
    if not feasible.all():
        style = {"mode": "markers", "marker": INFEASIBLE_MARKER | {"size": 9}, "name": "not feasible"}
        data.append(scatter(values[~feasible], places[~feasible], hover, **style))
    if feasible.any():
        data.append(optimum_trace(values[:1], [0], hover, name="optimum"))
    layout = rows_layout(names) | {"xaxis": search.objective.axis(values, spans_decades(values, 30))}
    caption = sentences(search.objective.definition, "The best choices come first.")
    return Figure(
        f"{search.objective.heading} by {listing(search.texts(search.variables))}", caption, data, layout
    )
