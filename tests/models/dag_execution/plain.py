"""Slow and plain versions of the engines, which share no code with them, and graphs to try them on."""

import itertools
import random
from functools import cache

import mpmath
import numpy as np

import sojourn

DISCIPLINES = ["listed", "random", "rank", "successors", "critical_path", "longest", "shortest"]


def evaluate(graph, outputs, **parameters):
    return sojourn.evaluate("dag_execution", graph=graph, outputs=outputs.split(), **parameters)


def graph_of(durations, after=lambda task: ()):
    return {"tasks": [{"id": t, "duration": d, "after": list(after(t))} for t, d in enumerate(durations)]}


def series(durations):
    return graph_of(durations, lambda task: [task - 1] if task else [])


def random_graph(seed, size, duration=lambda draw: draw.choice([0, 1, 1, 2, 3, 5, 8]), density=0.3, reach=99):
    """Edges follow a hidden order, so the listing is not topological."""
    draw = random.Random(seed)
    order = draw.sample(range(size), size)
    after = {
        task: [earlier for earlier in order[max(place - reach, 0) : place] if draw.random() < density]
        for place, task in enumerate(order)
    }
    return graph_of([duration(draw) for _ in range(size)], after.get)


class Scheduler:
    def __init__(self, graph, processors, discipline):
        self.durations = [task["duration"] for task in graph["tasks"]]
        self.after = [set(task["after"]) for task in graph["tasks"]]
        self.tasks = range(len(self.after))
        self.processors, self.discipline = processors, discipline
        later = [[other for other in self.tasks if task in self.after[other]] for task in self.tasks]

        @cache
        def path(task, timed):
            own = self.durations[task] if timed else 1
            return own + max((path(other, timed) for other in later[task]), default=0)

        self.key = {
            "rank": lambda task: -path(task, False),
            "successors": lambda task: -len(later[task]),
            "critical_path": lambda task: -path(task, True),
            "longest": lambda task: -self.durations[task],
            "shortest": lambda task: self.durations[task],
        }.get(discipline, lambda task: 0)

    def dispatch(self, done, running):
        """The equally likely states once free processors have taken their tasks."""
        while True:
            ready = [t for t in self.tasks if t not in done and t not in running and self.after[t] <= done]
            if not (instant := {task for task in ready if self.durations[task] == 0}):
                break
            done |= instant
        ways = itertools.combinations(
            sorted(ready, key=self.key), min(self.processors - len(running), len(ready))
        )
        return [(done, running.union(way)) for way in (ways if self.discipline == "random" else [next(ways)])]

    def chain(self):
        """The starting probabilities, and the generator without the final state."""
        states = self.dispatch(frozenset(), frozenset())
        starts, numbers, flows = len(states), {state: n for n, state in enumerate(states)}, []
        for row, (done, running) in enumerate(states):
            for task in running:
                flows.append((row, row, -1 / self.durations[task]))
                targets = self.dispatch(done | {task}, running - {task})
                for target in (target for target in targets if target[1]):
                    if numbers.setdefault(target, len(states)) == len(states):
                        states.append(target)
                    flows.append((row, numbers[target], 1 / self.durations[task] / len(targets)))
        generator = np.zeros((len(states), len(states)))
        for row, column, rate in flows:
            generator[row, column] += rate
        return (np.arange(len(states)) < starts) / starts, generator

    def fixed_time(self):
        now, ends, done = 0, {}, frozenset()
        while True:
            [(done, running)] = self.dispatch(done, frozenset(ends))
            if not running:
                return now
            ends = {task: ends.get(task, now + self.durations[task]) for task in running}
            now = min(ends.values())
            done |= {task for task in ends if ends[task] == now}
            ends = {task: end for task, end in ends.items() if end > now}


def precise_survival(start, generator, time):
    """P(T > time) as a sum of exponentials, in 200 digits. A nudge of 1e-40 separates equal rates."""
    with mpmath.workdps(200):
        rates = [
            -mpmath.mpf(rate) * (1 + mpmath.mpf(10) ** -40 * n) for n, rate in enumerate(generator.diagonal())
        ]

        @cache
        def weights(state):
            found = {}
            for target in np.flatnonzero(generator[state] > 0):
                for mode, weight in weights(target).items():
                    share = mpmath.mpf(generator[state, target]) / (rates[state] - rates[mode])
                    found[mode] = found.get(mode, 0) + share * weight
            return found | {state: 1 - sum(found.values())}

        terms = (
            start[state] * weight * mpmath.exp(-rates[mode] * time)
            for state in np.flatnonzero(start)
            for mode, weight in weights(state).items()
        )
        return float(sum(terms))


def time_with_overheads(graph, processors, discipline, speed=1, durations=None, **overheads):
    """One run, with the graph's own durations unless others are given."""
    scheduler, durations = (
        Scheduler(graph, processors, discipline),
        durations or [task["duration"] for task in graph["tasks"]],
    )
    now = dispatcher = link = overheads.get("start_overhead", 0)
    ends, releases, done = {}, [], frozenset()
    while True:
        # A processor may still be held by a task that has ended.
        scheduler.processors = processors - len(releases) + len(ends)
        [(done, running)] = scheduler.dispatch(done, frozenset(ends))
        for task in sorted(sorted(running - ends.keys()), key=scheduler.key):
            size = graph["tasks"][task].get("bytes_read", 0) + graph["tasks"][task].get("bytes_written", 0)
            begins = dispatcher = max(now, dispatcher) + overheads.get("launch_time", 0)
            if size and "bandwidth" in overheads:
                begins = link = max(begins, link) + size / overheads["bandwidth"]
            ends[task] = begins + durations[task] / speed
            releases.append(ends[task] + overheads.get("task_overhead", 0))
        if not releases:
            return now
        now = min([*ends.values(), *releases])
        done |= {task for task in ends if ends[task] == now}
        ends = {task: end for task, end in ends.items() if end > now}
        releases = [release for release in releases if release > now]


def with_files(graph, seed=0):
    draw = random.Random(seed)
    for task in graph["tasks"]:
        task |= {"bytes_read": draw.choice([0, 1, 4, 16]), "bytes_written": draw.choice([0, 0, 2])}
    return graph
