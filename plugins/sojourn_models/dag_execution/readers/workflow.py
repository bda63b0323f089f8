"""What a built-in reader finds in a file, before it is checked and put in the study's unit of time."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from sojourn import InputError, convert
from sojourn_models.dag_execution.graph import RecordedRun, TaskGraph, TaskRecord, build_graph
from sojourn_models.dag_execution.readers.fields import read_number


@dataclass(eq=False)
class Workflow(Mapping[str, Any]):
    """Tasks that know their lines. As a mapping, it is the plain data that any graph reader returns.

    Attributes
    ----------
    time_unit
        The unit of the recorded time and of bare durations, or None for the study's.
    no_durations_because, corrected
        As in `TaskGraph`.
    """

    tasks: list[TaskRecord]
    time_unit: str | None = None
    name: str = ""
    recorded_time: Any = math.nan
    recorded_processors: float = math.nan
    no_durations_because: str = ""
    corrected: bool = False

    def graph(self, time_unit: str, file: Path | None = None) -> TaskGraph:
        own_unit = self.time_unit or time_unit
        scale = 1.0 if own_unit == time_unit else convert(f"1 {own_unit}", "time", time_unit)
        for task in self.tasks:
            if task.written_duration is not None:
                task.duration = read_number(task.written_duration, task, "duration", own_unit)
            task.duration *= scale
        recorded = RecordedRun(self._recorded_time(own_unit) * scale, float(self.recorded_processors))
        graph = build_graph(self.tasks, file, self.name, recorded)
        return replace(graph, no_durations_because=self.no_durations_because, corrected=self.corrected)

    def _recorded_time(self, unit: str) -> float:
        if not _is_given(self.recorded_time):
            return math.nan
        try:
            time = convert(self.recorded_time, "time", unit)
        except InputError as error:
            raise InputError(f"the recorded_time: {error.message}") from None
        if not 0 < time < math.inf:
            raise InputError(f"the recorded_time must be above 0 and finite, but is {time:g}")
        return time

    def __getitem__(self, key: str) -> Any:
        return self._plain[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._plain)

    def __len__(self) -> int:
        return len(self._plain)

    @cached_property
    def _plain(self) -> dict[str, Any]:
        keys = ("name", "time_unit", "recorded_time", "recorded_processors")
        given = {key: value for key in keys if _is_given(value := getattr(self, key))}
        return {**given, "tasks": [_plain_task(task) for task in self.tasks]}


def _plain_task(task: TaskRecord) -> dict[str, Any]:
    values = {
        "id": task.name,
        "label": task.label,
        "duration": task.duration if task.written_duration is None else task.written_duration,
        "after": list(task.after),
        "before": list(task.before) or None,
        "cv": task.cv,
        "bytes_read": task.bytes_read or None,
        "bytes_written": task.bytes_written or None,
    }
    return {key: value for key, value in values.items() if _is_given(value)}


def _is_given(value: Any) -> bool:
    if isinstance(value, float):
        return not math.isnan(value)
    return bool(value) if isinstance(value, str) else value is not None
