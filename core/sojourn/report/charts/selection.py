"""Which charts a result gets, and in which order."""

import html
import re
from collections.abc import Iterator
from typing import Any

from sojourn.report.charts.chart import Chart, Figure
from sojourn.report.charts.grid import grid_charts
from sojourn.report.charts.optimum import optimum_charts
from sojourn.report.charts.search import front_charts, history_charts
from sojourn.report.charts.search_view import SearchView
from sojourn.report.charts.sensitivity import sensitivity_charts
from sojourn.report.charts.style import TEMPLATE, label, plain_label
from sojourn.report.table import main_table
from sojourn.report.variables import output_names
from sojourn.report.wording import with_labels
from sojourn.result import Result
from sojourn.store.schema import STATUS

ANSWER, SENSITIVITY, MODEL, SWEEP, SEARCH = "answer", "sensitivity", "model", "sweep", "search"
# Fewer optima than this are plain to see in the table.
_MIN_OPTIMA = 3
# In all the figures of a grid's chart. Each takes about eight bytes of the page.
_MAX_NUMBERS = 160_000
_TAG = re.compile("<[^<>]*>")


def charts(result: Result) -> Iterator[tuple[str, Chart]]:
    """Each chart with the section that it belongs to, the most informative first."""
    result = with_labels(result)
    grid = result.grid
    search = None if result.best is None else SearchView(result)
    main = _answer_charts(search) if search else grid_charts(grid, output_names(grid), _MAX_NUMBERS)
    yield from ((ANSWER, chart) for chart in main)
    yield from ((SENSITIVITY, chart) for chart in sensitivity_charts(result))
    yield from ((MODEL, _model_chart(figure)) for figure in result.model_figures if isinstance(figure, dict))
    if search:
        # Without a searched axis, the grid only repeats the optima.
        if grid[STATUS].size > search.best[STATUS].size:
            best = search.best if len(search.objectives) == 1 else None
            # The objective has had its figures, so this opens with another output.
            names = sorted(output_names(grid), key=lambda name: name == search.objective.name)
            yield from ((SWEEP, chart) for chart in grid_charts(grid, names, _MAX_NUMBERS * 2 // 3, best))
        if len(search.objectives) == 1:
            yield from ((SEARCH, chart) for chart in history_charts(search))


def main_figure(result: Result) -> Any:
    """The first chart as it opens, or the table where there is nothing to draw."""
    from plotly.graph_objects import Figure as PlotlyFigure

    if (chart := next((chart for _, chart in charts(result)), None)) is None:
        columns = main_table(result).columns
        cells = [list(map(label, columns)), [label(values[0]) for values in columns.values()]]
        table = {"type": "table", "header": {"values": ["name", "value"]}, "cells": {"values": cells}}
        return PlotlyFigure([table], {"template": TEMPLATE}, skip_invalid=True)
    figure = chart.first()
    settings = [f"{s.name} = {s.options[s.default]}" for s in chart.selectors if s.of_grid and s.name]
    text = f"{figure.title}, at {', '.join(settings)}" if settings else figure.title
    title = {"text": label(text, 120), "y": 0.98, "yanchor": "top"}
    layout = {"template": TEMPLATE, "title": title, "margin": {"t": 100}}
    # An older Plotly lacks a few of the finer settings.
    return PlotlyFigure(figure.data, figure.layout | layout, skip_invalid=True)


def _answer_charts(search: SearchView) -> Iterator[Chart]:
    if len(search.objectives) > 1:
        yield from front_charts(search)
        return
    yield from optimum_charts(search)
    best = search.best
    if best["feasible"].sum() >= _MIN_OPTIMA:
        names = [
            *search.numeric,
            *([] if search.objective.name in best else ["objective"]),
            *output_names(best),
        ]
        ends = [f"{name}_{end}" for name in search.numeric for end in ("low", "high")]
        shown = best[[*names, *(name for name in ends if name in best)]]
        if not best["feasible"].all():
            shown = shown.where(best["feasible"])
        tolerance = search.summary.tolerance_in_percent
        band = f"In the band, {search.objective.text} is within {tolerance} of its best."
        for chart in grid_charts(shown, names, _MAX_NUMBERS // 3, band_caption=band):
            yield chart.with_title_prefix("At the optimum: ")


def _model_chart(figure: dict[str, Any]) -> Chart:
    """A plugin's figure, as wide as the page and with its title as a heading, like the others."""
    layout = dict(figure.get("layout") or {})
    title = layout.pop("title", None) or ""
    layout.pop("width", None)
    marked_up = str(title.get("text", "") if isinstance(title, dict) else title)
    text = " ".join(html.unescape(_TAG.sub(" ", marked_up)).split())
    return Chart(lambda: Figure(plain_label(text, 200), "", figure.get("data") or [], layout))
