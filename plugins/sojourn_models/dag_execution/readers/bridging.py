"""Takes out of a graph the nodes that are no tasks, and keeps the order that passes through them.

Such nodes are phony targets, steps that did not run, and the ends of a group. Bridging one that has n
predecessors and m successors makes n m edges. Where a graph would so outgrow its file, the crowded nodes
stay as tasks of no length, and the work is linear again.
"""

from collections.abc import Mapping, Sequence

from sojourn import InputError
from sojourn_models.dag_execution.graph import TaskRecord
from sojourn_models.dag_execution.readers import fields

# Bridging may make this many edges, and so many more for each edge of the file.
_FREE_EDGES = 2_000_000
_EDGES_PER_EDGE = 4
# Past that, a node with more predecessors than this stays.
_CROWDED = 8
_MAX_NAMES_SHOWN = 12


def bridge(tasks: list[TaskRecord], non_tasks: Mapping[str, Sequence[str]]) -> list[TaskRecord]:
    """The tasks, each waiting for tasks alone. `non_tasks` gives the predecessors of the other nodes."""
    order = _predecessors_first(tasks, non_tasks)
    if not order:
        return tasks
    edges = sum(len(task.after) for task in tasks) + sum(len(non_tasks[node]) for node in order)
    nearest = _nearest_tasks(order, non_tasks, tasks, budget=_FREE_EDGES + _EDGES_PER_EDGE * edges)
    kept: list[TaskRecord] = []
    if nearest is None:
        nearest = {}
        for node in order:
            nearest[node] = _replaced(non_tasks[node], nearest)
            if len(nearest[node]) > _CROWDED:
                kept.append(TaskRecord(node, 0.0, after=nearest.pop(node)))
        fields.warn(
            f"Where many tasks wait for many, tasks of no length are kept between them ({len(kept):,})."
        )
    for task in tasks:
        task.after = _replaced(task.after, nearest)
    # Listed first, they take the processor that their last predecessor frees, and give it back at once.
    return kept + tasks


def _nearest_tasks(
    order: list[str], non_tasks: Mapping[str, Sequence[str]], tasks: list[TaskRecord], budget: int
) -> dict[str, list[str]] | None:
    """The tasks that each node of `order` stands for, or None if that takes more edges than `budget`."""
    nearest: dict[str, list[str]] = {}
    for node in order:
        budget -= sum(len(nearest.get(name, ())) for name in non_tasks[node])
        if budget < 0:
            return None
        nearest[node] = _replaced(non_tasks[node], nearest)
    budget -= sum(len(nearest.get(name, ())) for task in tasks for name in task.after)
    return nearest if budget >= 0 else None


def _replaced(names: Sequence[str], nearest: Mapping[str, list[str]]) -> list[str]:
    return list(dict.fromkeys(task for name in names for task in nearest.get(name, (name,))))


def _predecessors_first(tasks: list[TaskRecord], non_tasks: Mapping[str, Sequence[str]]) -> list[str]:
    """The nodes that tasks wait for, in topological order. The search is depth-first, without recursion."""
    done: dict[str, None] = {}
    for task in tasks:
        path: dict[str, None] = {}
        pending = [iter(task.after)]
        while pending:
            node = next((name for name in pending[-1] if name in non_tasks and name not in done), None)
            if node is None:
                pending.pop()
                if path:
                    done[path.popitem()[0]] = None
            elif node in path:
                cycle = list(path)[list(path).index(node) :][::-1]
                shown = cycle if len(cycle) <= _MAX_NAMES_SHOWN else [*cycle[:_MAX_NAMES_SHOWN], "..."]
                raise InputError(f"the graph has a cycle: {' -> '.join([*shown, cycle[0]])}")
            else:
                path[node] = None
                pending.append(iter(non_tasks[node]))
    return list(done)
