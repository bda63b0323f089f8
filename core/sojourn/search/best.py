"""The dataset `best`: a search's choices, the outputs there, and what is known of them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.plugin import domain
from sojourn.search.optima import Optima, objective_names
from sojourn.search.replaced import StoredOptima, replacement_notes
from sojourn.search.summary import SEARCH_ATTRIBUTE, ObjectiveSummary, SearchSummary
from sojourn.store.failures import failure_summary, infeasible_reasons
from sojourn.store.folder import BEST, Folder
from sojourn.store.memory import Store
from sojourn.store.schema import REASON, input_attrs, output_attrs
from sojourn.study.grid.grid import CASE
from sojourn.study.optimization.problem import Constraint
from sojourn.study.optimization.space import SearchSpace
from sojourn.sweep.designs import batch_at
from sojourn.sweep.sweeper import Sweeper
from sojourn.text import number

_MEANINGS = {
    "feasible": "Whether every constraint holds",
    "proven": "Whether no other candidate can be better, whatever the numerical errors",
    "estimated": "Whether any candidate's outputs were estimates",
    "evaluations": "Candidates evaluated",
    "broken": "The constraints that the nearest design violates, where none is feasible",
    "binding": "The constraints that exclude a better design",
    "marginal": "The constraints that lie within two standard errors of their limits",
    "advice": "The model's suggested fix, where no design is feasible",
}
# Advice may cost the model several solves.
_MAX_ADVISED = 12
_MAX_FAILURE_REASONS = 100


def store_best(optima: Optima, outputs: tuple[str, ...], folder: Folder, sweeper: Sweeper) -> Store:
    """Store the optima, and evaluate there the outputs that the search did not compute."""
    space = optima.space
    grid = space.outer_grid_at(optima.choices)
    dims, shape = tuple(grid.axes), grid.shape({})
    replaced = replacement_notes(StoredOptima.read(folder), optima, folder)
    store = folder.store(BEST, grid, outputs)
    store.set_chosen(grid)
    for name in optima.outputs.keys() & set(outputs):
        # Along a dimension that an output does not depend on, take any value that is not NaN.
        ignored = tuple(axis for axis, dim in enumerate(dims) if dim not in store.variables[name].dims)
        values = np.fmax.reduce(optima.outputs[name].reshape(shape), axis=ignored)
        store.merge(name, {}, np.asarray(values))
    sweeper.sweep(store, "Evaluating the optima")
    for code, reason in infeasible_reasons(store.reason_texts).items():
        optima.mark_unworkable(store.read(REASON, {}).ravel() == code, reason)

    variables = dict(optima.diagnostics)
    if space.problem.constraints:
        variables["advice"] = _advice(optima)
    for variable in space.problem.variables:
        if variable.name == CASE:
            variables[CASE] = variable.labels(optima.choices[CASE])
    numbers = grid.numbers(grid.mesh({}))
    for name in (*grid.supplied, *grid.derived):
        if grid.sources([name]) & set(store.chosen):
            variables[name] = np.broadcast_to(numbers[name], shape)
    for name, values in variables.items():
        store.put(name, dims, values.reshape(shape), best_attrs(space, name))

    notes = optima.notes | replaced | set(_edge_warnings(optima))
    if optima.failures:
        notes.add(failure_summary(optima.failures, "of the search's candidates"))
    if failures := store.failures(in_search=True):
        notes.add(failure_summary(failures, "of the optima's own evaluations"))
    store.attrs |= {SEARCH_ATTRIBUTE: _summary(optima, notes).to_json()}
    store.save_attrs()
    return store


def _advice(optima: Optima) -> NDArray[Any]:
    """The model's suggested fix at the first few grid points where no design is feasible."""
    space = optima.space
    grid = space.outer_grid_at(optima.choices)
    advice = np.full(grid.size, "", dtype=object)
    for point in np.flatnonzero(optima.diagnostics["broken"] != "")[:_MAX_ADVISED]:
        points = np.array([point])
        choices = {name: chosen[points] for name, chosen in optima.choices.items()}
        values = grid.numbers(space.columns(points, choices))
        values.update({name: found[points] for name, found in optima.outputs.items()})
        limits = {
            name: limit(values).item()
            for constraint in space.problem.constraints
            if constraint.excess(values).item() > 0
            for name, limit in _limits(constraint)
            if name in optima.outputs
        }
        if batch := batch_at(grid, point):
            advice[point] = " ".join(grid.signature.model.advise(batch, limits))
    return advice


def _limits(constraint: Constraint) -> Iterator[tuple[str, Any]]:
    """Each side that is a bare name, with the other side."""
    for side, other in ((constraint.left, constraint.right), (constraint.right, constraint.left)):
        if side.name:
            yield side.name, other


def _edge_warnings(optima: Optima) -> Iterator[str]:
    """An optimum at the end of its range may lie beyond it, unless the parameter ends there too."""
    space = optima.space
    for variable in space.problem.variables:
        if not variable.ordered or variable.count == 1 or len(space.problem.objectives) > 1:
            continue
        parameter = space.grid.signature.inputs[variable.name]
        for side, sign, end in zip(("lower", "upper"), (-1, 1), variable.ends, strict=True):
            label = float(variable.labels(end))
            beyond = label + sign if parameter.type is int else np.nextafter(label, sign * np.inf)
            on_edge = optima.choices[variable.name] == end
            count = np.count_nonzero(on_edge & optima.diagnostics["feasible"])
            if count and np.isfinite(label) and not domain.outside(parameter, beyond):
                where = (
                    f" at {count:,} of {space.outer_grid.size:,} points" if space.outer_grid.size > 1 else ""
                )
                yield (
                    f"The best {variable.name} lies on the {side} edge of the range given "
                    f"({number(label)}){where}; a wider range may hold a better one."
                )


def best_attrs(space: SearchSpace, name: str) -> dict[str, Any]:
    """The attributes of a variable of `best` that is not an output."""
    if name == "objective":
        return _objective_summaries(space)[0].attrs
    if name in _MEANINGS:
        return {"long_name": _MEANINGS[name]}
    if name in space.grid.signature.inputs or name == CASE:
        return input_attrs(space.grid, name)
    variable, _, end = name.rpartition("_")
    meaning = f"{'Least' if end == 'low' else 'Greatest'} {variable} within the tolerance of the optimum"
    return input_attrs(space.grid, variable) | {"long_name": meaning}


def _objective_summaries(space: SearchSpace) -> tuple[ObjectiveSummary, ...]:
    grid, summaries = space.endpoint_grid, []
    for column, objective in zip(objective_names(space), space.problem.objectives, strict=True):
        name, text = objective.expression.name, str(objective.expression)
        # Only an objective that is a bare name has a declared meaning and units.
        attrs: dict[str, Any] = {}
        if name:
            attrs = output_attrs(grid, name) if name in grid.signature.outputs else input_attrs(grid, name)
        long_name, units = attrs.get("long_name", text), attrs.get("units", "1")
        summaries.append(ObjectiveSummary(column, text, objective.maximize, long_name, units))
    return tuple(summaries)


def _summary(optima: Optima, notes: set[str]) -> SearchSummary:
    problem = optima.space.problem
    return SearchSummary(
        method=optima.method,
        objectives=_objective_summaries(optima.space),
        constraints=tuple(str(constraint) for constraint in problem.constraints),
        variables=tuple(variable.name for variable in problem.variables),
        candidates=optima.space.candidate_count,
        tolerance=problem.tolerance,
        failures=dict(optima.failures.most_common(_MAX_FAILURE_REASONS)),
        notes=tuple(sorted(notes)),
        unproven=optima.why_unproven(),
        over_budget=optima.over_budget,
    )
