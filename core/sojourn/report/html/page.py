"""The report: one HTML file that holds its own scripts, styles and data."""

import json
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from plotly.offline import get_plotlyjs

from sojourn.atomic import atomic_output
from sojourn.errors import InputError
from sojourn.report.answer import answer
from sojourn.report.charts.chart import Figure, Selector
from sojourn.report.charts.selection import charts
from sojourn.report.charts.style import TEMPLATE
from sojourn.report.html import tables
from sojourn.report.html.markup import render
from sojourn.report.html.steps import drawing
from sojourn.report.wording import with_labels
from sojourn.result import Result
from sojourn.search.summary import SearchSummary
from sojourn.store.folder import REPORT
from sojourn.store.schema import STATUS
from sojourn.text import listing

# With Plotly's script of about 5 MB, this keeps any page under 10 MB.
_MAX_CHART_BYTES = 4_000_000
_MAX_ROWS = 500
_DESIGN = re.compile(r"((?:For .*?, keep|For .*?, choose|Keep|Choose) )(.*?)(\.(?: .*)?)")


@dataclass(frozen=True)
class _EmbeddedChart:
    """A chart in the page: what it opens with, and all its figures as JSON."""

    selectors: list[Selector]
    first: Figure
    figures: str


def write_report(result: Result, file: Path | None) -> Path:
    if file is None:
        if result.path is None:
            raise InputError('this result is in memory, so name the file: result.report("report.html")')
        file = result.path / REPORT
    page = _page(with_labels(result))
    with atomic_output(file) as partial:
        partial.write_text(page, encoding="utf-8", errors="backslashreplace")
    return file


def _page(result: Result) -> str:
    sections, left_out, bytes_left = defaultdict(list), [], _MAX_CHART_BYTES
    for section, chart in charts(result):
        figures, first = _script_json([vars(figure) for figure in chart.figures()]), chart.first()
        if len(figures) > bytes_left:
            left_out.append(first.title or "a figure of the model's")
        else:
            bytes_left -= len(figures)
            sections[section].append(_EmbeddedChart(chart.selectors, first, figures))
    search = result.search_summary
    variables = search.variables if search else ()
    given, defaults = tables.inputs(result)
    return render(
        "page.html",
        provenance=result.provenance,
        answer=[_split_at_choices(text, variables) for text in answer(result)],
        notes=result.notes,
        sections=sections,
        several_points=(result.grid if result.best is None else result.best)[STATUS].size > 1,
        chosen=listing(name for name in variables if name not in result.grid.dims),
        left_out=left_out,
        results=tables.results(result, _MAX_ROWS),
        constants=tables.constants(result),
        regrets=tables.regrets(result),
        problem=_problem_statement(search) if search else "",
        drawing=drawing(result.provenance.steps),
        given=given,
        defaults=defaults,
        cases=tables.cases(result),
        outputs=tables.outputs(result),
        failures=tables.failures(result),
        footer=list(tables.provenance(result)),
        template=_script_json(TEMPLATE),
        plotly=get_plotlyjs() if sections else "",
    )


def _problem_statement(search: SearchSummary) -> str:
    objectives = (f"{'maximize' if o.maximize else 'minimize'} {o.expression}" for o in search.objectives)
    constraints = f", subject to {listing(search.constraints)}" if search.constraints else ""
    return f"The search chose {listing(search.variables)} to {listing(objectives)}{constraints}."


def _split_at_choices(paragraph: str, variables: Sequence[str]) -> list[str]:
    """A paragraph in parts, of which every second is a choice to be set in bold."""
    if not variables:
        return [paragraph]
    if match := _DESIGN.fullmatch(paragraph):
        return list(match.groups())
    return re.split(rf"\b((?:{'|'.join(map(re.escape, variables))}) = \S*[^\s,.;])", paragraph)


def _script_json(value: Any) -> str:
    """JSON in which no text can end the script element that holds it."""
    return json.dumps(value, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
