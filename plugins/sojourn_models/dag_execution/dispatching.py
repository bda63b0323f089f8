"""List scheduling with overheads and lags. Without them, `simulation` is faster, on the same draws.

A task takes a free processor as ever, and holds it through four steps:

1. One dispatcher launches the tasks in the order in which they took processors, each in `launch_time`.
2. One link moves their bytes, read and written, in that order, at `bandwidth`.
3. The task runs, and then its successors are ready.
4. `task_overhead` passes. A run ends when all processors are free again.

A task of no length skips all this, and a lag only lets its time pass. As everywhere among the solutions,
times leave out `start_overhead` and are multiplied by the speed. So at a speed of 2 the durations stay
as they are, and the overheads and lags count double.
"""

import heapq
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn_models.dag_execution.graph import TaskGraph
from sojourn_models.dag_execution.overheads import Overheads
from sojourn_models.dag_execution.simulation import (
    TIE_FACTOR,
    SimulatedGraph,
    draw_durations,
    renumber,
    run_chunks,
)
from sojourn_models.numerics.arrays import Floats, Mask
from sojourn_models.numerics.compiling import kernel
from sojourn_models.numerics.sampling import new_stream, uniform

_NO_PROCESSOR = -1


class Schedule(NamedTuple):
    """For each task of one run: its processor or -1, and when it took that, began, ended and freed it."""

    processor: NDArray[np.int64]
    taken: Floats
    began: Floats
    ended: Floats
    freed: Floats


class _Delays(NamedTuple):
    task_overhead: float
    launch_time: float
    time_per_byte: float
    lag_factor: float
    bytes_moved: Floats
    is_lag: Mask


class Simulator:
    """A graph made ready for many simulations under one discipline."""

    def __init__(self, graph: TaskGraph, cvs: Floats, discipline: str, seed: int = 0) -> None:
        order = graph.by_priority(discipline)
        self._graph, self._seed, self._at_random = graph, seed, discipline == "random"
        self._tasks = renumber(graph, cvs, order)
        self._bytes_moved, self._is_lag = graph.bytes_moved[order], graph.is_lag[order]

    def completion_times(
        self,
        processors: float,
        overheads: Overheads,
        runs: int,
        speed: float = 1.0,
        halved: int | None = None,
    ) -> Floats:
        """The completion time of each run. The task `halved` takes half its time."""
        tasks = self._tasks
        if halved is not None:
            tasks = tasks._replace(means=tasks.means.copy())
            tasks.means[halved] /= 2
        return self._run(tasks, processors, overheads, runs, speed)[0]

    def schedule(self, processors: float, overheads: Overheads, speed: float = 1.0) -> Schedule:
        """The first run, with the tasks in the file's order."""
        _, schedule = self._run(self._tasks, processors, overheads, 1, speed)
        return Schedule._make(column[self._tasks.numbers] for column in schedule)

    def _run(
        self, tasks: SimulatedGraph, processors: float, overheads: Overheads, runs: int, speed: float
    ) -> tuple[Floats, Schedule]:
        size, times = len(self._graph), np.empty(runs)
        delays = _Delays(
            float(speed * overheads.task_overhead),
            float(speed * overheads.launch_time),
            float(speed / overheads.bandwidth),
            float(speed),
            self._bytes_moved,
            self._is_lag,
        )
        last = Schedule(np.full(size, _NO_PROCESSOR), *np.zeros((4, size)))
        count = int(min(processors, size))
        for chunk in run_chunks(self._graph, runs):
            _dispatch(tasks, delays, count, self._at_random, self._seed, chunk.start, times[chunk], last)
        return times, last


@kernel
def _dispatch(
    tasks: SimulatedGraph,
    delays: _Delays,
    processors: int,
    at_random: bool,
    seed: int,
    first_run: int,
    times: Floats,
    last: Schedule,
) -> None:
    """Fill `times`, and `last` with the last run. The tasks are numbered by priority.

    An event is a time and the task that ends then, or -1 - p for a processor p that comes free.
    """
    count = len(tasks.in_degrees)
    durations, unmet, stream = np.empty(count), np.empty(count, np.int32), new_stream()
    # Numba takes a list's type from its items. All three are empty between runs.
    ready, finished, events = [0][:0], [0][:0], [(0.0, 0)][:0]
    idle = list(range(processors))

    for run in range(len(times)):
        draw_durations(tasks, stream, seed, first_run + run, durations)
        for task in range(count):
            unmet[task] = tasks.in_degrees[task]
        finished.append(count)
        now = dispatcher_free = link_free = 0.0
        while True:
            while finished:
                task = finished.pop()
                for edge in range(tasks.starts[task], tasks.starts[task + 1]):
                    successor = int(np.int64(tasks.successors[edge]))
                    unmet[successor] -= 1
                    if unmet[successor]:
                        continue
                    if tasks.is_dummy[successor]:
                        finished.append(successor)
                    elif delays.is_lag[successor]:
                        heapq.heappush(events, (now + delays.lag_factor * durations[successor], successor))
                    elif at_random:
                        ready.append(successor)
                    else:
                        heapq.heappush(ready, successor)

            while idle and ready:
                if at_random:
                    place = int(uniform(stream) * len(ready))
                    ready[place], ready[-1] = ready[-1], ready[place]
                    task = ready.pop()
                else:
                    task = heapq.heappop(ready)
                began = dispatcher_free = max(now, dispatcher_free) + delays.launch_time
                transfer = delays.bytes_moved[task] * delays.time_per_byte
                if transfer > 0:
                    began = link_free = max(began, link_free) + transfer
                processor, ended = heapq.heappop(idle), began + durations[task]
                last.processor[task], last.taken[task], last.began[task] = processor, now, began
                last.ended[task], last.freed[task] = ended, ended + delays.task_overhead
                heapq.heappush(events, (ended, task))
                heapq.heappush(events, (last.freed[task], -1 - processor))

            if not events:
                break
            # Advance to the next event, and take all that tie with it.
            tie_limit = events[0][0] * TIE_FACTOR
            while events and events[0][0] <= tie_limit:
                now, task = heapq.heappop(events)
                if task >= 0:
                    finished.append(task)
                else:
                    heapq.heappush(idle, -1 - task)
        times[run] = now
