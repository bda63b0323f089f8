"""The optimum at each sample: by enumeration, and by refinement where a range had to be thinned."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sojourn.plugin.signature import ESTIMATED
from sojourn.search.exhaustive.bounds import cost_lower_bounds
from sojourn.search.exhaustive.enumeration import Enumeration
from sojourn.search.optima import NamedArrays
from sojourn.search.refinement import TOLERANCE
from sojourn.sensitivity.refining import Refiner
from sojourn.store.failures import failure_summary
from sojourn.store.folder import CANDIDATES, Folder
from sojourn.study.grid.interval import Floats
from sojourn.study.optimization.space import Choices, SearchSpace
from sojourn.study.optimization.variable import DecisionVariable
from sojourn.sweep.sweeper import Sweeper

# Candidates over all samples together. A range that would need more is thinned.
_MAX_CANDIDATES = 20_000_000
_POINTS_OF_A_REAL_RANGE = 129
# How far a refined objective may be from the optimal one, relatively.
_REFINED_OBJECTIVE_ERROR = 1e-8


@dataclass(frozen=True)
class SampledOptima:
    """Arrays that are flat over the grid points and their samples.

    `noise` bounds the numerical error of `objective` and of each variable's best value.
    """

    choices: Choices
    objective: Floats
    feasible: NDArray[np.bool_]
    noise: NamedArrays
    notes: set[str]
    was_refined: bool


def sampled_optima(
    space: SearchSpace, outputs: tuple[str, ...], refiner: Refiner, folder: Folder, sweeper: Sweeper
) -> SampledOptima:
    """The optima of a space whose last axis is the samples."""
    thinned, notes = _discretized(space)
    is_thinned, variables = bool(notes), space.problem.variables
    store = folder.store(CANDIDATES, thinned.candidate_grid(), (*outputs, ESTIMATED.name))
    enumeration = Enumeration(thinned, store, cost_lower_bounds(thinned))
    optima = enumeration.run(sweeper)
    notes |= optima.notes
    if optima.failures:
        notes.add(failure_summary(optima.failures, "sampled candidates"))
    noise = {variable.name: np.zeros(space.outer_grid.size) for variable in variables}
    noise["objective"] = optima.objective_errors
    objective, feasible = optima.diagnostics["objective"], optima.diagnostics["feasible"]
    if not is_thinned:
        return SampledOptima(optima.choices, objective, feasible, noise, notes, was_refined=False)

    designs = refiner.optima(space, _starts(space, thinned, enumeration))
    objective = (
        np.where(np.isfinite(designs.violation), designs.cost, np.nan) * space.problem.objectives[0].sign
    )
    if reals := [variable.name for variable in variables if not variable.count]:
        noise |= {name: TOLERANCE * np.abs(designs.choices[name]) for name in reals}
        noise["objective"] = noise["objective"] + _REFINED_OBJECTIVE_ERROR * np.abs(objective)
    return SampledOptima(designs.choices, objective, designs.violation == 0, noise, notes, was_refined=True)


def _starts(space: SearchSpace, thinned_space: SearchSpace, enumeration: Enumeration) -> Choices:
    """The best few of the thinned candidates, as choices of `space` in the shape (points, starts)."""
    parts = [
        (found.points, found.choices, found.best_of_each_category()) for found in enumeration.candidates()
    ]
    count = max(best.shape[1] for _, _, best in parts)
    order = np.argsort(np.concatenate([points for points, _, _ in parts]))
    starts = {}
    for variable, thinned in zip(space.problem.variables, thinned_space.problem.variables, strict=True):
        rows = [
            choices[variable.name][best[:, np.arange(count) % best.shape[1]]] for _, choices, best in parts
        ]
        choices = np.concatenate(rows)[order]
        # A thinned range has other positions than the study's own, so go by the labels there.
        starts[variable.name] = variable.choices(thinned.labels(choices)) if variable.span else choices
    return starts


def _discretized(space: SearchSpace) -> tuple[SearchSpace, set[str]]:
    """The space with its ranges thinned until every sample can be enumerated, and notes that say so."""
    variables, notes = {variable.name: variable for variable in space.problem.variables}, set()
    listed = [len(variable.listed) for variable in variables.values() if not variable.span]
    budget = _MAX_CANDIDATES / space.outer_grid.size / np.prod(listed)
    # Each range gets an equal share of what is left. The shortest go first, and may leave some over.
    ranges = sorted((v for v in variables.values() if v.span), key=_values_wanted)
    for done, variable in enumerate(ranges):
        span = variable.span
        assert span is not None
        share = int(budget ** (1 / (len(ranges) - done)))
        count = min(max(share, 3), _values_wanted(variable))
        budget /= count
        if count != variable.count:
            values = replace(span, points=count, log=span.log or (span.whole and span.low > 0)).values()
            values = values.astype(np.int64) if span.whole else values
            variables[variable.name] = DecisionVariable.of_numbers(variable.name, values)
            extent = "until no neighbour was better" if span.whole else f"to a relative {TOLERANCE:g}"
            notes.add(
                f"At each uncertain sample, {variable.name} was tried at {len(values):,} values, "
                f"and the best was refined {extent}."
            )
    return SearchSpace(space.grid, replace(space.problem, variables=tuple(variables.values()))), notes


def _values_wanted(variable: DecisionVariable) -> int:
    return variable.count or _POINTS_OF_A_REAL_RANGE
