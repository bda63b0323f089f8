"""A replay as a textbook event loop, with one list of future events. It shares nothing with the kernels."""

import heapq
from collections import Counter, deque

REPAIR, FAILURE = 0, 1


def plain_replay(outages, devices, horizon):
    """The time at each number down, and the mean number of busy devices.

    `outages` are (machine, start, length), already cut to the window from 0 to `horizon`.
    """
    events = [(start, FAILURE, length, machine) for machine, start, length in outages]
    heapq.heapify(events)
    waiting, unfinished, time_by_count = deque(), Counter(), Counter()
    down = busy = 0
    now = busy_time = 0.0
    while events and events[0][0] < horizon:
        time, kind, length, machine = heapq.heappop(events)
        time_by_count[down] += time - now
        busy_time += busy * (time - now)
        now = time
        if kind == FAILURE:
            down += unfinished[machine] == 0
            unfinished[machine] += 1
            waiting.append((length, machine))
        else:
            unfinished[machine] -= 1
            down -= unfinished[machine] == 0
            busy -= 1
        if waiting and busy < devices:
            length, machine = waiting.popleft()
            busy += 1
            heapq.heappush(events, (now + length, REPAIR, 0.0, machine))
    time_by_count[down] += horizon - now
    busy_time += busy * (horizon - now)
    return [time_by_count[count] for count in range(max(time_by_count) + 1)], busy_time / horizon
