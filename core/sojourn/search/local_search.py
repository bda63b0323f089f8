"""Local moves that finish what the sampler began.

Each is a generator. It yields candidates, and finds them in the history when it is resumed.
"""

import itertools
from collections.abc import Generator, Iterator
from typing import Any

from sojourn.search.optima import ranged_variable
from sojourn.search.trials import Choice, History
from sojourn.study.optimization.variable import DecisionVariable

Steps = Iterator[list[Choice]]

# A descent starts from the best trial of each combination of choices, up to this many.
_MOST_STARTS = 6
_MOST_ROUNDS = 400
_MOST_DIAGONAL_VARIABLES = 4
# A real variable's steps, as shares of its range: the first, enough to compare designs, and the last.
_FIRST_STEP, _ROUGH_STEP, _FINEST_STEP = 2**-5, 2**-11, 2**-31

_Walk = Generator[list[Choice], None, Choice]


def descend(history: History, budget: int) -> Steps:
    """Move to better neighbours until there are none. Real variables stop once `budget` is spent."""
    descent = _Descent(history, budget)
    groups: dict[Choice, list[Choice]] = {}
    for choice in history.trials:
        kind = (c for variable, c in zip(descent.variables, choice, strict=True) if not variable.ordered)
        groups.setdefault(tuple(kind), []).append(choice)
    starts, ends = [history.best(group) for group in groups.values()], []
    for _ in range(min(len(starts), _MOST_STARTS)):
        starts.remove(start := history.best(starts))
        ends.append((yield from descent.among_integers(start)))
    yield from descent.polish(history.best(ends), _ROUGH_STEP, _FINEST_STEP)


class _Descent:
    """Compass search: a step grows while it helps and shrinks when it does not."""

    def __init__(self, history: History, budget: int) -> None:
        self._history, self._budget = history, budget
        self.variables = history.space.goal.variables
        self._whole = [i for i, v in enumerate(self.variables) if v.ordered and v.count]
        self._real = [i for i, v in enumerate(self.variables) if not v.count]

    def among_integers(self, here: Choice) -> _Walk:
        here, step = (yield from self.polish(here, _FIRST_STEP, _ROUGH_STEP)), 1
        for _ in range(_MOST_ROUNDS):
            neighbours = self._moves(here, self._whole, step, 1)
            yield neighbours
            there = self._history.best([here, *neighbours])
            if there == here and step == 1 and len(self._whole) <= _MOST_DIAGONAL_VARIABLES:
                # Along a constraint or a valley, two variables must move together.
                yield (diagonals := self._moves(here, self._whole, 1, 2))
                there = self._history.best([here, *diagonals])
            for neighbour in neighbours:
                # For the same reason, a neighbour is judged with the real values that suit it.
                if there == here or self._history.best([there, neighbour]) == neighbour:
                    suited = yield from self.polish(neighbour, _FIRST_STEP, _ROUGH_STEP)
                    there = self._history.best([there, suited])
            if there == here and step == 1:
                break
            here, step = there, 2 * step if there != here else step // 2
        return here

    def polish(self, here: Choice, first: float, finest: float) -> _Walk:
        """Move the real variables alone."""
        step = first
        visited: set[Choice] = set()
        while self._real and step >= finest and (room := self._budget - len(self._history.trials)) > 0:
            together = (1, 2) if len(self._real) <= _MOST_DIAGONAL_VARIABLES else (1,)
            yield (moves := [m for n in together for m in self._moves(here, self._real, step, n)][:room])
            there = self._history.best([here, *moves])
            visited, fresh = visited | {here}, there not in visited | {here}
            here, step = there, step if fresh else step / 4
        return here

    def _moves(self, here: Choice, among: list[int], step: Any, together: int) -> list[Choice]:
        moves = []
        for which in itertools.combinations(among, together):
            for signs in itertools.product((-1, 1), repeat=together):
                move = list(here)
                for i, sign in zip(which, signs, strict=True):
                    move[i] = _shifted(self.variables[i], here[i], sign * step)
                moves.append(tuple(move))
        return [move for move in dict.fromkeys(moves) if move != here]


def _shifted(variable: DecisionVariable, choice: Any, step: Any) -> Any:
    """A choice some positions away, or for a real variable some share of its range away."""
    low, high = variable.ends
    if variable.count:
        moved = choice + step
    elif variable.span and variable.span.log:
        moved = choice * (high / low) ** step
    else:
        moved = choice + (high - low) * step
    # Rounded, so that a step there and back meets the trial that it left.
    return min(max(moved if variable.count else float(f"{moved:.14g}"), low), high)


def find_near_range(history: History) -> Steps:
    """Find where the near-best run ends on each side, by doubling steps and then halving them."""
    variable = ranged_variable(history.space)
    best = history.best(list(history.trials))
    if variable is None or not history.judged([best]).feasible.all():
        return
    axis = [v.name for v in history.space.goal.variables].index(variable.name)
    for sign, end in zip((-1, 1), variable.ends, strict=True):
        inside, outside = 0, abs(end - best[axis]) + 1
        while outside - inside > 1:
            distance = min(2 * inside + 1, (inside + outside) // 2)
            choice = (*best[:axis], best[axis] + sign * distance, *best[axis + 1 :])
            yield [choice]
            if history.judged(sorted([best, choice])).near_best().all():
                inside = distance
            else:
                outside = distance
