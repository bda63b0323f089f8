"""The tasks of a chain, in groups of interchangeable ones.

Tasks with the same mean, predecessors and successors become ready together, and end at the same rate.
Their successors wait for all of them. So it matters only how many of a group are waiting and running, and
the chain of those counts is an exact lumping of the plain one, under every discipline:

- A fixed order starts a group's members one after the other. The number still waiting thus tells which
  is next, and its place in the order, even where ties interleave the members of several groups.
- A random choice takes each waiting task alike, so the numbers taken from the groups are hypergeometric.

The order comes from the graph as it was given, since `rank` and `successors` count tasks of no length too.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn_models.dag_execution.graph import TaskGraph, adjacency, successor_lists, with_source

# Rates are squared later, so a task shorter than this share of the longest is stretched to it.
MIN_RELATIVE_DURATION = 1e-100

_MAX_BYPASS_EDGES = 5_000_000


class ChainTooLarge(Exception):
    """The chain cannot be solved. Its arguments are the limit that it exceeds, and a suggested fix."""


class TaskGroups(NamedTuple):
    """Groups of tasks of positive length, by the priority of their first members.

    The last group is a source of no length that precedes all others.

    Attributes
    ----------
    rates
        Of one member, in units of the longest task.
    member_starts, member_places
        The members of group g have the places member_places[member_starts[g]:member_starts[g + 1]] in the
        order of priority, ascending.
    starts, successors
        The edges, as `adjacency` gives them.
    """

    rates: NDArray[np.float64]
    member_starts: NDArray[np.int64]
    member_places: NDArray[np.int64]
    starts: NDArray[np.uint32]
    successors: NDArray[np.uint32]

    @property
    def all_single(self) -> bool:
        return len(self.rates) == len(self.member_places)


def group_tasks(graph: TaskGraph, discipline: str, lump: bool) -> TaskGroups:
    """Without `lump`, each task is a group of its own."""
    order = graph.by_priority(discipline)
    ranked = order[graph.durations[order] > 0]
    leaders, edges = np.arange(len(graph)), graph.edges
    lump = lump and len(set(graph.durations[ranked].tolist())) < len(ranked)
    # Merging first spares an edge for each pair of tasks around a join of no length.
    if lump:
        leaders, edges = _merge(graph, order, leaders, edges)
    if len(ranked) < len(graph):
        edges = _bypass_dummies(graph, edges)
        if lump:
            leaders, edges = _merge(graph, order, leaders, edges)

    firsts = ranked[leaders[ranked] == ranked]
    source = len(firsts)
    numbers = np.empty(len(graph), np.int64)
    numbers[firsts] = np.arange(source)
    groups = np.append(numbers[leaders[ranked]], source)
    places = np.argsort(groups, kind="stable")
    means = np.maximum(graph.durations[firsts] / graph.durations.max(), MIN_RELATIVE_DURATION)
    return TaskGroups(
        np.append(1 / means, 1.0),
        np.searchsorted(groups[places], np.arange(source + 2)),
        places,
        *adjacency(with_source(numbers[edges], source), source + 1),
    )


def _merge(
    graph: TaskGraph, order: NDArray[np.intp], leaders: NDArray[np.int64], edges: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Merge the groups that are interchangeable. Returns each task's leader, and the edges among leaders.

    A group's leader is its first member in `order`.
    """
    means = graph.durations.tolist()
    after, before = successor_lists(edges[:, ::-1], len(graph)), successor_lists(edges, len(graph))
    old = order[leaders[order] == order]
    first_alike: dict[tuple[object, ...], int] = {}
    merged = np.arange(len(graph))
    merged[old] = [
        first_alike.setdefault((means[task], tuple(after[task]), tuple(before[task])), task)
        for task in old.tolist()
    ]
    return merged[leaders], edges[(merged[edges] == edges).all(axis=1)]


def _bypass_dummies(graph: TaskGraph, edges: NDArray[np.int64]) -> NDArray[np.int64]:
    """The edges between tasks of positive length, direct or through dummy tasks of no length."""
    has_length, successors = (graph.durations > 0).tolist(), successor_lists(edges, len(graph))
    reached: dict[int, set[int]] = {}
    size = 0
    for task in graph.order[::-1].tolist():
        reached[task] = set()
        for successor in successors[task]:
            reached[task].update((successor,) if has_length[successor] else reached[successor])
        size += len(reached[task])
        if size > _MAX_BYPASS_EDGES + len(edges):
            raise ChainTooLarge("tasks of no length join too many others for the exact solver", "merge tasks")
    pairs = [(task, successor) for task, heads in reached.items() if has_length[task] for successor in heads]
    return np.array(pairs, dtype=np.int64).reshape(-1, 2)
