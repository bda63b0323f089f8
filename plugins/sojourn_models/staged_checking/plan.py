"""Unequal stages, read from a table file or from a mapping of columns."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np

from sojourn import InputError, InputFile, SojournWarning, convert
from sojourn_models.numerics.special import Array
from sojourn_models.staged_checking.scipy_duration import Distributed, is_distribution

MOST_ROWS = 1_000_000
MOST_DISTRIBUTIONS = 500
GREATEST_CV = 1000
_UNITS = {"work": "time", "fault_rate": "1/time", "failure_rate": "1/time", "work_cv": ""}
_NEEDED = ("work", "fault_rate", "failure_rate")
_LABELS = ("name", "stage", "id", "step", "comment", "note", "description")
_LAYOUT = "a plan has the columns work, fault_rate, failure_rate and perhaps work_cv"


@dataclass(frozen=True)
class Plan:
    """The distinct rows of a plan, and in `order` the one that each stage is.

    The rows whose work is a distribution come last, and `laws` holds those distributions.
    """

    work: Array
    fault_rate: Array
    failure_rate: Array
    work_cv: Array | None
    laws: Sequence[Distributed]
    order: Array


def load_plan(source: Any, time_unit: str) -> Plan:
    """The plan in a file, a mapping of columns or a data frame."""
    laws: list[Distributed] = []
    file = source if isinstance(source, InputFile) else None
    if file and file.path.suffix.lower() in (".yaml", ".yml", ".json"):
        data = file.document().data
        source = data if isinstance(data, Mapping) and "work" in data else file
    if isinstance(source, InputFile):
        table = source.table(list(_UNITS))
        blame = _Blame(file, table.lines)
        names = _columns_to_read(table.columns, blame)
        columns = {name: table.numbers(name, _UNITS[name], time_unit) for name in names}
        law_of_row = np.full(len(table), -1)
    else:
        blame = _Blame(file)
        cells = _cells_of_mapping(source, blame)
        law_of_row = _take_laws(cells["work"], laws, blame)
        columns = {name: _numbers(name, column, time_unit, blame) for name, column in cells.items()}
    if not 0 < len(law_of_row) <= MOST_ROWS:
        raise blame.plan(f"a plan has 1 to {MOST_ROWS:,} stages, but this one has {len(law_of_row):,}")
    if "work_cv" in columns:
        cv, distributed = columns["work_cv"], law_of_row >= 0
        blame.refuse(distributed & (cv > 0), "work_cv", "must be 0 or None where work is a distribution")
        blame.refuse(cv > GREATEST_CV, "work_cv", f"must be at most {GREATEST_CV}", cv)
        cv[distributed] = 0
    for name, values in columns.items():
        blame.refuse(np.isnan(values), name, "is blank" + ("" if name == "work" else "; write 0 for none"))
        blame.refuse(np.isinf(values), name, "must be finite")
        blame.refuse(values < 0, name, "must not be negative", values)
    blame.refuse(columns["work"] == 0, "work", "must be above 0; leave out a stage that has none")
    rows, order = np.unique(np.column_stack([law_of_row, *columns.values()]), axis=0, return_inverse=True)
    kinds = dict(zip(columns, rows.T[1:], strict=True))
    return Plan(
        kinds["work"],
        kinds["fault_rate"],
        kinds["failure_rate"],
        kinds.get("work_cv"),
        [laws[int(law)] for law in rows[:, 0] if law >= 0],
        order.ravel(),
    )


@dataclass(frozen=True)
class _Blame:
    """Makes errors that say where in the plan the fault lies."""

    source: InputFile | None = None
    lines: Array | None = None

    def plan(self, message: str, row: int | None = None) -> InputError:
        line = None if self.lines is None or row is None else int(self.lines[row])
        return InputError(message, file=self.source.path if self.source else None, line=line, key="plan")

    def cell(self, row: int, column: str, complaint: str) -> InputError:
        return self.plan(f"row {row + 1}: {column} {complaint}", row)

    def refuse(self, wrong: Array, column: str, complaint: str, values: Array | None = None) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            raise self.cell(row, column, complaint + ("" if values is None else f", but is {values[row]:g}"))


def _columns_to_read(present: Sequence[str], blame: _Blame) -> list[str]:
    others = [name for name in present if name not in _UNITS and name not in _LABELS]
    for name in _NEEDED:
        if name not in present:
            near = get_close_matches(name, others, n=1, cutoff=0.75)
            raise blame.plan(
                f"the column {name!r} is missing"
                + (f" (is it {near[0]!r}?)" if near else "")
                + f": {_LAYOUT}"
            )
    if others:
        unread = ", ".join(map(repr, others))
        warnings.warn(f"The plan's columns {unread} are not read: {_LAYOUT}.", SojournWarning, stacklevel=2)
    return [name for name in _UNITS if name in present]


def _cells_of_mapping(source: Any, blame: _Blame) -> dict[str, list[Any]]:
    """Columns of one length. A single value stands for a whole column."""
    if not (isinstance(source, Mapping) or hasattr(source, "columns")):
        raise blame.plan(f"expected a table file or a mapping of columns, but got {type(source).__name__}")
    given = {name: source[name] for name in _columns_to_read([str(name) for name in source], blame)}
    lists = {name: list(value) for name, value in given.items() if _is_column(value)}
    length = max(map(len, lists.values()), default=1)
    for name, column in lists.items():
        if len(column) < length:
            complaint = f"is missing: that column has {len(column)} values, and another has {length}"
            raise blame.cell(len(column), name, complaint)
    return {name: lists[name] if name in lists else [value] * length for name, value in given.items()}


def _is_column(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _take_laws(work: list[Any], laws: list[Distributed], blame: _Blame) -> Array:
    """Move the distributions in `work` to `laws`, leaving their means. Each row's index there, or −1."""
    law_of_row, known = np.full(len(work), -1), {}
    for row, cell in enumerate(work.copy()):
        if is_distribution(cell):
            if id(cell) not in known:
                if len(laws) == MOST_DISTRIBUTIONS:
                    complaint = f"is one distribution too many for the limit of {MOST_DISTRIBUTIONS}"
                    raise blame.cell(row, "work", f"{complaint}: let rows share one object, or use work_cv")
                known[id(cell)] = len(laws)
                try:
                    laws.append(Distributed(cell))
                except InputError as error:
                    raise blame.cell(row, "work:", error.message) from None
            law_of_row[row] = known[id(cell)]
            work[row] = laws[law_of_row[row]].mean.item()
    return law_of_row


def _numbers(name: str, cells: Sequence[Any], time_unit: str, blame: _Blame) -> Array:
    values = np.full(len(cells), math.nan)
    for row, cell in enumerate(cells):
        if isinstance(cell, float):
            values[row] = cell
        elif cell is not None and (not isinstance(cell, str) or cell.strip()):
            try:
                values[row] = convert(cell, _UNITS[name], time_unit)
            except InputError as error:
                raise blame.cell(row, f"{name}:", error.message) from None
    return values
