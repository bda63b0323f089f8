"""The command `sojourn eval`."""

from typing import TYPE_CHECKING, Annotated

import typer

from sojourn.cli.console import FAILED_POINTS, MODEL_ARGUMENT, AsJson, PluginFiles, registry
from sojourn.cli.progress import shown_progress
from sojourn.text import json_text, printable, quantity

if TYPE_CHECKING:
    from sojourn.report.table import ResultTable
    from sojourn.store.memory import Store

_MAX_ROWS = 2000


def evaluate(
    model: Annotated[str, MODEL_ARGUMENT],
    values: Annotated[
        list[str] | None, typer.Argument(metavar="KEY=VALUE...", help="Parameters; 1,2,4 and 1:40 are axes.")
    ] = None,
    outputs: Annotated[
        list[str] | None,
        typer.Option("--outputs", "-o", metavar="NAMES", help="Outputs, with commas between."),
    ] = None,
    time_unit: Annotated[str, typer.Option(help="The unit of bare numbers and of outputs.")] = "h",
    plugins: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Evaluate a model at once, and store nothing."""
    from sojourn.cli.values import assignments
    from sojourn.sweep.direct import evaluate_grid
    from sojourn.sweep.sweeper import Sweeper

    parameters = assignments(values or [])
    named = [name.strip() for names in outputs or () for name in names.split(",")]
    # These two are keywords of `sojourn.evaluate` as well, so they may be written like parameters.
    asked = parameters.pop("outputs", named or None)
    unit = parameters.pop("time_unit", time_unit)
    with shown_progress(log=False) as progress:
        store = evaluate_grid(model, parameters, asked, unit, Sweeper(progress=progress), registry(plugins))
    table = _table(store, None if as_json else _MAX_ROWS)
    failures = dict(store.failures())
    if as_json:
        about = {"units": table.units, "failures": failures, "notes": sorted(store.notes)}
        print(json_text({"model": model, "grid": table.records(), **about}))
    elif store.grid.axes:
        print(table.text())
    else:
        width = max(map(len, table.columns))
        for name, (value,) in table.columns.items():
            print(printable(f"{name:<{width}}  {quantity(value, table.units.get(name))}"))
    if failures:
        raise typer.Exit(FAILED_POINTS)


def _table(store: "Store", max_rows: int | None) -> "ResultTable":
    """The table, read straight from the store: importing xarray would take longer than all the rest."""
    import numpy as np

    from sojourn.report.table import ResultTable
    from sojourn.report.thinning import rows_to_show
    from sojourn.store.schema import input_attrs

    grid = store.grid
    table, shape = ResultTable(grid.size), grid.shape({})
    rows = rows_to_show(shape, max_rows)
    for dim, index in zip(grid.axes, np.unravel_index(rows, shape) if shape else (), strict=True):
        table.add(dim, grid.axes[dim][index], input_attrs(grid, dim))
    numbers = grid.numbers(grid.mesh({}))
    for name in grid.derived:
        table.add(name, np.broadcast_to(numbers[name], shape).flat[rows], input_attrs(grid, name))
    for name in store.outputs:
        table.add(name, store.read_broadcast(name, {}).flat[rows], store.variables[name].attrs)
    return table
