"""The exact task-graph engine: against plain Python and Storm, as it grows, and against the machine."""

import math
import random
from functools import partial

import numpy as np

import sojourn
from benchmarks.harness import Figure, Ratio, growth, in_turns, timed

PROCESSORS = 4
DEADLINE = 110.0


def layered_graph(layers=4, width=12, inputs=4, seed=2):
    """Each task waits for `inputs` tasks of the layer before. The defaults give 97,947 states."""
    draw = random.Random(seed)
    tasks = []
    for layer in range(layers):
        for place in range(width):
            duration = draw.uniform(1, 10)
            after = (
                [(layer - 1) * width + other for other in draw.sample(range(width), inputs)] if layer else []
            )
            tasks.append({"id": layer * width + place, "duration": duration, "after": after})
    return {"tasks": tasks}


def enumerate_chain(graph):
    """The transitions, as rows, columns and rates. States are integers used as bit sets, in level order."""
    tasks = graph["tasks"]
    rates = {1 << task["id"]: 1 / task["duration"] for task in tasks}
    successors = {bit: [] for bit in rates}
    for task in tasks:
        needs = sum(1 << earlier for earlier in task["after"])
        for earlier in task["after"]:
            successors[1 << earlier].append((1 << task["id"], needs))
    roots = [1 << task["id"] for task in tasks if not task["after"]]
    states = [(0, sum(roots[:PROCESSORS]), sum(roots[PROCESSORS:]))]
    numbers, rows, columns, values = {}, [], [], []
    for row, (done, running, waiting) in enumerate(states):
        rest, free = running, PROCESSORS + 1 - running.bit_count()
        while rest:
            bit = rest & -rest
            rest ^= bit
            now_done, now_running, ready, idle = done | bit, running ^ bit, waiting, free
            for later, needs in successors[bit]:
                if now_done & needs == needs:
                    ready |= later
            while ready and idle:
                first = ready & -ready
                now_running, ready, idle = now_running | first, ready ^ first, idle - 1
            state = (now_done, now_running, ready)
            column = numbers.get(state)
            if column is None:
                column = numbers[state] = len(states)
                states.append(state)
            rows.append(row)
            columns.append(column)
            values.append(rates[bit])
    return rows, columns, values


def plain_python(graph):
    rows, columns, rates = enumerate_chain(graph)
    size = columns[-1] + 1
    totals, flows = [0.0] * size, [1.0] * size
    totals[-1] = math.inf
    for row, column, rate in zip(reversed(rows), reversed(columns), reversed(rates), strict=True):
        totals[row] += rate
        flows[row] += rate * flows[column] / totals[column]
    return [flows[0] / totals[0]]


def storm(graph, formulas):
    """The topological solver is the fastest of Storm's that take this chain."""
    import stormpy

    rows, columns, rates = enumerate_chain(graph)
    last = columns[-1]
    order = np.lexsort((columns, rows))
    builder = stormpy.datastructures.SparseMatrixBuilder(last + 1, last + 1, len(rows) + 1)
    builder.add_next_values(rows, np.array(columns)[order].tolist(), np.array(rates)[order].tolist())
    builder.add_next_value(last, last, 1.0)
    labels = stormpy.models.StateLabeling(last + 1)
    for label, state in (("init", 0), ("done", last)):
        labels.add_label(label)
        labels.add_label_to_state(label, state)
    parts = stormpy.models.SparseModelComponents(builder.build(), labels, rate_transitions=True)
    model = stormpy.models.SparseCtmc(parts)
    settings = stormpy.Environment()
    settings.solver().set_linear_equation_solver_type(stormpy.environments.EquationSolverType.TOPOLOGICAL)
    return [
        stormpy.model_checking(model, each, only_initial_states=True, environment=settings).get_value(0)
        for each in stormpy.parse_properties(formulas)
    ]


def ours(graph, outputs):
    found = sojourn.evaluate(
        "dag_execution",
        graph=graph,
        processors=PROCESSORS,
        deadline=DEADLINE,
        solver="exact",
        outputs=outputs,
    )
    return [float(found[name]) for name in outputs]


def against_peers(graph):
    name = f"Task graph of {ours(graph, ['states'])[0]:,.0f} states (48 tasks in 4 layers, 4 processors)"
    mean, both = ["mean_time"], ["mean_time", "miss_probability"]
    mean_formula = 'T=? [F "done"]'
    by_storm = "Storm, from a chain enumerated in Python"
    for what, outputs, peer, theirs, target in (
        ("the mean", mean, "plain Python", plain_python, 50),
        ("the mean", mean, by_storm, partial(storm, formulas=mean_formula), 250),
        (
            "with a miss probability",
            both,
            by_storm,
            partial(storm, formulas=f'{mean_formula}; P=? [F<={DEADLINE} "done"]'),
            100,
        ),
    ):
        ours(graph, outputs)
        (their_time, expected), (our_time, found) = in_turns(
            partial(theirs, graph), partial(ours, graph, outputs)
        )
        np.testing.assert_allclose(found, [expected[0], *(1 - met for met in expected[1:])], rtol=1e-7)
        yield Ratio(f"{name}: {what}", our_time, peer, their_time, target)


def solve_fork_join(parallel, processors, output):
    design = {"processors": processors, "deadline": 2 * parallel / processors + 8, "max_states": 10**8}
    sojourn.evaluate("dag_execution", graph=fork_join(parallel), solver="exact", outputs=[output], **design)


def growths():
    prepare = "from benchmarks.bench_graphs import solve_fork_join as solve"
    for what, output, processors, sizes in (
        ("mean", "mean_time", 6, [22, 32, 46, 50]),
        ("miss probability", "miss_probability", 6, [22, 32]),
        ("mean, past 63 tasks", "mean_time", 3, [85, 182]),
    ):
        for parallel in sizes:
            states = 2 + sum(math.comb(parallel, size) for size in range(1, processors + 1))
            yield growth(
                f"Exact task graph: {what}",
                f"{states:,} states ({parallel} parallel tasks, {processors} processors)",
                f"solve({parallel}, {processors}, {output!r})",
                f"{prepare}\nsolve({parallel}, 1, {output!r})",
            )
    prepare = "from benchmarks.bench_graphs import solve_two_kinds as solve"
    for discipline in ("listed", "random"):
        yield growth(
            "Exact task graph: all default outputs, interchangeable tasks",
            f"400 tasks of two kinds, 32 processors, {discipline}",
            f"solve(32, {discipline!r})",
            f"{prepare}\nsolve(1, {discipline!r})",
        )


def solve_two_kinds(processors, discipline):
    graph = {"tasks": [{"id": task, "duration": 1 + 2 * (task % 2)} for task in range(400)]}
    design = {"processors": processors, "discipline": discipline, "deadline": 40}
    sojourn.evaluate("dag_execution", graph=graph, solver="exact", **design)


def fork_join(parallel):
    middle = [{"id": task, "duration": 1 + task / parallel, "after": ["fork"]} for task in range(parallel)]
    ends = [{"id": "fork", "duration": 1}, {"id": "join", "duration": 1, "after": list(range(parallel))}]
    return {"tasks": ends + middle}


def limits(graph):
    """Each kernel against a loop that does only what the kernel cannot avoid, on the same transitions."""
    import numba

    from sojourn_models.dag_execution.exact import chain, inversion
    from sojourn_models.dag_execution.readers import load_graph
    from sojourn_models.numerics.simd import LANES

    solve = partial(chain.solve, load_graph(graph, "h"), PROCESSORS, "listed", 10**6)
    solved = solve(keep_transitions=True)
    transitions = solved.transitions
    count, widest = len(transitions.targets), int(np.diff(transitions.levels).max())

    @numba.njit
    def scatter(targets, moments):
        for target in targets:
            for moment in range(3):
                moments[target, moment] += 1.0

    moments = np.zeros((widest, 3))
    scatter(transitions.targets, moments)
    lower_bound = timed(partial(scatter, transitions.targets, moments), repeats=100)[0]
    took = timed(partial(solve, keep_transitions=False), repeats=100)[0]
    yield Figure(
        "Task-graph enumeration: time for one transition, and for only adding its moments to a known target",
        f"{took / count * 1e9:.1f} ns; {lower_bound / count * 1e9:.1f} ns ({lower_bound / took:.0%})",
    )

    points = 1 + 1j * np.arange(128)
    took = timed(partial(inversion.PhaseTypeDistribution(solved)._log_transform, points), repeats=20)[0]
    # Each transition reads, and each state writes, one complex number for each point.
    moved = 16 * len(points) * (count + solved.states)
    level, other = np.ones((2, widest * 2 * LANES))
    copying = timed(lambda: [np.copyto(other, level) for _ in range(50)], repeats=20)[0] / 50
    rate, limit = moved / took / 1e9, 2 * level.nbytes / copying / 1e9
    yield Figure(
        "Task-graph transform sweep: bytes moved, and by a plain copy between two levels",
        f"{rate:.0f} GB/s; {limit:.0f} GB/s ({rate / limit:.0%})",
    )


def measure():
    graph = layered_graph()
    yield from against_peers(graph)
    yield from growths()
    yield from limits(graph)
