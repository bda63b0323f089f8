"""Discrete-event simulation of a task graph, for durations of any variance and graphs of any size.

A run draws every duration first, in the file's order, from a stream that depends on the seed and the
run's number alone. So all processor counts and disciplines get common random numbers, and their
differences are far less noisy than their values. Tasks that end within one part in 1e12 of each other
end together, so that rounding does not decide a tie.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn_models.dag_execution.graph import TaskGraph, adjacency, with_source
from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.bits import lowest_bit, unsigned
from sojourn_models.numerics.compiling import inline_no_alloc_kernel, kernel, no_alloc_kernel
from sojourn_models.numerics.sampling import Stream, gamma, new_stream, start_run, uniform

TIE_FACTOR = 1 + 1e-12
_IDLE = np.iinfo(np.int64).max
# A kernel cannot be interrupted, so each call gets about this many tasks and edges to go through.
_WORK_PER_CALL = 10_000_000


class SimulatedGraph(NamedTuple):
    """A graph renumbered, as the kernels take it. An extra last task, the source, precedes all others.

    Attributes
    ----------
    numbers
        The new number of each task of the file.
    means, cvs
        In the file's order.
    starts, successors
        The edges, as `adjacency` gives them.
    is_dummy
        Whether a task takes no time, and so no processor.
    ties
        Whether some durations are as good as fixed, so that two tasks may end together.
    """

    numbers: NDArray[np.uint32]
    means: Floats
    cvs: Floats
    starts: NDArray[np.uint32]
    successors: NDArray[np.uint32]
    in_degrees: NDArray[np.int32]
    is_dummy: NDArray[np.bool_]
    ties: bool


def completion_times(
    graph: TaskGraph, cvs: Floats, processors: int, discipline: str, runs: int, seed: int
) -> Floats:
    """The completion time of each run, at speed 1."""
    times = np.empty(runs)
    unlimited = processors >= len(graph)
    tasks = renumber(graph, cvs, graph.order if unlimited else graph.by_priority(discipline))
    for chunk in run_chunks(graph, runs):
        if unlimited:
            _longest_paths(tasks, seed, chunk.start, times[chunk], np.empty(0))
        else:
            _schedule(tasks, processors, discipline == "random", seed, chunk.start, times[chunk])
    return times


def criticality_indices(graph: TaskGraph, cvs: Floats, runs: int, seed: int) -> Floats:
    """For each task, the share of runs in which it lies on a longest path."""
    tasks = renumber(graph, cvs, graph.order)
    counts, times = np.zeros(len(graph)), np.empty(runs)
    for chunk in run_chunks(graph, runs):
        _longest_paths(tasks, seed, chunk.start, times[chunk], counts)
    return counts[tasks.numbers] / runs


def run_chunks(graph: TaskGraph, runs: int) -> list[slice]:
    step = max(1, _WORK_PER_CALL // (len(graph) + len(graph.edges)))
    return [slice(first, first + step) for first in range(0, runs, step)]


def renumber(graph: TaskGraph, cvs: Floats, order: NDArray[np.intp]) -> SimulatedGraph:
    count = len(graph)
    numbers = np.empty(count, np.int64)
    numbers[order] = np.arange(count)
    edges = with_source(numbers[graph.edges], count)
    return SimulatedGraph(
        numbers.astype(np.uint32),
        graph.durations,
        cvs,
        *adjacency(edges, count + 1),
        in_degrees=np.bincount(edges[:, 1], minlength=count).astype(np.int32),
        is_dummy=graph.durations[order] == 0,
        ties=bool((cvs[graph.durations > 0] < 1e-6).any()),
    )


@no_alloc_kernel
def draw_durations(tasks: SimulatedGraph, stream: Stream, seed: int, run: int, durations: Floats) -> None:
    start_run(stream, seed, run)
    for task in range(len(durations)):
        durations[tasks.numbers[task]] = gamma(stream, tasks.means[task], tasks.cvs[task])


@kernel
def _schedule(
    tasks: SimulatedGraph, processors: int, at_random: bool, seed: int, first_run: int, times: Floats
) -> None:
    """List scheduling of the tasks, numbered by priority, on `processors`.

    The ready tasks are a two-level bit set, with a summary word for each 64 words, or a list for a random
    pick. The event queue is a tournament tree over the processors, whose update has no branch to
    mispredict. An entry is the bits of a finishing time, with the processor's number in the lowest.
    """
    _, _, _, starts, successors, in_degrees, is_dummy, ties = tasks
    count = len(in_degrees)
    leaves = 1
    while leaves < processors:
        leaves *= 2
    tournament = np.empty(2 * leaves, np.int64)
    for node in range(2 * leaves):
        tournament[node] = _IDLE
    ends, running = np.empty(processors), np.empty(processors, np.uint32)
    idle = np.empty(processors, np.uint32)
    ready, summary = np.zeros(count // 64 + 1, np.int64), np.zeros(count // 4096 + 1, np.int64)
    ready_list, finished = np.empty(count, np.uint32), np.empty(count + 1, np.uint32)
    durations, unmet, stream = np.empty(count), np.empty(count, np.int32), new_stream()

    for run in range(len(times)):
        draw_durations(tasks, stream, seed, first_run + run, durations)
        for task in range(count):
            unmet[task] = in_degrees[task]
        for processor in range(processors):
            idle[processor] = processor
        finished[0] = count
        now, unhandled, waiting, free, lowest = 0.0, 1, 0, processors, 0
        while unhandled:
            # Release the successors of the tasks that have just finished.
            while unhandled:
                unhandled -= 1
                task = finished[unsigned(unhandled)]
                for edge in range(starts[task], starts[task + 1]):
                    successor = successors[unsigned(edge)]
                    unmet[successor] -= 1
                    if unmet[successor]:
                        continue
                    if is_dummy[successor]:
                        finished[unsigned(unhandled)] = successor
                        unhandled += 1
                        continue
                    if at_random:
                        ready_list[unsigned(waiting)] = successor
                    else:
                        ready[successor >> 6] |= 1 << (successor & 63)
                        summary[successor >> 12] |= 1 << ((successor >> 6) & 63)
                        lowest = min(lowest, successor >> 12)
                    waiting += 1

            # Start ready tasks on the free processors.
            was_free = free
            while free and waiting:
                free -= 1
                waiting -= 1
                if at_random:
                    place = unsigned(uniform(stream) * (waiting + 1))
                    picked, ready_list[place] = ready_list[place], ready_list[unsigned(waiting)]
                else:
                    while summary[unsigned(lowest)] == 0:
                        lowest += 1
                    word = 64 * lowest + lowest_bit(summary[unsigned(lowest)])
                    picked = np.uint32(64 * word + lowest_bit(ready[unsigned(word)]))
                    ready[unsigned(word)] &= ready[unsigned(word)] - 1
                    summary[unsigned(lowest)] &= summary[unsigned(lowest)] - (ready[unsigned(word)] == 0)
                processor = idle[unsigned(free)]
                end = now + durations[picked]
                ends[processor], running[processor] = end, picked
                entry = (np.float64(end).view(np.int64) & -leaves) | processor
                _update_tournament(tournament, leaves + processor, entry)

            # Without ties, a finished entry stays for the processor's next task to replace, if there is one.
            if not ties and free == was_free:
                _update_tournament(tournament, leaves + idle[unsigned(free - 1)], _IDLE)
            # Advance to the next finish, and take all that tie with it.
            tie_limit = np.inf
            while free < processors:
                processor = tournament[1] & (leaves - 1)
                if ends[unsigned(processor)] > tie_limit:
                    break
                now = max(now, ends[unsigned(processor)])
                finished[unsigned(unhandled)], idle[unsigned(free)] = running[unsigned(processor)], processor
                unhandled += 1
                free += 1
                if not ties:
                    break
                tie_limit = min(tie_limit, now * TIE_FACTOR)
                _update_tournament(tournament, leaves + processor, _IDLE)
        times[run] = now


@inline_no_alloc_kernel
def _update_tournament(tournament: NDArray[np.int64], node: int, entry: int) -> None:
    """Put `entry` in a leaf, and update the minima up to the root, which is node 1."""
    tournament[unsigned(node)] = entry
    while node > 1:
        entry = min(entry, tournament[unsigned(node ^ 1)])
        node >>= 1
        tournament[unsigned(node)] = entry


@kernel
def _longest_paths(tasks: SimulatedGraph, seed: int, first_run: int, times: Floats, critical: Floats) -> None:
    """Run the tasks, numbered in topological order, on unlimited processors.

    Unless `critical` is empty, add 1 to it for each task that lies on a longest path.
    """
    starts, successors, count = tasks.starts, tasks.successors, len(tasks.in_degrees)
    durations, earliest_starts, bottom_levels, stream = (
        np.empty(count),
        np.empty(count),
        np.empty(count),
        new_stream(),
    )
    for run in range(len(times)):
        draw_durations(tasks, stream, seed, first_run + run, durations)
        for task in range(count):
            earliest_starts[task] = 0.0
        longest = 0.0
        for task in range(count):
            end = earliest_starts[task] + durations[task]
            longest = max(longest, end)
            for edge in range(starts[task], starts[task + 1]):
                successor = successors[unsigned(edge)]
                earliest_starts[successor] = max(earliest_starts[successor], end)
        times[run] = longest
        for task in range(len(critical) - 1, -1, -1):
            rest = 0.0
            for edge in range(starts[task], starts[task + 1]):
                rest = max(rest, bottom_levels[successors[unsigned(edge)]])
            bottom_levels[task] = durations[task] + rest
            critical[task] += (earliest_starts[task] + bottom_levels[task]) * TIE_FACTOR >= longest
