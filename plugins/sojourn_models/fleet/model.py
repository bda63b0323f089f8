"""The base of the repair models: it picks a solver, and derives outputs from the solver's quantities."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn import Batch, Given, InputError, Model, Output, Parameter
from sojourn_models.fleet import capacity
from sojourn_models.fleet.declaration import OUTPUTS, PARAMETERS
from sojourn_models.fleet.solution import (
    QUESTIONS,
    Floats,
    Quantities,
    Solution,
    jackknife_error,
)


class Formula(NamedTuple):
    """An output at a time, as a function of the batch and of the quantities that it `needs`."""

    needs: tuple[str, ...]
    apply: Callable[[Batch, Quantities], NDArray[Any]]


def _itself(name: str) -> Formula:
    return Formula((name,), lambda _, found: found[name])


def _share(name: str, whole: str) -> Formula:
    return Formula((name,), lambda batch, found: found[name] / batch[whole][:, None])


def _downtime(batch: Batch, found: Quantities) -> Floats:
    """Little's law. Without failures, it is the length that a lone outage would have."""
    repairs = batch["repair_rate"][:, None] * found["mean_busy"]
    lone = np.where(batch["burst"] == 1, 1 / batch["repair_rate"] + 1 / batch["switch_rate"], np.nan)
    return np.where(repairs == 0, lone[:, None], (found["mean_failed"] + found["mean_switching"]) / repairs)


_DOWNTIME = Formula(("mean_failed", "mean_switching", "mean_busy"), _downtime)
_MEANS = ("mean_failed", "var_failed", "mean_working", "mean_switching", "mean_busy")


class FleetModel(Model):
    """A fleet and its repair crew. A subclass names the model, and may add outputs as `formulas`."""

    parameters: Sequence[Parameter] = PARAMETERS
    outputs: Sequence[Output] = OUTPUTS
    assumptions: Sequence[str] = (
        "Machines are alike: each fails at a constant rate while it works, and not while it is down.",
        "Failures are independent, unless burst is above 1.",
        "A device repairs one machine at a time, and never idles while a machine waits.",
        "Repair times are exponential, unless repair_cv says otherwise.",
    )

    # Outputs at a time, and those that need no solver.
    formulas: Mapping[str, Formula] = {
        **{name: _itself(name) for name in (*_MEANS, *QUESTIONS)},
        "availability": _share("mean_working", "machines"),
        "occupancy": _share("mean_busy", "devices"),
    }
    shortcuts: Mapping[str, Callable[[Batch], NDArray[Any]]] = {
        "high_capacity": capacity.high_capacity,
        "transition_time": capacity.transition_time,
    }
    # Outputs that are linear in the means, so that bounds on those carry over.
    linear: Collection[str] = ("availability", "occupancy", "mean_working", "mean_failed", "mean_busy")

    def check(self, given: Given, outputs: Collection[str]) -> None:
        if all(name in self.shortcuts for name in outputs):
            return
        # The study makes no sense if even the most favourable of its values are refused.
        best = {
            "machines": np.max(given["machines"]),
            "switch_rate": np.max(given["switch_rate"]),
            "repair_cv": min(given["repair_cv"], key=lambda cv: abs(cv - 1)),
            **{name: np.min(given[name]) for name in ("burst", "failed_at_start", "switching_at_start")},
        }
        refused = [
            [(key, reason) for where, key, reason in _refusals(solver, best) if where]
            for solver in given["solver"]
        ]
        if all(refused):
            key, reason = refused[0][0]
            raise InputError(reason, key=key)

    def estimated(self, given: Given) -> Collection[str]:
        return [output.name for output in self.outputs if output.error and "simulate" in given["solver"]]

    def evaluate(self, batch: Batch, outputs: Collection[str]) -> Mapping[str, ArrayLike]:
        results = {name: self.shortcuts[name](batch) for name in outputs if name in self.shortcuts}
        if len(results) == len(outputs):
            return results
        solver = batch.setting("solver")
        for where, _, reason in _refusals(solver, batch):
            batch.fail(where, reason)
        batch.mark_estimated(solver == "simulate")

        formulas = {name: self.formulas[name] for name in outputs if name in self.formulas}
        stationary = None
        if formulas:
            times = batch["time"]
            shared = "mean_downtime" in outputs and times.shape[1] == 1 and np.isinf(times).all()
            wanted = {need for formula in formulas.values() for need in formula.needs}
            with np.errstate(over="ignore"):
                solution = _solve(batch, times, wanted.union(_DOWNTIME.needs if shared else ()))
            for where, reason in solution.failures:
                batch.fail(where, reason, ["time"])
            results |= _derive(batch, formulas, solution)
            stationary = solution if shared else None
        if "mean_downtime" in outputs:
            results |= _mean_downtime(batch, stationary)
        if "recovery_time" in outputs:
            from sojourn_models.fleet.solvers import recovery

            results |= recovery.solve(batch)
        return results

    def bounds(self, batch: Batch, output: str) -> tuple[ArrayLike, ArrayLike] | None:
        if output not in self.linear or batch.setting("solver") != "exact":
            return None
        ends = [self.formulas[output].apply(batch, means) for means in capacity.extreme_means(batch)]
        holds = np.isinf(batch["time"]) & (batch["burst"] == 1)[:, None]
        return np.where(holds, np.minimum(*ends), -np.inf), np.where(holds, np.maximum(*ends), np.inf)


def _refusals(solver: str, numbers: Any) -> Iterator[tuple[Any, str, str]]:
    """Where this solver has no answer for these numbers, which parameter is at fault, and why."""
    yield (
        numbers["failed_at_start"] > numbers["machines"] - numbers["switching_at_start"],
        "failed_at_start",
        "failed_at_start and switching_at_start add up to more than machines; lower them",
    )
    if solver == "simulate":
        return
    yield (
        numbers["repair_cv"] != 1,
        "repair_cv",
        f"solver: {solver} needs exponential repairs; for a repair_cv other than 1, use solver: simulate",
    )
    bursts = numbers["burst"] != 1
    if solver == "closed_form":
        yield bursts, "burst", "the closed forms know no bursts; use solver: exact"
    else:
        yield (
            bursts & np.isfinite(numbers["switch_rate"]),
            "burst",
            "bursts together with switching have no exact solver; use solver: simulate",
        )


def _solve(batch: Batch, times: Floats, wanted: Collection[str]) -> Solution:
    match batch.setting("solver"):
        case "closed_form":
            from sojourn_models.fleet.solvers import closed_form

            return Solution(closed_form.solve(batch, times, wanted))
        case "simulate":
            from sojourn_models.fleet.solvers import simulation

            return simulation.solve(batch, times, wanted)
        case _:
            from sojourn_models.fleet.solvers import exact

            return exact.solve(batch, times, wanted)


def _derive(batch: Batch, formulas: Mapping[str, Formula], solution: Solution) -> Quantities:
    results = {}
    with np.errstate(invalid="ignore", divide="ignore"):
        for name, formula in formulas.items():
            results[name] = formula.apply(batch, solution.values)
            if name in solution.errors:
                results[f"{name}_error"] = solution.errors[name]
            elif solution.replicates:
                results[f"{name}_error"] = jackknife_error(formula.apply(batch, solution.replicates))
    return results


def _mean_downtime(batch: Batch, stationary: Solution | None) -> Quantities:
    if stationary is None:
        stationary = _solve(batch, np.full((len(batch), 1), np.inf), _DOWNTIME.needs)
        for where, reason in stationary.failures:
            if where.any():
                batch.undefined(["mean_downtime"], f"mean_downtime needs the stationary state, and {reason}")
    if ((batch["failure_rate"] == 0) & (batch["burst"] > 1)).any():
        batch.undefined(["mean_downtime"], "without failures, there is no mean_downtime of a burst")
    derived = _derive(batch, {"mean_downtime": _DOWNTIME}, stationary)
    return {name: values[:, 0] for name, values in derived.items()}
