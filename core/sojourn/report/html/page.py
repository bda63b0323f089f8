"""The report: one HTML file that holds its own scripts, styles and data."""

import json
import re
from collections import defaultdict
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sojourn.atomic import atomic_output
from sojourn.errors import InputError
from sojourn.report.answer import answer
from sojourn.report.charts.chart import Figure, Selector
from sojourn.report.charts.selection import charts
from sojourn.report.charts.style import TEMPLATE
from sojourn.report.html import tables
from sojourn.report.html.markup import render
from sojourn.store.folder import REPORT
from sojourn.store.schema import STATUS
from sojourn.text import listing

if TYPE_CHECKING:
    from sojourn.result import Result

# With Plotly's script of about 5 MB, this keeps any page under 10 MB.
_MOST_CHART_BYTES = 4_000_000
_MOST_ROWS = 500


@dataclass(frozen=True)
class _Placed:
    """A chart in the page: what it opens with, and all its figures as JSON."""

    selectors: list[Selector]
    first: Figure
    figures: str


def write_report(result: "Result", file: Path | None) -> Path:
    if file is None:
        if result.path is None:
            raise InputError('this result is in memory, so name the file: result.report("report.html")')
        file = result.path / REPORT
    page = _page(result)
    with atomic_output(file) as partial:
        partial.write_text(page, encoding="utf-8", errors="backslashreplace")
    return file


def _page(result: "Result") -> str:
    sections, left_out, room = defaultdict(list), [], _MOST_CHART_BYTES
    for section, chart in charts(result):
        figures, first = _script_json([vars(figure) for figure in chart.figures()]), chart.first()
        if len(figures) > room:
            left_out.append(first.title or "a figure of the model's")
        else:
            room -= len(figures)
            sections[section].append(_Placed(chart.selectors, first, figures))
    attrs = result.grid.attrs
    given, defaults = tables.inputs(result)
    return render(
        "page.html",
        attrs=attrs,
        answer=[_around_choices(text, result._search.get("variables", [])) for text in answer(result)],
        notes=result.notes,
        sections=sections,
        several=(result.grid if result.best is None else result.best)[STATUS].size > 1,
        chosen=listing(name for name in result._search.get("variables", ()) if name not in result.grid.dims),
        left_out=left_out,
        results=tables.results(result, _MOST_ROWS),
        constants=tables.constants(result),
        regrets=tables.regrets(result),
        assumptions=json.loads(attrs["assumptions"]),
        goal=tables.goal(result),
        given=given,
        defaults=defaults,
        cases=tables.cases(result),
        outputs=tables.outputs(result),
        failures=tables.failures(result),
        provenance=list(tables.provenance(result)),
        template=_script_json(TEMPLATE),
        plotly=_plotly_script() if sections else "",
    )


def _around_choices(paragraph: str, variables: list[str]) -> list[str]:
    """A paragraph in parts, of which every second is a choice such as `devices = 13`, to be set in bold."""
    if not variables:
        return [paragraph]
    return re.split(rf"\b((?:{'|'.join(map(re.escape, variables))}) = \S*[^\s,.;])", paragraph)


def _script_json(value: Any) -> str:
    """JSON in which no text can end the script element that holds it."""
    return json.dumps(value, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")


def _plotly_script() -> str:
    """Read as a file, since importing Plotly takes longer than the rest of a small report."""
    package = find_spec("plotly")
    assert package is not None and package.origin is not None
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
