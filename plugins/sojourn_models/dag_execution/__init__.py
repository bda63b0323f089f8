"""List scheduling of a task graph with random durations, on identical processors.

`readers/` builds a `TaskGraph` from a file. `solutions` chooses an engine for the distribution of its
completion time (the makespan): the Markov chain of `exact/`, or `simulation`. `solved_outputs` turns that
distribution into the model's outputs. With overheads or lags, `dispatching` simulates.
`calibration/` fits the overheads to recorded runs.
"""

from collections.abc import Callable
from functools import partial
from pkgutil import resolve_name
from typing import Any

import sojourn
from sojourn_models.dag_execution.model import DagExecution

# In the order in which they are tried: each format's name, and its two functions in `readers/`.
_FORMATS = (
    ("Pegasus DAX", "pegasus:recognizes_dax", "pegasus:read_dax"),
    ("DOT", "dot:recognizes", "dot:read"),
    ("Ninja", "ninja:recognizes", "ninja:read"),
    ("STG", "scheduling_sets:recognizes_stg", "scheduling_sets:read_stg"),
    ("PSPLIB", "scheduling_sets:recognizes_psplib", "scheduling_sets:read_psplib"),
    ("dbt", "dbt:recognizes", "dbt:read"),
    ("WfFormat", "wfformat:recognizes", "wfformat:read"),
    ("Pegasus YAML", "pegasus:recognizes_yaml", "pegasus:read_yaml"),
    ("YAML or JSON", "task_lists:recognizes_document", "task_lists:read_document"),
    ("table", "task_lists:recognizes_table", "task_lists:read_table"),
)


def _call(function: str, file: "sojourn.InputFile") -> Any:
    """A reader is imported only when a file is read, so that the command line starts quickly."""
    return resolve_name(f"{__name__}.readers.{function}")(file)


@sojourn.hookimpl
def sojourn_readers() -> list[sojourn.Reader]:
    return [
        sojourn.Reader("graph", name, partial(_call, recognizes), partial(_call, read))
        for name, recognizes, read in _FORMATS
    ]


@sojourn.hookimpl
def sojourn_commands() -> list[Callable[..., None]]:
    from sojourn_models.dag_execution.calibration import command

    return [command.calibrate]


@sojourn.hookimpl
def sojourn_models() -> list[sojourn.Model]:
    return [DagExecution()]
