"""The task-graph simulator against SimPy, and reading and simulating as the graph grows."""

import heapq
import json
import math
import random
import statistics
import tempfile
import warnings
from functools import partial
from pathlib import Path

import sojourn
from benchmarks.bench_graphs import layered_graph
from benchmarks.harness import Figure, Ratio, growth, in_turns
from sojourn_models.dag_execution.readers import load_graph

ROOT = Path(__file__).parents[1]
# A run of the 1000 Genomes workflow from WfCommons, which the project does not carry.
PUBLISHED = ROOT.parent / "shared/data/workflows/v1.5/1000genome-chameleon-22ch-250k-001.json"
PROCESSORS = 48
RUNS, PEER_RUNS = 10_000, 100
WARM_UP = (
    "from benchmarks.bench_graphs_simulation import ROOT, simulate\n"
    "simulate(ROOT / 'studies/data/survey1000.csv', 2)"
)


def by_processes(simpy, means, successors, needs, draw):
    """A SimPy model: each task is a process, started when it is ready, that asks for a processor."""
    world, unmet = simpy.Environment(), needs.copy()
    processors = simpy.PriorityResource(world, PROCESSORS)

    def run(task):
        with processors.request(priority=task) as request:
            yield request
            yield world.timeout(means[task] * draw.expovariate(1))
            for later in successors[task]:
                unmet[later] -= 1
                if not unmet[later]:
                    world.process(run(later))

    for task, count in enumerate(needs):
        if not count:
            world.process(run(task))
    world.run()
    return world.now


def by_callbacks(simpy, means, successors, needs, draw):
    """A scheduler written by hand, which takes only the event queue from SimPy."""
    world, unmet = simpy.Environment(), needs.copy()
    ready, free = [task for task, count in enumerate(needs) if not count], PROCESSORS

    def start():
        nonlocal free
        while free and ready:
            free -= 1
            task = heapq.heappop(ready)
            world.timeout(means[task] * draw.expovariate(1), task).callbacks.append(finish)

    def finish(event):
        nonlocal free
        free += 1
        for later in successors[event.value]:
            unmet[later] -= 1
            if not unmet[later]:
                heapq.heappush(ready, later)
        start()

    start()
    world.run()
    return world.now


def with_simpy(one_run, graph):
    import simpy

    needs, draw = [0] * len(graph), random.Random(0)
    for _, later in graph.edges.tolist():
        needs[later] += 1
    means = graph.durations.tolist()
    return [one_run(simpy, means, graph.successors, needs, draw) for _ in range(PEER_RUNS)]


def simulate(path, runs, solver="auto"):
    with warnings.catch_warnings(action="ignore", category=sojourn.SojournWarning):
        return sojourn.evaluate(
            "dag_execution",
            graph=path,
            processors=PROCESSORS,
            runs=runs,
            solver=solver,
            outputs=["mean_time"],
        )


def against_simpy():
    path = PUBLISHED if PUBLISHED.exists() else ROOT / "studies/data/survey1000.csv"
    with warnings.catch_warnings(action="ignore", category=sojourn.SojournWarning):
        graph = load_graph(sojourn.InputFile(path), "h")
    simulate(path, 2)
    name = f"One simulated run of a workflow of {len(graph):,} tasks on {PROCESSORS} processors"
    for one_run, peer, target in (
        (by_processes, "SimPy, with processes and a priority resource", 100),
        (by_callbacks, "A scheduler written by hand on SimPy's event queue", 150),
    ):
        (their_time, times), (our_time, found) = in_turns(
            partial(with_simpy, one_run, graph), partial(simulate, path, RUNS, "simulate")
        )
        error = math.hypot(statistics.stdev(times) / math.sqrt(PEER_RUNS), found.mean_time_error)
        assert abs(statistics.fmean(times) - found.mean_time) < 4 * error
        yield Ratio(name, our_time / RUNS, peer, their_time / PEER_RUNS, target)
    yield Figure("Task-graph simulator: time for one task", f"{our_time / RUNS / len(graph) * 1e9:.0f} ns")


def growths(folder):
    for tasks in (10_000, 100_000):
        graph = layered_graph(layers=tasks // 1000, width=1000, inputs=3)
        rows = (f"{t['id']},{t['duration']},{' '.join(map(str, t['after']))}" for t in graph["tasks"])
        (folder / f"{tasks}.csv").write_text("\n".join(["id,duration,after", *rows]))
        (folder / f"{tasks}.json").write_text(json.dumps(graph))
    for what, suffix, runs in (
        ("Read a CSV", "csv", 2),
        ("Read a JSON", "json", 2),
        ("Read a CSV", "csv", 500),
    ):
        for tasks in (10_000, 100_000):
            code = f"simulate({str(folder / f'{tasks}.{suffix}')!r}, {runs})"
            yield growth(f"{what} task graph and simulate {runs} runs", f"{tasks:,} tasks", code, WARM_UP)


def write_ninja_build(folder, statements):
    """Libraries of 99 objects. The later half wait, through one phony target, for the earlier half."""
    draw = random.Random(1)
    lines, outputs = ["rule cc", "  command = cc $in -o $out", "obj = build/objects"], []
    for library in range(statements // 100):
        barrier = " || early" if library >= statements // 200 else ""
        objects = [f"lib{library}/part{part}.o" for part in range(99)]
        lines += [f"build $obj/{name}: cc src/{name}.c{barrier}\n  flags = -O2" for name in objects]
        lines.append(f"build lib{library}.a: cc {' '.join(f'$obj/{name}' for name in objects)}")
        outputs += [*(f"build/objects/{name}" for name in objects), f"lib{library}.a"]
    lines.append(f"build early: phony {' '.join(outputs[: statements // 2])}\n")
    log, end = ["# ninja log v5"], 0
    for output in outputs:
        start, end = end, end + draw.randint(50, 2000)
        log.append(f"{start}\t{end}\t{17 * 10**17 + end * 10**6}\t{output}\t{end:x}")
    folder.mkdir()
    (folder / "build.ninja").write_text("\n".join(lines))
    (folder / ".ninja_log").write_text("\n".join([*log, ""]))


def ninja_growths(folder):
    for statements in (25_000, 100_000, 400_000):
        write_ninja_build(build := folder / f"ninja{statements}", statements)
        code = f"simulate({str(build)!r}, 100)"
        yield growth("Read a Ninja build and simulate 100 runs", f"{statements:,} statements", code, WARM_UP)


def measure():
    yield from against_simpy()
    with tempfile.TemporaryDirectory() as folder:
        yield from growths(Path(folder))
        yield from ninja_growths(Path(folder))
