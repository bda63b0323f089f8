"""Suggested fixes when no design is feasible: more processors, faster ones, or splitting critical tasks."""

from collections.abc import Iterator, Mapping
from operator import methodcaller

import numpy as np

from sojourn import Batch
from sojourn_models.dag_execution.solutions import GraphSolution, SchedulingProblem, SimulatedSolution
from sojourn_models.dag_execution.speed_needed import quantile_at, speed_for

_MAX_TASKS_NAMED = 5


def suggest_fixes(design: Batch, broken: Mapping[str, float]) -> list[str]:
    """Sentences of advice for a design. `broken` has the limit of each constraint that it violates."""
    problem = SchedulingProblem(design, 0)
    if problem.graph.total_work == 0:
        return []
    # Advice is worth having even where the exact solver has none.
    if problem.solver == "exact":
        problem.solver = "auto"
    return [
        *_budget_advice(design, broken),
        *_mean_time_advice(design, broken, problem),
        *_deadline_advice(design, broken, problem),
        _splitting_advice(problem),
    ]


def _budget_advice(design: Batch, broken: Mapping[str, float]) -> Iterator[str]:
    if "cost" in broken:
        processors = float(design["processors"][0])
        cost = processors * float(design["processor_cost"][0])
        budget = broken["cost"]
        yield f"The budget would have to rise from {budget:g} to {cost:g} to pay for {_describe(processors)}."


def _mean_time_advice(
    design: Batch, broken: Mapping[str, float], problem: SchedulingProblem
) -> Iterator[str]:
    limit = broken.get("mean_time", 0)
    if not limit > 0:
        return
    processors, speed = float(design["processors"][0]), float(design["speed"][0, 0])
    discipline = design.setting("discipline")
    unlimited = problem.solve_unlimited(speed, discipline)
    lower_bound = problem.overheads.start_overhead + unlimited.mean()[0] / speed
    fact = f"the mean time is {_approximately(unlimited)}{lower_bound:.5g} {design.time_unit}"
    yield _processor_advice(problem, unlimited, lower_bound > limit, fact)
    solution = problem.solve(processors, discipline, needs_distribution=False)
    needed, _ = speed_for(problem, processors, discipline, methodcaller("mean"), limit, False)
    yield _speed_advice(processors, speed, solution, needed)


def _deadline_advice(design: Batch, broken: Mapping[str, float], problem: SchedulingProblem) -> Iterator[str]:
    deadline = broken.get("time_quantile", design["deadline"][0, 0] if "deadline" in design else 0)
    if deadline <= 0:
        return
    allowed = broken.get("miss_probability", broken.get("miss_floor"))
    if allowed is None and ("time_quantile" in broken or "speed_needed" in broken):
        allowed = 1 - float(design["probability"][0, 0])
    processors, speed = float(design["processors"][0]), float(design["speed"][0, 0])
    discipline = design.setting("discipline")
    unlimited = problem.solve_unlimited(speed, discipline)
    [lower_bound], _ = problem.miss_probabilities(unlimited, np.array([speed]), np.array([deadline]))
    shown = f"{_approximately(unlimited)}{lower_bound:.4g}"
    if lower_bound == 0 and isinstance(unlimited, SimulatedSolution):
        # The rule of three: a 95% upper confidence bound after no event.
        shown = f"below {min(3 / unlimited.runs, 1):.2g}"
    fact = f"the miss probability at {deadline:g} {design.time_unit} is {shown}"
    fact += "" if problem.tasks_queue else " (miss_floor)"
    if allowed is None:
        yield f"On unlimited processors {fact}."
        return
    yield _processor_advice(problem, unlimited, lower_bound > allowed, fact)
    solution = problem.solve(processors, discipline, needs_distribution=True)
    if isinstance(solution, SimulatedSolution) and allowed * solution.runs < 3:
        yield f"{solution.runs:,} runs cannot show a miss probability as low as {allowed:.4g}: raise runs."
    elif 0 < 1 - allowed < 1:
        needed, _ = speed_for(problem, processors, discipline, quantile_at(1 - allowed), deadline)
        yield _speed_advice(processors, speed, solution, needed, " (speed_needed)")


def _speed_advice(
    processors: float, speed: float, solution: GraphSolution, needed: float, name: str = ""
) -> str:
    these = _describe(processors)
    if np.isinf(needed):
        return f"Faster processors cannot help: on {these}, the overheads and lags alone take too long."
    shown = f"{_approximately(solution)}{_rounded_up(needed)}{name}"
    return f"Faster processors would do: on {these}, raise the speed from {speed:g} to {shown}."


def _processor_advice(
    problem: SchedulingProblem, unlimited: GraphSolution, unreachable: bool, fact: str
) -> str:
    if unreachable:
        # Where tasks queue for the dispatcher or the link, fewer processors may order them better.
        cannot = "are unlikely to" if problem.tasks_queue else "cannot"
        return f"More processors {cannot} help: even on unlimited processors {fact}."
    would = "may" if isinstance(unlimited, SimulatedSolution) else "would"
    return f"More processors {would} do: on unlimited processors {fact}."


def _splitting_advice(problem: SchedulingProblem) -> str:
    """Names the tasks of highest criticality index. In a tie, the longer gains more from being split."""
    graph = problem.graph
    criticality = np.where(graph.takes_processor, problem.criticality_indices(), 0)
    ranked = np.lexsort((-graph.durations, -criticality))[:_MAX_TASKS_NAMED]
    named = ", ".join(
        f"{graph.labels[task]} ({criticality[task]:.0%})" for task in ranked if criticality[task]
    )
    return f"Or split the tasks that are most often critical (in this share of runs): {named}."


def _describe(processors: float) -> str:
    if np.isinf(processors):
        return "unlimited processors"
    return "1 processor" if processors == 1 else f"{processors:g} processors"


def _approximately(solution: GraphSolution) -> str:
    return "about " if isinstance(solution, SimulatedSolution) else ""


def _rounded_up(value: float) -> str:
    """Four digits, never below the value, so that the speed shown does meet the limit."""
    step = 10 ** (np.floor(np.log10(value)) - 3)
    return f"{np.ceil(value / step - 1e-9) * step:.4g}"
