"""Passes over a log in order of time. Nothing is approximated, so rounding is their one error."""

import numpy as np

from sojourn_models.numerics.compiling import kernel


@kernel
def pair(node: np.ndarray, time: np.ndarray, starts: np.ndarray, nodes: int) -> tuple[np.ndarray, int]:
    """For each event that stands for a fault, that fault's end; and the number of ends that closed none.

    A machine's first event may be an end, which stands for a fault that was open when the log began.
    `starts` is mended in place: a start and an end at one instant alternate, whatever their rows' order.
    """
    latest = np.full(nodes, -1)
    was_start = np.zeros(nodes, np.bool_)  # of the event before the latest
    for event, machine in enumerate(node):
        other = latest[machine]
        if other >= 0:
            if time[other] == time[event] and starts[other] == was_start[machine]:
                starts[other], starts[event] = starts[event], starts[other]
            was_start[machine] = starts[other]
        latest[machine] = event

    depth, after_last_end = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64)
    has_started, overdrawn = np.zeros(nodes, np.bool_), np.zeros(nodes, np.bool_)
    for event, machine in enumerate(node):
        if starts[event]:
            has_started[machine] = True
            depth[machine] += 1
        elif has_started[machine]:
            depth[machine] -= 1
            after_last_end[machine] = depth[machine]
            overdrawn[machine] = overdrawn[machine] or depth[machine] < 0

    end, stray_ends = np.full(len(node), np.nan), 0
    opener = np.full(nodes, -1)
    depth[:] = 0
    for event, machine in enumerate(node):
        if starts[event]:
            # A fault within another gets no length, since only their union counts.
            end[event] = time[event] if depth[machine] else np.inf
            opener[machine] = opener[machine] if depth[machine] else event
            depth[machine] += 1
        elif depth[machine]:
            balanced = after_last_end[machine] == 0 and not overdrawn[machine]
            depth[machine] = depth[machine] - 1 if balanced else 0
            end[opener[machine]] = np.inf if depth[machine] else time[event]
        elif opener[machine] < 0:
            opener[machine], end[event] = event, time[event]
        else:
            stray_ends += 1
    return end, stray_ends


@kernel
def merge(node: np.ndarray, start: np.ndarray, end: np.ndarray, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """For each fault, the end of the outage that it opens, and whether it opens one."""
    reach = end.copy()
    opens = np.ones(len(node), np.bool_)
    latest = np.full(nodes, -1)  # the fault that opened each machine's latest outage
    for fault in range(len(node)):
        opener = latest[node[fault]]
        if opener >= 0 and start[fault] <= reach[opener]:
            reach[opener] = max(reach[opener], end[fault])
            opens[fault] = False
        else:
            latest[node[fault]] = fault
    return reach, opens


@kernel
def time_at_each_count(start: np.ndarray, returns: np.ndarray, edges: np.ndarray, most: int) -> np.ndarray:
    """For each stretch between `edges`, the time spent with 0 to `most` machines down."""
    spent = np.zeros((len(edges) - 1, most + 1))
    failed = returned = 0
    now = edges[0]
    for stretch in range(len(edges) - 1):
        while now < edges[stretch + 1]:
            failure = start[failed] if failed < len(start) else np.inf
            repair = returns[returned] if returned < len(returns) else np.inf
            then = min(failure, repair, edges[stretch + 1])
            if then > now:
                spent[stretch, failed - returned] += then - now
                now = then
            failed += failure == then
            returned += repair == then
    return spent


@kernel
def outage_sums(
    start: np.ndarray, end: np.ndarray, edges: np.ndarray, open_lengths: np.ndarray
) -> np.ndarray:
    """By the stretch of their start: failures, repairs, downtime, and weighted lengths to the power 0, 1, 2.

    The weights are Kaplan and Meier's. An outage that is still open passes its share to all the longer
    ones; the longest has none to pass it to, and counts as if it had ended. `open_lengths` ascend.
    """
    since, until = edges[0], edges[-1]
    # An outage's rank is the number of open ones that are shorter.
    rank = np.zeros(len(start), np.int32)
    of_rank = np.zeros(len(open_lengths) + 1)
    for outage in range(len(start) if len(open_lengths) else 0):
        length = min(end[outage], until) - start[outage]
        low, high = 0, len(open_lengths)
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if open_lengths[middle] < length else (low, middle)
        rank[outage] = low
        of_rank[low] += start[outage] >= since

    weights = np.ones(len(of_rank))
    longer, equals = of_rank.sum(), 0
    longest_is_open = len(open_lengths) > 0 and of_rank[-1] == 0
    for below in range(len(open_lengths)):
        # Open outages of one length leave the ranks between them empty, and pass their shares together.
        longer -= of_rank[below]
        equals = 0 if of_rank[below] else equals + 1
        weights[below + 1] = weights[below] * (1 + 1 / (longer + equals)) if longer else 0

    sums = np.zeros((len(edges) - 1, 6))
    outage = 0
    for stretch in range(len(edges) - 1):
        failures = repairs = downtime = total_weight = lengths = squared_lengths = 0.0
        while outage < len(start) and (start[outage] < edges[stretch + 1] or stretch == len(edges) - 2):
            began, ended = start[outage] >= since, end[outage] <= until
            length = min(end[outage], until) - max(start[outage], since)
            failures += began
            repairs += ended
            downtime += length
            if began and (ended or (longest_is_open and length == open_lengths[-1])):
                weight = weights[rank[outage]]
                total_weight += weight
                lengths += weight * length
                squared_lengths += weight * length**2
            outage += 1
        sums[stretch] = failures, repairs, downtime, total_weight, lengths, squared_lengths
    return sums.T


@kernel
def deal(times: np.ndarray, since: float, until: float) -> np.ndarray:
    """The times, nearly in order: dealt into as many equal parts of a span as there are times."""
    parts = len(times) + 1
    scale = (parts - 1) / (until - since)
    filled = np.zeros(parts + 1, np.int32)
    for time in times:
        filled[int((min(max(time, since), until) - since) * scale) + 1] += 1
    for part in range(parts):
        filled[part + 1] += filled[part]
    dealt = np.empty(len(times))
    for time in times:
        part = int((min(max(time, since), until) - since) * scale)
        dealt[filled[part]] = time
        filled[part] += 1
    return dealt
