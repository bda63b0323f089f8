"""Counted tasks against the plain chain, a dense solve and closed forms."""

import math
import random

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sojourn_models.dag_execution.exact import chain
from sojourn_models.dag_execution.exact.choices import choice_probability
from sojourn_models.dag_execution.exact.inversion import PhaseTypeDistribution
from sojourn_models.dag_execution.readers import load_graph
from tests.models.dag_execution.plain import DISCIPLINES, Scheduler, evaluate, graph_of, random_graph

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")


@pytest.fixture(autouse=True)
def _always_lump(monkeypatch):
    monkeypatch.setattr(chain, "_FEW_STATES", 1)


def with_copies(seed, size, most, **shape):
    """A random graph with each task repeated, listed in a random order. Many priorities tie."""
    draw = random.Random(seed)
    kinds = random_graph(seed, size, lambda draw: draw.choice([0, 1, 1, 2, 2, 3]), **shape)["tasks"]
    kinds[0]["duration"] = 2
    listing = [0] + [kind for kind in range(size) for _ in range(draw.randint(1, most))]
    # A long graph is shuffled only in parts, so that its first words are done early.
    listing.sort(key=lambda kind: kind // 30 + draw.random())
    return graph_of(
        [kinds[kind]["duration"] for kind in listing],
        lambda task: [other for other, kind in enumerate(listing) if kind in kinds[listing[task]]["after"]],
    )


def stages(*sizes_and_means):
    """Stages of like tasks, with a join of no length after each."""
    tasks, after = [], []
    for stage, (size, mean) in enumerate(sizes_and_means):
        names = [f"{stage}.{task}" for task in range(size)]
        tasks += [{"id": name, "duration": mean, "after": after} for name in names]
        tasks.append({"id": f"join{stage}", "duration": 0, "after": names})
        after = [f"join{stage}"]
    return {"tasks": tasks}


def assert_matches_plain(graph, processors, discipline):
    problem = (load_graph(graph, "h"), processors, discipline, 10**7, True)
    lumped, plain = chain.solve(*problem), chain.solve_plain(*problem)
    assert not lumped.groups.all_single
    assert lumped.states <= plain.states
    assert lumped.tasks_wait == plain.tasks_wait
    assert_allclose([lumped.mean, lumped.std], [plain.mean, plain.std], rtol=1e-11)
    times = plain.mean + plain.std * np.array([-0.5, 1, 12])
    assert_allclose(*(PhaseTypeDistribution(each).survival(times) for each in (lumped, plain)), rtol=1e-8)
    assert chain.count_states(lumped, *problem[:3], plain.states) == plain.states
    # No early refusal may take a chain for larger than it is.
    assert chain.solve(*problem[:3], lumped.states, False).states == lumped.states


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_counted_tasks_match_the_plain_chain(discipline):
    for seed in range(30):
        assert_matches_plain(with_copies(seed, 2 + seed % 4, 3), [1, 2, 3, 4, 6, 16][seed % 6], discipline)


@pytest.mark.parametrize("discipline", ["listed", "random", "critical_path"])
def test_more_groups_than_one_word_holds(discipline):
    assert_matches_plain(with_copies(1, 200, 2, density=0.85, reach=4), 3, discipline)


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_counted_tasks_match_a_dense_solve(discipline):
    for seed in range(8):
        graph, processors = with_copies(seed, 3, 2, density=0.2), 2 + seed % 3
        start, generator = Scheduler(graph, processors, discipline).chain()
        found = evaluate(graph, "mean_time states", processors=processors, discipline=discipline)
        assert_allclose(found.mean_time, start @ np.linalg.solve(-generator, np.ones(len(start))), rtol=1e-11)
        assert found.states == len(start)


@pytest.mark.parametrize("discipline", ["listed", "random"])
@pytest.mark.parametrize("processors", [32, 1500, math.inf])
def test_stages_of_thousands_take_the_sum_of_their_steps(processors, discipline):
    plan = [(3000, 2.0), (400, 5.0), (2500, 0.5)]
    steps = np.array([mean / min(left, processors) for size, mean in plan for left in range(1, size + 1)])
    outputs = "mean_time std_time states solved_exactly"
    found = evaluate(stages(*plan), outputs, processors=processors, discipline=discipline)
    assert (found.solved_exactly, found.states) == (1, 5900)
    assert_allclose([found.mean_time, found.std_time], [steps.sum(), np.linalg.norm(steps)], rtol=1e-11)


def test_the_distribution_on_unlimited_processors_is_that_of_a_maximum():
    def miss(time):
        return -np.expm1(300 * np.log1p(-np.exp(-time)) + 100 * np.log1p(-np.exp(-time / 3)))

    deadlines = np.array([9, 14, 25, 60, 400])
    outputs = "miss_probability miss_floor time_quantile speed_needed"
    found = evaluate(graph_of([1, 1, 3, 1] * 100), outputs, processors=math.inf, deadline=deadlines)
    assert_allclose([found.miss_probability, found.miss_floor], [miss(deadlines)] * 2, rtol=1e-8)
    assert_allclose(miss(float(found.time_quantile)), 0.01, rtol=1e-8)
    assert_allclose(found.speed_needed, float(found.time_quantile) / deadlines)


@pytest.mark.parametrize("discipline", ["listed", "random", "longest"])
def test_two_interleaved_kinds_match_the_simulator(discipline):
    design = {"processors": 32, "discipline": discipline}
    exact = evaluate(graph_of([1, 3] * 200), "mean_time solved_exactly", **design)
    simulated = evaluate(graph_of([1, 3] * 200), "mean_time", solver="simulate", **design)
    assert exact.solved_exactly
    assert abs(exact.mean_time - simulated.mean_time) < 4 * simulated.mean_time_error


def test_a_random_choice_of_thousands_does_not_underflow():
    for firsts in (1000, 1500, 1600):
        chosen = np.repeat([0, 1], [firsts, 3000 - firsts])
        found = choice_probability(np.array([3000, 3000]), 6000, chosen, 3000)
        assert_allclose(found, stats.hypergeom.pmf(firsts, 6000, 3000, 3000), rtol=1e-11)


def test_tasks_with_their_own_markers_of_no_length_are_counted():
    graph = graph_of([0] * 300 + [1] * 300, lambda task: [task - 300] if task >= 300 else [])
    assert evaluate(graph, "states", processors=32).states == 300


def test_states_tells_tasks_apart_while_that_chain_is_within_max_states():
    plain = sum(math.comb(20, size) for size in range(1, 5))
    found = evaluate(graph_of([1] * 20), "states", processors=4, max_states=[19, 20, plain - 1, plain])
    assert_allclose(found.states, [np.nan, 20, 20, plain])
