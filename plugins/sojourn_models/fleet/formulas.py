"""Outputs as functions of a solver's quantities, so that each is written once for all solvers."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sojourn import Batch
from sojourn_models.fleet.solution import QUESTIONS, Quantities, Solution
from sojourn_models.numerics.arrays import Floats, Mask
from sojourn_models.numerics.estimators import jackknife_error
from sojourn_models.outputs.simulated_times import too_few_events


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
                error, doubtful = solution.errors[name], solution.doubtful.get(name, False)
            elif solution.replicates:
                error, doubtful = _standard_error(batch, formula, solution, results[name])
            else:
                continue
            results[f"{name}_error"] = error
            if np.any(doubtful):
                batch.note(too_few_events(name))
    return results


def _standard_error(batch: Batch, formula: Formula, solution: Solution, value: Floats) -> tuple[Floats, Mask]:
    """The jackknife's error with the effect of unseen events, and where doubtful ones weigh in it."""
    seen = error = jackknife_error(formula.apply(batch, solution.replicates))
    doubtful = np.zeros(seen.shape, bool)
    for name, unseen in solution.unseen.items():
        # Idle devices stand in for busy ones where a solver gives both.
        if name.replace("_idle", "_busy") in formula.needs and unseen.any():
            moved = solution.values | {name: solution.values[name] + unseen}
            effect = np.where(unseen > 0, np.abs(formula.apply(batch, moved) - value), 0)
            error = np.hypot(error, effect)
            doubtful |= solution.doubtful[name] & (effect > seen / 2)
    return error, doubtful
