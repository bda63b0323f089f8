"""The model `training_job`."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn import Batch, Given, Model
from sojourn_models.numerics.arrays import Floats
from sojourn_models.training_job import restrictions
from sojourn_models.training_job.cross_check import cross_check
from sojourn_models.training_job.declaration import FINITE_WORK, MEASURES, OUTPUTS, PARAMETERS
from sojourn_models.training_job.figures import figures
from sojourn_models.training_job.intervals import RULES, interval_by
from sojourn_models.training_job.job import JobParameters
from sojourn_models.training_job.variants import Variants

_LONG_RUN = frozenset((*MEASURES, "fleet_goodput", "cost_per_work"))
_AT_GIVEN_INTERVAL = _LONG_RUN.union(FINITE_WORK)
_SOLVED = _AT_GIVEN_INTERVAL.union(f"{rule}_goodput" for rule in RULES)


class TrainingJob(Model):
    """How much useful work a tightly coupled job does, given its spares, repair crew and checkpoints."""

    name = "training_job"
    example_question = "How many spares does a training job need, and how often should it save?"
    parameters = PARAMETERS
    outputs = OUTPUTS
    assumptions = (
        "Machines are alike and fail at a constant rate, independently unless burst is above 1.",
        "Any failure in the job interrupts all of it, during a save or a restart too.",
        "Repair times are exponential, and a device repairs one machine at a time.",
        "Saves and restarts take fixed times, whatever the job's size. Any spare can replace any machine.",
        "With solver: replay, a log's outages take the place of these laws of failure and repair.",
    )
    example_optimize: Mapping[str, Any] = {
        "minimize": "cost_per_work",
        "over": {"spares": {"from": 0, "to": 100}, "checkpoint_interval": [0.1, 0.15, 0.25, 0.35, 0.5, 1]},
    }

    def check(self, given: Given, outputs: Collection[str]) -> None:
        restrictions.check_job(given)
        if _AT_GIVEN_INTERVAL.intersection(outputs):
            restrictions.check_interval(given)
        if _SOLVED.intersection(outputs):
            restrictions.check_solver(given, outputs)

    def omitted(self, given: Given) -> Collection[str]:
        is_free = not (given["machine_cost"].any() or given["device_cost"].any())
        return ("cost_rate", "cost_per_work") if is_free else ()

    def estimated(self, given: Given) -> Collection[str]:
        may_shrink = "replica_size" in given and "auto" in given["solver"]
        if may_shrink and "job_machines" in given:
            may_shrink = (
                given["job_machines"].max() // given["replica_size"].min() > given["min_replicas"].min()
            )
        is_sampled = may_shrink or "simulate" in given["solver"] or "replay" in given["solver"]
        return _SOLVED if is_sampled else FINITE_WORK

    def evaluate(self, batch: Batch, outputs: Collection[str]) -> Mapping[str, ArrayLike]:
        results = {"cost_rate": _cost_rate(batch)} if {"cost_rate", "cost_per_work"} & set(outputs) else {}
        if set(outputs) == {"cost_rate"}:
            return results
        job = JobParameters.from_batch(batch)
        valid = ~restrictions.mark_invalid(batch, job, bool(_AT_GIVEN_INTERVAL.intersection(outputs)))
        rules = [rule for rule in RULES if {f"{rule}_interval", f"{rule}_goodput"} & set(outputs)]
        results |= {f"{rule}_interval": interval_by(rule, job) for rule in rules}
        if not _SOLVED.intersection(outputs):
            return _only(outputs, results)

        from sojourn_models.training_job.solvers.dispatch import Solver

        solver = Solver(batch, job, valid)
        if _LONG_RUN.intersection(outputs):
            results |= solver.long_run(
                job, {n if n in MEASURES else "goodput" for n in _LONG_RUN & set(outputs)}
            )
            results |= _from_goodput(job, results, outputs)
        for rule in rules:
            if f"{rule}_goodput" in outputs:
                at_rule = job._replace(interval=np.maximum(results[f"{rule}_interval"], job.delay))
                solved = solver.long_run(at_rule, {"goodput"})
                results |= {f"{rule}_{name}": solved[name] for name in solved if name.startswith("goodput")}
        if finite := [name for name in FINITE_WORK if name in outputs]:
            results |= solver.finite_work(job, finite)
        return _only(outputs, results)

    def cross_check(self, design: Batch) -> Sequence[str]:
        return cross_check(Variants(self, design)) if "log" in design and Variants.is_whole(design) else ()

    def figures(self, design: Batch) -> Sequence[Mapping[str, Any]]:
        return figures(Variants(self, design)) if Variants.is_whole(design) else ()


def _only(outputs: Collection[str], results: Mapping[str, Floats]) -> dict[str, Floats]:
    return {name: values for name, values in results.items() if name.removesuffix("_error") in outputs}


def _cost_rate(batch: Batch) -> Floats:
    devices = np.where(batch["device_cost"] > 0, batch["devices"], 0)
    if np.isinf(devices).any():
        batch.note("Unlimited devices at a device_cost above 0 cost infinitely much: give devices.")
    return (batch["job_machines"] + batch["spares"]) * batch["machine_cost"] + devices * batch["device_cost"]


@np.errstate(all="ignore")
def _from_goodput(
    job: JobParameters, results: Mapping[str, Floats], outputs: Collection[str]
) -> dict[str, Floats]:
    """`fleet_goodput` and `cost_per_work`, with their errors."""
    derived = {}
    error = results.get("goodput_error")
    if "fleet_goodput" in outputs:
        in_job = job.job_machines / job.machines
        derived["fleet_goodput"] = results["goodput"] * in_job
        if error is not None:
            derived["fleet_goodput_error"] = error * in_job
    if "cost_per_work" in outputs:
        is_priced = results["cost_rate"] > 0
        derived["cost_per_work"] = cost = np.where(is_priced, results["cost_rate"] / results["goodput"], 0)
        if error is not None:
            derived["cost_per_work_error"] = np.where(
                is_priced & (error > 0), cost * error / results["goodput"], 0
            )
    return derived
