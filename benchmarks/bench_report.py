"""The report and the exports: their time, memory and size as the grid grows."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import sojourn
from benchmarks.harness import Figure, Growth, Ratio, growth, in_turns
from sojourn.report.export.parts import export_part

_SIDES = {
    "10,000 points": (10, 10, 100),
    "1 million points": (100, 100, 100),
    "10 million points": (100, 100, 1000),
}


def _sweep(sides: tuple[int, int, int], out: Path) -> None:
    fleets, crews, rates = sides
    parameters = {
        "machines": np.linspace(100, 10_000, fleets).astype(int),
        "devices": range(1, crews + 1),
        "failure_rate": np.geomspace(1e-4, 1e-2, rates),
        "repair_rate": 0.7,
        "solver": "closed_form",
    }
    sojourn.run(
        {"model": "repair_modes", "parameters": parameters, "outputs": ["availability", "mean_failed"]}, out
    )


def _csv_against_pyarrow(out: Path) -> Ratio:
    """We read the store too. The peer is handed the whole table in memory."""
    from pyarrow import csv

    result, ours, theirs = sojourn.load(out), out / "ours.csv", out / "theirs.csv"
    export_part(result, "grid", ours)
    table = csv.read_csv(ours).combine_chunks()
    (seconds, _), (their_seconds, _) = in_turns(
        lambda: export_part(result, "grid", ours), lambda: csv.write_csv(table, theirs), rounds=2
    )
    for name in ("availability", "mean_failed"):
        np.testing.assert_array_equal(csv.read_csv(theirs)[name], result.grid[name].values.ravel())
    return Ratio("Export a million rows as CSV", seconds, "pyarrow's writer", their_seconds, 1 / 2)


def measure() -> Iterator[Growth | Figure | Ratio]:
    with TemporaryDirectory() as scratch:
        for size, sides in _SIDES.items():
            out = Path(scratch) / str(np.prod(sides))
            _sweep(sides, out)
            if np.prod(sides) == 1e6:
                yield _csv_against_pyarrow(out)
            opened = f"result = sojourn.load({str(out)!r})"
            yield growth("Write the report of a sweep with two outputs", size, "result.report()", opened)
            megabytes = (out / "report.html").stat().st_size / 1e6
            yield Figure(f"Size of the report of {size}, Plotly's script included", f"{megabytes:.1f} MB")
            for name, ending in (("CSV", "csv"), ("Parquet", "parquet"), ("NetCDF", "nc")):
                if np.prod(sides) < 1e6:
                    continue
                file = out / f"grid.{ending}"
                command = (
                    "from sojourn.cli import application\n"
                    f"application()(['export', {str(out)!r}, {str(file)!r}], standalone_mode=False)"
                )
                yield growth(f"Export that sweep as {name}", size, command, opened)
                file.unlink()
