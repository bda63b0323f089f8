"""Local search from the best of Optuna's trials, and the ends of the near-optimal range.

A sampler finds the right region quickly, but hits the optimum itself only by luck. Compass search
finishes the work: it tries one step up and one down in each variable, and moves to the best of those
neighbours. An integer step doubles after a move and halves otherwise, until no neighbour at distance 1
is better. A real step shrinks to a quarter whenever it fails. The outcome is a local optimum.

The searches here are generators, so that those of many grid points can share the workers. One yields a
batch of candidates, and finds their trials in the history when it is resumed.
"""

import itertools
from collections.abc import Generator
from typing import Any

from sojourn.search.optima import variable_with_range
from sojourn.search.trials import Choice, History, Proposals
from sojourn.study.optimization.variable import DecisionVariable

# The search starts from the best trial of each combination of categorical choices, up to this many.
_MAX_STARTS = 6
_MAX_ROUNDS = 400
_MAX_DIAGONAL_VARIABLES = 4
# A real variable's steps, as shares of its range: the first, enough to compare designs, and the last.
_FIRST_STEP, _ROUGH_STEP, _FINEST_STEP = 2**-5, 2**-11, 2**-31

_Descent = Generator[list[Choice], None, Choice]
"""Yields batches of candidates, and returns the candidate at which it stops."""


def local_search(history: History, budget: int) -> Proposals:
    """Move to better neighbours until there are none. Real variables stop at `budget` trials."""
    variables = history.space.problem.variables
    by_category: dict[Choice, list[Choice]] = {}
    for choice in history.trials:
        category = tuple(c for variable, c in zip(variables, choice, strict=True) if not variable.ordered)
        by_category.setdefault(category, []).append(choice)
    starts = [history.best(choices) for choices in by_category.values()]

    compass = _CompassSearch(history, budget)
    local_optima = []
    for _ in range(min(len(starts), _MAX_STARTS)):
        start = history.best(starts)
        starts.remove(start)
        local_optima.append((yield from compass.descend(start)))
    yield from compass.refine_reals(history.best(local_optima), _ROUGH_STEP, _FINEST_STEP)


class _CompassSearch:
    def __init__(self, history: History, budget: int) -> None:
        self._history, self._budget = history, budget
        self._variables = history.space.problem.variables
        self._discrete = [i for i, v in enumerate(self._variables) if v.ordered and v.count]
        self._real = [i for i, v in enumerate(self._variables) if not v.count]

    def descend(self, start: Choice) -> _Descent:
        """Move the discrete variables, and roughly refine the real ones after each move."""
        current = yield from self.refine_reals(start, _FIRST_STEP, _ROUGH_STEP)
        step = 1
        for _ in range(_MAX_ROUNDS):
            neighbours = self._neighbours(current, self._discrete, step, together=1)
            yield neighbours
            best = self._history.best([current, *neighbours])
            if best == current and step == 1 and len(self._discrete) <= _MAX_DIAGONAL_VARIABLES:
                # Along a constraint or a valley, two variables must move together.
                diagonals = self._neighbours(current, self._discrete, 1, together=2)
                yield diagonals
                best = self._history.best([current, *diagonals])
            for neighbour in neighbours:
                # For the same reason, a neighbour is compared with its own best real values.
                if best == current or self._history.best([best, neighbour]) == neighbour:
                    refined = yield from self.refine_reals(neighbour, _FIRST_STEP, _ROUGH_STEP)
                    best = self._history.best([best, refined])
            if best != current:
                current, step = best, 2 * step
            elif step > 1:
                step //= 2
            else:
                break
        return current

    def refine_reals(self, current: Choice, step: float, finest_step: float) -> _Descent:
        """Move the real variables alone."""
        visited: set[Choice] = set()
        while self._real and step >= finest_step and len(self._history.trials) < self._budget:
            neighbours = self._neighbours(current, self._real, step, together=1)
            if len(self._real) <= _MAX_DIAGONAL_VARIABLES:
                neighbours += self._neighbours(current, self._real, step, together=2)
            neighbours = neighbours[: self._budget - len(self._history.trials)]
            yield neighbours
            visited.add(current)
            current = self._history.best([current, *neighbours])
            if current in visited:
                step /= 4
        return current

    def _neighbours(self, centre: Choice, movable: list[int], step: float, together: int) -> list[Choice]:
        """The candidates that differ from `centre` by one step in `together` of the movable variables."""
        neighbours = []
        for moved in itertools.combinations(movable, together):
            for signs in itertools.product((-1, 1), repeat=together):
                neighbour = list(centre)
                for i, sign in zip(moved, signs, strict=True):
                    neighbour[i] = _shifted(self._variables[i], centre[i], sign * step)
                neighbours.append(tuple(neighbour))
        return [neighbour for neighbour in dict.fromkeys(neighbours) if neighbour != centre]


def _shifted(variable: DecisionVariable, choice: Any, step: float) -> Any:
    """A choice some positions away, or for a real variable some share of its range away."""
    low, high = variable.ends
    if variable.count:
        return min(max(choice + step, low), high)
    log = variable.span and variable.span.log
    moved = choice * (high / low) ** step if log else choice + (high - low) * step
    # Rounded, so that a step there and back meets the trial that it left.
    return min(max(float(f"{moved:.14g}"), low), high)


def is_bracketed(history: History, tolerance: float) -> bool:
    """Whether a lone variable has been tried within a relative tolerance of its best, on each side."""
    variable, *others = history.space.problem.variables
    if others:
        return False
    tried = sorted(history.trials)
    position = tried.index(best := history.best(tried))
    neighbours = [tried[i] for i in (position - 1, position + 1) if 0 <= i < len(tried)]
    if len(neighbours) + (best[0] in variable.ends) < 2:
        return False
    return all(abs(value - best[0]) <= tolerance * abs(best[0]) for (value,) in neighbours)


def find_near_optimal_range(history: History) -> Proposals:
    """Find each end of the near-optimal range by exponential search, and then by bisection."""
    variable = variable_with_range(history.space)
    best = history.best(list(history.trials))
    if variable is None or not history.candidates([best]).feasible.all():
        return
    axis = [v.name for v in history.space.problem.variables].index(variable.name)
    for sign, end in zip((-1, 1), variable.ends, strict=True):
        # Distances from the optimum that are known to lie inside the range, and outside it.
        inside, outside = 0, abs(end - best[axis]) + 1
        while outside - inside > 1:
            distance = min(2 * inside + 1, (inside + outside) // 2)
            choice = (*best[:axis], best[axis] + sign * distance, *best[axis + 1 :])
            yield [choice]
            if history.candidates(sorted([best, choice])).near_optimal().all():
                inside = distance
            else:
                outside = distance
