"""Charts of a search for one objective: its curve, its constraints, and how Optuna came to it."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sojourn.report.candidates import Point, Search
from sojourn.report.chart import Chart, Figure, Selector, Trace
from sojourn.report.style import (
    ACCENT,
    BLUE,
    FAINT,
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

_MOST_CURVES, _MOST_MARKERS, _MOST_ROWS, _MOST_DRAWN = 8, 45, 30, 600
_COMPARISON = re.compile(r" [<>=]=? ")
_REJECTED = {"color": FAINT, "size": 6, "symbol": "circle-open"}


def optimum_charts(search: Search) -> Iterator[Chart]:
    if not (points := search.points(search.result._curve)):
        return
    where = search.selector(points)
    if not search.ordered:
        yield Chart(lambda at: _choices(search, points[at]), [where])
        return
    against = Selector("against", search.ordered)
    if len(search.ordered) > 1:
        yield Chart(lambda at: _map(search, points[at]), [where])
    # Where the objective is the variable itself, its curve is a straight line that tells nothing.
    if search.variables != [search.aim.name]:
        if len(points) > 1 and len(search.variables) == 1:
            yield Chart(partial(_overview, search, [points[n] for n in thinned(len(points), _MOST_CURVES)]))
        reach = Selector("view", ["near the optimum", "all candidates"])
        yield Chart(
            lambda at, x, whole: _objective(search, points[at], search.ordered[x], bool(whole)),
            [where, against, reach],
        )
    if limits := list(_limits(search)):
        binding = points[where.default].best.get("binding") or points[where.default].best.get("broken", "")
        texts = [text for text, _, _ in limits]
        yield Chart(
            lambda which, at, x: _constraint(search, points[at], search.ordered[x], *limits[which]),
            [
                Selector("constraint", texts, int(np.argmax([text in binding for text in texts]))),
                where,
                against,
            ],
        )


def history_charts(search: Search) -> Iterator[Chart]:
    if points := search.points(search.result.trials):
        yield Chart(lambda at: _history(search, points[at]), [search.selector(points)])


def front_charts(search: Search) -> Iterator[Chart]:
    if points := search.points(search.result.front):
        yield Chart(lambda at: _front(search, points[at]), [search.selector(points)])


def _candidates(search: Search, rows: pd.DataFrame, x: str, y: str, **style: Any) -> Trace:
    """Candidates as a trace, whose hover gives the whole design."""
    others = [name for name in search.variables if name not in (x, y)]
    hover = [search.measure(y).hover("y"), search.measure(x).hover("x")]
    if others:
        hover += [search.measure(name).hover(f"customdata[{n}]") for n, name in enumerate(others)]
        style["customdata"] = [list(map(label, design)) for design in rows[others].itertuples(index=False)]
    return scatter(rows[x], rows[y], hover, **{"mode": "markers", **style})


def _rejected(search: Search, rows: pd.DataFrame, x: str, y: str) -> list[Trace]:
    rows = rows[~rows["feasible"]]
    return [_candidates(search, rows, x, y, marker=_REJECTED, name="not feasible")] if len(rows) else []


def _mark(search: Search, point: Point, x: str, y: str, value: Any) -> Trace:
    design = [f"{name} = {short(point.best[name])}" for name in search.variables]
    kind = "optimum" if point.best["feasible"] else "nearest design"
    hover = [search.measure(y).hover("y"), *map(label, design)]
    return optimum([point.best[x]], [value], hover, name=label(f"{kind}: {', '.join(design)}", 48))


def _along(search: Search, rows: pd.DataFrame, x: str, y: str) -> list[Trace]:
    """A curve for each named choice. Where a second number varies too, the candidates stay dots."""
    groups = list(rows.groupby(search.named, sort=False)) if search.named else [((), rows)]
    joined, data = len(search.ordered) == 1 and len(groups) <= _MOST_CURVES, []
    if len(groups) > _MOST_CURVES:
        groups = [((), rows)]
    for (names, group), colour in zip(groups, colours(len(groups), ordered=False), strict=True):
        style: dict[str, Any] = {"marker": {"color": colour, "size": 6}}
        style |= {"name": label(", ".join(map(short, names)), 40)} if names else {}
        if joined:
            if not group["feasible"].all():
                data.append(scatter(group[x], group[y], mode="lines", line={"color": FAINT, "width": 1}))
            style |= {"mode": "lines+markers" if len(group) <= _MOST_MARKERS else "lines"}
            style |= {"line": {"color": colour, "width": 2}}
        trace = _candidates(search, group, x, y, **style)
        data.append(trace | {"y": numbers(group[y].where(group["feasible"]))})
    if joined and len(rows) > _MOST_MARKERS * len(groups):
        rejected = rows[~rows["feasible"]]
        key = {"mode": "lines", "line": {"color": FAINT, "width": 1}, "name": "not feasible"}
        return data + ([scatter([np.nan], [np.nan], **key)] if len(rejected) else [])
    return _rejected(search, rows, x, y) + data


def _x_axis(search: Search, name: str, values: Any, chosen: Any) -> dict[str, Any]:
    """Logarithmic if an optimum would otherwise be pressed against the axis's start."""
    values = finite(values)
    log = len(values) > 2 and 0 < 10 * values.min() <= values.max() and np.min(chosen) < values.max() / 6
    return search.measure(name).axis(values, bool(log))


def _overview(search: Search, points: list[Point]) -> Figure:
    (name,), aim = search.variables, search.aim
    hover = [aim.hover("y"), search.measure(name).hover("x")]
    data, curves = [], [search.curve(point) for point in points]
    numeric = len(search.dims) == 1 and search.best[search.dims[0]].dtype.kind in "iuf"
    for point, rows, colour in zip(points, curves, colours(len(points), numeric), strict=True):
        line, values = {"color": colour, "width": 2}, rows["objective"].where(rows["feasible"])
        where = label(f"{', '.join(search.dims)} = {point.name}", 120)
        data.append(
            scatter(rows[name], values, [*hover, where], mode="lines", line=line, name=label(point.name, 40))
        )
    found = [point.best for point in points if point.best["feasible"]]
    xs, ys = ([best[key] for best in found] for key in (name, "objective"))
    side = "bottom center" if search.sign > 0 else "top center"
    data.append(optimum(xs, ys, hover, text=[label(number(x, 3)) for x in xs], textposition=side))
    everything = pd.concat(curves)
    layout = {
        "xaxis": _x_axis(search, name, everything[name], xs or [np.inf]),
        "yaxis": _y_axis(search, everything["objective"], ys),
        "legend": {"title": {"text": label(search.selector(points).name), "side": "top left"}},
    }
    total = search.best["feasible"].size
    caption = sentences(
        aim.explained,
        f"A diamond marks each curve's best {name}.",
        f"These are {len(points)} of {total:,} curves." if len(points) < total else "",
    )
    return Figure(f"{aim.name} against {name}, for each {listing(search.dims)}", caption, data, layout)


def _y_axis(search: Search, values: Any, optima: Any) -> dict[str, Any]:
    """Logarithmic if the optima would otherwise be lost beside far greater values."""
    values, optima = finite(values), finite(optima)
    if not len(optima) or not len(values) or values.min() <= 0 or optima.min() > values.max() / 10:
        return search.aim.axis(values)
    axis = search.aim.axis(values, log=True)
    # However high the curves climb, the optima stay in view, with room for their labels.
    low = np.log10(max(values.min(), optima.min() / 1e3))
    high = np.log10(min(values.max(), optima.max() * 1e3))
    axis["dtick"] = search.aim.axis([10**low, 10**high], log=True)["dtick"]
    return axis | {"range": [low - 0.1 * (high - low), high + 0.06 * (high - low)]}


def _objective(search: Search, point: Point, x: str, whole: bool) -> Figure:
    rows, best, aim = search.curve(point), point.best, search.aim
    window = None if whole else search.window(point, rows, x)
    layout: dict[str, Any] = {}
    if window:
        rows = rows[rows[x].between(window.left, window.right)]
        room = 0.08 * (window.top - window.bottom)
        layout["yaxis"] = aim.axis() | {"range": [window.bottom - room, window.top + room]}
    else:
        layout["yaxis"] = _y_axis(search, rows["objective"], [best["objective"]])
    layout["xaxis"] = _x_axis(search, x, rows[x], best[x])
    remarks = [aim.explained]
    if best["feasible"] and (low := best.get(f"{x}_low")) != (high := best.get(f"{x}_high")):
        shade = {"type": "rect", "x0": low, "x1": high, "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
        layout["shapes"] = [shade | {"fillcolor": ACCENT + "1c", "line": {"width": 0}}]
        remarks.append(
            f"In the shaded range, {x} from {number(low)} to {number(high)}, "
            f"{aim.name} can be within {100 * search.tolerance:.3g}% of its best."
        )
    if len(search.ordered) > 1:
        remarks.append(f"Each dot is a candidate; they differ in {listing(set(search.ordered) - {x})} too.")
    data = [*_along(search, rows, x, "objective"), _mark(search, point, x, "objective", best["objective"])]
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
    data = _along(search, rows, x, name) + [_mark(search, point, x, name, v) for v in chosen[name]]
    layout = {"xaxis": _x_axis(search, x, rows[x], point.best[x]), "yaxis": y.axis(rows[name])}
    values = finite(rows[name])
    if limit is not None and np.isfinite(limit) and len(values):
        layout["shapes"] = [rule("y", limit, text)]
        layout["yaxis"] = _around(y, values, limit)
    return Figure(f"{name} against {x}, with its limit", y.explained, data, layout)


def _around(y: Measure, values: Any, limit: float) -> dict[str, Any]:
    """An axis on which the two sides of a limit can be told apart."""
    low, high = min(values.min(), limit), max(values.max(), limit)
    if 0 < 10 * limit < high and low >= 0:
        ends = np.array([max(values[values > 0].min(), limit / 1e3), min(high, limit * 1e3)]).clip(
            None, [limit, high]
        )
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
    trace = _candidates(
        search, allowed, x, y, marker={"color": colouring, "coloraxis": "coloraxis", "size": 8}
    )
    trace["hovertext"] = list(map(label, allowed["objective"]))
    trace["hovertemplate"] = f"{search.aim.hover('hovertext')}<br>{trace['hovertemplate']}"
    layout = {
        "xaxis": _x_axis(search, x, rows[x], point.best[x]),
        "yaxis": _x_axis(search, y, rows[y], point.best[y]),
        "coloraxis": colour_axis | {"reversescale": search.sign < 0},
    }
    total = point.best["evaluations"]
    caption = sentences(
        search.aim.explained,
        "Darker is better.",
        f"These are {len(rows):,} of the {total:,} candidates evaluated." if len(rows) < total else "",
    )
    data = [*_rejected(search, rows, x, y), trace, _mark(search, point, x, y, point.best[y])]
    return Figure(f"The candidates, over {x} and {y}", caption, data, layout)


def _choices(search: Search, point: Point) -> Figure:
    rows = search.curve(point).assign(cost=lambda rows: search.sign * rows["objective"])
    rows = rows.sort_values(["feasible", "cost"], ascending=[False, True]).head(_MOST_ROWS)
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
        style = {"mode": "markers", "marker": _REJECTED | {"size": 9}, "name": "not feasible"}
        data.append(scatter(values[~allowed], places[~allowed], hover, **style))
    if allowed.any():
        data.append(optimum(values[:1], [0], hover, name="optimum"))
    layout = rows_layout(names) | {"xaxis": search.aim.axis(values, spans_decades(values, 30))}
    caption = sentences(search.aim.explained, "The best choices come first.")
    return Figure(f"{search.aim.name} by {listing(search.variables)}", caption, data, layout)


def _history(search: Search, point: Point) -> Figure:
    assert search.result.trials is not None
    rows = point.rows(search.result.trials)
    rows = rows.assign(trial=rows["trial"] + 1)
    record = search.sign * np.fmin.accumulate(
        (search.sign * rows["objective"]).where(rows["feasible"]).to_numpy()
    )
    steps = np.flatnonzero(np.isfinite(record) & (record != np.r_[np.nan, record[:-1]]))
    ends = np.r_[steps, len(rows) - 1]
    shown = rows.iloc[thinned(len(rows), _MOST_DRAWN, steps[::-1][: _MOST_DRAWN // 2])]
    line = {"color": ACCENT, "width": 2, "shape": "hv"}
    dot = {"color": BLUE, "size": 6, "opacity": 0.7}
    data = [
        *_rejected(search, shown, "trial", "objective"),
        _candidates(search, shown[shown["feasible"]], "trial", "objective", marker=dot, name="trial"),
        scatter(rows["trial"].iloc[ends], record[ends], mode="lines", line=line, name="best so far"),
    ]
    layout = {
        "xaxis": Measure("trial").axis(rows["trial"]),
        "yaxis": _y_axis(search, rows["objective"], record[-1:]),
    }
    caption = f"{len(rows):,} candidates were tried."
    if len(steps):
        caption += f" The best {search.aim.name} came at trial {rows['trial'].iloc[steps[-1]]:,}."
    return Figure(f"{search.aim.name}, trial by trial", caption, data, layout)


def _front(search: Search, point: Point) -> Figure:
    assert search.result.front is not None and search.result._curve is not None
    x, y, *more = search.aims
    front = point.rows(search.result.front).sort_values(x)
    shown, others = front.iloc[thinned(len(front), _MOST_DRAWN)], point.rows(search.result._curve)
    style: dict[str, Any] = {"marker": {"color": ACCENT, "size": 7}, "name": "Pareto front"}
    layout = {}
    if more:
        colouring, layout["coloraxis"] = shades(shown[more[0]], search.aims[more[0]], log=False)
        style["marker"] = {"color": colouring, "coloraxis": "coloraxis", "size": 9}
    else:
        style |= {"mode": "lines+markers", "line": {"color": ACCENT, "width": 1}}
    beaten = {"marker": {"color": FAINT, "size": 5}, "name": "other feasible designs"}
    data = [
        _candidates(search, others[others["feasible"]], x, y, **beaten),
        _candidates(search, shown, x, y, **style),
    ]
    for axis, column in (("xaxis", x), ("yaxis", y)):
        layout[axis] = search.aims[column].axis(front[column], spans_decades(front[column], 20))
    wishes = (
        f"{'less' if search.senses[key] > 0 else 'more'} {aim.name}" for key, aim in search.aims.items()
    )
    caption = f"Better is {listing(wishes)}. On the front, one can be improved only at the cost of another."
    return Figure("The Pareto front", caption, data, layout)
