"""A small curve for the terminal."""

import sys
from typing import TYPE_CHECKING

import numpy as np

from sojourn.report.charts.search_view import Search
from sojourn.text import number, printable

if TYPE_CHECKING:
    from sojourn.result import Result

_ROWS, _WIDEST, _NARROWEST = 8, 60, 20
# A feasible candidate, an infeasible one, the optimum, a tick, the upright, the corner and the base.
_FINE, _PLAIN = "•·◆┤│└─", "*.O+|+-"


def curve(result: "Result", width: int) -> str | None:
    """The objective near its optimum, where one number was searched for. Otherwise None."""
    if result.best is None:
        return None
    search = Search(result)
    name, points = search.variables[0], search.points(result._curve)
    if (
        search.variables != search.ordered[:1]
        or len(search.aims) > 1
        or search.aim.name == name
        or not points
    ):
        return None
    point = points[search.selector(points).default]
    rows = search.curve(point)
    if not point.best["feasible"] or (window := search.window(point, rows, name)) is None:
        return None
    top, bottom = number(window.top, 4), number(window.bottom, 4)
    if top == bottom:
        top, bottom = number(window.top, 12), number(window.bottom, 12)
    margin = max(len(top), len(bottom))
    if (columns := min(width - margin - 3, _WIDEST)) < _NARROWEST:
        return None
    dot, faint, mark, tick, upright, corner, base = tuple(_glyphs())

    def height(value: float) -> int:
        return round(min((window.top - value) / (window.top - window.bottom), 2) * (_ROWS - 1))

    xs, places = rows[name].to_numpy(float), np.linspace(window.left, window.right, columns)
    values, feasible = (np.interp(places, xs, rows[key].to_numpy(float)) for key in ("objective", "feasible"))
    cells = {
        (height(v), n): dot if feasible[n] == 1 else faint for n, v in enumerate(values.clip(-1e300, 1e300))
    }
    chosen = int(np.abs(places - point.best[name]).argmin())
    cells = {at: glyph for at, glyph in cells.items() if at[1] != chosen}
    cells[height(point.best["objective"]), chosen] = mark

    where = ", ".join(f"{dim} = {number(value)}" for dim, value in point.labels.items())
    lines = [printable(f"{search.aim.title}{f' at {where}' if where else ''}")[:width]]
    for row in range(_ROWS):
        scale = {0: top, _ROWS - 1: bottom}.get(row, "")
        drawn = "".join(cells.get((row, column), " ") for column in range(columns))
        lines.append(f"{scale:>{margin}} {tick if scale else upright}{drawn}".rstrip())
    left, right = number(window.left, 4), number(window.right, 4)
    middle = f"{mark} {name} = {number(point.best[name])}"[: max(columns - len(left) - len(right) - 2, 0)]
    lines.append(f"{'':{margin}} {corner}{base * columns}")
    lines.append(f"{'':{margin}}  {left}{middle:^{max(columns - len(left) - len(right), 1)}}{right}")
    return "\n".join(lines)


def _glyphs() -> str:
    try:
        _FINE.encode(getattr(sys.stdout, "encoding", None) or "ascii")
    except (UnicodeError, LookupError):
        return _PLAIN
    return _FINE
