"""Which tasks the free processors take, from groups of interchangeable ones.

The candidates are the groups `ready[:candidates]`, with `available` tasks each. A choice is
`chosen[:taken]`, which has a candidate's index once for each task taken from it.
"""

import numpy as np
from numpy.typing import NDArray

from sojourn_models.dag_execution.exact.groups import TaskGroups
from sojourn_models.numerics.bits import unsigned
from sojourn_models.numerics.compiling import inline_no_alloc_kernel

Integers = NDArray[np.int64]

_SCALE = 2.0**500


@inline_no_alloc_kernel
def choose_by_priority(
    groups: TaskGroups, ready: Integers, available: Integers, candidates: int, chosen: Integers, taken: int
) -> None:
    """Choose the tasks that come first in the order of priority. This uses up `available`."""
    for slot in range(taken):
        best, best_place = 0, len(groups.member_places)
        for candidate in range(candidates):
            if available[candidate]:
                end = groups.member_starts[unsigned(ready[candidate] + 1)]
                place = groups.member_places[unsigned(end - available[candidate])]
                if place < best_place:
                    best, best_place = candidate, place
        chosen[slot] = best
        available[unsigned(best)] -= 1


@inline_no_alloc_kernel
def next_choice(available: Integers, candidates: int, chosen: Integers, taken: int, is_first: bool) -> bool:
    """Step to the first or the next choice, in lexicographic order. False after the last."""
    exhausted = candidates
    for start in range(0 if is_first else taken - 1, -1, -1):
        candidate = 0 if is_first else chosen[start] + 1
        if candidate < exhausted:
            # If the rest cannot be filled from here on, neither can a longer rest.
            exhausted, slot, used = candidate, start, 0
            while slot < taken and candidate < candidates:
                chosen[unsigned(slot)] = candidate
                slot, used = slot + 1, used + 1
                if used == available[unsigned(candidate)]:
                    candidate, used = candidate + 1, 0
            if slot == taken:
                return True
    return False


@inline_no_alloc_kernel
def choice_probability(available: Integers, total: int, chosen: Integers, taken: int) -> float:
    """The multivariate hypergeometric probability of a choice among `total` tasks, to 1 ulp a task taken."""
    probability, scalings, used = 1.0, 0, 0
    for slot in range(taken):
        used = used + 1 if slot and chosen[slot] == chosen[unsigned(slot - 1)] else 0
        probability *= (available[unsigned(chosen[slot])] - used) * (slot + 1) / ((total - slot) * (used + 1))
        # The product may pass far below the smallest float on its way.
        if probability < 1 / _SCALE:
            probability, scalings = probability * _SCALE, scalings + 1
        elif probability > _SCALE:
            probability, scalings = probability / _SCALE, scalings - 1
    for _ in range(scalings):
        probability /= _SCALE
    return probability
