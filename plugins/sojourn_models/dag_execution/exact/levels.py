"""The kernel that enumerates the Markov chain of a task graph, one level at a time.

With exponential tasks the state is how many of each group are done, running and waiting. Each transition
finishes one task, so the states with j tasks done, level j, lead only to level j + 1. A state holds the
probability of reaching it and the first two moments of the time of arrival, and passes them on, so two
levels in memory give the mean and the variance. The only error is rounding.

A state is recognised by a 128-bit Zobrist hash: the sum of a group's random code for each of its tasks that
has started, and of another for each that has finished. A transition updates it in constant time however
many tasks there are. The chance of a collision is about 1e-20 for a billion states.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn_models.dag_execution.exact.choices import choice_probability, choose_by_priority, next_choice
from sojourn_models.dag_execution.exact.groups import TaskGroups
from sojourn_models.numerics.bits import lowest_bit, signed, unsigned
from sojourn_models.numerics.compiling import inline_no_alloc_kernel, kernel, no_alloc_kernel

# A state is a row of words: the two halves of its hash, the number of groups with tasks running or waiting
# (its frontier), and the number of tasks waiting. Then come three bit sets: the groups that are done, that
# have tasks running, and that have tasks waiting. Last is a word of counts for each group of several tasks.
HASH_LOW, HASH_HIGH, FRONTIER, QUEUED, SETS = 0, 1, 2, 3, 4
# A word of counts has the tasks running in its lower half, and those waiting in its upper half.
_ONE_WAITING = 2**32
# Multiples of a code may all end in zeros, so a cell of the hash table comes from the upper half.
_CELL_SHIFT = 32
TOO_MANY_STATES, LEVEL_TOO_WIDE, TOO_MANY_TRANSITIONS = -1, -2, -3

Rows = NDArray[np.int64]


class RowLayout(NamedTuple):
    """What the kernel needs to read and update the row of a state.

    Attributes
    ----------
    columns
        Group g has its counts in column columns[g], unless columns[g + 1] is the same. The last is the width.
    predecessor_starts, predecessor_words, predecessor_bits
        Each group's predecessors, as the nonzero words of a bit set.
    zobrist
        For each group, two random words for a start, then two for a finish.
    """

    columns: NDArray[np.int64]
    predecessor_starts: NDArray[np.uint32]
    predecessor_words: NDArray[np.uint32]
    predecessor_bits: NDArray[np.int64]
    zobrist: NDArray[np.int64]


def row_layout(groups: TaskGroups) -> RowLayout:
    count = len(groups.rates)
    tails = np.repeat(np.arange(count), np.diff(groups.starts))
    successor, predecessor = np.divmod(np.sort(groups.successors.astype(np.int64) * count + tails), count)
    # The first edge of each pair of a group and a 64-bit word of its predecessors.
    firsts = np.flatnonzero(np.diff(successor * count + (predecessor >> 6), prepend=-1))
    return RowLayout(
        columns=np.cumsum(np.append(SETS + 3 * ((count + 63) // 64), np.diff(groups.member_starts) > 1)),
        predecessor_starts=np.searchsorted(successor[firsts], np.arange(count + 1)).astype(np.uint32),
        predecessor_words=(predecessor[firsts] >> 6).astype(np.uint32),
        predecessor_bits=np.bitwise_or.reduceat(1 << (predecessor & 63), firsts),
        zobrist=np.random.PCG64(0).random_raw((count, 4)).view(np.int64),
    )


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
    groups: TaskGroups,
    processors: int,
    max_states: int,
    max_frontier: int,
    rows: Rows,
    moments: NDArray[np.float64],
    table: NDArray[np.uint32],
    transitions: Transitions,
    layout: RowLayout,
    at_random: bool,
) -> tuple[int, float, float, bool]:
    """The number of states, the mean and variance of the completion time, and whether a task ever waits.

    `rows`, which starts as zeros, and `moments` have room for two levels. `table` is a hash table of the
    newer level, with linear probing. `transitions` is filled in unless it has no room at all. A negative
    number of states is an error code.
    """
    rates, member_starts, member_places, starts, successors = groups
    columns, predecessor_starts, predecessor_words, predecessor_bits, zobrist = layout
    levels, transition_starts, targets, rate_indices, transition_rates = transitions
    count, depth = len(rates), len(member_places)
    words = (count + 63) // 64
    done, running, waiting = SETS, SETS + words, SETS + 2 * words
    capacity = len(rows) // 2
    record = len(targets) > 0
    running_groups, running_counts = np.empty(count, np.int64), np.empty(count, np.int64)
    ready, available = np.empty(count + 1, np.int64), np.empty(count + 1, np.int64)
    chosen = np.empty(depth, np.int64)

    rows[0, FRONTIER] = 1
    moments[0, 0], moments[0, 1], moments[0, 2] = 1.0, 0.0, 0.0
    current, following, size = signed(0), capacity, signed(1)
    states, recorded, last_rate, tasks_wait = 0, 0, depth, False
    mean, shift = 0.0, 0.0
    # Words below `low` hold only finished groups, and those from `high` on are still untouched.
    low, high = 0, 0

    for level in range(depth):
        levels[level] = states
        found, next_shift, all_done = signed(0), 0.0, -1
        mask = _rehash(table, rows, following, found, size)
        for state in range(size):
            row = unsigned(current + state)
            all_done &= rows[row, unsigned(done + low)]
            active, busy, exit_rate, ways_to_finish = 0, 0, 0.0, 1.0
            if level == 0:
                running_groups[0], running_counts[0], active, busy, exit_rate = count - 1, 1, 1, 1, 1.0
            for word in range(low, high):
                bits = rows[row, unsigned(running + word)]
                while bits:
                    group = 64 * word + lowest_bit(bits)
                    members = _counts(rows, row, columns, group) % _ONE_WAITING
                    running_groups[unsigned(active)], running_counts[unsigned(active)] = group, members
                    exit_rate += members * rates[unsigned(group)]
                    ways_to_finish *= members + 1
                    active, busy = active + 1, busy + members
                    bits &= bits - 1

            # Tasks wait only when all processors are busy, so a priority rule needs just the first.
            queued, unseen, word, best_place = 0, rows[row, QUEUED], low, depth
            tasks_wait |= unseen > 0
            ways_to_start = 1.0
            while unseen:
                bits = rows[row, unsigned(waiting + word)]
                while bits and unseen:
                    group = 64 * word + lowest_bit(bits)
                    members = _counts(rows, row, columns, group) // _ONE_WAITING
                    place = member_places[unsigned(member_starts[unsigned(group + 1)] - members)]
                    unseen -= members
                    ways_to_start *= members + 1
                    if at_random or place < best_place:
                        queued = queued + 1 if at_random else 1
                        ready[unsigned(queued - 1)], available[unsigned(queued - 1)] = group, members
                        best_place = place
                    # No member of a later group comes before this group's first.
                    if (
                        not at_random
                        and best_place <= member_places[unsigned(member_starts[unsigned(group)])]
                    ):
                        unseen = 0
                    bits &= bits - 1
                word += 1
            first_available = available[0]
            # Any numbers of the groups' tasks may finish first, or be drawn first. Each way is another state.
            if max(ways_to_finish, ways_to_start if at_random else 0.0) > max_states + 1:
                return TOO_MANY_STATES, 0.0, 0.0, True

            mean_holding = 1 / exit_rate
            probability, first, second = exit_moments(moments, row, mean_holding if level else 0.0, shift)
            next_shift += first
            if record:
                transition_starts[unsigned(states + state)] = recorded

            # A task of each running group may be the next to finish. The group's last releases successors.
            for runner in range(active):
                group, members = running_groups[runner], running_counts[runner]
                own_word, own_bit = group >> 6, 1 << (group & 63)
                available[0] = first_available
                candidates, total, frontier = queued, rows[row, QUEUED], rows[row, FRONTIER]
                is_last = members == 1 and rows[row, unsigned(waiting + own_word)] & own_bit == 0
                if is_last:
                    for edge in range(starts[unsigned(group)], starts[unsigned(group + 1)]):
                        successor = signed(successors[unsigned(edge)])
                        unmet = 0
                        for index in range(
                            predecessor_starts[unsigned(successor)],
                            predecessor_starts[unsigned(successor + 1)],
                        ):
                            word = signed(predecessor_words[unsigned(index)])
                            finished = rows[row, unsigned(done + word)] | (own_bit if word == own_word else 0)
                            unmet = predecessor_bits[unsigned(index)] & ~finished if word >= low else 0
                            if unmet:
                                break
                        if unmet == 0:
                            released = (
                                member_starts[unsigned(successor + 1)] - member_starts[unsigned(successor)]
                            )
                            ready[unsigned(candidates)], available[unsigned(candidates)] = successor, released
                            candidates, total = candidates + 1, total + released
                    frontier += candidates - queued - 1
                    if frontier > max_frontier:
                        return TOO_MANY_STATES, 0.0, 0.0, True

                # The free processors take the first by priority, or each choice with its probability.
                taken = min(processors - busy + 1, total)
                by_chance = at_random and taken < total
                if not by_chance:
                    choose_by_priority(groups, ready, available, candidates, chosen, taken)
                tried = signed(0)
                while (
                    next_choice(available, candidates, chosen, taken, tried == 0) if by_chance else not tried
                ):
                    tried += 1
                    rate = members * rates[unsigned(group)]
                    if by_chance:
                        rate *= choice_probability(available, total, chosen, taken)
                    hash_low = rows[row, HASH_LOW] + zobrist[unsigned(group), 2]
                    hash_high = rows[row, HASH_HIGH] + zobrist[unsigned(group), 3]
                    for slot in range(taken):
                        started = ready[unsigned(chosen[slot])]
                        hash_low += zobrist[unsigned(started), 0]
                        hash_high += zobrist[unsigned(started), 1]
                    # Find the target state, or add it.
                    cell = (hash_low >> _CELL_SHIFT) & mask
                    while True:
                        entry = signed(table[unsigned(cell)])
                        target = unsigned(following + entry - 1)
                        if entry == 0 or (
                            rows[target, HASH_LOW] == hash_low and rows[target, HASH_HIGH] == hash_high
                        ):
                            break
                        cell = (cell + 1) & mask
                    if entry == 0:
                        if states + size + found > max_states + (level == depth - 1):
                            return TOO_MANY_STATES, 0.0, 0.0, True
                        if found == capacity:
                            return LEVEL_TOO_WIDE, 0.0, 0.0, True
                        target = unsigned(following + found)
                        found += 1
                        table[unsigned(cell)] = entry = found
                        rows[target, HASH_LOW], rows[target, HASH_HIGH] = hash_low, hash_high
                        rows[target, FRONTIER], rows[target, QUEUED] = frontier, total - taken
                        for word in range(low, high):
                            rows[target, unsigned(done + word)] = rows[row, unsigned(done + word)]
                            rows[target, unsigned(running + word)] = rows[row, unsigned(running + word)]
                            rows[target, unsigned(waiting + word)] = rows[row, unsigned(waiting + word)]
                        for column in range(
                            columns[unsigned(64 * low)], columns[unsigned(min(64 * high, count))]
                        ):
                            rows[target, unsigned(column)] = rows[row, unsigned(column)]
                        _finish_one(rows, target, columns, words, group, members == 1, is_last)
                        for slot in range(queued, candidates):
                            high = max(high, (ready[unsigned(slot)] >> 6) + 1)
                            _release(rows, target, columns, words, ready[unsigned(slot)], member_starts)
                        for slot in range(taken):
                            _start_one(rows, target, columns, words, ready[unsigned(chosen[slot])])
                        moments[target, 0], moments[target, 1], moments[target, 2] = 0.0, 0.0, 0.0
                        if 2 * found > mask:
                            mask = _rehash(table, rows, following, found, found)
                    jump_probability = rate * mean_holding
                    moments[target, 0] += jump_probability * probability
                    moments[target, 1] += jump_probability * first
                    moments[target, 2] += jump_probability * second
                    if record:
                        if recorded == len(targets):
                            return TOO_MANY_TRANSITIONS, 0.0, 0.0, True
                        rate_index = member_starts[unsigned(group)] + members - 1
                        if by_chance:
                            last_rate += 1 if transition_rates[unsigned(last_rate)] != rate else 0
                            rate_index = last_rate
                        targets[unsigned(recorded)], rate_indices[unsigned(recorded)] = entry - 1, rate_index
                        transition_rates[unsigned(rate_index)] = rate
                        recorded += 1
        low += all_done == -1
        mean += shift
        shift = next_shift
        states += size
        current, following, size = following, current, found

    levels[depth] = states
    if record:
        transition_starts[states] = recorded
    return states - 1, mean + shift, moments[current, 2] - shift * shift, tasks_wait


@inline_no_alloc_kernel
def _counts(rows: Rows, row: np.uint64, columns: NDArray[np.int64], group: int) -> int:
    """A group's word of counts. A single task has none, and counts as 1 in whichever set it is found."""
    column = columns[unsigned(group)]
    return rows[row, unsigned(column)] if columns[unsigned(group + 1)] > column else _ONE_WAITING + 1


@inline_no_alloc_kernel
def _finish_one(
    rows: Rows, row: np.uint64, columns: NDArray[np.int64], words: int, group: int, alone: bool, is_last: bool
) -> None:
    word, bit = SETS + (group >> 6), 1 << (group & 63)
    rows[row, unsigned(word)] |= bit if is_last else 0
    rows[row, unsigned(word + words)] &= ~bit if alone else -1
    if not is_last:
        rows[row, unsigned(columns[unsigned(group)])] -= 1


@inline_no_alloc_kernel
def _release(
    rows: Rows, row: np.uint64, columns: NDArray[np.int64], words: int, group: int, starts: NDArray[np.int64]
) -> None:
    rows[row, unsigned(SETS + 2 * words + (group >> 6))] |= 1 << (group & 63)
    members = starts[unsigned(group + 1)] - starts[unsigned(group)]
    if members > 1:
        rows[row, unsigned(columns[unsigned(group)])] = members * _ONE_WAITING


@inline_no_alloc_kernel
def _start_one(rows: Rows, row: np.uint64, columns: NDArray[np.int64], words: int, group: int) -> None:
    word, bit = SETS + (group >> 6), 1 << (group & 63)
    counts = _counts(rows, row, columns, group) + 1 - _ONE_WAITING
    if columns[unsigned(group + 1)] > columns[unsigned(group)]:
        rows[row, unsigned(columns[unsigned(group)])] = counts
    rows[row, unsigned(word + words)] |= bit
    rows[row, unsigned(word + 2 * words)] &= ~bit if counts < _ONE_WAITING else -1


@inline_no_alloc_kernel
def exit_moments(
    moments: NDArray[np.float64], row: np.uint64, mean_holding: float, shift: float
) -> tuple[float, float, float]:
    """A state's probability, and the partial moments of the time at which it is left.

    The holding time is exponential. Times are measured from the mean so far, which has moved on by
    `shift`, so that the variance suffers no cancellation.
    """
    probability, first, second = moments[row, 0], moments[row, 1], moments[row, 2]
    increment = mean_holding - shift
    return (
        probability,
        first + increment * probability,
        second
        + increment * (2 * first + increment * probability)
        + mean_holding * mean_holding * probability,
    )


@no_alloc_kernel
def _rehash(table: NDArray[np.uint32], rows: Rows, first: int, count: int, expected: int) -> int:
    """Enter `count` rows, from `first`, in a table sized for `expected`, and return its mask."""
    cells = 16
    while cells < 8 * expected and cells < len(table):
        cells *= 2
    for cell in range(cells):
        table[cell] = 0
    for entry in range(count):
        cell = (rows[first + entry, HASH_LOW] >> _CELL_SHIFT) & (cells - 1)
        while table[cell]:
            cell = (cell + 1) & (cells - 1)
        table[cell] = entry + 1
    return cells - 1
