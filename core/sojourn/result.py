"""The result of a study, and how a stored one is loaded."""

import json
from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sojourn.paths import user_path
from sojourn.search.summary import SEARCH_ATTRIBUTE, SearchSummary
from sojourn.store.cross_checks import CrossCheck, stored_cross_checks
from sojourn.store.failures import count_failures
from sojourn.store.folder import BEST, CURVE, FRONT, GRID, SENSITIVITY, TRIALS
from sojourn.store.stored_provenance import Provenance

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Result:
    """A study's datasets, with its answer in words, its main figure and its report.

    `sojourn.run` and `sojourn.load` make it.

    Parameters
    ----------
    datasets : mapping of str to xarray.Dataset or None
        The datasets by their stored names. Only `grid` is required.
    figures : list of dict
        The model's own Plotly figures.
    path : pathlib.Path, optional
        The folder that holds the datasets.

    Attributes
    ----------
    grid : xarray.Dataset
        The sweep of `parameters` and `cases`. A large one is read from disk as it is used, and raises
        `InputError` if another run has changed its values since.
    best : xarray.Dataset or None
        One optimum for each grid point, less the searched axes; None without `optimize`.
    trials : pandas.DataFrame or None
        One row for each candidate that Optuna tried; None if it was not used.
    front : pandas.DataFrame or None
        One row for each design on the Pareto front; None with a single objective.
    sensitivity : xarray.Dataset or None
        How the answer moves with the `uncertain` parameters; None without them.
    path : pathlib.Path or None
        Its folder; None if it is in memory.

    Notes
    -----
    `provenance`, `search_summary`, `objective_curve`, `model_figures`, `cross_checks`, `finished` and
    `any_failed` are for Sojourn's own report and commands. They are not part of the stable interface.

    Examples
    --------
    >>> import sojourn
    >>> result = sojourn.run("studies/optimal_devices.yaml")
    >>> result.best.devices.sel(machines=2000).item()
    74
    >>> result.trials is None
    True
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
        # The objective at a sample of the candidates, with the columns of `trials`.
        self.objective_curve: pd.DataFrame | None = _frame(datasets.get(CURVE))
        self.model_figures = figures

    @property
    def path(self) -> Path | None:
        """Its folder, as it was given; absolute once the working directory has changed.

        Examples
        --------
        >>> import sojourn
        >>> sojourn.run("studies/optimal_devices.yaml", out="devices").path.as_posix()
        'devices'
        """
        given = self._given_path
        return given if given is None or given.absolute() == self._absolute_path else self._absolute_path

    @path.setter
    def path(self, path: Path | None) -> None:
        self._given_path = None if path is None else user_path(path)
        self._absolute_path = self._given_path and self._given_path.absolute()

    @property
    def answer(self) -> str:
        """The answer in words, one paragraph a line.

        Examples
        --------
        >>> import sojourn
        >>> @sojourn.model(outputs=["cost"])
        ... def stock(spares: int):
        ...     return spares + 100 / spares
        >>> search = {"minimize": "cost", "over": {"spares": [5, 10, 20]}}
        >>> print(sojourn.run({"model": stock, "optimize": search}).answer)
        The best choice is spares = 10, where cost is 20.
        This is proven: each of the 3 candidates was evaluated exactly.
        """
        return "\n".join(_display().answer(self))

    @property
    def notes(self) -> list[str]:
        """What a reader of the answer should know: the model's remarks, and the search's warnings.

        A run also issues each of them as a `SojournWarning`.

        Examples
        --------
        >>> import warnings
        >>> import sojourn
        >>> @sojourn.model(outputs=["cost"])
        ... def stock(spares: int):
        ...     return spares + 100 / spares
        >>> search = {"minimize": "cost", "over": {"spares": {"from": 1, "to": 8}}}
        >>> with warnings.catch_warnings(action="ignore"):
        ...     sojourn.run({"model": stock, "optimize": search}).notes
        ['The best spares lies on the upper edge of the range given (8); ...']
        """
        datasets = (dataset for dataset in (self.grid, self.best, self.sensitivity) if dataset is not None)
        notes = [note for dataset in datasets for note in json.loads(dataset.attrs["notes"])]
        if search := self.search_summary:
            notes += search.notes
        notes += [warning for check in self.cross_checks for warning in check.warnings]
        return list(dict.fromkeys(notes))

    @property
    def failures(self) -> dict[str, int]:
        """How many points of the grid failed for each reason, the commonest first.

        Examples
        --------
        >>> import warnings
        >>> import sojourn
        >>> @sojourn.model(outputs=["cost"])
        ... def stock(spares: int):
        ...     return spares + 100 / spares
        >>> with warnings.catch_warnings(action="ignore"):
        ...     sojourn.run({"model": stock, "parameters": {"spares": [0, 1, 2]}}).failures
        {'ZeroDivisionError: division by zero': 1}
        """
        return dict(self._failure_counts.most_common())

    def plot(self) -> Any:
        """Draw the report's main figure.

        Returns
        -------
        plotly.graph_objects.Figure
            The report's first figure, or a table where there is nothing to draw.

        Examples
        --------
        >>> import sojourn
        >>> figure = sojourn.run("studies/optimal_devices.yaml").plot()
        >>> figure.layout.title.text
        'Loss against repair devices, by machines'
        """
        return _display().main_figure(self)

    def report(self, file: str | PathLike[str] | None = None) -> Path:
        """Write the report, one HTML file that needs no network.

        Parameters
        ----------
        file : str or path-like, optional
            Where to write it; by default `report.html` in the result's folder.

        Returns
        -------
        pathlib.Path
            The file written.

        Raises
        ------
        InputError
            If the file cannot be written, or none is named and the result is in memory or its folder has
            changed since.

        Examples
        --------
        >>> import sojourn
        >>> result = sojourn.run("studies/optimal_devices.yaml", out="devices")
        >>> result.report().as_posix()
        'devices/report.html'
        """
        if file is None and self.path is not None:
            from sojourn.store.integrity.loading import check_unchanged

            check_unchanged(self.path, self.grid.attrs)
        return _display().write_report(self, None if file is None else user_path(file))

    def __repr__(self) -> str:
        where = f" in {self.path}" if self.path else ""
        return f"<sojourn.Result {self.grid.attrs['name']!r}{where}>\n{self.answer}"

    def _repr_html_(self) -> str:
        return _display().summary_html(self)

    @property
    def provenance(self) -> Provenance:
        """The resolved study, the model and the versions. Not part of the stable interface."""
        return Provenance.from_attrs(self.grid.attrs)

    @property
    def search_summary(self) -> SearchSummary | None:
        """What the search was asked; None without `best`. Not part of the stable interface."""
        return None if self.best is None else SearchSummary.from_json(self.best.attrs[SEARCH_ATTRIBUTE])

    @property
    def cross_checks(self) -> list[CrossCheck]:
        """The designs held against the user's own data. Not part of the stable interface."""
        return stored_cross_checks(self.grid.attrs)

    @property
    def finished(self) -> bool:
        """Whether the run came to its end. Not part of the stable interface."""
        return bool(self.grid.attrs.get("finished", self.path is None))

    @property
    def any_failed(self) -> bool:
        """Whether any grid point, optimum or candidate failed. Not part of the stable interface."""
        if self.failures or (self.best is not None and count_failures(self.best)):
            return True
        search = self.search_summary
        return search is not None and bool(search.failures)

    @cached_property
    def _failure_counts(self) -> Counter[str]:
        # Counting reads the whole grid, and the warning, the report and the exit code all ask.
        return count_failures(self.grid)


def _display() -> Any:
    """The one import that goes up the layers. It is late because the report imports `Result`."""
    from sojourn.report import display

    return display


def load_result(folder: str | PathLike[str]) -> Result:
    from sojourn.store.integrity.loading import load_datasets

    path = user_path(folder)
    return Result(*load_datasets(path.absolute()), path)


def _frame(table: "xr.Dataset | None") -> "pd.DataFrame | None":
    if table is None:
        return None
    import pandas as pd

    # `to_dataframe` builds an index, which takes a tenth of a small search.
    return pd.DataFrame({name: column.values for name, column in table.variables.items()})
