"""The three ways in: `evaluate`, `run` and `load`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sojourn.plugin.contract import Model
from sojourn.sweep.direct import evaluate_grid

if TYPE_CHECKING:
    import xarray as xr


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
