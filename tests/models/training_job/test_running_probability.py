"""The short way to the probability that a job runs, against the whole chain."""

import numpy as np
import pytest

from sojourn_models.training_job.solvers.chain import solve_chains
from sojourn_models.training_job.solvers.running_probability import _fill_birth_death, running_probability


def random_chains(count):
    rng = np.random.default_rng(0)
    size, spares, devices = np.floor(10 ** rng.uniform(0, [[5], [3], [3]], (3, count)))
    devices[::7] = np.inf
    load = np.minimum(spares, devices) / size * 10 ** rng.uniform(-1.5, 0.5, count)
    load[::11] *= 10 ** rng.uniform(-25, 3, len(load[::11]))
    load[::101] = 0
    burst, standby_factor = rng.choice([1, 1, 1, 3], count), rng.choice([0, 0.3, 1, 1, 1.5], count)
    return np.stack([size, spares - 1, devices, load, burst, standby_factor])


def test_it_agrees_with_the_whole_chain():
    chains = random_chains(20_000)
    expected = solve_chains(np.ascontiguousarray(chains.T), True)[0]
    assert running_probability(chains) == pytest.approx(expected, rel=2e-12, abs=1e-280, nan_ok=True)


def test_a_point_does_not_depend_on_its_batch():
    chains = random_chains(500)
    alone = [running_probability(chains[:, [point]].copy())[0] for point in range(500)]
    np.testing.assert_array_equal(running_probability(chains), alone)


def test_interpreted_and_compiled_kernels_agree():
    chains = random_chains(200)
    interpreted, compiled = np.full((2, 200), np.nan)
    _fill_birth_death.interpret(chains, interpreted)
    _fill_birth_death.dispatcher(chains, compiled)
    assert (compiled < 1).sum() > 30
    np.testing.assert_array_equal(interpreted, compiled)
