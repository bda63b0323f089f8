"""The dataset `best`: a search's choices, the outputs there, and what is known of them."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.plugin import domain
from sojourn.plugin.batch import Batch
from sojourn.search.optima import Findings, objective_names
from sojourn.store.failures import failure_summary
from sojourn.store.folder import BEST, Folder
from sojourn.store.memory import Store
from sojourn.store.schema import input_attrs, output_attrs
from sojourn.study.grid.grid import CASE, Grid, box
from sojourn.study.optimization.goal import Constraint
from sojourn.study.optimization.space import SearchSpace
from sojourn.sweep.batching import split_into_batches
from sojourn.sweep.job import Points
from sojourn.sweep.sweeper import Sweeper
from sojourn.text import number

_MEANINGS = {
    "feasible": "Whether every constraint holds",
    "proven": "Whether every candidate was evaluated exactly, or ruled out by a bound",
    "estimated": "Whether any candidate's outputs were estimates",
    "evaluations": "Candidates evaluated",
    "broken": "The constraints that the nearest design breaks, where none is feasible",
    "binding": "The constraints that keep a better design out",
    "marginal": "The constraints that lie within two standard errors of their limits",
    "advice": "The way out, where no design is feasible",
}
# Advice may cost the model several solves.
_MOST_ADVISED = 12


def store_best(findings: Findings, outputs: tuple[str, ...], folder: Folder, sweeper: Sweeper) -> Store:
    space = findings.space
    grid = space.at(findings.choices)
    dims, shape = tuple(grid.axes), grid.shape({})
    store = folder.store(BEST, grid, outputs)
    store.set_chosen(grid)
    for name in findings.outputs.keys() & set(outputs):
        ignored = tuple(axis for axis, dim in enumerate(dims) if dim not in store.variables[name].dims)
        store.merge(name, {}, np.asarray(np.fmax.reduce(findings.outputs[name].reshape(shape), axis=ignored)))
    sweeper.sweep(store, "Evaluating the optima")

    facts = dict(findings.facts)
    if space.goal.constraints:
        facts["advice"] = _advice(findings)
    for variable in space.goal.variables:
        if variable.name == CASE:
            facts[CASE] = variable.labels(findings.choices[CASE])
    numbers = grid.numbers(grid.mesh({}))
    for name in grid.derived:
        if grid.sources([name]) & set(store.chosen):
            facts[name] = np.broadcast_to(numbers[name], shape)
    for name, values in facts.items():
        store.put(name, dims, values.reshape(shape), best_attrs(space, name))

    notes = findings.notes | set(_edge_warnings(findings))
    if findings.failures:
        notes.add(failure_summary(findings.failures, "of the search's candidates"))
    if failures := store.failures():
        notes.add(failure_summary(failures, "of the optima's own evaluations"))
    store.attrs |= {"search": json.dumps(_description(findings) | {"notes": sorted(notes)})}
    store.save_attrs()
    return store


def design(grid: Grid, row: int) -> Batch | None:
    """One point of a grid as a batch, unless a derived parameter has no valid value there."""
    index = np.unravel_index(row, grid.shape({})) if grid.axes else ()
    region = {dim: slice(i, i + 1) for dim, i in zip(grid.axes, index, strict=True)}
    columns = {
        name: column.values[box(region, column.dims)].reshape(1) for name, column in grid.columns.items()
    }
    ((_, batch),) = split_into_batches(grid, Points(1, columns, ()))
    return None if isinstance(batch, str) else batch


def _advice(findings: Findings) -> NDArray[Any]:
    space = findings.space
    grid = space.at(findings.choices)
    advice = np.full(grid.size, "", dtype=object)
    for row in np.flatnonzero(findings.facts["broken"] != "")[:_MOST_ADVISED]:
        rows = np.array([row])
        values = grid.numbers(space.columns(rows, {name: c[rows] for name, c in findings.choices.items()}))
        values.update({name: found[rows] for name, found in findings.outputs.items()})
        broken = [constraint for constraint in space.goal.constraints if constraint.excess(values).item() > 0]
        limits = {
            name: side(values).item() for c in broken for name, side in _limits(c) if name in findings.outputs
        }
        if batch := design(grid, row):
            advice[row] = " ".join(grid.signature.model.advise(batch, limits))
    return advice


def _limits(constraint: Constraint) -> Iterator[tuple[str, Any]]:
    """Each side that is a bare name, with the other side."""
    for side, other in ((constraint.left, constraint.right), (constraint.right, constraint.left)):
        if side.name:
            yield side.name, other


def _edge_warnings(findings: Findings) -> Iterator[str]:
    """An optimum at the end of its range may lie beyond it, unless the parameter ends there too."""
    space = findings.space
    for variable in space.goal.variables:
        if not variable.ordered or variable.count == 1 or len(space.goal.objectives) > 1:
            continue
        parameter = space.grid.signature.inputs[variable.name]
        for side, sign, end in zip(("lower", "upper"), (-1, 1), variable.ends, strict=True):
            label = float(variable.labels(end))
            beyond = label + sign if parameter.type is int else np.nextafter(label, sign * np.inf)
            count = np.count_nonzero((findings.choices[variable.name] == end) & findings.facts["feasible"])
            if count and np.isfinite(label) and not domain.outside(parameter, beyond):
                where = f" at {count:,} of {space.outer.size:,} points" if space.outer.size > 1 else ""
                yield (
                    f"The best {variable.name} lies on the {side} edge of the range given "
                    f"({number(label)}){where}; a wider range may hold a better one."
                )


def best_attrs(space: SearchSpace, name: str) -> dict[str, Any]:
    """The attributes of a variable of `best` that is not an output."""
    if name == "objective":
        return _objectives(space)[0]["attrs"]
    if name in _MEANINGS:
        return {"long_name": _MEANINGS[name]}
    if name in space.grid.signature.inputs or name == CASE:
        return input_attrs(space.grid, name)
    variable, _, end = name.rpartition("_")
    meaning = f"{'Least' if end == 'low' else 'Greatest'} {variable} within the tolerance of the optimum"
    return input_attrs(space.grid, variable) | {"long_name": meaning}


def _objectives(space: SearchSpace) -> list[dict[str, Any]]:
    grid, described = space.sample, []
    for column, objective in zip(objective_names(space), space.goal.objectives, strict=True):
        name = objective.expression.name
        attrs = {}
        if name:
            attrs = (output_attrs if name in grid.signature.outputs else input_attrs)(grid, name)
        text = str(objective.expression)
        described.append(
            {
                "column": column,
                "text": text,
                "maximize": objective.maximize,
                "attrs": {"long_name": attrs.get("long_name", text), "units": attrs.get("units", "1")},
            }
        )
    return described


def _description(findings: Findings) -> dict[str, Any]:
    goal = findings.space.goal
    return {
        "method": findings.method,
        "objectives": _objectives(findings.space),
        "constraints": [str(constraint) for constraint in goal.constraints],
        "variables": [variable.name for variable in goal.variables],
        "candidates": findings.space.count,
        "tolerance": goal.tolerance,
        "failures": dict(findings.failures.most_common(100)),
    }
