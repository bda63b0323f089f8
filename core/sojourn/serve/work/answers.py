"""A result as the page shows it: the report's own sentences, tables and figures, as plain data."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import pandas as pd

from sojourn.plugin.declaration import ERROR_SUFFIX
from sojourn.report.answer import answer
from sojourn.report.answer.phrases import Term
from sojourn.report.charts.chart import Chart
from sojourn.report.charts.selection import charts
from sojourn.report.html import tables
from sojourn.report.table import main_table
from sojourn.report.variables import output_names
from sojourn.report.wording import in_full, rounded, with_labels
from sojourn.result import Result
from sojourn.study.study import Study

_MAX_ROWS = 200
_HEADLINE_FIGURES = 4
_EXPORTED_PARTS = ("best", "front", "grid", "sensitivity")


def answer_data(study: Study, result: Result, selected: Mapping[str, str]) -> dict[str, Any]:
    """`selected` has the option that the user chose for each selector of a chart."""
    result = with_labels(result)
    values = _single_point(result)
    shown = {
        "Results": tables.results(result, _MAX_ROWS),
        "The same at every point": tables.constants(result),
        "If the inputs are off": tables.regrets(result),
        "Failed points": tables.failures(result),
    }
    grid = study.grid
    supplied = {name: grid.supplied_values(name) for name in grid.supplied}
    return {
        "verdict": _verdict(result),
        "values": values,
        "headline": _headline(result, values),
        "paragraphs": answer(result),
        "notes": result.notes,
        "charts": [
            _chart(f"{section} {index}", chart, selected)
            for index, (section, chart) in enumerate(charts(result))
        ],
        "tables": [{"title": title, **asdict(table)} for title, table in shown.items() if table],
        "assumptions": list(result.provenance.assumptions),
        "outputs": output_names(result.grid),
        "supplied": {name: each[0] for name, each in supplied.items() if len(each) == 1},
        "parts": [part for part in _EXPORTED_PARTS if getattr(result, part) is not None],
    }


def _verdict(result: Result) -> dict[str, str]:
    """How far the answer can be trusted, in a word or two. The sentences give the reasons."""
    best, grid = result.best, result.grid
    if result.any_failed:
        return {"kind": "bad", "text": "Some points failed"}
    if best is not None and not best["feasible"].values.all():
        words = "Not always feasible" if best["feasible"].values.any() else "No feasible choice"
        return {"kind": "bad", "text": words}
    if best is None:
        has_errors = any(str(name).endswith(ERROR_SUFFIX) and (grid[name] > 0).any() for name in grid)
        return {"kind": "plain", "text": "Computed, with stated errors" if has_errors else "Computed"}
    if not best["proven"].values.all():
        return {"kind": "doubt", "text": "Best found, not proven"}
    return {"kind": "good", "text": "Proven optimum" if result.front is None else "Proven front"}


def _single_point(result: Result) -> dict[str, Any]:
    """The values of the one optimum or grid point. Empty if there are several, or none is feasible."""
    table = main_table(result)
    if table.total != 1 or (result.best is not None and not result.best["feasible"].values.all()):
        return {}
    return {name: value for name, (value,) in table.columns.items() if not pd.isna(value)}


def _headline(result: Result, values: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The choice, and then the outputs that bear most on it."""
    dataset, search = result.grid if result.best is None else result.best, result.search_summary
    outputs = output_names(dataset)
    chosen = search.variables if search else ()
    provisions = [name for name in outputs if search and dataset[name].attrs.get("provision")]
    aims = [objective.expression for objective in search.objectives] if search else []
    limited = " ".join(search.constraints).split() if search else []
    figures = []
    for name in dict.fromkeys([*chosen, *provisions, *aims, *limited, *outputs]):
        if name not in values:
            continue
        attrs = dataset[name].attrs if name in dataset.variables else {}
        term = Term(name, attrs)
        text = (in_full if name in chosen else rounded)(values[name], attrs)
        figures.append(
            {
                "name": name,
                "label": term.label or name.replace("_", " "),
                "value": values[name],
                "text": text,
                "units": term.amount(text).removeprefix(text).strip(),
                "chosen": name in chosen,
            }
        )
    return figures[: max(_HEADLINE_FIGURES, len(chosen) + 1)]


def _chart(key: str, chart: Chart, selected: Mapping[str, str]) -> dict[str, Any]:
    selectors, positions = [], []
    for index, selector in enumerate(chart.selectors):
        name = f"{key} {index} {selector.name}"
        wanted = selected.get(name)
        positions.append(selector.options.index(wanted) if wanted in selector.options else selector.default)
        selectors.append({**vars(selector), "key": name, "position": positions[-1]})
    return {"key": key, "selectors": selectors, **vars(chart.draw(*positions))}
