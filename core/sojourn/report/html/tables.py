"""The report's tables, as plain text in rows."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from sojourn.plugin.declaration import ERROR_SUFFIX
from sojourn.report.charts.style import Measure, short, spoken
from sojourn.report.table import SHORT, Table, main_table, of_dataset, output_names
from sojourn.store.failures import count_failures
from sojourn.store.schema import STATUS
from sojourn.text import listing, number

if TYPE_CHECKING:
    from sojourn.result import Result

_MOST_LISTED, _MOST_REASONS, _WIDEST_CELL = 8, 20, 200


@dataclass(frozen=True)
class Column:
    """`kind` is how the page sets it: `number`, `name` or `text`."""

    name: str
    kind: str = "text"
    units: str = ""


@dataclass(frozen=True)
class Facts:
    columns: list[Column]
    rows: Sequence[tuple[str, ...]]
    remark: str = ""


def results(result: "Result", most: int = SHORT) -> Facts:
    """The optima, the front or the grid: whole up to `most` rows, and otherwise a short spread.

    One row alone is turned on its side, with the meanings.
    """
    table = main_table(result)
    if SHORT < table.total <= most:
        table = main_table(result, most)
    for error in [name + ERROR_SUFFIX for name in table.columns] if table.total <= most else ():
        # An exact value needs no column of zeros beside it.
        if not any(table.columns.get(error, ())):
            table.columns.pop(error, None)
    if table.total > 1:
        table.columns = {
            name: cells for name, cells in table.columns.items() if name not in _constant(result)
        }
    meanings = _join_ranges(table, result._search)
    if table.total > 1:
        return _of_table(table)
    like = result.grid if result.best is None else result.best
    return _named_values(
        _named_value(name, value, like[name].attrs if name in like.variables else meanings.get(name, {}))
        for name, (value,) in table.columns.items()
    )


def constants(result: "Result") -> Facts | None:
    grid = result.grid
    if not (names := _constant(result)):
        return None
    columns = of_dataset(grid[names].squeeze(), (), names, None).columns
    return _named_values(_named_value(name, value, grid[name].attrs) for name, (value,) in columns.items())


def _constant(result: "Result") -> list[str]:
    """The outputs of a sweep that are the same at every point, and so are in no figure."""
    if result.best is not None or result.grid[STATUS].size == 1:
        return []
    return [name for name in output_names(result.grid) if result.grid.variables[name].size == 1]


def _join_ranges(table: Table, search: Mapping[str, Any]) -> dict[str, dict[str, str]]:
    """Make one column, next to the variable's own, of the two ends of its near-optimal range."""
    for name in search.get("variables", ()):
        if f"{name}_low" in table.columns:
            ends = zip(table.columns.pop(f"{name}_low"), table.columns.pop(f"{name}_high"), strict=True)
            within = f"within {100 * search['tolerance']:.3g}%"
            ranges = [" to ".join(map(_cell, dict.fromkeys(pair))) for pair in ends]
            feasible = table.columns.get("feasible", [True] * len(ranges))
            columns = list(table.columns.items())
            joined = within, [text if holds else "–" for text, holds in zip(ranges, feasible, strict=True)]
            columns.insert(list(table.columns).index(name) + 1, joined)
            table.columns = dict(columns)
            return {within: {"long_name": f"Values of {name} that come {within} of the optimum"}}
    return {}


def _named_value(name: str, value: Any, attrs: Mapping[Any, Any]) -> tuple[str, ...]:
    about = Measure.of(name, attrs)
    return name, f"{_cell(value)} {about.units}".rstrip(), about.meaning


def regrets(result: "Result") -> Facts | None:
    """How the nominal and the robust choice fare over the uncertain ranges."""
    dataset, search = result.sensitivity, result._search
    if dataset is None or not search:
        return None
    dims, variables = dataset["regret_nominal"].dims, search["variables"]
    headings = {name: name for name in variables}
    headings |= {"objective": f"mean {search['objectives'][0]['text']}", "regret": "mean regret"}
    headings |= {"feasible": "share feasible"} if search["constraints"] else {}
    both = Table(0)
    for kind in ("nominal", "robust"):
        table = of_dataset(dataset, dims, [f"{name}_{kind}" for name in headings], SHORT // 2)
        names = {str(dim): str(dim) for dim in dims} | {"choice": "choice"}
        names |= {f"{name}_{kind}": heading for name, heading in headings.items()}
        table.columns["choice"] = [kind] * len(table.columns[f"regret_{kind}"])
        both.total += table.total
        for name, heading in names.items():
            both.columns.setdefault(heading, []).extend(table.columns[name])
            both.units[heading] = table.units.get(name, "1")
    facts = _of_table(both)
    half = len(facts.rows) // 2
    rows = [row for pair in zip(facts.rows[:half], facts.rows[half:], strict=True) for row in pair]
    remark = "Regret is how much worse a choice is than the best one for the values that turn out true."
    return Facts(facts.columns, rows, f"{remark} {facts.remark}".rstrip())


def inputs(result: "Result") -> tuple[Facts, Facts]:
    """The parameters that the study gives or searches, and those that it leaves at their defaults."""
    study, declared = (json.loads(result.grid.attrs[key]) for key in ("study", "inputs"))
    searched, uncertain = study.get("optimize", {}).get("over", {}), study.get("uncertain", {})
    given: list[tuple[str, ...]] = []
    defaults: list[tuple[str, ...]] = []
    for name in dict.fromkeys([*declared, *searched]):
        attrs = declared.get(name) or (result.best[name].attrs if result.best and name in result.best else {})
        about = Measure.of(name, attrs)
        sources = (("", study.get("parameters", {})), ("searched: ", searched), ("uncertain: ", uncertain))
        values = [prefix + _described(of[name], about.units) for prefix, of in sources if name in of]
        is_default = (
            not attrs.get("given", True) and values and "expr" not in str(study["parameters"].get(name))
        )
        (defaults if is_default and name not in searched else given).append(
            (name, "; ".join(values) or "by case", about.meaning)
        )
    return _named_values(given), _named_values(defaults)


def goal(result: "Result") -> list[str]:
    """What the search was asked for, in sentences."""
    if not (search := result._search):
        return []
    aims = (f"{'maximize' if aim['maximize'] else 'minimize'} {aim['text']}" for aim in search["objectives"])
    limits = f", subject to {listing(search['constraints'])}" if search["constraints"] else ""
    return [f"The search chose {listing(search['variables'])} to {listing(aims)}{limits}."]


def cases(result: "Result") -> Facts | None:
    if not (listed := json.loads(result.grid.attrs["study"]).get("cases")):
        return None
    declared = json.loads(result.grid.attrs["inputs"])
    table = Table(result.grid.sizes.get("case", len(listed)))
    for name in listed[0]:
        table.columns["case" if name == "name" else name] = [case[name] for case in listed[:SHORT]]
        table.units[name] = declared.get(name, {}).get("units", "1")
    return _of_table(table)


def outputs(result: "Result") -> Facts:
    about = (Measure.of(name, result.grid[name].attrs) for name in output_names(result.grid))
    columns = [Column("output", "name"), Column("units"), Column("meaning")]
    return Facts(columns, [(output.name, output.units, output.meaning) for output in about])


def failures(result: "Result") -> Facts | None:
    places = {f"of {result.grid[STATUS].size:,} points": Counter(result.failures)}
    if result.best is not None:
        places["of the optima"] = count_failures(result.best)
        places["of the search's candidates"] = Counter(result._search["failures"])
    rows = [
        (f"{count:,} {place}", reason)
        for place, counts in places.items()
        for reason, count in counts.most_common(_MOST_REASONS)
    ]
    more = sum(len(counts) for counts in places.values()) - len(rows)
    remark = f"There are {more:,} rarer reasons; `sojourn export` gives each point's." if more else ""
    return Facts([Column("failed"), Column("reason")], rows, remark) if rows else None


def provenance(result: "Result") -> Iterator[tuple[str, str]]:
    attrs, sizes = result.grid.attrs, result.grid[STATUS].sizes
    yield "Study", attrs["name"]
    yield "Model", f"{attrs['model']}, version {attrs['model_version']}"
    yield "Begun", attrs["created"].replace("T", " ").replace("+00:00", " UTC")
    yield "Grid", " × ".join(f"{dim} ({size:,})" for dim, size in sizes.items()) or "one point"
    if search := result._search:
        assert result.best is not None
        how = "Optuna" if search["method"] == "optuna" else "enumeration"
        yield "Search", f"{how}, {int(result.best['evaluations'].sum()):,} evaluations"
    if seeds := json.loads(attrs["seeds"]):
        yield "Seeds", ", ".join(f"{name} {seed}" for name, seed in seeds.items())
    for name, digest in list(json.loads(attrs["files"]).items())[:SHORT]:
        yield "Input file", f"{name} (SHA-256 {digest})"
    yield (
        "Software",
        ", ".join(f"{name} {version}" for name, version in json.loads(attrs["versions"]).items()),
    )


def _cell(value: Any) -> str:
    return "–" if value != value else short(value, _WIDEST_CELL)


def _of_table(table: Table) -> Facts:
    columns = [
        Column(
            name,
            "text" if any(isinstance(value, str) for value in values) else "number",
            "" if name.startswith(units := spoken(table.units.get(name, "1"))) else units,
        )
        for name, values in table.columns.items()
    ]
    rows = [tuple(map(_cell, row)) for row in zip(*table.columns.values(), strict=True)]
    if len(rows) < table.total:
        return Facts(columns, rows, f"{len(rows):,} of {table.total:,} rows.")
    return Facts(columns, rows)


def _named_values(rows: Iterable[tuple[str, ...]]) -> Facts:
    return Facts([Column("name", "name"), Column("value"), Column("meaning")], list(rows))


def _described(value: Any, units: str) -> str:
    """A parameter's value, list, range or expression, as the stored study has it."""
    if isinstance(value, list) and len(value) > _MOST_LISTED:
        value = {"first": value[0], "last": value[-1], "count": len(value)}
    if isinstance(value, Mapping) and "expr" in value:
        return f"= {value['expr']}"
    if isinstance(value, Mapping) and "from" in value:
        text = f"{_label(value['from'])} to {_label(value['to'])}"
    elif isinstance(value, Mapping) and "count" in value:
        text = f"{number(value['count'])} values, {_label(value['first'])} to {_label(value['last'])}"
    else:
        text = " · ".join(map(_label, value if isinstance(value, list) else [value]))
    return f"{text} {units}".rstrip()


def _label(value: Any) -> str:
    return "∞" if value == "inf" else "none" if value is None else _cell(value)
