"""How far the birth-death kernels are from one core's arithmetic limits."""

import numba
import numpy as np

from benchmarks.harness import Figure, timed
from sojourn_models.numerics.markov import stationary, steps
from sojourn_models.numerics.markov.chain import Chain

WIDTH = 1000
CALLS = 200
# Additions, multiplications and divisions for one count, as written in the kernels.
UNIFORMIZE_OPERATIONS = 9
RESOLVE_OPERATIONS = 54 * (len(steps.HIGH_POLES) + len(steps.LOW_POLES))


def seconds_a_call(work):
    work()
    return timed(lambda: [work() for _ in range(CALLS)])[0] / CALLS


@numba.njit
def multiply_in_turn(value, factor, count):
    for _ in range(count):
        value *= factor
    return value


def measure():
    matrix = np.ones((1000, 1000))
    peak = 2e9 / timed(lambda: matrix @ matrix)[0]
    yield Figure("One core's arithmetic limit, by a matrix product", f"{peak / 1e9:.0f} GFLOP/s")

    chain = Chain(1e6, 0.0, 1.0, 1e6, 1.0, 0.0)
    scratch = np.empty(10**6)
    counts = len(stationary.stationary_distribution(chain, 1e-18, scratch).weights)
    step = seconds_a_call(lambda: stationary.stationary_distribution(chain, 1e-18, scratch)) / counts
    limit = seconds_a_call(lambda: multiply_in_turn(1.0, 1.000001, counts)) / counts
    yield Figure(
        "Stationary distribution, for each count",
        f"{step * 1e9:.1f} ns; {limit / step:.0%} of the speed of a bare running product",
    )

    pmf, solutions = np.full(WIDTH, 1 / WIDTH), np.empty((WIDTH, steps.SCRATCH_ROW))
    births, deaths, _ = steps.jump_probabilities(chain, 5e5, WIDTH)
    sweeps = len(steps.poisson_weights(128.0, 1e-20)[0])
    shifts = steps.pade_shifts(1000.0, steps.LOW_POLES, 1000.0)
    uniformize = seconds_a_call(lambda: steps.uniformize(pmf, births, deaths, 0.0, 128.0, 1e-20)) / sweeps
    solve_shifted = seconds_a_call(lambda: steps.solve_shifted(pmf, births, deaths, 0.0, shifts, solutions))
    for what, seconds, operations in (
        ("Uniformization, for each count and jump", uniformize / WIDTH, UNIFORMIZE_OPERATIONS),
        ("Implicit step of seven complex solves, for each count", solve_shifted / WIDTH, RESOLVE_OPERATIONS),
    ):
        rate = operations / seconds
        yield Figure(
            what, f"{seconds * 1e9:.2f} ns; {rate / 1e9:.0f} GFLOP/s, {rate / peak:.0%} of the limit"
        )
