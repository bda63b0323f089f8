"""What a search may choose."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.errors import InputError, unknown
from sojourn.plugin.declaration import is_setting
from sojourn.study.grid import CASE, Column, Grid
from sojourn.study.inputs import InputReader, is_list, refuse_both_forms
from sojourn.study.numbers import Span


@dataclass(frozen=True)
class Variable:
    """A searched parameter, or `case`.

    A *choice* is a position among its values, which ascend if they are numbers. A real range has
    no positions, so there a choice is the value itself.

    Attributes:
        span: A range that is not written out, since it is real or may be vast.
        listed: Otherwise, the label of each position.
        moves: For listed values, the columns that they set: several for a case.
    """

    name: str
    span: Span | None = None
    listed: NDArray[Any] = field(default_factory=lambda: np.zeros(0))
    moves: Mapping[str, Column] = field(default_factory=dict)

    @property
    def count(self) -> int | None:
        """How many values it has; None for a real range."""
        if self.span is None:
            return len(self.listed)
        return int(self.span.high - self.span.low) + 1 if self.span.whole else None

    @property
    def ends(self) -> tuple[Any, Any]:
        """The first and the last choice."""
        if self.span is not None and not self.span.whole:
            return self.span.low, self.span.high
        return 0, (self.count or 0) - 1

    @property
    def ordered(self) -> bool:
        return self.listed.dtype != object

    def labels(self, choices: Any) -> NDArray[Any]:
        if self.span is None:
            return np.asarray(self.listed[choices], self.listed.dtype)
        return np.asarray(np.add(choices, int(self.span.low)) if self.span.whole else choices)

    def choices(self, labels: NDArray[Any]) -> NDArray[Any]:
        """The inverse of `labels`, for a range."""
        return labels - int(self.span.low) if self.span and self.span.whole else labels

    def columns(self, choices: NDArray[Any], dims: tuple[str, ...]) -> dict[str, Column]:
        if self.span is not None:
            return {self.name: Column(dims, self.labels(choices))}
        return {
            name: replace(column, dims=dims, values=np.asarray(column.values[choices]))
            for name, column in self.moves.items()
        }

    @classmethod
    def of_numbers(cls, name: str, values: NDArray[Any]) -> "Variable":
        ascending = np.sort(values)
        return cls(name, listed=ascending, moves={name: Column((name,), ascending)})


def read_variable(name: str, raw: Any, grid: Grid, reader: InputReader) -> Variable:
    """One entry of `over`. With no values of its own, it takes those of the grid's axis."""
    if name == CASE:
        return _cases(raw, grid)
    if name not in grid.signature.inputs:
        raise InputError(unknown(f"parameter of {grid.signature.name}", name, [*grid.signature.inputs, CASE]))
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
            return Variable(name, span)
        column = reader.column(parameter, raw if span.high > span.low else [span.low])
    elif is_list(raw):
        column = reader.column(parameter, raw)
    else:
        raise InputError("give a range, such as {from: 1, to: 100}, or a list of choices")
    if column.options is None:
        return Variable.of_numbers(name, column.values)
    return Variable(name, listed=column.labels(), moves={name: column})


def _cases(raw: Any, grid: Grid) -> Variable:
    if CASE not in grid.axes:
        raise InputError("the study has no cases to search over")
    names = grid.axes[CASE].tolist()
    wanted = list(raw) if is_list(raw) else names if raw in (None, True, "all", CASE, {}) else []
    if not wanted:
        raise InputError("must be all, or a list of the cases' names")
    for name in wanted:
        if str(name) not in names:
            raise InputError(unknown("case", name, names))
    kept = [names.index(name) for name in dict.fromkeys(map(str, wanted))]
    moves = {name: replace(c, values=c.values[kept]) for name, c in grid.columns.items() if c.dims == (CASE,)}
    return Variable(CASE, listed=grid.axes[CASE][kept], moves=moves)
