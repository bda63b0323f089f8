"""The enumeration of `levels`, several times faster, for a priority rule on at most 63 single tasks.

A state is then two words, the tasks not yet started and those running, and is compared whole. Which
tasks are ready follows from the two without a loop over edges: those that come after no unfinished
task. The only error is rounding.
"""

import numpy as np
from numpy.typing import NDArray

from sojourn_models.dag_execution.exact.groups import TaskGroups
from sojourn_models.dag_execution.exact.levels import (
    LEVEL_TOO_WIDE,
    TOO_MANY_STATES,
    TOO_MANY_TRANSITIONS,
    Transitions,
    exit_moments,
)
from sojourn_models.numerics.bits import lowest_bit, unsigned
from sojourn_models.numerics.compiling import kernel, kernel_with, no_alloc_kernel

MAX_TASKS = 63

# Odd constants for multiplicative hashing.
_MIX = (np.uint64(0x9E3779B97F4A7C15), np.uint64(0xC2B2AE3D27D4EB4F))


@kernel_with(fastmath={"contract"})
def enumerate_small_levels(
    tasks: TaskGroups,
    processors: int,
    max_states: int,
    max_frontier: int,
    rows: NDArray[np.int64],
    moments: NDArray[np.float64],
    table: NDArray[np.uint32],
    transitions: Transitions,
) -> tuple[int, float, float, bool]:
    """As `enumerate_levels`. Here `moments` too starts as zeros, and so does `table`, of states' numbers.

    A number from an earlier level counts as an empty cell, so the table is never cleared.
    """
    rates, count = tasks.rates, len(tasks.rates)
    levels, transition_starts, targets, rate_indices, transition_rates = transitions
    capacity = len(rows) // 2
    record = len(targets) > 0
    sets, flat_moments = rows.reshape(-1), moments.reshape(-1)
    successors, byte_successors = _successor_sets(tasks)
    for task in range(count):
        transition_rates[task] = rates[task]

    sets[0], sets[1] = (1 << (count - 1)) - 1, 1 << (count - 1)
    flat_moments[0], flat_moments[1], flat_moments[2] = 1.0, 0.0, 0.0
    current, following, size = 0, capacity, 1
    states, recorded, queued = 0, 0, 0
    mean, shift = 0.0, 0.0

    for level in range(count):
        levels[level] = states
        base, found, next_shift = states + size, 0, 0.0
        if base > max_states + 1:
            return TOO_MANY_STATES, 0.0, 0.0, True
        cells = 16
        while cells < 4 * size * processors and cells < len(table):
            cells *= 2
        hash_shift = unsigned(64 - lowest_bit(cells))
        for state in range(size):
            unstarted = sets[unsigned(2 * (current + state))]
            running = sets[unsigned(2 * (current + state) + 1)]
            eligible = unstarted
            for byte in range(8):
                eligible &= ~byte_successors[unsigned(256 * byte + ((unstarted >> (8 * byte)) & 255))]
            # Finishing one task releases its successors, unless they follow a second that is running.
            once, twice, active, exit_rate, rest = 0, 0, 0, 0.0, running
            while rest:
                runner = unsigned(lowest_bit(rest))
                twice |= once & successors[runner]
                once |= successors[runner]
                exit_rate += rates[runner]
                active += 1
                rest &= rest - 1
            waiting, eligible = eligible & ~once, eligible & ~twice
            queued |= waiting
            if state == 0 and active + _popcount(waiting) > max_frontier:
                return TOO_MANY_STATES, 0.0, 0.0, True
            if found + active > capacity:
                return TOO_MANY_STATES if found > max_states else LEVEL_TOO_WIDE, 0.0, 0.0, True
            if record:
                if recorded + active > len(targets):
                    return TOO_MANY_TRANSITIONS, 0.0, 0.0, True
                transition_starts[unsigned(states + state)] = recorded

            mean_holding = 1 / exit_rate
            probability, first, second = exit_moments(
                moments, unsigned(current + state), mean_holding if level else 0.0, shift
            )
            next_shift += first
            for moment in range(3):
                flat_moments[unsigned(3 * (current + state) + moment)] = 0.0
            rest = running
            while rest:
                runner = unsigned(lowest_bit(rest))
                ready = waiting | (eligible & successors[runner])
                still_waiting = ready & (ready - 1)
                if active < processors:
                    for _ in range(processors - active):
                        if not still_waiting:
                            break
                        still_waiting &= still_waiting - 1
                started = ready ^ still_waiting
                next_unstarted, next_running = unstarted ^ started, running ^ (rest & -rest) ^ started
                rest &= rest - 1

                cell = (unsigned(next_unstarted) * _MIX[0] + unsigned(next_running) * _MIX[1]) >> hash_shift
                # The state is written as if new, and counted only if it is, which spares a branch.
                row = following + found
                sets[unsigned(2 * row)], sets[unsigned(2 * row + 1)] = next_unstarted, next_running
                while True:
                    entry = np.int64(min(unsigned(table[cell] - base), unsigned(found)))
                    target = following + entry
                    difference = sets[unsigned(2 * target)] ^ next_unstarted
                    if difference | (sets[unsigned(2 * target + 1)] ^ next_running) == 0:
                        break
                    cell = (cell + unsigned(1)) & unsigned(cells - 1)
                table[cell] = base + entry
                found += 1 if entry == found else 0
                jump_probability = rates[runner] * mean_holding
                flat_moments[unsigned(3 * target)] += jump_probability * probability
                flat_moments[unsigned(3 * target + 1)] += jump_probability * first
                flat_moments[unsigned(3 * target + 2)] += jump_probability * second
                if record:
                    targets[unsigned(recorded)], rate_indices[unsigned(recorded)] = entry, runner
                    recorded += 1
        mean += shift
        shift = next_shift
        states += size
        current, following, size = following, current, found

    levels[count] = states
    if record:
        transition_starts[states] = recorded
    return states - 1, mean + shift, flat_moments[3 * current + 2] - shift * shift, queued != 0


@kernel
def _successor_sets(tasks: TaskGroups) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The set of successors of each task, and of each set of tasks that fits in one byte of a word."""
    successors, byte_successors = np.zeros(64, np.int64), np.zeros(8 * 256, np.int64)
    for task in range(len(tasks.rates)):
        for edge in range(tasks.starts[task], tasks.starts[task + 1]):
            successors[task] |= 1 << tasks.successors[edge]
    for byte in range(8):
        for bits in range(1, 256):
            others = byte_successors[256 * byte + (bits & (bits - 1))]
            byte_successors[256 * byte + bits] = others | successors[8 * byte + lowest_bit(bits)]
    return successors, byte_successors


@no_alloc_kernel
def _popcount(bits: int) -> int:
    size = 0
    while bits:
        bits &= bits - 1
        size += 1
    return size
