"""Which outputs a grid is asked for, and whether it can give them."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sojourn.errors import InputError, unknown_name
from sojourn.plugin import domain
from sojourn.plugin.contract import Given
from sojourn.plugin.declaration import ERROR_SUFFIX, REQUIRED, Output, is_setting
from sojourn.study.grid.grid import Grid
from sojourn.study.reading.location import Location

MAX_POINTS = 2_000_000_000
MAX_POINTS_IN_MEMORY = 100_000_000
# A derived parameter is checked beforehand on about this many of its values.
_PREVIEW_POINTS = 1_000_000


def max_points(in_memory: bool) -> int:
    return MAX_POINTS_IN_MEMORY if in_memory else MAX_POINTS


def check_size(grid: Grid, in_memory: bool) -> None:
    limit = max_points(in_memory)
    if grid.size > limit:
        sizes = " x ".join(f"{size:,} {dim}" for dim, size in grid.sizes.items())
        fix = "shorten an axis"
        if in_memory and grid.size <= MAX_POINTS:
            fix += ", or run it as a study into a folder"
        where = " in memory" if in_memory else ""
        raise InputError(
            f"the grid has {grid.size:,} points ({sizes}), and the limit{where} is {limit:,}; {fix}"
        )


class OutputRequest:
    """Checks outputs against one grid, with the model's own `check`."""

    def __init__(self, grid: Grid, parameters: Location) -> None:
        self._grid = grid
        self._signature = grid.signature
        self._parameters = parameters
        self.given = self._given_values()

    def named(self, names: Any, location: Location) -> tuple[str, ...]:
        """The outputs that the user listed, or the defaults, with the `<name>_error` of each estimate."""
        if names is None:
            return self.validated(self._defaults())
        listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
        if not listed:
            raise location.error("the list is empty; name an output, or leave the list out")
        for index, name in enumerate(listed):
            if not isinstance(name, str) or name not in self._signature.outputs:
                at = location / index if location.file else location
                raise at.error(self._no_such_output(name))
        return self.validated(listed)

    def validated(self, names: Sequence[str]) -> tuple[str, ...]:
        """These outputs and the errors of estimates. Raises unless the grid has all that they need."""
        for name in names:
            if missing := self._missing(name):
                step, dot, _ = missing[0].partition(".")
                at = self._parameters / (step + dot) if dot else self._parameters
                raise at.error(f"{name} needs a value for {' and '.join(missing)}")
        self._check([self._signature.estimate_of.get(name, name) for name in names])
        estimates = self._signature.model.estimated(self.given)
        found = []
        for name in names:
            with_error = name in estimates and self._signature.outputs[name].error
            found += [name, name + ERROR_SUFFIX] if with_error else [name]
        return tuple(dict.fromkeys(found))

    def possible(self) -> tuple[str, ...]:
        """Every output that this grid can give."""
        names = (output.name for output in self._signature.model.outputs)
        return tuple(name for name in names if not self._missing(name) and self._accepts(name))

    def _no_such_output(self, name: Any) -> str:
        member = self._signature.members.get(str(name).rpartition(".")[0])
        return unknown_name(f"output of {member.name}" if member else "output", name, self._signature.outputs)

    def _defaults(self) -> list[str]:
        return [name for group in self._signature.default_groups() for name in self._defaults_of(group)]

    def _defaults_of(self, outputs: Sequence[Output]) -> list[str]:
        cheap = [output.name for output in outputs if output.cheap] or [output.name for output in outputs]
        computable = [name for name in cheap if not self._missing(name)]
        if not computable:
            # The error will then name the fewest missing parameters.
            return [min(cheap, key=lambda name: len(self._missing(name)))]
        # The first is kept even if the model's `check` refuses it, so that the user sees why.
        first, *others = computable
        omitted = self._signature.model.omitted(self.given)
        return [first, *(name for name in others if name not in omitted and self._accepts(name))]

    def _accepts(self, name: str) -> bool:
        try:
            self._signature.model.check(self.given, [name])
        except InputError:
            return False
        return True

    def _check(self, names: Sequence[str]) -> None:
        try:
            self._signature.model.check(self.given, list(dict.fromkeys(names)))
        except InputError as error:
            if structure := self._grid.supplied.get(error.key or ""):
                error.message += f" (the study leaves {error.key} out, so it comes from {structure})"
            error.key = self._grid.written_as.get(error.key or "", error.key)
            raise self._parameters.locate(error) from None

    def _missing(self, output: str) -> list[str]:
        parameters = (self._signature.parameters[name] for name in self._signature.depends(output))
        return [
            f"{p.name} (or {p.reciprocal})" if p.reciprocal else p.name
            for p in parameters
            if p.default is REQUIRED and p.name not in self._grid.written_as
        ]

    def _given_values(self) -> Given:
        grid = self._grid
        given: dict[str, Any] = {}
        derived = {name: self._derived_values(name) for name in grid.derived}
        values = grid.numbers({name: column.values for name, column in grid.columns.items()} | derived)
        for name, parameter in self._signature.parameters.items():
            column = grid.columns.get(name)
            if not grid.has(name):
                continue
            if not is_setting(parameter):
                given[name] = domain.typed(parameter, values[name].ravel())
            elif column is not None and column.options is not None:
                given[name] = [option.value for option in column.options]
            else:
                given[name] = [parameter.default]
        return given

    def _derived_values(self, name: str) -> Any:
        """A derived parameter's values that lie in its domain. The other points fail when evaluated."""
        grid, location = self._grid, self._parameters / name
        for used in sorted(grid.derived[name].names):
            if not grid.has(used):
                raise location.error(f"the expression uses {used}, which has no value")
        dims = grid.dims_of([name])
        region = {}
        if math.prod(grid.shape({}, dims)) > _PREVIEW_POINTS:
            per_axis = max(2, int(_PREVIEW_POINTS ** (1 / len(dims))))
            region = {dim: slice(None, None, math.ceil(grid.sizes[dim] / per_axis)) for dim in dims}
        values = np.ravel(grid.numbers(grid.mesh(region))[name])
        parameter = self._signature.inputs[name]
        bad = domain.outside(parameter, values)
        if bad.all():
            fix = "; use round, floor or ceil" if parameter.type is int and float(values[0]) % 1 > 0 else ""
            raise location.error(f"must be {domain.describe(parameter)}, but comes to {values[0]:.12g}{fix}")
        return values[~bad]
