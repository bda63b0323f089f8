"""What a study gave."""

import json
from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sojourn.store.failures import count_failures
from sojourn.store.folder import BEST, CURVE, FIGURES, FRONT, GRID, SENSITIVITY, TRIALS, open_grid
from sojourn.store.schema import REASON

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

# A smaller grid is read at once, and a larger one stays on disk as Dask arrays.
_SMALL_GRID, _LARGE_GRID = 100_000, 20_000_000


class Result:
    """A study's datasets. `sojourn.run` and `sojourn.load` make it.

    Attributes:
        grid: The sweep of `parameters` and `cases`. A large one is read from disk as it is used.
        best: One optimum for each grid point, less the searched axes; None without `optimize`.
        trials: One row for each candidate that Optuna tried; None if it was not used.
        front: One row for each design on the Pareto front; None with a single objective.
        sensitivity: How the answer moves with the `uncertain` parameters; None without them.
        path: Its folder; None if it is in memory.
    """

    def __init__(
        self, datasets: Mapping[str, "xr.Dataset | None"], figures: list[Any], path: Path | None = None
    ) -> None:
        grid = datasets[GRID]
        assert grid is not None
        self.grid: xr.Dataset = grid
        self.best: xr.Dataset | None = datasets.get(BEST)
        self.trials: pd.DataFrame | None = _frame(datasets.get(TRIALS))
        self.front: pd.DataFrame | None = _frame(datasets.get(FRONT))
        self.sensitivity: xr.Dataset | None = datasets.get(SENSITIVITY)
        self.path = path
        # For the report: the objective at a spread of candidates, and the model's own figures.
        self._curve = _frame(datasets.get(CURVE))
        self._figures = figures

    @property
    def answer(self) -> str:
        """The answer in words."""
        return "\n".join(_display().answer(self))

    @property
    def notes(self) -> list[str]:
        """What a reader of the answer should know: the model's remarks, and the search's warnings."""
        datasets = (dataset for dataset in (self.grid, self.best, self.sensitivity) if dataset is not None)
        notes = [note for dataset in datasets for note in json.loads(dataset.attrs["notes"])]
        return list(dict.fromkeys([*notes, *self._search.get("notes", ())]))

    @property
    def failures(self) -> dict[str, int]:
        """How many points of the grid failed for each reason, the commonest first."""
        return dict(self._failures.most_common())

    @cached_property
    def _failures(self) -> Counter[str]:
        # Counting reads the whole grid, and the warning, the report and the exit code all ask.
        return count_failures(self.grid)

    @property
    def _search(self) -> dict[str, Any]:
        return {} if self.best is None else json.loads(self.best.attrs["search"])

    @property
    def _failed(self) -> bool:
        """Whether any point failed, of the grid or of the search."""
        at_optima = self.best is not None and count_failures(self.best)
        return bool(self.failures or at_optima or self._search.get("failures"))

    def plot(self) -> Any:
        """The report's main figure, as a Plotly figure."""
        return _display().main_figure(self)

    def report(self, file: str | PathLike[str] | None = None) -> Path:
        """Write the self-contained HTML report, by default as `report.html` in the result's folder."""
        return _display().write_report(self, None if file is None else Path(file))

    def __repr__(self) -> str:
        where = f" in {self.path}" if self.path else ""
        return f"<sojourn.Result {self.grid.attrs['name']!r}{where}>\n{self.answer}"

    def _repr_html_(self) -> str:
        return _display().summary_html(self)


def _display() -> Any:
    """The one import that goes up the layers. It is late because the report imports `Result`."""
    from sojourn.report import display

    return display


def load_result(folder: Path) -> Result:
    from sojourn.store.zarr_io import wrap_read_errors

    with wrap_read_errors(folder, ". Run its study again to mend it"):
        return _load(folder)


def _load(folder: Path) -> Result:
    from sojourn.store.zarr_io import open_dataset

    grid = open_grid(folder)
    if grid[REASON].size > _LARGE_GRID:
        grid = open_grid(folder, chunks={})
    elif grid[REASON].size <= _SMALL_GRID:
        grid.load()
    datasets = {GRID: grid}
    # Until a run ends, the others may be of the study as it was before.
    if grid.attrs.get("finished"):
        for name in (BEST, TRIALS, FRONT, CURVE, SENSITIVITY):
            if (path := folder / f"{name}.zarr").exists():
                datasets[name] = open_dataset(path).load()
    figures = folder / FIGURES
    return Result(
        datasets, json.loads(figures.read_text(encoding="utf-8")) if figures.exists() else [], folder
    )


def _frame(table: "xr.Dataset | None") -> "pd.DataFrame | None":
    return None if table is None else table.to_dataframe().reset_index(drop=True)
