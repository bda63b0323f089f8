"""The model `staged_checking`: its checks of the input, and which solver gives each output."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn import Batch, Given, InputError, Model
from sojourn_models.numerics.arrays import Array
from sojourn_models.outputs.young_daly import INTERVALS
from sojourn_models.staged_checking.declaration import MAX_STAGES, OUTPUTS, PARAMETERS, YOUNG_DALY_OUTPUTS
from sojourn_models.staged_checking.from_batch import equal_stages, job_at, row_chunks
from sojourn_models.staged_checking.inversion.completion_time import (
    MAX_EXACT_PLAN_ROWS,
    TAIL_BELOW,
    TOLERANCE,
    CompletionDistribution,
    quantile_bounds,
)

_MOMENTS = ("mean_time", "std_time", "efficiency")
_QUESTION_OF = {"miss_probability": "deadline", "time_quantile": "probability"}
_YOUNG_DALY = {output.name for output in YOUNG_DALY_OUTPUTS}
# A few minutes of simulation for one point, at most.
_MAX_ATTEMPTS = 2e9


class StagedChecking(Model):
    """Completion time of a job cut into checked stages: voting, duplex runs or checkpoints."""

    name = "staged_checking"
    example_question = "Into how many checked stages should a long job be cut?"
    version = "2"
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
            if output in _YOUNG_DALY and "checkpoint" not in given["scheme"]:
                raise InputError(
                    f"{output} is an estimate for checkpoints: set scheme to checkpoint", key="scheme"
                )
            if "plan" not in given and not output.endswith("_interval"):
                needed = ("work",) if output in _YOUNG_DALY else ("work", "stages")
                if missing := " and ".join(name for name in needed if name not in given):
                    plan_would_do = (
                        output not in _YOUNG_DALY and "work" not in given and "stages" not in given
                    )
                    instead = ", or a plan" if plan_would_do else ""
                    raise InputError(f"{output} needs a value for {missing}{instead}")

    def estimated(self, given: Given) -> Collection[str]:
        return (*_MOMENTS, *_QUESTION_OF) if "simulate" in given["solver"] else _QUESTION_OF

    def evaluate(self, batch: Batch, outputs: Collection[str]) -> Mapping[str, ArrayLike]:
        with np.errstate(all="ignore"):
            results = _young_daly(batch, _YOUNG_DALY.intersection(outputs))
            if "stage_length" in outputs:
                results["stage_length"] = _stage_length(batch)
            wanted = [name for name in (*_MOMENTS, *_QUESTION_OF) if name in outputs]
            if not wanted:
                return results
            if batch.setting("scheme") != "checkpoint" and batch["reload_time"].any():
                batch.note("reload_time counts only under the checkpoint scheme.")
            if batch.setting("solver") == "simulate":
                return results | _by_simulation(batch, wanted)
            return results | _moments(batch, wanted) | _by_inversion(batch, wanted)

    def changed_since(self, version: str, batch: Batch) -> Mapping[str, ArrayLike] | None:
        if version != "1":
            return None
        changed: dict[str, ArrayLike]
        if batch.setting("solver") == "simulate":
            # Errors were too small where few events were seen.
            changed = dict.fromkeys((*_MOMENTS, *_QUESTION_OF), True)
        else:
            changed = {"time_quantile": batch["probability"] > 1 - TAIL_BELOW}
            if (
                "deadline" in batch
                and "check_time" in batch
                and ("plan" in batch or ("work" in batch and "stages" in batch))
            ):
                changed["miss_probability"] = _in_the_tail(batch)
        return changed | _young_daly_on_a_step(batch)

    def bounds(self, batch: Batch, output: str) -> tuple[ArrayLike, ArrayLike] | None:
        """Cantelli's inequality, from the first two moments."""
        if output not in _QUESTION_OF or batch.setting("solver") != "exact":
            return None
        with np.errstate(all="ignore"):
            results = _moments(batch, ("mean_time", "std_time"))
            mean, std = results["mean_time"][:, None], results["std_time"][:, None]
            if output == "time_quantile":
                low, high = quantile_bounds(mean, std, batch["probability"])
                return low * (1 - 1e-9), high * (1 + 1e-9)
            gap = batch["deadline"] - mean
            tail_bound = np.fmin(1 / (1 + np.square(gap / (std + 1e-9 * mean))), 1)
            return np.where(gap < 0, 1 - tail_bound, 0), np.where(gap > 0, tail_bound, 1)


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
        if output in _YOUNG_DALY:
            raise InputError(f"{output} is an estimate for equal stages, and a plan has none", key="plan")
        if output in _QUESTION_OF and rows > MAX_EXACT_PLAN_ROWS and "exact" in given["solver"]:
            raise InputError(
                f"an exact {output} takes a plan of at most {MAX_EXACT_PLAN_ROWS:,} stages, and this one has "
                f"{rows:,}: set solver to simulate",
                key="plan",
            )


def _stage_length(batch: Batch) -> Array:
    if "plan" not in batch:
        return batch["work"] / batch["stages"]
    plan = batch.setting("plan")
    return plan.work[plan.order].mean()


def _young_daly(batch: Batch, outputs: Collection[str]) -> dict[str, Array]:
    results = {}
    for output in outputs:
        rule, quantity = output.split("_")
        value = INTERVALS[rule](batch["check_time"], batch["failure_rate"] * batch["machines"])
        if quantity != "interval":
            value = np.maximum(batch["work"] / value, 1)
        if quantity == "efficiency":
            nearest = np.round(np.round(value, 9))  # A half goes the same way in every unit of time.
            job = equal_stages(batch, slice(None), "checkpoint", np.minimum(nearest, MAX_STAGES))
            value = batch["work"] / job.mean
        results[output] = value
    return results


@np.errstate(all="ignore")
def _in_the_tail(batch: Batch) -> Array:
    """Where the miss probability is so small that in version 1 it had few correct digits, or read 0."""
    moments = _moments(batch, ("mean_time", "std_time"))
    # By Cantelli's inequality, an earlier deadline is missed far more often.
    small = ~(batch["deadline"] < (moments["mean_time"] - moments["std_time"] / 10)[:, None])
    for row in np.flatnonzero(small.any(axis=1)):
        miss, error = CompletionDistribution(job_at(batch, slice(row, row + 1))).miss_probability(
            batch["deadline"][row]
        )
        small[row] = miss <= np.maximum(error, TAIL_BELOW)
    return small


def _young_daly_on_a_step(batch: Batch) -> dict[str, Array]:
    """Where these outputs jump, so that in version 1 rounding decided them."""
    if not all(name in batch for name in ("check_time", "failure_rate", "machines")):
        return {}
    at_limit = np.abs(batch["check_time"] * batch["failure_rate"] * batch["machines"] - 2) < 1e-12
    on_step = {name: at_limit & name.startswith("daly") for name in _YOUNG_DALY}
    for rule in INTERVALS if "work" in batch else ():
        with np.errstate(all="ignore"):
            [stages] = _young_daly(batch, [f"{rule}_stages"]).values()
            on_step[f"{rule}_efficiency"] |= np.abs(stages % 1 - 0.5) < 1e-9
    return on_step


def _moments(batch: Batch, outputs: Collection[str]) -> dict[str, Array]:
    results = {name: np.empty(len(batch)) for name in _MOMENTS if name in outputs}
    for rows in row_chunks(batch) if results else ():
        job = job_at(batch, rows)
        for name, values in results.items():
            if name == "mean_time":
                values[rows] = job.mean
            elif name == "std_time":
                values[rows] = job.std
            else:
                values[rows] = job.work[0] / job.mean
    return results


def _allocate(batch: Batch, outputs: Collection[str]) -> dict[str, Array]:
    """Arrays of NaN for these outputs and their errors."""
    arrays = {}
    for name in outputs:
        shape = batch[_QUESTION_OF[name]].shape if name in _QUESTION_OF else len(batch)
        arrays[name], arrays[f"{name}_error"] = np.full(shape, np.nan), np.full(shape, np.nan)
    return arrays


def _by_inversion(batch: Batch, outputs: Collection[str]) -> dict[str, Array]:
    names = [name for name in outputs if name in _QUESTION_OF]
    results, unresolved = _allocate(batch, names), np.zeros(len(batch), bool)
    for row in range(len(batch)) if names else ():
        distribution = CompletionDistribution(job_at(batch, slice(row, row + 1)))
        for name in names:
            asked = batch[_QUESTION_OF[name]][row]
            solve = distribution.miss_probability if name == "miss_probability" else distribution.quantiles
            value, error = solve(asked)
            results[name][row], results[f"{name}_error"][row] = value, error
            if name == "miss_probability" and ((value > 0) & (value <= error)).any():
                batch.note(
                    "Some values of miss_probability are too small to resolve: "
                    "each lies between 0 and twice what is shown."
                )
            if name == "time_quantile":
                # A quantile is resolved if either its time or the probability at that time is.
                error = distribution.miss_probability(value[error > TOLERANCE * value])[1]
            if (error > TOLERANCE).any():
                unresolved[row] = True
                batch.note(f"Some values of {name} could not be resolved to {TOLERANCE:g}: see {name}_error.")
    batch.mark_estimated(unresolved)
    return results


def _by_simulation(batch: Batch, outputs: Collection[str]) -> dict[str, Array]:
    from sojourn_models.numerics.estimators import TimeSample
    from sojourn_models.outputs.simulated_times import note_rare_events, summarize_times
    from sojourn_models.staged_checking.simulation import completion_times
    from sojourn_models.staged_checking.spread import expected_cumulants

    batch.mark_estimated()
    results, too_long = _allocate(batch, outputs), np.zeros(len(batch), bool)
    for row, (runs, seed) in enumerate(zip(batch["runs"], batch["seed"], strict=True)):
        job = job_at(batch, slice(row, row + 1))
        too_long[row] = not job.mean_attempts.item() * runs <= _MAX_ATTEMPTS
        if too_long[row]:
            continue
        sample = TimeSample(
            completion_times(job, int(runs), int(seed)),
            expected_cumulants(job),
            job.mean.item(),
            deterministic=job.deterministic.item(),
            terms=4 * job.mean_attempts.item(),
        )
        summary = summarize_times(sample, outputs, batch, row)
        if "efficiency" in outputs:
            mean, error = sample.mean()
            efficiency = job.work.item() / mean
            summary["efficiency"], summary["efficiency_error"] = efficiency, efficiency * error / mean
            note_rare_events(batch, sample, ["efficiency"], std_wanted=False)
        if job.infinite_variance.item():
            summary["std_time"], summary["std_time_error"] = np.inf, 0.0
            batch.note("The completion time has no finite variance, so mean_time_error is too small.")
        for name, values in results.items():
            values[row] = summary[name]
    batch.fail(
        too_long,
        f"simulating this point would take over {_MAX_ATTEMPTS:,.0f} attempts at stages: "
        "lower runs, or set solver to exact",
    )
    return results
