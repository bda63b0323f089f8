"""The probability that a rigid job has its machines, for sweeps that need no more of the chain.

Where machines fail one at a time and idle ones no faster than busy ones, the count of failed machines is a
birth-death chain with log-concave weights. Either a bound shows that the job hardly ever waits, or the
weights are summed outward from the last count at which it runs, to 1e-13 relative.

The sums are taken for several points at once, one in each lane of the processor's vectors. A lane that has
converged stands still, so a point's value does not depend on the points beside it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.compiling import kernel, no_alloc_kernel
from sojourn_models.training_job.solvers.chain import solve_chains

# Chernoff's exponent for a probability of 5e-15.
_NEGLIGIBLE_EXPONENT = 33
_CONVERGED, _OVERFLOW = 1e-12, 1e100
# Below these loads a product of rates could underflow. Above, equal points had better share one solve.
_MIN_LOAD, _MAX_LOAD = 1e-20, 1000
# The terms that share one division.
_STEPS = 8

# Where each quantity's lanes start in one work array. At fixed distances, the compiler can vectorise.
_LANES, _QUANTITIES = 32, 8
_SIZE, _SPARES, _DEVICES, _FAILURES, _STANDBY, _WEIGHT, _RUNS, _WAITS = range(0, _QUANTITIES * _LANES, _LANES)


def running_probability(chains: Floats) -> Floats:
    """For each column of size, spares, devices, load, burst and standby factor. NaN as in `solve_chains`."""
    runs = np.full(chains.shape[1], np.nan)
    if (chains[4] == 1).any():
        _fill_birth_death(chains, runs)
    unsolved = np.isnan(runs)
    if unsolved.any():
        rest = chains if unsolved.all() else chains[:, unsolved]
        runs[unsolved] = solve_chains(np.ascontiguousarray(rest.T), False)[0]
    return runs


@kernel
def _fill_birth_death(chains: Floats, runs: Floats) -> None:
    """Leaves NaN where the method does not apply."""
    points, pending = np.empty(len(runs), np.int64), 0
    for point in range(len(runs)):
        size, spares, devices, load = chains[0, point], chains[1, point], chains[2, point], chains[3, point]
        burst, standby_factor = chains[4, point], chains[5, point]
        highest_load = (size + standby_factor * spares) * load
        if burst == 1 and standby_factor <= 1 and size * load > _MIN_LOAD and highest_load < _MAX_LOAD:
            if _hardly_waits(highest_load, spares, devices):
                runs[point] = 1.0
            else:
                points[pending] = point
                pending += 1
    work = np.empty(_QUANTITIES * _LANES)
    for first in range(0, pending, _LANES):
        _fill_lanes(chains, points[first : min(first + _LANES, pending)], work, runs)


@kernel
def _hardly_waits(load: float, spares: float, devices: float) -> bool:
    """Chernoff's bound on the M/M/c queue with this load, which has at least as many machines down."""
    busy = min(spares + 1, devices)
    excess = busy - load
    # Two terms of the series for log(busy / load), which is larger.
    z = excess / (busy + load)
    exponent = (spares + 1) * z * (2 + 2 / 3 * z * z) - excess
    return excess > 0 and excess * excess > busy and exponent > _NEGLIGIBLE_EXPONENT


@no_alloc_kernel
def _fill_lanes(chains: Floats, points: NDArray[np.int64], work: Floats, runs: Floats) -> None:
    lanes = len(points)
    for lane in range(lanes):
        point = points[lane]
        size, load = chains[0, point], chains[3, point]
        work[_SIZE + lane], work[_SPARES + lane] = size, chains[1, point]
        work[_DEVICES + lane] = chains[2, point]
        work[_FAILURES + lane], work[_STANDBY + lane] = size * load, chains[5, point] * load
    _sum_running(work, lanes)
    _sum_waiting(work, lanes)
    for lane in range(lanes):
        runs[points[lane]] = work[_RUNS + lane] / (work[_RUNS + lane] + work[_WAITS + lane])


@no_alloc_kernel
def _sum_running(work: Floats, lanes: int) -> None:
    """The weights from `spares` failed, which has weight 1, down. NaN rather than overflow."""
    for lane in range(lanes):
        work[_WEIGHT + lane], work[_RUNS + lane] = 1.0, 1.0
    done, going = 0.0, lanes
    while going:
        going = 0
        for lane in range(lanes):
            count, devices, standby = (
                work[_SPARES + lane] - done,
                work[_DEVICES + lane],
                work[_STANDBY + lane],
            )
            failures = work[_FAILURES + lane] + standby * done
            numerator, denominator, terms = 1.0, 1.0, 0.0
            for _ in range(_STEPS):
                failures += standby
                numerator *= count if count < devices else devices
                denominator *= failures
                terms = terms * failures + numerator
                count -= 1
            scale = work[_WEIGHT + lane] / denominator
            weight, total = scale * numerator, work[_RUNS + lane] + scale * terms
            total = total if total < _OVERFLOW else math.nan
            # Log-concave weights fall at least as fast from here on as they have so far.
            goes_on = weight * (done + _STEPS) > _CONVERGED * total
            work[_WEIGHT + lane], work[_RUNS + lane] = weight if goes_on else 0.0, total
            going += goes_on
        done += _STEPS


@no_alloc_kernel
def _sum_waiting(work: Floats, lanes: int) -> None:
    """The weights above `spares` failed, as far as they matter to the total."""
    for lane in range(lanes):
        weight = work[_FAILURES + lane] / min(work[_SPARES + lane] + 1, work[_DEVICES + lane])
        work[_WEIGHT + lane], work[_WAITS + lane] = weight, weight
    done, going = 1.0, lanes
    while going:
        going = 0
        for lane in range(lanes):
            count, devices, standby = (
                work[_SPARES + lane] + done,
                work[_DEVICES + lane],
                work[_STANDBY + lane],
            )
            working = work[_SIZE + lane] - done
            numerator, denominator, terms = 1.0, 1.0, 0.0
            for _ in range(_STEPS):
                count += 1
                repairs = count if count < devices else devices
                numerator *= standby * working
                denominator *= repairs
                terms = terms * repairs + numerator
                working -= 1
            scale = work[_WEIGHT + lane] / denominator
            weight, total = scale * numerator, work[_WAITS + lane] + scale * terms
            total = total if total < _OVERFLOW else math.nan
            goes_on = weight * count > _CONVERGED * (work[_RUNS + lane] + total)
            work[_WEIGHT + lane], work[_WAITS + lane] = weight if goes_on else 0.0, total
            going += goes_on
        done += _STEPS
