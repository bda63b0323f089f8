"""Estimates from a sample of times, and their standard errors."""

import numpy as np
import pytest

from sojourn import Batch
from sojourn.plugin.batch import diagnostics_of
from sojourn_models.outputs.simulated_times import summarize_times


def summary(times, deadline, probability):
    numbers = {"deadline": np.array([[deadline]]), "probability": np.array([[probability]])}
    batch = Batch(1, numbers, {}, "h")
    outputs = ["mean_time", "std_time", "miss_probability", "time_quantile"]
    return summarize_times(times, outputs, batch, 0), diagnostics_of(batch).notes


def test_errors_match_the_scatter_of_repeated_samples():
    samples = np.random.default_rng(3).exponential(2.0, (400, 2000))
    repeats = [summary(times, 4.0, 0.9)[0] for times in samples]
    truth = {"mean_time": 2, "std_time": 2, "miss_probability": np.exp(-2), "time_quantile": 2 * np.log(10)}
    for name, value in truth.items():
        scatter = np.sqrt(np.mean([(found[name] - value) ** 2 for found in repeats]))
        assert np.mean([found[f"{name}_error"] for found in repeats]) == pytest.approx(scatter, rel=0.12)


def test_no_miss_is_a_bound_and_not_a_certain_zero():
    found, notes = summary(np.full(1000, 0.1 + 0.2), 0.3, 0.5)
    assert (found["miss_probability"], found["miss_probability_error"]) == (0, 0.003)
    assert found["std_time"] == found["mean_time_error"] == 0
    assert "below 0.003" in notes[0]
