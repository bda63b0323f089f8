"""The base class of the models of a fleet and its repair crew."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn import Batch, Given, Model, Output, Parameter
from sojourn_models.fleet import capacity
from sojourn_models.fleet.corrections import changed_since_1
from sojourn_models.fleet.cross_check import AVAILABILITY, SPARES, Comparison, Criterion, cross_check
from sojourn_models.fleet.declaration import OUTPUTS, PARAMETERS
from sojourn_models.fleet.formulas import DOWNTIME, FORMULAS, DirectFormula, Formula, apply_formulas
from sojourn_models.fleet.log.replayable import require_estimable_rates
from sojourn_models.fleet.replay_figures import replay_figures
from sojourn_models.fleet.solution import Quantities, Solution
from sojourn_models.fleet.solvers import dispatch


class FleetModel(Model):
    """A fleet and its repair crew: the finite-source queue, with all its solvers and outputs.

    A subclass sets `name`. To add an output, it extends `outputs`, and either `formulas` or
    `direct_formulas`. It never calls a solver: the one that the user chose runs once for all formulas,
    and simulated outputs get their standard errors from the same formulas.

    Attributes
    ----------
    formulas
        Outputs at a `time`, as functions of the solver's quantities, which `fleet.solution` lists.
    direct_formulas
        Outputs that follow from the parameters alone.
    linear_outputs
        The `formulas` that are linear in the means. They inherit the means' bounds, which speed up a search.

    Examples
    --------
    >>> import sojourn
    >>> def mean_waiting(batch, quantities):
    ...     return quantities["mean_failed"] - quantities["mean_busy"]
    >>> output = Output("mean_waiting", "Mean number waiting", questions=("time",), error=True)
    >>> formula = Formula(("mean_failed", "mean_busy"), mean_waiting)
    >>> class RepairQueue(FleetModel):
    ...     '''How many failed machines wait for a device.'''
    ...     name = "repair_queue"
    ...     outputs = (output, *FleetModel.outputs)
    ...     formulas = {**FleetModel.formulas, "mean_waiting": formula}
    >>> queue = sojourn.evaluate(RepairQueue(), machines=2, devices=1, failure_rate=1, repair_rate=1)
    >>> print(f"{queue.mean_waiting:.2f}")
    0.40
    """

    version = "2"
    parameters: Sequence[Parameter] = PARAMETERS
    outputs: Sequence[Output] = OUTPUTS
    assumptions: Sequence[str] = (
        "Machines are alike: each fails at a constant rate while it works, and not while it is down.",
        "Failures are independent, unless burst is above 1.",
        "A device repairs one machine at a time, and never idles while a machine waits.",
        "Repair times are exponential, unless repair_cv says otherwise.",
        "With solver: replay, a log's outages take the place of these laws of failure and repair.",
    )

    formulas: Mapping[str, Formula] = FORMULAS
    direct_formulas: Mapping[str, DirectFormula] = {
        "high_capacity": capacity.high_capacity,
        "transition_time": capacity.transition_time,
    }
    linear_outputs: Collection[str] = (
        "availability",
        "occupancy",
        "mean_working",
        "mean_failed",
        "mean_busy",
    )

    def check(self, given: Given, outputs: Collection[str]) -> None:
        if any(name not in self.direct_formulas for name in outputs):
            require_estimable_rates(given)
            dispatch.require_a_solvable_point(given, outputs)

    def estimated(self, given: Given) -> Collection[str]:
        draws_fleets = "replay" in given["solver"] and any(
            np.any(given.get("machines", np.inf) < log.machines) for log in given.get("log", ())
        )
        is_random = draws_fleets or "simulate" in given["solver"]
        return [output.name for output in self.outputs if output.error and is_random]

    def evaluate(self, batch: Batch, outputs: Collection[str]) -> Mapping[str, ArrayLike]:
        results = {
            name: self.direct_formulas[name](batch) for name in outputs if name in self.direct_formulas
        }
        if len(results) == len(outputs):
            return results
        dispatch.fail_unsolvable_points(batch)
        solver = batch.setting("solver")
        if solver == "replay":
            batch.mark_estimated(batch["machines"] < batch.setting("log").machines)
        else:
            batch.mark_estimated(solver == "simulate")

        formulas = {name: self.formulas[name] for name in outputs if name in self.formulas}
        stationary = None
        if formulas:
            # mean_downtime is stationary, so it shares the solve if that is the only time.
            shares_solve = "mean_downtime" in outputs and _is_only_stationary(batch)
            wanted = {name for formula in formulas.values() for name in formula.needs}
            if shares_solve:
                wanted.update(DOWNTIME.needs)
            with np.errstate(over="ignore"):
                solution = dispatch.solve(batch, batch["time"], wanted)
            for where, reason in solution.failures:
                batch.fail(where, reason, ["time"])
            results |= apply_formulas(batch, formulas, solution)
            stationary = solution if shares_solve else None
        if "mean_downtime" in outputs:
            results |= _mean_downtime(batch, stationary)
        if "recovery_time" in outputs and solver == "replay":
            batch.undefined(["recovery_time"], dispatch.REPLAY_HAS_NO_RECOVERY)
            results["recovery_time"] = np.full(len(batch), np.nan)
        elif "recovery_time" in outputs:
            from sojourn_models.fleet.solvers import recovery

            results |= recovery.solve(batch)
        return results

    def changed_since(self, version: str, batch: Batch) -> Mapping[str, ArrayLike] | None:
        return changed_since_1(batch, self.outputs) if version == "1" else None

    def bounds(self, batch: Batch, output: str) -> tuple[ArrayLike, ArrayLike] | None:
        if output not in self.linear_outputs or batch.setting("solver") != "exact":
            return None
        ends = [self.formulas[output].apply(batch, means) for means in capacity.bounds_on_means(batch)]
        valid = np.isinf(batch["time"]) & (batch["burst"] == 1)[:, None]
        return np.where(valid, np.minimum(*ends), -np.inf), np.where(valid, np.maximum(*ends), np.inf)

    def cross_check(self, design: Batch) -> Sequence[str]:
        if "log" not in design or "devices" not in design:
            return ()
        return cross_check(Comparison(self, design), self.criteria(design))

    def figures(self, design: Batch) -> Sequence[Mapping[str, Any]]:
        if "log" not in design or "devices" not in design:
            return ()
        return replay_figures(Comparison(self, design), self.criteria(design))

    def criteria(self, design: Batch) -> Sequence[Criterion]:
        """The outputs on which a design is held against the log."""
        return AVAILABILITY, SPARES


def _is_only_stationary(batch: Batch) -> bool:
    return batch["time"].shape[1] == 1 and bool(np.isinf(batch["time"]).all())


def _mean_downtime(batch: Batch, stationary: Solution | None) -> Quantities:
    """`mean_downtime` and its error, from the stationary solution, which is solved for if None."""
    if stationary is None:
        stationary = dispatch.solve(batch, np.full((len(batch), 1), np.inf), DOWNTIME.needs)
        for where, reason in stationary.failures:
            if where.any():
                batch.undefined(["mean_downtime"], f"mean_downtime needs the stationary state, and {reason}")
    if ((batch["failure_rate"] == 0) & (batch["burst"] > 1)).any():
        batch.undefined(["mean_downtime"], "without failures, there is no mean_downtime of a burst")
    results = apply_formulas(batch, {"mean_downtime": DOWNTIME}, stationary)
    return {name: values[:, 0] for name, values in results.items()}
