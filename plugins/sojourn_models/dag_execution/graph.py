"""A task graph, checked and held in flat arrays."""

import math
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn import Batch, InputError

DISCIPLINES = ("listed", "random", "rank", "successors", "critical_path", "longest", "shortest")
MAX_CV = 100.0
MAX_DURATION = 1e100

_MAX_NAMES_SHOWN = 12
_MAX_NAMES_COMPARED = 5000


@dataclass(slots=True)
class TaskRecord:
    """One task as a file gives it. NaN stands for a number that the file leaves out.

    `place` is its line, or a function that finds the line, where finding it is slow.
    `written_duration` may have a unit, and gives `duration` once the study's unit is known.
    """

    name: str
    duration: float = math.nan
    after: Sequence[str] = ()
    before: Sequence[str] = ()
    cv: float = math.nan
    place: int | Callable[[], int | None] | None = None
    label: str = ""
    bytes_read: float = 0.0
    bytes_written: float = 0.0
    written_duration: Any = None
    is_lag: bool = False

    @property
    def line(self) -> int | None:
        return self.place() if callable(self.place) else self.place


@dataclass(frozen=True)
class RecordedRun:
    """What a file records of a real run. NaN stands for what it leaves out.

    `time` is the run's measured length, in the unit of the graph's durations. `processors` are its
    cores, threads or most jobs at once.
    """

    time: float = math.nan
    processors: float = math.nan


@dataclass(frozen=True, eq=False)
class TaskGraph:
    """A directed acyclic graph of tasks, numbered in the file's order.

    Attributes
    ----------
    labels
        What to call each task in advice and figures.
    edges
        One row (predecessor, successor) for each distinct edge, sorted.
    order
        A topological order of the tasks.
    bytes_read, bytes_written
        The sizes of each task's input and output files; 0 where the file gives none.
    is_lag
        Whether a task is only a wait: it takes no processor, is no work, and no speed shortens it.
    name
        The workflow's or project's own name, or "".
    first_missing_duration
        The name and line of the first task without a duration.
    no_durations_because
        The cause, where the file that has the durations is missing.
    corrected
        Whether version 1 of the model may have read the same file as another graph.
    solution_cache
        The latest solutions for this graph. They are not pickled.
    """

    labels: Sequence[str] = field(repr=False)
    durations: NDArray[np.float64]
    cvs: NDArray[np.float64]
    edges: NDArray[np.int64]
    order: NDArray[np.int64]
    bytes_read: NDArray[np.float64]
    bytes_written: NDArray[np.float64]
    is_lag: NDArray[np.bool_]
    name: str = ""
    recorded: RecordedRun = RecordedRun()
    file: Path | None = None
    first_missing_duration: tuple[str, int | None] | None = None
    no_durations_because: str = ""
    corrected: bool = False
    solution_cache: OrderedDict[Any, Any] = field(default_factory=OrderedDict, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        names = [attribute.name for attribute in fields(self) if attribute.name != "solution_cache"]
        return TaskGraph, tuple(getattr(self, name) for name in names)

    def __len__(self) -> int:
        return len(self.durations)

    def with_default_duration(self, duration: float | None) -> "TaskGraph":
        """The graph with `duration` for each task that has none."""
        if self.first_missing_duration is None:
            return self
        missing = np.isnan(self.durations)
        if duration is None:
            name, line = self.first_missing_duration
            others = f", nor have {missing.sum() - 1} more" if missing.sum() > 1 else ""
            message = f"task {name!r} has no duration{others}; give one, or set default_duration"
            if self.no_durations_because:
                message = f"the tasks have no durations, as {self.no_durations_because}; set default_duration"
            raise InputError(message, file=self.file, line=line)
        durations = np.where(missing, duration, self.durations)
        return replace(self, durations=durations, first_missing_duration=None)

    def cvs_with_default(self, task_cv: float) -> NDArray[np.float64]:
        return np.where(np.isnan(self.cvs), task_cv, self.cvs)

    @cached_property
    def successors(self) -> list[list[int]]:
        return successor_lists(self.edges, len(self))

    @cached_property
    def total_work(self) -> float:
        return math.fsum(self.durations[~self.is_lag].tolist())

    @cached_property
    def has_lags(self) -> bool:
        return bool(self.is_lag.any())

    @cached_property
    def takes_processor(self) -> NDArray[np.bool_]:
        return (self.durations != 0) & ~self.is_lag

    @cached_property
    def bytes_moved(self) -> NDArray[np.float64]:
        """What each task reads and writes. A task of no length moves nothing."""
        return (self.bytes_read + self.bytes_written) * self.takes_processor

    @cached_property
    def bottom_levels(self) -> NDArray[np.float64]:
        """For each task, the longest path from it to the end by mean durations, its own included."""
        return self.longest_paths(self.durations)

    @property
    def critical_path(self) -> float:
        return float(self.bottom_levels.max())

    def longest_paths(self, weights: NDArray[np.float64]) -> NDArray[np.float64]:
        """For each task, the most weight on a path from it to the end, its own included."""
        totals, successors = weights.tolist(), self.successors
        for task in self.order[::-1].tolist():
            if successors[task]:
                totals[task] += max([totals[successor] for successor in successors[task]])
        return np.array(totals)

    def by_priority(self, discipline: str) -> NDArray[np.intp]:
        """The tasks, from the one that a free processor takes first. Ties keep the file's order."""
        match discipline:
            case "rank":
                priority = self.longest_paths(np.ones(len(self)))
            case "successors":
                priority = np.bincount(self.edges[:, 0], minlength=len(self)).astype(float)
            case "critical_path":
                priority = _ranks(self.bottom_levels)
            case "longest":
                priority = _ranks(self.durations)
            case "shortest":
                priority = -_ranks(self.durations)
            case _:
                return np.arange(len(self))
        return np.argsort(-priority, kind="stable")


def _ranks(times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each time's place among the distinct ones. 0.1 + 0.2 ties with 0.3, in every unit of time."""
    distinct, inverse = np.unique(times, return_inverse=True)
    return np.cumsum(np.diff(distinct, prepend=0) > 1e-12 * distinct, dtype=float)[inverse]


def graph_at(batch: Batch, row: int) -> TaskGraph:
    """The graph of one point, with all its durations."""
    graph: TaskGraph = batch.setting("graph")
    default = batch["default_duration"][row] if "default_duration" in batch else None
    return graph.with_default_duration(default)


def adjacency(edges: NDArray[np.int64], tasks: int) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
    """Compressed sparse rows: the edges from t lead to heads[starts[t]:starts[t + 1]], ascending."""
    tails, heads = np.divmod(np.sort(edges[:, 0] * tasks + edges[:, 1]), tasks)
    return np.searchsorted(tails, np.arange(tasks + 1)).astype(np.uint32), heads.astype(np.uint32)


def with_source(edges: NDArray[np.int64], tasks: int) -> NDArray[np.int64]:
    """The edges, and more from an extra last task, the source, to each task with no predecessor."""
    roots = np.flatnonzero(np.bincount(edges[:, 1], minlength=tasks) == 0)
    return np.vstack([edges, np.column_stack([np.full_like(roots, tasks), roots])])


def build_graph(
    tasks: Sequence[TaskRecord], file: Path | None = None, name: str = "", recorded: RecordedRun | None = None
) -> TaskGraph:
    """The graph of these tasks, or an error that names the task at fault and its line."""
    if not tasks:
        raise InputError("the graph has no tasks", file=file)
    numbers: dict[str, int] = {}
    for number, task in enumerate(tasks):
        if (first := numbers.setdefault(task.name, number)) != number:
            where = f", first on line {tasks[first].line}" if tasks[first].line else ""
            raise InputError(f"task {task.name!r} is listed twice{where}", file=file, line=task.line)
        if problem := _invalid_field(task):
            raise InputError(f"task {task.name!r} has {problem}", file=file, line=task.line)
    edges = _edges(tasks, numbers, file)
    missing = ((task.name, task.line) for task in tasks if math.isnan(task.duration))
    return TaskGraph(
        labels=[f"{task.label} ({task.name})" if task.label else task.name for task in tasks],
        durations=np.array([task.duration for task in tasks], dtype=float),
        cvs=np.array([task.cv for task in tasks], dtype=float),
        edges=edges,
        order=_topological_order(tasks, edges, file),
        bytes_read=np.array([task.bytes_read for task in tasks], dtype=float),
        bytes_written=np.array([task.bytes_written for task in tasks], dtype=float),
        is_lag=np.array([task.is_lag for task in tasks]),
        name=name,
        recorded=recorded or RecordedRun(),
        file=file,
        first_missing_duration=next(missing, None),
    )


def _invalid_field(task: TaskRecord) -> str | None:
    if task.duration < 0:
        return "a negative duration; use 0 for a task that takes no time"
    if task.duration > MAX_DURATION:
        return f"a duration of {task.duration:g}; the most is {MAX_DURATION:g}"
    if task.cv < 0 or task.cv > MAX_CV:
        return f"a cv of {task.cv:g}; it must be from 0 to {MAX_CV:g}"
    if not (0 <= task.bytes_read < math.inf and 0 <= task.bytes_written < math.inf):
        return "a number of bytes that is negative or infinite"
    return None


def _edges(tasks: Sequence[TaskRecord], numbers: dict[str, int], file: Path | None) -> NDArray[np.int64]:
    size = len(tasks)
    edge_keys: list[int] = []
    for number, task in enumerate(tasks):
        try:
            edge_keys += [numbers[name] * size + number for name in task.after]
            if task.before:
                edge_keys += [number * size + numbers[name] for name in task.before]
        except KeyError as error:
            name = error.args[0]
            role = "predecessor" if name in task.after else "successor"
            folded = {known.casefold(): known for known in list(numbers)[:_MAX_NAMES_COMPARED]}
            near = get_close_matches(name[:200].casefold(), folded, n=1, cutoff=0.8)
            suggested_fix = (
                f"did you mean {folded[near[0]]!r}?" if near else "add that task, or correct the name"
            )
            message = f"task {task.name!r} has the unknown {role} {name!r}; {suggested_fix}"
            raise InputError(message, file=file, line=task.line) from None
    keys = np.sort(np.array(edge_keys, dtype=np.int64))
    return np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) > 0], size))


def successor_lists(edges: NDArray[np.int64], tasks: int) -> list[list[int]]:
    starts, heads = (part.tolist() for part in adjacency(edges, tasks))
    return [heads[starts[task] : starts[task + 1]] for task in range(tasks)]


def _topological_order(
    tasks: Sequence[TaskRecord], edges: NDArray[np.int64], file: Path | None
) -> NDArray[np.int64]:
    """Kahn's algorithm. A cycle is an error that lists its tasks."""
    if (edges[:, 0] < edges[:, 1]).all():
        return np.arange(len(tasks))
    successors = successor_lists(edges, len(tasks))
    in_degree = np.bincount(edges[:, 1], minlength=len(tasks)).tolist()
    order = [task for task, count in enumerate(in_degree) if count == 0]
    for task in order:
        for successor in successors[task]:
            in_degree[successor] -= 1
            if in_degree[successor] == 0:
                order.append(successor)
    if len(order) == len(tasks):
        return np.array(order)
    cycle = _cycle({head: tail for tail, head in edges.tolist() if in_degree[tail]})
    names = [tasks[task].name for task in cycle]
    if len(names) > _MAX_NAMES_SHOWN:
        names[_MAX_NAMES_SHOWN - 1 : -1] = [f"({len(names) - _MAX_NAMES_SHOWN} more)"]
    message = f"the tasks form a cycle: {' -> '.join([*names, names[0]])}; remove one of these edges"
    raise InputError(message, file=file, line=tasks[cycle[0]].line)


def _cycle(blocking_predecessor: dict[int, int]) -> list[int]:
    """A cycle, from its first task in the file. Every blocked task has a blocked predecessor."""
    seen: dict[int, int] = {}
    task = min(blocking_predecessor)
    while task not in seen:
        seen[task] = len(seen)
        task = blocking_predecessor[task]
    cycle = list(seen)[seen[task] :][::-1]
    first = cycle.index(min(cycle))
    return cycle[first:] + cycle[:first]
