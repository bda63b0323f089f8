"""Charts of the best choice for one objective: its curve, and the constraints that hem it in."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sojourn.report.charts.candidate_traces import (
    FEW_VALUES,
    MOST_CURVES,
    MOST_DRAWN,
    REJECTED,
    along,
    bulk,
    designs,
    faint_remark,
    mark,
    objective_axis,
    rejected,
    variable_axis,
)
from sojourn.report.charts.chart import Chart, Figure, Selector
from sojourn.report.charts.lines import Series, curves, is_ordered
from sojourn.report.charts.search_view import Point, Search
from sojourn.report.charts.style import (
    ACCENT,
    BLUE,
    Measure,
    colours,
    finite,
    label,
    numbers,
    optimum,
    rows_layout,
    rule,
    scatter,
    sentences,
    shades,
    short,
    spans_decades,
)
from sojourn.report.thinning import thinned
from sojourn.text import listing, number

_MOST_ROWS = 30
_COMPARISON = re.compile(r" [<>=]=? ")


def optimum_charts(search: Search) -> Iterator[Chart]:
    if not (points := search.points(search.result._curve)):
        return
    where = search.selector(points)
    if switches := _switches(search):
        yield Chart(lambda: switches)
    if not search.ordered:
        yield Chart(lambda at: _choices(search, points[at]), [where])
        return
    if len(search.ordered) > 1:
        yield Chart(lambda at: _map(search, points[at]), [where])
    best = points[where.default].best
    deciding = best.get("binding") or best.get("broken", "")
    kinds = [_objective_charts(search, points), _constraint_charts(search, points, deciding)]
    # Where a constraint decides, its curve tells why the choice is what it is.
    for charts in reversed(kinds) if deciding and len(search.ordered) == 1 else kinds:
        yield from charts


def _objective_charts(search: Search, points: list[Point]) -> Iterator[Chart]:
    # The objective may be the variable itself, and a straight line tells nothing.
    if search.variables == [search.aim.name]:
        return
    solved = [point for point in points if point.best["feasible"]]
    if len(solved) > 1 and len(search.variables) == 1:
        yield Chart(partial(_overview, search, [solved[n] for n in thinned(len(solved), MOST_CURVES)]))
    few = search.curve(points[0])[search.ordered[0]].nunique() <= FEW_VALUES
    view = Selector("view", ["near the optimum", "all candidates"], int(few))
    yield Chart(
        lambda at, x, whole: _objective(search, points[at], search.ordered[x], bool(whole)),
        [search.selector(points), Selector("against", search.ordered), view],
    )


def _constraint_charts(search: Search, points: list[Point], deciding: str) -> Iterator[Chart]:
    if limits := list(_limits(search)):
        texts = [text for text, _, _ in limits]
        which = Selector("constraint", texts, int(np.argmax([text in deciding for text in texts])))
        yield Chart(
            lambda n, at, x: _constraint(search, points[at], search.ordered[x], *limits[n]),
            [which, search.selector(points), Selector("against", search.ordered)],
        )


def _switches(search: Search) -> Figure | None:
    """Where along the grid's one axis each named choice is the best, if it is not always the same."""
    best = search.best
    if not search.named or len(search.dims) != 1 or not is_ordered(labels := best[search.dims[0]].values):
        return None
    at = thinned(len(labels), MOST_DRAWN)
    at = at[best["feasible"].values[at]]
    chosen = np.array([", ".join(short(best[name].values[row]) for name in search.named) for row in at])
    if not 1 < len(names := list(dict.fromkeys(chosen.tolist()))) <= MOST_CURVES:
        return None
    series = [
        Series(np.where(chosen == name, best["objective"].values[at], np.nan), colour, name, name)
        for name, colour in zip(names, colours(len(names), ordered=False), strict=True)
    ]
    data, layout = curves(search.measure(search.dims[0]), labels[at], search.aim, series)
    caption = sentences(search.aim.explained, "The colour says which choice attains it.")
    return Figure(f"The best {listing(search.named)} at each {search.dims[0]}", caption, data, layout)


def _overview(search: Search, points: list[Point]) -> Figure:
    (name,), aim = search.variables, search.aim
    hover = [aim.hover("y"), search.measure(name).hover("x")]
    data, tables = [], [search.curve(point) for point in points]
    numeric = len(search.dims) == 1 and search.best[search.dims[0]].dtype.kind in "iuf"
    for point, rows, colour in zip(points, tables, colours(len(points), numeric), strict=True):
        line, values = {"color": colour, "width": 2}, rows["objective"].where(rows["feasible"])
        where = label(f"{', '.join(search.dims)} = {point.name}", 120)
        data.append(
            scatter(rows[name], values, [*hover, where], mode="lines", line=line, name=label(point.name, 40))
        )
    xs, ys = ([point.best[key] for point in points] for key in (name, "objective"))
    side = "bottom center" if search.sign > 0 else "top center"
    data.append(optimum(xs, ys, hover, text=[label(number(x, 3)) for x in xs], textposition=side))
    everything = pd.concat(tables)
    layout = {
        "xaxis": variable_axis(search, name, everything[name], xs),
        "yaxis": objective_axis(search, everything["objective"], ys),
        "legend": {"title": {"text": label(search.selector(points).name), "side": "top"}},
    }
    total = search.best["feasible"].size
    caption = sentences(
        aim.explained,
        search.measure(name).explained,
        "A diamond marks each curve's optimum.",
        f"These are {len(points)} of {total:,} curves." if len(points) < total else "",
    )
    return Figure(f"{aim.name} against {name}, by {listing(search.dims)}", caption, data, layout)


def _objective(search: Search, point: Point, x: str, whole: bool) -> Figure:
    rows, best, aim = search.curve(point), point.best, search.aim
    window = None if whole else search.window(point, rows, x)
    layout: dict[str, Any] = {}
    if window:
        rows = rows[rows[x].between(window.left, window.right)]
        room = 0.08 * (window.top - window.bottom)
        layout["yaxis"] = aim.axis() | {"range": [window.bottom - room, window.top + room]}
    else:
        layout["yaxis"] = objective_axis(search, rows["objective"], [best["objective"]])
    layout["xaxis"] = variable_axis(search, x, rows[x], best[x])
    remarks = [aim.explained, faint_remark(rows)]
    if best["feasible"] and (low := best.get(f"{x}_low")) != (high := best.get(f"{x}_high")):
        shade = {"type": "rect", "x0": low, "x1": high, "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
        layout["shapes"] = [shade | {"fillcolor": ACCENT + "1c", "line": {"width": 0}}]
        remarks.append(
            f"In the shaded range, {x} from {number(low)} to {number(high)}, "
            f"{aim.name} can be within {100 * search.tolerance:.3g}% of its best."
        )
    if len(search.ordered) > 1:
        remarks.append(
            f"Each dot is a candidate; they differ in {listing(v for v in search.ordered if v != x)} too."
        )
    data = [*along(search, rows, x, "objective"), mark(search, point, x, "objective", best["objective"])]
    title = f"{aim.name} {'near the best' if window else 'against'} {x}"
    return Figure(title, sentences(*remarks), data, layout)


def _limits(search: Search) -> Iterator[tuple[str, str, float | None]]:
    """Each constraint that has a bare output on one side: its text, the output, and a constant limit."""
    assert search.result._curve is not None
    for text in search.constraints:
        sides = _COMPARISON.split(text)
        for name, other in (sides, sides[::-1]) if len(sides) == 2 else ():
            if name in search.result._curve and name not in (*search.variables, *search.dims):
                try:
                    yield text, name, float(other)
                except ValueError:
                    yield text, name, None


def _constraint(search: Search, point: Point, x: str, text: str, name: str, limit: float | None) -> Figure:
    rows, y = search.curve(point), search.measure(name)
    chosen = rows[(rows[search.variables] == [point.best[v] for v in search.variables]).all(axis=1)]
    data = along(search, rows, x, name) + [mark(search, point, x, name, v) for v in chosen[name]]
    layout: dict[str, Any] = {
        "xaxis": variable_axis(search, x, rows[x], point.best[x]),
        "yaxis": y.axis(rows[name]),
    }
    values = finite(rows[name])
    if limit is not None and np.isfinite(limit) and len(values):
        layout["shapes"] = [rule("y", limit, text)]
        layout["yaxis"] = _around(y, values, limit)
    return Figure(
        f"{name} against {x}, with its limit", sentences(y.explained, faint_remark(rows)), data, layout
    )


def _around(y: Measure, values: Any, limit: float) -> dict[str, Any]:
    """An axis on which the two sides of a limit can be told apart."""
    low, high = min(values.min(), limit), max(values.max(), limit)
    if low > 0 and 10 * limit < high:
        ends = np.array([max(low, limit / 1e3), min(high, limit * 1e3)])
        return y.axis(ends, log=True) | {"range": numbers(np.log10(ends) + np.array([-0.2, 0.2]))}
    if reach := 5 * min(limit - low, high - limit):
        low, high = max(low, limit - reach), min(high, limit + reach)
    room = 0.08 * (high - low)
    return y.axis() | ({"range": [low - room, high + room]} if room else {})


def _map(search: Search, point: Point) -> Figure:
    rows, (x, y) = search.curve(point), search.ordered[:2]
    allowed = rows[rows["feasible"]]
    # The best are drawn last, on top.
    allowed = allowed.sort_values("objective", ascending=search.sign < 0)
    colouring, colour_axis = shades(allowed["objective"], search.aim, spans_decades(allowed["objective"], 10))
    trace = designs(search, allowed, x, y, marker={"color": colouring, "coloraxis": "coloraxis", "size": 8})
    trace["hovertext"] = list(map(label, allowed["objective"]))
    trace["hovertemplate"] = f"{search.aim.hover('hovertext')}<br>{trace['hovertemplate']}"
    layout = {
        "xaxis": variable_axis(search, x, rows[x], point.best[x]),
        "yaxis": variable_axis(search, y, rows[y], point.best[y]),
        "coloraxis": colour_axis | {"reversescale": search.sign < 0},
    }
    if "cmin" not in colour_axis and (ends := bulk(search, allowed["objective"])):
        layout["coloraxis"] |= {"cmin": ends[0], "cmax": ends[1]}
    total = point.best["evaluations"]
    caption = sentences(
        search.aim.explained,
        "Darker is better.",
        f"These are {len(rows):,} of the {total:,} candidates evaluated." if len(rows) < total else "",
    )
    data = [*rejected(search, rows, x, y), trace, mark(search, point, x, y, point.best[y])]
    return Figure(f"The candidates, over {x} and {y}", caption, data, layout)


def _choices(search: Search, point: Point) -> Figure:
    rows = search.curve(point).sort_values(["feasible", "objective"], ascending=[False, search.sign > 0])
    rows = rows.head(_MOST_ROWS)
    names = [", ".join(map(short, design)) for design in rows[search.variables].itertuples(index=False)]
    values, allowed, places = (
        rows["objective"].to_numpy(),
        rows["feasible"].to_numpy(bool),
        np.arange(len(rows)),
    )
    hover = [search.aim.hover("x")]
    data = [
        scatter(values[allowed], places[allowed], hover, mode="markers", marker={"color": BLUE, "size": 9})
    ]
    if not allowed.all():
        style = {"mode": "markers", "marker": REJECTED | {"size": 9}, "name": "not feasible"}
        data.append(scatter(values[~allowed], places[~allowed], hover, **style))
    if allowed.any():
        data.append(optimum(values[:1], [0], hover, name="optimum"))
    layout = rows_layout(names) | {"xaxis": search.aim.axis(values, spans_decades(values, 30))}
    caption = sentences(search.aim.explained, "The best choices come first.")
    return Figure(f"{search.aim.name} by {listing(search.variables)}", caption, data, layout)
