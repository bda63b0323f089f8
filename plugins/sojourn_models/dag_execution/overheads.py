"""The time that a real run spends outside its tasks, and the range of runs that it was measured on."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from sojourn import Batch, InputError
from sojourn_models.dag_execution.graph import TaskGraph

# A study is far from the recorded runs if it is this many times above or below them all.
FAR = 4


class Overheads(NamedTuple):
    """The model's parameters of these names. `dispatching` has the rules."""

    start_overhead: float = 0.0
    task_overhead: float = 0.0
    launch_time: float = 0.0
    bandwidth: float = math.inf

    @classmethod
    def at(cls, batch: Batch, row: int) -> "Overheads":
        return cls(**{name: float(batch[name][row]) for name in cls._fields if name in batch})

    def tasks_queue(self, graph: TaskGraph) -> bool:
        """Whether tasks may wait for each other at the dispatcher or the link."""
        return self.launch_time > 0 or (self.bandwidth < math.inf and bool(graph.bytes_moved.any()))

    def alter_schedule(self, graph: TaskGraph) -> bool:
        """Whether time passes between tasks, the graph's own lags included."""
        return self.task_overhead > 0 or self.tasks_queue(graph) or graph.has_lags

    def of_all_tasks(self, graph: TaskGraph) -> float:
        """What one processor spends on them, the start aside."""
        tasks = int(np.count_nonzero(graph.takes_processor))
        transfers = float(graph.bytes_moved.sum()) / self.bandwidth
        return tasks * (self.task_overhead + self.launch_time) + transfers


@dataclass(frozen=True)
class CalibratedRange:
    """The parameter `calibrated_on`: the least and most processors and tasks of the runs, and their speed."""

    processors: tuple[float, float] = (1, math.inf)
    tasks: tuple[float, float] = (1, math.inf)
    speed: float = 1.0

    def extrapolations(self, **asked: Any) -> Iterator[str]:
        """A warning for each of `processors` and `tasks` that has a value far outside the range."""
        for name, values in asked.items():
            least, most = getattr(self, name)
            span = f"{least:,.0f}" if least == most else f"{least:,.0f} to {most:,.0f}"
            sides = {
                f"under {least / FAR:,.10g}": np.min(values) < least / FAR,
                f"over {most * FAR:,.0f}": np.max(values) > most * FAR,
            }
            for side in filter(sides.get, sides):
                yield (
                    f"Results for {side} {name} are far outside what was recorded: the overheads were "
                    f"calibrated on runs with {span}. Record a run of that size, and calibrate again."
                )


def recorded_speed(design: Batch) -> float:
    """The speed at which the model stands for the recorded runs."""
    return float(design.setting("calibrated_on").speed) if "calibrated_on" in design else 1.0


def load_calibrated_range(source: Any, time_unit: str) -> CalibratedRange:
    expected = "expected {processors: [least, most], tasks: [least, most]}, as sojourn calibrate writes it"
    if not isinstance(source, Mapping) or not set(source) <= {"processors", "tasks", "speed"}:
        raise InputError(expected)
    ranges: dict[str, Any] = {name: ends for name, ends in source.items() if name != "speed"}
    for name, ends in ranges.items():
        is_pair = isinstance(ends, list | tuple) and len(ends) == 2 and all(map(_is_positive, ends))
        if not is_pair or ends[0] > ends[1]:
            raise InputError(f"{expected}, but {name} is {ends!r:.40}")
    if not _is_positive(speed := source.get("speed", 1.0)):
        raise InputError(f"the speed of the recorded runs must be above 0, but is {speed!r:.40}")
    return CalibratedRange(**{name: tuple(ends) for name, ends in ranges.items()}, speed=float(speed))


def _is_positive(value: Any) -> bool:
    return isinstance(value, Real) and 0 < float(value) < math.inf
