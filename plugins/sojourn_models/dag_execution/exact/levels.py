"""The kernel that enumerates the Markov chain of a task graph, one level at a time.

With exponential tasks the state is the set of tasks done and the set running. Each transition finishes
one task, so the states with j tasks done, level j, lead only to level j + 1. A state holds the
probability of reaching it and the first two moments of the time of arrival, and passes them on, so two
levels in memory give the mean and the variance. The only error is rounding.

Tasks are numbered by priority, so a free processor takes the lowest bit of the waiting set. A state is
recognised by a 128-bit Zobrist hash, the exclusive or of random codes for "t started" and "t finished",
which a transition updates in constant time however many tasks there are. The chance of a collision is
below 1e-20 for a billion states.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn_models.numerics.bits import lowest_bit, unsigned
from sojourn_models.numerics.compiling import inline_no_alloc_kernel, kernel, no_alloc_kernel

# A state is a row of words: the two halves of its hash, the number of tasks that are running or waiting
# (its frontier), and then the bit sets of the tasks done, running and waiting.
HASH_LOW, HASH_HIGH, FRONTIER, SETS = 0, 1, 2, 3
TOO_MANY_STATES, LEVEL_TOO_WIDE, TOO_MANY_TRANSITIONS = -1, -2, -3


class ChainTasks(NamedTuple):
    """Tasks of positive length, by priority. The last is a source of no length that precedes all others.

    Attributes
    ----------
    starts, successors
        The edges, as `adjacency` gives them.
    predecessor_starts, predecessor_words, predecessor_bits
        Each task's predecessors, as the nonzero words of a bit set.
    zobrist
        Two random words for "t started", then two for "t finished".
    """

    rates: NDArray[np.float64]
    starts: NDArray[np.uint32]
    successors: NDArray[np.uint32]
    predecessor_starts: NDArray[np.uint32]
    predecessor_words: NDArray[np.uint32]
    predecessor_bits: NDArray[np.int64]
    zobrist: NDArray[np.int64]


class Transitions(NamedTuple):
    """The transitions of a chain, as compressed sparse rows.

    Attributes
    ----------
    levels
        The number of the first state of each level, then the number of states.
    starts
        The number of the first transition of each state, then the number of transitions.
    targets
        Where each leads, counted from the start of the next level.
    rate_indices
        The index of each one's rate in `rates`.
    """

    levels: NDArray[np.int64]
    starts: NDArray[np.uint32]
    targets: NDArray[np.uint32]
    rate_indices: NDArray[np.uint32]
    rates: NDArray[np.float64]


@kernel
def enumerate_levels(
    tasks: ChainTasks,
    processors: int,
    max_states: int,
    max_frontier: int,
    rows: NDArray[np.int64],
    moments: NDArray[np.float64],
    table: NDArray[np.uint32],
    transitions: Transitions,
    at_random: bool,
) -> tuple[int, float, float, bool]:
    """The number of states, the mean and variance of the completion time, and whether a task ever waits.

    `rows`, which starts as zeros, and `moments` have room for two levels. `table` is a hash table of the
    newer level, with linear probing. `transitions` is filled in unless it has no room at all. A negative
    number of states is an error code.
    """
    rates, starts, successors, predecessor_starts, predecessor_words, predecessor_bits, zobrist = tasks
    levels, transition_starts, targets, rate_indices, transition_rates = transitions
    count = len(rates)
    words = (rows.shape[1] - SETS) // 3
    done, running, waiting = SETS, SETS + words, SETS + 2 * words
    capacity = len(rows) // 2
    record = len(targets) > 0
    flat_moments = moments.reshape(-1)
    running_tasks = np.empty(count, np.uint32)
    ready = np.empty(count + 1, np.uint32)
    chosen = np.empty(count + 1, np.uint32)

    rows[0, FRONTIER] = 1
    moments[0, 0], moments[0, 1], moments[0, 2] = 1.0, 0.0, 0.0
    current, following, size = 0, capacity, 1
    states, recorded, rates_used, peak_frontier = 0, 0, count, 0
    mean, shift = 0.0, 0.0
    # Words below `low` hold only finished tasks, and those from `high` on are still untouched.
    low, high = 0, 0

    for level in range(count):
        levels[level] = states
        found, next_shift, all_done = 0, 0.0, -1
        mask = _rehash(table, rows, following, 0, size)
        for state in range(size):
            row = unsigned(current + state)
            all_done &= rows[row, done + low]
            active, exit_rate = 0, 0.0
            if level == 0:
                running_tasks[0], active, exit_rate = count - 1, 1, 1.0
            for word in range(low, high):
                bits = rows[row, unsigned(running + word)]
                while bits:
                    task = 64 * word + lowest_bit(bits)
                    running_tasks[unsigned(active)] = task
                    exit_rate += rates[unsigned(task)]
                    active += 1
                    bits &= bits - 1
            # Tasks wait only when all processors are busy, so a priority rule needs just the first.
            queued = 0
            wanted = rows[row, FRONTIER] - active
            if not at_random:
                wanted = min(wanted, 1)
            word = low
            while queued < wanted:
                bits = rows[row, unsigned(waiting + word)]
                while bits and queued < wanted:
                    ready[unsigned(queued)] = 64 * word + lowest_bit(bits)
                    queued += 1
                    bits &= bits - 1
                word += 1
            first_queued = ready[0]

            mean_holding = 1 / exit_rate
            probability, first, second = exit_moments(
                flat_moments, current + state, mean_holding if level else 0.0, shift
            )
            next_shift += first
            if record:
                transition_starts[states + state] = recorded

            # Each running task may be the next to finish, which releases some of its successors.
            for runner in range(active):
                task = running_tasks[unsigned(runner)]
                own_word, own_bit = task >> 6, 1 << (task & 63)
                before = rows[row, unsigned(done + own_word)]
                rows[row, unsigned(done + own_word)] = before | own_bit
                ready[0] = first_queued
                candidates = queued
                for edge in range(starts[task], starts[task + 1]):
                    successor = successors[unsigned(edge)]
                    unmet = 0
                    for index in range(predecessor_starts[successor], predecessor_starts[successor + 1]):
                        place = predecessor_words[unsigned(index)]
                        required = predecessor_bits[unsigned(index)]
                        unmet = required & ~rows[row, done + place] if place >= low else 0
                        if unmet:
                            break
                    ready[unsigned(candidates)] = successor
                    candidates += unmet == 0
                rows[row, unsigned(done + own_word)] = before
                frontier = rows[row, FRONTIER] - 1 + candidates - queued
                peak_frontier = max(peak_frontier, frontier)
                if frontier > max_frontier:
                    return TOO_MANY_STATES, 0.0, 0.0, True

                # The free processors take the first by priority, or each combination with equal probability.
                taken = min(processors - active + 1, candidates)
                for slot in range(taken):
                    chosen[slot] = slot
                rate, rate_index = rates[task], task
                if not at_random:
                    chosen[0] = queued == 1 and candidates > 1 and ready[1] < ready[0]
                elif taken < candidates:
                    for slot in range(taken):
                        rate *= (slot + 1) / (candidates - slot)
                    rate_index = rates_used
                    rates_used += 1
                jump_probability = rate * mean_holding

                while True:
                    hash_low = rows[row, HASH_LOW] ^ zobrist[task, 2]
                    hash_high = rows[row, HASH_HIGH] ^ zobrist[task, 3]
                    for slot in range(taken):
                        hash_low ^= zobrist[ready[chosen[slot]], 0]
                        hash_high ^= zobrist[ready[chosen[slot]], 1]
                    # Find the target state, or add it.
                    cell = hash_low & mask
                    while True:
                        entry = table[unsigned(cell)]
                        target = unsigned(following + entry - 1)
                        if entry == 0 or (
                            rows[target, HASH_LOW] == hash_low and rows[target, HASH_HIGH] == hash_high
                        ):
                            break
                        cell = (cell + 1) & mask
                    if entry == 0:
                        if states + size + found > max_states + (level == count - 1):
                            return TOO_MANY_STATES, 0.0, 0.0, True
                        if found == capacity:
                            return LEVEL_TOO_WIDE, 0.0, 0.0, True
                        target = unsigned(following + found)
                        found += 1
                        table[unsigned(cell)] = entry = found
                        for word in range(low, high):
                            rows[target, unsigned(done + word)] = rows[row, unsigned(done + word)]
                            rows[target, unsigned(running + word)] = rows[row, unsigned(running + word)]
                            rows[target, unsigned(waiting + word)] = rows[row, unsigned(waiting + word)]
                        rows[target, HASH_LOW], rows[target, HASH_HIGH] = hash_low, hash_high
                        rows[target, FRONTIER] = frontier
                        rows[target, unsigned(done + own_word)] |= own_bit
                        rows[target, unsigned(running + own_word)] &= ~own_bit
                        for slot in range(queued, candidates):
                            successor = ready[unsigned(slot)]
                            high = max(high, (successor >> 6) + 1)
                            rows[target, unsigned(waiting + (successor >> 6))] |= 1 << (successor & 63)
                        for slot in range(taken):
                            successor = ready[chosen[slot]]
                            rows[target, unsigned(waiting + (successor >> 6))] ^= 1 << (successor & 63)
                            rows[target, unsigned(running + (successor >> 6))] |= 1 << (successor & 63)
                        moments[target, 0], moments[target, 1], moments[target, 2] = 0.0, 0.0, 0.0
                        if 2 * found > mask:
                            mask = _rehash(table, rows, following, found, found)
                    moments[target, 0] += jump_probability * probability
                    moments[target, 1] += jump_probability * first
                    moments[target, 2] += jump_probability * second
                    if record:
                        if recorded == len(targets):
                            return TOO_MANY_TRANSITIONS, 0.0, 0.0, True
                        targets[recorded], rate_indices[recorded] = entry - 1, rate_index
                        transition_rates[rate_index] = rate
                        recorded += 1
                    if not (at_random and _next_combination(chosen, taken, candidates)):
                        break
        low += all_done == -1
        mean += shift
        shift = next_shift
        states += size
        current, following, size = following, current, found

    levels[count] = states
    if record:
        transition_starts[states] = recorded
    return states - 1, mean + shift, moments[current, 2] - shift * shift, peak_frontier > processors


@inline_no_alloc_kernel
def exit_moments(
    flat_moments: NDArray[np.float64], row: int, mean_holding: float, shift: float
) -> tuple[float, float, float]:
    """A state's probability, and the partial moments of the time at which it is left.

    The holding time is exponential. Times are measured from the mean so far, which has moved on by
    `shift`, so that the variance suffers no cancellation.
    """
    probability = flat_moments[unsigned(3 * row)]
    first, second = flat_moments[unsigned(3 * row + 1)], flat_moments[unsigned(3 * row + 2)]
    increment = mean_holding - shift
    return (
        probability,
        first + increment * probability,
        second
        + increment * (2 * first + increment * probability)
        + mean_holding * mean_holding * probability,
    )


@no_alloc_kernel
def _rehash(table: NDArray[np.uint32], rows: NDArray[np.int64], first: int, count: int, expected: int) -> int:
    """Enter `count` rows, from `first`, in a table sized for `expected`, and return its mask."""
    cells = 16
    while cells < 8 * expected and cells < len(table):
        cells *= 2
    for cell in range(cells):
        table[cell] = 0
    for entry in range(count):
        cell = rows[first + entry, HASH_LOW] & (cells - 1)
        while table[cell]:
            cell = (cell + 1) & (cells - 1)
        table[cell] = entry + 1
    return cells - 1


@no_alloc_kernel
def _next_combination(chosen: NDArray[np.uint32], taken: int, candidates: int) -> bool:
    """Step to the next way of choosing `taken` of the candidates. False after the last."""
    slot = taken - 1
    while slot >= 0 and chosen[slot] == candidates - taken + slot:
        slot -= 1
    if slot < 0:
        return False
    chosen[slot] += 1
    for successor in range(slot + 1, taken):
        chosen[successor] = chosen[successor - 1] + 1
    return True
