"""The kernel that enumerates the Markov chain of a task graph, one level at a time.

With exponential tasks the state is the set of tasks done and the set running. Each step finishes
one task, so the states with j tasks done, level j, lead only to level j + 1. A state carries the
probability of reaching it and the first two moments of the time of arrival, and hands them on, so
two levels in memory give the mean and the variance. The only error is rounding.

Tasks are numbered by priority, so a free processor takes the lowest bit of the waiting set. A state
is recognised by a 128-bit fingerprint, the exclusive or of random codes for "t started" and "t
finished", which a step updates in constant time however many tasks there are. The chance that two
states share one is below 1e-20 for a billion states.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn_models.numerics.bits import lowest_bit, unsigned
from sojourn_models.numerics.compiling import inline_no_alloc_kernel, kernel, no_alloc_kernel

# A state is a row of words: these three, then the bit sets of the tasks done, running and waiting.
KEY, CHECK, FRONTIER, SETS = 0, 1, 2, 3
TOO_MANY_STATES, LEVEL_TOO_WIDE, TOO_MANY_STEPS = -1, -2, -3


class Tasks(NamedTuple):
    """Tasks of positive length, by priority. The last is an instant that precedes all the others.

    Attributes:
        starts, successors: The edges, as `adjacency` gives them.
        need_starts, need_words, need_bits: Each task's predecessors, as the nonzero words of a bit set.
        codes: Two words for "t started", then two for "t finished".
    """

    rates: NDArray[np.float64]
    starts: NDArray[np.uint32]
    successors: NDArray[np.uint32]
    need_starts: NDArray[np.uint32]
    need_words: NDArray[np.uint32]
    need_bits: NDArray[np.int64]
    codes: NDArray[np.int64]


class Steps(NamedTuple):
    """The transitions of a chain.

    Attributes:
        levels: The number of the first state of each level, then the number of states.
        starts: The number of the first transition of each state, then the number of transitions.
        targets: Where each leads, counted from the start of the next level.
        kinds: The place of each one's rate in `rates`.
    """

    levels: NDArray[np.int64]
    starts: NDArray[np.uint32]
    targets: NDArray[np.uint32]
    kinds: NDArray[np.uint32]
    rates: NDArray[np.float64]


@kernel
def enumerate_levels(
    tasks: Tasks,
    processors: int,
    max_states: int,
    max_frontier: int,
    rows: NDArray[np.int64],
    moments: NDArray[np.float64],
    table: NDArray[np.uint32],
    steps: Steps,
    at_random: bool,
) -> tuple[int, float, float, bool]:
    """The number of states, the mean and variance of the completion time, and whether a task ever waits.

    `rows`, which starts as zeros, and `moments` have room for two levels; `table` finds the newer rows.
    `steps` is filled in unless it has no room at all. A negative number of states says why it gave up.
    """
    rates, starts, successors, need_starts, need_words, need_bits, codes = tasks
    levels, step_starts, targets, kinds, step_rates = steps
    count = len(rates)
    words = (rows.shape[1] - SETS) // 3
    done, running, waiting = SETS, SETS + words, SETS + 2 * words
    room = len(rows) // 2
    record = len(targets) > 0
    carried = moments.reshape(-1)
    busy = np.empty(count, np.uint32)
    ready = np.empty(count + 1, np.uint32)
    chosen = np.empty(count + 1, np.uint32)

    rows[0, FRONTIER] = 1
    moments[0, 0], moments[0, 1], moments[0, 2] = 1.0, 0.0, 0.0
    here, there, size = 0, room, 1
    states, transitions, kinds_used, widest = 0, 0, count, 0
    mean, shift = 0.0, 0.0
    # Words below `low` hold only finished tasks, and those from `high` on are still untouched.
    low, high = 0, 0

    for level in range(count):
        levels[level] = states
        found, drift, all_done = 0, 0.0, -1
        mask = _rehash(table, rows, there, 0, size)
        for state in range(size):
            row = unsigned(here + state)
            all_done &= rows[row, done + low]
            active, total = 0, 0.0
            if level == 0:
                busy[0], active, total = count - 1, 1, 1.0
            for word in range(low, high):
                bits = rows[row, unsigned(running + word)]
                while bits:
                    task = 64 * word + lowest_bit(bits)
                    busy[unsigned(active)] = task
                    total += rates[unsigned(task)]
                    active += 1
                    bits &= bits - 1
            # Tasks wait only when all processors are busy, so a priority rule needs just the first.
            held = 0
            wanted = rows[row, FRONTIER] - active
            if not at_random:
                wanted = min(wanted, 1)
            word = low
            while held < wanted:
                bits = rows[row, unsigned(waiting + word)]
                while bits and held < wanted:
                    ready[unsigned(held)] = 64 * word + lowest_bit(bits)
                    held += 1
                    bits &= bits - 1
                word += 1
            first_held = ready[0]

            hold = 1 / total
            reach, first, second = leave(carried, here + state, hold if level else 0.0, shift)
            drift += first
            if record:
                step_starts[states + state] = transitions

            for runner in range(active):
                task = busy[unsigned(runner)]
                own_word, own_bit = task >> 6, 1 << (task & 63)
                before = rows[row, unsigned(done + own_word)]
                rows[row, unsigned(done + own_word)] = before | own_bit
                ready[0] = first_held
                candidates = held
                for edge in range(starts[task], starts[task + 1]):
                    later = successors[unsigned(edge)]
                    unmet = 0
                    for need in range(need_starts[later], need_starts[later + 1]):
                        place = need_words[unsigned(need)]
                        unmet = need_bits[unsigned(need)] & ~rows[row, done + place] if place >= low else 0
                        if unmet:
                            break
                    ready[unsigned(candidates)] = later
                    candidates += unmet == 0
                rows[row, unsigned(done + own_word)] = before
                frontier = rows[row, FRONTIER] - 1 + candidates - held
                widest = max(widest, frontier)
                if frontier > max_frontier:
                    return TOO_MANY_STATES, 0.0, 0.0, True

                taken = min(processors - active + 1, candidates)
                for slot in range(taken):
                    chosen[slot] = slot
                rate, kind = rates[task], task
                if not at_random:
                    chosen[0] = held == 1 and candidates > 1 and ready[1] < ready[0]
                elif taken < candidates:
                    for slot in range(taken):
                        rate *= (slot + 1) / (candidates - slot)
                    kind = kinds_used
                    kinds_used += 1
                share = rate * hold

                while True:
                    key, check = rows[row, KEY] ^ codes[task, 2], rows[row, CHECK] ^ codes[task, 3]
                    for slot in range(taken):
                        key ^= codes[ready[chosen[slot]], 0]
                        check ^= codes[ready[chosen[slot]], 1]
                    cell = key & mask
                    while True:
                        entry = table[unsigned(cell)]
                        target = unsigned(there + entry - 1)
                        if entry == 0 or (rows[target, KEY] == key and rows[target, CHECK] == check):
                            break
                        cell = (cell + 1) & mask
                    if entry == 0:
                        if states + size + found > max_states + (level == count - 1):
                            return TOO_MANY_STATES, 0.0, 0.0, True
                        if found == room:
                            return LEVEL_TOO_WIDE, 0.0, 0.0, True
                        target = unsigned(there + found)
                        found += 1
                        table[unsigned(cell)] = entry = found
                        for word in range(low, high):
                            rows[target, unsigned(done + word)] = rows[row, unsigned(done + word)]
                            rows[target, unsigned(running + word)] = rows[row, unsigned(running + word)]
                            rows[target, unsigned(waiting + word)] = rows[row, unsigned(waiting + word)]
                        rows[target, KEY], rows[target, CHECK], rows[target, FRONTIER] = key, check, frontier
                        rows[target, unsigned(done + own_word)] |= own_bit
                        rows[target, unsigned(running + own_word)] &= ~own_bit
                        for slot in range(held, candidates):
                            later = ready[unsigned(slot)]
                            high = max(high, (later >> 6) + 1)
                            rows[target, unsigned(waiting + (later >> 6))] |= 1 << (later & 63)
                        for slot in range(taken):
                            later = ready[chosen[slot]]
                            rows[target, unsigned(waiting + (later >> 6))] ^= 1 << (later & 63)
                            rows[target, unsigned(running + (later >> 6))] |= 1 << (later & 63)
                        moments[target, 0], moments[target, 1], moments[target, 2] = 0.0, 0.0, 0.0
                        if 2 * found > mask:
                            mask = _rehash(table, rows, there, found, found)
                    moments[target, 0] += share * reach
                    moments[target, 1] += share * first
                    moments[target, 2] += share * second
                    if record:
                        if transitions == len(targets):
                            return TOO_MANY_STEPS, 0.0, 0.0, True
                        targets[transitions], kinds[transitions], step_rates[kind] = entry - 1, kind, rate
                        transitions += 1
                    if not (at_random and _next_choice(chosen, taken, candidates)):
                        break
        low += all_done == -1
        mean += shift
        shift = drift
        states += size
        here, there, size = there, here, found

    levels[count] = states
    if record:
        step_starts[states] = transitions
    return states - 1, mean + shift, moments[here, 2] - shift * shift, widest > processors


@inline_no_alloc_kernel
def leave(carried: NDArray[np.float64], row: int, stay: float, shift: float) -> tuple[float, float, float]:
    """A state's probability, and the partial moments of the time at which it is left.

    The stay is exponential. Times are measured from the mean so far, which has moved on by `shift`,
    so that the variance suffers no cancellation.
    """
    reach, first, second = (
        carried[unsigned(3 * row)],
        carried[unsigned(3 * row + 1)],
        carried[unsigned(3 * row + 2)],
    )
    gain = stay - shift
    return reach, first + gain * reach, second + gain * (2 * first + gain * reach) + stay * stay * reach


@no_alloc_kernel
def _rehash(table: NDArray[np.uint32], rows: NDArray[np.int64], first: int, count: int, expected: int) -> int:
    """Enter `count` rows, from `first`, in a table sized for `expected`, and return its mask."""
    cells = 16
    while cells < 8 * expected and cells < len(table):
        cells *= 2
    for cell in range(cells):
        table[cell] = 0
    for entry in range(count):
        cell = rows[first + entry, KEY] & (cells - 1)
        while table[cell]:
            cell = (cell + 1) & (cells - 1)
        table[cell] = entry + 1
    return cells - 1


@no_alloc_kernel
def _next_choice(chosen: NDArray[np.uint32], taken: int, candidates: int) -> bool:
    """Step to the next way of choosing `taken` of the candidates. False after the last."""
    slot = taken - 1
    while slot >= 0 and chosen[slot] == candidates - taken + slot:
        slot -= 1
    if slot < 0:
        return False
    chosen[slot] += 1
    for later in range(slot + 1, taken):
        chosen[later] = chosen[later - 1] + 1
    return True
