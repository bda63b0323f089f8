"""Finds and reads recorded runs. All times are in seconds."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from sojourn import InputError, InputFile, SojournWarning, readers
from sojourn_models.dag_execution.dispatching import Simulator
from sojourn_models.dag_execution.graph import TaskGraph
from sojourn_models.dag_execution.overheads import Overheads
from sojourn_models.dag_execution.readers import load_graph
from sojourn_models.numerics.arrays import Floats

_MAX_DEPTH = 3
_MAX_FILES = 2000


@dataclass(eq=False)
class Run:
    """A graph whose file records the time and the processors of a run."""

    path: Path
    graph: TaskGraph

    @property
    def time(self) -> float:
        return self.graph.recorded.time

    @property
    def processors(self) -> int:
        return int(self.graph.recorded.processors)

    @cached_property
    def at_fixed_durations(self) -> Simulator:
        return Simulator(self.graph, np.zeros(len(self.graph)), "listed")

    @cached_property
    def uncalibrated_time(self) -> float:
        """What the tasks' recorded durations alone explain."""
        return float(self.at_fixed_durations.completion_times(self.processors, Overheads(), 1)[0])

    @cached_property
    def exposures(self) -> Floats:
        """Roughly, the time that a unit of each overhead adds. The last is for a unit of time a byte."""
        tasks = self.graph.takes_processor.sum()
        return np.array([1, max(1, tasks / self.processors), tasks, self.graph.bytes_moved.sum()])

    @cached_property
    def durations_by_name(self) -> tuple[tuple[str, ...], Floats]:
        """The tasks' names in order, and their durations: a log may list them as they started."""
        order = sorted(range(len(self.graph)), key=self.graph.labels.__getitem__)
        return tuple(self.graph.labels[task] for task in order), self.graph.durations[order]


def read_runs(paths: Sequence[Path]) -> list[Run]:
    """The runs in these files and folders. One that is given twice counts once."""
    runs: dict[tuple[float, int, bytes], Run] = {}
    skipped: list[Path] = []
    for given in paths:
        found = False
        for path in _candidates(given):
            try:
                graph = load_graph(InputFile(path), "s")
            except InputError:
                # A folder may hold notes and studies too. Runs are JSON files, or folders.
                if path == given or path.is_dir() or ".json" in path.suffixes:
                    raise
                skipped.append(path)
                continue
            run, found = _recorded_run(path, graph), True
            if (first := runs.setdefault((run.time, run.processors, graph.durations.tobytes()), run)) != run:
                _warn(f"{path} is the same run as {first.path}, and counts once.")
        if not found:
            raise InputError("this folder holds no WfFormat file, dbt run or Ninja build", file=given)
    if skipped:
        _warn(f"Files that are no task graphs are left out: {len(skipped):,}, such as {skipped[0]}.")
    return list(runs.values())


def _candidates(given: Path) -> list[Path]:
    found = []
    for path in _walk(given, _MAX_DEPTH):
        found.append(path)
        if len(found) > _MAX_FILES:
            raise InputError(f"this folder has more than {_MAX_FILES:,} files; name the runs", file=given)
    return found


def _walk(path: Path, depth: int) -> Iterator[Path]:
    if not path.is_dir() or _is_one_run(path):
        yield path
    elif depth:
        try:
            entries = sorted(path.iterdir())
        except OSError as error:
            raise InputError(f"cannot read the folder: {error.strerror}", file=path) from None
        for entry in entries:
            if not entry.name.startswith(".") and (entry.is_file() or entry.is_dir()):
                yield from _walk(entry, depth - 1)


def _is_one_run(folder: Path) -> bool:
    for reader in readers("graph"):
        with suppress(InputError):
            if reader.recognizes(InputFile(folder)):
                return True
    return False


def _recorded_run(path: Path, graph: TaskGraph) -> Run:
    if math.isnan(graph.recorded.time):
        cause = graph.no_durations_because or "it has no measured length of the whole run"
        raise InputError(
            f"this graph records no run, as {cause}; give a WfFormat file with a makespan, a dbt run, "
            "a Ninja build with its log, or a graph with recorded_time and recorded_processors",
            file=path,
        )
    if math.isnan(graph.recorded.processors):
        raise InputError(
            "this graph records a run's time, but not its cores or recorded_processors", file=path
        )
    if graph.first_missing_duration:
        name, line = graph.first_missing_duration
        raise InputError(f"the run does not record the duration of task {name!r}", file=path, line=line)
    if graph.total_work == 0:
        raise InputError("every task of this run took no time, so there is nothing to schedule", file=path)
    return Run(path, graph)


def _warn(text: str) -> None:
    warnings.warn(text, SojournWarning, stacklevel=3)
