"""The points of a study, held as axes and never as their product.

A grid is laid out as an `xarray.Dataset` is. It has named *dimensions*, and each input is a *column*: an
array over just the dimensions along which it varies. A fixed value has none, an axis has its own, and
the inputs that cases set share the dimension ``case``. Broadcasting the columns within a region gives
that region's points, so memory follows the region and not the grid.

An output has the dimensions of the inputs that it depends on. A *question* dimension, such as a list
of times, is passed to the model whole, so that one solve serves all its values.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.plugin.declaration import REQUIRED, Parameter, is_setting
from sojourn.plugin.signature import Signature
from sojourn.study.grid import rounding
from sojourn.study.grid.expression import Expression
from sojourn.study.grid.settings import Option
from sojourn.study.grid.supplied import supplied_values, suppliers

CASE = "case"

Region = Mapping[str, slice]
"""A rectangular part of a grid. A dimension that it leaves out is taken whole."""


@dataclass(frozen=True)
class Column:
    """The values of one input, over the dimensions along which it varies.

    Attributes
    ----------
    values : ndarray
        Numbers, or for a setting indices into `options`.
    options : tuple of Option, or None
        The values of a setting.
    chosen : bool
        Whether a search sets it, and not the study.
    """

    dims: tuple[str, ...]
    values: NDArray[Any]
    options: tuple[Option, ...] | None = None
    chosen: bool = False

    def labels(self) -> NDArray[Any]:
        """The values as a result shows them."""
        if self.options is None:
            return self.values
        labels = np.array([option.label for option in self.options], dtype=object)
        return np.asarray(labels[self.values], dtype=object)


@dataclass(frozen=True)
class Grid:
    """A model, and a value of its inputs at every point of some axes.

    Attributes
    ----------
    axes : mapping of str to ndarray
        The labels of each dimension, in order.
    columns : mapping of str to Column
        By the names that the user wrote, so ``mtbf`` and not ``failure_rate``.
    derived : mapping of str to Expression
        Inputs that are computed from others, in topological order.
    """

    signature: Signature
    time_unit: str
    axes: Mapping[str, NDArray[Any]]
    columns: Mapping[str, Column]
    derived: Mapping[str, Expression] = field(default_factory=dict)

    @cached_property
    def sizes(self) -> dict[str, int]:
        return {dim: len(labels) for dim, labels in self.axes.items()}

    @property
    def size(self) -> int:
        return math.prod(self.sizes.values())

    @cached_property
    def written_as(self) -> dict[str, str]:
        """For each parameter that the user gave or a structure supplies, the name that it goes by."""
        names = (*self.columns, *self.derived, *self.supplied)
        return {self.signature.canonical(name): name for name in names}

    @cached_property
    def supplied(self) -> dict[str, str]:
        """For each number that the user left to a structure, the name of that structure."""
        return suppliers(self.signature, [*self.columns, *self.derived])

    def supplied_values(self, name: str) -> NDArray[Any]:
        """A supplied number's value for each option of its structure."""
        return supplied_values(self.signature, name, self.columns[self.supplied[name]].options or ())

    def _written_name(self, name: str) -> str:
        """The name under which the user gave this input or its reciprocal; `name` if neither was given."""
        return self.written_as.get(self.signature.canonical(name), name)

    @cached_property
    def question_dims(self) -> dict[str, str]:
        """The dimensions that one solve serves, with the model's name for each question.

        A question's axis is an ordinary one if any other input varies along it.
        """
        if not self.axes:
            return {}
        shared = {dim for name in self.written_as.values() for dim in self.dims_of([name]) if dim != name}
        questions = {self._written_name(question): question for question in self.signature.questions}
        return {
            dim: question for dim, question in questions.items() if dim in self.axes and dim not in shared
        }

    @cached_property
    def point_dims(self) -> tuple[str, ...]:
        """The dimensions along which each point needs its own solve."""
        return tuple(dim for dim in self.axes if dim not in self.question_dims)

    def has(self, name: str) -> bool:
        """Whether an input has a value here, given or by default."""
        parameter = self.signature.parameters[self.signature.canonical(name)]
        return parameter.name in self.written_as or parameter.default not in (REQUIRED, None)

    @cached_property
    def parameters_with_values(self) -> dict[str, Parameter]:
        """What a batch of this grid holds, by the names that the model reads."""
        return {name: parameter for name, parameter in self.signature.parameters.items() if self.has(name)}

    def sources(self, names: Iterable[str]) -> set[str]:
        """The columns from which these inputs come, directly or through expressions."""
        found: set[str] = set()
        for name in names:
            found |= self._sources.get(self._written_name(name), set())
        return found

    @cached_property
    def _sources(self) -> dict[str, set[str]]:
        sources = {name: {name} for name in self.columns}
        sources |= {name: {structure} for name, structure in self.supplied.items()}
        for name, expression in self.derived.items():
            used = map(self._written_name, expression.names)
            sources[name] = set().union(*(sources.get(other, ()) for other in used))
        return sources

    def dims_of(self, names: Iterable[str]) -> tuple[str, ...]:
        """The dimensions along which any of these inputs varies."""
        if not self.axes:
            return ()
        used = {dim for name in self.sources(names) for dim in self.columns[name].dims}
        return tuple(dim for dim in self.axes if dim in used)

    def output_dims(self, output: str) -> tuple[str, ...]:
        return self.dims_of(self.signature.depends(output))

    def shape(self, region: Region, dims: Iterable[str] | None = None) -> tuple[int, ...]:
        dims = self.axes if dims is None else dims
        return tuple(len(range(self.sizes[dim])[region.get(dim, slice(None))]) for dim in dims)

    def mesh(self, region: Region) -> dict[str, NDArray[Any]]:
        """Each column within a region, shaped to broadcast over all dimensions."""
        return {
            name: align(column.values[box(region, column.dims)], column.dims, tuple(self.axes))
            for name, column in self.columns.items()
        }

    def numbers(self, columns: Mapping[str, NDArray[Any]]) -> "Numbers":
        return Numbers(self, columns)

    def changed(
        self,
        *,
        without: Collection[str] = (),
        axes: Mapping[str, NDArray[Any]] | None = None,
        columns: Mapping[str, Column] | None = None,
    ) -> "Grid":
        """A copy that drops the dimensions `without` and their columns, and adds `axes` and `columns`.

        A new column replaces one for the same parameter, under either of its names.
        """
        replaced = {self.signature.canonical(name) for name in columns or ()}
        kept = {
            name: column
            for name, column in self.columns.items()
            if self.signature.canonical(name) not in replaced and not set(column.dims) & set(without)
        }
        kept_axes = {dim: labels for dim, labels in self.axes.items() if dim not in without}
        return replace(self, axes={**kept_axes, **(axes or {})}, columns={**kept, **(columns or {})})


class Numbers(dict[str, Any]):
    """The numeric inputs of some points by name. Derived, default and reciprocal ones are computed lazily."""

    def __init__(self, grid: Grid, columns: Mapping[str, NDArray[Any]]) -> None:
        super().__init__(columns)
        self._grid = grid

    def __missing__(self, name: str) -> Any:
        signature = self._grid.signature
        rate = signature.canonical(name)
        written = self._grid.written_as.get(rate, rate)
        if name != written:
            with np.errstate(divide="ignore", over="ignore"):
                value = np.divide(1.0, self[written])
        elif name in self._grid.supplied:
            value = self._grid.supplied_values(name)[self[self._grid.supplied[name]]]
        elif name in self._grid.derived:
            value = self._derived(name)
            if signature.inputs[name].type is int:
                # So that 0.07 * 100 counts as 7.
                nearest = np.rint(value)
                value = np.where(np.isclose(value, nearest, rtol=1e-12, atol=0), nearest, value)
        elif self._grid.has(name) and not is_setting(signature.parameters[name]):
            value = np.asarray(signature.parameters[name].default, dtype=float)
        else:
            raise KeyError(name)
        self[name] = value
        return value

    def _derived(self, name: str) -> NDArray[np.float64]:
        """Rounding is undone where it can matter, since that takes ten times as long as the arithmetic."""
        expression = self._grid.derived[name]
        if not expression.may_cancel and not any(each.has_steps for each in self._grid.derived.values()):
            return expression(self)
        return rounding.shortened(expression.rounded(self))


def box(region: Region, dims: Iterable[str]) -> tuple[Any, ...]:
    """The index of a region in an array over `dims`. It gives an array even with no dimensions."""
    return (*(region.get(dim, slice(None)) for dim in dims), ...)


def align(values: NDArray[Any], dims: tuple[str, ...], to: tuple[str, ...]) -> NDArray[Any]:
    """An array over `dims` in the order `to`, with length 1 along those that it lacks."""
    if dims == to:
        return values
    ordered = values.transpose([dims.index(dim) for dim in to if dim in dims])
    return ordered[(*(slice(None) if dim in dims else np.newaxis for dim in to), ...)]
