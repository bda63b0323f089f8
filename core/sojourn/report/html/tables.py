"""The report's tables, as plain text in rows."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from sojourn.report.charts.style import Measure, plain_label, readable_units
from sojourn.report.table import SHORT_TABLE_ROWS, ResultTable, main_table
from sojourn.report.variables import output_names
from sojourn.report.wording import Labels
from sojourn.result import Result
from sojourn.store.failures import count_failures
from sojourn.store.schema import STATUS
from sojourn.store.stored_provenance import AbridgedList, Label, StoredExpression, StoredRange, StoredValues
from sojourn.text import number

_MAX_LISTED, _MAX_REASONS, _MAX_CELL_LENGTH = 8, 20, 200


@dataclass(frozen=True)
class Heading:
    """The head of a column. `kind` is the CSS class of its cells."""

    name: str
    kind: Literal["number", "name", "text"] = "text"
    units: str = ""
    label: str = ""


@dataclass(frozen=True)
class HtmlTable:
    """What the template `table.html` takes. The remark stands below the table."""

    headings: list[Heading]
    rows: Sequence[tuple[str, ...]]
    remark: str = ""


def results(result: Result, max_rows: int = SHORT_TABLE_ROWS) -> HtmlTable:
    """The optima, the front or the grid: whole up to `max_rows` rows, and otherwise a short sample.

    A single row is transposed, and gets a column of meanings.
    """
    table = main_table(result)
    if SHORT_TABLE_ROWS < table.total <= max_rows:
        table = main_table(result, max_rows)
    if table.total <= max_rows:
        table.drop_zero_errors()
    for name in _constant_outputs(result):
        table.columns.pop(name, None)
    search = result.search_summary
    if search:
        table.join_range_columns(search)
    return (_html_table if table.total > 1 else _transposed)(table, table.computed(search))


def constants(result: Result) -> HtmlTable | None:
    grid = result.grid
    if not (names := _constant_outputs(result)):
        return None
    return _transposed(ResultTable.from_dataset(grid[names].squeeze(), (), names), names)


def regrets(result: Result) -> HtmlTable | None:
    """The nominal and the robust choice at each grid point, and how they do over the uncertain ranges."""
    dataset, search = result.sensitivity, result.search_summary
    if dataset is None or search is None:
        return None
    dims = dataset["regret_nominal"].dims
    headings = {name: name for name in search.variables}
    objective = dataset["objective"].attrs.get("label") or search.objective.expression
    headings |= {
        "objective": f"mean {objective}",
        "regret": "mean regret",
    }
    if search.constraints:
        headings["feasible"] = "share feasible"
    both = ResultTable(0)
    for kind in ("nominal", "robust"):
        stored = {f"{name}_{kind}": heading for name, heading in headings.items()}
        table = ResultTable.from_dataset(dataset, dims, stored, SHORT_TABLE_ROWS // 2)
        table.columns["choice"] = [kind] * len(table.columns[f"regret_{kind}"])
        both.total += table.total
        for name, heading in ({str(dim): str(dim) for dim in (*dims, "choice")} | stored).items():
            both.columns.setdefault(heading, []).extend(table.columns[name])
            both.units[heading] = table.units.get(name, "1")
            attrs = table.attrs.get(name, {})
            both.attrs[heading] = (
                attrs if heading in (*dims, *search.variables) else {"percent": attrs.get("percent")}
            )
    both.attrs["share feasible"] = {"percent": True}
    stacked = _html_table(both, list(headings.values())[len(search.variables) :])
    half = len(stacked.rows) // 2
    interleaved = [row for pair in zip(stacked.rows[:half], stacked.rows[half:], strict=True) for row in pair]
    remark = "Regret is how much worse a choice is than the best one for the values that turn out true."
    return HtmlTable(stacked.headings, interleaved, f"{remark} {stacked.remark}".rstrip())


def inputs(result: Result) -> tuple[HtmlTable, HtmlTable]:
    """The parameters that the study gives or searches, and those that it leaves at their defaults."""
    stored = result.provenance
    study, labels = stored.study, Labels(result)
    sources: dict[str, Mapping[str, StoredValues]] = {
        "": study.parameters,
        "searched: ": study.searched,
        "uncertain: ": study.uncertain,
    }
    given: list[tuple[str, ...]] = []
    defaults: list[tuple[str, ...]] = []
    for name in dict.fromkeys([*stored.inputs, *study.searched]):
        if declared := stored.inputs.get(name):
            about = Measure.of(name, labels.attrs(name, declared.attrs))
        else:
            about = Measure.of(name, result.best[name].attrs if result.best and name in result.best else {})
        values = [
            prefix + _values_text(source[name], about.units)
            for prefix, source in sources.items()
            if name in source
        ]
        derived = isinstance(study.parameters.get(name), StoredExpression)
        if declared and declared.supplier:
            values[0] += f", from {declared.supplier}"
            derived = True
        row = name, "; ".join(values) or "by case", about.meaning
        if declared and not declared.given and values and not derived and name not in study.searched:
            defaults.append(row)
        else:
            given.append(row)
    return _named_values(given), _named_values(defaults)


def cases(result: Result) -> HtmlTable | None:
    stored = result.provenance
    if not (listed := stored.study.cases):
        return None
    table, labels = ResultTable(result.grid.sizes.get("case", len(listed))), Labels(result)
    for name in listed[0]:
        table.columns["case" if name == "name" else name] = [case[name] for case in listed[:SHORT_TABLE_ROWS]]
        table.attrs[name] = labels.attrs(name, stored.inputs[name].attrs if name in stored.inputs else {})
        table.units[name] = table.attrs[name].get("units", "1")
    return _html_table(table)


def outputs(result: Result) -> HtmlTable:
    about = (Measure.of(name, result.grid[name].attrs) for name in output_names(result.grid))
    headings = [Heading("output", "name"), Heading("units"), Heading("meaning")]
    return HtmlTable(headings, [(output.name, output.units, output.meaning) for output in about])


def failures(result: Result) -> HtmlTable | None:
    counted = {f"of {result.grid[STATUS].size:,} points": Counter(result.failures)}
    if result.best is not None:
        counted["of the optima"] = count_failures(result.best)
    if search := result.search_summary:
        counted["of the search's candidates"] = Counter(search.failures)
    rows = [
        (f"{count:,} {of_what}", reason)
        for of_what, counts in counted.items()
        for reason, count in counts.most_common(_MAX_REASONS)
    ]
    more = sum(len(counts) for counts in counted.values()) - len(rows)
    remark = f"There are {more:,} rarer reasons; `sojourn export` gives each point's." if more else ""
    return HtmlTable([Heading("failed"), Heading("reason")], rows, remark) if rows else None


def provenance(result: Result) -> Iterator[tuple[str, str]]:
    """The terms and descriptions of the page's footer."""
    stored, sizes = result.provenance, result.grid[STATUS].sizes
    yield "Study", stored.name
    if not stored.steps:
        yield "Model", f"{stored.model}, version {stored.model_version}"
    for step in stored.steps:
        if step.model:
            yield f"Step {step.name}", f"{step.model}, version {step.version}"
    for name, version in stored.called_models.items():
        yield "Model called", f"{name}, version {version}"
    yield "Begun", stored.created.replace("T", " ").replace("+00:00", " UTC")
    yield "Grid", " × ".join(f"{dim} ({size:,})" for dim, size in sizes.items()) or "one point"
    if search := result.search_summary:
        assert result.best is not None
        method = "Optuna" if search.method == "optuna" else "enumeration"
        yield "Search", f"{method}, {int(result.best['evaluations'].sum()):,} evaluations"
    if stored.seeds:
        yield "Seeds", ", ".join(f"{name} {seed}" for name, seed in stored.seeds.items())
    for name, digest in list(stored.files.items())[:SHORT_TABLE_ROWS]:
        keywords = "".join(f"{key}: {value}; " for key, value in stored.study.keywords.get(name, {}).items())
        yield "Input file", f"{name} ({keywords}SHA-256 {digest})"
    yield "Software", ", ".join(f"{name} {version}" for name, version in stored.versions.items())


def _constant_outputs(result: Result) -> list[str]:
    """The outputs of a sweep that are the same at every point, and so are in no figure."""
    if result.best is not None or result.grid[STATUS].size == 1:
        return []
    return [name for name in output_names(result.grid) if result.grid.variables[name].size == 1]


def _html_table(table: ResultTable, computed: Collection[str] = ()) -> HtmlTable:
    headings = []
    for name, values in table.columns.items():
        units, label = readable_units(table.units.get(name, "1")), table.attrs.get(name, {}).get("label", "")
        has_text = any(isinstance(value, str) for value in values)
        units = "" if name.startswith(units) else units
        headings.append(
            Heading(name, "text" if has_text else "number", units, "" if label == name else label)
        )
    rows = list(zip(*(map(_cell, table.cells(name, computed)) for name in table.columns), strict=True))
    return HtmlTable(
        headings, rows, f"{len(rows):,} of {table.total:,} rows." if len(rows) < table.total else ""
    )


def _transposed(table: ResultTable, computed: Collection[str]) -> HtmlTable:
    rows = []
    for name in table.columns:
        about, (cell,) = Measure.of(name, table.attrs.get(name, {})), table.cells(name, computed)
        rows.append((name, f"{_cell(cell)} {about.units}".rstrip(), about.meaning))
    return _named_values(rows)


def _named_values(rows: Iterable[tuple[str, ...]]) -> HtmlTable:
    return HtmlTable([Heading("name", "name"), Heading("value"), Heading("meaning")], list(rows))


def _values_text(values: StoredValues, units: str) -> str:
    if isinstance(values, tuple) and len(values) > _MAX_LISTED:
        values = AbridgedList(values[0], values[-1], len(values))
    match values:
        case StoredExpression(expression):
            return f"= {expression}"
        case StoredRange(low, high):
            text = f"{_label(low)} to {_label(high)}"
        case AbridgedList(first, last, count):
            text = f"{number(count)} values, {_label(first)} to {_label(last)}"
        case _:
            text = " · ".join(map(_label, values))
    return f"{text} {units}".rstrip()


def _label(value: Label) -> str:
    if value is None:
        return "none"
    return "∞" if value == "inf" else _cell(value)


def _cell(value: Any) -> str:
    text = plain_label(value, _MAX_CELL_LENGTH)
    return {"-": "–", "inf": "∞"}.get(text, text)
