"""The `dag_execution` model. Its kernels are imported only when a point needs them."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn import Batch, Given, InputError, Model
from sojourn_models.dag_execution.declaration import OUTPUTS, PARAMETERS
from sojourn_models.dag_execution.graph import TaskGraph, graph_at
from sojourn_models.dag_execution.overheads import Overheads, recorded_speed

_RATIOS = {"serial_fraction", "speedup_bound", "amdahl_speedup"}
_FROM_MEANS = {"total_work", "critical_path", *_RATIOS}
_RECORDED = {"recorded_time", "recorded_processors"}
_MAX_TASKS_BOUNDED = 100
_MAY_BE_SIMULATED = {output.name for output in OUTPUTS if output.error}


class DagExecution(Model):
    """Completion time of a graph of tasks on a given number of processors."""

    name = "dag_execution"
    example_question = "How many processors finish this workflow by its deadline?"
    version = "2"
    parameters = PARAMETERS
    outputs = OUTPUTS
    assumptions = (
        "Durations are independent, and exponential unless task_cv or the graph says otherwise. Measured "
        "runtimes usually vary less, so the exponential default tends to overstate the chance of a miss.",
        "Processors are identical and never fail. A task takes one and keeps it to the end.",
        "A free processor takes a ready task at once. Scheduling and moving data take no time beyond "
        "start_overhead, task_overhead, launch_time and bandwidth, which sojourn calibrate fits to runs.",
    )
    example_optimize = {  # noqa: RUF012
        "minimize": "cost",
        "over": {"processors": {"from": 1, "to": 4}},
        "subject_to": ["miss_probability <= 0.05"],
    }

    def evaluate(self, batch: Batch, outputs: Collection[str]) -> Mapping[str, ArrayLike]:
        wanted = {name.removesuffix("_error") for name in outputs}
        results: dict[str, NDArray[np.float64]] = {}
        if "cost" in wanted:
            price = batch["processor_cost"]
            results["cost"] = np.where(price > 0, batch["processors"], 0) * price
        if wanted & _FROM_MEANS:
            results |= _from_means(batch, wanted)
        if wanted & _RECORDED:
            results |= _from_record(batch, wanted)
        if to_solve := wanted - _FROM_MEANS - _RECORDED - {"cost"}:
            from sojourn_models.dag_execution.solved_outputs import solved_outputs

            _note_doubts(batch)
            results |= solved_outputs(batch, to_solve)
        return results

    def check(self, given: Given, outputs: Collection[str]) -> None:
        if set(outputs) <= {*_RECORDED, "cost"}:
            return
        for graph in given.get("graph", ()):
            if "default_duration" not in given:
                graph.with_default_duration(None)  # Raises if a task has no duration.
            _check_overheads(graph, given, outputs)
            if set(given["solver"]) == {"exact"} and not set(outputs) <= {*_FROM_MEANS, *_RECORDED, "cost"}:
                cv_sets = [graph.cvs_with_default(cv)[graph.durations != 0] for cv in given["task_cv"]]
                if not any((cvs == 1).all() or (cvs == 0).all() for cvs in cv_sets):
                    raise InputError(
                        "exact needs durations that are all exponential (a cv of 1) or all fixed; "
                        "use auto or simulate",
                        key="solver",
                    )
                least = Overheads(
                    0.0, min(given["task_overhead"]), min(given["launch_time"]), max(given["bandwidth"])
                )
                if least.alter_schedule(graph) and all(cvs.any() for cvs in cv_sets):
                    raise InputError(
                        "with task_overhead, launch_time or bandwidth, exact needs fixed durations "
                        "(a cv of 0); use auto or simulate",
                        key="solver",
                    )

    def omitted(self, given: Given) -> Collection[str]:
        records = [_recorded_outputs(graph) for graph in given.get("graph", ())]
        omitted = [name for name in _RECORDED if all(math.isnan(record[name]) for record in records)]
        if any(map(_greatest_overheads(given).alter_schedule, given.get("graph", ()))):
            # The one then takes a search, and the other knows nothing of overheads.
            omitted += ["speed_needed", "amdahl_speedup"]
        return omitted

    def estimated(self, given: Given) -> Collection[str]:
        if set(given["solver"]) == {"exact"} or "graph" not in given:
            return ()
        exact = "simulate" not in given["solver"] and all(
            _provably_exact(graph, given) for graph in given["graph"]
        )
        return () if exact else _MAY_BE_SIMULATED

    def changed_since(self, version: str, batch: Batch) -> Mapping[str, ArrayLike] | None:
        if version != "1":
            return None
        changed: dict[str, ArrayLike] = {}
        if "graph" in batch and batch.setting("graph").corrected:
            changed |= {output.name: True for output in OUTPUTS if output.name != "cost"} | {"status": True}
        elif "graph" in batch and (
            "default_duration" in batch or not batch.setting("graph").first_missing_duration
        ):
            from sojourn_models.dag_execution.corrections import changed_since_1

            changed |= changed_since_1(batch)
        return changed

    def advise(self, design: Batch, broken: Mapping[str, float]) -> Sequence[str]:
        from sojourn_models.dag_execution.advice import suggest_fixes

        return suggest_fixes(design, broken) if "graph" in design and "processors" in design else ()

    def figures(self, design: Batch) -> Sequence[Mapping[str, Any]]:
        from sojourn_models.dag_execution.figures.criticality import draw
        from sojourn_models.dag_execution.figures.schedule import ScheduleFigures
        from sojourn_models.dag_execution.solutions import SchedulingProblem

        if "graph" not in design:
            return ()
        problem = SchedulingProblem(design, 0)
        criticality = problem.criticality_indices()
        figures = draw(problem.graph, criticality, design.time_unit)
        if "processors" in design and problem.graph.total_work > 0:
            drawn = ScheduleFigures(design, problem)
            curve = drawn.time_against_processors(recorded_speed(design))
            figures += [drawn.gantt_chart(), curve, drawn.gains_from_halving(criticality)]
        return figures

    def cross_check(self, design: Batch) -> Sequence[str]:
        graph = design.setting("graph") if "graph" in design else None
        if graph is None or math.isnan(graph.recorded.time):
            return ()
        if graph.first_missing_duration and "default_duration" not in design:
            return ()
        from sojourn_models.dag_execution.cross_check import against_recorded_run

        return against_recorded_run(design)


def _greatest_overheads(given: Given) -> Overheads:
    times = {name: float(max(given[name])) for name in Overheads._fields if name in given}
    return Overheads(**times | {"bandwidth": float(min(given.get("bandwidth", [math.inf])))})


def _check_overheads(graph: TaskGraph, given: Given, outputs: Collection[str]) -> None:
    """Refuse the bounds that overheads break."""
    greatest = _greatest_overheads(given)
    if "speedup_bound" in outputs and greatest.alter_schedule(graph):
        raise InputError("speedup_bound is no bound with overheads between tasks, or lags; ask for speedup")
    if "miss_floor" in outputs and greatest.tasks_queue(graph):
        raise InputError(
            "miss_floor is no bound where tasks queue for the dispatcher or the link; "
            "ask for miss_probability with processors: unlimited",
            key="launch_time" if greatest.launch_time else "bandwidth",
        )


def _note_doubts(batch: Batch) -> None:
    graph = batch.setting("graph")
    limited = np.isfinite(batch["bandwidth"])
    if limited.any() and not graph.bytes_moved.any():
        batch.note("bandwidth has no effect on a graph that gives no sizes of files.")
    if not limited.all() and graph.bytes_moved.any():
        batch.note("The graph's data transfers are ignored where no bandwidth is set.")
    if "calibrated_on" in batch and "processors" in batch:
        asked = {"processors": batch["processors"], "tasks": len(graph)}
        for warning in batch.setting("calibrated_on").extrapolations(**asked):
            batch.note(warning)


def _recorded_outputs(graph: TaskGraph) -> dict[str, float]:
    return {"recorded_time": graph.recorded.time, "recorded_processors": graph.recorded.processors}


def _from_record(batch: Batch, wanted: Collection[str]) -> dict[str, NDArray[np.float64]]:
    recorded = _recorded_outputs(batch.setting("graph"))
    if missing := [name for name, value in recorded.items() if name in wanted and math.isnan(value)]:
        if all(map(math.isnan, recorded.values())):
            batch.undefined(missing, "The graph records no run, as a WfFormat file, dbt or a Ninja log does.")
        else:
            batch.undefined(missing, f"The graph records a run, but not what {missing[0]} needs.")
    return {name: np.full(len(batch), value) for name, value in recorded.items()}


def _from_means(batch: Batch, wanted: Collection[str]) -> dict[str, NDArray[np.float64]]:
    first_rows, inverse = batch.distinct(*(["default_duration"] if "default_duration" in batch else []))
    graphs = (graph_at(batch, row) for row in first_rows)
    work, path = np.array([(graph.total_work, graph.critical_path) for graph in graphs])[inverse].T
    with np.errstate(invalid="ignore"):
        serial = path / work
    if (work == 0).any() and not _RATIOS.isdisjoint(wanted):
        batch.undefined(_RATIOS, "A graph with no work in it has no serial fraction.")
    results = {"total_work": work, "critical_path": path, "serial_fraction": serial}
    if "speedup_bound" in wanted or "amdahl_speedup" in wanted:
        results["speedup_bound"] = np.minimum(batch["processors"], 1 / serial)
        results["amdahl_speedup"] = 1 / (serial + (1 - serial) / batch["processors"])
    return results


def _provably_exact(graph: TaskGraph, given: Given) -> bool:
    """Whether `auto` can be seen, without solving, to need no simulation."""
    cvs = {cv for task_cv in given["task_cv"] for cv in np.unique(graph.cvs_with_default(task_cv)).tolist()}
    if len(given["task_cv"]) > 1 or len(cvs) > 1:
        return False
    if cvs == {0}:
        return "random" not in given["discipline"]
    return (
        cvs == {1}
        and not _greatest_overheads(given).alter_schedule(graph)
        and len(graph) <= _MAX_TASKS_BOUNDED
        and _state_count_bound(graph) <= min(given["max_states"])
    )


def _state_count_bound(graph: TaskGraph) -> int:
    """An upper bound on the states, from a greedy cover of the precedence order by chains.

    In a chain of n tasks, a state is at one of 2n + 1 positions.
    """
    order = graph.order.tolist()
    descendants: dict[int, set[int]] = {}
    for task in reversed(order):
        direct = graph.successors[task]
        descendants[task] = set(direct).union(*(descendants[later] for later in direct))
    bound = 1
    while order:
        longest: dict[int, tuple[int, ...]] = {}
        for task in reversed(order):
            tails = (longest[later] for later in descendants[task] if later in longest)
            longest[task] = (task, *max(tails, key=len, default=()))
        chain = max(longest.values(), key=len)
        order = [task for task in order if task not in chain]
        bound *= 2 * len(chain) + 1
    return bound
