"""The simulators' random streams, against SciPy's distributions."""

import numpy as np
import pytest
from scipy import stats

from sojourn_models.numerics import sampling
from sojourn_models.numerics.compiling import kernel

UNIFORM, NORMAL, GAMMA = range(3)


@kernel
def draws(kind, cv, seed, runs, each):
    stream, found = sampling.new_stream(), np.empty((runs, each))
    for run in range(runs):
        sampling.start_run(stream, seed, run)
        for i in range(each):
            if kind == UNIFORM:
                found[run, i] = sampling.uniform(stream)
            elif kind == NORMAL:
                found[run, i] = sampling.normal(stream)
            else:
                found[run, i] = sampling.gamma(stream, 2.0, cv)
    return found


@pytest.mark.parametrize(
    ("kind", "cv", "law"),
    [(UNIFORM, 0.0, stats.uniform()), (NORMAL, 0.0, stats.norm())]
    + [(GAMMA, cv, stats.gamma(cv**-2, scale=2 * cv**2)) for cv in (1e-3, 0.5, 1.0, 3.0)],
)
def test_draws_follow_their_distribution_into_the_tails(kind, cv, law):
    sample = draws(kind, cv, 1, 100_000, 10).ravel()
    tail = np.geomspace(2e-5, 0.01, 10)
    levels = np.concatenate([[0], tail, np.linspace(0.02, 0.98, 49), 1 - tail[::-1], [1]])
    counts = np.bincount(np.searchsorted(law.ppf(levels[1:-1]), sample))
    assert stats.chisquare(counts, len(sample) * np.diff(levels)).pvalue > 1e-3


def test_a_run_depends_on_its_seed_and_number_alone():
    np.testing.assert_array_equal(draws(UNIFORM, 0.0, 7, 5, 3), draws(UNIFORM, 0.0, 7, 9, 8)[:5, :3])
    seeds = np.stack([draws(UNIFORM, 0.0, seed, 20_000, 1).ravel() for seed in (0, 1)])
    assert len(np.unique(seeds)) == seeds.size
    assert abs(np.corrcoef([*seeds, np.roll(seeds[0], 1)]) - np.eye(3)).max() < 0.03
