"""The kernels of a replay: a log's outages, put through a queue for a given number of devices.

Each outage begins when it did, waits its turn, and holds a device for its logged length. A machine is down
while any outage of its own is unfinished.

First come first served needs no event list: an outage takes the device that is free first (Kiefer and
Wolfowitz's recursion). The devices' times are kept in a tournament tree, and leave it in ascending order, so
the repairs come out sorted. The time at each number down is then one merge of two sorted lists. No inner loop
branches on the data, since such branches are mispredicted half the time.
"""

import numpy as np
from numpy.typing import NDArray

from sojourn_models.fleet.log.logged_fleet import Outages
from sojourn_models.numerics.arrays import Floats, Mask
from sojourn_models.numerics.compiling import kernel
from sojourn_models.numerics.sampling import Stream, new_stream, start_run, uniform

Indices = NDArray[np.uint32]
Keys = NDArray[np.int64]


@kernel
def serve(outages: Outages, devices: int) -> tuple[Floats, Indices]:
    """When each outage is repaired, which may be past the horizon, and the outages in that order."""
    start, length = outages.start, outages.length
    count = len(start)
    devices = min(devices, count)
    finish = np.empty(count)
    order = np.empty(count, np.uint32)
    if count == 0:
        return finish, order
    finish[:devices] = start[:devices] + length[:devices]
    # Floats of one sign are ordered as their bits are, and integers are selected without a branch.
    keys, start_keys = finish.view(np.int64), start.view(np.int64)
    serving = np.arange(devices).astype(np.uint32)
    loser_keys, losers, key, device = _tournament(keys[:devices])
    first_leaf = np.uint64(len(losers))
    never = np.int64(np.iinfo(np.int64).max)
    for step in range(count):
        repaired = serving[device]
        order[step] = repaired
        outage = np.uint64(step + devices)
        if outage < count:
            begin = np.int64(max(start_keys[outage], key)).view(np.float64)
            finish[outage] = begin + length[outage]
            key, serving[device] = np.float64(begin + length[outage]).view(np.int64), outage
        else:
            key = never
        match = (first_leaf + device) >> np.uint64(1)
        while match:
            other_key, other = loser_keys[match], losers[match]
            winner = other if other_key < key else device
            loser_keys[match], losers[match] = max(key, other_key), other ^ device ^ winner
            key, device = min(key, other_key), winner
            match >>= np.uint64(1)
    return finish, order


@kernel
def _tournament(keys: Keys) -> tuple[Keys, NDArray[np.uint64], np.int64, np.uint64]:
    """A tree of losers, in which the least key wins: each match's losing key and leaf, and the winner's."""
    leaves = 1
    while leaves < len(keys):
        leaves *= 2
    padded = np.full(leaves, np.iinfo(np.int64).max)
    padded[: len(keys)] = keys
    winners = np.empty(2 * leaves, np.uint64)
    winners[leaves:] = np.arange(leaves)
    losers = np.zeros(leaves, np.uint64)
    for match in range(leaves - 1, 0, -1):
        left, right = winners[2 * match], winners[2 * match + 1]
        winners[match], losers[match] = (right, left) if padded[right] < padded[left] else (left, right)
    return padded[losers], losers, padded[winners[1]], winners[1]


@kernel
def _downs_and_ups(outages: Outages, finish: Floats, order: Indices) -> tuple[Floats, Floats]:
    """The times at which a machine goes down, and at which one comes up. Each ascends to an infinity."""
    count = len(finish)
    downs, ups = np.empty(count + 1), np.empty(count + 1)
    # For each machine, the outage that has so far kept it down the longest, and until when.
    latest, down_until = np.full(outages.nodes, count, np.uint32), np.full(outages.nodes, -1.0)
    brings_up = np.ones(count + 1, np.bool_)
    found = np.uint64(0)
    for outage in range(count):
        node = np.uint32(outages.node[outage])
        was_up = down_until[node] < outages.start[outage]
        outlasts = finish[outage] >= down_until[node]
        downs[found] = outages.start[outage]
        found += np.uint64(was_up)
        brings_up[latest[node] if outlasts else np.uint32(outage)] = was_up
        latest[node] = np.uint32(outage) if outlasts else latest[node]
        down_until[node] = max(down_until[node], finish[outage])
    downs[found] = np.inf
    found = np.uint64(0)
    for outage in order:
        ups[found] = finish[outage]
        found += np.uint64(brings_up[outage])
    ups[found] = np.inf
    return downs, ups


@kernel
def replay(outages: Outages, devices: int, time_by_count: Floats) -> float:
    """Add the time for which 0, 1, 2, ... machines are down. Returns the time for which devices are busy."""
    finish, order = serve(outages, devices)
    downs, ups = _downs_and_ups(outages, finish, order)
    failed = repaired = np.uint64(0)
    now = 0.0
    down_keys, up_keys = downs.view(np.int64), ups.view(np.int64)
    while True:
        is_failure = np.uint64(down_keys[failed] <= up_keys[repaired])
        event = min(downs[failed], ups[repaired])
        if event >= outages.horizon:
            break
        time_by_count[failed - repaired] += event - now
        now = event
        failed += is_failure
        repaired += np.uint64(1) - is_failure
    time_by_count[failed - repaired] += outages.horizon - now

    busy = 0.0
    for outage in range(len(finish)):
        overrun = max(finish[outage] - outages.horizon, 0.0)
        busy += max(outages.length[outage] - overrun, 0.0)
    return busy


@kernel
def draw_fleet(stream: Stream, outages: Outages, logged: int, machines: int) -> tuple[Mask, Outages]:
    """Draw `machines` of the `logged` ones. Returns which of those that failed are drawn, and their outages.

    This is selection sampling, stopped after the machines that failed, so the rest cost nothing.
    """
    drawn = np.empty(outages.nodes, np.bool_)
    wanted = machines
    for node in range(outages.nodes):
        drawn[node] = uniform(stream) * (logged - node) < wanted
        wanted -= drawn[node]
    kept, count = np.empty(len(outages.node), np.uint32), 0
    for outage in range(len(outages.node)):
        kept[count] = outage
        count += drawn[outages.node[outage]]
    kept = kept[:count]
    own = Outages(
        outages.node[kept], outages.start[kept], outages.length[kept], outages.nodes, outages.horizon
    )
    return drawn, own


@kernel
def replay_random_fleets(
    outages: Outages, logged: int, machines: int, devices: int, runs: int, seed: int, time_by_count: Floats
) -> Floats:
    """`replay` on a random fleet for each run. The runs are dealt to the rows of `time_by_count` in turn."""
    groups = len(time_by_count)
    busy = np.zeros(groups)
    stream = new_stream()
    for run in range(runs):
        start_run(stream, seed, run)
        _, own = draw_fleet(stream, outages, logged, machines)
        busy[run % groups] += replay(own, devices, time_by_count[run % groups])
    return busy
