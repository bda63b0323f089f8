"""Short tables of a result, for the terminal, the report and JSON.

`sojourn eval` uses this module, so it imports neither xarray nor pandas.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.report.thinning import rows_to_show
from sojourn.report.variables import output_names
from sojourn.result import Result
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
        if attrs.get("units", "1") != "1":
            self.units[name] = attrs["units"]

    def records(self) -> list[dict[str, Any]]:
        return [dict(zip(self.columns, row, strict=True)) for row in zip(*self.columns.values(), strict=True)]

    def text(self) -> str:
        """Aligned columns under their names and units. Nothing is cut short or wrapped."""
        units = {name: unit for name, unit in self.units.items() if not name.startswith(unit)}
        columns = []
        for name, values in self.columns.items():
            header = [name, units.get(name, "")] if units else [name]
            cells = [printable(cell) for cell in (*header, *map(number, values))]
            pad = str.ljust if values and isinstance(values[0], str) else str.rjust
            width = max(map(len, cells))
            columns.append([pad(cell, width) for cell in cells])
        lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
        shown = len(lines) - (2 if units else 1)
        if shown < self.total:
            lines.append(f"({shown:,} of {self.total:,} rows)")
        return "\n".join(lines)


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
    return table
