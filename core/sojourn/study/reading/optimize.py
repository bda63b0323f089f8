"""Reads a study's `optimize` section."""

import ast
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from sojourn.errors import InputError, unknown
from sojourn.files.as_typed import text_of
from sojourn.plugin.declaration import is_setting
from sojourn.study.grid.axes import Span
from sojourn.study.grid.expression import Expression
from sojourn.study.grid.grid import CASE, Grid
from sojourn.study.grid.quantities import Units
from sojourn.study.optimization.problem import Constraint, Objective, Problem
from sojourn.study.optimization.variable import DecisionVariable
from sojourn.study.reading.location import Location
from sojourn.study.reading.parameters import (
    ParameterReader,
    is_list,
    no_such_parameter,
    number_names,
    refuse_both_forms,
)
from sojourn.study.reading.schema import OptimizeSection

MAX_CONSTRAINTS = 60
_SYMBOLS: dict[type, str] = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "=="}


def read_problem(
    section: OptimizeSection, grid: Grid, reader: ParameterReader, location: Location
) -> Problem:
    known = [*grid.signature.outputs, *number_names(grid.signature)]
    objectives = []
    for key in ("minimize", "maximize"):
        for text, at in _items(getattr(section, key), location / key):
            with at.locating():
                objectives.append(Objective(Expression.parse(text, known, reader.units), key == "maximize"))
    if not objectives:
        raise location.error("say what to minimize or to maximize")
    written = _items(section.subject_to, location / "subject_to")
    constraints = [
        constraint for text, at in written for constraint in _constraints(text, known, reader.units, at)
    ]
    if len(constraints) > MAX_CONSTRAINTS:
        raise (location / "subject_to").error(f"a search may have {MAX_CONSTRAINTS} constraints")
    variables = _variables(section.over, grid, reader, location / "over")
    return Problem(
        tuple(objectives),
        tuple(constraints),
        variables,
        **section.model_dump(include={"method", "trials", "batch", "seed", "tolerance", "prove"}),
    )


def _items(raw: Any, location: Location) -> list[tuple[Any, Location]]:
    """The items of a key that takes one value or a list, each with its place."""
    if isinstance(raw, list | tuple):
        return [(item, location / index) for index, item in enumerate(raw)]
    return [] if raw is None else [(raw, location)]


def _constraints(text: Any, known: Collection[str], units: Units, location: Location) -> list[Constraint]:
    """One for each comparison, so that `1 <= x <= 9` gives two."""
    with location.locating():
        tree = Expression.parse(text, known, units).tree
    if not isinstance(tree, ast.Compare) or any(type(op) not in _SYMBOLS for op in tree.ops):
        raise location.error("a constraint compares with <, <=, ==, >= or >, as in 'x >= 0.97'")
    sides = [Expression.of(side, known) for side in (tree.left, *tree.comparators)]
    return [
        Constraint(a, _SYMBOLS[type(op)], b) for a, op, b in zip(sides, tree.ops, sides[1:], strict=False)
    ]


def over_entries(over: Any, location: Location) -> dict[str, Any]:
    """`over` as a mapping. A bare name has None, which stands for its axis."""
    entries: dict[str, Any] = {}
    for item, at in _items(over, location):
        if not isinstance(item, str | Mapping):
            raise at.error("must name what to search, as in {devices: {from: 1, to: 100}}")
        entries |= {item: None} if isinstance(item, str) else item
    return entries


def _variables(
    over: Any, grid: Grid, reader: ParameterReader, location: Location
) -> tuple[DecisionVariable, ...]:
    if not (entries := over_entries(over, location)):
        raise location.error("name at least one parameter to search")
    names_in_use = {*grid.written_as.values(), *grid.signature.outputs}
    variables = []
    for name, raw in entries.items():
        with (location / name).locating():
            variables.append(_variable(name, raw, grid, reader))
            if taken := {f"{name}_low", f"{name}_high"} & names_in_use:
                raise InputError(f"its near-optimal range needs the name {min(taken)}, which the model uses")
            if name in grid.signature.inputs:
                refuse_both_forms(grid.signature, name, entries)
    return tuple(variables)


def _variable(name: str, raw: Any, grid: Grid, reader: ParameterReader) -> DecisionVariable:
    """One entry of `over`. With no values of its own, it takes those of the grid's axis."""
    if name == CASE:
        return _case_variable(raw, grid)
    if name not in grid.signature.inputs:
        raise InputError(no_such_parameter(grid.signature, name, also=[CASE]))
    parameter = grid.signature.inputs[name]
    refuse_both_forms(grid.signature, name, {*grid.columns, *grid.derived})
    if name in grid.derived:
        raise InputError("it is derived from other parameters, so it cannot be searched")
    if name in grid.columns and grid.columns[name].dims == (CASE,):
        raise InputError("the cases set it; search over case, or take it out of the cases")
    if raw is None and name in grid.axes:
        column = grid.columns[name]
    elif isinstance(raw, Mapping) and not is_setting(parameter):
        span = Span.read(parameter, raw, reader.time_unit)
        if span.step is None and span.points is None and span.high > span.low:
            return DecisionVariable(name, span)
        column = reader.column(parameter, raw if span.high > span.low else [span.low])
    elif is_list(raw):
        column = reader.column(parameter, raw)
    else:
        raise InputError("give a range, such as {from: 1, to: 100}, or a list of choices")
    if column.options is None:
        return DecisionVariable.of_numbers(name, column.values)
    return DecisionVariable(name, listed=column.labels(), listed_columns={name: column})


def _case_variable(raw: Any, grid: Grid) -> DecisionVariable:
    if CASE not in grid.axes:
        raise InputError("the study has no cases to search over")
    names = grid.axes[CASE].tolist()
    wanted = []
    if is_list(raw):
        wanted = [name if str(name) in names else text_of(name) for name in raw]
    elif raw in (None, True, "all", CASE, {}):
        wanted = names
    if not wanted:
        raise InputError("must be all, or a list of the cases' names")
    for name in wanted:
        if str(name) not in names:
            raise InputError(unknown("case", name, names))
    kept = [names.index(name) for name in dict.fromkeys(map(str, wanted))]
    listed_columns = {
        name: replace(c, values=c.values[kept]) for name, c in grid.columns.items() if c.dims == (CASE,)
    }
    return DecisionVariable(CASE, listed=grid.axes[CASE][kept], listed_columns=listed_columns)
