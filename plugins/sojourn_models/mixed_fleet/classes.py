"""The classes of a mixed fleet, read from a table."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn_models.columns import Columns
from sojourn_models.numerics.arrays import Array

ALL = "all"
MAX_CLASSES = 200
MAX_MACHINES = 10**7
# The most by which a class's two rates may differ, either way.
MAX_RATE_RATIO = 1e30

_COLUMNS = ("name", "machines", "failure_rate", "mtbf", "repair_rate", "mttr", "machine_price")
_LAYOUT = (
    "classes have the columns name, machines, failure_rate or mtbf, repair_rate or mttr, "
    "and perhaps machine_price"
)


@dataclass(frozen=True, eq=False)
class MachineClasses:
    """One entry a class, in the study's unit of time. A price is NaN where the table gives none."""

    names: tuple[str, ...]
    machines: Array
    failure_rate: Array
    repair_rate: Array
    machine_price: Array

    def index(self, name: str) -> int | None:
        """The position of a class, whatever the letter case of its name."""
        folded = [own.casefold() for own in self.names]
        return folded.index(name.casefold()) if name.casefold() in folded else None


def load_classes(source: Any, time_unit: str) -> MachineClasses:
    """The classes in a file, a mapping of columns or a data frame."""
    table = Columns(source, "classes", _COLUMNS, _LAYOUT)
    for alternatives in (("name",), ("machines",), ("failure_rate", "mtbf"), ("repair_rate", "mttr")):
        table.require(*alternatives)
    table.warn_of_unread()
    if not 0 < len(table) <= MAX_CLASSES:
        raise table.error(f"a fleet has 1 to {MAX_CLASSES} classes, but this one has {len(table):,}")
    names = _names(table)

    machines = table.numbers("machines", "", time_unit)
    table.refuse(np.isnan(machines), "machines", "is blank")
    table.refuse((machines < 0) | (machines != np.floor(machines)), "machines", "must be a count", machines)
    if not 0 < machines.sum() <= MAX_MACHINES:
        raise table.error(
            f"a fleet has 1 to {MAX_MACHINES:,} machines, but this one has {machines.sum():,.0f}"
        )

    failure_rate = _rates(table, "failure_rate", "mtbf", time_unit)
    repair_rate = _rates(table, "repair_rate", "mttr", time_unit)
    table.refuse(repair_rate == 0, "repair_rate", "must be above 0, and mttr finite")
    extreme = (failure_rate / MAX_RATE_RATIO > repair_rate) | (failure_rate < repair_rate / MAX_RATE_RATIO)
    problem = f"must be 0, or within a factor of {MAX_RATE_RATIO:g} of the repair rate"
    table.refuse(extreme & (failure_rate > 0), "failure_rate", problem, failure_rate)

    price = np.full(len(table), np.nan)
    if "machine_price" in table.names:
        price = table.numbers("machine_price", "money/time", time_unit)
        table.refuse((price < 0) | np.isinf(price), "machine_price", "must be finite and at least 0", price)
    return MachineClasses(names, machines, failure_rate, repair_rate, price)


def _names(table: Columns) -> tuple[str, ...]:
    names = table.texts("name")
    first_row: dict[str, int] = {}
    for row, name in enumerate(names):
        if not name:
            raise table.cell_error(row, "name", "is blank")
        if name.casefold() == ALL:
            raise table.cell_error(row, "name", f"cannot be {name!r}, which stands for the whole fleet")
        if (first := first_row.setdefault(name.casefold(), row)) != row:
            raise table.cell_error(
                row, "name", f"{name!r} is that of row {first + 1}; give each class its own"
            )
    return tuple(names)


def _rates(table: Columns, rate: str, mean_time: str, time_unit: str) -> Array:
    """A rate that each row gives as itself or as a mean time."""
    blank = np.full(len(table), np.nan)
    rates = table.numbers(rate, "1/time", time_unit) if rate in table.names else blank
    times = table.numbers(mean_time, "time", time_unit) if mean_time in table.names else blank
    has_rate, has_time = ~np.isnan(rates), ~np.isnan(times)
    table.refuse(~has_rate & ~has_time, rate if rate in table.names else mean_time, "is blank")
    table.refuse(has_rate & has_time, rate, f"and {mean_time} are two forms of one number; give only one")
    table.refuse((rates < 0) | np.isinf(rates), rate, "must be finite and at least 0", rates)
    table.refuse(times < 1e-300, mean_time, "must be above 0", times)
    return np.where(has_rate, rates, 1 / times)
