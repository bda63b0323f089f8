"""Short tables of a result, for the terminal, the report and JSON."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.text import number, printable

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from sojourn.result import Result

SHORT = 30
_LONGEST_HEADER = 40
_TYPES: dict[str, type] = {"int": int, "bool": bool}


@dataclass
class Table:
    """Some rows, as plain Python values, of a table that has `total` rows."""

    total: int
    columns: dict[str, list[Any]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)

    def add(self, name: str, values: Any, attrs: Mapping[Any, Any]) -> None:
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
            cells = [
                printable(cell) for cell in (name, *[units.get(name, "")] * bool(units), *map(number, values))
            ]
            pad = str.ljust if values and isinstance(values[0], str) else str.rjust
            width = max(map(len, cells))
            columns.append([pad(cell, width) for cell in cells])
        lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
        shown = len(lines) - 1 - bool(units)
        return "\n".join([*lines, f"({shown:,} of {self.total:,} rows)"] if shown < self.total else lines)


def spread(shape: Sequence[int], most: int | None) -> Any:
    """The flat positions of all points, or an even spread of about half of `most` if there are more.

    A short last dimension stays whole, so that its values can be compared.
    """
    total = math.prod(shape)
    if most is None or total <= most:
        return np.arange(total)
    group = shape[-1] if shape[-1] <= most // 8 else 1
    firsts = np.linspace(0, total // group - 1, most // 2 // group).round().astype(np.intp) * group
    return (firsts[:, np.newaxis] + np.arange(group)).ravel()


def of_dataset(dataset: "xr.Dataset", dims: Iterable[Any], names: Iterable[Any], most: int | None) -> Table:
    """One row for each point of `dims`. Only the rows shown are read."""
    sizes = {dim: dataset.sizes[dim] for dim in dims}
    table = Table(math.prod(sizes.values()))
    rows = spread(list(sizes.values()), most)
    index = dict(zip(sizes, np.unravel_index(rows, tuple(sizes.values())), strict=True)) if sizes else {}
    for name in dict.fromkeys([*sizes, *names]):
        variable = dataset[name].variable
        if len(rows) == table.total or variable.size <= 100_000:
            values = variable.values[tuple(index[dim] for dim in variable.dims)]
        else:
            values = [
                variable.isel({dim: index[dim][n] for dim in variable.dims}).values for n in range(len(rows))
            ]
        table.add(str(name), np.broadcast_to(values, len(rows)), variable.attrs)
    return table


def of_frame(frame: "pd.DataFrame", like: "xr.Dataset", most: int | None) -> Table:
    """Rows of a table of candidates, with the units that its columns have in `like`."""
    table = Table(len(frame))
    for name, column in frame.iloc[spread([len(frame)], most)].items():
        table.add(str(name), column.to_numpy(), like[name].attrs if name in like else {})
    return table


def output_names(dataset: "xr.Dataset") -> list[str]:
    return [str(name) for name, variable in dataset.data_vars.items() if "type" in variable.attrs]


def main_table(result: "Result", most: int | None = SHORT) -> Table:
    """What a reader wants first: the front, or else the optima, or else the grid."""
    if result.best is None:
        chosen = output_names(result.grid)
        return of_dataset(result.grid, result.grid["status"].dims, chosen, most)
    best, search = result.best, result._search
    outputs = output_names(best)
    aims = {aim["column"]: aim["text"] for aim in search["objectives"] if aim["text"] not in best}
    if result.front is not None and len(result.front):
        columns = [
            *best["status"].dims,
            *search["variables"],
            *aims,
            *(o for o in outputs if o in result.front),
        ]
        table = of_frame(result.front[columns], best, most)
    else:
        ranged = (n for n in search["variables"] if f"{n}_low" in best)
        ends = [
            f"{n}_{e}"
            for n in ranged
            if (best[f"{n}_low"] != best[f"{n}_high"]).any()
            for e in ("low", "high")
        ]
        facts = ["proven"] if best["feasible"].all() else ["feasible", "proven"]
        names = [*search["variables"], *(aim for aim in aims if aim in best), *outputs, *ends, *facts]
        table = of_dataset(best, best["status"].dims, names, most)
    # A long expression would push the other columns apart.
    aims = {column: text for column, text in aims.items() if len(text) <= _LONGEST_HEADER}
    table.columns = {aims.get(name, name): values for name, values in table.columns.items()}
    return table
