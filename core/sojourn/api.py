"""The three ways in: `evaluate`, `run` and `load`."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sojourn.plugin.contract import Model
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
    """Evaluate a model at once, in memory.

    A scalar parameter is fixed; a list, range or array is a dimension of the result. Text may carry
    a unit, as in `mtbf="234 d"`; bare numbers and all outputs are in `time_unit`. Without `outputs`,
    the model gives the cheap ones whose inputs are at hand.

    A point that has no answer is NaN, with `status` 2 and a warning that says why.

    Raises:
        InputError: For bad input, or if no point has an answer.
    """
    return evaluate_grid(model, parameters, outputs, time_unit).dataset()


def run(
    study: str | PathLike[str] | Mapping[str, Any],
    out: str | PathLike[str] | None = None,
    cluster: Any = None,
    *,
    overwrite: bool = False,
    retry_failed: bool = False,
) -> "Result":
    """Run a study, given as a file or a mapping, or go on with one that `out` holds.

    Args:
        out: The folder for the result. With None it stays in memory.
        cluster: A cluster file, a scheduler's address or a `distributed.Client`. With None, Dask
            uses this machine's threads.
        overwrite: Replace whatever result the folder holds.
        retry_failed: Evaluate again the points that failed in an earlier run.

    Raises:
        InputError: For bad input, before anything is computed or written.
    """
    from sojourn.running import run_study
    from sojourn.study.reading.source import StudySource

    folder = None if out is None else Path(out)
    return run_study(StudySource.of(study), folder, cluster, overwrite=overwrite, retry_failed=retry_failed)


def load(folder: str | PathLike[str]) -> "Result":
    """Open a stored result. It needs neither the study's files nor its plugins."""
    from sojourn.result import load_result

    return load_result(Path(folder))
