"""Holds the model against the run that the graph's file records."""

import math

from sojourn import Batch
from sojourn_models.dag_execution.overheads import recorded_speed
from sojourn_models.dag_execution.solutions import SchedulingProblem, SimulatedSolution

_TOLERANCE = 0.25
_MAX_WORK, _MIN_RUNS = 30_000_000, 20


def against_recorded_run(design: Batch) -> list[str]:
    """What the design's settings give on the recorded run's processors, and at its speed."""
    problem = SchedulingProblem(design, 0)
    graph, recorded, unit = problem.graph, problem.graph.recorded, design.time_unit
    if math.isnan(recorded.processors):
        return [f"The recorded run took {_shown(recorded.time)} {unit}; the file does not give its cores."]
    problem.solver = "auto"
    problem.runs = min(problem.runs, max(_MAX_WORK // (len(graph) + len(graph.edges)), _MIN_RUNS))
    speed = recorded_speed(design)
    solution = problem.solve(recorded.processors, design.setting("discipline"), False, speed)
    predicted = problem.overheads.start_overhead + solution.mean()[0] / speed

    difference = predicted / recorded.time - 1
    compared = f"{abs(difference):.0%} {'more' if difference > 0 else 'less'}"
    if abs(difference) > _TOLERANCE:
        cause = "overheads" if difference < 0 or not problem.cvs.any() else "task_cv and overheads"
        design.note(
            f"For the recorded run the model gives {compared} time than it took, so its other answers may "
            f"be as far off. Fit the {cause} to runs like this one with `sojourn calibrate`."
        )
    about = "about " if isinstance(solution, SimulatedSolution) else ""
    processors = f"{recorded.processors:,.0f} processor{'s' * (recorded.processors != 1)}"
    return [
        f"The recorded run took {_shown(recorded.time)} {unit} on {processors}. For that run the model gives "
        f"{about}{_shown(predicted)} {unit}" + (f", {compared}." if abs(difference) >= 0.005 else ".")
    ]


def _shown(time: float) -> str:
    return f"{time:,.0f}" if time >= 1000 else f"{time:.4g}"
