"""Unequal stages, read from a table file or from a mapping of columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn import InputError
from sojourn_models.columns import Columns
from sojourn_models.numerics.arrays import Array
from sojourn_models.staged_checking.scipy_duration import ScipyDuration, is_distribution

MAX_ROWS = 1_000_000
MAX_DISTRIBUTIONS = 500
MAX_CV = 1000
_UNITS = {"work": "time", "fault_rate": "1/time", "failure_rate": "1/time", "work_cv": ""}
_REQUIRED = ("work", "fault_rate", "failure_rate")
_LABELS = ("name", "stage", "id", "step")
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
    table = Columns(source, "plan", _UNITS, _LAYOUT)
    for name in _REQUIRED:
        table.require(name)
    table.warn_of_unread(_LABELS)
    distribution_of_row = np.full(len(table), -1)
    if table.cells:
        distribution_of_row = _extract_distributions(table.cells["work"], distributions, table)
    columns = {name: table.numbers(name, _UNITS[name], time_unit) for name in table.names}
    if not 0 < len(distribution_of_row) <= MAX_ROWS:
        raise table.error(
            f"a plan has 1 to {MAX_ROWS:,} stages, but this one has {len(distribution_of_row):,}"
        )
    if "work_cv" in columns:
        cv, has_distribution = columns["work_cv"], distribution_of_row >= 0
        table.refuse(has_distribution & (cv > 0), "work_cv", "must be 0 or None where work is a distribution")
        table.refuse(cv > MAX_CV, "work_cv", f"must be at most {MAX_CV}", cv)
        cv[has_distribution] = 0
    for name, values in columns.items():
        table.refuse(np.isnan(values), name, "is blank" + ("" if name == "work" else "; write 0 for none"))
        table.refuse(np.isinf(values), name, "must be finite")
        table.refuse(values < 0, name, "must not be negative", values)
    table.refuse(columns["work"] == 0, "work", "must be above 0; leave out a stage that has none")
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


def _extract_distributions(work: list[Any], distributions: list[ScipyDuration], table: Columns) -> Array:
    """Move the distributions from `work` to the list, leaving their means. Gives their indices, or −1."""
    distribution_of_row, known = np.full(len(work), -1), {}
    for row, cell in enumerate(work.copy()):
        if is_distribution(cell):
            if id(cell) not in known:
                if len(distributions) == MAX_DISTRIBUTIONS:
                    problem = f"is one distribution too many for the limit of {MAX_DISTRIBUTIONS}"
                    raise table.cell_error(
                        row, "work", f"{problem}: let rows share one object, or use work_cv"
                    )
                known[id(cell)] = len(distributions)
                try:
                    distributions.append(ScipyDuration(cell))
                except InputError as error:
                    raise table.cell_error(row, "work:", error.message) from None
            distribution_of_row[row] = known[id(cell)]
            work[row] = distributions[distribution_of_row[row]].mean.item()
    return distribution_of_row
