"""The absorbing chain of a graph of exponential tasks: its size, moments and transitions."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sojourn_models.dag_execution.exact.levels import (
    LEVEL_TOO_WIDE,
    SETS,
    TOO_MANY_STATES,
    ChainTasks,
    Transitions,
    enumerate_levels,
)
from sojourn_models.dag_execution.exact.small_levels import MAX_TASKS, enumerate_small_levels
from sojourn_models.dag_execution.graph import TaskGraph, adjacency, with_source

# Rates are squared later, so a task shorter than this share of the longest is stretched to it.
MIN_RELATIVE_DURATION = 1e-100

_LEVEL_BYTES = (600_000, 2**30)
_MAX_TRANSITIONS = 2**28
_MAX_BYPASS_EDGES = 5_000_000
_TRANSITIONS_PER_STATE = 64


class ChainTooLarge(Exception):
    """The chain cannot be solved. Its arguments are the limit that it exceeds, and a suggested fix."""


@dataclass(frozen=True)
class AbsorbingChain:
    """A solved chain. Its unit of time, `unit`, is the mean of the longest task.

    Attributes
    ----------
    states
        The number of transient states.
    tasks_wait
        Whether a ready task ever waits. If not, more processors give the same chain.
    transitions
        Empty unless they were asked for.
    """

    states: int
    unit: float
    mean: float
    std: float
    tasks_wait: bool
    transitions: Transitions


def solve(
    graph: TaskGraph, processors: int, discipline: str, max_states: int, keep_transitions: bool
) -> AbsorbingChain:
    """Enumerate the chain of a graph that has some work in it.

    The buffers are as large as `max_states` allows, but only the pages that get used take memory.
    Even so, fresh pages cost as much as a small solve, so small buffers get the first try.
    """
    unit = float(graph.durations.max())
    tasks = _chain_tasks(graph, discipline, unit)
    count = len(tasks.rates)
    at_random = discipline == "random"
    small = count - 1 <= MAX_TASKS and not at_random
    max_frontier = _max_frontier(processors, max_states, count)
    if at_random:
        # Any subset of the waiting tasks may be started first.
        max_frontier = min(max_frontier, processors + max_states.bit_length())
    width = 2 if small else SETS + 3 * math.ceil(count / 64)
    # No task is more than unstarted, running or done.
    state_limit = min(max_states, 3 ** min(count, 40)) + MAX_TASKS + 1
    fan_out = _TRANSITIONS_PER_STATE if at_random else min(processors, _TRANSITIONS_PER_STATE)
    try:
        transitions = _allocate_transitions(count, state_limit, fan_out if keep_transitions else 0, at_random)
        for level_bytes in _LEVEL_BYTES:
            capacity = min(state_limit, level_bytes // (8 * width + 24) + 1)
            rows, moments = np.zeros((2 * capacity, width), np.int64), np.empty((2 * capacity, 3))
            table = np.zeros(16 << (capacity // 4).bit_length(), np.uint32)
            arguments = (tasks, processors, max_states, max_frontier, rows, moments, table, transitions)
            if small:
                states, mean, variance, tasks_wait = enumerate_small_levels(*arguments)
            else:
                states, mean, variance, tasks_wait = enumerate_levels(*arguments, at_random)
            if states != LEVEL_TOO_WIDE:
                break
    except MemoryError:
        raise ChainTooLarge("the chain does not fit in memory", "lower max_states") from None
    if states == TOO_MANY_STATES:
        raise ChainTooLarge(f"the chain has more than max_states = {max_states:,} states", "raise max_states")
    if states < 0:
        raise ChainTooLarge("the chain needs more memory than the exact solver may take", "merge tasks")
    if keep_transitions:
        _trim(transitions)
    return AbsorbingChain(states, unit, mean, math.sqrt(variance), tasks_wait, transitions)


def _allocate_transitions(tasks: int, states: int, fan_out: int, at_random: bool) -> Transitions:
    capacity = min(states * fan_out, _MAX_TRANSITIONS)
    return Transitions(
        levels=np.empty(tasks + 1, np.int64),
        starts=np.empty(min(states, capacity) + 2, np.uint32),
        targets=np.empty(capacity, np.uint32),
        rate_indices=np.empty(capacity, np.uint32),
        rates=np.empty(tasks + (capacity + 1 if at_random else 0)),
    )


def _trim(transitions: Transitions) -> None:
    """Release the unused ends of the buffers."""
    transitions.starts.resize(transitions.levels[-1] + 1, refcheck=False)
    for part in (transitions.targets, transitions.rate_indices):
        part.resize(transitions.starts[-1], refcheck=False)
    transitions.rates.resize(transitions.rate_indices.max() + 1, refcheck=False)


def _max_frontier(processors: int, max_states: int, tasks: int) -> int:
    """The most tasks that can be ready or running at once in a chain of `max_states`.

    With m tasks running, each subset of them may finish first: 2^m - 1 states. With a tasks for k
    processors, each way of sharing a - k finishes among the processors gives another: C(a, k) states.
    So one wide state proves the chain too large, long before its states are counted.
    """
    if 2 ** min(processors, 64) - 1 > max_states:
        return (max_states + 1).bit_length() - 1
    if processors == 1:
        return max_states
    frontier = processors
    while frontier < tasks and math.comb(frontier + 1, processors) <= max_states:
        frontier += 1
    return frontier


def _chain_tasks(graph: TaskGraph, discipline: str, unit: float) -> ChainTasks:
    ranked = graph.by_priority(discipline)
    ranked = ranked[graph.durations[ranked] > 0]
    source = len(ranked)
    numbers = np.empty(len(graph), np.int64)
    numbers[ranked] = np.arange(source)
    has_dummies = source < len(graph)
    edges = with_source(numbers[_bypass_dummies(graph) if has_dummies else graph.edges], source)

    count = source + 1
    successor, predecessor = np.divmod(np.sort(edges[:, 1] * count + edges[:, 0]), count)
    # The first edge of each pair of a task and a 64-bit word of its predecessors.
    firsts = np.flatnonzero(np.diff(successor * count + (predecessor >> 6), prepend=-1))
    return ChainTasks(
        np.append(1 / np.maximum(graph.durations[ranked] / unit, MIN_RELATIVE_DURATION), 1.0),
        *adjacency(edges, count),
        predecessor_starts=np.searchsorted(successor[firsts], np.arange(count + 1)).astype(np.uint32),
        predecessor_words=(predecessor[firsts] >> 6).astype(np.uint32),
        predecessor_bits=np.bitwise_or.reduceat(1 << (predecessor & 63), firsts),
        zobrist=np.random.PCG64(0).random_raw((count, 4)).view(np.int64),
    )


def _bypass_dummies(graph: TaskGraph) -> NDArray[np.int64]:
    """The edges between tasks of positive length, direct or through dummy tasks of no length."""
    has_length = (graph.durations > 0).tolist()
    reached: dict[int, set[int]] = {}
    size = 0
    for task in graph.order[::-1].tolist():
        reached[task] = set()
        for successor in graph.successors[task]:
            reached[task].update((successor,) if has_length[successor] else reached[successor])
        size += len(reached[task])
        if size > _MAX_BYPASS_EDGES + len(graph.edges):
            raise ChainTooLarge("tasks of no length join too many others for the exact solver", "merge tasks")
    edges = [(task, successor) for task, heads in reached.items() if has_length[task] for successor in heads]
    return np.array(edges, dtype=np.int64).reshape(-1, 2)
