"""The enumeration of `levels`, several times faster, for a priority rule on at most 63 tasks.

A state is then two words, the tasks not yet started and those running, and is compared whole. Which
tasks are ready follows from the two without a loop over edges: those that come after no unfinished
task. The only error is rounding.
"""

import numpy as np
from numpy.typing import NDArray

from sojourn_models.dag_execution.exact.levels import (
    LEVEL_TOO_WIDE,
    TOO_MANY_STATES,
    TOO_MANY_STEPS,
    Steps,
    Tasks,
    leave,
)
from sojourn_models.numerics.bits import lowest_bit, unsigned
from sojourn_models.numerics.compiling import kernel, no_alloc_kernel

MOST_TASKS = 63

_MIX = (np.uint64(0x9E3779B97F4A7C15), np.uint64(0xC2B2AE3D27D4EB4F))


@kernel
def enumerate_small_levels(
    tasks: Tasks,
    processors: int,
    max_states: int,
    max_frontier: int,
    rows: NDArray[np.int64],
    moments: NDArray[np.float64],
    table: NDArray[np.uint32],
    steps: Steps,
) -> tuple[int, float, float, bool]:
    """As `enumerate_levels`. Here `table` too starts as zeros, and holds the numbers of states.

    A number from an earlier level counts as an empty cell, so the table is never cleared.
    """
    rates, count = tasks.rates, len(tasks.rates)
    levels, step_starts, targets, kinds, step_rates = steps
    room = len(rows) // 2
    record = len(targets) > 0
    sets, carried = rows.reshape(-1), moments.reshape(-1)
    follow, follow_byte = _followers(tasks)
    for task in range(count):
        step_rates[task] = rates[task]

    sets[0], sets[1] = (1 << (count - 1)) - 1, 1 << (count - 1)
    carried[0], carried[1], carried[2] = 1.0, 0.0, 0.0
    here, there, size = 0, room, 1
    states, transitions, queued = 0, 0, 0
    mean, shift = 0.0, 0.0

    for level in range(count):
        levels[level] = states
        base, found, drift = states + size, 0, 0.0
        if base > max_states + 1:
            return TOO_MANY_STATES, 0.0, 0.0, True
        cells = 16
        while cells < 4 * size * processors and cells < len(table):
            cells *= 2
        drop = unsigned(64 - lowest_bit(cells))
        for state in range(size):
            unstarted, running = sets[unsigned(2 * (here + state))], sets[unsigned(2 * (here + state) + 1)]
            eligible = unstarted
            for byte in range(8):
                eligible &= ~follow_byte[unsigned(256 * byte + ((unstarted >> (8 * byte)) & 255))]
            # Finishing one task releases its followers, unless they follow a second that is running.
            once, twice, active, total, rest = 0, 0, 0, 0.0, running
            while rest:
                runner = unsigned(lowest_bit(rest))
                twice |= once & follow[runner]
                once |= follow[runner]
                total += rates[runner]
                active += 1
                rest &= rest - 1
            waiting, eligible = eligible & ~once, eligible & ~twice
            queued |= waiting
            if state == 0 and active + _size(waiting) > max_frontier:
                return TOO_MANY_STATES, 0.0, 0.0, True
            if found + active > room:
                return TOO_MANY_STATES if found > max_states else LEVEL_TOO_WIDE, 0.0, 0.0, True
            if record:
                if transitions + active > len(targets):
                    return TOO_MANY_STEPS, 0.0, 0.0, True
                step_starts[unsigned(states + state)] = transitions

            hold = 1 / total
            reach, first, second = leave(carried, here + state, hold if level else 0.0, shift)
            drift += first
            rest = running
            while rest:
                runner = unsigned(lowest_bit(rest))
                ready = waiting | (eligible & follow[runner])
                left = ready & (ready - 1)
                if active < processors:
                    for _ in range(processors - active):
                        if not left:
                            break
                        left &= left - 1
                now_unstarted, now_running = unstarted ^ ready ^ left, running ^ (rest & -rest) ^ ready ^ left
                rest &= rest - 1

                cell = (unsigned(now_unstarted) * _MIX[0] + unsigned(now_running) * _MIX[1]) >> drop
                # The state is written as if new, and counted only if it is, which spares a branch.
                row = there + found
                sets[unsigned(2 * row)], sets[unsigned(2 * row + 1)] = now_unstarted, now_running
                for moment in range(3):
                    carried[unsigned(3 * row + moment)] = 0.0
                while True:
                    entry = np.int64(min(unsigned(table[cell] - base), unsigned(found)))
                    target = there + entry
                    same_unstarted = sets[unsigned(2 * target)] == now_unstarted
                    if same_unstarted and sets[unsigned(2 * target + 1)] == now_running:
                        break
                    cell = (cell + unsigned(1)) & unsigned(cells - 1)
                table[cell] = base + entry
                found += 1 if entry == found else 0
                share = rates[runner] * hold
                carried[unsigned(3 * target)] += share * reach
                carried[unsigned(3 * target + 1)] += share * first
                carried[unsigned(3 * target + 2)] += share * second
                if record:
                    targets[unsigned(transitions)], kinds[unsigned(transitions)] = entry, runner
                    transitions += 1
        mean += shift
        shift = drift
        states += size
        here, there, size = there, here, found

    levels[count] = states
    if record:
        step_starts[states] = transitions
    return states - 1, mean + shift, carried[3 * here + 2] - shift * shift, queued != 0


@kernel
def _followers(tasks: Tasks) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The set of successors of each task, and of each set of tasks that fits in one byte of a word."""
    follow, follow_byte = np.zeros(64, np.int64), np.zeros(8 * 256, np.int64)
    for task in range(len(tasks.rates)):
        for edge in range(tasks.starts[task], tasks.starts[task + 1]):
            follow[task] |= 1 << tasks.successors[edge]
    for byte in range(8):
        for bits in range(1, 256):
            others = follow_byte[256 * byte + (bits & (bits - 1))]
            follow_byte[256 * byte + bits] = others | follow[8 * byte + lowest_bit(bits)]
    return follow, follow_byte


@no_alloc_kernel
def _size(bits: int) -> int:
    size = 0
    while bits:
        bits &= bits - 1
        size += 1
    return size
