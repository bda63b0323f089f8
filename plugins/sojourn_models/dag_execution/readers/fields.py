"""What the readers share: the usual names of a task's fields, and how their values are read."""

import math
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

from sojourn import InputError, SojournWarning, convert
from sojourn_models.dag_execution.graph import TaskRecord

Record: TypeAlias = Mapping[str, Any]
LineFinder: TypeAlias = Callable[..., int | None]
"""Gives the line of `data[k0][k1]...` in a document."""

# For each field, the names that it may go by, the preferred first.
FIELD_ALIASES = {
    "id": ("id", "task_id", "job_id", "task", "job", "activity", "name"),
    "duration": ("duration", "runtime", "time"),
    "after": ("after", "predecessors", "predecessor", "depends_on", "dependencies", "parents"),
    "before": ("before", "successors", "successor", "children"),
    "cv": ("cv",),
    "bytes_read": ("bytes_read",),
    "bytes_written": ("bytes_written",),
}
NODE_DURATIONS = (*FIELD_ALIASES["duration"], "weight")
# For formats in which a few words can stand for very many edges.
MAX_EDGES = 20_000_000

_MAX_IGNORED_NAMES = 8


def first_present(names: Iterable[str], present: Collection[str]) -> str | None:
    return next((name for name in names if name in present), None)


def part(record: Any, key: str | None = None) -> Record:
    """The mapping under `key`, or without a key the record itself. Empty where there is no mapping."""
    if key is not None:
        record = record.get(key) if isinstance(record, Mapping) else None
    return record if isinstance(record, Mapping) else {}


def parts(record: Any, key: str) -> list[Record]:
    """The mappings that are listed under `key`."""
    items = part(record).get(key)
    return [item for item in items if isinstance(item, Mapping)] if isinstance(items, list) else []


def amount(record: Any, *keys: str) -> float:
    """The first of these optional measurements that is a number above 0, or else 0."""
    for key in keys:
        value = part(record).get(key)
        if isinstance(value, int | float | str) and not isinstance(value, bool):
            with suppress(ValueError, OverflowError):
                if 0 < float(value) < 1e100:
                    return float(value)
    return 0.0


def read_number(value: Any, task: TaskRecord, field: str, time_unit: str = "h") -> float:
    """One of the task's numbers, which may be text with a unit. NaN if there is none."""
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
