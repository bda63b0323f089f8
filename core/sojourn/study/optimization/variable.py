"""What a search may choose: its decision variables."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.study.grid.axes import Span
from sojourn.study.grid.grid import Column


@dataclass(frozen=True)
class DecisionVariable:
    """A searched parameter, or ``case``.

    A *choice* is an index into its values, which ascend if they are numbers. A real range has no indices,
    so there a choice is the value itself.

    Attributes
    ----------
    span : Span or None
        A range that is not written out, since it is real or may be vast.
    listed : ndarray
        Otherwise, the label of each choice.
    listed_columns : mapping of str to Column
        For listed values, the columns that they set: several for a case.
    """

    name: str
    span: Span | None = None
    listed: NDArray[Any] = field(default_factory=lambda: np.zeros(0))
    listed_columns: Mapping[str, Column] = field(default_factory=dict)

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
            for name, column in self.listed_columns.items()
        }

    @classmethod
    def of_numbers(cls, name: str, values: NDArray[Any]) -> "DecisionVariable":
        ascending = np.sort(values)
        return cls(name, listed=ascending, listed_columns={name: Column((name,), ascending)})
