"""What the readers share: the usual names of a task's fields, and how their values are read."""

import math
import warnings
from collections.abc import Callable, Collection, Iterable
from typing import Any, TypeAlias

from sojourn import InputError, SojournWarning, convert
from sojourn_models.dag_execution.graph import TaskRecord

LineFinder: TypeAlias = Callable[..., int | None]
"""Gives the line of `data[k0][k1]...` in a document."""

# For each field, the names that it may go by, the preferred first.
FIELD_ALIASES = {
    "id": ("id", "task_id", "job_id", "task", "job", "activity", "name"),
    "duration": ("duration", "runtime", "time"),
    "after": ("after", "predecessors", "predecessor", "depends_on", "dependencies", "parents"),
    "before": ("before", "successors", "successor", "children"),
    "cv": ("cv",),
}
NODE_DURATIONS = (*FIELD_ALIASES["duration"], "weight")
# For formats in which a few words can stand for very many edges.
MAX_EDGES = 20_000_000

_MAX_IGNORED_NAMES = 8


def first_present(names: Iterable[str], present: Collection[str]) -> str | None:
    return next((name for name in names if name in present), None)


def read_number(value: Any, task: TaskRecord, field: str, time_unit: str = "h") -> float:
    """The task's `duration` or `cv`, which may be text with a unit. NaN if there is none."""
    if type(value) is float:
        return value
    if value is None or (isinstance(value, str) and not value.strip()):
        return math.nan
    try:
        return convert(value, "time" if field == "duration" else "", time_unit)
    except InputError as error:
        raise InputError(f"the {field} of task {task.name!r}: {error.message}", line=task.line) from None


def warn(text: str) -> None:
    warnings.warn(text, SojournWarning, stacklevel=3)


def warn_of_ignored(what: str, names: Collection[str]) -> None:
    if names:
        shown = [repr(name) for name in names][:_MAX_IGNORED_NAMES]
        more = ", ..." if len(names) > len(shown) else ""
        warn(f"These {what} of the graph are ignored: {', '.join(shown)}{more}.")


def warn_of_transfers() -> None:
    warn("The graph's data transfers are ignored: a task is ready as soon as its predecessors end.")


def warn_of_cores(tasks: int) -> None:
    if tasks:
        warn(f"{tasks:,} of the graph's tasks used several cores; here each takes one processor.")


def check_edges(count: int) -> None:
    if count > MAX_EDGES:
        raise InputError(
            f"the graph has more than the limit of {MAX_EDGES:,} edges; where many tasks wait for many, "
            "put one task of no length between them"
        )
