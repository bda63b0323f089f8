"""A task graph, checked and held in flat arrays."""

import math
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn import Batch, InputError

DISCIPLINES = ("listed", "random", "rank", "successors", "critical_path", "longest", "shortest")
LARGEST_CV = 100.0
LONGEST_DURATION = 1e100

_MOST_NAMES_SHOWN = 12
_MOST_NAMES_COMPARED = 5000


@dataclass(slots=True)
class Task:
    """One task as a file gives it. NaN stands for a number that the file leaves out.

    `place` is its line, or a function that finds the line, where finding it is slow.
    """

    name: str
    duration: float = math.nan
    after: Sequence[str] = ()
    before: Sequence[str] = ()
    cv: float = math.nan
    place: int | Callable[[], int | None] | None = None
    label: str = ""

    @property
    def line(self) -> int | None:
        return self.place() if callable(self.place) else self.place


@dataclass(frozen=True, eq=False)
class Graph:
    """Tasks numbered in the file's order.

    Attributes:
        labels: What to call each task in advice and figures.
        edges: One row (predecessor, successor) for each distinct edge, sorted.
        order: The tasks with every predecessor before its successors.
        undated: The name and line of the first task without a duration.
        solutions: The latest solutions for this graph. They stay in this process.
    """

    labels: Sequence[str] = field(repr=False)
    durations: NDArray[np.float64]
    cvs: NDArray[np.float64]
    edges: NDArray[np.int64]
    order: NDArray[np.int64]
    file: Path | None = None
    undated: tuple[str, int | None] | None = None
    solutions: OrderedDict[Any, Any] = field(default_factory=OrderedDict, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Graph, (self.labels, self.durations, self.cvs, self.edges, self.order, self.file, self.undated)

    def __len__(self) -> int:
        return len(self.durations)

    def with_default(self, duration: float | None) -> "Graph":
        """The graph with `duration` for each task that has none."""
        if self.undated is None:
            return self
        missing = np.isnan(self.durations)
        if duration is None:
            name, line = self.undated
            others = f", nor have {missing.sum() - 1} more" if missing.sum() > 1 else ""
            message = f"task {name!r} has no duration{others}; give one, or set default_duration"
            raise InputError(message, file=self.file, line=line)
        return replace(self, durations=np.where(missing, duration, self.durations), undated=None)

    def cvs_with_default(self, task_cv: float) -> NDArray[np.float64]:
        return np.where(np.isnan(self.cvs), task_cv, self.cvs)

    @cached_property
    def successors(self) -> list[list[int]]:
        return _successor_lists(self.edges, len(self))

    @cached_property
    def total_work(self) -> float:
        return math.fsum(self.durations.tolist())

    @cached_property
    def time_to_end(self) -> NDArray[np.float64]:
        return self.heaviest_paths(self.durations)

    @property
    def critical_path(self) -> float:
        return float(self.time_to_end.max())

    def heaviest_paths(self, weights: NDArray[np.float64]) -> NDArray[np.float64]:
        """For each task, the most weight on a path from it to the end, its own included."""
        totals, successors = weights.tolist(), self.successors
        for task in self.order[::-1].tolist():
            if successors[task]:
                totals[task] += max([totals[later] for later in successors[task]])
        return np.array(totals)

    def by_priority(self, discipline: str) -> NDArray[np.intp]:
        """The tasks, from the one that a free processor takes first. Ties keep the file's order."""
        match discipline:
            case "rank":
                urgency = self.heaviest_paths(np.ones(len(self)))
            case "successors":
                urgency = np.bincount(self.edges[:, 0], minlength=len(self)).astype(float)
            case "critical_path":
                # Rounded, so that 0.1 + 0.2 ties with 0.3 in every unit of time.
                urgency = np.round(self.time_to_end / (self.critical_path or 1), 12)
            case "longest":
                urgency = self.durations
            case "shortest":
                urgency = -self.durations
            case _:
                return np.arange(len(self))
        return np.argsort(-urgency, kind="stable")


def graph_at(batch: Batch, row: int) -> Graph:
    """The graph of one point, with all its durations."""
    graph: Graph = batch.setting("graph")
    return graph.with_default(batch["default_duration"][row] if "default_duration" in batch else None)


def adjacency(edges: NDArray[np.int64], tasks: int) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
    """Arrays `starts` and `heads`: the edges from t lead to heads[starts[t]:starts[t + 1]], ascending."""
    tails, heads = np.divmod(np.sort(edges[:, 0] * tasks + edges[:, 1]), tasks)
    return np.searchsorted(tails, np.arange(tasks + 1)).astype(np.uint32), heads.astype(np.uint32)


def with_start(edges: NDArray[np.int64], tasks: int) -> NDArray[np.int64]:
    """The edges, and more from an extra last task to each task that has no predecessor."""
    roots = np.flatnonzero(np.bincount(edges[:, 1], minlength=tasks) == 0)
    return np.vstack([edges, np.column_stack([np.full_like(roots, tasks), roots])])


def build(tasks: Sequence[Task], file: Path | None = None) -> Graph:
    """The graph of these tasks, or an error that names the task at fault and its line."""
    if not tasks:
        raise InputError("the graph has no tasks", file=file)
    numbers: dict[str, int] = {}
    for number, task in enumerate(tasks):
        if (first := numbers.setdefault(task.name, number)) != number:
            where = f", first on line {tasks[first].line}" if tasks[first].line else ""
            raise InputError(f"task {task.name!r} is listed twice{where}", file=file, line=task.line)
        if fault := _fault(task):
            raise InputError(f"task {task.name!r} has {fault}", file=file, line=task.line)
    edges = _edges(tasks, numbers, file)
    return Graph(
        labels=[f"{task.label} ({task.name})" if task.label else task.name for task in tasks],
        durations=np.array([task.duration for task in tasks], dtype=float),
        cvs=np.array([task.cv for task in tasks], dtype=float),
        edges=edges,
        order=_topological_order(tasks, edges, file),
        file=file,
        undated=next(((task.name, task.line) for task in tasks if math.isnan(task.duration)), None),
    )


def _fault(task: Task) -> str | None:
    if task.duration < 0:
        return "a negative duration; use 0 for a task that takes no time"
    if task.duration > LONGEST_DURATION:
        return f"a duration of {task.duration:g}; the most is {LONGEST_DURATION:g}"
    if task.cv < 0 or task.cv > LARGEST_CV:
        return f"a cv of {task.cv:g}; it must be from 0 to {LARGEST_CV:g}"
    return None


def _edges(tasks: Sequence[Task], numbers: dict[str, int], file: Path | None) -> NDArray[np.int64]:
    size = len(tasks)
    codes: list[int] = []
    for number, task in enumerate(tasks):
        try:
            codes += [numbers[name] * size + number for name in task.after]
            if task.before:
                codes += [number * size + numbers[name] for name in task.before]
        except KeyError as error:
            name = error.args[0]
            role = "predecessor" if name in task.after else "successor"
            folded = {known.casefold(): known for known in list(numbers)[:_MOST_NAMES_COMPARED]}
            near = get_close_matches(name[:200].casefold(), folded, n=1, cutoff=0.8)
            mend = f"did you mean {folded[near[0]]!r}?" if near else "add that task, or mend the name"
            message = f"task {task.name!r} has the unknown {role} {name!r}; {mend}"
            raise InputError(message, file=file, line=task.line) from None
    return np.column_stack(np.divmod(np.array(sorted(set(codes)), dtype=np.int64), size))


def _successor_lists(edges: NDArray[np.int64], tasks: int) -> list[list[int]]:
    starts, heads = (part.tolist() for part in adjacency(edges, tasks))
    return [heads[starts[task] : starts[task + 1]] for task in range(tasks)]


def _topological_order(
    tasks: Sequence[Task], edges: NDArray[np.int64], file: Path | None
) -> NDArray[np.int64]:
    if (edges[:, 0] < edges[:, 1]).all():
        return np.arange(len(tasks))
    successors = _successor_lists(edges, len(tasks))
    unmet = np.bincount(edges[:, 1], minlength=len(tasks)).tolist()
    order = [task for task, count in enumerate(unmet) if count == 0]
    for task in order:
        for later in successors[task]:
            unmet[later] -= 1
            if unmet[later] == 0:
                order.append(later)
    if len(order) == len(tasks):
        return np.array(order)
    cycle = _cycle({later: earlier for earlier, later in edges.tolist() if unmet[earlier]})
    names = [tasks[task].name for task in cycle]
    if len(names) > _MOST_NAMES_SHOWN:
        names[_MOST_NAMES_SHOWN - 1 : -1] = [f"({len(names) - _MOST_NAMES_SHOWN} more)"]
    message = f"the tasks form a cycle: {' -> '.join([*names, names[0]])}; remove one of these edges"
    raise InputError(message, file=file, line=tasks[cycle[0]].line)


def _cycle(blocker: dict[int, int]) -> list[int]:
    """A cycle, from its first task in the file. Every blocked task has a blocked predecessor."""
    seen: dict[int, int] = {}
    task = min(blocker)
    while task not in seen:
        seen[task] = len(seen)
        task = blocker[task]
    cycle = list(seen)[seen[task] :][::-1]
    first = cycle.index(min(cycle))
    return cycle[first:] + cycle[:first]
