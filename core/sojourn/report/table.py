"""Short tables of a result, for the terminal, the report and JSON.

`sojourn eval` uses this module, so it imports neither xarray nor pandas.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.plugin.declaration import ERROR_SUFFIX
from sojourn.report.thinning import rows_to_show
from sojourn.report.variables import output_names
from sojourn.report.wording import digits_to_tell_apart, in_full, rounded
from sojourn.result import Result
from sojourn.search.summary import SearchSummary
from sojourn.store.schema import STATUS
from sojourn.store.stored_provenance import StoredExpression
from sojourn.text import number, printable

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

SHORT_TABLE_ROWS = 30
_MAX_HEADER_LENGTH = 40
# Of a larger variable, only the rows shown are read.
_MAX_READ_WHOLE = 100_000
_TYPES: dict[str, type] = {"int": int, "bool": bool}


@dataclass
class ResultTable:
    """Some rows, as plain Python values, of a table that has `total` rows."""

    total: int
    columns: dict[str, list[Any]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    attrs: dict[str, Mapping[Any, Any]] = field(default_factory=dict)

    @classmethod
    def from_dataset(
        cls, dataset: "xr.Dataset", dims: Iterable[Any], names: Iterable[Any], max_rows: int | None = None
    ) -> "ResultTable":
        """One row for each point of `dims`, or a sample of them if there are more than `max_rows`."""
        sizes = {dim: dataset.sizes[dim] for dim in dims}
        shape = tuple(sizes.values())
        table, rows = cls(math.prod(shape)), rows_to_show(shape, max_rows)
        index = dict(zip(sizes, np.unravel_index(rows, shape), strict=True)) if sizes else {}
        for name in dict.fromkeys([*sizes, *names]):
            variable = dataset[name].variable
            if len(rows) == table.total or variable.size <= _MAX_READ_WHOLE:
                values = variable.values[tuple(index[dim] for dim in variable.dims)]
            else:
                cells = ({dim: index[dim][row] for dim in variable.dims} for row in range(len(rows)))
                values = [variable.isel(cell).values for cell in cells]
            table.add(str(name), np.broadcast_to(values, len(rows)), variable.attrs)
        return table

    @classmethod
    def from_frame(
        cls, frame: "pd.DataFrame", best: "xr.Dataset", max_rows: int | None = None
    ) -> "ResultTable":
        """Rows of a table of candidates, with the units that its columns have in `best`."""
        table = cls(len(frame))
        for name, column in frame.iloc[rows_to_show([len(frame)], max_rows)].items():
            table.add(str(name), column.to_numpy(), best[name].attrs if name in best else {})
        return table

    def add(self, name: str, values: Any, attrs: Mapping[Any, Any]) -> None:
        """Add a column. Counts and flags are stored as floats, and get their own type back here."""
        kind = _TYPES.get(attrs.get("type", ""))
        self.columns[name] = [kind(v) if kind and math.isfinite(v) else v for v in np.ravel(values).tolist()]
        self.attrs[name] = attrs
        if attrs.get("units", "1") != "1":
            self.units[name] = attrs["units"]

    def records(self) -> list[dict[str, Any]]:
        return [dict(zip(self.columns, row, strict=True)) for row in zip(*self.columns.values(), strict=True)]

    def cells(self, name: str, computed: Collection[str]) -> list[str]:
        """A column as people read it: to a few digits if it is `computed`, and else in full."""
        values, attrs = self.columns[name], self.attrs.get(name, {})
        if name not in computed:
            return [in_full(value, attrs) for value in values]
        digits = digits_to_tell_apart(values, attrs)
        return [rounded(value, attrs, digits) for value in values]

    def computed(self, search: SearchSummary | None) -> list[str]:
        """The columns of outputs and objectives."""
        objectives = [text for o in search.objectives for text in (o.column, o.expression)] if search else []
        variables = search.variables if search else ()
        return [
            name
            for name in self.columns
            if "type" in self.attrs.get(name, {}) or (name in objectives and name not in variables)
        ]

    def drop_zero_errors(self) -> None:
        """An exact value needs no column of zeros beside it."""
        for error in [name + ERROR_SUFFIX for name in self.columns]:
            if not any(self.columns.get(error, ())):
                self.columns.pop(error, None)

    def drop_if_alone(self, name: str, computed: Collection[str], width: float, keys: int) -> None:
        """Drop a column for which `text` would need a further block."""
        without = replace(self, columns={key: values for key, values in self.columns.items() if key != name})
        if len(without._blocks(computed, width, keys)) < len(self._blocks(computed, width, keys)):
            self.columns = without.columns

    def join_range_columns(self, search: SearchSummary) -> None:
        """Join the ends of a near-optimal range in one column after its variable."""
        name = next((name for name in search.variables if f"{name}_low" in self.columns), None)
        if name is None:
            return
        ends = [f"{name}_low", f"{name}_high"]
        lows, highs = (self.cells(end, ()) for end in ends)
        feasible = self.columns.get("feasible", [True] * len(lows))
        cells = [
            " to ".join(dict.fromkeys([low, high])) if holds else "-"
            for low, high, holds in zip(lows, highs, feasible, strict=True)
        ]
        within = f"within {search.tolerance_in_percent}"
        columns = [column for column in self.columns.items() if column[0] not in ends]
        columns.insert(list(self.columns).index(name) + 1, (within, cells))
        self.columns = dict(columns)
        self.attrs[within] = {"long_name": f"Values of {name} that come {within} of the optimum"}

    def text(self, computed: Collection[str] | None = None, width: float = math.inf, keys: int = 0) -> str:
        """Aligned columns under their names and units. Nothing is cut short.

        Without `computed`, every number has six digits. Columns past `width` go to a further block, which
        repeats the first `keys` columns.
        """
        text = "\n\n".join(map(_lines, self._blocks(computed, width, keys)))
        shown = len(next(iter(self.columns.values())))
        return f"{text}\n({shown:,} of {self.total:,} rows)" if shown < self.total else text

    def _blocks(self, computed: Collection[str] | None, width: float, keys: int) -> list[list[list[str]]]:
        units = {name: unit for name, unit in self.units.items() if not name.startswith(unit)}
        columns = []
        for name, values in self.columns.items():
            body = map(number, values) if computed is None else self.cells(name, computed)
            cells = [printable(cell) for cell in (name, units.get(name, ""), *body)]
            pad = str.ljust if values and isinstance(values[0], str) else str.rjust
            widest = max(map(len, cells))
            columns.append([pad(cell, widest) for cell in cells])
        blocks = [columns[: keys + 1]]
        for column in columns[keys + 1 :]:
            if sum(len(other[0]) + 2 for other in blocks[-1]) + len(column[0]) > width:
                blocks.append(columns[:keys])
            blocks[-1].append(column)
        return blocks


def _lines(columns: list[list[str]]) -> str:
    names, units, *rows = ("  ".join(row).rstrip() for row in zip(*columns, strict=True))
    return "\n".join([names, units, *rows] if units else [names, *rows])


def derived_names(result: Result, dataset: "xr.Dataset") -> list[str]:
    """The parameters that the study gives as expressions, and whose values `dataset` holds."""
    parameters = result.provenance.study.parameters
    derived = (name for name, values in parameters.items() if isinstance(values, StoredExpression))
    return [name for name in derived if name in dataset.variables]


def main_table(result: Result, max_rows: int | None = SHORT_TABLE_ROWS) -> ResultTable:
    """What a reader wants first: the front, or else the optima, or else the grid."""
    grid, best, front, search = result.grid, result.best, result.front, result.search_summary
    if best is None or search is None:
        return ResultTable.from_dataset(
            grid, grid[STATUS].dims, [*derived_names(result, grid), *output_names(grid)], max_rows
        )
    dims, outputs = best[STATUS].dims, output_names(best)
    # An objective that is an output or a variable has a column already.
    objectives = {o.column: o.expression for o in search.objectives if o.expression not in best}
    if front is not None and len(front):
        names = [*dims, *search.variables, *objectives, *(name for name in outputs if name in front)]
        table = ResultTable.from_frame(front[names], best, max_rows)
    else:
        names = [*search.variables, *derived_names(result, best)]
        names += [*(column for column in objectives if column in best), *outputs]
        for name in search.variables:
            low, high = f"{name}_low", f"{name}_high"
            if low in best and (best[low] != best[high]).any():
                names += [low, high]
        names += ["proven"] if best["feasible"].all() else ["feasible", "proven"]
        table = ResultTable.from_dataset(best, dims, names, max_rows)
    # A long expression as a header would push the other columns apart.
    headers = {column: text for column, text in objectives.items() if len(text) <= _MAX_HEADER_LENGTH}
    table.columns = {headers.get(name, name): values for name, values in table.columns.items()}
    table.attrs = {headers.get(name, name): attrs for name, attrs in table.attrs.items()}
    return table
