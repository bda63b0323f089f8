"""The report and the exports: their time, memory and size as the grid grows."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import sojourn
from benchmarks.harness import Figure, Growth, growth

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


def measure() -> Iterator[Growth | Figure]:
    with TemporaryDirectory() as scratch:
        for size, sides in _SIDES.items():
            out = Path(scratch) / str(np.prod(sides))
            _sweep(sides, out)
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
