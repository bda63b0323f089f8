"""The stationary number of failed machines under a rigid job.

Repairs come one at a time, so the flow up across the cut above a count k equals the repairs at k + 1. While
the job runs (k ≤ spares), and again while it waits, that makes p(k + 1) / p(k) a ratio of rates: the
incidents that start at k, and the share 1 − 1/burst of the flow from below that goes on. Only the cut
between the two ranges differs, since an incident among idle machines ends with the last spare.

Each range is summed outward from its own peak, which costs the width of the distribution and no memory.
Every term is positive, so both probabilities keep their relative accuracy, however small either is.
"""

import math
from typing import NamedTuple

import numpy as np

from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.compiling import kernel, kernel_with

_NEGLIGIBLE, _UNDERFLOW = 1e-18, 1e-305
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


class _Range(NamedTuple):
    """The counts from `low` to `high`. At k, machines fail at `failures` + `standby` × (high − k).

    Rates are in units of the repair rate.
    """

    low: float
    high: float
    failures: float
    standby: float
    devices: float
    burst: float


@kernel
def _peak(counts: _Range) -> float:
    """The last count at which failures keep up with repairs."""
    at_zero = counts.failures + counts.standby * counts.high
    peak = np.floor(at_zero / (1 + counts.standby))
    if peak >= counts.devices:
        saturated = np.floor((at_zero - counts.devices) / counts.standby) if counts.standby else math.inf
        peak = max(counts.devices, saturated)
    return min(max(peak, counts.low), counts.high)


@kernel_with(fastmath={"contract", "nnan"})
def _sum_range(counts: _Range, to_low: bool, to_high: bool) -> tuple[float, float, float]:
    """Within the range: the mean count, the probability of `low`, and the reach past `high`.

    The reach is the probability that an incident, begun at a random count, ends above the range. It and the
    probability of `low` keep their digits when tiny only with `to_high` and `to_low`.
    """
    low, high, devices = counts.low, counts.high, counts.devices
    incidents, standby = counts.failures / counts.burst, counts.standby / counts.burst
    goes_on = 1 - 1 / counts.burst
    # Bursts lengthen the tails, and the weights may rise again where devices fall idle.
    cutoff = _NEGLIGIBLE if goes_on == 0 else _NEGLIGIBLE / (counts.burst * min(devices, high + 1))
    peak = _peak(counts)
    moment, reach = peak, 1.0

    count, weight, below, survives = peak, 1.0, 0.0, 1.0
    limit = 0.0 if to_low else cutoff
    while count > low and weight > limit * below + _UNDERFLOW:
        count -= 1
        flow = incidents + standby * (high - count) + goes_on * min(count, devices)
        weight *= min(count + 1, devices) / flow
        below += weight
        moment += weight * count
        if survives > cutoff:
            survives *= goes_on
            reach += weight * survives
    at_low = weight if count == low else 0.0

    count, weight, above = peak, 1.0, 0.0
    limit = 0.0 if to_high else cutoff
    while count < high and weight > limit * above + _UNDERFLOW:
        flow = incidents + standby * (high - count) + goes_on * min(count, devices)
        count += 1
        weight *= flow / min(count, devices)
        above += weight
        moment += weight * count
        reach = goes_on * reach + weight
    total = below + 1 + above
    return moment / total, at_low / total, reach / total if count == high else 0.0


@kernel
def _solve(
    size: float, spares: float, devices: float, load: float, burst: float, standby_factor: float, tail: bool
) -> tuple[float, float, float]:
    """The probabilities that the job runs and that it waits, and the mean number failed."""
    standby = standby_factor * load
    running = _Range(0.0, spares, size * load, standby, devices, burst)
    # Only where idle machines fail faster than busy ones can the distribution have a second peak.
    has_one_peak = standby_factor <= 1
    mean_running, _, reach = _sum_range(running, False, tail or not has_one_peak)
    if load == 0 or (reach == 0 and has_one_peak):
        return 1.0, 0.0, mean_running
    waiting = _Range(spares + 1, spares + size, 0.0, standby, devices, burst)
    mean_waiting, one_short, _ = _sum_range(waiting, True, False)
    # The rates at which each range is left, which balance across the cut between them.
    stops, resumes = size * load / burst * reach, min(spares + 1, devices) * one_short
    if min(reach, one_short) == 0 and max(reach, one_short) < 1e-20 and not has_one_peak:
        return math.nan, math.nan, math.nan
    runs, waits = resumes / (stops + resumes), stops / (stops + resumes)
    return runs, waits, runs * mean_running + waits * mean_waiting


@kernel
def solve_chains(chains: Floats, tail: bool) -> Floats:
    """For each row of `_solve`'s six numbers, a column of its results. Equal rows share one solve.

    Without `tail`, a probability of waiting below 1e-14 may come out as 0.
    """
    results = np.empty((3, len(chains)))
    bits = chains.view(np.uint64)
    # A hash table of the last row seen with each key. Sorting the rows would cost more than solving them.
    key_bits = int(math.log2(len(chains) + 1)) + 2
    last_seen = np.full(1 << key_bits, -1, np.int32)
    for point in range(len(chains)):
        key = np.uint64(0)
        for column in range(6):
            key = (key ^ bits[point, column]) * _HASH_MULTIPLIER
            key ^= key >> np.uint64(32)
        key >>= np.uint64(64 - key_bits)
        earlier = last_seen[key]
        is_solved = earlier >= 0
        for column in range(6):
            is_solved = is_solved and bits[earlier, column] == bits[point, column]
        if is_solved:
            solved = results[0, earlier], results[1, earlier], results[2, earlier]
        else:
            size, spares, devices = chains[point, 0], chains[point, 1], chains[point, 2]
            solved = _solve(size, spares, devices, chains[point, 3], chains[point, 4], chains[point, 5], tail)
            last_seen[key] = point
        results[0, point], results[1, point], results[2, point] = solved
    return results
