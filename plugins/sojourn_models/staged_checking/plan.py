"""Unequal stages, read from a table file or from a mapping of columns."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np

from sojourn import InputError, InputFile, SojournWarning, convert
from sojourn_models.numerics.arrays import Array
from sojourn_models.staged_checking.scipy_duration import ScipyDuration, is_distribution

MAX_ROWS = 1_000_000
MAX_DISTRIBUTIONS = 500
MAX_CV = 1000
_UNITS = {"work": "time", "fault_rate": "1/time", "failure_rate": "1/time", "work_cv": ""}
_REQUIRED = ("work", "fault_rate", "failure_rate")
_LABELS = ("name", "stage", "id", "step", "comment", "note", "description")
_LAYOUT = "a plan has the columns work, fault_rate, failure_rate and perhaps work_cv"


@dataclass(frozen=True)
class StagePlan:
    """The stage types of a plan, which are its distinct rows, and in `order` the type of each stage.

    The types whose work is a SciPy distribution come last, and `distributions` holds those.
    """

    work: Array
    fault_rate: Array
    failure_rate: Array
    work_cv: Array | None
    distributions: Sequence[ScipyDuration]
    order: Array


def load_plan(source: Any, time_unit: str) -> StagePlan:
    """The plan in a file, a mapping of columns or a data frame."""
    distributions: list[ScipyDuration] = []
    file = source if isinstance(source, InputFile) else None
    if file and file.path.suffix.lower() in (".yaml", ".yml", ".json"):
        data = file.document().data
        source = data if isinstance(data, Mapping) and "work" in data else file
    if isinstance(source, InputFile):
        table = source.table(list(_UNITS))
        errors = _PlanErrors(file, table.lines)
        names = _columns_to_read(table.columns, errors)
        columns = {name: table.numbers(name, _UNITS[name], time_unit) for name in names}
        distribution_of_row = np.full(len(table), -1)
    else:
        errors = _PlanErrors(file)
        cells = _cells_of_mapping(source, errors)
        distribution_of_row = _extract_distributions(cells["work"], distributions, errors)
        columns = {name: _numbers(name, column, time_unit, errors) for name, column in cells.items()}
    if not 0 < len(distribution_of_row) <= MAX_ROWS:
        raise errors.in_plan(
            f"a plan has 1 to {MAX_ROWS:,} stages, but this one has {len(distribution_of_row):,}"
        )
    if "work_cv" in columns:
        cv, has_distribution = columns["work_cv"], distribution_of_row >= 0
        errors.refuse(
            has_distribution & (cv > 0), "work_cv", "must be 0 or None where work is a distribution"
        )
        errors.refuse(cv > MAX_CV, "work_cv", f"must be at most {MAX_CV}", cv)
        cv[has_distribution] = 0
    for name, values in columns.items():
        errors.refuse(np.isnan(values), name, "is blank" + ("" if name == "work" else "; write 0 for none"))
        errors.refuse(np.isinf(values), name, "must be finite")
        errors.refuse(values < 0, name, "must not be negative", values)
    errors.refuse(columns["work"] == 0, "work", "must be above 0; leave out a stage that has none")
    rows, order = np.unique(
        np.column_stack([distribution_of_row, *columns.values()]), axis=0, return_inverse=True
    )
    stage_types = dict(zip(columns, rows.T[1:], strict=True))
    return StagePlan(
        stage_types["work"],
        stage_types["fault_rate"],
        stage_types["failure_rate"],
        stage_types.get("work_cv"),
        [distributions[int(index)] for index in rows[:, 0] if index >= 0],
        order.ravel(),
    )


@dataclass(frozen=True)
class _PlanErrors:
    """Makes errors that say where in the plan the mistake is."""

    source: InputFile | None = None
    lines: Array | None = None

    def in_plan(self, message: str, row: int | None = None) -> InputError:
        line = None if self.lines is None or row is None else int(self.lines[row])
        return InputError(message, file=self.source.path if self.source else None, line=line, key="plan")

    def in_cell(self, row: int, column: str, problem: str) -> InputError:
        return self.in_plan(f"row {row + 1}: {column} {problem}", row)

    def refuse(self, wrong: Array, column: str, problem: str, values: Array | None = None) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            raise self.in_cell(row, column, problem + ("" if values is None else f", but is {values[row]:g}"))


def _columns_to_read(present: Sequence[str], errors: _PlanErrors) -> list[str]:
    others = [name for name in present if name not in _UNITS and name not in _LABELS]
    for name in _REQUIRED:
        if name not in present:
            near = get_close_matches(name, others, n=1, cutoff=0.75)
            suggestion = f" (is it {near[0]!r}?)" if near else ""
            raise errors.in_plan(f"the column {name!r} is missing{suggestion}: {_LAYOUT}")
    if others:
        unread = ", ".join(map(repr, others))
        warnings.warn(f"The plan's columns {unread} are not read: {_LAYOUT}.", SojournWarning, stacklevel=2)
    return [name for name in _UNITS if name in present]


def _cells_of_mapping(source: Any, errors: _PlanErrors) -> dict[str, list[Any]]:
    """Columns of one length. A single value stands for a whole column."""
    if not (isinstance(source, Mapping) or hasattr(source, "columns")):
        raise errors.in_plan(
            f"expected a table file or a mapping of columns, but got {type(source).__name__}"
        )
    given = {name: source[name] for name in _columns_to_read([str(name) for name in source], errors)}
    lists = {name: list(value) for name, value in given.items() if _is_column(value)}
    length = max(map(len, lists.values()), default=1)
    for name, column in lists.items():
        if len(column) < length:
            problem = f"is missing: that column has {len(column)} values, and another has {length}"
            raise errors.in_cell(len(column), name, problem)
    return {name: lists[name] if name in lists else [value] * length for name, value in given.items()}


def _is_column(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _extract_distributions(work: list[Any], distributions: list[ScipyDuration], errors: _PlanErrors) -> Array:
    """Move the distributions from `work` to the list, leaving their means. Gives their indices, or −1."""
    distribution_of_row, known = np.full(len(work), -1), {}
    for row, cell in enumerate(work.copy()):
        if is_distribution(cell):
            if id(cell) not in known:
                if len(distributions) == MAX_DISTRIBUTIONS:
                    problem = f"is one distribution too many for the limit of {MAX_DISTRIBUTIONS}"
                    raise errors.in_cell(row, "work", f"{problem}: let rows share one object, or use work_cv")
                known[id(cell)] = len(distributions)
                try:
                    distributions.append(ScipyDuration(cell))
                except InputError as error:
                    raise errors.in_cell(row, "work:", error.message) from None
            distribution_of_row[row] = known[id(cell)]
            work[row] = distributions[distribution_of_row[row]].mean.item()
    return distribution_of_row


def _numbers(name: str, cells: Sequence[Any], time_unit: str, errors: _PlanErrors) -> Array:
    values = np.full(len(cells), math.nan)
    for row, cell in enumerate(cells):
        if isinstance(cell, float):
            values[row] = cell
        elif cell is not None and (not isinstance(cell, str) or cell.strip()):
            try:
                values[row] = convert(cell, _UNITS[name], time_unit)
            except InputError as error:
                raise errors.in_cell(row, f"{name}:", error.message) from None
    return values
