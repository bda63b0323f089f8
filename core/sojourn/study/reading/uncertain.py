"""Reads a study's `uncertain` and `sensitivity` sections."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sojourn.plugin.declaration import is_setting
from sojourn.study.grid.axes import Span
from sojourn.study.grid.grid import Column, Grid
from sojourn.study.optimization.problem import Problem
from sojourn.study.optimization.uncertainty import Uncertainty
from sojourn.study.reading.location import Location
from sojourn.study.reading.outputs import OutputRequest
from sojourn.study.reading.parameters import ParameterReader
from sojourn.study.reading.schema import SensitivitySection


def read_uncertainty(
    ranges: Mapping[str, Any],
    section: SensitivitySection,
    grid: Grid,
    problem: Problem | None,
    reader: ParameterReader,
) -> Uncertainty:
    location, canonical = reader.location / "uncertain", grid.signature.canonical
    if section.samples.bit_count() != 1:
        raise (reader.location / "sensitivity" / "samples").error("must be a power of 2, such as 128 or 256")
    if problem and len(problem.objectives) > 1:
        raise location.error("regret needs a single objective, and this search has several")
    searched = {canonical(variable.name) for variable in problem.variables} if problem else set()
    spans: dict[str, Span] = {}
    for name, raw in ranges.items():
        at = location / name
        parameter = reader.parameter(name, at)
        if is_setting(parameter) or not isinstance(raw, Mapping) or {"step", "points"} & set(raw):
            raise at.error("must be a number's range, such as {from: 1, to: 4}, perhaps with log: true")
        if canonical(name) in searched:
            raise at.error("the search chooses it, so it cannot be uncertain")
        if canonical(name) in map(canonical, spans):
            raise at.error("its other form is uncertain already; give only one")
        if not grid.has(name) or grid.dims_of([name]) or grid.written_as.get(canonical(name)) in grid.derived:
            raise at.error("it needs one nominal value under parameters: no axis, case or expression")
        with at.locating():
            spans[name] = Span.read(parameter, raw, reader.time_unit)
    return Uncertainty(spans, section.samples, section.seed)


def check_supplied_ranges(
    grid: Grid, uncertainty: Uncertainty, outputs: tuple[str, ...], location: Location
) -> None:
    """Let the model refuse a range in place of what a structure supplies, before every sample fails."""
    for name, span in uncertainty.ranges.items():
        if grid.signature.canonical(name) in grid.supplied:
            ends = np.array([span.low, span.high])
            ranged = grid.changed(axes={name: ends}, columns={name: Column((name,), ends)})
            OutputRequest(ranged, location / "uncertain").validated(outputs)
