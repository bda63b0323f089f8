"""The model `staged_checking`: what it refuses, and which solver gives which output."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn import Batch, Given, InputError, Model
from sojourn_models.numerics.special import Array
from sojourn_models.staged_checking.declaration import MOST_STAGES, OUTPUTS, PARAMETERS, RULE_OUTPUTS
from sojourn_models.staged_checking.from_batch import equal_stages, in_pieces, job_at
from sojourn_models.staged_checking.inversion.completion_time import (
    MOST_PLAN_ROWS,
    TOLERANCE,
    CompletionLaw,
    quantile_bounds,
)
from sojourn_models.staged_checking.young_daly import INTERVALS

_MOMENTS = ("mean_time", "std_time", "efficiency")
_QUESTION_OF = {"miss_probability": "deadline", "time_quantile": "probability"}
_RULES = {output.name for output in RULE_OUTPUTS}
# A few minutes of simulation for one point, at most.
_MOST_ATTEMPTS = 2e9


class StagedChecking(Model):
    """Completion time of a job cut into checked stages: voting, duplex runs or checkpoints."""

    name = "staged_checking"
    parameters = PARAMETERS
    outputs = OUTPUTS
    assumptions = (
        "Silent faults and hard failures come independently, at constant rates.",
        "A check finds every silent fault, and two faulty runs never agree.",
        "The length of a stage is drawn afresh for each run, and the runs of a stage follow one another.",
        "Under vote and duplex a hard failure loses all the work, and none strikes during a check.",
        "Nothing fails during a repair.",
    )
    example_optimize: Mapping[str, Any] | None = {
        "minimize": "mean_time",
        "over": {"stages": {"from": 1, "to": 200}},
    }

    def check(self, given: Given, outputs: Collection[str]) -> None:
        if "plan" in given:
            _check_plans(given, outputs)
        for output in outputs:
            if output in _RULES and "checkpoint" not in given["scheme"]:
                raise InputError(
                    f"{output} is an estimate for checkpoints: set scheme to checkpoint", key="scheme"
                )
            if "plan" not in given and not output.endswith("_interval"):
                needed = ("work",) if output in _RULES else ("work", "stages")
                if missing := " and ".join(name for name in needed if name not in given):
                    instead = (
                        "" if output in _RULES or "work" in given or "stages" in given else ", or a plan"
                    )
                    raise InputError(f"{output} needs a value for {missing}{instead}")

    def estimated(self, given: Given) -> Collection[str]:
        return (*_MOMENTS, *_QUESTION_OF) if "simulate" in given["solver"] else _QUESTION_OF

    def evaluate(self, batch: Batch, outputs: Collection[str]) -> Mapping[str, ArrayLike]:
        with np.errstate(all="ignore"):
            found = _rules(batch, _RULES.intersection(outputs))
            if "stage_length" in outputs:
                plan = batch.setting("plan") if "plan" in batch else None
                found["stage_length"] = (
                    plan.work[plan.order].mean() if plan else batch["work"] / batch["stages"]
                )
            wanted = [name for name in (*_MOMENTS, *_QUESTION_OF) if name in outputs]
            if not wanted:
                return found
            if batch.setting("scheme") != "checkpoint" and batch["reload_time"].any():
                batch.note("reload_time counts only under the checkpoint scheme.")
            if batch.setting("solver") == "simulate":
                return found | _simulated(batch, wanted)
            return found | _moments(batch, wanted) | _laws(batch, wanted)

    def bounds(self, batch: Batch, output: str) -> tuple[ArrayLike, ArrayLike] | None:
        """Cantelli's inequality, from the first two moments."""
        if output not in _QUESTION_OF or batch.setting("solver") != "exact":
            return None
        with np.errstate(all="ignore"):
            found = _moments(batch, ("mean_time", "std_time"))
            mean, deviation = found["mean_time"][:, None], found["std_time"][:, None]
            if output == "time_quantile":
                low, high = quantile_bounds(mean, deviation, batch["probability"])
                return low * (1 - 1e-9), high * (1 + 1e-9)
            gap = batch["deadline"] - mean
            beyond = np.fmin(1 / (1 + np.square(gap / (deviation + 1e-9 * mean))), 1)
            return np.where(gap < 0, 1 - beyond, 0), np.where(gap > 0, beyond, 1)


def _check_plans(given: Given, outputs: Collection[str]) -> None:
    for name in ("stages", "work"):
        if name in given:
            raise InputError(f"a plan replaces work and stages: leave out {name} or the plan", key=name)
    in_plans = ["fault_rate", "failure_rate"]
    if any(plan.work_cv is not None for plan in given["plan"]):
        in_plans.append("work_cv")
    for name in in_plans:
        if given[name].any():
            raise InputError(f"the plan gives each stage its own {name}: leave this one out", key=name)
    rows = max(len(plan.order) for plan in given["plan"])
    for output in outputs:
        if output in _RULES:
            raise InputError(f"{output} is an estimate for equal stages, and a plan has none", key="plan")
        if output in _QUESTION_OF and rows > MOST_PLAN_ROWS and "exact" in given["solver"]:
            raise InputError(
                f"an exact {output} takes a plan of at most {MOST_PLAN_ROWS:,} stages, and this one has "
                f"{rows:,}: set solver to simulate",
                key="plan",
            )


def _rules(batch: Batch, outputs: Collection[str]) -> dict[str, Array]:
    found = {}
    for output in outputs:
        rule, what = output.split("_")
        value = INTERVALS[rule](batch["check_time"], batch["failure_rate"] * batch["machines"])
        if what != "interval":
            value = np.maximum(batch["work"] / value, 1)
        if what == "efficiency":
            job = equal_stages(batch, slice(None), "checkpoint", np.minimum(np.round(value), MOST_STAGES))
            value = batch["work"] / job.mean
        found[output] = value
    return found


def _moments(batch: Batch, outputs: Collection[str]) -> dict[str, Array]:
    found = {name: np.empty(len(batch)) for name in _MOMENTS if name in outputs}
    for rows in in_pieces(batch) if found else ():
        job = job_at(batch, rows)
        for name, values in found.items():
            values[rows] = job.deviation if name == "std_time" else job.mean
            if name == "efficiency":
                values[rows] = job.work[0] / job.mean
    return found


def _blank(batch: Batch, outputs: Collection[str]) -> dict[str, Array]:
    """Room for these outputs and their errors."""
    return {
        name + suffix: np.full(
            batch[_QUESTION_OF[name]].shape if name in _QUESTION_OF else len(batch), np.nan
        )
        for name in outputs
        for suffix in ("", "_error")
    }


def _laws(batch: Batch, outputs: Collection[str]) -> dict[str, Array]:
    names = [name for name in outputs if name in _QUESTION_OF]
    found, loose = _blank(batch, names), np.zeros(len(batch), bool)
    for row in range(len(batch)) if names else ():
        law = CompletionLaw(job_at(batch, slice(row, row + 1)))
        for name in names:
            asked = batch[_QUESTION_OF[name]][row]
            value, error = law.miss(asked) if name == "miss_probability" else law.quantiles(asked)
            found[name][row], found[f"{name}_error"][row] = value, error
            if name == "time_quantile":
                # A quantile is good if either its time or the probability there is.
                error = law.miss(value[error > TOLERANCE * value])[1]
            if (error > TOLERANCE).any():
                loose[row] = True
                batch.note(f"Some values of {name} could not be resolved to {TOLERANCE:g}: see {name}_error.")
    batch.mark_estimated(loose)
    return found


def _simulated(batch: Batch, outputs: Collection[str]) -> dict[str, Array]:
    from sojourn_models.outputs.simulated_times import summarize_times
    from sojourn_models.staged_checking.simulation import completion_times

    batch.mark_estimated()
    found, too_long = _blank(batch, {*outputs, "mean_time"}), np.zeros(len(batch), bool)
    for row, (runs, seed) in enumerate(zip(batch["runs"], batch["seed"], strict=True)):
        job = job_at(batch, slice(row, row + 1))
        too_long[row] = not job.steps.item() * runs <= _MOST_ATTEMPTS
        if too_long[row]:
            continue
        summary = summarize_times(completion_times(job, int(runs), int(seed)), found, batch, row)
        summary["efficiency"] = job.work.item() / summary["mean_time"]
        summary["efficiency_error"] = (
            summary["efficiency"] * summary["mean_time_error"] / summary["mean_time"]
        )
        if job.infinite_variance.item():
            summary["std_time"], summary["std_time_error"] = np.inf, 0.0
            batch.note("The completion time has no finite variance, so mean_time_error is too small.")
        for name, values in found.items():
            values[row] = summary[name]
    batch.fail(
        too_long,
        f"simulating this point would take over {_MOST_ATTEMPTS:,.0f} attempts at stages: "
        "lower runs, or set solver to exact",
    )
    return found
