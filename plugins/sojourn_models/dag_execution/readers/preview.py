"""What the page of `sojourn serve` shows of a workflow, and a first question that suits it."""

import math
from typing import Any

import numpy as np

from sojourn import InputFile, Preview, convert
from sojourn_models.dag_execution.graph import TaskGraph
from sojourn_models.dag_execution.readers import load_graph

_ROWS_SHOWN = 5
_MAX_PROCESSORS = 64
# Larger graphs are simulated, and fewer runs keep a slider quick.
_LARGE_GRAPH, _RUNS_OF_LARGE_GRAPH = 100, 1000
# Measured runtimes vary far less than the exponential default.
_MEASURED_CV = 0.2


def preview_graph(file: InputFile, time_unit: str) -> Preview:
    graph = load_graph(file, time_unit)
    lacking = int(np.isnan(graph.durations).sum())
    if not lacking and (unit := _suitable_unit(graph.critical_path, time_unit)) != time_unit:
        # Bare durations are in the study's unit, whichever that is, and then there is none to prefer.
        converted = load_graph(file, unit)
        if converted.critical_path != graph.critical_path:
            graph, time_unit = converted, unit
    facts = {"Tasks": f"{len(graph):,}", "Dependencies": f"{len(graph.edges):,}"}
    if lacking:
        facts["Tasks without a duration"] = f"{lacking:,}"
    times = {} if lacking else {"Total work": graph.total_work, "Critical path": graph.critical_path}
    if not math.isnan(graph.recorded.time):
        times["Recorded run"] = graph.recorded.time
    facts |= {name: f"{_rounded(time, 4):,.10g} {time_unit}" for name, time in times.items()}
    examples = _examples(graph.with_default_duration(1.0)) | ({"default_duration": 1} if lacking else {})
    return Preview(facts=facts, rows=_first_tasks(graph, time_unit), examples=examples, time_unit=time_unit)


def _suitable_unit(time: float, time_unit: str) -> str:
    seconds = convert(f"{time!r} {time_unit}", "time", "s")
    return "s" if seconds < 300 else "min" if seconds < 7200 else time_unit


def _first_tasks(graph: TaskGraph, time_unit: str) -> list[dict[str, str]]:
    rows = []
    for task, duration in enumerate(graph.durations[:_ROWS_SHOWN]):
        before = graph.edges[graph.edges[:, 1] == task, 0]
        after = [graph.labels[other] for other in before[:3]] + ["..."] * (len(before) > 3)
        shown = "" if math.isnan(duration) else f"{duration:.4g}"
        rows.append({"task": graph.labels[task], f"duration ({time_unit})": shown, "after": ", ".join(after)})
    return rows


def _examples(graph: TaskGraph) -> dict[str, Any]:
    """A deadline that some of the processors on offer can nearly always meet."""
    processors = min(len(graph), _MAX_PROCESSORS)
    is_measured = not math.isnan(graph.recorded.time)
    slack = 1.3 if is_measured else 2.6
    deadline = slack * graph.critical_path + 1.5 * graph.total_work / processors
    examples: dict[str, Any] = {
        "processors": {"from": 1, "to": processors},
        "deadline": _rounded(deadline, 2) or 1,
    }
    if is_measured:
        examples["task_cv"] = _MEASURED_CV
    if len(graph) > _LARGE_GRAPH:
        examples["runs"] = _RUNS_OF_LARGE_GRAPH
    return examples


def _rounded(value: float, digits: int) -> float:
    short = float(f"{value:.{digits}g}")
    return int(short) if short.is_integer() and short < 1e15 else short
