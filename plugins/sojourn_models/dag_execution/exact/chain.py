"""The absorbing chain of a graph of exponential tasks: its size, moments and transitions."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sojourn_models.dag_execution.exact.levels import (
    LEVEL_TOO_WIDE,
    SETS,
    TOO_MANY_STATES,
    Steps,
    Tasks,
    enumerate_levels,
)
from sojourn_models.dag_execution.exact.small_levels import MOST_TASKS, enumerate_small_levels
from sojourn_models.dag_execution.graph import Graph, adjacency, with_start

# Rates are squared later, so a task shorter than this share of the longest is stretched to it.
SHORTEST = 1e-100

_LEVEL_BYTES = (600_000, 2**30)
_MOST_STEPS = 2**28
_MOST_BYPASS_EDGES = 5_000_000
_STEPS_PER_STATE = 64


class ChainTooLarge(Exception):
    """The chain cannot be solved. Its arguments are the limit that it passes, and the mend."""


@dataclass(frozen=True)
class Chain:
    """A solved chain. Its unit of time, `unit`, is the mean of the longest task.

    Attributes:
        states: How many there are, without the final one.
        queues: Whether a ready task ever waits. If not, more processors give the same chain.
        steps: The transitions, if they were asked for.
    """

    states: int
    unit: float
    mean: float
    std: float
    queues: bool
    steps: Steps


def solve(graph: Graph, processors: int, discipline: str, max_states: int, keep_steps: bool) -> Chain:
    """Enumerate the chain of a graph that has some work in it.

    The buffers are as large as `max_states` allows, but only the pages that get used take memory.
    Even so, fresh pages cost as much as a small solve, so small buffers get the first try.
    """
    unit = float(graph.durations.max())
    tasks = _tasks(graph, discipline, unit)
    count = len(tasks.rates)
    at_random = discipline == "random"
    small = count - 1 <= MOST_TASKS and not at_random
    max_frontier = _max_frontier(processors, max_states, count)
    if at_random:
        # Any subset of the waiting tasks may be started first.
        max_frontier = min(max_frontier, processors + max_states.bit_length())
    width = 2 if small else SETS + 3 * -(-count // 64)
    # No task is more than unstarted, running or done.
    most = min(max_states, 3 ** min(count, 40)) + MOST_TASKS + 1
    fan_out = _STEPS_PER_STATE if at_random else min(processors, _STEPS_PER_STATE)
    try:
        steps = _room_for_steps(count, most, fan_out if keep_steps else 0, at_random)
        for level_bytes in _LEVEL_BYTES:
            room = min(most, level_bytes // (8 * width + 24) + 1)
            rows, moments = np.zeros((2 * room, width), np.int64), np.empty((2 * room, 3))
            table = np.zeros(16 << (room // 4).bit_length(), np.uint32)
            arguments = (tasks, processors, max_states, max_frontier, rows, moments, table, steps)
            if small:
                states, mean, variance, queues = enumerate_small_levels(*arguments)
            else:
                states, mean, variance, queues = enumerate_levels(*arguments, at_random)
            if states != LEVEL_TOO_WIDE:
                break
    except MemoryError:
        raise ChainTooLarge("the chain does not fit in memory", "lower max_states") from None
    if states == TOO_MANY_STATES:
        raise ChainTooLarge(f"the chain has more than max_states = {max_states:,} states", "raise max_states")
    if states < 0:
        raise ChainTooLarge("the chain needs more memory than the exact solver may take", "merge tasks")
    if keep_steps:
        _trim(steps)
    return Chain(states, unit, mean, math.sqrt(variance), queues, steps)


def _room_for_steps(tasks: int, states: int, fan_out: int, at_random: bool) -> Steps:
    steps = min(states * fan_out, _MOST_STEPS)
    return Steps(
        levels=np.empty(tasks + 1, np.int64),
        starts=np.empty(min(states, steps) + 2, np.uint32),
        targets=np.empty(steps, np.uint32),
        kinds=np.empty(steps, np.uint32),
        rates=np.empty(tasks + (steps + 1 if at_random else 0)),
    )


def _trim(steps: Steps) -> None:
    """Give back the room that was not used."""
    steps.starts.resize(steps.levels[-1] + 1, refcheck=False)
    for part in (steps.targets, steps.kinds):
        part.resize(steps.starts[-1], refcheck=False)
    steps.rates.resize(steps.kinds.max() + 1, refcheck=False)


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


def _tasks(graph: Graph, discipline: str, unit: float) -> Tasks:
    ranked = graph.by_priority(discipline)
    ranked = ranked[graph.durations[ranked] > 0]
    start = len(ranked)
    numbers = np.empty(len(graph), np.int64)
    numbers[ranked] = np.arange(start)
    edges = with_start(numbers[graph.edges if start == len(graph) else _bypass_instants(graph)], start)

    count = start + 1
    later, earlier = np.divmod(np.sort(edges[:, 1] * count + edges[:, 0]), count)
    firsts = np.flatnonzero(np.diff(later * count + (earlier >> 6), prepend=-1))
    return Tasks(
        np.append(1 / np.maximum(graph.durations[ranked] / unit, SHORTEST), 1.0),
        *adjacency(edges, count),
        need_starts=np.searchsorted(later[firsts], np.arange(count + 1)).astype(np.uint32),
        need_words=(earlier[firsts] >> 6).astype(np.uint32),
        need_bits=np.bitwise_or.reduceat(1 << (earlier & 63), firsts),
        codes=np.random.PCG64(0).random_raw((count, 4)).view(np.int64),
    )


def _bypass_instants(graph: Graph) -> NDArray[np.int64]:
    """The edges between tasks of positive length, direct or through tasks of no length."""
    lasts = (graph.durations > 0).tolist()
    reached: dict[int, set[int]] = {}
    size = 0
    for task in graph.order[::-1].tolist():
        reached[task] = set()
        for later in graph.successors[task]:
            reached[task].update((later,) if lasts[later] else reached[later])
        size += len(reached[task])
        if size > _MOST_BYPASS_EDGES + len(graph.edges):
            raise ChainTooLarge("tasks of no length join too many others for the exact solver", "merge tasks")
    edges = [(task, later) for task, heads in reached.items() if lasts[task] for later in heads]
    return np.array(edges, dtype=np.int64).reshape(-1, 2)
