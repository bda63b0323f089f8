"""The one design that does best on average over samples of the uncertain parameters."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.search.candidates import Candidates
from sojourn.store.folder import Folder
from sojourn.store.schema import STATUS
from sojourn.study.grid.grid import Column
from sojourn.study.optimization.space import Choices, SearchSpace
from sojourn.sweep.sweeper import Sweeper

SAMPLE, _CANDIDATE = "sample", "candidate"
_SHORTLIST = 32
_REACH = np.array([0, -1, 1, -2, 2, -4, 4, -16, 16])
_MOST_ROUNDS = 30


@dataclass(frozen=True)
class Design:
    """One choice for each row, and how it fares: the arrays have the shape (rows, samples).

    A cost is NaN where the point failed.
    """

    choices: Choices
    costs: NDArray[np.float64]
    feasible: NDArray[np.bool_]


class Trier:
    """Sweeps a few designs for each row across all samples. `space` has the samples as its last axis."""

    def __init__(
        self, space: SearchSpace, outputs: tuple[str, ...], folder: Folder, sweeper: Sweeper
    ) -> None:
        self.space, self._outputs, self._folder, self._sweeper = space, outputs, folder, sweeper
        self.samples = space.outer.sizes[SAMPLE]
        self._sweeps = 0

    def best(self, designs: Choices) -> Design:
        """Of designs in the shape (rows, some): the most often feasible, and then the least in mean cost."""
        found = self._judged(designs)
        shape = (-1, self.samples, found.status.shape[1])
        costs = np.where(found.valued, found.costs[0], np.nan).reshape(shape)
        feasible = found.feasible.reshape(shape)
        best = np.lexsort((mean_of_known(costs), -feasible.sum(axis=1)))[:, 0]
        rows = np.arange(len(best))
        return Design(
            {n: c[rows, best] for n, c in designs.items()}, costs[rows, :, best], feasible[rows, :, best]
        )

    def _judged(self, designs: Choices) -> Candidates:
        outer, count = self.space.outer, next(iter(designs.values())).shape[1]
        dims = (*(dim for dim in outer.axes if dim != SAMPLE), _CANDIDATE)
        columns: dict[str, Column] = {}
        for variable in self.space.goal.variables:
            columns |= variable.columns(
                designs[variable.name].reshape(*outer.shape({}, dims[:-1]), count), dims
            )
        chosen = {name: replace(column, chosen=True) for name, column in columns.items()}
        grid = outer.changed(axes={_CANDIDATE: np.arange(count)}, columns=chosen)
        self._sweeps += 1
        store = self._folder.store(f"designs-{self._sweeps}", grid, self._outputs)
        store.set_chosen(grid)
        self._sweeper.sweep(store, "Weighing designs")
        arrays = {
            name: store.read_broadcast(name, {}).reshape(-1, count) for name in (*self._outputs, STATUS)
        }
        status = arrays.pop(STATUS)
        choices = {name: values.repeat(self.samples, axis=0) for name, values in designs.items()}
        return Candidates(self.space, np.arange(outer.size), choices, arrays, status)


def least_expected_cost(trier: Trier, nominal: Choices, optima: Choices) -> dict[str, Design]:
    """The nominal design and the robust one. `optima` has each row's best choice at each sample.

    The robust one is the best of a spread of those optima, improved by steps to its neighbours.
    """
    kept = {name: choices[:, np.newaxis] for name, choices in nominal.items()}
    designs = {"nominal": trier.best(kept)}
    robust = trier.best({name: np.hstack([kept[name], some]) for name, some in _shortlist(optima).items()})
    stepped = [v for v in trier.space.goal.variables if v.ordered and v.count]
    for _ in range(_MOST_ROUNDS if stepped else 0):
        start = robust.choices
        for variable in stepped:
            around = {n: c[:, np.newaxis].repeat(len(_REACH), axis=1) for n, c in robust.choices.items()}
            around[variable.name] = (around[variable.name] + _REACH).clip(*variable.ends)
            robust = trier.best(around)
        if all((robust.choices[name] == choices).all() for name, choices in start.items()):
            break
    return designs | {"robust": robust}


def mean_of_known(values: NDArray[Any]) -> NDArray[np.float64]:
    """The mean over the samples that have a value, which lie along axis 1; NaN if none has."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=1) / np.count_nonzero(~np.isnan(values), axis=1)


def _shortlist(optima: Choices) -> dict[str, NDArray[Any]]:
    """For each row, an even spread of its distinct optima, from the first to the last."""
    picks = []
    for row in zip(*optima.values(), strict=True):
        picks.append(np.unique(np.column_stack(row), axis=0, return_index=True)[1])
    count = min(max(map(len, picks)), _SHORTLIST)
    spread = np.array(
        [first[np.linspace(0, len(first) - 1, count).round().astype(np.intp)] for first in picks]
    )
    return {name: np.take_along_axis(choices, spread, axis=1) for name, choices in optima.items()}
