"""The parameters and outputs of `dag_execution`."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn import Output, Parameter, Preview
from sojourn_models.dag_execution.graph import DISCIPLINES, MAX_CV, MAX_DURATION, TaskGraph
from sojourn_models.dag_execution.overheads import Overheads, load_calibrated_range
from sojourn_models.outputs.accuracy import Numbers
from sojourn_models.parameters import DEADLINE, PROBABILITY, RUNS, SEED


def _load(source: object, time_unit: str) -> TaskGraph:
    from sojourn_models.dag_execution.readers import load_graph

    return load_graph(source, time_unit)


def _preview(file: Any, time_unit: str) -> Preview:
    from sojourn_models.dag_execution.readers.preview import preview_graph

    return preview_graph(file, time_unit)


_EXAMPLE_GRAPH = {
    "tasks": [
        {"id": "fetch", "duration": 1},
        {"id": "compile", "duration": 3, "after": ["fetch"]},
        {"id": "lint", "duration": 2, "after": ["fetch"]},
        {"id": "docs", "duration": 3, "after": ["fetch"]},
        {"id": "unit_tests", "duration": 3, "after": ["compile"]},
        {"id": "system_tests", "duration": 4, "after": ["compile"]},
        {"id": "release", "duration": 1, "after": ["lint", "docs", "unit_tests", "system_tests"]},
    ]
}

PARAMETERS = (
    Parameter(
        "graph",
        "The tasks, their mean durations and their order",
        label="task graph",
        load=_load,
        example=_EXAMPLE_GRAPH,
        preview=_preview,
        folder_files=("manifest.json*", "run_results.json*", "*.ninja", "*.ninja.*", ".ninja_log*"),
    ),
    Parameter(
        "processors",
        "Number of processors; may be unlimited",
        label="processors",
        type=int,
        unit="processors",
        at_least=1,
        infinite=True,
        example=[1, 2, 3, 4],
    ),
    Parameter(
        "speed",
        "Speed of a processor; durations are given for speed 1",
        label="speed",
        default=1.0,
        above=0,
        question=True,
    ),
    Parameter(
        "discipline",
        "Which ready task a free processor takes",
        label="scheduling rule",
        choices=DISCIPLINES,
        default="listed",
    ),
    Parameter(
        "task_cv",
        "Coefficient of variation of a task without its own: 0 is fixed, 1 exponential, else gamma",
        label="task time CV",
        default=1.0,
        at_least=0,
        at_most=MAX_CV,
    ),
    Parameter(
        "default_duration",
        "Mean duration of a task that the graph gives none",
        label="default task duration",
        unit="time",
        default=None,
        at_least=0,
        at_most=MAX_DURATION,
    ),
    Parameter(
        "start_overhead",
        "Time that passes once, before the first task",
        label="start overhead",
        unit="time",
        default=0.0,
        at_least=0,
        at_most=MAX_DURATION,
    ),
    Parameter(
        "task_overhead",
        "Time that each task holds its processor after it ends",
        label="overhead per task",
        unit="time",
        default=0.0,
        at_least=0,
        at_most=MAX_DURATION,
    ),
    Parameter(
        "launch_time",
        "Time that the one dispatcher takes to launch a task",
        label="launch time",
        unit="time",
        default=0.0,
        at_least=0,
        at_most=MAX_DURATION,
    ),
    Parameter(
        "bandwidth",
        "Rate of the one link that moves the tasks' files; may be unlimited",
        label="bandwidth",
        unit="bytes/time",
        default=math.inf,
        at_least=1 / MAX_DURATION,
        infinite=True,
    ),
    Parameter(
        "calibrated_on",
        "Range of the runs that the overheads were fitted to; far outside it a study warns",
        label="calibrated range",
        default=None,
        load=load_calibrated_range,
    ),
    replace(DEADLINE, example=26),
    PROBABILITY,
    Parameter(
        "processor_cost",
        "Price of one processor",
        label="processor price",
        unit="money",
        default=1.0,
        at_least=0,
    ),
    Parameter(
        "solver",
        "auto is exact where it can be, and otherwise simulates",
        label="solver",
        choices=("auto", "exact", "simulate"),
        default="auto",
    ),
    Parameter(
        "max_states",
        "Largest chain that is solved exactly",
        label="state limit",
        type=int,
        default=2_000_000,
        at_least=1,
        at_most=10**9,
    ),
    RUNS,
    SEED,
)

_GRAPH_INPUTS = ("graph", "default_duration")
_BOUND_INPUTS = (*_GRAPH_INPUTS, "processors")
_UNLIMITED_INPUTS = (*_GRAPH_INPUTS, "task_cv", *Overheads._fields, "solver", "max_states", "runs", "seed")
_SOLUTION_INPUTS = (*_UNLIMITED_INPUTS, "processors", "discipline", "calibrated_on")
_ENGINE_INPUTS = tuple(name for name in _SOLUTION_INPUTS if name not in ("runs", "seed"))

# Of sums along a path of up to a million tasks.
_RTOL = 1e-11


def _miss_error(values: Any, numbers: Numbers) -> Any:
    return np.minimum(1e-10, 1e-7 * values)


def _quantile_error(values: Any, numbers: Numbers) -> Any:
    """The left tail has only absolute accuracy."""
    return (1e-9 + 1e-11 / numbers["probability"]) * values


OUTPUTS = (
    Output(
        "mean_time",
        "Mean completion time",
        label="mean completion time",
        unit="time",
        questions=("speed",),
        depends_on=_SOLUTION_INPUTS,
        error=True,
        rtol=_RTOL,
        deviation="std_time",
    ),
    Output(
        "std_time",
        "Standard deviation of the completion time",
        label="standard deviation of the completion time",
        unit="time",
        questions=("speed",),
        depends_on=_SOLUTION_INPUTS,
        error=True,
        rtol=1e-9,
    ),
    Output(
        "time_quantile",
        "Time by which all is done, with the given probability",
        label="assured completion time",
        unit="time",
        questions=("speed", "probability"),
        depends_on=_SOLUTION_INPUTS,
        error=True,
        atol=_quantile_error,
    ),
    Output(
        "miss_probability",
        "Probability of ending after the deadline",
        label="risk of missing the deadline",
        percent=True,
        questions=("speed", "deadline"),
        depends_on=_SOLUTION_INPUTS,
        error=True,
        atol=_miss_error,
    ),
    Output(
        "miss_floor",
        "Miss probability on unlimited processors",
        label="least possible risk of missing the deadline",
        percent=True,
        questions=("speed", "deadline"),
        depends_on=_UNLIMITED_INPUTS,
        cheap=False,
        error=True,
        atol=_miss_error,
    ),
    Output(
        "speed_needed",
        "Speed that meets the deadline with the given probability",
        label="required speed",
        questions=("deadline", "probability"),
        depends_on=_SOLUTION_INPUTS,
        error=True,
        atol=_quantile_error,
    ),
    Output(
        "total_work",
        "Sum of the mean durations, at speed 1",
        label="total work",
        unit="time",
        depends_on=_GRAPH_INPUTS,
    ),
    Output(
        "critical_path",
        "Longest path by mean durations, at speed 1",
        label="critical path",
        unit="time",
        depends_on=_GRAPH_INPUTS,
    ),
    Output(
        "serial_fraction",
        "Critical path over total work",
        label="serial fraction",
        percent=True,
        depends_on=_GRAPH_INPUTS,
    ),
    Output(
        "speedup",
        "Mean time on one processor over that on these, at speed 1",
        label="speedup",
        depends_on=_SOLUTION_INPUTS,
        error=True,
        rtol=_RTOL,
    ),
    Output(
        "utilization",
        "Share of the processors' time spent working, at speed 1",
        label="utilization",
        percent=True,
        depends_on=_SOLUTION_INPUTS,
        error=True,
        rtol=_RTOL,
    ),
    Output(
        "speedup_bound",
        "The lesser of the processors and total work over critical path",
        label="bound on the speedup",
        depends_on=_BOUND_INPUTS,
    ),
    Output(
        "amdahl_speedup",
        "Amdahl's estimate from the serial fraction; not a bound",
        label="speedup by Amdahl's law",
        depends_on=_BOUND_INPUTS,
    ),
    Output(
        "cost",
        "Price of all the processors",
        label="cost",
        unit="money",
        depends_on=("processors", "processor_cost"),
        exact=True,
    ),
    Output(
        "recorded_time",
        "Length of the run that the file records",
        label="recorded run time",
        unit="time",
        depends_on=("graph",),
    ),
    Output(
        "recorded_processors",
        "Cores, threads or most jobs at once in that run",
        label="processors in the recorded run",
        type=int,
        unit="processors",
        depends_on=("graph",),
    ),
    Output("states", "States of the Markov chain", label="chain states", type=int, depends_on=_ENGINE_INPUTS),
    Output(
        "solved_exactly",
        "Whether the point was solved exactly, not simulated",
        label="exact solution",
        type=bool,
        depends_on=_ENGINE_INPUTS,
    ),
)
