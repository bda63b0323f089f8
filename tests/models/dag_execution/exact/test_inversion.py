"""The inversion where its shortest period applies, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.models.dag_execution.plain import evaluate, graph_of, series


@pytest.mark.parametrize("tasks", [1, 3, 12, 25, 100, 5000])
def test_the_body_of_an_erlang_law_keeps_its_absolute_accuracy(tasks):
    erlang = stats.gamma(tasks)
    deadlines = np.linspace(0.01, erlang.mean() + 4 * erlang.std(), 400)
    found = evaluate(series([1] * tasks), "miss_probability", processors=1, deadline=deadlines)
    assert_allclose(found.miss_probability, erlang.sf(deadlines), rtol=0, atol=1e-10)
    assert_allclose(found.miss_probability, erlang.sf(deadlines), rtol=1e-7)


@pytest.mark.parametrize("tasks", [2, 40, 5000])
def test_quantiles_of_a_maximum_keep_their_accuracy(tasks):
    probabilities = np.array([0.01, 0.5, 0.9, 0.99, 0.998, 1 - 1e-9])
    found = evaluate(graph_of([1] * tasks), "time_quantile", processors=tasks, probability=probabilities)
    assert_allclose(found.time_quantile, -np.log(-np.expm1(np.log(probabilities) / tasks)), rtol=1e-9)
