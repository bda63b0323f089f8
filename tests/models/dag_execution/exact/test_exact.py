"""The exact engine against dense and high-precision solves, and against closed forms."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from sojourn import InputError, SojournWarning
from sojourn_models.dag_execution.exact import chain
from tests.models.dag_execution import plain
from tests.models.dag_execution.plain import DISCIPLINES, Scheduler, evaluate, graph_of, random_graph, series

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")


def fork_join(parallel, step=0.0):
    """With a `step` between the means, no two tasks are interchangeable."""
    last = parallel + 1
    means = [1 + step * task for task in range(last + 1)]
    return graph_of(means, lambda task: range(1, last) if task == last else [0] if task else [])


def assert_matches_dense(graph, processors, discipline):
    start, generator = Scheduler(graph, processors, discipline).chain()
    waits = np.linalg.solve(-generator, np.ones(len(start)))
    mean = start @ waits
    std = math.sqrt(2 * start @ np.linalg.solve(-generator, waits) - mean**2)
    deadlines = [0.3 * mean, mean, mean + 3 * std]
    outputs = "states mean_time std_time miss_probability time_quantile"
    found = evaluate(graph, outputs, processors=processors, discipline=discipline, deadline=deadlines)
    assert found.states == len(start)
    assert_allclose([found.mean_time, found.std_time], [mean, std], rtol=1e-11)
    misses = [
        (start @ linalg.expm(generator * time)).sum() for time in [*deadlines, float(found.time_quantile)]
    ]
    assert_allclose([*found.miss_probability.values, 0.01], misses, rtol=0, atol=2e-11)


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_small_graphs_match_a_dense_solve(discipline):
    for seed in range(8):
        assert_matches_dense(random_graph(seed, 9), 1 + seed % 4, discipline)


@pytest.mark.parametrize(
    ("size", "discipline"), [(63, "listed"), (64, "shortest"), (65, "random"), (130, "critical_path")]
)
def test_graphs_around_and_past_one_word(size, discipline):
    graph = random_graph(size, size, lambda draw: draw.randint(1, 9), density=0.8, reach=4)
    assert_matches_dense(graph, 2, discipline)


def test_a_long_graph_whose_first_words_are_done_early():
    """Every task also waits for the first, whose word has long been left behind."""
    durations = [1 + task % 3 for task in range(200)]
    graph = graph_of(durations, lambda task: [max(task - 3, 0), max(task - 2, 0), 0] if task else [])
    assert_matches_dense(graph, 2, "listed")


@pytest.mark.parametrize("seed", range(12))
def test_stiff_graphs_keep_relative_accuracy_far_into_the_tail(seed):
    graph = random_graph(seed, 7, lambda draw: 10 ** draw.uniform(-4, 4))
    processors, discipline = 1 + seed % 3, DISCIPLINES[seed % 7]
    start, generator = Scheduler(graph, processors, discipline).chain()
    longest = max(task["duration"] for task in graph["tasks"])
    deadlines = longest * np.array([1e-9, 1e-5, 1e-2, 0.5, 2, 6, 10, 30, 100, 600])
    found = evaluate(
        graph, "miss_probability", processors=processors, discipline=discipline, deadline=deadlines
    )
    expected = [plain.precise_survival(start, generator, deadline) for deadline in deadlines]
    assert_allclose(found.miss_probability, expected, rtol=1e-8)
    assert_allclose(found.miss_probability, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("tasks", [1, 2, 30, 3000])
def test_a_series_of_equal_tasks_is_erlang(tasks):
    erlang = stats.gamma(tasks, scale=2)
    misses = np.array([1e-200, 1e-40, 1e-9, 1e-3, 0.3, 0.999])
    probabilities = [1e-6, 0.5, 1 - 1e-12]
    outputs = "std_time miss_probability time_quantile"
    found = evaluate(
        series([2] * tasks), outputs, processors=3, deadline=erlang.isf(misses), probability=probabilities
    )
    assert_allclose(found.std_time, erlang.std(), rtol=1e-12)
    assert_allclose(found.miss_probability, misses, rtol=1e-8)
    assert_allclose(found.time_quantile, erlang.ppf(probabilities), rtol=1e-7)


def test_a_sharp_corner_in_the_cdf():
    """Many short tasks and one long: the CDF is flat, then turns at once into an exponential."""
    deadlines = np.array([0.9, 1.0, 1.05, 1.5, 4, 200])
    found = evaluate(series([1e-3] * 1000 + [5]), "miss_probability", processors=1, deadline=deadlines)
    short, tilted = stats.gamma(1000, scale=1e-3), stats.gamma(1000, scale=1 / 999.8)
    expected = short.sf(deadlines) + np.exp(-deadlines / 5) * (1000 / 999.8) ** 1000 * tilted.cdf(deadlines)
    assert_allclose(found.miss_probability, expected, rtol=1e-10)


def test_extreme_deadlines():
    found = evaluate(
        series([1e-200, 1, 2]), "miss_probability", processors=1, deadline=[0, 1e-300, 1e-50, 1e300]
    )
    assert_allclose(found.miss_probability, [1, 1, 1, 0], rtol=1e-12)


@pytest.mark.parametrize(("parallel", "processors"), [(1, 1), (10, 3), (12, 12), (30, 5), (70, 3)])
def test_states_of_a_fork_and_join(parallel, processors):
    found = evaluate(fork_join(parallel), "states mean_time", processors=processors)
    assert found.states == 2 + sum(math.comb(parallel, size) for size in range(1, processors + 1))
    harmonic = sum(1 / size for size in range(1, processors + 1))
    assert_allclose(found.mean_time, 2 + (parallel - processors) / processors + harmonic, rtol=1e-11)


@pytest.mark.parametrize("discipline", ["listed", "random"])
@pytest.mark.parametrize(
    "graph", [fork_join(7, 0.1), graph_of(range(1, 7)), random_graph(1, 12), series([1] * 70)]
)
def test_auto_is_exact_up_to_max_states_and_no_further(graph, discipline):
    for processors in (1, 3, math.inf):
        design = {"processors": processors, "discipline": discipline}
        states = int(evaluate(graph, "states", **design).states)
        found = evaluate(graph, "solved_exactly", max_states=[states - 1, states], **design)
        assert found.solved_exactly.values.tolist() == [0, 1]


@pytest.mark.parametrize(("parallel", "processors"), [(60, 20), (500, 8), (500, math.inf)])
def test_exact_refuses_a_vast_chain_with_advice(parallel, processors):
    with pytest.raises(InputError, match=r"more than max_states = 1,000,000,000 states; use solver auto"):
        evaluate(
            fork_join(parallel, 0.1), "mean_time", processors=processors, solver="exact", max_states=10**9
        )


@pytest.mark.parametrize("discipline", ["listed", "random"])
@pytest.mark.parametrize(("limit", "value"), [("_LEVEL_BYTES", (1000,)), ("_MAX_TRANSITIONS", 100)])
def test_exact_stops_at_its_limits_of_memory(monkeypatch, limit, value, discipline):
    monkeypatch.setattr(chain, limit, value)
    with pytest.raises(InputError, match="more memory"):
        evaluate(fork_join(10, 0.1), "time_quantile", processors=3, discipline=discipline, solver="exact")


def test_only_the_oversized_points_fail():
    with pytest.warns(SojournWarning, match="max_states"):
        found = evaluate(fork_join(20, 0.1), "mean_time", processors=[2, 10], solver="exact", max_states=1000)
    assert found.status.values.tolist() == [1, 2]


def test_one_solve_serves_speeds_deadlines_prices_and_spare_processors(monkeypatch):
    solved, solve = [], chain.solve
    monkeypatch.setattr(chain, "solve", lambda *arguments: solved.append(arguments[1]) or solve(*arguments))
    axes = {"speed": [1, 2], "deadline": [3, 6], "processor_cost": [1, 5], "processors": [2, 3, 4, math.inf]}
    found = evaluate(fork_join(3), "miss_probability mean_time cost", **axes)
    assert solved == [2, 3]
    assert_allclose(
        found.miss_probability.sel(speed=2, deadline=3), found.miss_probability.sel(speed=1, deadline=6)
    )
    assert_allclose(found.mean_time.sel(speed=2, processors=math.inf), (2 + 11 / 6) / 2)
