"""The absorbing chain of a graph of exponential tasks: its size, moments and transitions."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sojourn_models.dag_execution.exact.groups import ChainTooLarge, TaskGroups, group_tasks
from sojourn_models.dag_execution.exact.levels import (
    LEVEL_TOO_WIDE,
    TOO_MANY_STATES,
    Transitions,
    enumerate_levels,
    row_layout,
)
from sojourn_models.dag_execution.exact.small_levels import MAX_TASKS, enumerate_small_levels
from sojourn_models.dag_execution.graph import TaskGraph

_LEVEL_BYTES = (600_000, 2**30)
_MAX_TRANSITIONS = 2**28
_TRANSITIONS_PER_STATE = 64
# A plain chain this small takes a millisecond, and spares compiling the kernel that can lump.
_FEW_STATES = 20_000


@dataclass(frozen=True)
class AbsorbingChain:
    """A solved chain. Its unit of time, `unit`, is the mean of the longest task.

    Attributes
    ----------
    states
        The number of transient states.
    groups
        The tasks that were counted, not told apart.
    tasks_wait
        Whether a ready task ever waits. If not, more processors give the same chain.
    transitions
        Empty unless they were asked for.
    """

    states: int
    groups: TaskGroups
    unit: float
    mean: float
    std: float
    tasks_wait: bool
    transitions: Transitions


def solve(
    graph: TaskGraph, processors: int, discipline: str, max_states: int, keep_transitions: bool
) -> AbsorbingChain:
    """Enumerate the chain of a graph that has some work in it, with interchangeable tasks lumped."""
    groups = group_tasks(graph, discipline, lump=True)
    if not groups.all_single and _suits_small_kernel(groups, discipline):
        with suppress(ChainTooLarge):
            return solve_plain(graph, processors, discipline, min(max_states, _FEW_STATES), keep_transitions)
    return _enumerate(graph, groups, processors, discipline, max_states, keep_transitions)


def solve_plain(
    graph: TaskGraph, processors: int, discipline: str, max_states: int, keep_transitions: bool
) -> AbsorbingChain:
    """As `solve`, with all tasks told apart."""
    groups = group_tasks(graph, discipline, lump=False)
    return _enumerate(graph, groups, processors, discipline, max_states, keep_transitions)


def count_states(
    solved: AbsorbingChain, graph: TaskGraph, processors: int, discipline: str, max_states: int
) -> int:
    """The size of the plain chain, as the paper counts it, or of the lumped one if only that fits."""
    if not solved.groups.all_single and _plain_chain_may_fit(solved.groups, processors, max_states):
        with suppress(ChainTooLarge):
            return solve_plain(graph, processors, discipline, max_states, False).states
    return solved.states


def _plain_chain_may_fit(groups: TaskGroups, processors: int, max_states: int) -> bool:
    """Any members of a group that fit on the processors may be the only tasks running."""
    states = 0
    for size in np.diff(groups.member_starts[:-1]).tolist():
        for running in range(1, min(size, processors) + 1):
            states += math.comb(size, running)
            if states > max_states:
                return False
    return True


def _suits_small_kernel(groups: TaskGroups, discipline: str) -> bool:
    return len(groups.member_places) - 1 <= MAX_TASKS and discipline != "random"


def _enumerate(
    graph: TaskGraph,
    groups: TaskGroups,
    processors: int,
    discipline: str,
    max_states: int,
    keep_transitions: bool,
) -> AbsorbingChain:
    """The buffers are as large as `max_states` allows, but only the pages that get used take memory.

    Even so, fresh pages cost as much as a small solve, so small buffers get the first try.
    """
    count = len(groups.member_places)
    at_random = discipline == "random"
    layout = None if groups.all_single and _suits_small_kernel(groups, discipline) else row_layout(groups)
    max_frontier = _max_frontier(processors, max_states, len(groups.rates))
    if at_random:
        # Any subset of the waiting groups may be started first.
        max_frontier = min(max_frontier, processors + max_states.bit_length())
    width = 2 if layout is None else int(layout.columns[-1])
    # No task is more than unstarted, running or done.
    state_limit = min(max_states, 3 ** min(count, 40)) + MAX_TASKS + 1
    fan_out = _TRANSITIONS_PER_STATE if at_random else min(processors, _TRANSITIONS_PER_STATE)
    try:
        transitions = _allocate_transitions(count, state_limit, fan_out if keep_transitions else 0, at_random)
        for level_bytes in _LEVEL_BYTES:
            capacity = min(state_limit, level_bytes // (8 * width + 24) + 1)
            rows, moments = np.zeros((2 * capacity, width), np.int64), np.zeros((2 * capacity, 3))
            table = np.zeros(16 << (capacity // 4).bit_length(), np.uint32)
            arguments = (groups, processors, max_states, max_frontier, rows, moments, table, transitions)
            if layout is None:
                states, mean, variance, tasks_wait = enumerate_small_levels(*arguments)
            else:
                states, mean, variance, tasks_wait = enumerate_levels(*arguments, layout, at_random)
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
    unit, std = float(graph.durations.max()), math.sqrt(variance)
    return AbsorbingChain(states, groups, unit, mean, std, tasks_wait, transitions)


def _allocate_transitions(tasks: int, states: int, fan_out: int, at_random: bool) -> Transitions:
    capacity = min(states * fan_out, _MAX_TRANSITIONS)
    return Transitions(
        levels=np.empty(tasks + 1, np.int64),
        starts=np.empty(min(states, capacity) + 2, np.uint32),
        targets=np.empty(capacity, np.uint32),
        rate_indices=np.empty(capacity, np.uint32),
        rates=np.zeros(tasks + (capacity + 1 if at_random else 0)),
    )


def _trim(transitions: Transitions) -> None:
    """Release the unused ends of the buffers."""
    transitions.starts.resize(transitions.levels[-1] + 1, refcheck=False)
    for part in (transitions.targets, transitions.rate_indices):
        part.resize(transitions.starts[-1], refcheck=False)
    transitions.rates.resize(transitions.rate_indices.max() + 1, refcheck=False)


def _max_frontier(processors: int, max_states: int, groups: int) -> int:
    """The most groups that can be ready or running at once in a chain of `max_states`.

    With m groups running, each subset of them may finish first: 2^m - 1 states. With a groups for k
    processors, each way of sharing a - k finishes among the processors gives another: C(a, k) states.
    So one wide state proves the chain too large, long before its states are counted.
    """
    if 2 ** min(processors, 64) - 1 > max_states:
        return (max_states + 1).bit_length() - 1
    if processors == 1:
        return max_states
    frontier = processors
    while frontier < groups and math.comb(frontier + 1, processors) <= max_states:
        frontier += 1
    return frontier
