"""Values that vary together, along the dimension `case`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sojourn.errors import InputError
from sojourn.files.tables.header import match_key
from sojourn.plugin.declaration import REQUIRED, Parameter, is_setting
from sojourn.study.grid import settings
from sojourn.study.grid.axes import as_labels, read_number
from sojourn.study.grid.grid import CASE, Column, Grid
from sojourn.study.grid.supplied import supplied_values, suppliers
from sojourn.study.reading.keywords import with_shared_keywords
from sojourn.study.reading.location import Location
from sojourn.study.reading.parameters import ParameterReader, refuse_both_forms

_Case = tuple[Mapping[str, Any], Location]
# These columns of a table are skipped. Any other unknown one may be a misspelt parameter.
_COMMENT_COLUMNS = ("note", "notes", "remark", "remarks", "comment", "comments", "description")


def with_cases(grid: Grid, raw: Any, reader: ParameterReader, location: Location) -> Grid:
    """The grid with a first dimension `case`, from a list of mappings or a table file."""
    if settings.names_file(raw):
        with location.locating():
            cases = _table_cases(raw, reader)
    elif isinstance(raw, list | tuple) and all(isinstance(case, Mapping) for case in raw):
        cases = [(case, location / index) for index, case in enumerate(raw)]
    else:
        raise location.error("must be a list of mappings, such as [{name: a, machines: 4}], or a table file")
    if not cases:
        raise location.error("there are no cases; give at least one")
    first_use: dict[str, Location] = {}
    for case, at in cases:
        first_use |= {name: at / name for name in case if name != "name" and name not in first_use}
    parameters = {name: reader.parameter(name, at) for name, at in first_use.items()}
    columns: dict[str, Column] = {}
    # A structure that supplies numbers is read before them.
    for name in sorted(first_use, key=lambda name: not parameters[name].supplies):
        parameter, at = parameters[name], first_use[name]
        with at.locating():
            refuse_both_forms(grid.signature, name, {*first_use, *grid.columns, *grid.derived})
            if name in grid.derived or name in grid.axes:
                raise InputError("it varies under parameters too; give it in one place")
            if name in grid.columns and all(name in case for case, _ in cases):
                raise InputError("every case gives it, so its value under parameters is never used; drop one")
        filled = _with_supplied(name, cases, {**grid.columns, **columns}, reader)
        columns[name] = _column(parameter, filled, grid.columns.get(name), reader)
    axes = {CASE: np.array(_names(cases), dtype=object), **grid.axes}
    return replace(grid, axes=axes, columns={**grid.columns, **columns})


def _names(cases: list[_Case]) -> list[str]:
    names: dict[str, None] = {}
    for number, (case, at) in enumerate(cases, 1):
        if (name := str(case.get("name", f"case {number}"))) in names:
            raise (at / "name").error(f"two cases are named {name!r}")
        names[name] = None
    return list(names)


def _with_supplied(
    name: str, cases: list[_Case], columns: Mapping[str, Column], reader: ParameterReader
) -> list[_Case]:
    """The cases, where one that lacks the input `name` takes what a structure among `columns` supplies."""
    structure = suppliers(reader.signature, columns).get(reader.signature.canonical(name))
    lacking = [at for case, at in cases if name not in case]
    if structure is None or not lacking:
        return cases
    column = columns[structure]
    if column.dims not in ((), (CASE,)):
        raise lacking[0].error(f"this case has no {name}, and {structure} is an axis; move it into the cases")
    values = supplied_values(reader.signature, name, column.options or ())[column.values]
    by_case = np.broadcast_to(values, len(cases)).tolist()
    return [({name: value, **case}, at) for value, (case, at) in zip(by_case, cases, strict=True)]


def _column(
    parameter: Parameter, cases: list[_Case], shared: Column | None, reader: ParameterReader
) -> Column:
    """A case that lacks the parameter takes its value under `parameters`, or else its default."""
    values: list[Any] = []
    for number, (case, at) in enumerate(cases, 1):
        raw = case.get(parameter.name, parameter.default)
        with (at / parameter.name).locating():
            if parameter.name not in case and shared is not None:
                values.append(shared.options[0] if shared.options else float(shared.values))
            elif parameter.name not in case and parameter.default in (REQUIRED, None):
                raise InputError("this case has no value for it, though another case has")
            elif is_setting(parameter):
                values.append(reader.option(parameter, with_shared_keywords(parameter, raw, case), number))
            else:
                values.append(read_number(parameter, raw, reader.time_unit))
    if is_setting(parameter):
        return Column((CASE,), np.arange(len(values)), tuple(values))
    return Column((CASE,), as_labels(parameter, np.array(values)))


def _table_cases(raw: Any, reader: ParameterReader) -> list[_Case]:
    file = settings.input_file(raw, reader.location.folder)
    inputs = reader.signature.inputs
    table = file.table(["name", CASE, *inputs])
    reader.files[settings.file_label(raw)] = settings.digest(file)
    # A table's headers come in lower case and without dots, whatever the model's own names are.
    name_of_header = {name.lower().replace(".", "_"): name for name in inputs} | {CASE: "name"}
    cells: dict[str, list[Any]] = {}
    for header in table.columns:
        if header in _COMMENT_COLUMNS and header not in name_of_header:
            continue
        name = name_of_header.get(header, header)
        if "." in name and len(alike := [n for n in inputs if match_key(n) == match_key(name)]) > 1:
            raise InputError(f"a column cannot tell {' from '.join(alike)}; rename a step", file=file.path)
        if name != "name":
            reader.parameter(name, Location(file.path) / name)
        if name == "name" or is_setting(inputs[name]):
            cells[name] = [text or None for text in table.texts(header)]
        else:
            try:
                found = table.numbers(header, inputs[name].unit, reader.time_unit)
            except InputError as error:
                raise InputError(error.message, file=error.file, line=error.line, key=name) from None
            cells[name] = [None if np.isnan(number) else number for number in found.tolist()]
    cases: list[_Case] = []
    for row, line in enumerate(table.lines.tolist()):
        filled = {name: column[row] for name, column in cells.items() if column[row] is not None}
        cases.append((filled, _line_location(file.path, line)))
    return cases


def _line_location(path: Path, line: int) -> Location:
    """The place of a table's row, all of whose keys are on one line."""
    return Location(path, lambda *keys: line)
