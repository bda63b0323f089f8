"""Outputs as functions of a solver's quantities, so that each is written once for all solvers."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sojourn import Batch
from sojourn_models.fleet.solution import QUESTIONS, Quantities, Solution
from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.estimators import jackknife_error


class Formula(NamedTuple):
    """An output at a time.

    Attributes
    ----------
    needs
        The names of the quantities that it uses.
    apply
        Computes it from the batch and the quantities. It must broadcast over a further first axis of the
        quantities, which holds a simulation's jackknife replicates.
    """

    needs: tuple[str, ...]
    apply: Callable[[Batch, Quantities], NDArray[Any]]


# An output that follows from the parameters alone.
DirectFormula: TypeAlias = Callable[[Batch], NDArray[Any]]


def _quantity(name: str) -> Formula:
    return Formula((name,), lambda _, quantities: quantities[name])


def _ratio(name: str, parameter: str) -> Formula:
    return Formula((name,), lambda batch, quantities: quantities[name] / batch[parameter][:, None])


def _downtime(batch: Batch, quantities: Quantities) -> Floats:
    """Little's law. Without failures, it is the length that a lone outage would have."""
    throughput = batch["repair_rate"][:, None] * quantities["mean_busy"]
    down = quantities["mean_failed"] + quantities["mean_switching"]
    lone_outage = np.where(batch["burst"] == 1, 1 / batch["repair_rate"] + 1 / batch["switch_rate"], np.nan)
    return np.where(throughput == 0, lone_outage[:, None], down / throughput)


_BASIC = ("mean_failed", "var_failed", "mean_working", "mean_switching", "mean_busy")
FORMULAS = {
    **{name: _quantity(name) for name in (*_BASIC, *QUESTIONS)},
    "availability": _ratio("mean_working", "machines"),
    "occupancy": _ratio("mean_busy", "devices"),
}
# It holds only in the stationary state.
DOWNTIME = Formula(("mean_failed", "mean_switching", "mean_busy"), _downtime)


def apply_formulas(batch: Batch, formulas: Mapping[str, Formula], solution: Solution) -> Quantities:
    """Each formula's output, and its `_error` if the solution is simulated."""
    results = {}
    with np.errstate(invalid="ignore", divide="ignore"):
        for name, formula in formulas.items():
            results[name] = formula.apply(batch, solution.values)
            if name in solution.errors:
                results[f"{name}_error"] = solution.errors[name]
            elif solution.replicates:
                results[f"{name}_error"] = jackknife_error(formula.apply(batch, solution.replicates))
    return results
