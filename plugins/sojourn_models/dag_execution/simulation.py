"""Simulated runs of a task graph, for durations of any spread and graphs of any size.

A run draws every duration first, in the file's order, from a stream that depends on the seed and
the run's number alone. So all processor counts and disciplines see the same durations, and their
differences are far less noisy than their values. Beyond sampling error, tasks that end within one
part in 1e12 of each other end together, so that rounding does not decide a tie.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn_models.dag_execution.graph import Graph, adjacency, with_start
from sojourn_models.numerics.bits import lowest_bit, unsigned
from sojourn_models.numerics.compiling import inline_no_alloc_kernel, kernel, no_alloc_kernel
from sojourn_models.numerics.sampling import Floats, Stream, gamma, new_stream, start_run, uniform

_TOGETHER = 1 + 1e-12
_IDLE = np.iinfo(np.int64).max
# A kernel cannot be interrupted, so each call gets about this many tasks and edges to go through.
_WORK_PER_CALL = 10_000_000


class _Plan(NamedTuple):
    """A graph renumbered. An extra last task, of no length, precedes all that have no predecessor.

    Attributes:
        numbers: The new number of each task of the file.
        means, cvs: In the file's order.
        needs: How many predecessors each task has.
        instant: Whether it takes no time, and so no processor.
        ties: Whether some durations are as good as fixed, so that two tasks may end together.
    """

    numbers: NDArray[np.uint32]
    means: Floats
    cvs: Floats
    starts: NDArray[np.uint32]
    successors: NDArray[np.uint32]
    needs: NDArray[np.int32]
    instant: NDArray[np.bool_]
    ties: bool


def completion_times(
    graph: Graph, cvs: Floats, processors: int, discipline: str, runs: int, seed: int
) -> Floats:
    """The completion time of each run, at speed 1."""
    times = np.empty(runs)
    unlimited = processors >= len(graph)
    plan = _plan(graph, cvs, graph.order if unlimited else graph.by_priority(discipline))
    for some in _slices(graph, runs):
        if unlimited:
            _longest_paths(plan, seed, some.start, times[some], np.empty(0))
        else:
            _schedule(plan, processors, discipline == "random", seed, some.start, times[some])
    return times


def critical_shares(graph: Graph, cvs: Floats, runs: int, seed: int) -> Floats:
    """For each task, the share of runs in which it lies on a longest path."""
    plan = _plan(graph, cvs, graph.order)
    counts, times = np.zeros(len(graph)), np.empty(runs)
    for some in _slices(graph, runs):
        _longest_paths(plan, seed, some.start, times[some], counts)
    return counts[plan.numbers] / runs


def _slices(graph: Graph, runs: int) -> list[slice]:
    step = max(1, _WORK_PER_CALL // (len(graph) + len(graph.edges)))
    return [slice(first, first + step) for first in range(0, runs, step)]


def _plan(graph: Graph, cvs: Floats, order: NDArray[np.intp]) -> _Plan:
    count = len(graph)
    numbers = np.empty(count, np.int64)
    numbers[order] = np.arange(count)
    edges = with_start(numbers[graph.edges], count)
    return _Plan(
        numbers.astype(np.uint32),
        graph.durations,
        cvs,
        *adjacency(edges, count + 1),
        needs=np.bincount(edges[:, 1], minlength=count).astype(np.int32),
        instant=graph.durations[order] == 0,
        ties=bool((cvs[graph.durations > 0] < 1e-6).any()),
    )


@no_alloc_kernel
def _draw(plan: _Plan, stream: Stream, seed: int, run: int, lengths: Floats) -> None:
    start_run(stream, seed, run)
    for task in range(len(lengths)):
        lengths[plan.numbers[task]] = gamma(stream, plan.means[task], plan.cvs[task])


@kernel
def _schedule(
    plan: _Plan, processors: int, at_random: bool, seed: int, first_run: int, times: Floats
) -> None:
    """Run the tasks, numbered by priority, on `processors`.

    The ready tasks are a bit set with a summary word for each 64 words, or a bag for a random pick.
    The processors play a knockout tournament for the next to finish, whose replay has no branch to
    mispredict. An entry is the bits of a finishing time, with the processor's number in the lowest.
    """
    _, _, _, starts, successors, needs, instant, ties = plan
    count = len(needs)
    leaves = 1
    while leaves < processors:
        leaves *= 2
    tournament = np.empty(2 * leaves, np.int64)
    for node in range(2 * leaves):
        tournament[node] = _IDLE
    ends, holders, idle = (
        np.empty(processors),
        np.empty(processors, np.uint32),
        np.empty(processors, np.uint32),
    )
    ready, summary = np.zeros(count // 64 + 1, np.int64), np.zeros(count // 4096 + 1, np.int64)
    bag, finished = np.empty(count, np.uint32), np.empty(count + 1, np.uint32)
    lengths, unmet, stream = np.empty(count), np.empty(count, np.int32), new_stream()

    for run in range(len(times)):
        _draw(plan, stream, seed, first_run + run, lengths)
        for task in range(count):
            unmet[task] = needs[task]
        for processor in range(processors):
            idle[processor] = processor
        finished[0] = count
        now, unhandled, waiting, free, lowest = 0.0, 1, 0, processors, 0
        while unhandled:
            while unhandled:
                unhandled -= 1
                task = finished[unsigned(unhandled)]
                for edge in range(starts[task], starts[task + 1]):
                    later = successors[unsigned(edge)]
                    unmet[later] -= 1
                    if unmet[later]:
                        continue
                    if instant[later]:
                        finished[unsigned(unhandled)] = later
                        unhandled += 1
                        continue
                    if at_random:
                        bag[unsigned(waiting)] = later
                    else:
                        ready[later >> 6] |= 1 << (later & 63)
                        summary[later >> 12] |= 1 << ((later >> 6) & 63)
                        lowest = min(lowest, later >> 12)
                    waiting += 1

            was_free = free
            while free and waiting:
                free -= 1
                waiting -= 1
                if at_random:
                    place = unsigned(uniform(stream) * (waiting + 1))
                    picked, bag[place] = bag[place], bag[unsigned(waiting)]
                else:
                    while summary[unsigned(lowest)] == 0:
                        lowest += 1
                    word = 64 * lowest + lowest_bit(summary[unsigned(lowest)])
                    picked = np.uint32(64 * word + lowest_bit(ready[unsigned(word)]))
                    ready[unsigned(word)] &= ready[unsigned(word)] - 1
                    summary[unsigned(lowest)] &= summary[unsigned(lowest)] - (ready[unsigned(word)] == 0)
                processor = idle[unsigned(free)]
                end = now + lengths[picked]
                ends[processor], holders[processor] = end, picked
                _replay(tournament, leaves + processor, np.float64(end).view(np.int64) & -leaves | processor)

            # Without ties, a finished entry stays for the processor's next task to replace, if there is one.
            if not ties and free == was_free:
                _replay(tournament, leaves + idle[unsigned(free - 1)], _IDLE)
            horizon = np.inf
            while free < processors:
                processor = tournament[1] & (leaves - 1)
                if ends[unsigned(processor)] > horizon:
                    break
                now = max(now, ends[unsigned(processor)])
                finished[unsigned(unhandled)], idle[unsigned(free)] = holders[unsigned(processor)], processor
                unhandled += 1
                free += 1
                if not ties:
                    break
                horizon = min(horizon, now * _TOGETHER)
                _replay(tournament, leaves + processor, _IDLE)
        times[run] = now


@inline_no_alloc_kernel
def _replay(tournament: NDArray[np.int64], node: int, entry: int) -> None:
    """Put `entry` in a leaf, and replay its matches up to the final, which is node 1."""
    tournament[unsigned(node)] = entry
    while node > 1:
        entry = min(entry, tournament[unsigned(node ^ 1)])
        node >>= 1
        tournament[unsigned(node)] = entry


@kernel
def _longest_paths(plan: _Plan, seed: int, first_run: int, times: Floats, critical: Floats) -> None:
    """Run the tasks, numbered in topological order, on unlimited processors.

    Unless `critical` is empty, add 1 to it for each task that lies on a longest path.
    """
    starts, successors, count = plan.starts, plan.successors, len(plan.needs)
    lengths, begins, to_end, stream = np.empty(count), np.empty(count), np.empty(count), new_stream()
    for run in range(len(times)):
        _draw(plan, stream, seed, first_run + run, lengths)
        for task in range(count):
            begins[task] = 0.0
        longest = 0.0
        for task in range(count):
            end = begins[task] + lengths[task]
            longest = max(longest, end)
            for edge in range(starts[task], starts[task + 1]):
                later = successors[unsigned(edge)]
                begins[later] = max(begins[later], end)
        times[run] = longest
        for task in range(len(critical) - 1, -1, -1):
            rest = 0.0
            for edge in range(starts[task], starts[task + 1]):
                rest = max(rest, to_end[successors[unsigned(edge)]])
            to_end[task] = lengths[task] + rest
            critical[task] += (begins[task] + to_end[task]) * _TOGETHER >= longest
