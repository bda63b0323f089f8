"""Reads a study's `parameters` into a grid."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.errors import InputError, unknown_name
from sojourn.plugin.declaration import Parameter, is_setting
from sojourn.plugin.signature import Signature
from sojourn.study.grid.axes import read_axis, read_number
from sojourn.study.grid.expression import Expression
from sojourn.study.grid.grid import Column, Grid
from sojourn.study.grid.quantities import Units
from sojourn.study.grid.settings import Option, read_option
from sojourn.study.reading.keywords import with_shared_keywords
from sojourn.study.reading.location import Location


@dataclass
class ParameterReader:
    """Reads values for one model, and remembers which files it read."""

    signature: Signature
    time_unit: str
    location: Location
    files: dict[str, str] = field(default_factory=dict)
    _options: dict[tuple[str, str], Option] = field(default_factory=dict)

    @property
    def units(self) -> Units:
        return Units.of(self.signature, self.time_unit)

    def parameter(self, name: Any, location: Location) -> Parameter:
        if name not in self.signature.inputs:
            raise location.error(no_such_parameter(self.signature, name))
        return self.signature.inputs[name]

    def option(self, parameter: Parameter, raw: Any, number: int = 0) -> Option:
        option = read_option(parameter, raw, self.location.folder, self.time_unit, number)
        # Results are matched by label, so a label must mean one thing throughout the study.
        first = self._options.setdefault((parameter.name, option.label), option)
        if parameter.keywords and first.file_digest == option.file_digest and first.source != option.source:
            # One file, read with other keywords, which then tell the two apart.
            keywords = ", ".join(f"{key}: {value}" for key, value in (option.source or {}).items())
            option = replace(option, label=f"{option.label} ({keywords})")
            first = self._options.setdefault((parameter.name, option.label), option)
        if first is not option and first.fingerprint() != option.fingerprint():
            raise InputError(f"two different values are both named {option.label!r}; give each a name")
        if option.file_digest:
            self.files[option.label] = option.file_digest
        self.files |= {f"{option.label}: {name}": digest for name, digest in option.companions.items()}
        return option

    def column(self, parameter: Parameter, raw: Any) -> Column:
        """A fixed value, or an axis under the parameter's name."""
        if not is_setting(parameter):
            if is_list(raw) or isinstance(raw, Mapping):
                return Column((parameter.name,), read_axis(parameter, raw, self.time_unit))
            return Column((), np.asarray(read_number(parameter, raw, self.time_unit)))
        if not is_list(raw):
            return Column((), np.zeros((), np.intp), (self.option(parameter, raw),))
        listed = (self.option(parameter, item, number) for number, item in enumerate(raw, 1))
        options = {option.label: option for option in listed}
        if not options:
            raise InputError("the axis is empty; give at least one value")
        return Column((parameter.name,), np.arange(len(options)), tuple(options.values()))

    def grid(self, parameters: Mapping[str, Any], location: Location) -> Grid:
        axes: dict[str, NDArray[Any]] = {}
        columns: dict[str, Column] = {}
        derived: dict[str, Expression] = {}
        for name, raw in parameters.items():
            parameter = self.parameter(name, location / name)
            with (location / name).locating():
                refuse_both_forms(self.signature, name, parameters)
                if isinstance(raw, Mapping) and "expr" in raw and not is_setting(parameter):
                    derived[name] = self._expression(name, raw)
                elif isinstance(raw, str) and not is_setting(parameter) and self._is_name(raw):
                    raise InputError(f"to take the value of {raw}, write {{expr: {raw}}}")
                else:
                    columns[name] = self.column(parameter, with_shared_keywords(parameter, raw, parameters))
                    if columns[name].dims:
                        axes[name] = columns[name].labels()
        return Grid(
            self.signature, self.time_unit, axes, columns, self._topologically_sorted(derived, location)
        )

    def _is_name(self, text: str) -> bool:
        return text in self.signature.inputs or text in self.signature.outputs

    def _expression(self, name: str, raw: Mapping[str, Any]) -> Expression:
        if isinstance(text := expression_text(raw), Expression):
            return text
        return Expression.parse(text, number_names(self.signature), self.units, name)

    def _topologically_sorted(
        self, derived: dict[str, Expression], location: Location
    ) -> dict[str, Expression]:
        written = {self.signature.canonical(name): name for name in derived}
        uses = {
            name: sorted(written[n] for n in map(self.signature.canonical, expression.names) if n in written)
            for name, expression in derived.items()
        }
        try:
            return {name: derived[name] for name in TopologicalSorter(uses).static_order()}
        except CycleError as error:
            cycle = error.args[1]
            raise (location / cycle[0]).error(f"it is derived from itself: {' -> '.join(cycle)}") from None


def expression_text(raw: Mapping[str, Any]) -> Any:
    if len(raw) > 1:
        raise InputError(
            "expr stands alone, with no other key beside it; put quotes around one that has a comma"
        )
    return raw["expr"]


def no_such_parameter(signature: Signature, name: Any, also: Collection[str] = ()) -> str:
    """Why a study cannot give values to `name`, which is none of the model's inputs."""
    step, _, own = str(name).rpartition(".")
    member = signature.members.get(step)
    if name in signature.derived or (member and own in member.inputs):
        return "an expression gives its value, so it cannot be set or searched here"
    what = f"parameter of {member.name}" if member else "parameter"
    return unknown_name(what, name, [*signature.inputs, *also])


def without_replaced_forms(
    parameters: dict[str, Any], signature: Signature, location: Location
) -> dict[str, Any]:
    """The parameters at `location`, without a rate or a reciprocal whose other form `--set` has given."""
    depth = len(location.keys)
    overridden = {
        str(keys[depth]) for keys in location.overridden if keys[:depth] == location.keys and keys[depth:]
    }
    replaced = {signature.canonical(name) for name in overridden if name in parameters}
    return {
        name: raw
        for name, raw in parameters.items()
        if name in overridden or signature.canonical(name) not in replaced
    }


def is_list(raw: Any) -> bool:
    """Whether a value is an axis. A table, such as a DataFrame for a structure, is not."""
    if isinstance(raw, list | tuple | range):
        return True
    return hasattr(raw, "dtype") and getattr(raw, "ndim", 0) > 0


def number_names(signature: Signature) -> list[str]:
    """The inputs that an expression may use."""
    return [name for name, parameter in signature.inputs.items() if not is_setting(parameter)]


def refuse_both_forms(signature: Signature, name: str, others: Collection[str]) -> None:
    """Raise if `others` has the other form of the rate that `name` gives."""
    rate = signature.canonical(name)
    reciprocal = signature.parameters[rate].reciprocal
    other_form = reciprocal if name == rate else rate
    if reciprocal and other_form in others:
        raise InputError(f"{rate} and {reciprocal} are two forms of one parameter; give only one")
