"""Discrete-event simulation of a fleet: the kernel of `solver: simulate`.

Failures and switches are memoryless, so one exponential draw serves them all. Repair times may have any
distribution, so their ends wait in a heap.
"""

import heapq
import math

import numpy as np

from sojourn_models.fleet.solution import Fleet
from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.compiling import kernel
from sojourn_models.numerics.sampling import exponential, gamma, new_stream, start_run, uniform

# What a run records at each time. The totals are integrals from time 0.
FAILED, SWITCHING, TOTAL_FAILED, TOTAL_SWITCHING, TOTAL_BUSY, CLOCK, NUM_RECORDED = range(7)


@kernel
def simulate_runs(
    fleet: Fleet,
    seed: int,
    first_run: int,
    times: Floats,
    stop_at: float,
    budget: float,
    records: Floats,
    occupation: Floats,
) -> tuple[float, int, int]:
    """Simulate the runs from `first_run` on, one for each row of `records`.

    Parameters
    ----------
    times
        When to record the state, ascending.
    stop_at
        A run ends early once at most this many machines are failed.
    budget
        The most events to simulate.
    records
        Filled in, over (runs, times, NUM_RECORDED).
    occupation
        Unless it is empty, the run is stationary: it starts amid repairs, and adds to this the time that it
        spends at each number failed after `times[0]`.

    Returns
    -------
    tuple
        The budget left, negative if it ran out, and the lowest and highest index added to in `occupation`.
    """
    stream = new_stream()
    mean_repair, cv = 1 / fleet.repair_rate, fleet.repair_cv
    switch_rate = fleet.switch_rate if fleet.switch_rate < math.inf else 0.0
    lowest, highest = len(occupation), 0
    # A fixed repair that ends at a recorded time but for rounding has ended, in every unit of time.
    on_time = 1 + 1e-12 if cv == 0 and not len(occupation) else 1.0
    for run in range(len(records)):
        start_run(stream, seed, first_run + run)
        failed = fleet.failed_at_start
        switching = fleet.switching_at_start if switch_rate else 0.0
        repair_ends = [math.inf]
        if len(occupation):
            for _ in range(int(min(failed, fleet.devices))):
                # The residual time of a repair under way is a uniform part of a length-biased one.
                length_biased = gamma(stream, mean_repair * (1 + cv * cv), cv / math.sqrt(1 + cv * cv))
                heapq.heappush(repair_ends, uniform(stream) * length_biased)
        now, total_failed, total_switching, total_busy, pending = 0.0, 0.0, 0.0, 0.0, 0

        while failed > stop_at:
            busy, working = min(failed, fleet.devices), fleet.machines - failed - switching
            while len(repair_ends) <= busy:
                heapq.heappush(repair_ends, now + gamma(stream, mean_repair, cv))
            incidents = working * fleet.failure_rate / fleet.burst
            rate = incidents + switching * switch_rate
            event = min(now + exponential(stream) / rate, repair_ends[0])
            while pending < len(times):
                until = min(event, times[pending])
                total_failed += failed * (until - now)
                total_switching += switching * (until - now)
                total_busy += busy * (until - now)
                if pending and len(occupation):
                    occupation[int(failed)] += until - now
                    lowest, highest = min(lowest, int(failed)), max(highest, int(failed))
                now = until
                # A repair so short that it underflows still ends after time 0.
                if event <= times[pending] * on_time and times[pending] > 0:
                    break
                record = records[run, pending]
                record[FAILED], record[SWITCHING], record[TOTAL_BUSY] = failed, switching, total_busy
                record[TOTAL_FAILED], record[TOTAL_SWITCHING] = total_failed, total_switching
                pending += 1
            budget -= 1
            if pending == len(times) or budget < 0:
                break

            if event == repair_ends[0]:
                heapq.heappop(repair_ends)
                failed -= 1
                switching += 1 if switch_rate else 0
            elif switching and uniform(stream) * rate > incidents:
                switching -= 1
            elif fleet.burst == 1:
                failed += 1
            else:
                geometric = 1 + np.floor(exponential(stream) / -math.log1p(-1 / fleet.burst))
                failed += min(geometric, working)
        records[run, -1, CLOCK] = now
        if budget < 0:
            break
    return budget, lowest, highest
