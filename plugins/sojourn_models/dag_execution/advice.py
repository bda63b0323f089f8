"""The ways out when no design fits: more processors, faster ones, or splitting the critical tasks."""

from collections.abc import Iterator, Mapping

import numpy as np

from sojourn import Batch
from sojourn_models.dag_execution.solutions import Problem, Sampled, Solution

_TASKS_NAMED = 5


def way_out(design: Batch, broken: Mapping[str, float]) -> list[str]:
    problem = Problem(design, 0)
    if problem.graph.total_work == 0:
        return []
    # Advice is worth having even where the exact solver has none.
    if problem.solver == "exact":
        problem.solver = "auto"
    return [*_sizing(design, broken, problem), _splitting(problem)]


def _sizing(design: Batch, broken: Mapping[str, float], problem: Problem) -> Iterator[str]:
    processors, speed = float(design["processors"][0]), float(design["speed"][0, 0])
    on_these = (
        "unlimited processors"
        if np.isinf(processors)
        else f"{processors:g} processor{'s' * (processors > 1)}"
    )
    unit = design.time_unit
    if "cost" in broken:
        cost = processors * float(design["processor_cost"][0])
        yield f"The budget would have to rise from {broken['cost']:g} to {cost:g} to pay for {on_these}."

    if broken.get("mean_time", 0) > 0:
        limit, floor = broken["mean_time"], problem.floor()
        least = floor.mean()[0] / speed
        yield _verdict(floor, least > limit, f"the mean time is {_about(floor)}{least:.5g} {unit}")
        solution = problem.solve(processors, design.setting("discipline"), whole_law=False)
        needed = _rounded_up(solution.mean()[0] / limit)
        yield _faster(on_these, f"{_about(solution)}{needed}", speed)

    deadline = broken.get("time_quantile", design["deadline"][0, 0] if "deadline" in design else 0)
    if deadline <= 0:
        return
    allowed = broken.get("miss_probability", broken.get("miss_floor"))
    if allowed is None and ("time_quantile" in broken or "speed_needed" in broken):
        allowed = 1 - float(design["probability"][0, 0])
    floor = problem.floor()
    least = floor.misses(np.array([deadline * speed]))[0][0]
    shown = f"{_about(floor)}{least:.4g}"
    if least == 0 and isinstance(floor, Sampled):
        shown = f"below {min(3 / floor.runs, 1):.2g}"
    fact = f"the miss probability at {deadline:g} {unit} is {shown} (miss_floor)"
    if allowed is None:
        yield f"On unlimited processors {fact}."
        return
    yield _verdict(floor, least > allowed, fact)
    solution = problem.solve(processors, design.setting("discipline"), whole_law=True)
    if isinstance(solution, Sampled) and allowed * solution.runs < 3:
        yield f"{solution.runs:,} runs cannot show a miss probability as low as {allowed:.4g}: raise runs."
    elif 0 < 1 - allowed < 1:
        needed = _rounded_up(solution.quantiles(np.array([1 - allowed]))[0][0] / deadline)
        yield _faster(on_these, f"{_about(solution)}{needed} (speed_needed)", speed)


def _faster(on_these: str, needed: str, speed: float) -> str:
    return f"Faster processors would do: on {on_these}, raise the speed from {speed:g} to {needed}."


def _verdict(floor: Solution, hopeless: bool, fact: str) -> str:
    if hopeless:
        return f"More processors cannot help: even on unlimited processors {fact}."
    would = "may" if isinstance(floor, Sampled) else "would"
    return f"More processors {would} do: on unlimited processors {fact}."


def _splitting(problem: Problem) -> str:
    """The tasks most often critical. Of equals, the longer gains more from being split."""
    graph = problem.graph
    shares = np.where(graph.durations > 0, problem.critical_shares(), 0)
    ranked = np.lexsort((-graph.durations, -shares))[:_TASKS_NAMED]
    named = ", ".join(f"{graph.labels[task]} ({shares[task]:.0%})" for task in ranked if shares[task])
    return f"Or split the tasks that are most often critical (in this share of runs): {named}."


def _about(solution: Solution) -> str:
    return "about " if isinstance(solution, Sampled) else ""


def _rounded_up(value: float) -> str:
    """Four digits, never below the value, so that the speed shown does meet the limit."""
    step = 10 ** (np.floor(np.log10(value)) - 3)
    return f"{np.ceil(value / step - 1e-9) * step:.4g}"
