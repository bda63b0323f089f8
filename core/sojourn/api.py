"""The Python entry points: `evaluate`, `broadcast`, `run` and `load`."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

from sojourn.paths import user_path
from sojourn.plugin.contract import Model
from sojourn.plugin.nesting import report_errors_of
from sojourn.sweep.direct import evaluate_grid

if TYPE_CHECKING:
    import xarray as xr

    from sojourn.result import Result


def evaluate(
    model: str | Model,
    /,
    *,
    outputs: Sequence[str] | str | None = None,
    time_unit: str = "h",
    **parameters: Any,
) -> "xr.Dataset":
    """Evaluate a model on a grid of parameter values, in memory.

    Parameters
    ----------
    model : str or Model
        The name of an installed model, or a model itself.
    outputs : str or sequence of str, optional
        The outputs to compute. By default, the cheap ones whose parameters all have values.
    time_unit : str, default "h"
        The unit of bare numbers and of all outputs.
    **parameters
        The model's parameters. A scalar is fixed. A list, a range, an array or a mapping such as
        ``{"from": 1, "to": 40}`` is an axis of the grid. Text may carry a unit, as in ``mtbf="234 d"``,
        and ``{"expr": "machines / 10"}`` derives a parameter from others.

    Returns
    -------
    xarray.Dataset
        A variable for each output, over the axes that it depends on. A point that has no answer is NaN,
        and its ``status`` is 2.

    Raises
    ------
    InputError
        If the input is bad, or if no point has an answer.

    Warns
    -----
    SojournWarning
        If some points have no answer, or if the model has a note about its results.

    See Also
    --------
    run : Optimise, store and resume a study.

    Examples
    --------
    How many spares cover the machines that are down, for three sizes of repair crew?

    >>> import sojourn
    >>> fleet = sojourn.evaluate(
    ...     "repair_modes", machines=400, devices=[11, 13, 15], mtbf="234 d", mttr="133 h"
    ... )
    >>> fleet.availability.values.round(4)
    array([0.9717, 0.9759, 0.9767])
    >>> fleet.spares.sel(devices=13).item()
    20.0
    """
    dataset = evaluate_grid(model, parameters, outputs, time_unit).dataset()
    report_errors_of(dataset)
    return dataset


def broadcast(
    model: str | Model,
    /,
    *,
    outputs: Sequence[str] | str | None = None,
    time_unit: str = "h",
    **parameters: Any,
) -> "xr.Dataset":
    """Evaluate a model on labelled arrays, which broadcast by their dimensions as in xarray.

    Two arrays on one dimension are paired, so one model's output can be the next one's input.

    Parameters
    ----------
    model : str or Model
        The name of an installed model, or a model itself.
    outputs : str or sequence of str, optional
        The outputs to compute. By default, the cheap ones whose parameters all have values.
    time_unit : str, default "h"
        The unit of bare numbers and of all outputs.
    **parameters
        As for `evaluate`, or an `xarray.DataArray`. An array is converted from the unit of time in its
        attribute ``units``, if it has one. A point where it is NaN fails.

    Returns
    -------
    xarray.Dataset
        As `evaluate` gives it, with the arrays' dimensions and coordinates.

    Raises
    ------
    InputError
        If the input is bad, or if no point has an answer.

    See Also
    --------
    evaluate : Make an axis of each array.

    Examples
    --------
    >>> import sojourn
    >>> prices = sojourn.evaluate(
    ...     "cost_ledger", period="365 d", useful_time=["300 d", "350 d"], depreciation=6e4, device_upkeep=9e4
    ... )
    >>> fleet = sojourn.broadcast(
    ...     "cost_income", machines=400, devices=[12, 13, 14], mtbf="234 d", mttr="133 h",
    ...     machine_price=prices.machine_price, device_cost=prices.device_cost,
    ... )
    >>> dict(fleet.loss_rate.sizes)
    {'devices': 3, 'useful_time': 2}
    """
    from sojourn.sweep.broadcasting import broadcast_grid

    dataset = broadcast_grid(model, parameters, outputs, time_unit)
    report_errors_of(dataset)
    return dataset


def run(
    study: str | PathLike[str] | Mapping[str, Any],
    out: str | PathLike[str] | None = None,
    cluster: Any = None,
    *,
    overwrite: bool = False,
    retry_failed: bool = False,
) -> "Result":
    """Run a study, or resume the one that a folder holds.

    Parameters
    ----------
    study : str, path-like or mapping
        A study file, or a mapping with the same keys.
    out : str or path-like, optional
        The folder for the result. Values that it holds already are not computed again. By default the
        result stays in memory.
    cluster : str, path-like or distributed.Client, optional
        A cluster file, a scheduler's address or a client. By default Dask uses this machine's threads.
    overwrite : bool, default False
        Whether to replace the result that the folder holds.
    retry_failed : bool, default False
        Whether to evaluate again the points that failed in an earlier run.

    Returns
    -------
    Result
        The grid, the optima and the answer in words.

    Raises
    ------
    InputError
        If the input is bad, or if `out` holds another study. Nothing has then been computed or written.

    Warns
    -----
    SojournWarning
        If some points have no answer, and for each of the result's notes.

    See Also
    --------
    evaluate : Evaluate a grid and store nothing.
    load : Open a stored result.

    Examples
    --------
    The fewest repair devices that keep 97.5% of the machines up:

    >>> import sojourn
    >>> study = {
    ...     "model": "repair_modes",
    ...     "parameters": {"machines": 400, "mtbf": "234 d", "mttr": "133 h"},
    ...     "optimize": {
    ...         "minimize": "devices",
    ...         "over": {"devices": {"from": 1, "to": 40}},
    ...         "subject_to": ["availability >= 0.975"],
    ...     },
    ... }
    >>> int(sojourn.run(study).best.devices)
    13
    """
    from sojourn.running import run_study
    from sojourn.study.reading.source import StudySource

    folder = None if out is None else user_path(out)
    result = run_study(StudySource.of(study), folder, cluster, overwrite=overwrite, retry_failed=retry_failed)
    report_errors_of(result.grid, result.best)
    return result


def load(folder: str | PathLike[str]) -> "Result":
    """Open a stored result. It needs neither the study's files nor its plugins.

    Parameters
    ----------
    folder : str or path-like
        The folder that `run` or ``sojourn run`` wrote.

    Returns
    -------
    Result
        What the folder holds. If the run has not finished, its pending points are NaN, with ``status`` 0.

    Raises
    ------
    InputError
        If the folder holds no result, or a damaged one.

    Examples
    --------
    >>> import sojourn
    >>> parameters = {"machines": 1, "devices": 1, "mtbf": [3, 9], "mttr": 1}
    >>> _ = sojourn.run({"model": "repair_modes", "parameters": parameters}, out="results/one")
    >>> sojourn.load("results/one").grid.availability.values
    array([0.75, 0.9 ])
    """
    from sojourn.result import load_result

    result = load_result(folder)
    report_errors_of(result.grid, result.best)
    return result
