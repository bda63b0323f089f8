"""One event at a time: the kernel of `solver: simulate`.

Failures and switches have no memory, so one clock serves them all. Repairs may have any law, so
their ends wait in a heap.
"""

import heapq
import math

import numpy as np

from sojourn_models.fleet.solution import Fleet, Floats
from sojourn_models.numerics.compiling import kernel
from sojourn_models.numerics.sampling import exponential, gamma, new_stream, start_run, uniform

# What a run records at each time. The totals are integrals from time 0.
FAILED, SWITCHING, TOTAL_FAILED, TOTAL_SWITCHING, TOTAL_BUSY, CLOCK, RECORDED = range(7)


@kernel
def play(
    fleet: Fleet,
    seed: int,
    first_run: int,
    times: Floats,
    goal: float,
    budget: float,
    records: Floats,
    spent: Floats,
) -> tuple[float, int, int]:
    """Fill `records`, over (runs, ascending times, what is recorded). Returns the `budget` of events left.

    A run ends early once at most `goal` machines are failed. Unless `spent` is empty, the run is
    stationary: it starts amid repairs, and adds to `spent` the time at each number failed after its
    first time. The least and greatest such numbers are returned too.
    """
    stream = new_stream()
    mean_repair, cv = 1 / fleet.repair_rate, fleet.repair_cv
    switch_rate = fleet.switch_rate if fleet.switch_rate < math.inf else 0.0
    least, most = len(spent), 0
    for run in range(len(records)):
        start_run(stream, seed, first_run + run)
        failed, switching = fleet.failed_at_start, fleet.switching_at_start if switch_rate else 0.0
        ends = [math.inf]
        if len(spent):
            for _ in range(int(min(failed, fleet.devices))):
                # A repair met at a random moment is longer than most, and partly done.
                met = gamma(stream, mean_repair * (1 + cv * cv), cv / math.sqrt(1 + cv * cv))
                heapq.heappush(ends, uniform(stream) * met)
        now, total_failed, total_switching, total_busy, due = 0.0, 0.0, 0.0, 0.0, 0

        while failed > goal:
            busy, working = min(failed, fleet.devices), fleet.machines - failed - switching
            while len(ends) <= busy:
                heapq.heappush(ends, now + gamma(stream, mean_repair, cv))
            incidents = working * fleet.failure_rate / fleet.burst
            rate = incidents + switching * switch_rate
            event = min(now + exponential(stream) / rate, ends[0])
            while due < len(times):
                until = min(event, times[due])
                total_failed += failed * (until - now)
                total_switching += switching * (until - now)
                total_busy += busy * (until - now)
                if due and len(spent):
                    spent[int(failed)] += until - now
                    least, most = min(least, int(failed)), max(most, int(failed))
                now = until
                if event <= times[due]:
                    break
                record = records[run, due]
                record[FAILED], record[SWITCHING], record[TOTAL_BUSY] = failed, switching, total_busy
                record[TOTAL_FAILED], record[TOTAL_SWITCHING] = total_failed, total_switching
                due += 1
            budget -= 1
            if due == len(times) or budget < 0:
                break

            if event == ends[0]:
                heapq.heappop(ends)
                failed -= 1
                switching += 1 if switch_rate else 0
            elif switching and uniform(stream) * rate > incidents:
                switching -= 1
            elif fleet.burst == 1:
                failed += 1
            else:
                failed += min(1 + np.floor(exponential(stream) / -math.log1p(-1 / fleet.burst)), working)
        records[run, -1, CLOCK] = now
        if budget < 0:
            break
    return budget, least, most
