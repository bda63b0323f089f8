"""A small plot of the objective for the terminal."""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd

from sojourn.report.answer.phrases import Term, where
from sojourn.report.charts.search_view import CloseUp, GridPoint, SearchView
from sojourn.report.wording import digits_to_tell_apart, rounded
from sojourn.result import Result
from sojourn.text import number, printable

_ROWS, _MAX_COLUMNS, _MIN_COLUMNS = 8, 60, 20


class _Glyphs(NamedTuple):
    feasible: str
    infeasible: str
    optimum: str
    tick: str
    y_axis: str
    corner: str
    x_axis: str


_UNICODE, _ASCII = _Glyphs(*"•·◆┤│└─"), _Glyphs(*"*.O+|+-")


def objective_plot(result: Result, width: int) -> str | None:
    """The objective near its optimum, if one number was searched for and `width` leaves room."""
    if result.best is None:
        return None
    search = SearchView(result)
    name, points = search.variables[0], search.points(result.objective_curve)
    if not search.is_over_one_number or len(search.objectives) > 1 or search.objective.name == name:
        return None
    if not points:
        return None
    point = points[search.selector(points).default]
    curve = search.curve(point)
    if not point.best["feasible"] or (view := search.close_up(point, curve, name)) is None:
        return None
    ends, attrs = (float(view.top), float(view.bottom)), search.best["objective"].attrs
    top, bottom = (rounded(end, attrs, digits_to_tell_apart(ends, attrs, 12)) for end in ends)
    margin = max(len(top), len(bottom))
    if (columns := min(width - margin - 3, _MAX_COLUMNS)) < _MIN_COLUMNS:
        return None

    glyphs = _glyphs()
    title = search.objective.title
    if search.dims:
        title += f" {where(search.best.isel(point.index), search.dims)}"
    lines = [printable(title)[:width]]
    for row, drawn in enumerate(_plot_area(curve, point, name, view, columns, glyphs)):
        scale = {0: top, _ROWS - 1: bottom}.get(row, "")
        lines.append(f"{scale:>{margin}} {glyphs.tick if scale else glyphs.y_axis}{drawn}".rstrip())
    left, right = number(view.left, 4), number(view.right, 4)
    between = columns - len(left) - len(right)
    chosen = printable(Term.of(search.best[name]).choice(point.best[name]))
    legend = f"{glyphs.optimum} {chosen}"[: max(between - 2, 0)]
    lines.append(f"{'':{margin}} {glyphs.corner}{glyphs.x_axis * columns}")
    lines.append(f"{'':{margin}}  {left}{legend:^{max(between, 1)}}{right}")
    return "\n".join(lines)


def _plot_area(
    curve: pd.DataFrame, point: GridPoint, name: str, view: CloseUp, columns: int, glyphs: _Glyphs
) -> list[str]:
    """The rows inside the axes, top first. Each column has one glyph, unless that is off the scale."""

    def row_of(value: float) -> int:
        return round(min((view.top - value) / (view.top - view.bottom), 2) * (_ROWS - 1))

    known, xs = curve[name].to_numpy(float), np.linspace(view.left, view.right, columns)
    values = np.interp(xs, known, curve["objective"].to_numpy(float)).clip(-1e300, 1e300)
    feasible = np.interp(xs, known, curve["feasible"].to_numpy(float)) == 1
    marks = [
        (row_of(value), glyphs.feasible if holds else glyphs.infeasible)
        for value, holds in zip(values, feasible, strict=True)
    ]
    marks[np.abs(xs - point.best[name]).argmin()] = row_of(point.best["objective"]), glyphs.optimum
    return ["".join(glyph if at == row else " " for at, glyph in marks) for row in range(_ROWS)]


def _glyphs() -> _Glyphs:
    try:
        "".join(_UNICODE).encode(getattr(sys.stdout, "encoding", None) or "ascii")
    except (UnicodeError, LookupError):
        return _ASCII
    return _UNICODE
